"""Snapshots and change logs: from this time, the unit is in this state."""

from dataclasses import dataclass

import numpy as np

from smrel_xr.messages import Advice, Message, Option
from smrel_xr.panel.schema import UNOBSERVED
from smrel_xr.tables.account import Account, Count, Problem
from smrel_xr.tables.keywords import Duration
from smrel_xr.tables.layouts.base import Layout, Reading, Statements
from smrel_xr.tables.parse.spellings import spell_out
from smrel_xr.tables.spells import (
    EXPIRED,
    Batch,
    Plan,
    Rows,
    Spells,
    ends,
    keep,
    preceded_by,
    starts,
    unobserved_from,
)
from smrel_xr.tables.time_grid import TableClock, read_duration

_SAMPLE = 20_000  # rows of a batch that show whether its pace is steady


@dataclass(frozen=True)
class Long(Layout):
    time: tuple[str, ...]
    state: str
    max_gap: Duration | None

    @property
    def columns(self) -> tuple[str, ...]:
        return *self.time, self.state

    def read(self, reading: Reading) -> Statements:
        [time] = reading.times(reading.joined(self.time), required=[True])
        return Statements(time, *spell_out(reading.sheet.frame[self.state], repr(self.state)))

    def spells(self, rows: Rows, batch: Batch) -> Spells:
        rows = _one_state_at_a_time(batch.sort(rows), batch)
        end = batch.plan.end
        last_rows = keep(rows, ends(rows, "unit"))
        _take_notes(rows, last_rows, batch)
        until = batch.per_unit(last_rows, "time", -np.inf)
        if end is not None:
            until[:] = end
        if self.max_gap is None:
            changes = preceded_by(batch.carried_in(rows), rows)
        else:
            changes = _with_gaps(rows, self.max_gap, batch)
        return Spells(changes, batch.first_times(rows), until, rounds_up=end is None)

    def review(self, account: Account, plan: Plan) -> None:
        counts = account.counts
        is_change_log = counts["repeats"] <= counts["pairs"] / 10 and counts["pauses"] > 0
        # Snapshots come at a steady pace. A log may restate a state too, but at any time.
        is_irregular = counts["irregular"] > counts["pairs"] / 4 and self.max_gap is None
        is_change_log |= is_irregular and counts["repeats"] <= counts["pairs"] * 0.75
        if is_change_log and plan.end is None:
            account.warnings["end"] = Message(
                "This looks like a log of changes, and without ",
                Option("end"),
                " each unit is followed only to its last row. That loses its last quiet stretch, "
                "and makes the fleet look worse than it is.",
                Advice(" Give ", Option("end"), ", the time up to which the log is complete."),
            )
        if counts["repeats"] > counts["pairs"] / 2 and self.max_gap is None:
            account.add(Count.CARRIED, counts["silent at the end"])


def _one_state_at_a_time(rows: Rows, batch: Batch) -> Rows:
    first = starts(rows, "unit", "time")
    if first.all():
        return rows
    if batch.plan.settings.priority:
        ranks = batch.plan.ranks[rows["code"]]
        wins = ranks == np.minimum.reduceat(ranks, np.flatnonzero(first))[np.cumsum(first) - 1]
        batch.account.add(Count.PRIORITY, (~wins).sum())
        rows = keep(rows, wins)
        first = starts(rows, "unit", "time")
    repeated = ~starts(rows, "unit", "time", "code")
    batch.account.add(Count.DUPLICATES, repeated.sum())
    clashes = ~first & ~repeated
    batch.conflict(Problem.TWO_STATES, rows[clashes], rows[np.flatnonzero(clashes) - 1])
    return keep(rows, np.roll(first, -1) if batch.plan.settings.conflicts == "last" else first)


def _take_notes(rows: Rows, last_rows: Rows, batch: Batch) -> None:
    """Count what tells snapshots, which repeat a state, from a log of changes."""
    clock, account = batch.plan.clock, batch.account
    pause = 1.5 * clock.length(clock.step, "step")
    follows = ~starts(rows, "unit")
    account.add("pairs", follows.sum())
    account.add("repeats", (~starts(rows, "unit", "code")).sum())
    waits = np.diff(rows["time"])
    is_pause = follows[1:] & (waits > pause)
    account.add("pauses", is_pause.sum())
    again = np.flatnonzero((is_pause & follows[:-1])[:_SAMPLE])
    is_irregular = np.abs(waits[again] - waits[again - 1]) > waits[again] / 8
    account.add("irregular", is_irregular.sum() * max(1, len(waits) / _SAMPLE))
    if batch.plan.end is not None:
        final = np.append(batch.plan.vocabulary.states.is_absorbing, True)[last_rows["code"]]
        early = last_rows["time"] < min(batch.plan.end, batch.plan.latest) - pause / 2
        account.add("silent at the end", (early & ~final).sum())


def _with_gaps(rows: Rows, max_gap: Duration, batch: Batch) -> Rows:
    """A row holds for `max_gap` at most. Its unit is then unobserved until its next row."""
    clock = batch.plan.clock
    ruler = TableClock(read_duration(max_gap, "max_gap"), clock.dates, clock.zone, clock.time_unit)
    expiry = ruler.one_step_after(rows["time"], "max_gap")
    is_last = ends(rows, "unit")
    following = np.where(is_last, rows["time"], np.roll(rows["time"], -1))
    silent = ruler.position(following, rows["time"]) > 1
    if batch.plan.end is not None:
        silent |= is_last
    silent &= rows["code"] != UNOBSERVED
    gaps = unobserved_from(rows[silent], expiry[silent])
    gaps["row"], gaps["stop"] = EXPIRED, rows["time"][silent]
    return np.insert(rows, np.flatnonzero(silent) + 1, gaps)
