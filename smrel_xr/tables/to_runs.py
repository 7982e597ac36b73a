"""Spells on the grid. The state at step m is the one in force at origin + m * step."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smrel_xr.panel.schema import UNOBSERVED
from smrel_xr.runs.base import Runs
from smrel_xr.runs.edits import from_changes
from smrel_xr.tables.account import Account, Count
from smrel_xr.tables.endings import sound_spells
from smrel_xr.tables.first_ages import entry_ages, initial_ages
from smrel_xr.tables.log_totals import FAILURES, exact_totals
from smrel_xr.tables.spells import Batch, Rows, Spells, ends, has_role, keep, latest_where, starts
from smrel_xr.tables.step_costs import step_costs
from smrel_xr.tables.time_grid import FAR

RUN = np.dtype([("unit", "i4"), ("step", "i4"), ("code", "i1")], align=True)


@dataclass(frozen=True)
class Outcome:
    """What there is to say about a batch. The arrays after `kept` cover the units kept."""

    account: Account
    kept: NDArray[np.bool_]
    first_seen: NDArray[np.int32]  # -1 for never
    last_seen: NDArray[np.int32]
    absorbed_at: NDArray[np.int32]  # FAR for never
    initial_age: NDArray[np.int32]
    entry_age: NDArray[np.int32]
    is_current: NDArray[np.bool_]  # whether its record runs to the table's end
    totals: NDArray[np.float64]  # [unit, total], from the exact times
    step_costs: NDArray[np.float64]
    span: float  # the longest history, in steps
    end_step: int  # the latest step at which `end` falls on a unit's own clock
    ragged_step: int  # the latest step that a unit's follow-up falls just short of
    reached_step: int  # the latest step that a unit's follow-up reaches
    change_steps: NDArray[np.int32]  # the steps at which some unit changes state
    n_runs: int


def put_on_grid(spells: Spells, batch: Batch) -> tuple[Runs, Outcome]:
    spells = sound_spells(replace(spells, starts_up=_start_up(spells, batch)), batch)
    plan, clock, changes = batch.plan, batch.plan.clock, spells.changes
    origins = batch.origins(spells)
    until = clock.position(spells.until, origins).clip(-FAR, FAR)
    limit = np.array([FAR]) if plan.end is None else clock.position(plan.end, origins)
    watched = np.minimum(until, limit).astype(float)
    positions = clock.position(changes["time"], batch.origins(spells, changes["unit"]))
    totals = exact_totals(changes, positions, watched, spells, batch)

    last = np.where(spells.rounds_up, np.ceil(until), np.floor(until)).astype(np.int64)
    ragged_step = int(np.ceil(until[last < until]).max(initial=-1))
    end_steps = np.floor(limit).clip(-FAR, FAR).astype(np.int64)
    runs, last, ages = _on_steps(positions, last, end_steps, spells, batch)
    end_step = int(np.broadcast_to(end_steps, batch.n_units)[runs["unit"]].max(initial=-1))
    runs = keep(runs, runs["step"] <= last[runs["unit"]])
    runs = keep(runs, ~(starts(runs, "unit") & (runs["code"] == UNOBSERVED)))
    first, kept = starts(runs, "unit"), ~batch.is_faulty
    _take_stock(runs, totals, batch)

    packed, last_seen, absorbed_at = _packed(runs, last, batch)
    heads = keep(runs, first)
    # Where the table's own end cuts a history, it cuts the failures as it does the survivors.
    ends_early = (until < limit) & bool(np.any(spells.rounds_up) or (absorbed_at < FAR).any())
    return packed, Outcome(
        account=batch.account,
        kept=kept,
        first_seen=batch.per_unit(heads, "step", -1)[kept].astype(np.int32),
        last_seen=last_seen,
        absorbed_at=absorbed_at,
        initial_age=ages[kept],
        entry_age=entry_ages(changes, heads, ages, spells, batch)[kept],
        is_current=(spells.until > plan.table_end - clock.length(clock.step, "step"))[kept],
        totals=totals[kept],
        step_costs=step_costs(positions, watched, ends_early, spells, batch),
        span=float(watched.max(initial=0)),
        end_step=end_step,
        ragged_step=ragged_step,
        reached_step=int(np.floor(until).max(initial=-1)),
        change_steps=np.unique(runs["step"][~first]),
        n_runs=len(runs),
    )


def _on_steps(
    positions: NDArray[Any], last: NDArray[Any], limit: NDArray[Any], spells: Spells, batch: Batch
) -> tuple[Rows, NDArray[Any], NDArray[np.int32]]:
    """The runs from time 0 on, and each unit's last step and initial age."""
    plan, changes = batch.plan, spells.changes
    runs = np.empty(len(changes), RUN)
    runs["unit"], runs["code"] = changes["unit"], changes["code"]
    runs["step"] = np.ceil(positions).clip(-FAR, FAR)
    if plan.settings.installed:
        installed = np.fmax(batch.installed, -np.inf)
        _begin_at_installation(runs, plan.clock.ceiling(installed, batch.origins(spells)))
    absorbed = runs[has_role(plan.vocabulary.states.is_absorbing, runs)]
    last[absorbed["unit"]] = last[absorbed["unit"]].clip(min=0)  # even if it stops before time 0
    if batch.retired is not None or plan.settings.faulty == "trim":
        # Its end may have been cut to a time that rounds down, and yet it was seen absorbed.
        last[absorbed["unit"]] = np.maximum(last[absorbed["unit"]], absorbed["step"])
    last = np.minimum(last, limit)
    runs = _visible(_within(runs, last, batch), spells, batch)
    ages = initial_ages(runs, batch)
    runs = keep(runs, ends(runs, "unit") | (np.roll(runs["step"], -1) > 0))
    runs["step"] = runs["step"].clip(min=0)
    return runs, last, ages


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
    is_down = has_role(batch.plan.vocabulary.states.is_down, runs)
    unreal = starts(runs, "unit") & spells.starts_up[runs["unit"]]
    if batch.plan.settings.rule == "worst" or spells.is_momentary:
        _delay_repairs(runs, is_down, unreal)
    # A spell shows if all later ones of its unit begin at later steps.
    key = runs["unit"].astype(np.int64) * 2**32 + runs["step"]
    shows = np.ones(len(runs), dtype=bool)
    shows[:-1] = key[:-1] < np.minimum.accumulate(key[::-1])[::-1][1:]
    lost = ~shows & ~unreal & (runs["code"] >= 0) & (runs["step"] > 0)
    if spells.is_momentary:  # A failure is also lost if its down step joins the one before.
        joins = ~starts(runs[shows], "unit", "code")
        lost[np.flatnonzero(shows)[joins]] = True
        lost &= is_down & (runs["step"] > 0)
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
        up[stated["unit"]] = in_time & ~has_role(plan.vocabulary.states.is_down, stated)
    return up


def _delay_repairs(runs: Rows, is_down: NDArray[np.bool_], unreal: NDArray[np.bool_]) -> None:
    """Under rule="worst", the step that follows the end of a down spell is still down."""
    first = starts(runs, "unit")
    repaired = np.roll(is_down & ~unreal, 1) & ~is_down & ~first
    anchor = latest_where(repaired | first)
    delayed = repaired[anchor] & ~is_down & (runs["step"] == runs["step"][anchor])
    runs["step"] += delayed


def _take_stock(runs: Rows, totals: NDArray[Any], batch: Batch) -> None:
    is_seen, is_down = runs["code"] >= 0, has_role(batch.plan.vocabulary.states.is_down, runs)
    failures = is_down & np.roll(is_seen & ~is_down, 1) & ~starts(runs, "unit")
    batch.account.add(Count.LOST_FAILURES, max(0, totals[:, FAILURES].sum() - failures.sum()))
    batch.account.add(Count.GAPS, (~ends(runs, "unit") & ~is_seen).sum())


def _packed(
    runs: Rows, last: NDArray[Any], batch: Batch
) -> tuple[Runs, NDArray[np.int32], NDArray[np.int32]]:
    """The runs of the units kept, and the steps at which they were last seen, and absorbed."""
    tails, kept = keep(runs, ends(runs, "unit")), ~batch.is_faulty
    last_seen = np.full(batch.n_units, -1, np.int32)
    last_seen[tails["unit"]] = np.where(tails["code"] >= 0, last[tails["unit"]], tails["step"] - 1)
    absorbed = tails[has_role(batch.plan.vocabulary.states.is_absorbing, tails)]
    absorbed_at = batch.per_unit(absorbed, "step", FAR).astype(np.int32)
    last = np.where(absorbed_at < FAR, FAR, last_seen)[kept].astype(np.int32)
    packed = from_changes((kept.cumsum() - 1)[runs["unit"]], runs["step"], runs["code"], last, FAR)
    return packed, last_seen[kept], absorbed_at[kept]
