"""Snapshots and change logs: from this time, the unit is in this state."""

from dataclasses import dataclass

import numpy as np

from smrel_xr.messages import Advice, Message, Option
from smrel_xr.panel.schema import UNOBSERVED
from smrel_xr.tables.account import Account, Count, Problem
from smrel_xr.tables.keywords import Duration
from smrel_xr.tables.layouts.base import Layout, Reading, Statements
from smrel_xr.tables.layouts.repeats import NOTES, mark_news
from smrel_xr.tables.parse.spellings import spell_out
from smrel_xr.tables.spells import (
    EXPIRED,
    Batch,
    Plan,
    Rows,
    Spells,
    ends,
    inserted,
    keep,
    preceded_by,
    starts,
    unobserved_from,
)
from smrel_xr.tables.time_grid import TableClock, read_duration
from smrel_xr.time_units import MONTHS_IN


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
        ruler = None if self.max_gap is None else _ruler(self.max_gap, batch.plan.clock)
        rows = _news(rows, _short_wait(ruler), batch)
        end = batch.plan.end
        last_rows = keep(rows, ends(rows, "unit"))
        _count_silent_ends(last_rows, batch)
        until = batch.per_unit(last_rows, "time", -np.inf)
        if end is not None:
            until[:] = end
        if ruler is None:
            changes = preceded_by(batch.carried_in(rows), rows)
        else:
            changes = _with_gaps(rows, ruler, batch)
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


def _ruler(max_gap: Duration, clock: TableClock) -> TableClock:
    return TableClock(read_duration(max_gap, "max_gap"), clock.dates, clock.zone, clock.time_unit)


def _short_wait(ruler: TableClock | None) -> float:
    """A wait that is surely no gap. Some months are short, and so are some of a zone's days."""
    if ruler is None:
        return np.inf
    length = ruler.length(ruler.step, "max_gap")
    is_uneven = ruler.step.unit in MONTHS_IN or ruler.zone not in (None, "UTC")
    return length / 2 if ruler.follows_calendar and is_uneven else length


def _pause(clock: TableClock) -> float:
    return 1.5 * clock.length(clock.step, "step")


def _news(rows: Rows, short_wait: float, batch: Batch) -> Rows:
    """The rows that matter, sorted. The notes tell snapshots from a log of changes."""
    notes, is_news = np.zeros(len(NOTES), np.int64), np.empty(len(rows), bool)
    given = batch.installed.astype(float), short_wait, _pause(batch.plan.clock), notes
    if mark_news(rows, *given, is_news):
        rows = batch.sort(keep(rows, is_news))
    else:
        rows = _one_state_at_a_time(batch.sort(rows), batch)
        mark_news(rows, *given, is_news)
        rows = keep(rows, is_news[: len(rows)])
    for note, count in zip(NOTES, notes, strict=True):
        batch.account.add(note, count)
    return rows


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


def _count_silent_ends(last_rows: Rows, batch: Batch) -> None:
    if batch.plan.end is not None:
        final = np.append(batch.plan.vocabulary.states.is_absorbing, True)[last_rows["code"]]
        early = (
            last_rows["time"]
            < min(batch.plan.end, batch.plan.latest) - _pause(batch.plan.clock) / 2
        )
        batch.account.add("silent at the end", (early & ~final).sum())


def _with_gaps(rows: Rows, ruler: TableClock, batch: Batch) -> Rows:
    """A row holds for one step of the ruler. Its unit is then unobserved until its next row."""
    silent = ruler.position(rows["stop"], rows["time"]) > 1
    if batch.plan.end is not None:
        silent |= ends(rows, "unit")
    silent &= rows["code"] != UNOBSERVED
    gaps = unobserved_from(rows[silent], ruler.one_step_after(rows["time"][silent], "max_gap"))
    gaps["row"], gaps["stop"] = EXPIRED, rows["time"][silent]
    return inserted(rows, np.flatnonzero(silent) + 1, gaps)
