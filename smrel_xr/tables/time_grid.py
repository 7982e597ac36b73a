"""The grid: where a time falls, counted in steps from an origin."""

import re
from dataclasses import dataclass, replace
from datetime import timedelta
from fractions import Fraction
from math import isclose, isfinite
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smrel_xr.errors import InputError, warn
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.schema import Step
from smrel_xr.tables.keywords import Duration
from smrel_xr.tables.options import Settings
from smrel_xr.tables.parse.date_codes import is_implausible, is_zero_date
from smrel_xr.tables.parse.lengths import holds_timedeltas, read_lengths
from smrel_xr.tables.parse.times import TimeStyle, read_times
from smrel_xr.time_units import MONTHS_IN, SECONDS_IN, unit_noun, units_in
from smrel_xr.wall_clock import CALENDAR_UNITS, DAY, SECOND, later_by, months_apart, on_the_wall

FAR = 2**30  # steps are clipped here, far beyond any grid that we accept
_DURATION = re.compile(r"\s*([0-9.]+(?:e[+-]?[0-9]+|/[0-9]+)?)?\s*([a-z]*)\s*", re.IGNORECASE)


def read_duration(value: Duration, argument: str) -> Step:
    """A number, a fraction such as "1/24", a timedelta, or text such as "6h" or "1 month"."""
    size, unit = np.nan, None
    value = getattr(value, "freqstr", value)  # an offset of pandas
    try:
        if isinstance(value, str) and re.search(r"[0-9] ?[a-zA-Z]+ ?[0-9]", value):  # "1h30min"
            value = pd.Timedelta(value)
        if isinstance(value, timedelta | np.timedelta64):
            seconds = pd.Timedelta(value).total_seconds()
            unit = next((name for name, n in SECONDS_IN.items() if seconds % n == 0), "second")
            unit = "day" if unit == "week" else unit
            size = seconds / SECONDS_IN[unit]
        elif not isinstance(value, str):
            size = float(value)
        elif (found := _DURATION.fullmatch(value)) and value.strip():
            size, unit = float(Fraction(found[1] or 1)), unit_noun(found[2])
    except (ValueError, TypeError, ArithmeticError):
        pass
    if not (isfinite(size) and size > 0 and unit in (None, *SECONDS_IN, *MONTHS_IN)):
        raise InputError(
            Option(argument, value),
            " is not a length of time.",
            Advice(
                " Give a positive number, or text such as '15min', '6h', '1D', '1W' or '1 month'."
            ),
        )
    return Step(size, unit)


def _in_whole_units(step: Step) -> Step:
    """1/24 day as 1 hour."""
    scale = SECONDS_IN if step.unit in SECONDS_IN else MONTHS_IN
    if step.unit and step.unit in scale and step.size % 1:
        for unit, length in scale.items():
            size = step.size * scale[step.unit] / length
            if isclose(size, round(size), rel_tol=1e-9):
                return Step(float(round(size)), unit)
    return step


def _zone_of(style: TimeStyle, settings: Settings) -> str | None:
    """Whose calendar the grid follows, and where a date without an offset is taken to be."""
    if settings.timezone or "zoned dates" not in style.kinds:
        return settings.timezone if style.is_dates else None
    if not style.zones and len(style.offsets) == 1 and any(style.offsets):
        bounds = (pd.Series([time]) for time in (settings.origin, settings.end) if time is not None)
        if settings.installed or any(_has_bare_dates(cells, settings) for cells in bounds):
            minutes = round(min(style.offsets) / SECOND / 60)
            return "{}{:02}:{:02}".format("-" if minutes < 0 else "+", *divmod(abs(minutes), 60))
    return style.zone or "UTC"


def _has_bare_dates(cells: pd.Series, settings: Settings) -> bool:
    return "local dates" in read_times(cells, settings).style.kinds


@dataclass(frozen=True)
class TableClock:
    """Equal steps along the table's times. Days and months follow the calendar of `zone`."""

    step: Step
    dates: bool
    zone: str | None
    time_unit: str | None
    assumes_utc: bool = False  # the times are local ones, of a zone that we cannot tell

    @classmethod
    def for_table(cls, style: TimeStyle, settings: Settings) -> Self:
        style.check()
        implied = "day" if "durations" in style.kinds else style.compact
        time_unit = unit_noun(settings.time_unit or implied)
        default = "1D" if style.is_dates and not style.compact else 1
        step = read_duration(default if settings.step is None else settings.step, "step")
        step = _in_whole_units(Step(step.size, step.unit or time_unit))
        zone = _zone_of(style, settings)
        is_local = any(style.offsets) or len(style.zones) > 1
        assumes_utc = zone == "UTC" and is_local and settings.timezone is None
        clock = cls(step, style.is_dates, zone, time_unit, assumes_utc)
        clock.length(step, "step")
        return clock

    def length(self, duration: Step, argument: str) -> float:
        """A duration on the table's line of time. For dates, a month is its longest."""
        size, unit = duration.size, duration.unit or self.time_unit
        if self.dates and unit in SECONDS_IN:
            return size * SECONDS_IN[unit] * SECOND
        if self.dates and unit in MONTHS_IN and (size * MONTHS_IN[unit]) % 1 == 0:
            return size * MONTHS_IN[unit] * 31 * DAY
        if self.dates:
            raise InputError(
                "The times are dates, so ",
                Option(argument, int(size) if size % 1 == 0 else size),
                " needs a unit, as in '1D', '6h' or a whole number of months.",
                Advice(" If they are plain numbers, give ", Option("time_unit"), "."),
            )
        if ratio := units_in(unit, self.time_unit):
            return size * ratio
        name, counted = Option(argument), Option("time_unit")
        raise InputError(
            "The times are plain numbers, which ",
            name,
            f" cannot measure in {unit}s.",
            Advice(" Give ", name, " as a number, or say what they count with ", counted, "."),
            Advice(" A spreadsheet's dates count days, and Unix times seconds."),
        )

    @property
    def follows_calendar(self) -> bool:
        return self.dates and self.step.unit in CALENDAR_UNITS

    def read(self, cells: pd.Series, argument: str, settings: Settings) -> NDArray[Any]:
        """Times from outside the table's own columns, on the same line."""
        name, settings = Option(argument), replace(settings, timezone=self.zone)
        if not self.dates and not holds_timedeltas(cells):
            settings = replace(settings, time_unit="count")  # so that 200001 is no month
        times = read_times(cells, settings)
        if times.unreadable.any():
            value = str(cells[times.unreadable].iloc[0])
            raise InputError(name, f" has {value!r}, which cannot be read as a time.")
        if times.style.kinds and times.style.is_dates != self.dates:
            ours, theirs = ("dates", "number") if self.dates else ("plain numbers", "date")
            raise InputError(f"The table's times are {ours}, so ", name, f" cannot be a {theirs}.")
        if self.zone is None and "zoned dates" in times.style.kinds:
            raise InputError(
                name,
                " has an offset from UTC and the table's times have none.",
                Advice(" Say where they were taken with ", Option("timezone"), "."),
            )
        # A grid of days has a warning of its own.
        is_unsaid = self.assumes_utc and not self.follows_calendar
        if is_unsaid and _has_bare_dates(cells, replace(settings, timezone=None)):
            warn(
                "The table's times have several offsets from UTC, and ",
                name,
                " has none. It is taken as UTC.",
                Advice(" Give ", Option("timezone"), " to say where it is meant."),
            )
        return times.values

    def moment(self, argument: str, settings: Settings) -> float | None:
        """The option `origin` or `end`, if it was given."""
        value = getattr(settings, argument)
        if value is None:
            return None
        time = float(self.read(pd.Series([value]), argument, replace(settings, decimal="."))[0])
        if np.isnan(time):
            raise InputError(Option(argument, value), " is not a time.")
        return time

    def retirements(self, cells: pd.Series, settings: Settings) -> NDArray[Any]:
        """NaN for a unit that is still in service, for which some write a placeholder."""
        times = self.read(cells, "retired", settings)
        return (
            np.where(is_zero_date(times) | is_implausible(times), np.nan, times)
            if self.dates
            else times
        )

    def installations(self, cells: pd.Series, settings: Settings) -> NDArray[Any]:
        times = self.read(cells, "installed", settings)
        if self.dates and (zeros := is_zero_date(times)).any():
            warn(
                f"Units installed on {str(self.show(times[zeros][0]))[:10]}, or another date that "
                f"often stands for 'unknown': {zeros.sum():,}. Their ages are counted from then.",
                Advice(" Empty those cells if the date is not known."),
            )
        return times

    def ages(self, cells: pd.Series, settings: Settings) -> NDArray[Any] | None:
        """Whole steps, if the cells are all lengths of time and not plain numbers."""
        if cells.dtype.kind not in "mO":
            return None
        lengths = read_lengths(cells, settings.decimal or ".", "hour")
        if lengths.unreadable.any() or not np.isnan(lengths.numbers).all():
            return None
        if np.isnan(lengths.seconds).all():
            return None
        if self.step.unit not in SECONDS_IN:
            raise InputError(
                Option("initial_age", settings.age_column),
                f" holds lengths of time, and a step ({self.step.units}) has no fixed length.",
                Advice(" Give the ages in steps."),
            )
        steps = lengths.seconds / (self.step.size * SECONDS_IN[self.step.unit])
        return np.asarray(np.floor(steps + 1e-9))

    def show(self, time: float) -> str | float:
        """A time as the user would write it."""
        if not self.dates:
            return int(time) if time % 1 == 0 and abs(time) < 2**53 else float(time)
        stamp = pd.Timestamp(np.datetime64(int(np.clip(time, -9e18, 9e18)), "us"))
        if self.zone:
            stamp = stamp.tz_localize("UTC").tz_convert(
                self.zone if 1 < stamp.year < 9999 else "UTC"
            )
        return str(stamp.isoformat())

    def to_attrs(self, origin: float | None) -> dict[str, Any]:
        """The attributes of a panel's time."""
        if origin is not None and not self.dates:
            # In the step's own unit, so that step m is at origin + m * step.
            origin = origin / self.length(Step(1, self.step.unit), "step")
            origin = float(f"{origin:.15g}")
        known = {"origin": None if origin is None else self.show(origin), "timezone": self.zone}
        return self.step.to_attrs() | {key: text for key, text in known.items() if text is not None}

    def position(self, times: Any, origins: Any) -> NDArray[Any]:
        """Steps from the origins. A time on the grid gives a whole number exactly."""
        times, origins = np.atleast_1d(times, origins)
        finite = np.isfinite(times)
        tame = times if finite.all() else np.where(finite, times, origins)
        tame = np.broadcast_arrays(tame, origins)[0]
        if self.follows_calendar:
            origins = on_the_wall(origins, self.zone)
            tame = on_the_wall(tame, self.zone, midnight=origins % DAY == 0) if self.zone else tame
        if self.dates and self.step.unit in MONTHS_IN:
            position = months_apart(tame, origins) / (self.step.size * MONTHS_IN[self.step.unit])
        else:
            position = self._divide(tame, origins)
        return np.asarray(np.where(finite, position, times))

    def _divide(self, times: NDArray[Any], origins: NDArray[Any]) -> NDArray[Any]:
        length = self.length(self.step, "step")
        with np.errstate(over="ignore"):
            position: NDArray[Any] = ((times - origins) / length).clip(-FAR, FAR)
        if self.dates:
            return position
        # In floating point 2.1 / 0.3 is a hair above 7.
        nearest = np.rint(position)
        slack = 1e-9 + 4 * np.finfo(float).eps * (np.abs(times) + np.abs(origins)) / length
        return np.asarray(np.where(np.abs(position - nearest) <= slack, nearest, position))

    def rounding(self, times: NDArray[Any]) -> Any:
        """How far apart arithmetic can leave two numbers that stand for one time."""
        if self.dates:
            return 0.0
        size, length = (
            np.where(np.isfinite(times), np.abs(times), 0),
            self.length(self.step, "step"),
        )
        return np.minimum(1e-12 * (size + length), 1e-9 * length + 2 * np.finfo(float).eps * size)

    def one_step_after(self, times: NDArray[Any], argument: str) -> NDArray[Any]:
        length, unit = self.length(self.step, argument), self.step.unit or self.time_unit
        if self.dates and unit:
            return later_by(times, self.step.size, unit, self.zone)
        return np.asarray(times + length)

    def ceiling(self, times: Any, origins: Any) -> NDArray[np.int64]:
        return np.asarray(np.ceil(self.position(times, origins)).clip(-FAR, FAR), np.int64)

    def floor(self, times: Any, origins: Any) -> NDArray[np.int64]:
        return np.asarray(np.floor(self.position(times, origins)).clip(-FAR, FAR), np.int64)
