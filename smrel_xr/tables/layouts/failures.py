"""Recurrent failures: the unit failed at this time, and went on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.panel.schema import UNOBSERVED, States
from smrel_xr.tables.account import NO_REPAIR_TIMES, Account, Count, Problem
from smrel_xr.tables.layouts.base import UP_AND_DOWN, Layout, Reading, Statements
from smrel_xr.tables.spells import EXPIRED, Batch, Plan, Rows, Spells, ends, keep, starts


@dataclass(frozen=True)
class Failures(Layout):
    time: tuple[str, ...]
    event: str | None
    start: tuple[str, ...]

    stops_are_times = True
    unsuited = ("absorbing", "priority")

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.time, *self.start, *([self.event] if self.event else []))

    @property
    def states(self) -> States:
        return UP_AND_DOWN

    @property
    def covers_fleet(self) -> bool:
        return self.event is None and not self.start

    def common_origin(self, earliest: float, *, dates: bool) -> float | None:
        if dates:
            return None if self.start else earliest
        return min(0.0, earliest)

    def read(self, reading: Reading) -> Statements:
        columns = [reading.joined(names) for names in (self.time, self.start) if names]
        time, *start = reading.times(*columns, required=[True] * len(columns))
        failed = reading.flags(self.event) if self.event else np.ones(len(time), dtype=bool)
        if self.event and any(
            p is Problem.BAD_STATUS and bad.all() for p, _, bad in reading.problems
        ):
            raise InputError(
                f"{self.event!r} is never 0 or 1.",
                Advice(
                    " For a log of faults, give ", Option("opens"), " and ", Option("closes"), "."
                ),
            )
        stop = start[0] if start else np.full(len(time), np.nan)
        return Statements(time, failed.astype(np.int16), ["up", "down"], stop)

    def spells(self, rows: Rows, batch: Batch) -> Spells:
        """The field `stop` of a row holds its start."""
        plan = batch.plan
        up, down = plan.vocabulary.code("up"), plan.vocabulary.code("down")
        rows = batch.sort(batch.evened(rows, "time", "stop"))
        if self.start:
            rows = _sound_periods(rows, batch)
            watched = _watched_periods(rows, up, _moment(plan))
            begins = batch.first_times(watched)
            until = batch.per_unit(keep(rows, ends(rows, "unit")), "time", -np.inf)
        else:
            watched = batch.on_background(rows[:0], up)
            log_start = self.common_origin(plan.earliest, dates=plan.clock.dates)
            begins = np.where(np.isnan(batch.installed), log_start or 0.0, batch.installed)
            until = self._ends_of_watching(rows, up, batch)
        failures = keep(rows, rows["code"] == down)
        ends_failed = np.zeros(batch.n_units, dtype=bool)
        ends_failed[failures["unit"][failures["time"] == until[failures["unit"]]]] = True
        failures = _after_time_0(failures, begins, batch)
        # The one down step that ended an earlier panel is this one's first.
        seeds = batch.carried_in(failures[failures["time"] == plan.origin])
        moments = np.repeat(np.concatenate([seeds[seeds["code"] == down], failures]), 2)
        moments["code"][1::2] = up
        seen, gaps = (keep(watched, watched["code"] == code) for code in (up, UNOBSERVED))
        changes = batch.sort(np.concatenate([seen, moments, gaps]))
        rounds_up = ends_failed & (not self.covers_fleet)
        return Spells(changes, begins, until, rounds_up, is_momentary=True)

    def _ends_of_watching(self, rows: Rows, up: int, batch: Batch) -> NDArray[Any]:
        plan = batch.plan
        if self.event is None:
            return np.full(batch.n_units, plan.table_end)
        marks = keep(rows, rows["code"] == up)
        marked = batch.per_unit(keep(marks, ends(marks, "unit")), "time")
        batch.report(Problem.OUTSIDE_FOLLOW_UP, rows[rows["time"] > marked[rows["unit"]]])
        if plan.end is not None:
            return np.where(np.isnan(marked), plan.end, marked)
        last = batch.per_unit(keep(rows, ends(rows, "unit")), "time", -np.inf)
        batch.account.add(Count.NO_END, (np.isnan(marked) & np.isfinite(last)).sum())
        return np.where(np.isnan(marked), last, marked)

    def review(self, account: Account, plan: Plan) -> None:
        account.facts[NO_REPAIR_TIMES] = "not in the table, so each failure is one down step"
        if self.covers_fleet and plan.end is None:
            account.warnings["end"] = Message(
                Message("Without ", Option("end"), ", every unit is taken to be watched until "),
                f"the last failure in the table, at {plan.clock.show(plan.latest)}.",
                Advice(" Give ", Option("end"), ", the time up to which the table is complete."),
            )


def _sound_periods(rows: Rows, batch: Batch) -> Rows:
    """Without those that run backwards or repeat another. One of no length is a further failure."""
    backwards = rows["stop"] > rows["time"]
    batch.report(Problem.BACKWARDS, rows[backwards])
    rows = keep(rows, ~backwards)
    repeated = ~starts(rows, "unit", "time", "stop", "code") & (rows["stop"] < rows["time"])
    batch.account.add(Count.DUPLICATES, repeated.sum())
    return keep(rows, ~repeated)


def _watched_periods(rows: Rows, up: int, moment: float) -> Rows:
    """Changes into and out of observation, from periods that may touch or overlap."""
    bounds = np.concatenate([rows, rows])
    bounds["time"][: len(rows)] = rows["stop"]
    order = np.lexsort((bounds["time"], bounds["unit"]))
    bounds, is_open = bounds.take(order), np.cumsum(np.where(order < len(rows), 1, -1)) > 0
    bounds["code"] = np.where(is_open, up, UNOBSERVED)
    bounds = keep(bounds, starts(bounds, "unit", "code") & ~ends(bounds, "unit"))
    gaps = np.flatnonzero(bounds["code"] == UNOBSERVED)
    stops = bounds["time"][gaps]
    bounds["row"][gaps], bounds["stop"][gaps] = EXPIRED, stops
    # A period holds its stop, so the gap begins just after it.
    bounds["time"][gaps] = np.minimum(stops + moment, (stops + bounds["time"][gaps + 1]) / 2)
    return bounds


def _moment(plan: Plan) -> float:
    """A time too short to matter, and too long to be taken for rounding."""
    return 1e-6 * plan.clock.length(plan.clock.step, "step")


def _after_time_0(failures: Rows, begins: NDArray[Any], batch: Batch) -> Rows:
    """A failure at the instant when watching begins belongs to the first step."""
    plan = batch.plan
    if batch.carried is not None:
        return failures
    first = begins if plan.origin is None else np.fmax(batch.installed, plan.origin)
    failures = failures.copy()
    at_once = failures["time"] == first[failures["unit"]]
    failures["time"][at_once] += _moment(plan)
    return failures
