"""Writing to the terminal, in the command's words and not in Python's."""

import json
import sys
from collections.abc import Mapping
from math import isfinite
from typing import Any, cast

import click

from smrel_xr.display.words import table
from smrel_xr.errors import message_of
from smrel_xr.messages import FlagSpelling, Option, printable, printable_lines

ERASE_LINE = "\r\x1b[K"

_FLAG_OF = {
    "factors": "factor",
    "n_resamples": "resamples",
    "rng": "seed",
    "storage_options": "storage_option",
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
        if isinstance(option.value, Mapping):
            return " ".join(f"{flag} {f'{key}={own}'!r}" for key, own in option.value.items())
        values = option.value if isinstance(option.value, list | tuple) else [option.value]
        return " ".join(f"{flag} {value!r}" for value in values)

    return spell


def worded(problem: BaseException | str, context: click.Context | None = None) -> str:
    """A message, an error or a warning, in the flags of the command that is running."""
    root = (context or click.get_current_context()).find_root()
    command = cast("click.Group", root.command).commands.get(root.invoked_subcommand or "")
    return message_of(problem).for_command(flag_spelling(command or root.command))


def tell(text: str) -> None:
    """Write to stderr, over the progress bar if there is one."""
    erase = ERASE_LINE if sys.stderr.isatty() else ""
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
