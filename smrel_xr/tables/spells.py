"""Spells, the form to which every layout reduces: from this time, this unit is in this state."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smrel_xr.panel.schema import UNOBSERVED
from smrel_xr.tables.account import Account, Count, Fault, Problem
from smrel_xr.tables.loops import order_by_unit_and_time
from smrel_xr.tables.options import Settings
from smrel_xr.tables.parse.spellings import Vocabulary, match_labels
from smrel_xr.tables.time_grid import TableClock

Rows: TypeAlias = NDArray[Any]
ROW = np.dtype(
    [("time", "f8"), ("stop", "f8"), ("row", "i8"), ("unit", "i4"), ("code", "i1")], align=True
)
NO_ROW = -1  # a spell that no row of the table states
EXPIRED = -2  # the row of a gap that begins some time after its unit was last seen, at its `stop`
UNREADABLE = -2  # the code of a row whose fault has been reported


@dataclass(frozen=True)
class Plan:
    """What the whole table settled, and every batch of units needs to know."""

    settings: Settings
    vocabulary: Vocabulary
    clock: TableClock
    origin: float | None
    end: float | None
    earliest: float
    latest: float
    trials: tuple[float, ...] = ()  # the lengths of other steps to try, in the clock's steps,
    trial_changes: int = 0  # and on how many changes of a batch

    @property
    def since(self) -> float:
        """The step from which the exact totals count."""
        return float(self.settings.since or 0)

    @property
    def table_end(self) -> float:
        return self.latest if self.end is None else self.end

    @property
    def ranks(self) -> NDArray[np.int8]:
        """Each code's place in `priority`. The others, and the unobserved, share the last."""
        states, listed = self.vocabulary.states, self.settings.priority
        ranks = np.full(len(states) + 1, len(states), np.int8)
        for rank, label in enumerate(dict.fromkeys(match_labels(listed, states.labels))):
            ranks[states.code(label, "priority")] = rank
        return ranks


@dataclass
class Batch:
    """Neighbouring units, numbered from 0, whose rows are converted together."""

    plan: Plan
    first_unit: int
    n_units: int
    installed: NDArray[np.float64]  # NaN where it is not known
    carried: NDArray[np.int8] | None = None  # the states at the origin, from an earlier panel
    retired: NDArray[np.float64] | None = None
    age: Any = None  # in steps, from the column of ages,
    aged_at: Any = None  # and the time at which it was read
    account: Account = field(default_factory=Account)
    is_faulty: NDArray[np.bool_] = field(init=False)
    sound_until: NDArray[np.float64] = field(init=False)  # when its first fault shows, to trim

    def __post_init__(self) -> None:
        self.is_faulty = np.zeros(self.n_units, dtype=bool)
        self.sound_until = np.full(self.n_units, np.nan)

    def origins(self, spells: "Spells", units: Any = slice(None)) -> NDArray[Any]:
        """Time 0 of some units, or the one that all share."""
        return spells.starts[units] if self.plan.origin is None else np.array([self.plan.origin])

    def report(self, problem: Problem, rows: Rows, others: Rows | None = None) -> None:
        """Mark the units of these rows as faulty. `others` are the rows that they clash with."""
        if len(rows):
            if self.plan.settings.faulty == "trim":
                times = rows["time"] if others is None else np.fmax(rows["time"], others["time"])
                np.fmin.at(self.sound_until, rows["unit"], times)
            else:
                self.is_faulty[rows["unit"]] = True
            first = rows["row"].argmin()
            pair = (rows if others is None else others)["row"][first], rows["row"][first]
            places = tuple(sorted(int(place) for place in pair if place >= 0))
            unit = self.first_unit + int(rows["unit"][first])
            self.account.add_fault(problem, Fault(places, len(np.unique(rows["row"])), unit))

    def conflict(self, problem: Problem, rows: Rows, others: Rows) -> None:
        if self.plan.settings.conflicts == "raise":
            self.report(problem, rows, others)
        else:
            self.account.add(Count.CONFLICTS, len(np.unique(rows["row"])))

    def sort(self, rows: Rows) -> Rows:
        """By unit and time, and otherwise as they were."""
        return rows.take(order_by_unit_and_time(rows["unit"], rows["time"], self.n_units))

    def evened(self, rows: Rows, *names: str) -> Rows:
        """Make equal those of a unit's times, in these fields, that differ only by rounding."""
        if self.plan.clock.dates or all(_are_round(rows[name]) for name in names):
            return rows
        times = np.concatenate([rows[name] for name in names])
        # Few times are close to any other, and only those need sorting by unit.
        distinct = np.unique(times)
        close = np.flatnonzero(self._meets_previous(distinct))
        if len(close):
            places = np.flatnonzero(pd.Series(times).isin(distinct[np.append(close - 1, close)]))
            units = rows["unit"][places % len(rows)]
            order = order_by_unit_and_time(units, times[places], self.n_units)
            places, units = places[order], units[order]
            same = self._meets_previous(times[places]) & (units == np.roll(units, 1))
            times[places] = times[places[latest_where(~same)]]
            for name, values in zip(names, np.split(times, len(names)), strict=True):
                rows[name] = values
        return rows

    def _meets_previous(self, times: NDArray[Any]) -> NDArray[np.bool_]:
        with np.errstate(invalid="ignore"):
            gaps = np.diff(times, prepend=np.nan)
        return np.asarray(gaps <= self.plan.clock.rounding(times))

    def per_unit(self, rows: Rows, name: str, default: float = np.nan) -> NDArray[Any]:
        """A field of rows that are each of another unit, as an array over all units."""
        values = np.full(self.n_units, default)
        values[rows["unit"]] = rows[name]
        return values

    def first_times(self, rows: Rows) -> NDArray[Any]:
        return self.per_unit(keep(rows, starts(rows, "unit")), "time", self.plan.earliest)

    def log_starts(self) -> NDArray[Any]:
        """When each unit comes under a log that covers the whole fleet."""
        return np.fmax(self.installed, self.plan.earliest)

    def carried_in(self, rows: Rows) -> Rows:
        """A row at the origin for each unit whose state then only the earlier panel knows."""
        if self.carried is None:
            return rows[:0]
        is_silent = self.carried != UNOBSERVED
        is_silent[rows["unit"][rows["time"] <= self.plan.origin]] = False
        seeds = np.zeros(is_silent.sum(), ROW)
        seeds["unit"], seeds["code"] = np.flatnonzero(is_silent), self.carried[is_silent]
        seeds["time"], seeds["row"] = self.plan.origin, NO_ROW
        return seeds

    def on_background(self, changes: Rows, code: Any) -> Rows:
        """Changes with a first spell for every unit, which has held since it was installed."""
        background = np.zeros(self.n_units, ROW)
        background["unit"] = np.arange(self.n_units)
        background["code"], background["row"] = code, NO_ROW
        background["time"] = np.where(np.isnan(self.installed), -np.inf, self.installed)
        return preceded_by(background, changes)


@dataclass
class Spells:
    """A batch's changes of state, sorted by unit and time, and how long each unit is followed."""

    changes: Rows
    starts: NDArray[Any]  # time 0 of each unit, unless `origin` is given
    until: NDArray[Any]  # the last time at which each unit is observed, unless `end` comes first
    rounds_up: Any = False  # whether `until` is the time of a change, which lands on the ceiling
    assumes_start: bool = False  # whether no row speaks for the state in which a unit begins
    starts_up: Any = None  # the units that a row shows up from the first, despite that state
    born: NDArray[Any] | None = None  # when each unit's first spell began, if before it was seen
    may_fail_at_once: bool = False  # whether a change at the start of watching is a failure
    is_momentary: bool = False  # whether failures take no time, and so get one down step


def _are_round(times: NDArray[Any]) -> bool:
    with np.errstate(over="ignore"):
        return bool((times.round(6) == times).all())


def starts(rows: Rows, *names: str) -> NDArray[np.bool_]:
    """Where a run of rows that agree in these fields begins."""
    begins = np.zeros(len(rows), dtype=bool)
    begins[:1] = True
    for name in names:
        begins[1:] |= rows[name][1:] != rows[name][:-1]
    return begins


def ends(rows: Rows, *names: str) -> NDArray[np.bool_]:
    return np.roll(starts(rows, *names), -1)


def latest_where(marked: NDArray[np.bool_]) -> NDArray[np.intp]:
    """For each place, the last marked place at or before it, or 0."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))


def has_role(role: NDArray[np.bool_], rows: Rows) -> NDArray[np.bool_]:
    """Whether each row's state has a role. Being unobserved has none."""
    return np.asarray(np.append(role, False).take(rows["code"]))


def keep(rows: Rows, wanted: NDArray[np.bool_]) -> Rows:
    """`rows[wanted]`, several times faster for records, and not a copy if all are wanted."""
    return rows if wanted.all() else rows.compress(wanted)


def preceded_by(firsts: Rows, rows: Rows) -> Rows:
    """Sorted rows, with each of `firsts` put before those of its unit."""
    return inserted(rows, np.searchsorted(rows["unit"], firsts["unit"]), firsts)


def inserted(rows: Rows, places: NDArray[Any], others: Rows) -> Rows:
    """`np.insert`, on whole records and not field by field."""
    whole = f"V{ROW.itemsize}"
    return (
        np.insert(rows.view(whole), places, others.view(whole)).view(ROW) if len(others) else rows
    )


def unobserved_from(rows: Rows, times: Any) -> Rows:
    """Changes that take the units of these rows out of observation."""
    gaps = rows.copy()
    gaps["time"], gaps["code"], gaps["row"] = times, UNOBSERVED, NO_ROW
    return gaps


def one_row_a_unit(rows: Rows, batch: Batch) -> Rows:
    """For layouts in which a row is a whole history: drop repeats, and settle disagreements."""
    if not (starts(rows, "row") & ~starts(rows, "unit")).any():
        return rows
    rows = rows.take(np.lexsort((rows["row"], rows["unit"])))
    begins = starts(rows, "row")
    heads, of_row = keep(rows, begins), np.cumsum(begins) - 1
    first_of_unit = latest_where(starts(heads, "unit"))
    # Compare each row's spells, one by one, with those of its unit's first row.
    places, lengths = np.flatnonzero(begins), np.bincount(of_row)
    twins = rows.take(np.arange(len(rows)) - (places - places[first_of_unit])[of_row])
    unequal = (rows["time"] != twins["time"]) | (rows["code"] != twins["code"])
    unequal |= rows["stop"].view(np.int64) != twins["stop"].view(np.int64)
    differs = (np.bincount(of_row, unequal) > 0) | (lengths != lengths[first_of_unit])
    batch.account.add(Count.DUPLICATES, (~differs & ~starts(heads, "unit")).sum())
    batch.conflict(Problem.TWO_ROWS, heads[differs], heads[first_of_unit][differs])
    winners = (ends if batch.plan.settings.conflicts == "last" else starts)(heads, "unit")
    return keep(rows, winners[of_row])
