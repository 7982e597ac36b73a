"""The exact totals of a store and of what is appended to it, as one panel's."""

from math import isclose
from typing import Any

import numpy as np

from smrel_xr.arrays import Array, Floats, Ints
from smrel_xr.panel.base import Panel
from smrel_xr.panel.exact_totals import (
    CHECK,
    SINCE,
    UNTIL,
    exact_variables,
    fingerprints_of,
    vouched_totals,
)
from smrel_xr.panel.histories import Block
from smrel_xr.panel.schema import States


def joint_totals(old: Panel, new: Panel, joint: Panel, rows: Ints, start: int | None) -> Any:
    """The variables, or none if the totals do not add up. `new` has the units `rows` of `joint`,
    from time `start` on; None stands for new units."""
    if not (old.exact_totals and new.exact_totals):
        return {}
    window = _joint_window(old, new, start)
    if window is None:
        return {}
    earlier, later = (_totals_under(panel, joint.states) for panel in (old, new))
    if earlier is None or later is None:
        return {}
    totals = np.zeros((joint.n_units, earlier.shape[1]))
    totals[: old.n_units] = earlier
    totals[rows] += later
    prints = _fingerprints(joint)
    if start is not None:
        totals[rows] += _step_between(old, new, joint, rows, start)
    return exact_variables(totals, prints, window)


def _joint_window(old: Panel, new: Panel, start: int | None) -> dict[str, float] | None:
    """New times must take up where the store's totals end, or some would count twice."""
    first, second = (panel.others[CHECK].attrs for panel in (old, new))
    if not (UNTIL in first and UNTIL in second):
        return {} if start is None else None
    if start is None:
        is_shared = all(first[key] == second[key] for key in (SINCE, UNTIL))
        return {key: first[key] for key in (SINCE, UNTIL) if is_shared}
    taken_up = start + second[SINCE] - (start == old.n_times)
    if not isclose(first[UNTIL], taken_up, rel_tol=0, abs_tol=1e-6):
        return None
    return {SINCE: first[SINCE], UNTIL: start + second[UNTIL]}


def _totals_under(panel: Panel, joint: States) -> Floats | None:
    """The totals, if they hold for every unit, and its states keep their roles."""
    own = panel.states
    for role in ("down", "absorbing"):
        if set(getattr(joint, role)) & set(own.labels) != set(getattr(own, role)):
            return None
    totals = vouched_totals([np.asarray(c) for c in panel.exact_totals], _fingerprints(panel))
    return totals[:, 1:] if totals[:, 0].all() else None


def _step_between(old: Panel, new: Panel, joint: Panel, rows: Ints, start: int) -> Floats:
    """The step from the store's last snapshot to the first new one, which neither log holds."""
    last = old.n_times - 1
    before, after = _states_at(joint, last)[rows], _states_at(joint, last + 1)[rows]
    is_open = (before >= 0) & (after >= 0) & ~joint.states.is_absorbing[before]
    if start == last:
        is_open &= _states_at(new, 0) < 0
    was_down, is_down = joint.states.is_down[before], joint.states.is_down[after]
    totals = np.column_stack([~was_down & is_down, was_down & ~is_down, ~was_down, was_down])
    return np.asarray(totals * is_open[:, None], float)


def _states_at(panel: Panel, time: int) -> Ints:
    with panel.explaining():
        return np.asarray(panel.map(_latest_state, time, shape=(), dtype=np.int8))


def _latest_state(block: Block, rows: slice, time: int) -> Ints:
    runs = block.recorded(time)
    return runs.states[runs.offsets[1:][rows] - 2]


def _fingerprints(panel: Panel) -> Array:
    with panel.explaining():
        lazy = panel.map(_of_rows, panel.n_times - 1, panel.states, shape=(), dtype=np.uint64)
        return np.asarray(lazy)


def _of_rows(block: Block, rows: slice, horizon: int, states: States) -> Array:
    return fingerprints_of(block.runs(horizon, states), states)[rows]
