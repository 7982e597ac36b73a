"""The age of a sojourn: the steps since the unit entered its state."""

import numpy as np

from smrel_xr.arrays import Ints
from smrel_xr.runs.base import Runs


def ages_at_starts(
    offsets: Ints, states: Ints, initial_age: Ints | None, entry_age: Ints | None
) -> Ints:
    """A run starts at age 0 after a transition, and at an unknown age (-1) after a gap.

    A unit's `entry_age` is that of its first observed run. At time 0, `initial_age` overrules it.
    """
    ages, first = np.empty(len(states), np.int32), offsets[:-1]
    ages[1:] = states[:-1] >> 7  # The sign bit.
    ages[first] = 0
    if entry_age is not None:
        ages[first + (states[first] < 0)] = entry_age
    if initial_age is not None:
        ages[first] = initial_age
    return ages


def latest(runs: Runs) -> tuple[Ints, Ints]:
    """Each unit's state and age at the horizon, with -1 for either that is unknown."""
    last = runs.offsets[1:] - 2
    state, age = runs.states[last], runs.ages[last]
    return state, np.where((state >= 0) & (age >= 0), age + runs.horizon - runs.starts[last], -1)
