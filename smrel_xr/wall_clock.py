"""Calendar arithmetic, on dates as float microseconds since 1970 (exact until 2255).

An instant is in UTC. A time "on the wall" is what the clocks of a zone show then.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smrel_xr.time_units import MONTHS_IN, SECONDS_IN

SECOND = 1e6
DAY = 86_400 * SECOND
CALENDAR_UNITS = ("day", "week", *MONTHS_IN)
_MONTH = np.timedelta64(1, "M")


def to_index(values: NDArray[Any]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(values.astype(np.int64).view("M8[us]"))


def to_floats(index: pd.DatetimeIndex) -> NDArray[Any]:
    return np.where(index.isna(), np.nan, index.as_unit("us").asi8)


def _offsets(instants: NDArray[Any], zone: str | None) -> NDArray[Any]:
    if zone in (None, "UTC"):
        return np.zeros(len(instants))
    # They are looked up at times that pandas can convert; stray dates lie beyond those.
    tame = np.clip(instants, -8e9 * SECOND, 8e9 * SECOND)
    local = to_index(tame).tz_localize("UTC").tz_convert(zone).tz_localize(None)
    return np.asarray(local.as_unit("us").asi8 - tame.astype(np.int64), dtype=float)


def on_the_wall(instants: NDArray[Any], zone: str | None, *, midnight: Any = True) -> NDArray[Any]:
    """What the clocks show at these finite instants.

    Where `midnight` holds, a day begins at 00:00 even if its clocks jump straight to 01:00.
    """
    if zone in (None, "UTC"):
        return instants
    wall = instants + _offsets(instants, zone)
    day = np.floor(wall / DAY) * DAY
    early = np.flatnonzero((wall > day) & (wall <= day + DAY / 12) & midnight)
    if len(early):
        just_before = instants[early] - 1
        first = early[just_before + _offsets(just_before, zone) < day[early]]
        wall[first] = day[first]
    return np.asarray(wall)


def instants_of(wall: NDArray[Any], zone: str | None) -> tuple[NDArray[Any], ...]:
    """When the clocks first and last show these finite times, and which they skip.

    A skipped time is placed as if the clocks had not yet changed.
    """
    before, after = _offsets(wall - DAY, zone), _offsets(wall + DAY, zone)
    first, last, skipped = wall - before, wall - after, np.zeros(len(wall), dtype=bool)
    if len(near := np.flatnonzero(before != after)):
        is_before = _offsets(first[near], zone) == before[near]
        is_after = _offsets(last[near], zone) == after[near]
        first[near] = np.where(is_after & ~is_before, last[near], first[near])
        last[near] = np.where(is_after, last[near], first[near])
        skipped[near] = ~is_before & ~is_after
    return first, last, skipped


def later_by(instants: NDArray[Any], amount: Any, unit: str, zone: str | None) -> NDArray[Any]:
    """Days, weeks and whole months follow the calendar. Hours and less are elapsed time."""
    if unit not in CALENDAR_UNITS:
        return np.asarray(instants + np.rint(amount * SECONDS_IN[unit] * SECOND))
    wall = on_the_wall(instants, zone)
    if unit in MONTHS_IN:
        months = np.rint(amount * MONTHS_IN[unit]).astype(np.int64)
        wall = _same_day_in(_month_of(wall) + months * _MONTH, wall)
    else:
        wall = wall + np.rint(amount * SECONDS_IN[unit] * SECOND)
    return wall if zone is None else instants_of(wall, zone)[0]


def months_apart(times: NDArray[Any], origins: NDArray[Any]) -> NDArray[Any]:
    """Whole months on the wall, plus or minus a half for a time that lies between two."""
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
