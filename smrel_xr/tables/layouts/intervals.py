"""Outage tickets and other intervals: the unit was in this state over [start, stop)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smrel_xr.panel.schema import UNOBSERVED, Label, States
from smrel_xr.tables import loops
from smrel_xr.tables.account import Count, Problem
from smrel_xr.tables.layouts.base import UP_AND_DOWN, Layout, Reading, Statements
from smrel_xr.tables.parse.spellings import spell_out
from smrel_xr.tables.spells import NO_ROW, Batch, Rows, Spells, keep, starts


@dataclass(frozen=True)
class Intervals(Layout):
    start: str
    stop: str
    state: str | None
    otherwise: Label | None

    stops_are_times = True

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.start, self.stop) + (() if self.state is None else (self.state,))

    @property
    def states(self) -> States:
        if self.state is None:
            return (
                UP_AND_DOWN
                if self.otherwise is None
                else States((self.otherwise, "down"), ("down",))
            )
        return States(() if self.otherwise is None else (self.otherwise,))

    @property
    def covers_fleet(self) -> bool:
        return len(self.states) > 0

    def read(self, reading: Reading) -> Statements:
        start, stop = reading.times(self.start, self.stop, required=[True])
        if self.state is None:
            return Statements(start, np.zeros(len(start), np.int16), ["down"], stop)
        states = spell_out(reading.sheet.frame[self.state], repr(self.state))
        return Statements(start, *states, stop)

    def spells(self, rows: Rows, batch: Batch) -> Spells:
        plan = batch.plan
        rows = _distinct(rows, batch)
        between = plan.vocabulary.code(self.states.labels[0]) if self.covers_fleet else UNOBSERVED
        changes = self._changes(rows, between, batch)
        until = np.full(batch.n_units, plan.latest if plan.end is None else plan.end)
        if self.covers_fleet:
            return Spells(batch.on_background(changes, between), batch.log_starts(), until)
        return Spells(changes, batch.first_times(changes), until)

    def _changes(self, rows: Rows, between: int, batch: Batch) -> Rows:
        """Cut each unit's time at every start and stop, and find whose each segment is."""
        cuts, first, last = _cuts(rows, batch)
        owner, rival = loops.paint(first, last, rows["code"], len(cuts))
        clashes = (rival >= 0) & (rows["code"][rival] != rows["code"])
        batch.conflict(Problem.TWO_STATES, rows[clashes], rows[rival[clashes]])
        batch.account.add(Count.OVERLAPS, ((rival >= 0) & ~clashes).sum())
        owned = owner >= 0
        cuts["code"] = np.where(owned, rows["code"][owner], between)
        # The end of an outage is a repair that its row states. Other intervals just stop.
        unowned = cuts["row"] if self.state is None else NO_ROW
        cuts["row"] = np.where(owned, rows["row"][owner], unowned)
        # An interval of no length owns no segment, yet it may be a failure or a death.
        instants = np.flatnonzero(first == last)
        changes = np.insert(cuts, first[instants], rows[instants])
        return keep(changes, np.isfinite(changes["time"]))


def _distinct(rows: Rows, batch: Batch) -> Rows:
    """The sound intervals, each once, in order of precedence within each unit."""
    is_open = np.isnan(rows["stop"])
    rows["stop"][is_open] = np.inf
    backwards = rows["stop"] < rows["time"]
    batch.report(Problem.BACKWARDS, rows[backwards])
    rows = keep(rows, ~backwards)[:: -1 if batch.plan.settings.conflicts == "last" else 1]
    order = loops.order_by_unit_and_time(rows["unit"], rows["time"], batch.n_units)
    if not starts(rows.take(order), "unit", "time").all():
        order = np.lexsort([rows[name] for name in ("code", "stop", "time", "unit")])
        first = starts(rows.take(order), "unit", "time", "stop", "code")
        batch.account.add(Count.DUPLICATES, (~first).sum())
        rows = rows.take(np.sort(order[first]))
    batch.account.add(Count.OPEN, np.isinf(rows["stop"]).sum())
    return rows


def _cuts(rows: Rows, batch: Batch) -> tuple[Rows, NDArray[Any], NDArray[Any]]:
    """The distinct starts and stops by unit and time, and the places of each row's two."""
    bounds = np.concatenate([rows, rows])
    bounds["time"][len(rows) :] = rows["stop"]
    order = loops.order_by_unit_and_time(bounds["unit"], bounds["time"], batch.n_units)
    bounds = bounds.take(order)
    distinct = starts(bounds, "unit", "time")
    places = np.empty(len(order), dtype=np.int64)
    places[order] = np.cumsum(distinct) - 1
    return keep(bounds, distinct), places[: len(rows)], places[len(rows) :]
