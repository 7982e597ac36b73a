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
    first, is_gap = offsets[:-1], states < 0
    ages = np.zeros(len(states), np.int32)  # Zeros that are never written take no memory.
    if np.count_nonzero(is_gap) > len(first):  # Each unit's sentinel is one.
        np.negative(is_gap[:-1].view(np.int8), out=ages[1:])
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
