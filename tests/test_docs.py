"""The manual's examples run and print what it shows, and its links and messages exist."""

import ast
import inspect
import re
from pathlib import Path

import pytest

import smrel_xr as smrel
from smrel_xr.api.accessor import PanelAccessor
from tests.manual import PAGES, ROOT, rerun


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_print_what_is_shown(page):
    assert rerun(page) == page.read_text(), "To accept the new output: python -m tests.manual"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]*))?\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), anchor


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == ["index.md"]


def test_the_reference_has_every_export():
    pages = "".join(page.read_text() for page in (ROOT / "docs" / "reference").iterdir())
    assert [name for name in smrel.__all__ if f"::: smrel_xr.{name}\n" not in pages] == []


def test_troubleshooting_quotes_real_messages():
    trees = (ast.parse(file.read_text()) for file in Path(smrel.__file__).parent.rglob("*.py"))
    nodes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant))
    source = "\n".join(str(node.value) for node in nodes)
    quoted = re.findall(r"^\| `(.*?)` \|", (ROOT / "docs/troubleshooting.md").read_text(), re.M)
    assert quoted
    assert [words for words in quoted if words not in source] == []


def public_calls():
    for owner in (PanelAccessor, *(getattr(smrel, name) for name in smrel.__all__)):
        members = dict(inspect.getmembers(owner)) if inspect.isclass(owner) else {"call": owner}
        for name, call in members.items():
            is_ours = inspect.isroutine(call) and "smrel_xr" in str(getattr(call, "__module__", ""))
            if is_ours and not name.startswith("_"):
                yield call


@pytest.mark.parametrize("call", [*public_calls()], ids=lambda call: call.__qualname__)
def test_a_public_call_explains_its_arguments_and_result_and_has_an_example(call):
    text, signature = inspect.getdoc(call), inspect.signature(call)
    headings = re.findall(r"^[*\w][*\w, ]*(?= :|$)", text, re.M)
    explained = {"self", *re.findall(r"\w+", " ".join(headings))}
    assert set(signature.parameters) - explained == set()
    assert "Returns" in headings or signature.return_annotation is None
    assert ">>> " in text
