"""Days, weeks, months and quarters in the spellings that people use, without a time of day."""

import re
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Option

_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/.m] ?(\d\d?)(?:[-/.] ?(\d\d?)\.?)?|(\d\d)(\d\d))")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)")
_MONTH_AND_YEAR = re.compile(r"(\d\d?)[-/](\d{4})")
_SHORT_MONTH = re.compile(r"([a-z]{3,9})(?:[-./']| '|)(\d\d)")
_YEAR_AND_QUARTER = re.compile(r"(?P<year>\d{4}|\d\d)[-/_ ]?q(?P<quarter>[1-4])")
_QUARTER_AND_YEAR = re.compile(r"(?P<quarter>q[1-4]|[1-4]q)[-/_ ]?'?(?P<year>\d{4}|\d\d)")
_WEEK = re.compile(r"(\d{4})[- ]?w(\d\d?)(?:-([1-7]))?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_MONTHS = "january february march april may june july august september october november december"
_EPOCH = date(1970, 1, 1)


def read_days(spellings: list[str], dayfirst: bool | None) -> NDArray[Any]:
    """Days since 1970 for distinct lower-case spellings, which are few however long the table.

    A week, a month or a quarter stands for its first day.
    """
    spellings = [_WEEKDAY.sub("", spelling) for spelling in spellings]
    if dayfirst is None:
        dayfirst = _settle_order([m for text in spellings if (m := _YEAR_LAST.fullmatch(text))])
    _require_years([m for text in spellings if (m := _SHORT_MONTH.fullmatch(text))])
    return np.array([_day(spelling, dayfirst) for spelling in spellings], dtype=float)


def month_number(word: str) -> int | None:
    """The month that an English name, or its first three letters or more, stands for."""
    named = (n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(word))
    return next(named, None) if len(word) >= 3 else None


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
    day, month = Option("dayfirst", True), Option("dayfirst", False)
    raise InputError(
        cause, Advice(" Give ", day, " for day/month/year, or ", month, " for month/day/year.")
    )


def _require_years(dates: list[re.Match[str]]) -> None:
    """Refuse the likes of "Jan-24" unless they lie much closer together when read as months."""
    known = {
        (month, int(found[2])): found[0] for found in dates if (month := month_number(found[1]))
    }
    if len(known) < 2 or not all(1 <= number <= 31 for _, number in known):
        return
    months, numbers = np.array(list(known)).T
    n_months, days = np.ptp(12 * numbers + months) + 1, np.sort(31 * months + numbers)
    n_days = 372 - np.diff(days, append=days[0] + 372).max() + 1  # they may straddle a new year
    if n_months > len(known) and 2 * n_months > n_days:
        raise InputError(
            f"The date {next(iter(known.values()))!r} could be a month and its year, or a day "
            "without one.",
            Advice(" Write the years in full."),
        )


def _day(text: str, dayfirst: bool) -> float:
    try:
        if week := _WEEK.fullmatch(text):
            day = date.fromisocalendar(int(week[1]), int(week[2]), int(week[3] or 1))
        elif parts := _year_month_day(text, dayfirst):
            year = parts[0]
            century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
            day = date(century + int(year), int(parts[1]), int(parts[2]))
        else:
            return np.nan
    except ValueError:
        return np.nan
    return (day - _EPOCH).days


def _year_month_day(text: str, dayfirst: bool) -> tuple[Any, ...] | None:
    if found := _YEAR_FIRST.fullmatch(text):
        return found[1], found[2] or found[4], found[3] or found[5] or 1
    if found := _YEAR_LAST.fullmatch(text):
        return found.group(3, 2, 1) if dayfirst else found.group(3, 1, 2)
    if found := _MONTH_AND_YEAR.fullmatch(text):
        return found[2], found[1], 1
    if found := _YEAR_AND_QUARTER.fullmatch(text) or _QUARTER_AND_YEAR.fullmatch(text):
        return found["year"], 3 * int(found["quarter"].strip("q")) - 2, 1
    if found := _SHORT_MONTH.fullmatch(text):
        return found[2], month_number(found[1]) or 0, 1
    return _with_month_name(text)


def _with_month_name(text: str) -> tuple[str, int, str] | None:
    """Year, month and day of "4 March 2024", "Mar 4th, 2024", "04MAR24" or "March 2024"."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text)
    words, numbers = re.findall(r"[^\W\d]+", text), re.findall(r"[0-9]+", text)
    if len(words) != 1 or ":" in text or not (month := month_number(words[0])):
        return None
    lengths = [len(number) for number in numbers]
    if lengths in ([4], [4, 1], [4, 2]):
        return numbers[0], month, [*numbers, "1"][1]
    if lengths in ([1, 2], [2, 2], [1, 4], [2, 4]):
        return numbers[1], month, numbers[0]
    return None
