"""The readers' options, checked and with their defaults filled in."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import make_dataclass
from difflib import get_close_matches
from typing import Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.schema import as_labels
from smrel_xr.tables.keywords import DEFAULTS, FLAGS, Columns

_Fields: Any = make_dataclass(
    "_Fields", [(name, Any, default) for name, default in DEFAULTS.items()], frozen=True
)


def as_columns(columns: Columns | None) -> tuple[str, ...]:
    """One column name or several. Headers are always compared as text."""
    return tuple(map(str, as_labels(columns)))


class Settings(_Fields):  # type: ignore[misc]
    """A field for each of the `Options`. `labels` may end with an ellipsis, for any others."""

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> Self:
        _check_names(options)
        given = {name: value for name, value in options.items() if value is not None}
        given |= {name: _tidy(name, given[name]) for name in FLAGS if name in given}
        settings = cls(**given)
        settings._check()
        return settings

    @property
    def age_column(self) -> str | None:
        return None if self.initial_age == "unknown" else self.initial_age

    @property
    def unit_columns(self) -> tuple[str, ...]:
        """The columns that hold one value for each unit."""
        names = (*self.keep, self.installed, self.age_column)
        return tuple(dict.fromkeys(name for name in names if name is not None))

    def _check(self) -> None:
        for name in {"state", "time", "trajectory", "initial_age"}.intersection(self.keep):
            raise InputError(
                Option("keep", name),
                f" clashes with the panel's own {name!r}.",
                Advice(" Rename it."),
            )
        try:
            if not re.fullmatch(r"[+-](0\d|1[0-4]):[0-5]\d", self.timezone or ""):
                ZoneInfo(self.timezone or "UTC")
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                Option("timezone", self.timezone),
                " is not a time zone.",
                Advice(" Give one such as 'Europe/Paris'."),
            ) from None
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise InputError(
                Option("encoding", self.encoding),
                " is not an encoding.",
                Advice(" Give one such as 'cp1251'."),
            ) from None


def _tidy(name: str, value: Any) -> Any:
    """A value that is among its choices, as a tuple if there may be several, and names as text."""
    flag = FLAGS[name]
    if flag.choices and value not in flag.choices:
        listed = ", ".join(map(repr, flag.choices))
        raise InputError(Option(name, value), f" is not one of {listed}.")
    is_name = flag.metavar in ("COLUMN", "unknown|COLUMN", "ZONE")
    if flag.default == ():
        return as_columns(value) if is_name else as_labels(value)
    return str(value) if is_name else value


def _check_names(options: Iterable[str]) -> None:
    for name in options:
        if name not in DEFAULTS:
            close = get_close_matches(name, DEFAULTS, n=1)
            hint = f"Did you mean {close[0]}=?" if close else f"They are {', '.join(DEFAULTS)}."
            raise InputError(f"{name}= is not one of this reader's options. {hint}")
