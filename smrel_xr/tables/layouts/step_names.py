"""What the names of a wide table's columns say about their order and their spacing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.tables.options import Settings
from smrel_xr.tables.parse.days import month_number
from smrel_xr.tables.parse.text import TEXT, listing
from smrel_xr.tables.parse.times import read_times
from smrel_xr.tables.time_grid import TableClock
from smrel_xr.time_units import MONTHS_IN, SECONDS_IN
from smrel_xr.wall_clock import DAY, SECOND, on_the_wall

_MONTH = 2_629_746  # seconds, on average
_TOLERANCE = 0.15  # Months differ in length by a tenth.


@dataclass(frozen=True)
class StepNames:
    names: tuple[str, ...]
    times: NDArray[Any]  # NaN for a name that tells none
    kind: str  # "dates", "moments" whose date is open, "numbers", or "order" if good only for that
    spacings: tuple[float, ...] = ()  # under each reading as even dates or moments

    @classmethod
    def read(cls, names: Sequence[str], settings: Settings) -> Self:
        """The reading under which the most names are times, and if possible even ones."""
        readings = []
        for times, kind in _readings(names, settings):
            readings.append(cls(tuple(names), times, kind))
            if kind in ("dates", "numbers") and np.isfinite(times).all():
                break
        even = [each for each in readings if _are_even(np.sort(each.times))]
        best = max(even or readings, key=lambda each: np.isfinite(each.times).sum())
        timed = (each.times for each in even if each.kind in ("dates", "moments"))
        return replace(best, spacings=tuple(np.ptp(times) / (len(names) - 1) for times in timed))

    def in_order(self) -> Self:
        """Dates sorted. Other times may wrap around or count down, unless sorted as text."""
        order = np.argsort(self.times, kind="stable")
        as_text = list(self.names) == sorted(self.names) and _are_even(self.times[order])
        if np.isnan(self.times).any() or not (self.kind == "dates" or as_text):
            return self
        return replace(self, names=tuple(self.names[i] for i in order), times=self.times[order])

    @property
    def doubt(self) -> str | None:
        """What is odd about the names, if most of them tell a time."""
        unknown = np.isnan(self.times)
        if 2 * unknown.sum() >= len(self.names):
            return None
        if unknown.any():
            odd = np.array(self.names, dtype=object)[unknown]
            return f"Most columns are named as times, but not {listing(odd)}"
        if len(at := _uneven(self.times)):
            return f"The columns do not rise evenly at {listing(self.names[at[0] : at[0] + 2])}"
        return None

    def at_odds_with(
        self, clock: TableClock, origin: float | None, settings: Settings
    ) -> Iterator[Message]:
        """Where even names contradict the step or the origin that was given."""
        if not _are_even(self.times):
            return
        gap, step = float(np.median(np.diff(self.times))), clock.step
        seconds = SECONDS_IN.get(step.unit or "") or MONTHS_IN.get(step.unit or "", 0) * _MONTH
        gaps, fitting = [gap], [gap]
        if self.kind == "numbers" and settings.step is not None:
            fitting = [1, step.size, step.size if clock.dates else clock.length(step, "step")]
        elif self.spacings and seconds:
            gaps, fitting = list(self.spacings), [step.size * seconds * SECOND]
        if all(abs(each - length) > _TOLERANCE * length for each in gaps for length in fitting):
            yield Message(
                f"The columns {listing(self.names[:2])} are not one step ({step.units}) apart. "
                "Each column is taken as one step.",
                Advice(" Give their spacing as ", Option("step"), "."),
            )
        elif self.kind == "dates" and clock.dates and origin is not None:
            # A month may be named by any of its days, and a name may be in another zone.
            apart = abs(on_the_wall(np.array([origin]), clock.zone)[0] - self.times[0])
            if apart >= max(gap, DAY if clock.zone else 0) + DAY * (step.unit in MONTHS_IN):
                yield Message(
                    f"The first column, {self.names[0]!r}, is taken to be at ",
                    Option("origin", settings.origin),
                    ".",
                    Advice(" To start at another column, give ", Option("columns"), "."),
                )


def _uneven(times: NDArray[Any]) -> NDArray[Any]:
    gaps = np.diff(times)
    usual = np.median(gaps)
    return np.flatnonzero(~((gaps > 0) & (np.abs(gaps - usual) <= _TOLERANCE * usual)))


def _are_even(times: NDArray[Any]) -> bool:
    return not len(_uneven(times))


def _readings(names: Sequence[str], settings: Settings) -> Iterator[tuple[NDArray[Any], str]]:
    """Times from names such as "2024-03-01", "Q1 2024", "7", "day 7", "1/8", "09:00" or "Mar"."""
    text = pd.Series(names, dtype=TEXT).str.lower().str.strip()
    own = Settings(dayfirst=settings.dayfirst, time_unit=settings.time_unit)
    yield _times(text, own)
    # A word that all share, as in "day 7" and "status_2024-03", says nothing.
    word, rest = (part for _, part in text.str.extract(r"^([a-z_ .]*)(.*)$").fillna("").items())
    times, kind = _times(rest.where(word == word.mode()[0], ""), own)
    yield times, kind if kind == "dates" else "order"
    yield _times("2001-01-01 " + text, own)[0], "moments"
    months = np.array([month_number(name) or np.nan for name in text])
    yield (months + 12 * np.cumsum(np.diff(months, prepend=0) < 0)) * _MONTH * SECOND, "moments"
    # Fiscal quarters are in order as any others, and so are dates with underscores.
    plain = text.str.replace(r"fy ?", "", regex=True).str.replace("_", "-")
    yield _times(plain.str.replace(r"^[a-z]{2,}[- ]", "", regex=True), own)[0], "moments"
    yearless = text.where(text.str.fullmatch(r"\w+[-/. ]\w+"), "")
    for dayfirst in (True, False) if settings.dayfirst is None else (settings.dayfirst,):
        either = Settings(dayfirst=dayfirst)
        yield _times(text, either)[0], "moments"
        for year in (2001, 2004):  # a common year and a leap year
            yield _across_new_year(_times(yearless + f"/{year}", either)[0], year), "moments"


def _times(text: pd.Series, settings: Settings) -> tuple[NDArray[Any], str]:
    try:
        times = read_times(text, settings)
    except InputError:
        return np.full(len(text), np.nan), "order"
    return times.values, "dates" if times.style.is_dates else "numbers"


def _across_new_year(dates: NDArray[Any], year: int) -> NDArray[Any]:
    """Move to the next year the dates that come before a gap of more than half a year."""
    in_order = np.sort(dates)
    gaps = np.diff(in_order)
    if not (gaps > 183 * DAY).any():
        return dates
    length = (366 if year % 4 == 0 else 365) * DAY
    return np.where(dates <= in_order[np.nanargmax(gaps)], dates + length, dates)
