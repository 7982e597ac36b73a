"""The readers' options, checked and with their defaults filled in."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import make_dataclass
from difflib import get_close_matches
from typing import Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.schema import Label, as_labels
from smrel_xr.tables.keywords import DEFAULTS, FLAGS, Columns

# `since` is the step at which the totals of a panel that is continued end, from its last step.
_INTERNAL = {"since": None}
_Fields: Any = make_dataclass(
    "_Fields",
    [(name, Any, default) for name, default in (DEFAULTS | _INTERNAL).items()],
    frozen=True,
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
    def has_auto_step(self) -> bool:
        return isinstance(self.step, str) and self.step.strip().lower() == "auto"

    @property
    def unit_columns(self) -> tuple[str, ...]:
        """The columns that hold one value for each unit."""
        names = (*self.keep, self.installed, self.retired, self.age_column)
        return tuple(dict.fromkeys(name for name in names if name is not None))

    @property
    def named_columns(self) -> tuple[str, ...]:
        """All the columns that the options name."""
        return (*self.unit_columns, *as_columns(self.age), *(self.where or ()))

    def _check(self) -> None:
        if self.age and self.initial_age:
            raise InputError("Give either ", Option("age"), " or ", Option("initial_age"), ".")
        if self.age_unit and not self.age:
            raise InputError(Option("age_unit"), " needs ", Option("age"), ".")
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
    if flag.pairs:
        return _as_pairs(name, value)
    is_name = flag.metavar in ("COLUMN", "unknown|COLUMN", "ZONE")
    if flag.default == ():
        return as_columns(value) if is_name else as_labels(value)
    return str(value) if is_name else value


def _as_pairs(name: str, pairs: Any) -> dict[str, tuple[Label, ...]]:
    if not isinstance(pairs, Mapping):
        raise InputError(Option(name), " must map each column to a value, or to a list of them.")
    return {str(key): ("",) if value is None else as_labels(value) for key, value in pairs.items()}


def _check_names(options: Iterable[str]) -> None:
    for name in options:
        if name not in DEFAULTS:
            close = get_close_matches(name, DEFAULTS, n=1)
            hint = f"Did you mean {close[0]}=?" if close else f"They are {', '.join(DEFAULTS)}."
            raise InputError(f"{name}= is not one of this reader's options. {hint}")
