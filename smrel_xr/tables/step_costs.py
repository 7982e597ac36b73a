"""What grids of other steps would lose of the same spells."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from smrel_xr.jit import bare_loop, inline
from smrel_xr.tables.spells import Batch, Rows, Spells

# For each step: the failures that show; the time of survivors that rounding takes away, less what
# it adds, in the present steps; and the times that lie between two steps.
SHOWN, ROUNDED_OFF, OFF_GRID = range(3)
FINEST = 1e-8  # A step that shows all failures that any step can.
_SLACK = 1e-7


def step_costs(
    positions: NDArray[Any], until: NDArray[Any], ends_early: Any, spells: Spells, batch: Batch
) -> NDArray[Any]:
    """[step, cost] for the steps in `plan.trials`, from the batch's first units if it is large.

    A unit that `ends_early` leaves before the table's end, so its failure would have rounded up.
    """
    plan, changes = batch.plan, spells.changes
    n = len(changes)
    if n > plan.trial_changes:
        n = int(np.searchsorted(changes["unit"], changes["unit"][plan.trial_changes], "right"))
    rounds_up = np.broadcast_to(spells.rounds_up, batch.n_units).copy()
    is_down = np.append(plan.vocabulary.states.is_down, False)
    is_final = np.append(plan.vocabulary.states.is_absorbing, False)
    costs = np.zeros((len(plan.trials), 3))
    units = until, rounds_up, ends_early
    for size, own in zip(plan.trials, costs, strict=True):
        _try_step(changes[:n], positions, size, *units, is_down, is_final, spells.is_momentary, own)
    return costs * (len(changes) / max(n, 1))


@inline
def _is_between(position: float) -> bool:
    return bool(position > 0 and abs(position - np.rint(position)) > _SLACK)


@bare_loop
def _try_step(
    changes: Rows,
    positions: NDArray[Any],
    size: float,
    until: NDArray[Any],
    rounds_up: NDArray[np.bool_],
    ends_early: NDArray[np.bool_],
    is_down: NDArray[np.bool_],
    is_final: NDArray[np.bool_],
    is_momentary: bool,
    costs: NDArray[Any],
) -> None:
    """Walk each unit's changes. A spell shows once the next is known to begin at a later step."""
    shown, held, held_step = -1, -1, 0.0
    for i in range(len(changes)):
        unit, code = changes[i].unit, changes[i].code
        end = until[unit] / size
        last = np.ceil(end - _SLACK) if rounds_up[unit] else np.floor(end + _SLACK)
        step = max(np.ceil(positions[i] / size - _SLACK), 0.0)
        if is_momentary and is_down[held] and not is_down[code]:
            step = held_step + 1
        if step <= last:
            costs[OFF_GRID] += _is_between(positions[i] / size)
            if step > held_step:
                costs[SHOWN] += shown >= 0 and not is_down[shown] and is_down[held]
                shown = held
            held, held_step = code, max(step, held_step - is_momentary)
        if i + 1 == len(changes) or changes[i + 1].unit != unit:
            costs[SHOWN] += shown >= 0 and not is_down[shown] and is_down[held]
            if held >= 0 and not is_down[held] and not is_final[held] and ends_early[unit]:
                costs[OFF_GRID] += _is_between(end)
                costs[ROUNDED_OFF] += (end - last) * size
            shown, held, held_step = -1, -1, 0.0
