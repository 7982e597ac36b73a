"""Spells on the grid. The state at step m is the one in force at origin + m * step."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smrel_xr.panel.schema import UNKNOWN_AGE, UNOBSERVED
from smrel_xr.tables import loops
from smrel_xr.tables.account import Account, Count, Problem
from smrel_xr.tables.spells import NO_ROW, Batch, Rows, Spells, ends, keep, latest_where, starts
from smrel_xr.tables.time_grid import FAR

RUN = np.dtype([("unit", "i4"), ("step", "i4"), ("code", "i1")], align=True)


@dataclass(frozen=True)
class PackedRuns:
    """A batch's trajectories, in five bytes a change of state."""

    offsets: NDArray[np.int64]
    step: NDArray[np.int32]
    code: NDArray[np.int8]
    last: NDArray[np.int32]

    def __sizeof__(self) -> int:
        return sum(array.nbytes for array in vars(self).values())

    def cells(self, start: int, stop: int, n_times: int) -> NDArray[np.int8]:
        """The panel's rows for some of the units."""
        cells = np.full((stop - start, n_times), UNOBSERVED, dtype=np.int8)
        loops.fill(cells, self.offsets[start:], self.step, self.code, self.last[start:])
        return cells


@dataclass(frozen=True)
class Outcome:
    """What there is to say about a batch. The arrays after `kept` cover the units kept."""

    account: Account
    kept: NDArray[np.bool_]
    last_seen: NDArray[np.int32]  # -1 for never
    absorbed_at: NDArray[np.int32]  # FAR for never
    initial_age: NDArray[np.int32]
    end_step: int  # the latest step at which `end` falls on a unit's own clock
    ragged_step: int  # the latest step that a unit's follow-up falls just short of
    reached_step: int  # the latest step that a unit's follow-up reaches
    change_steps: NDArray[np.int32]  # the steps at which some unit changes state
    n_runs: int


def put_on_grid(spells: Spells, batch: Batch) -> tuple[PackedRuns, Outcome]:
    plan, clock = batch.plan, batch.plan.clock
    origins = spells.starts if plan.origin is None else np.array([plan.origin])
    until = clock.position(spells.until, origins).clip(-FAR, FAR)
    last = np.where(spells.rounds_up, np.ceil(until), np.floor(until)).astype(np.int64)
    ragged_step = int(np.ceil(until[last < until]).max(initial=-1))
    reached_step = int(np.floor(until).max(initial=-1))
    limit = np.array([FAR]) if plan.end is None else clock.floor(plan.end, origins)

    changes = _checked(spells.changes, batch)
    runs = np.empty(len(changes), RUN)
    runs["unit"], runs["code"] = changes["unit"], changes["code"]
    own = origins if plan.origin is not None else origins[changes["unit"]]
    runs["step"] = clock.ceiling(changes["time"], own)
    if plan.settings.installed:
        _begin_at_installation(runs, clock.ceiling(np.fmax(batch.installed, -np.inf), origins))
    absorbed = runs["unit"][_has_role(plan.vocabulary.states.is_absorbing, runs)]
    last[absorbed] = last[absorbed].clip(min=0)  # even if the record stops before time 0
    last = np.minimum(last, limit)
    runs = _visible(_within(runs, last, batch), spells, batch)
    ages = _initial_ages(runs, batch)
    runs = keep(runs, ends(runs, "unit") | (np.roll(runs["step"], -1) > 0))
    runs["step"] = runs["step"].clip(min=0)
    end_step = int(np.broadcast_to(limit, batch.n_units)[runs["unit"]].max(initial=-1))
    runs = keep(runs, runs["step"] <= last[runs["unit"]])
    return _packed(runs, last, ages, (end_step, ragged_step, reached_step), batch)


def _has_role(role: NDArray[np.bool_], rows: Rows) -> NDArray[np.bool_]:
    """Whether each row's state has a role. Being unobserved has none."""
    return np.asarray(np.append(role, False)[rows["code"]])


def _checked(changes: Rows, batch: Batch) -> Rows:
    """The real changes of state, of the units whose histories are sound."""
    if batch.plan.settings.installed:
        installed = batch.installed - batch.plan.clock.rounding(batch.installed)
        early = (changes["time"] < installed[changes["unit"]]) & (changes["code"] >= 0)
        batch.report(Problem.BEFORE_INSTALLED, changes[early & (changes["row"] != NO_ROW)])
    changes = keep(changes, starts(changes, "unit", "code"))
    absorbs = _has_role(batch.plan.vocabulary.states.is_absorbing, changes)
    if absorbs.any():
        before: NDArray[Any] = np.cumsum(absorbs) - absorbs
        after: NDArray[Any] = before > before[latest_where(starts(changes, "unit"))]
        cause = changes.take(latest_where(absorbs & ~after))
        active = after & (changes["code"] >= 0) & (changes["code"] != cause["code"])
        active &= changes["row"] != NO_ROW
        batch.report(Problem.AFTER_ABSORBING, changes[active], cause[active])
        changes = keep(changes, ~after)
    return keep(changes, ~batch.is_faulty[changes["unit"]]) if batch.is_faulty.any() else changes


def _begin_at_installation(runs: Rows, installed: NDArray[Any]) -> None:
    """Date a unit's first spell back to its installation, if that spell is in force at time 0."""
    first = np.flatnonzero(starts(runs, "unit") & (runs["step"] <= 0))
    runs["step"][first] = installed[runs["unit"][first]]


def _within(runs: Rows, last: NDArray[Any], batch: Batch) -> Rows:
    late = runs["step"] > last[runs["unit"]]
    batch.account.add(Count.LATE, (late & (runs["code"] >= 0) & ~starts(runs, "unit")).sum())
    return keep(runs, ~late)


def _visible(runs: Rows, spells: Spells, batch: Batch) -> Rows:
    """The spells that hold at some step."""
    is_down = _has_role(batch.plan.vocabulary.states.is_down, runs)
    unreal = starts(runs, "unit") & _start_up(spells, batch)[runs["unit"]]
    if batch.plan.settings.rule == "worst":
        _delay_repairs(runs, is_down, unreal)
    # A spell shows if all later ones of its unit begin at later steps.
    key = runs["unit"].astype(np.int64) * 2**32 + runs["step"]
    shows = np.ones(len(runs), dtype=bool)
    shows[:-1] = key[:-1] < np.minimum.accumulate(key[::-1])[::-1][1:]
    lost = ~shows & ~unreal & (runs["code"] >= 0) & (runs["step"] > 0)
    batch.account.add(Count.TOO_SHORT, lost.sum())
    batch.account.add(Count.TOO_SHORT_DOWN, (lost & is_down).sum())
    runs = keep(runs, shows)
    return keep(runs, starts(runs, "unit", "code"))


def _start_up(spells: Spells, batch: Batch) -> NDArray[np.bool_]:
    """The units that a row shows up from the first, whatever state is assumed before it."""
    plan, up = batch.plan, np.zeros(batch.n_units, dtype=bool)
    if spells.assumes_start and plan.vocabulary.states.down:
        first = starts(spells.changes, "unit")
        stated = spells.changes[np.roll(first, 1) & ~first]
        origins = spells.starts[stated["unit"]] if plan.origin is None else plan.origin
        watched = np.fmax(batch.installed[stated["unit"]], origins)
        in_time = stated["time"] <= watched + plan.clock.rounding(watched)
        up[stated["unit"]] = in_time & ~_has_role(plan.vocabulary.states.is_down, stated)
    return up


def _delay_repairs(runs: Rows, is_down: NDArray[np.bool_], unreal: NDArray[np.bool_]) -> None:
    """Under rule="worst", the step that follows the end of a down spell is still down."""
    first = starts(runs, "unit")
    repaired = np.roll(is_down & ~unreal, 1) & ~is_down & ~first
    anchor = latest_where(repaired | first)
    delayed = repaired[anchor] & ~is_down & (runs["step"] == runs["step"][anchor])
    runs["step"] += delayed


def _initial_ages(runs: Rows, batch: Batch) -> NDArray[np.int32]:
    """How long the spell in force at time 0 had lasted, as far as the table shows."""
    first = starts(runs, "unit")
    current = (runs["step"] <= 0) & (ends(runs, "unit") | (np.roll(runs["step"], -1) > 0))
    current &= runs["code"] >= 0
    since_ever = runs["step"] == -FAR
    undated = since_ever & _has_role(batch.plan.vocabulary.states.is_down, runs)
    if batch.plan.settings.installed:
        undated |= since_ever
    undated |= ~first & (np.roll(runs["code"], 1) == UNOBSERVED)
    age = np.where(undated, UNKNOWN_AGE, np.where(since_ever, 0, -runs["step"]))
    ages = np.zeros(batch.n_units, dtype=np.int32)
    ages[runs["unit"][current]] = age[current]
    return ages


def _packed(
    runs: Rows,
    last: NDArray[Any],
    ages: NDArray[Any],
    end_steps: tuple[int, int, int],
    batch: Batch,
) -> tuple[PackedRuns, Outcome]:
    runs = keep(runs, ~(starts(runs, "unit") & (runs["code"] == UNOBSERVED)))
    first, final = starts(runs, "unit"), ends(runs, "unit")
    batch.account.add(Count.ENTER_LATE, (first & (runs["step"] > 0)).sum())
    batch.account.add(Count.GAPS, (~final & (runs["code"] == UNOBSERVED)).sum())

    tails = keep(runs, final)
    last_seen, absorbed_at = np.full(batch.n_units, -1), np.full(batch.n_units, FAR)
    last_seen[tails["unit"]] = np.where(tails["code"] >= 0, last[tails["unit"]], tails["step"] - 1)
    absorbed = tails[_has_role(batch.plan.vocabulary.states.is_absorbing, tails)]
    absorbed_at[absorbed["unit"]] = absorbed["step"]

    kept = ~batch.is_faulty
    offsets = np.append(0, np.bincount(runs["unit"], minlength=batch.n_units)[kept].cumsum())
    last = np.where(absorbed_at < FAR, FAR, last_seen)[kept].astype(np.int32)
    per_unit = (values[kept].astype(np.int32) for values in (last_seen, absorbed_at, ages))
    last_seen, absorbed_at, ages = per_unit
    change_steps = np.unique(runs["step"][~first])
    return (
        PackedRuns(offsets, runs["step"].copy(), runs["code"].copy(), last),
        Outcome(
            batch.account, kept, last_seen, absorbed_at, ages, *end_steps, change_steps, len(runs)
        ),
    )
