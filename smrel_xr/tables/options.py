"""The options that every reader takes, and their checks."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from datetime import date, timedelta
from difflib import get_close_matches
from typing import Any, Literal, Self, TypeAlias, TypedDict
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import xarray as xr

from smrel_xr.errors import InputError
from smrel_xr.panel.schema import Label, Labels, as_labels

Column: TypeAlias = str | int
Columns: TypeAlias = Column | Iterable[Column]
Moment: TypeAlias = float | str | date | np.datetime64
Duration: TypeAlias = float | str | timedelta | np.timedelta64


class Options(TypedDict, total=False):
    """The keywords shared by all readers. `from_long` describes them."""

    step: Duration | None
    origin: Moment | None
    end: Moment | None
    time_unit: str | None
    rule: Literal["instant", "worst"]
    after: xr.Dataset | None
    units: Any
    keep: Columns | None
    installed: Column | None
    initial_age: Column | None
    down: Labels | None
    absorbing: Labels | None
    labels: Labels | None
    missing: Labels | None
    conflicts: Literal["raise", "first", "last"]
    faulty: Literal["raise", "drop"]
    timezone: str | None
    dayfirst: bool | None
    repeated_hour: Literal["raise", "first", "last"]
    decimal: Literal[".", ","] | None
    encoding: str | None
    sheet: str | None
    storage_options: Mapping[str, Any] | None


_CHOICES = {
    "rule": ("instant", "worst"),
    "conflicts": ("raise", "first", "last"),
    "faulty": ("raise", "drop"),
    "repeated_hour": ("raise", "first", "last"),
    "dayfirst": (True, False),
    "decimal": (".", ","),
}
_SEVERAL = ("down", "absorbing", "labels", "missing")


def as_columns(columns: Columns | None) -> tuple[str, ...]:
    """One column name or several. Headers are always compared as text."""
    return tuple(map(str, as_labels(columns)))


@dataclass(frozen=True)
class Settings:
    """`Options` with their defaults filled in."""

    step: Duration | None = None
    origin: Moment | None = None
    end: Moment | None = None
    time_unit: str | None = None
    rule: str = "instant"
    after: Any = None
    units: Any = None
    keep: tuple[str, ...] = ()
    installed: str | None = None
    initial_age: str | None = None
    down: tuple[Label, ...] = ()
    absorbing: tuple[Label, ...] = ()
    labels: tuple[Any, ...] = ()  # may end with an ellipsis, for any others
    missing: tuple[Label, ...] = ()
    conflicts: str = "raise"
    faulty: str = "raise"
    timezone: str | None = None
    dayfirst: bool | None = None
    repeated_hour: str = "raise"
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    storage_options: Mapping[str, Any] | None = None

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> Self:
        _check_names(options, [field.name for field in fields(cls)])
        given = {name: value for name, value in options.items() if value is not None}
        for name, choices in _CHOICES.items():
            if name in given and given[name] not in choices:
                listed = ", ".join(map(repr, choices))
                raise InputError(f"{name}={given[name]!r} is not one of {listed}.")
        given |= {name: as_labels(given.get(name)) for name in _SEVERAL}
        for name in ("installed", "initial_age", "timezone"):
            if name in given:
                given[name] = str(given[name])
        given["keep"] = as_columns(given.get("keep"))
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
            raise InputError(f"keep={name!r} clashes with the panel's own {name!r}. Rename it.")
        try:
            ZoneInfo(self.timezone or "UTC")
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(
                f"timezone={self.timezone!r} is not a time zone. Give one such as 'Europe/Paris'."
            ) from None
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError:
            raise InputError(
                f"encoding={self.encoding!r} is not an encoding. Give one such as 'cp1251'."
            ) from None


def _check_names(options: Iterable[str], known: list[str]) -> None:
    for name in options:
        if name not in known:
            close = get_close_matches(name, known, n=1)
            hint = f"Did you mean {close[0]}=?" if close else f"They are {', '.join(known)}."
            raise InputError(f"{name}= is not one of this reader's options. {hint}")
