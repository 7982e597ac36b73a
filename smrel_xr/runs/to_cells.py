"""From runs back to cells, for those who ask to see them."""

import numpy as np
from numpy.typing import NDArray

from smrel_xr.arrays import Ints
from smrel_xr.jit import bare_loop
from smrel_xr.runs.base import Runs


def to_cells(runs: Runs) -> NDArray[np.int8]:
    cells = np.empty((runs.n_units, runs.horizon + 1), np.int8)
    _fill(runs.offsets, runs.starts, runs.states, cells)
    return cells


@bare_loop
def _fill(offsets: Ints, starts: Ints, states: Ints, cells: Ints) -> None:
    for unit in range(len(cells)):
        for run in range(offsets[unit], offsets[unit + 1] - 1):
            own, state = cells[unit, starts[run] : starts[run + 1]], states[run]
            for time in range(len(own)):
                own[time] = state
