"""Dates and clock times in the spellings that people use."""

import calendar
import re
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.tables.parse.text import to_arrow

SECOND = 1e6  # dates are microseconds since 1970, which a float holds exactly until 2255
DAY = 86_400 * SECOND

_DATE_AND_TIME = (
    r"^(?P<date>.*?)(?:(?:t|,? +(?:at )?)(?P<hour>\d{1,2}):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))? *(?:(?P<half>[ap])\.?m\.?)? *"
    r"(?P<utc>z|utc|gmt)? *(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.] ?(\d\d?)(?:[-/.] ?(\d\d?)\.?)?|(\d\d)(\d\d))")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_MONTHS = "january february march april may june july august september october november december"


def read_dates(text: pd.Series, dayfirst: bool | None) -> tuple[NDArray[Any], NDArray[Any]]:
    """The time on the wall and its offset from UTC, each NaN where the text does not give it."""
    tidy = text.str.lower().str.replace("[\\s\xa0\u202f]+", " ", regex=True)
    parts = pc.extract_regex(to_arrow(tidy), _DATE_AND_TIME)
    spellings = parts.field("date").dictionary_encode()
    days = _days(spellings.dictionary.to_pylist(), dayfirst)[spellings.indices.to_numpy()]
    offset = (_number(parts, "hours") * 60 + _number(parts, "minutes")) * 60 * SECOND
    offset = np.where(_is(parts, "sign", "-"), -offset, offset)
    unzoned = _is(parts, "utc", "") & _is(parts, "sign", "")
    return days * DAY + _time_of_day(parts), np.where(unzoned, np.nan, offset)


def _is(parts: pa.StructArray, name: str, text: str) -> NDArray[np.bool_]:
    return np.asarray(pc.equal(parts.field(name), text), dtype=bool)


def _number(parts: pa.StructArray, name: str) -> NDArray[Any]:
    digits = pc.utf8_lpad(pc.replace_substring(parts.field(name), ",", "."), 1, "0")
    return np.asarray(digits.cast(pa.float64()))


def _time_of_day(parts: pa.StructArray) -> NDArray[Any]:
    hour, minute, second = (_number(parts, name) for name in ("hour", "minute", "second"))
    full_day = _is(parts, "half", "")
    valid = (minute < 60) & (second < 61) & (full_day | (hour <= 12))
    hour = np.where(full_day, hour, hour % 12 + 12 * _is(parts, "half", "p"))
    time = np.round(((hour * 60 + minute) * 60 + second) * SECOND)
    return np.where(valid & (time <= DAY), time, np.nan)


def _days(spellings: list[str], dayfirst: bool | None) -> NDArray[Any]:
    """Days since 1970 for distinct spellings of a date, which are few however long the table."""
    spellings = [_WEEKDAY.sub("", spelling) for spelling in spellings]
    if dayfirst is None:
        dayfirst = _settle_order([m for text in spellings if (m := _YEAR_LAST.fullmatch(text))])
    return np.array([_day(spelling, dayfirst) for spelling in spellings], dtype=float)


def _settle_order(dates: list[re.Match[str]]) -> bool:
    day_first = [found[0] for found in dates if int(found[1]) > 12 >= int(found[2])]
    month_first = [found[0] for found in dates if int(found[2]) > 12 >= int(found[1])]
    short_year = [found[0] for found in dates if len(found[3]) == 2]
    doubtful = [found[0] for found in dates if 12 >= int(found[1]) != int(found[2]) <= 12]
    if short_year:
        cause = f"The date {short_year[0]!r} does not show which part is the year."
    elif day_first and month_first:
        cause = f"The date {day_first[0]!r} has its day first, and {month_first[0]!r} its month."
    elif doubtful and not day_first and not month_first:
        cause = f"The date {doubtful[0]!r} is ambiguous, and no day above 12 settles the order."
    else:
        return bool(day_first)
    raise InputError(
        f"{cause} Give dayfirst=True for day/month/year, or dayfirst=False for month/day/year."
    )


def _day(text: str, dayfirst: bool) -> float:
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day = found[1], found[2] or found[4], found[3] or found[5] or "1"
    elif found := _YEAR_LAST.fullmatch(text):
        year, month, day = found.group(3, 2, 1) if dayfirst else found.group(3, 1, 2)
    elif named := _with_month_name(text):
        year, month, day = named
    else:
        return np.nan
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    try:
        return calendar.timegm(date(century + int(year), int(month), int(day)).timetuple()) / 86_400
    except ValueError:
        return np.nan


def _with_month_name(text: str) -> tuple[str, str, str] | None:
    """Year, month and day of "4 March 2024", "Mar 4th, 2024", "04-Mar-24" or "March 2024"."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    words, numbers = re.findall(r"[^\W\d]+", text), re.findall(r"[0-9]+", text)
    if len(words) != 1 or len(words[0]) < 3:
        return None
    months = [n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(words[0])]
    lengths = [len(number) for number in numbers]
    if months and lengths in ([4], [4, 1], [4, 2]):
        return numbers[0], str(months[0]), [*numbers, "1"][1]
    if months and lengths in ([1, 2], [2, 2], [1, 4], [2, 4]):
        return numbers[1], str(months[0]), numbers[0]
    return None
