"""Dates with a time of day and a zone, as people and databases write them."""

from dataclasses import dataclass, field
from functools import cache
from typing import Any
from zoneinfo import available_timezones

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from smrel_xr.tables.parse.days import read_days
from smrel_xr.tables.parse.text import as_text, to_arrow
from smrel_xr.wall_clock import DAY, SECOND

_OFFSET = r"(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?"
# A time is split at its first colon. Each half then has few spellings, however long the table.
_DATE_AND_HOUR = r"^(?P<date>.*?)(?:t|,? +(?:at )?)(?P<hour>\d{1,2})$"
_MINUTE_AND_ZONE = (
    r"^(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? *(?:(?P<half>[ap])\.?m\.?)? *"
    rf"(?:(?P<utc>z|utc|gmt)? *(?:{_OFFSET})?|(?P<zone>[a-z]+/[a-z_/-]+)):$"
)
# Every other spelling of a time is rewritten to the one above, by these in turn.
_REWRITES = (
    # The year last, in C, Java and PostgreSQL: Thu Mar 14 15:00:00 UTC 2024
    (r"^(.*[a-z]{3} ?\d*) (\d\d?:\d\d[\d:.]*)( \S+)? (\d{4})( \S+)?$", r"\1 \4 \2\3\5"),
    # Digits alone: 20240314T150000Z, 202403141500
    (r"^(\d{8})[t _-]?(\d\d)(\d\d)(\d\d)($|\D)", r"\1 \2:\3:\4\5"),
    (r"^(\d{8})[t _-]?(\d\d)(\d\d)($|\D)", r"\1 \2:\3\4"),
    # No space after the date, in SAS, web servers and Db2: 14MAR2024:15:00, 2024-03-14-15.00.00
    (r"^(\d\d?[-/]?[a-z]{3}[-/]?\d{2,4}):", r"\1 "),
    (r"^(\d{4}-\d\d-\d\d)[-_](\d\d[.:]\d\d[.:])", r"\1 \2"),
    # Points, in Oracle: 14-MAR-24 03.00.00.000000 PM
    (r"(\d) (\d\d?)\.(\d\d)\.(\d\d)", r"\1 \2:\3:\4"),
    (r"(\d) (\d\d?)\.(\d\d ?[ap]\.?m)", r"\1 \2:\3"),
    # A colon before the milliseconds, in SQL Server: 15:00:00:000
    (r"( \d\d?:\d\d:\d\d):(\d{3})", r"\1.\2"),
    # No minutes: 6 PM, 2024-03-14T15Z
    (r"( \d\d?) ?([ap]\.?m)\b", r"\1:00 \2"),
    (r"^(\d{4}-\d\d-\d\d[t ]\d\d)($|z|[+-])", r"\1:00\2"),
    # A name after the offset, in Go, Java and JavaScript: +0100 CET, +01:00[Europe/Paris]
    (r"(:\d\d[\d.]* ?(?:gmt)?(?:z|[+-]\d\d:?\d\d))(?: ?[\[(].*| [a-z+-]\w+(?: m=\S+)?)$", r"\1"),
)
_JSON_DATE = r"^\\?/date\((?P<milliseconds>-?\d+)(?:[+-]\d{4})?\)\\?/$"  # in .NET
_MIDNIGHT = r"(?i)[ t](00?:00(:00(\.0+)?)?|12:00(:00)? am)$"
_DUMMY_DAY = r"^(1899-12-3[01]|1900-01-01|1970-01-01|0 days)[ T]"  # of a time of day on its own


@dataclass
class Dates:
    """Times on the wall and their offsets from UTC, each NaN where the text does not give it."""

    wall: NDArray[Any]
    offset: NDArray[Any]
    zones: dict[str, NDArray[np.bool_]] = field(default_factory=dict)  # the cells that name each


def read_dates(text: pd.Series, dayfirst: bool | None) -> Dates:
    tidy = to_arrow(text.str.lower().str.replace("[\\s\xa0\u202f]+", " ", regex=True))
    parts = _split(tidy)
    spellings = parts.field("date").dictionary_encode()
    days = read_days(spellings.dictionary.to_pylist(), dayfirst)[spellings.indices.to_numpy()]
    unzoned = is_text(parts, "utc", "") & is_text(parts, "sign", "")
    dates = Dates(days * DAY + _time_of_day(parts), np.where(unzoned, np.nan, _offset(parts)))
    for name in filter(None, parts.field("zone").unique().to_pylist()):
        if name in _zone_names():
            dates.zones[_zone_names()[name]] = is_text(parts, "zone", name)
        else:
            dates.wall[is_text(parts, "zone", name)] = np.nan
    if len(unread := np.flatnonzero(np.isnan(dates.wall))):
        counted = pc.extract_regex(tidy.take(unread), _JSON_DATE)
        found = unread[np.asarray(counted.is_valid())]
        dates.wall[found] = number(counted.drop_null(), "milliseconds") * SECOND / 1000
        dates.offset[found] = 0
    return dates


def offsets_in(text: pa.Array) -> frozenset[float]:
    """The offsets from UTC with which some ISO times end."""
    endings = (
        pc.binary_slice(text.cast(pa.large_binary()), -6).unique().drop_null().cast(pa.string())
    )
    return frozenset(_offset(pc.extract_regex(endings, f"(?:Z|{_OFFSET})$")).tolist())


def join_date_and_time(date: pd.Series, clock: pd.Series) -> pd.Series:
    """One column of text from two. A cell that has only one of its halves cannot be read."""
    date, clock = _without(_MIDNIGHT, date), _without(_DUMMY_DAY, clock)
    is_whole = (date == "") == (clock == "")
    return (date.where(is_whole | (date != ""), "?") + " " + clock.where(is_whole, "?")).str.strip()


def _without(pattern: str, cells: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    text = as_text(pd.Series(distinct)).str.replace(pattern, "", regex=True)
    text = text.str.replace(r"^(\d{8})\.0$", r"\1", regex=True)
    return text.take(codes).set_axis(cells.index)


def _split(text: pa.Array) -> pa.StructArray:
    """The fields of each cell. Only cells in which no time is found pay for the rewrites."""
    parts = _fields(text)
    is_odd = pc.equal(parts.field("hour"), "")
    odd = rewritten = text.filter(is_odd)
    for pattern, replacement in _REWRITES:
        rewritten = pc.replace_substring_regex(rewritten, pattern, replacement)
    if rewritten.equals(odd):
        return parts
    return _fields(pc.replace_with_mask(text, is_odd, rewritten))


def _fields(text: pa.Array) -> pa.StructArray:
    """Where no time is found, the date is the whole cell and the other fields are empty."""
    ended = pc.utf8_replace_slice(text, 2**30, 2**30, ":")  # so that each cell has two halves
    halves = pc.split_pattern(ended, ":", max_splits=1)
    found = []
    for place, pattern in enumerate((_DATE_AND_HOUR, _MINUTE_AND_ZONE)):
        half = pc.list_element(halves, place).dictionary_encode()
        found.append(pc.extract_regex(half.dictionary, pattern).take(half.indices))
    has_time = pc.and_(*(half.is_valid() for half in found))
    fields = {
        name: pc.if_else(has_time, half.field(name), text if name == "date" else "")
        for half in found
        for name in half.type.names
    }
    return pa.StructArray.from_arrays(list(fields.values()), list(fields))


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def is_text(parts: pa.StructArray, name: str, text: str) -> NDArray[np.bool_]:
    return np.asarray(pc.equal(parts.field(name), text), dtype=bool)


def number(parts: pa.StructArray, name: str) -> NDArray[Any]:
    """A field of digits, with 0 for an empty one."""
    digits = pc.utf8_lpad(pc.replace_substring(parts.field(name), ",", "."), 1, "0")
    return np.asarray(digits.cast(pa.float64()))


def _offset(parts: pa.StructArray) -> NDArray[Any]:
    size = (number(parts, "hours") * 60 + number(parts, "minutes")) * 60 * SECOND
    return np.asarray(np.where(is_text(parts, "sign", "-"), -size, size))


def _time_of_day(parts: pa.StructArray) -> NDArray[Any]:
    hour, minute, second = (number(parts, name) for name in ("hour", "minute", "second"))
    full_day = is_text(parts, "half", "")
    valid = (minute < 60) & (second < 61) & (full_day | (hour <= 12))
    hour = np.where(full_day, hour, hour % 12 + 12 * is_text(parts, "half", "p"))
    time = np.round(((hour * 60 + minute) * 60 + second) * SECOND)
    return np.where(valid & (time <= DAY), time, np.nan)
