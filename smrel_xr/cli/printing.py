"""Writing to the terminal, in the command's words and not in Python's."""

import json
import re
import sys
from collections.abc import Mapping
from math import isfinite
from typing import Any, cast

import click

from smrel_xr.display.words import table
from smrel_xr.errors import message_of
from smrel_xr.messages import FlagSpelling, Option, printable, printable_lines

_ERASE_LINE = "\r\x1b[K"

_QUOTED = r"""'[^'\n]*'(?!\w)|"[^"\n]*"(?!\w)"""
# Quoted text and paths such as logs/state=ok are the user's, so they match first, or not at all.
_KEYWORD = re.compile(
    rf"(?<!\w)(?:{_QUOTED})|(?<![^\s(])(?P<name>[a-z_]+)=(?![^\s'\"]*/[^\s]*\.\w)"
    rf"(?P<value>{_QUOTED}|True\b|False\b|(?=[-\w(\[]))?"
)
_FLAG_OF = {"n_resamples": "resamples", "rng": "seed", "storage_options": "storage_option"}
# The flag --start names a table's column, and no flag names the state that a unit starts in.
_PHRASES = {
    "use open_panel()": "leave out --fit",
}


def flag_spelling(command: click.Command) -> FlagSpelling:
    """How this command spells the library's options."""
    flags = {flag: param for param in command.params for flag in param.opts}

    def spell(option: Option) -> str | None:
        flag = f"--{_FLAG_OF.get(option.name, option.name).replace('_', '-')}"
        if flag not in flags:
            return None
        if option.value is False and flags[flag].secondary_opts:
            return flags[flag].secondary_opts[0]
        if option.value is ... or getattr(flags[flag], "is_flag", False):
            return flag
        values = option.value if isinstance(option.value, list | tuple) else [option.value]
        return " ".join(f"{flag} {value!r}" for value in values)

    return spell


def worded(problem: BaseException | str) -> str:
    """A message, an error or a warning, in the flags of the command that is running."""
    root = click.get_current_context().find_root()
    command = cast("click.Group", root.command).commands.get(root.invoked_subcommand or "")
    return message_of(problem).for_command(flag_spelling(command or root.command))


def in_flags(text: str, command: click.Command) -> str:
    """Spell the library's keywords as the command's flags, where it has them.

    >>> command = click.Command("c", params=[click.Option(["--max-gap"])])
    >>> in_flags("Give max_gap='2D', or age_cap=.", command)
    "Give --max-gap '2D', or age_cap=."
    """
    options = {flag: option for option in command.params for flag in option.opts}

    def spell(match: re.Match[str]) -> str:
        name, value = match["name"] or "", match["value"]
        flag = f"--{_FLAG_OF.get(name, name).replace('_', '-')}"
        if flag not in options:
            return match[0]
        if value == "False" and options[flag].secondary_opts:
            return options[flag].secondary_opts[0]
        is_switch = getattr(options[flag], "is_flag", False)
        return flag if value is None or is_switch else f"{flag} {value}"

    return _KEYWORD.sub(spell, rephrased(text))


def rephrased(text: str) -> str:
    """Only the fixed phrases, for text in which users' names stand unquoted."""
    for phrase, replacement in _PHRASES.items():
        text = text.replace(phrase, replacement)
    return text


def tell(text: str) -> None:
    """Write to stderr, over the progress bar if there is one."""
    erase = _ERASE_LINE if sys.stderr.isatty() else ""
    click.echo(erase + printable_lines(text), err=True)


def echo_facts(title: str, facts: Mapping[str, Any]) -> None:
    rows = [(name, f"{n:,}" if isinstance(n, int) else n) for name, n in facts.items()]
    click.echo(f"{printable(title)}\n{table(rows[0], rows[1:], '<<')}\n")


def echo_account(account: Mapping[str, Any]) -> None:
    """What the conversion of some tables met, if there was one."""
    if account:
        echo_facts("Account of the conversion", account)


def echo_json(data: Any) -> None:
    """Strict JSON, in which a number that is not available is null."""
    click.echo(json.dumps(_plain(data), indent=2, allow_nan=False, default=str))


def _plain(data: Any) -> Any:
    if isinstance(data, dict):
        return {str(key): _plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_plain(value) for value in data]
    if isinstance(data, float):
        return data if isfinite(data) else None
    return _plain(data.tolist()) if hasattr(data, "tolist") else data
