"""Times that were read without fault, and yet are unlikely to mean what they say."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Message, Option, Part
from smrel_xr.tables.account import Account
from smrel_xr.tables.parse.date_codes import DECADE, is_implausible
from smrel_xr.tables.spells import Plan
from smrel_xr.tables.survey import Survey
from smrel_xr.tables.time_grid import read_duration

GIVE_BOUNDS = Message("give ", Option("origin"), " and ", Option("end"), ".")


class TimeChecks:
    """Checks on the two times that bound a grid, whose messages say where those come from."""

    def __init__(self, plan: Plan, survey: Survey, locate: Callable[[int], str]) -> None:
        self._plan, self._style = plan, survey.style
        (self._start, first_row), (self._stop, last_row) = survey.earliest, survey.latest
        self._sources: list[Part] = [locate(first_row), locate(last_row)]
        if plan.origin is not None and plan.settings.origin is not None:
            self._start, self._sources[0] = plan.origin, Option("origin")
        if plan.end is not None:
            self._stop, self._sources[1] = plan.end, Option("end")

    @property
    def span(self) -> Message:
        start, stop = map(self._plan.clock.show, (self._start, self._stop))
        first, last = self._sources
        return Message(f"The times run from {start} (", first, f") to {stop} (", last, ")")

    def review(self, account: Account) -> None:
        """Say what had to be assumed to read the times."""
        clock, settings, zone = self._plan.clock, self._plan.settings, Option("timezone")
        if clock.assumes_utc and clock.follows_calendar:
            utc = Option("timezone", "UTC")
            account.warnings["zone"] = Message(
                "The times have offsets from UTC, and days are counted in UTC.",
                Advice(" Give ", zone, " to follow the local calendar, or ", utc, " to confirm."),
            )
        if settings.time_unit:
            return
        month, week = Option("time_unit", "month"), Option("time_unit", "week")
        first, last = (str(clock.show(time)) for time in (self._plan.earliest, self._plan.latest))
        are_weeks = all(re.fullmatch(r"(19|20)\d\d[0-5]\d", text) for text in (first, last))
        if self._style.compact == "month" and not read_duration(settings.step or 1, "step").unit:
            account.warnings["compact"] = Message(
                f"The times are read as years and months, from {first[:7]} to {last[:7]}.",
                Advice(" Give ", month, " to confirm, or else name what they count."),
            )
        elif are_weeks and first[:4] != last[:4]:
            account.warnings["compact"] = Message(
                f"The times, {first} to {last}, are read as plain numbers.",
                Advice(
                    " Give ", week, " if they are years and weeks, or else name what they count."
                ),
            )

    def check_dates(self) -> None:
        if self._plan.clock.dates and (is_implausible(self._start) or is_implausible(self._stop)):
            n_steps = abs(int(self._plan.clock.floor(self._stop, self._start)[0]))
            raise InputError(
                self.span,
                f", which makes {n_steps:,} steps. Such a date usually stands for 'none'.",
                Advice(" Mend its row, or ", GIVE_BOUNDS),
            )

    def check_silence(
        self, change_steps: Sequence[NDArray[Any]], n_steps: int, account: Account
    ) -> None:
        """Warn if the table's own extremes make a grid that is nearly all one silence."""
        plan, clock = self._plan, self._plan.clock
        steps = np.unique(np.concatenate([[0, n_steps], *change_steps]))
        silence = np.diff(steps).max()
        if silence <= 0.8 * n_steps or (plan.settings.origin is not None and plan.end is not None):
            return
        # In a short log a silence is no surprise, unless it is very long or ends at 9999.
        if clock.dates:
            is_odd = silence * clock.length(clock.step, "step") > DECADE
        else:
            is_odd = plan.end is None and bool(re.fullmatch("9{3,}", str(clock.show(self._stop))))
        if len(steps) > 12 or is_odd:
            account.warnings["silence"] = Message(
                f"No unit changes state during {silence:,} of the {n_steps:,} steps. ",
                self.span,
                ".",
                Advice(" If one of those is a stray, mend it or ", GIVE_BOUNDS),
            )
