"""Where each unit stands at the horizon."""

import numpy as np

from smrel_xr.arrays import Ints
from smrel_xr.runs.from_cells import Runs


def latest(runs: Runs) -> tuple[Ints, Ints]:
    """Each unit's state and age, with -1 for either that is unknown."""
    last = runs.offsets[1:] - 2
    state, start = runs.states[last], runs.starts[last]
    age_at_start = np.where(
        start == 0, runs.initial_age, np.where(runs.states[last - 1] < 0, -1, 0)
    )
    known = (state >= 0) & (age_at_start >= 0)
    return state, np.where(known, age_at_start + runs.horizon - start, -1)
