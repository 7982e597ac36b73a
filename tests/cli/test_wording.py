"""The command speaks in flags. `python -m tests.cli.test_wording` lists what does not."""

import ast
import re
from pathlib import Path

import pytest

import smrel_xr as smrel
from smrel_xr.cli import main
from smrel_xr.cli.printing import flag_spelling
from smrel_xr.messages import Advice, Message, Option

PACKAGE = Path(smrel.__file__).parent
SPELLINGS = [flag_spelling(command) for command in main.commands.values()]
# Files, classes and functions whose text the command never shows as a message.
PYTHON_ONLY = {
    "api/fit.py",
    "api/groups.py:as_function",
    "api/groups.py:require_scalar",
    "cli/table_flags.py:_as_typed",
    "cli/table_flags.py:command_so_far",
    "display/plots/overlays.py",
    "fits/context.py:start_code",
    "fits/context.py:target",
    "fits/context.py:_only_start",
    "fits/labelled_counts.py:_check_mergeable",
    "fits/times_to_failure.py:_moments",
    "fits/repairs.py:_repairable",
    "forecasts/fleet_totals.py:FleetOutlook",
    "hazards/known.py",
    "messages.py",
    "panel/indexes.py",
    "panel/from_array.py",
    "report/page/sections.py:python_call",
    "tables/options.py:_check_names",
}


def texts(node, skipped=()):
    """Each literal, with {} for what is filled in. Docstrings and advice for Python are not."""
    if getattr(node, "name", None) in skipped:
        return
    if isinstance(node, ast.JoinedStr):
        pieces = (part.value if isinstance(part, ast.Constant) else "{}" for part in node.values)
        yield node.lineno, "".join(pieces)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.lineno, node.value
    elif isinstance(node, ast.Call) and (own := [k for k in node.keywords if k.arg == "command"]):
        yield from texts(own[0].value)
    elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from texts(child, skipped)


def plain_options(node, skipped=()):
    for line, text in texts(node, skipped):
        for name in re.findall(r"(?<![^\s(])([a-z_]+|\{\})=", text):
            if name == "{}" or any(spell(Option(name)) for spell in SPELLINGS):
                yield line, name


def offenders():
    for path in sorted(PACKAGE.rglob("*.py")):
        file = path.relative_to(PACKAGE).as_posix()
        if file not in PYTHON_ONLY:
            skipped = {own.partition(":")[2] for own in PYTHON_ONLY if own.startswith(f"{file}:")}
            found = plain_options(ast.parse(path.read_text("utf-8")), skipped)
            yield from (f"{file}:{line} {name}=" for line, name in found)


def test_no_message_for_the_command_spells_an_option_as_plain_text():
    assert list(offenders()) == [], "Use Option(...), or add the place to PYTHON_ONLY."


@pytest.mark.parametrize(
    ("source", "names"),
    [
        ('raise InputError("Name one with down=.")', ["down"]),
        ('warn(f"{name}={value!r} is odd (see max_gap=).")', ["{}", "max_gap"]),
        ('warn("Name one with ", Option("down"), ", or age_cap=.")', []),
        ('Advice(" Give start=.", command=" Give horizon=.")', ["horizon"]),
    ],
)
def test_the_search_finds_plain_options(source, names):
    assert [name for _, name in plain_options(ast.parse(source))] == names


@pytest.mark.parametrize(
    ("part", "shell"),
    [
        (Option("down"), "--down"),
        (Option("horizon", 9), "--horizon 9"),
        (Option("overwrite", True), "--overwrite"),
        (Option("dayfirst", False), "--monthfirst"),
        (Option("down", ["a", "b"]), "--down 'a' --down 'b'"),
        (Option("storage_options"), "--storage-option"),
        (Advice("Use ", Option("age_cap")), ""),
        ("In logs/state=ok, state=ok and 'b down=1'", "In logs/state=ok, state=ok and 'b down=1'"),
    ],
)
def test_options_become_flags_and_users_text_stays(part, shell):
    assert Message(part).for_command(flag_spelling(main.commands["estimate"])) == shell


if __name__ == "__main__":
    print(*offenders(), sep="\n")
