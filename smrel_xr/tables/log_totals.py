"""Failures, repairs, up time and down time from the exact times, before the grid rounds them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from smrel_xr.jit import bare_loop
from smrel_xr.tables.spells import EXPIRED, Batch, Rows, Spells

FAILURES, REPAIRS, UP_TIME, DOWN_TIME = range(4)


def exact_totals(
    changes: Rows, positions: NDArray[Any], until: NDArray[Any], spells: Spells, batch: Batch
) -> NDArray[np.float64]:
    """[unit, total]. The changes' `positions`, and `until` for each unit, are in steps."""
    plan, states = batch.plan, batch.plan.vocabulary.states
    if len(expired := np.flatnonzero(changes["row"] == EXPIRED)):
        # After the last snapshot no failure could have been seen, so that is no time at risk.
        expired = expired[positions[expired] <= until[changes["unit"][expired]]]
        origins = batch.origins(spells, changes["unit"][expired])
        positions = positions.copy()
        positions[expired] = plan.clock.position(changes["stop"][expired], origins)
    totals = np.zeros((batch.n_units, 4))
    roles = states.is_down, states.is_absorbing
    _add_up(changes, positions, plan.since, until, spells.may_fail_at_once, *roles, totals)
    return totals


@bare_loop
def _add_up(
    changes: Rows,
    positions: NDArray[Any],
    since: float,
    until: NDArray[Any],
    may_fail_at_once: bool,
    is_down: NDArray[np.bool_],
    is_absorbing: NDArray[np.bool_],
    totals: NDArray[Any],
) -> None:
    """A change at the very start of watching only sets the state in which the unit is found."""
    previous, before, begin = -1, -1, since
    for i in range(len(changes)):
        unit, code, at = changes[i].unit, changes[i].code, positions[i]
        if unit != previous:
            previous, before, begin = unit, -1, max(since, at)
        if code >= 0:
            is_watched = (at > begin or (at == begin and may_fail_at_once)) and at <= until[unit]
            if is_watched and before >= 0 and is_down[before] != is_down[code]:
                totals[unit, FAILURES if is_down[code] else REPAIRS] += 1
            stop = until[unit]
            if i + 1 < len(changes) and changes[i + 1].unit == unit:
                stop = min(stop, positions[i + 1])
            if stop > max(at, since) and not is_absorbing[code]:
                totals[unit, DOWN_TIME if is_down[code] else UP_TIME] += stop - max(at, since)
        before = code
