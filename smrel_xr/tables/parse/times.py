"""Columns of times, whether numbers, durations or dates, as floats on one line."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Option
from smrel_xr.tables.options import Settings
from smrel_xr.tables.parse.date_codes import NO_TIME, compact_unit, is_implausible, spell_compact
from smrel_xr.tables.parse.dates import Dates, offsets_in, read_dates
from smrel_xr.tables.parse.lengths import holds_timedeltas, read_lengths
from smrel_xr.tables.parse.text import as_text, distinct_cells, holds_text, read_numbers, to_arrow
from smrel_xr.time_units import SECONDS_IN, unit_noun, zone_name
from smrel_xr.wall_clock import DAY, instants_of, to_floats, to_index

_SAMPLE = 1000  # cells, which show whether a column repeats enough to read each spelling once


@dataclass(frozen=True)
class TimeStyle:
    """How a table writes its times."""

    kinds: frozenset[str] = frozenset()  # "numbers", "durations", "local dates", "zoned dates"
    zones: frozenset[str] = frozenset()
    offsets: frozenset[float] = frozenset()  # from UTC, of the times that name no zone
    compact: str | None = None  # what dates that are written as numbers go up by

    def __or__(self, other: Self) -> "TimeStyle":
        return TimeStyle(
            self.kinds | other.kinds,
            self.zones | other.zones,
            self.offsets | other.offsets,
            self.compact or other.compact,
        )

    @property
    def is_dates(self) -> bool:
        return any(kind.endswith("dates") for kind in self.kinds)

    @property
    def zone(self) -> str | None:
        """The one zone that the times name."""
        return next(iter(self.zones)) if len(self.zones) == 1 else None

    def check(self) -> None:
        if self.kinds == {"local dates", "zoned dates"}:
            raise InputError(
                "Some times have an offset from UTC and some have none.",
                Advice(" Say where the latter were taken, as in ", Option("timezone", "UTC"), "."),
            )
        if len(self.kinds) > 1 and self.is_dates:
            counts = Advice(" If all are plain numbers, give ", Option("time_unit"), ".")
            raise InputError(
                f"The times are a mix of {' and '.join(sorted(self.kinds))}.",
                Advice(" Check that the right columns are named, and write them in one way."),
                counts if self.compact else "",
            )


@dataclass
class Times:
    """Times as floats, NaN where a cell is empty or `unreadable`."""

    values: NDArray[np.float64]
    unreadable: NDArray[np.bool_]
    style: TimeStyle = field(default_factory=TimeStyle)

    def take(self, places: NDArray[Any]) -> "Times":
        return Times(self.values.take(places), self.unreadable.take(places), self.style)


def read_times(cells: pd.Series, settings: Settings, *, commas_likely: bool = False) -> Times:
    """Dates become microseconds since 1970: in UTC if their zone is known, else on the wall."""
    if holds_text(cells) and cells.iloc[:_SAMPLE].nunique() < min(len(cells), _SAMPLE) / 2:
        places, distinct = distinct_cells(cells)
        if plain := _from_plain_text(distinct, settings, commas_likely):
            return plain.take(places)
        return _from_text(as_text(distinct), settings, commas_likely).take(places)
    if isinstance(cells.dtype, pd.ArrowDtype):
        cells = cells.array.__arrow_array__().to_pandas()
    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.to_timestamp()
    if cells.dtype.kind == "M":
        return _from_datetimes(pd.DatetimeIndex(cells), settings)
    if holds_timedeltas(cells):
        seconds = SECONDS_IN.get(unit_noun(settings.time_unit) or "day")
        if seconds is None:
            unit = Option("time_unit", settings.time_unit)
            raise InputError("Durations cannot be counted in ", unit, ".")
        return _from_numbers(read_lengths(cells, None).seconds / seconds, "durations")
    if is_plain_numbers(cells):
        numbers = cells.to_numpy(dtype=float, na_value=np.nan)
        if not compact_unit(numbers, settings.time_unit):
            return _from_numbers(numbers, "numbers")
        cells = cells.astype("Int64")
    elif cells.dtype.kind == "O" and (plain := _from_plain_text(cells, settings, commas_likely)):
        return plain
    # Single-precision floats come this way too: their 0.3 is exact only as text.
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    if cells.dtype.kind == "f":
        distinct = np.asarray(distinct.to_numpy(dtype=np.float32, na_value=np.nan)).astype(str)
    return _from_text(as_text(pd.Series(distinct)), settings, commas_likely).take(codes)


def is_plain_numbers(cells: pd.Series) -> bool:
    return bool(cells.dtype.kind in "iuf" and cells.dtype.itemsize > 4 * (cells.dtype.kind == "f"))


def _from_numbers(numbers: NDArray[Any], kind: str) -> Times:
    finite = np.isfinite(numbers)
    style = TimeStyle(frozenset([kind] if finite.any() else []))
    return Times(np.where(finite, numbers, np.nan), np.isneginf(numbers), style)


def _from_datetimes(index: pd.DatetimeIndex, settings: Settings) -> Times:
    values = to_floats(index)
    if index.tz is None and settings.timezone is None:
        return _from_numbers(values, "local dates")
    if index.tz is None:
        return _place(Dates(values, np.full(len(values), np.nan)), settings)
    if zone := zone_name(index.tz):
        style = TimeStyle(frozenset(["zoned dates"]), zones=frozenset([zone]))
    else:
        offsets = pd.unique((to_floats(index.tz_localize(None)) - values)[~index.isna()])
        style = TimeStyle(frozenset(["zoned dates"]), offsets=frozenset(offsets.tolist()))
    return Times(values, np.zeros(len(values), dtype=bool), style)


def _from_plain_text(cells: pd.Series, settings: Settings, commas_likely: bool) -> Times | None:
    """The quick way, for a column that is all plain numbers or all ISO dates."""
    text = as_text(cells)
    text = to_arrow(text.where(text != ""))
    points = settings.decimal == "." or not (settings.decimal or commas_likely)
    if (numbers := _cast(text, pa.float64())) is not None:
        numbers = numbers.to_numpy(zero_copy_only=False)
        is_plain = points and not compact_unit(numbers, settings.time_unit)
        return _from_numbers(numbers, "numbers") if is_plain else None
    if (local := _cast(text, pa.timestamp("us"))) is not None:
        return _from_datetimes(pd.DatetimeIndex(local.to_numpy(zero_copy_only=False)), settings)
    if (zoned := _cast(text, pa.timestamp("us", "UTC"))) is not None:
        times = _from_numbers(to_floats(pd.DatetimeIndex(zoned.to_pandas())), "zoned dates")
        offsets = offsets_in(text.filter(_telling(times.values)))
        return replace(times, style=replace(times.style, offsets=offsets))
    return None


def _cast(text: pa.Array, kind: pa.DataType) -> pa.Array | None:
    try:
        text[:100].cast(kind)  # failing on all of a long column is slow
        return text.cast(kind)
    except pa.ArrowInvalid:
        return None


def _from_text(text: pd.Series, settings: Settings, commas_likely: bool) -> Times:
    text = text.mask(text.str.lower().isin(NO_TIME), "")
    numbers = read_numbers(text, settings.decimal, commas_likely=commas_likely)
    if compact := compact_unit(numbers, settings.time_unit):
        text = text.where(np.isnan(numbers), spell_compact(numbers, compact))
        numbers = np.full(len(text), np.nan)
    filled = np.asarray(text != "", dtype=bool)
    times = _from_numbers(numbers, "numbers")
    n_numbers = int(np.count_nonzero(~np.isnan(numbers)))
    if 2 * n_numbers <= filled.sum():
        dates = read_dates(text.where(np.isnan(numbers), ""), settings.dayfirst)
        if np.count_nonzero(~np.isnan(dates.wall)) >= max(n_numbers, 1):
            times = _place(dates, settings)
            times.style = replace(times.style, compact=compact)
    times.unreadable = filled & np.isnan(times.values)
    return times


def _place(dates: Dates, settings: Settings) -> Times:
    """Put wall-clock times on the line, by their own offsets or zones, or else by `timezone`."""
    known = ~np.isnan(dates.wall)
    has_offset = known & ~np.isnan(dates.offset)
    values = np.where(has_offset, dates.wall - dates.offset, dates.wall)
    local = known & ~has_offset
    for zone, cells in [*dates.zones.items(), (settings.timezone, True)]:
        if zone and (own := local & cells).any():
            values[own] = _localize(dates.wall[own], zone, settings.repeated_hour)
            local &= ~own
    telling = _telling(dates.wall)
    kinds = {"local dates": telling & local, "zoned dates": telling & ~local}
    style = TimeStyle(
        frozenset(kind for kind, cells in kinds.items() if cells.any()),
        frozenset(dates.zones),
        frozenset(pd.unique(dates.offset[has_offset & telling]).tolist()),
    )
    return Times(values, known & np.isnan(values), style)


def _telling(dates: NDArray[Any]) -> NDArray[np.bool_]:
    """The dates that show a table's zone. One such as 9999-12-31 is often written without it."""
    known = ~np.isnan(dates)
    real = known & ~is_implausible(dates)
    return np.asarray(real if real.any() else known)


def _localize(wall: NDArray[Any], zone: str, repeated_hour: str) -> NDArray[Any]:
    """UTC for local times. One that the clocks skipped is NaN, unless it is a bare date."""
    first, last, skipped = instants_of(wall, zone)
    has_time = wall % DAY != 0
    repeated = (first < last) & has_time
    if repeated_hour == "raise" and repeated.any():
        one, other = Option("repeated_hour", "first"), Option("repeated_hour", "last")
        raise InputError(
            f"{to_index(wall[repeated])[0]} happens twice in {zone}, as the clocks go back.",
            Advice(" Say which is meant with ", one, " or ", other, ", or write UTC offsets."),
        )
    values = np.where(repeated & (repeated_hour == "last"), last, first)
    return np.where(skipped & has_time, np.nan, values)
