"""The initial and entry ages of a store and of what is appended to it, as one panel's."""

from typing import Any

import numpy as np

from smrel_xr.arrays import Ints
from smrel_xr.panel.base import Panel
from smrel_xr.panel.histories import Block
from smrel_xr.panel.schema import UNKNOWN_AGE, States

_NEVER = np.iinfo(np.int32).max


def joint_ages(old: Panel, new: Panel, rows: Ints, start: int, n_units: int) -> dict[str, Any]:
    """`new` has the units `rows` of the joint panel, from time `start` on."""
    initial = entry = None
    if old.ages is not None or (new.ages is not None and start == 0):
        initial = np.zeros(n_units, np.int32)
        initial[rows] = _at_time_0(new) * (start == 0)
        initial[: old.n_units] = _at_time_0(old)
    if old.entry_ages is not None or new.entry_ages is not None:
        entry, since = np.full((2, n_units), [[UNKNOWN_AGE], [_NEVER]], np.int32)
        for panel, units, shift in (old, np.arange(old.n_units), 0), (new, rows, start):
            lazy = panel.map(_first_time, panel.n_times - 1, panel.states, shape=(), dtype=int)
            first = np.asarray(lazy)
            given = np.asarray(panel.checked_ages().get("entry_age", UNKNOWN_AGE))
            ages = np.where(first + shift == 0, _at_time_0(panel), given)
            is_earlier = (first < panel.n_times) & (first + shift < since[units])
            entry[units[is_earlier]] = ages[is_earlier]
            since[units[is_earlier]] = first[is_earlier] + shift
    return {"ages": initial, "entry_ages": entry}


def _at_time_0(panel: Panel) -> Ints:
    ages = panel.checked_ages()
    return np.asarray(ages.get("initial_age", ages.get("entry_age", 0)))


def _first_time(block: Block, rows: slice, horizon: int, states: States) -> Ints:
    runs = block.runs(horizon, states)
    first = runs.offsets[:-1][rows]
    return np.asarray(runs.starts[first + (runs.states[first] < 0)])
