"""The age of a sojourn: the steps since the unit entered its state."""

import numpy as np

from smrel_xr.arrays import Ints
from smrel_xr.runs.base import Runs


def ages_at_starts(offsets: Ints, states: Ints, initial_age: Ints | None) -> Ints:
    """A run starts at age 0 after a transition, and at an unknown age (-1) after a gap."""
    ages = np.empty(len(states), np.int32)
    ages[1:] = states[:-1] >> 7  # The sign bit.
    ages[offsets[:-1]] = 0 if initial_age is None else initial_age
    return ages


def latest(runs: Runs) -> tuple[Ints, Ints]:
    """Each unit's state and age at the horizon, with -1 for either that is unknown."""
    last = runs.offsets[1:] - 2
    state, age = runs.states[last], runs.ages[last]
    return state, np.where((state >= 0) & (age >= 0), age + runs.horizon - runs.starts[last], -1)
