"""Columns of lengths of time: numbers, timedeltas, or text such as "2h 30min" and "1 02:30:00"."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Option
from smrel_xr.tables.parse.date_codes import NO_TIME
from smrel_xr.tables.parse.dates import is_text, number
from smrel_xr.tables.parse.text import as_text, holds_text, read_numbers, to_arrow
from smrel_xr.tables.parse.text_bytes import whole_numbers
from smrel_xr.time_units import SECONDS_IN

_WORDS = {
    "week": "w|wks?|weeks?",
    "day": "d|days?",
    "hour": "h|hrs?|hours?",
    "minute": "m|mins?|minutes?",
    "second": "s|secs?|seconds?",
    "millisecond": "ms",
}
_AMOUNTS = "".join(
    rf"(?:t?(?P<{unit}>\d+(?:\.\d+)?) ?(?:{words}),? ?)?" for unit, words in _WORDS.items()
)
_CLOCK = r"(?:(?P<first>\d+):(?P<middle>[0-5]\d)(?::(?P<last>[0-5]\d(?:[.,]\d+)?))?)?"
_LENGTH = rf"^(?P<sign>[+-]?)p?{_AMOUNTS}{_CLOCK}$"
_BARE_DAYS = r"^([+-]?\d+)[ .](\d\d?:\d\d:)"  # in Oracle and .NET
_NOT_A_LENGTH = r"^\D*$|p[^t]*m"  # ISO's P1M is a month


@dataclass
class Lengths:
    """Each cell is a plain number or a length in seconds, and NaN in the other."""

    numbers: NDArray[Any]
    seconds: NDArray[Any]
    unreadable: NDArray[np.bool_]


def holds_timedeltas(cells: pd.Series) -> bool:
    is_objects = cells.dtype == object and pd.api.types.infer_dtype(cells) == "timedelta"
    return bool(cells.dtype.kind == "m" or is_objects)


def read_lengths(
    cells: pd.Series, decimal: str | None, unit: str | None = None, *, commas_likely: bool = False
) -> Lengths:
    """`unit` says whether 1:30 begins with hours or with minutes."""
    absent = np.full(len(cells), np.nan)
    if holds_timedeltas(cells):
        seconds = pd.to_timedelta(cells).dt.total_seconds().to_numpy(float, na_value=np.nan)
        return Lengths(absent, seconds, np.zeros(len(cells), dtype=bool))
    if cells.dtype.kind in "iu" or (cells.dtype.kind == "f" and cells.dtype.itemsize > 4):
        numbers = cells.to_numpy(dtype=float, na_value=np.nan)
        return Lengths(np.where(np.isinf(numbers), np.nan, numbers), absent, np.isneginf(numbers))
    digits = whole_numbers(to_arrow(cells).cast(pa.large_string())) if holds_text(cells) else None
    if digits is not None:
        return Lengths(digits, absent, np.zeros(len(cells), dtype=bool))
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    if cells.dtype.kind == "f":  # A single-precision 0.3 is exact only as text.
        distinct = np.asarray(distinct.to_numpy(dtype=np.float32, na_value=np.nan)).astype(str)
    text = as_text(pd.Series(distinct)).str.lower()
    text = text.mask(text.isin(NO_TIME), "")
    numbers = read_numbers(text, decimal, commas_likely=commas_likely)
    worded = np.isnan(numbers) & np.asarray(text != "", dtype=bool)
    seconds = np.full(len(text), np.nan)
    seconds[worded] = _seconds(text[worded], unit)
    return Lengths(numbers[codes], seconds[codes], (worded & np.isnan(seconds))[codes])


def _seconds(text: pd.Series, unit: str | None) -> NDArray[Any]:
    cells = pc.replace_substring_regex(to_arrow(text), _BARE_DAYS, r"\1d \2")
    parts = pc.extract_regex(cells, _LENGTH)
    found = np.asarray(parts.is_valid())
    found = found & ~np.asarray(pc.match_substring_regex(cells, _NOT_A_LENGTH))
    parts = parts.filter(found)
    is_short = ~is_text(parts, "first", "") & is_text(parts, "last", "") & is_text(parts, "day", "")
    if is_short.any() and unit not in ("hour", "minute"):
        hours, minutes = Option("duration_unit", "hour"), Option("duration_unit", "minute")
        example = text[found][is_short].iloc[0]
        raise InputError(
            f"{example!r} could be hours and minutes, or minutes and seconds.",
            Advice(" Give ", hours, " or ", minutes, " for its first part."),
        )
    clock = (number(parts, "first") * 60 + number(parts, "middle")) * 60 + number(parts, "last")
    total = np.where(is_short & (unit == "minute"), clock / 60, clock)
    total += sum(number(parts, name) * SECONDS_IN[name] for name in _WORDS)
    seconds = np.full(len(text), np.nan)
    seconds[found] = np.where(is_text(parts, "sign", "-"), -total, total)
    return seconds
