"""Simulation of one block, a sojourn at a time."""

from typing import NamedTuple

import numpy as np

from smrel_xr.arrays import Floats, Ints
from smrel_xr.jit import inline, loop
from smrel_xr.runs.splitmix import branch, uniform


class Laws(NamedTuple):
    """Cumulative laws, none of which need be scaled to 1 but `ended`."""

    initial: Floats  # [state]
    ended: Floats  # [state, age]: the sojourn ends at this age or before.
    destination: Floats  # [state, age, to]; all zero where the model does not know.


def simulate_block(laws: Laws, key: np.uint64, first_unit: int, n_units: int) -> Ints:
    codes = np.empty((n_units, laws.ended.shape[1] + 1), np.int8)
    _simulate(laws, key, first_unit, codes)
    return codes


@inline
def _pick(cumulative: Floats, draw: float) -> int:
    """The outcome that a uniform draw selects, or -1 if there is none."""
    for outcome in range(len(cumulative)):
        if draw * cumulative[-1] < cumulative[outcome]:
            return outcome
    return -1


@loop
def _simulate(laws: Laws, key: np.uint64, first_unit: int, codes: Ints) -> None:
    n_times = codes.shape[1]
    for row in range(len(codes)):
        stream = branch(key, first_unit + row)
        state, time = _pick(laws.initial, uniform(stream, 0)), 0
        while state >= 0:
            age = int(np.searchsorted(laws.ended[state], uniform(stream, 2 * time + 1), "right"))
            if time + age + 1 >= n_times:
                break
            codes[row, time : time + age + 1] = state
            state = _pick(laws.destination[state, age], uniform(stream, 2 * time + 2))
            time += age + 1
        codes[row, time:] = state
