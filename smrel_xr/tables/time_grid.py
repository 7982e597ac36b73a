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

from smrel_xr.errors import InputError
from smrel_xr.panel.schema import Step
from smrel_xr.tables.keywords import Duration
from smrel_xr.tables.options import Settings
from smrel_xr.tables.parse.dates import DAY, SECOND
from smrel_xr.tables.parse.times import TimeStyle, on_the_wall, read_times
from smrel_xr.time_units import MONTHS_IN, SECONDS_IN, unit_noun

FAR = 2**30  # steps are clipped here, far beyond any grid that we accept
_MONTH = np.timedelta64(1, "M")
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
            f"{argument}={value!r} is not a length of time. Give a positive number, "
            "or text such as '15min', '6h', '1D', '1W' or '1 month'."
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


@dataclass(frozen=True)
class TableClock:
    """Equal steps along the table's times. Days and months follow the calendar of `zone`."""

    step: Step
    dates: bool
    zone: str | None
    time_unit: str | None

    @classmethod
    def for_table(cls, style: TimeStyle, settings: Settings) -> Self:
        style.check()
        time_unit = settings.time_unit or ("day" if "durations" in style.kinds else None)
        time_unit = unit_noun(time_unit)
        default = "1D" if style.is_dates else 1
        step = read_duration(default if settings.step is None else settings.step, "step")
        step = _in_whole_units(Step(step.size, step.unit or time_unit))
        zone = settings.timezone
        if zone is None and "zoned dates" in style.kinds:
            zone = next(iter(style.zones)) if len(style.zones) == 1 else "UTC"
        clock = cls(step, style.is_dates, zone if style.is_dates else None, time_unit)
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
                f"The times are dates, so {argument}={size:g} needs a unit, as in '1D', '6h' "
                "or a whole number of months. If they are plain numbers, give time_unit=."
            )
        if unit == self.time_unit:
            return size
        for scale in (SECONDS_IN, MONTHS_IN):
            if unit and self.time_unit and {unit, self.time_unit} <= scale.keys():
                return size * scale[unit] / scale[self.time_unit]
        raise InputError(
            f"The times are plain numbers, which {argument}= cannot measure in {unit}s. Give "
            f"{argument}= as a number, or say what they count, as in time_unit={unit!r}."
        )

    @property
    def follows_calendar(self) -> bool:
        return self.dates and self.step.unit in ("day", "week", *MONTHS_IN)

    def read(self, cells: pd.Series, argument: str, settings: Settings) -> NDArray[Any]:
        """Times from outside the table's own columns, on the same line."""
        times = read_times(cells, replace(settings, timezone=self.zone))
        if times.unreadable.any():
            value = str(cells[times.unreadable].iloc[0])
            raise InputError(f"{argument}= has {value!r}, which cannot be read as a time.")
        if times.style.kinds and times.style.is_dates != self.dates:
            ours, theirs = ("dates", "number") if self.dates else ("plain numbers", "date")
            raise InputError(f"The table's times are {ours}, so {argument}= cannot be a {theirs}.")
        if self.zone is None and "zoned dates" in times.style.kinds:
            raise InputError(
                f"{argument}= has an offset from UTC and the table's times have none. "
                "Say where they were taken with timezone=."
            )
        return times.values

    def moment(self, argument: str, settings: Settings) -> float | None:
        """The option `origin` or `end`, if it was given."""
        value = getattr(settings, argument)
        if value is None:
            return None
        time = float(self.read(pd.Series([value]), argument, replace(settings, decimal="."))[0])
        if np.isnan(time):
            raise InputError(f"{argument}={value!r} is not a time.")
        return time

    def show(self, time: float) -> str | float:
        """A time as the user would write it."""
        if not self.dates:
            return int(time) if time % 1 == 0 and abs(time) < 2**53 else float(time)
        stamp = pd.Timestamp(np.datetime64(int(time), "us"))
        if self.zone:
            stamp = stamp.tz_localize("UTC").tz_convert(self.zone if stamp.year < 9999 else "UTC")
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
        if self.follows_calendar:
            tame, origins = on_the_wall(tame, self.zone), on_the_wall(origins, self.zone)
        if self.dates and self.step.unit in MONTHS_IN:
            position = _months_apart(tame, origins) / (self.step.size * MONTHS_IN[self.step.unit])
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

    def one_step_after(self, times: NDArray[Any], argument: str) -> NDArray[Any]:
        later: NDArray[Any] = times + self.length(self.step, argument)
        if not self.follows_calendar:
            return later
        wall = on_the_wall(times, self.zone)
        wanted = wall + (later - times)
        if self.step.unit in MONTHS_IN:
            months = round(self.step.size * MONTHS_IN[self.step.unit])
            wanted = _same_day_in(_month_of(wall) + months * _MONTH, wall)
        later = times + (wanted - wall)
        return np.asarray(later + (wanted - on_the_wall(later, self.zone)))

    def ceiling(self, times: Any, origins: Any) -> NDArray[np.int64]:
        return np.asarray(np.ceil(self.position(times, origins)).clip(-FAR, FAR), np.int64)

    def floor(self, times: Any, origins: Any) -> NDArray[np.int64]:
        return np.asarray(np.floor(self.position(times, origins)).clip(-FAR, FAR), np.int64)


def _months_apart(times: NDArray[Any], origins: NDArray[Any]) -> NDArray[Any]:
    """Whole months, plus or minus a half for a time that is off the grid."""
    month = _month_of(times)
    whole = (month - _month_of(origins)).view(np.int64)
    return np.asarray(whole + np.sign(times - _same_day_in(month, origins)) / 2)


def _month_of(times: NDArray[Any]) -> NDArray[Any]:
    return times.astype(np.int64).view("M8[us]").astype("M8[M]")


def _same_day_in(months: NDArray[Any], times: NDArray[Any]) -> NDArray[Any]:
    """The day and hour of `times` in other months. A month's last day stays its last day."""

    def start_of(month: NDArray[Any]) -> NDArray[Any]:
        return month.astype("M8[us]").view(np.int64)

    own = _month_of(times)
    day, time_of_day = np.divmod(times - start_of(own), DAY)
    day = np.where(times + DAY >= start_of(own + _MONTH), 31, day)
    date = np.minimum(start_of(months) + day * DAY, start_of(months + _MONTH) - DAY)
    return np.asarray(date + time_of_day)
