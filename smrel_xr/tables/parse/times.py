"""Columns of times, whether numbers, durations or dates, as floats on one line."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.tables.options import Settings
from smrel_xr.tables.parse.dates import DAY, SECOND, read_dates
from smrel_xr.tables.parse.text import PLACEHOLDERS, as_text, read_numbers, to_arrow
from smrel_xr.time_units import SECONDS_IN, unit_noun, zone_name


@dataclass(frozen=True)
class TimeStyle:
    """How a table writes its times."""

    kinds: frozenset[str] = frozenset()  # "numbers", "durations", "local dates", "zoned dates"
    zones: frozenset[str] = frozenset()
    shifted: bool = False  # some text has an offset from UTC other than 0

    def __or__(self, other: Self) -> "TimeStyle":
        return TimeStyle(
            self.kinds | other.kinds, self.zones | other.zones, self.shifted or other.shifted
        )

    @property
    def is_dates(self) -> bool:
        return any(kind.endswith("dates") for kind in self.kinds)

    def check(self) -> None:
        if self.kinds == {"local dates", "zoned dates"}:
            raise InputError(
                "Some times have an offset from UTC and some have none. "
                "Say where the latter were taken with timezone=, such as timezone='UTC'."
            )
        if len(self.kinds) > 1 and self.is_dates:
            raise InputError(
                f"The times are a mix of {' and '.join(sorted(self.kinds))}. "
                "Check that the columns named are the right ones, and write them in one way."
            )


@dataclass
class Times:
    """Times as floats, NaN where a cell is empty or `unreadable`."""

    values: NDArray[np.float64]
    unreadable: NDArray[np.bool_]
    style: TimeStyle = field(default_factory=TimeStyle)


def read_times(cells: pd.Series, settings: Settings, *, commas_likely: bool = False) -> Times:
    """Dates become microseconds since 1970: in UTC if their zone is known, else on the wall."""
    if isinstance(cells.dtype, pd.ArrowDtype):
        cells = cells.array.__arrow_array__().to_pandas()
    if cells.dtype.kind == "M":
        return _from_datetimes(pd.DatetimeIndex(cells), settings)
    if cells.dtype.kind == "m":
        seconds = SECONDS_IN.get(unit_noun(settings.time_unit) or "day")
        if seconds is None:
            raise InputError(f"Durations cannot be counted in time_unit={settings.time_unit!r}.")
        return _from_numbers(cells.dt.total_seconds().to_numpy() / seconds, "durations")
    if cells.dtype.kind in "iuf" and cells.dtype.itemsize > 4 * (cells.dtype.kind == "f"):
        numbers = cells.to_numpy(dtype=float, na_value=np.nan)
        if not _are_compact_dates(numbers, settings):
            return _from_numbers(numbers, "numbers")
        cells = cells.astype("Int64")
    elif cells.dtype.kind == "O" and (plain := _from_plain_text(cells, settings, commas_likely)):
        return plain
    # Single-precision floats come this way too: their 0.3 is exact only as text.
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    if cells.dtype.kind == "f":
        distinct = np.asarray(distinct.to_numpy(dtype=np.float32, na_value=np.nan)).astype(str)
    times = _from_text(as_text(pd.Series(distinct)), settings, commas_likely)
    return Times(times.values[codes], times.unreadable[codes], times.style)


def _from_numbers(numbers: NDArray[Any], kind: str) -> Times:
    finite = np.isfinite(numbers)
    style = TimeStyle(frozenset([kind] if finite.any() else []))
    return Times(np.where(finite, numbers, np.nan), np.isneginf(numbers), style)


def _are_compact_dates(numbers: NDArray[Any], settings: Settings) -> bool:
    """Whether numbers such as 20240131 are dates. A `time_unit` says that they are not."""
    if settings.time_unit or not 19000101 <= np.fmin.reduce(numbers, initial=np.inf) < 22000101:
        return False
    known = numbers[~np.isnan(numbers)]
    month, day = known // 100 % 100, known % 100
    fits = (known % 1 == 0) & (known < 1e8) & (month >= 1) & (month <= 12)
    fits &= (day >= 1) & (day <= 31)
    return bool(fits.all())


def _from_datetimes(index: pd.DatetimeIndex, settings: Settings) -> Times:
    values = _to_floats(index)
    if index.tz is None and settings.timezone is None:
        return _from_numbers(values, "local dates")
    if index.tz is None:
        return _place(values, np.full(len(values), np.nan), settings)
    zone = zone_name(index.tz)
    shifted = zone is None and index.tz.utcoffset(None) != pd.Timedelta(0)
    style = TimeStyle(frozenset(["zoned dates"]), frozenset([zone] if zone else []), shifted)
    return Times(values, np.zeros(len(values), dtype=bool), style)


def _from_plain_text(cells: pd.Series, settings: Settings, commas_likely: bool) -> Times | None:
    """The quick way, for a column that is all plain numbers or all ISO dates."""
    text = as_text(cells)
    text = to_arrow(text.where(text != ""))
    points = settings.decimal == "." or not (settings.decimal or commas_likely)
    if (numbers := _cast(text, pa.float64())) is not None:
        numbers = numbers.to_numpy(zero_copy_only=False)
        is_plain = points and not _are_compact_dates(numbers, settings)
        return _from_numbers(numbers, "numbers") if is_plain else None
    if (local := _cast(text, pa.timestamp("us"))) is not None:
        return _from_datetimes(pd.DatetimeIndex(local.to_numpy(zero_copy_only=False)), settings)
    if (zoned := _cast(text, pa.timestamp("us", "UTC"))) is not None:
        times = _from_numbers(_to_floats(pd.DatetimeIndex(zoned.to_pandas())), "zoned dates")
        in_utc = pc.all(pc.match_substring_regex(text, r"(Z|[+-]00(:?00)?)$")).as_py()
        return replace(times, style=replace(times.style, shifted=not in_utc))
    return None


def _cast(text: pa.Array, kind: pa.DataType) -> pa.Array | None:
    try:
        text[:100].cast(kind)  # failing on all of a long column is slow
        return text.cast(kind)
    except pa.ArrowInvalid:
        return None


def _from_text(text: pd.Series, settings: Settings, commas_likely: bool) -> Times:
    text = text.mask(text.str.lower().isin(PLACEHOLDERS), "")
    filled = np.asarray(text != "", dtype=bool)
    numbers = read_numbers(text, settings.decimal, commas_likely=commas_likely)
    times = _from_numbers(numbers, "numbers")
    compact = _are_compact_dates(numbers, settings)
    n_numbers = 0 if compact else np.count_nonzero(~np.isnan(numbers))
    if 2 * n_numbers <= filled.sum():
        wall, offset = read_dates(text.where(compact | np.isnan(numbers), ""), settings.dayfirst)
        if np.count_nonzero(~np.isnan(wall)) >= max(n_numbers, 1):
            times = _place(wall, offset, settings)
    times.unreadable = filled & np.isnan(times.values)
    return times


def _place(wall: NDArray[Any], offset: NDArray[Any], settings: Settings) -> Times:
    """Put wall-clock times on the line, by their own offsets or else by `timezone`."""
    known, zoned = ~np.isnan(wall), ~np.isnan(offset)
    local = known & ~zoned
    values = np.where(zoned, wall - offset, wall)
    if settings.timezone and local.any():
        values[local] = _localize(wall[local], settings.timezone, settings.repeated_hour)
    kinds = {"zoned dates"} if (known & zoned).any() else set()
    if local.any():
        kinds.add("zoned dates" if settings.timezone else "local dates")
    shifted = bool((offset[known & zoned] != 0).any())
    return Times(values, known & np.isnan(values), TimeStyle(frozenset(kinds), shifted=shifted))


def _localize(wall: NDArray[Any], zone: str, repeated_hour: str) -> NDArray[Any]:
    """UTC for local times. One that the clocks skipped is NaN, unless it is a bare date."""
    index = _to_index(wall)

    def reading(summer: bool, nonexistent: str = "NaT") -> NDArray[Any]:
        flags = np.full(len(index), summer)
        return _to_floats(index.tz_localize(zone, ambiguous=flags, nonexistent=nonexistent))

    first, last = np.sort([reading(True), reading(False)], axis=0)
    repeated = (first < last) & (wall % DAY != 0)
    if repeated_hour == "raise" and repeated.any():
        raise InputError(
            f"{index[repeated][0]} happens twice in {zone}, as the clocks go back. Say which is "
            "meant with repeated_hour='first' or repeated_hour='last', or write UTC offsets."
        )
    values = np.array(np.where(repeated & (repeated_hour == "last"), last, first))
    if (skipped := np.isnan(values) & (wall % DAY == 0)).any():
        values[skipped] = reading(True, "shift_forward")[skipped]
    return values


def _to_index(values: NDArray[Any]) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(values.astype(np.int64).view("M8[us]"))


def _to_floats(index: pd.DatetimeIndex) -> NDArray[Any]:
    return np.where(index.isna(), np.nan, index.as_unit("us").asi8)


def on_the_wall(values: NDArray[Any], zone: str | None) -> NDArray[Any]:
    """What the clocks of a zone show at these finite times."""
    if zone in (None, "UTC"):
        return values
    # Offsets are looked up at times that pandas can convert; stray dates lie beyond them.
    tame = np.clip(values, -8e9 * SECOND, 8e9 * SECOND)
    local = _to_index(tame).tz_localize("UTC").tz_convert(zone).tz_localize(None)
    return np.asarray(values + (_to_floats(local) - tame))
