"""Values that are not what they seem: numbers that are dates, and dates that stand for none."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smrel_xr.tables.parse.text import PLACEHOLDERS, TEXT
from smrel_xr.time_units import unit_noun
from smrel_xr.wall_clock import CALENDAR_UNITS, DAY

DECADE = 3653 * DAY
NO_TIME = (
    *PLACEHOLDERS,
    *("infinity", "+infinity", "inf", "+inf", ".", "0000-00-00", "0000-00-00 00:00:00"),
    *("open", "still open", "ongoing", "current", "present", "never"),
)


def _dates(*days: str) -> NDArray[Any]:
    return np.array(days, dtype="M8[us]").view(np.int64)


_FIRST_PLAUSIBLE, _FIRST_UNLIKELY, _FIRST_IMPLAUSIBLE = _dates("1700", "2098-12-31", "2200")
# The ends of the ranges of SQL Server, Excel and Unix.
_ZEROS = _dates("1753-01-01", "1899-12-30", "1900-01-01", "1970-01-01")
_SHORT_9999 = _dates("1999-12-31")  # as Oracle prints it, 31-DEC-99
_MAXIMA = _dates("2038-01-19", "2079-06-06")


def is_implausible(dates: Any) -> Any:
    return (dates < _FIRST_PLAUSIBLE) | (dates >= _FIRST_IMPLAUSIBLE)


def is_zero_date(dates: NDArray[Any]) -> NDArray[np.bool_]:
    return _is_near(dates, _ZEROS)


def is_early_stand_in(dates: NDArray[Any]) -> NDArray[np.bool_]:
    """Of dates long before their starts, those that stand for none."""
    return _is_near(dates, np.append(_ZEROS, _SHORT_9999))


def is_last_date(dates: NDArray[Any]) -> NDArray[np.bool_]:
    return np.asarray((dates >= _FIRST_UNLIKELY) | _is_near(dates, _MAXIMA))


def _is_near(dates: NDArray[Any], days: NDArray[Any]) -> NDArray[np.bool_]:
    """Within a day, which allows for any zone."""
    return np.asarray(np.any([np.abs(dates - day) < DAY for day in days], axis=0))


def compact_unit(numbers: NDArray[Any], time_unit: str | None) -> str | None:
    """What the numbers go up by, if all are dates such as 202401, 20240131 or 202401311530.

    A `time_unit` in which such a number could be a count, such as hours, says that they are not.
    """
    unit, largest = unit_noun(time_unit), np.fmax.reduce(numbers, initial=0)
    if unit not in (None, *CALENDAR_UNITS) or not 195001 <= largest < 1e14:
        return None
    n_digits = len(str(int(largest)))
    # The first few nearly always show that plain numbers are such.
    if not all(_are_dates(some, n_digits, unit) for some in (numbers[:100], numbers)):
        return None
    if (np.isnan(numbers) | _is_blank_code(numbers, n_digits)).all():
        return None
    return "day" if n_digits > 6 else unit or "month"


def _are_dates(numbers: NDArray[Any], n_digits: int, unit: str | None) -> bool:
    known = numbers[~np.isnan(numbers) & ~_is_blank_code(numbers, n_digits)]
    if n_digits == 6 and unit in (None, "month", "week"):
        year, period = np.divmod(known, 100)
        fits = (year >= 1950) & (period >= 1) & (period <= (53 if unit == "week" else 12))
        fits &= (year < 2100) | (known == 999912)
    elif n_digits in (8, 12, 14):
        date = known // 10 ** (n_digits - 8)
        year, month, day = date // 10_000, date // 100 % 100, date % 100
        fits = (year >= 1900) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
        fits &= (year < 2200) | (date % 10_000 == 1231) | (year == 9999)
    else:
        return False
    return bool((fits & (known % 1 == 0)).all())


def _is_blank_code(numbers: NDArray[Any], n_digits: int) -> NDArray[np.bool_]:
    return np.asarray(((numbers == 0) & (n_digits > 6)) | (numbers == 10**n_digits - 1))


def spell_compact(numbers: NDArray[Any], unit: str) -> pd.Series:
    """Numbers that `compact_unit` took for dates as text, with "" for 0 and 99999999."""
    blank = np.isnan(numbers) | _is_blank_code(numbers, len(str(int(np.nanmax(numbers)))))
    text = pd.Series(np.where(blank, 0, numbers).astype(np.int64)).astype(TEXT)
    if unit != "day":
        text = text.str[:4] + ("-w" if unit == "week" else "-") + text.str[4:]
    return text.mask(blank, "")
