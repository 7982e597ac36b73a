"""Outage tickets and other intervals: the unit was in this state over [start, stop)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.panel.schema import UNOBSERVED, Label, States
from smrel_xr.tables import loops
from smrel_xr.tables.account import Account, Count, Problem
from smrel_xr.tables.layouts.base import UP_AND_DOWN, Layout, Reading, Statements
from smrel_xr.tables.parse.lengths import Lengths, holds_timedeltas, read_lengths
from smrel_xr.tables.parse.spellings import meaning, spell_out
from smrel_xr.tables.spells import NO_ROW, Batch, Plan, Rows, Spells, has_role, keep, starts
from smrel_xr.time_units import MONTHS_IN, SECONDS_IN, unit_noun, units_in
from smrel_xr.wall_clock import DAY, SECOND, later_by


@dataclass(frozen=True)
class Intervals(Layout):
    start: tuple[str, ...]
    stop: tuple[str, ...]  # or the one column of durations
    state: str | None
    otherwise: Label | None
    has_durations: bool = False
    duration_unit: str | None = None

    stops_are_times = True

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.start, *self.stop, *(() if self.state is None else (self.state,)))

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
        start, stop = self._bounds(reading)
        if self.state is None:
            return Statements(start, np.zeros(len(start), np.int16), ["down"], stop)
        states = spell_out(reading.sheet.frame[self.state], repr(self.state))
        return Statements(start, *states, stop)

    def _bounds(self, reading: Reading) -> tuple[NDArray[Any], NDArray[Any]]:
        first, last = reading.joined(self.start), reading.joined(self.stop)
        cells = reading.sheet.frame[last]
        if self.has_durations or holds_timedeltas(cells):
            [start] = reading.times(first, required=[True])
            if self.has_durations or reading.style.is_dates:
                return start, self._after_durations(start, last, reading)
            [stop] = reading.times(last)
        else:
            start, stop = reading.times(first, last, required=[True])
        return start, reading.without_placeholders(last, stop, start, are_stops=True)

    def _after_durations(self, start: NDArray[Any], column: str, reading: Reading) -> NDArray[Any]:
        settings, sheet, style = reading.settings, reading.sheet, reading.style
        time_unit = unit_noun(settings.time_unit) or ("day" if "durations" in style.kinds else None)
        unit = self.duration_unit or time_unit
        with reading.about(column):
            lengths = read_lengths(
                sheet.frame[column], settings.decimal, unit, commas_likely=sheet.commas_likely
            )
            if style.is_dates:
                stop = _dates_after(start, lengths, unit, settings.timezone or style.zone)
            else:
                stop = _numbers_after(start, lengths, unit, time_unit) if style.kinds else start
        is_given = ~np.isnan(np.fmax(lengths.numbers, lengths.seconds)) | lengths.unreadable
        reading.flag(Problem.BAD_TIME, column, is_given & np.isnan(stop))
        return stop

    def spells(self, rows: Rows, batch: Batch) -> Spells:
        plan = batch.plan
        rows = _distinct(rows, batch)
        between = plan.vocabulary.code(self.states.labels[0]) if self.covers_fleet else UNOBSERVED
        changes = self._changes(rows, between, batch)
        until = np.full(batch.n_units, plan.table_end)
        if not self.covers_fleet and len(plan.vocabulary.states) == 2:
            _note_order(changes, batch)
        if self.covers_fleet:
            changes = batch.on_background(changes, between)
            return Spells(changes, batch.log_starts(), until, assumes_start=self.state is not None)
        return Spells(changes, batch.first_times(changes), until)

    def review(self, account: Account, plan: Plan) -> None:
        counts = account.counts
        is_flag = set(map(meaning, plan.vocabulary.states.labels)) in ({0, 1}, {"true", "false"})
        if is_flag and counts["zeros after ones"] > 2 and not counts["ones after zeros"]:
            account.warnings["flag"] = Message(
                f"{self.state!r} is read as the state during each interval. It looks like a flag "
                "for a failure at the interval's end, since no 1 ever follows a 0.",
                Advice(
                    " If so, use smrel.from_failures, with start=, time= and event=.",
                    command=Message(
                        Message(" If so, give ", Option("time"), " in place of ", Option("stop")),
                        Message(", and ", Option("event"), " in place of ", Option("state")),
                        Message(", and leave out ", Option("down"), "."),
                    ),
                ),
            )

    def _changes(self, rows: Rows, between: int, batch: Batch) -> Rows:
        """Cut each unit's time at every start and stop, and find whose each segment is."""
        ranks = batch.plan.ranks
        if batch.plan.settings.priority:
            rows = rows.take(np.argsort(ranks[rows["code"]], kind="stable"))
        cuts, first, last = _cuts(rows, batch)
        rank = ranks[rows["code"]]
        owner, rival = loops.paint(first, last, rows["code"], rank, len(cuts))
        differs = (rival >= 0) & (rows["code"][rival] != rows["code"])
        clashes = differs & (rank[rival] == rank)
        batch.conflict(Problem.TWO_STATES, rows[clashes], rows[rival[clashes]])
        batch.account.add(Count.OVERLAPS, ((rival >= 0) & ~differs).sum())
        batch.account.add(Count.PRIORITY, (differs & ~clashes).sum())
        owned = owner >= 0
        cuts["code"] = np.where(owned, rows["code"][owner], between)
        if clashes.any() and batch.plan.settings.conflicts != "raise":
            _count_overruled(rows, cuts, owned, first, last, batch)
        # The end of an outage is a repair that its row states. Other intervals just stop.
        unowned = cuts["row"] if self.state is None else NO_ROW
        cuts["row"] = np.where(owned, rows["row"][owner], unowned)
        # An interval of no length owns no segment, yet it may be a failure or a death.
        instants = np.flatnonzero(first == last)
        inside = cuts.take(first[instants])
        instants = instants[~(owned[first[instants]] & _hides(inside, rows[instants], batch))]
        changes = np.insert(cuts, first[instants], rows[instants])
        return keep(changes, np.isfinite(changes["time"]))


def _note_order(changes: Rows, batch: Batch) -> None:
    """Count what tells a flag for the event that ends an interval from a state."""
    code, follows = changes["code"], ~starts(changes, "unit")
    before = np.where(follows, np.roll(changes["code"], 1), UNOBSERVED)
    batch.account.add("ones after zeros", ((code == 1) & (before == 0)).sum())
    batch.account.add("zeros after ones", ((code == 0) & (before == 1)).sum())


def _hides(holders: Rows, instants: Rows, batch: Batch) -> NDArray[np.bool_]:
    """Whether an interval of no length gives way to the one around it. A notice ends no outage."""
    states, ranks = batch.plan.vocabulary.states, batch.plan.ranks
    in_outage = has_role(states.is_down, holders) & ~has_role(states.is_down, instants)
    is_outranked = ranks[holders["code"]] < ranks[instants["code"]]
    return np.asarray((in_outage | is_outranked) & ~has_role(states.is_absorbing, instants))


def _count_overruled(
    rows: Rows, segments: Rows, owned: Any, first: Any, last: Any, batch: Batch
) -> None:
    """The down intervals that lost time to an up state only by their place in the table."""
    is_down, ranks = batch.plan.vocabulary.states.is_down, batch.plan.ranks
    is_up = owned & ~has_role(is_down, segments) & (ranks[segments["code"]] == ranks[-1])
    before = np.append(0, np.cumsum(is_up))
    overruled = has_role(is_down, rows) & (before[last] > before[first])
    batch.account.add(Count.DOWN_OVERRULED, overruled.sum())


def _dates_after(
    start: NDArray[Any], lengths: Lengths, unit: str | None, zone: str | None
) -> NDArray[Any]:
    """NaN where there is no length, or one that no calendar can add."""
    stop: NDArray[Any] = start + np.rint(lengths.seconds * SECOND)
    if (counted := ~np.isnan(lengths.numbers + start)).any():
        if unit is None or unit not in (*SECONDS_IN, *MONTHS_IN):
            raise InputError(
                "The starts are dates, and the durations are numbers of no unit of time.",
                Advice(" Say what they count, as in ", Option("duration_unit", "hour"), "."),
            )
        counted &= np.abs(lengths.numbers) * SECONDS_IN.get(unit, 366 * DAY / SECOND) < 1e12
        if unit in MONTHS_IN:
            counted &= lengths.numbers * MONTHS_IN[unit] % 1 == 0
        stop[counted] = later_by(start[counted], lengths.numbers[counted], unit, zone)
    return stop


def _numbers_after(
    start: NDArray[Any], lengths: Lengths, unit: str | None, time_unit: str | None
) -> NDArray[Any]:
    stop = np.full(len(start), np.nan)
    for amounts, own in ((lengths.numbers, unit), (lengths.seconds, "second")):
        if not np.isnan(amounts).all():
            if (ratio := units_in(own, time_unit)) is None:
                raise InputError(
                    f"The starts are plain numbers, to which {own}s cannot be added.",
                    Advice(" Say what the starts count with ", Option("time_unit"), "."),
                )
            stop = np.fmax(stop, start + amounts * ratio)
    return stop


def _distinct(rows: Rows, batch: Batch) -> Rows:
    """The sound intervals, each once, in order of precedence within each unit."""
    is_open = np.isnan(rows["stop"])
    rows["stop"][is_open] = np.inf
    rows = batch.evened(rows, "time", "stop")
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
