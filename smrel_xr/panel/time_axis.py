"""The step and the origin of a panel, from its time coordinate."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice
from smrel_xr.panel.schema import Step
from smrel_xr.time_units import MONTHS_IN, unit_noun, zone_name
from smrel_xr.wall_clock import (
    CALENDAR_UNITS,
    instants_of,
    later_by,
    on_the_wall,
    to_floats,
    to_index,
)

_ISO_DATE = re.compile(r"\d{4}-\d\d?(-\d\d?)?")
DURATIONS = {
    "day": "D",
    "hour": "h",
    "minute": "min",
    "second": "s",
    "millisecond": "ms",
    "microsecond": "us",
    "nanosecond": "ns",
}


@dataclass(frozen=True)
class Clock:
    """When a panel was observed. `skipped` and `stride` say how one of ours was sliced."""

    step: Step = field(default_factory=Step)
    origin: str | float | None = None
    timezone: str | None = None
    skipped: int = 0
    stride: int = 1

    def to_attrs(self) -> dict[str, Any]:
        known = {"origin": self.origin, "timezone": self.timezone}
        return self.step.to_attrs() | {k: v for k, v in known.items() if v is not None}

    def time_at(self, steps: int) -> Any:
        """The number or timestamp `steps` after the origin, or None if that is not known."""
        amount = steps * self.step.size
        if not isinstance(self.origin, str):
            return None if self.origin is None else self.origin + amount
        start, unit = pd.Timestamp(self.origin), self.step.unit or ""
        if self.timezone and not start.tz:
            start = _from_utc(instants_of(_as_floats(start), self.timezone)[0])
        if self.timezone:
            start = start.tz_convert(self.timezone)
        if steps == 0:
            return start
        if unit in MONTHS_IN or (unit in CALENDAR_UNITS and float(amount).is_integer()):
            if self.timezone:
                later = later_by(_as_floats(start), amount, unit, self.timezone)
                return _from_utc(later).tz_convert(self.timezone)
            later = later_by(_as_floats(start.tz_localize(None)), amount, unit, None)
            return to_index(later)[0].tz_localize(start.tz)
        if unit in DURATIONS:
            return start + pd.Timedelta(amount, DURATIONS[unit])
        return None


def _as_floats(time: pd.Timestamp) -> NDArray[Any]:
    return np.array([time.as_unit("us").asm8.view(np.int64)], dtype=float)


def _from_utc(instants: NDArray[Any]) -> pd.Timestamp:
    return to_index(instants)[0].tz_localize("UTC")


def read_clock(time: xr.Variable | None, name: str) -> Clock:
    """The clock of a time coordinate, whose steps must be even."""
    if time is None:
        return Clock()
    if isinstance(time.dtype, pd.DatetimeTZDtype) or time.dtype.kind == "M":
        return _from_dates(pd.DatetimeIndex(time.to_index()), name)
    values = time.values
    if values.dtype.kind == "m" and len(values) > 1:
        return Clock(_as_step(_even_gap(values, values, name)))
    if values.dtype.kind == "f" and time.encoding.get("_FillValue") == 0:
        values = np.where(np.isnan(values), 0, values)  # xarray took time 0 for a missing value.
    if values.dtype.kind in "iuf":
        return _from_numbers(values, time.attrs, name)
    if isinstance(values[0], pd.Period):
        return _from_dates(pd.PeriodIndex(values).to_timestamp(), name)
    if hasattr(values[0], "timetuple"):
        return _from_objects(values, name)
    if all(isinstance(name, str) and _ISO_DATE.fullmatch(name) for name in values):
        _require_order(values, name)
    return Clock()  # Names of columns, such as "day1".


def _require_order(dates: NDArray[Any], name: str) -> None:
    """Dates as text only name the steps, but steps that are out of order or uneven are wrong."""
    parsed = pd.to_datetime(dates.astype(str), format="ISO8601", errors="coerce")
    if not parsed.hasnans:
        _from_dates(parsed, name)


def _from_numbers(values: NDArray[Any], attrs: dict[Any, Any], name: str) -> Clock:
    gap = float(_even_gap(values, values, name)) if len(values) > 1 else 1.0
    if "step" not in attrs or "units" in attrs:
        return Clock(Step(gap, unit_noun(attrs.get("units"))), values[0].item() or None)
    origin = attrs.get("origin")
    origin = origin.item() if isinstance(origin, np.generic) else origin
    whole = Clock(Step.from_attrs(attrs), origin, attrs.get("timezone"))
    if skipped := int(values[0]):
        origin = whole.time_at(skipped)
        origin = origin.isoformat() if isinstance(origin, pd.Timestamp) else origin
    step = Step(whole.step.size * gap, whole.step.unit)
    return Clock(step, origin, whole.timezone, skipped, max(1, round(gap)))


def _from_objects(values: NDArray[Any], name: str) -> Clock:
    """Python's dates, or those of the cftime calendars."""
    try:
        dates = pd.DatetimeIndex(values)
    except (TypeError, ValueError):
        elapsed = pd.to_timedelta(values - values[0]).to_numpy()
        return Clock(_as_step(_even_gap(elapsed, values, name)))
    return _from_dates(dates, name)


def _from_dates(dates: Any, name: str) -> Clock:
    local, zone = dates.tz_localize(None), zone_name(dates.tz)
    if zone and not dates.hasnans and len(set(local.time)) > 1:
        local = to_index(on_the_wall(to_floats(dates), zone))  # a day may have no midnight
    if len(dates) == 1:
        step: Step | None = Step()
    elif dates.hasnans:
        step = None
    elif len(set(local.time)) == 1:
        step = _calendar_step(local)
    else:
        step = _days_in_utc(local) if dates.tz is None else None
    step = step or _as_step(_even_gap((dates - dates[0]).to_numpy(), dates, name))
    return Clock(step, dates[0].isoformat(), zone)


def _calendar_step(local: Any) -> Step | None:
    """Months are even steps, and so are days across a clock change, though their lengths vary."""
    months = np.unique(np.diff(local.year * 12 + local.month))
    same_day = (local.day == np.minimum(local.day.max(), local.days_in_month)).all()
    if len(months) == 1 and months[0] > 0 and same_day:
        count = float(months[0])
        return Step(count / 12, "year") if count % 12 == 0 else Step(count, "month")
    days = np.unique(np.diff(local.to_numpy()))
    return _as_step(days[0]) if len(days) == 1 and days[0] > np.timedelta64(0, "s") else None


def _days_in_utc(dates: Any) -> Step | None:
    """Local days that were stored in UTC, as files must: clock changes shift them by an hour."""
    elapsed = np.asarray((dates - dates[0]) / pd.Timedelta(hours=1))
    days = round(elapsed[1] / 24)
    shifts = np.unique(elapsed - 24 * days * np.arange(len(dates)))
    changes = np.flatnonzero(np.diff(elapsed) != 24 * days)
    seasonal = (np.diff(changes) * days >= 28).all()
    if days > 0 and len(shifts) == 2 and shifts[1] - shifts[0] == 1 and seasonal and len(dates) > 2:
        return Step(float(days), "day")
    return None


def _as_step(gap: Any) -> Step:
    length = pd.Timedelta(gap)
    sizes = ((length / pd.Timedelta(1, code), unit) for unit, code in DURATIONS.items())
    return next(Step(size, unit) for size, unit in sizes if size.is_integer())


def _even_gap(values: NDArray[Any], shown: Any, name: str) -> Any:
    gaps = np.diff(values.astype(np.int64) if values.dtype.kind == "u" else values)
    if values.dtype.kind == "f":
        rounding = 4 * np.spacing(np.nanmax(np.abs(values), initial=0))
        even = (np.abs(gaps - gaps[0]) <= max(1e-6 * gaps[0], rounding)) & (gaps > 0)
        digits = np.finfo(values.dtype).precision - 1
        gap = float(f"{(float(values[-1]) - float(values[0])) / len(gaps):.{min(digits, 10)}g}")
    else:
        gap = gaps[0]
        even = (gaps == gap) & (gaps > gap * 0)
    if not even.all():
        at = int(even.argmin())
        first = f", though its first step is from {shown[0]} to {shown[1]}" if at else ""
        raise InputError(
            f"The time steps must be even and increasing, but {name!r} goes from {shown[at]} to "
            f"{shown[at + 1]} at position {at}{first}.",
            Advice(
                " Sort the times and reindex them to an even grid, with -1 where there is no "
                "observation, or use smrel.from_long."
            ),
        )
    return gap
