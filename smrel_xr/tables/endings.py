"""Where a history ends before its record does: at a fault, on retirement, or once absorbed."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smrel_xr.tables.account import Count, Problem
from smrel_xr.tables.spells import (
    UNREADABLE,
    Batch,
    Rows,
    Spells,
    ends,
    has_role,
    keep,
    latest_where,
    starts,
    unobserved_from,
)


def readable_rows(rows: Rows, batch: Batch, *, is_log: bool) -> Rows:
    """Without the rows that cannot be read, whose units are marked as faulty or to be trimmed."""
    is_bad = rows["code"] == UNREADABLE
    if not is_bad.any():
        return rows
    batch.is_faulty[rows["unit"][is_bad]] = True
    if batch.plan.settings.faulty == "trim" and is_log:
        _trim_at_unreadable(rows[batch.is_faulty[rows["unit"]]], batch)
    return keep(rows, ~is_bad & ~batch.is_faulty[rows["unit"]])


def _trim_at_unreadable(rows: Rows, batch: Batch) -> None:
    """A row without a time follows the one above it, if its unit's rows are in order of time."""
    rows = rows.take(np.argsort(rows["unit"], kind="stable"))
    has_time = ~np.isnan(rows["time"])
    timed, in_order = rows[has_time], np.ones(batch.n_units, dtype=bool)
    goes_back = ~starts(timed, "unit") & (timed["time"] < np.roll(timed["time"], 1))
    in_order[timed["unit"][goes_back]] = False
    above = rows["time"][latest_where(has_time | starts(rows, "unit"))]
    after = np.where(in_order[rows["unit"]], np.nextafter(above, np.inf), np.nan)
    is_bad = rows["code"] == UNREADABLE
    units, times = rows["unit"][is_bad], np.where(has_time, rows["time"], after)[is_bad]
    np.fmin.at(batch.sound_until, units, times)
    batch.is_faulty[units] = False
    batch.is_faulty[units[np.isnan(times)]] = True


def sound_spells(spells: Spells, batch: Batch) -> Spells:
    """The real changes of state, as far as each history is sound and its unit in service."""
    changes = spells.changes
    if batch.plan.settings.installed:
        installed = batch.installed - batch.plan.clock.rounding(batch.installed)
        early = (changes["time"] < installed[changes["unit"]]) & (changes["code"] >= 0)
        batch.report(Problem.BEFORE_INSTALLED, changes[early & (changes["row"] >= 0)])
    spells = replace(spells, changes=keep(changes, starts(changes, "unit", "code")))
    if batch.retired is not None:
        spells = _retired(spells, batch.retired, batch)
    if not np.isnan(batch.sound_until).all():
        spells = _trimmed(spells, batch)
    changes = _until_absorbed(spells.changes, batch)
    batch.account.add(Count.TRIMMED, (~np.isnan(batch.sound_until) & ~batch.is_faulty).sum())
    if batch.is_faulty.any():
        changes = keep(changes, ~batch.is_faulty[changes["unit"]])
    return replace(spells, changes=changes)


def _retired(spells: Spells, retired: NDArray[Any], batch: Batch) -> Spells:
    """A change at the very time of retirement stands, since a failure is often its cause."""
    changes = spells.changes
    is_later = changes["time"] > retired[changes["unit"]]
    batch.account.add(Count.AFTER_RETIRED, (is_later & (changes["code"] >= 0)).sum())
    return _ended(replace(spells, changes=keep(changes, ~is_later)), retired)


def _trimmed(spells: Spells, batch: Batch) -> Spells:
    """A unit of which nothing is sound is dropped."""
    changes = spells.changes
    changes = keep(changes, ~(changes["time"] >= batch.sound_until[changes["unit"]]))
    is_empty = np.bincount(changes["unit"], minlength=batch.n_units) == 0
    batch.is_faulty |= is_empty & ~np.isnan(batch.sound_until)
    return _ended(replace(spells, changes=changes), batch.sound_until)


def _ended(spells: Spells, times: NDArray[Any]) -> Spells:
    """Take units out of observation at these times, after which they have no changes."""
    changes, is_cut = spells.changes, times <= spells.until
    finals = np.flatnonzero(ends(changes, "unit") & is_cut[changes["unit"]])
    tails = changes.take(finals)
    ends_in_change = np.zeros_like(is_cut)
    ends_in_change[tails["unit"]] = np.nextafter(tails["time"], np.inf) >= times[tails["unit"]]
    goes_on = ~ends_in_change[tails["unit"]] & (tails["code"] >= 0)
    gaps = unobserved_from(tails[goes_on], times[tails["unit"][goes_on]])
    return replace(
        spells,
        changes=np.insert(changes, finals[goes_on] + 1, gaps),
        until=np.where(is_cut, times, spells.until),
        rounds_up=np.where(is_cut, ends_in_change, spells.rounds_up),
    )


def _until_absorbed(changes: Rows, batch: Batch) -> Rows:
    absorbs = has_role(batch.plan.vocabulary.states.is_absorbing, changes)
    if not absorbs.any():
        return changes
    before: NDArray[Any] = np.cumsum(absorbs) - absorbs
    after: NDArray[Any] = before > before[latest_where(starts(changes, "unit"))]
    cause = changes.take(latest_where(absorbs & ~after))
    active = after & (changes["code"] >= 0) & (changes["code"] != cause["code"])
    active &= changes["row"] >= 0
    batch.report(Problem.AFTER_ABSORBING, changes[active], cause[active])
    return keep(changes, ~after)
