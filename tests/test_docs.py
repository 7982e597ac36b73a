"""Every example in the README and the manual runs, in order, in an empty folder."""

import re
import shlex
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from click.testing import CliRunner

import smrel_xr as smrel
from smrel_xr.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    """Python blocks whole, and shell blocks as their `smrel` lines."""
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language == "python":
            yield code
        else:
            lines = (
                shlex.split(line, comments=True) for line in code.replace("\\\n", "").splitlines()
            )
            yield from (words[1:] for words in lines if words[:1] == ["smrel"])


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(examples(page))], ids=lambda p: p.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    namespace = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smrel.SmrelWarning)
        for example in examples(page):
            if isinstance(example, str):
                exec(compile(example, page.name, "exec"), namespace)
            else:
                result = CliRunner().invoke(main, example, catch_exceptions=False)
                assert result.exit_code == 0, (example, result.output)
    plt.close("all")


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
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_api_page_names_every_export():
    page = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in smrel.__all__ if not re.search(rf"`{name}\b", page)] == []
