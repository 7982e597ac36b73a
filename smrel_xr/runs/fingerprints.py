"""A number for each unit's history, by which what was derived from it is known to still hold."""

import numpy as np

from smrel_xr.arrays import Array, Ints
from smrel_xr.jit import bare_loop
from smrel_xr.runs.base import Runs
from smrel_xr.runs.splitmix import branch


def fingerprints(runs: Runs, horizon: int, words: Array) -> Array:
    """Of each unit's observed runs, up to `horizon`. `words` has a key for each state, and one
    for the whole. Stores hold the results, so the formula never changes."""
    result = np.empty(runs.n_units, np.uint64)
    _fingerprints(runs.offsets, runs.starts, runs.states, horizon, words, result)
    return result


def sealed(prints: Array, values: Array) -> Array:
    """The fingerprints bound to floats [unit, column], as whole numbers that a float can hold."""
    bits = np.ascontiguousarray(values, np.float64).view(np.uint64)
    result = np.empty(len(prints))
    _seal(prints, bits, result)
    return result


@bare_loop
def _fingerprints(
    offsets: Ints, starts: Ints, states: Ints, horizon: int, words: Array, out: Array
) -> None:
    for unit in range(len(out)):
        total, stop = branch(words[-1], horizon), horizon + 1
        for run in range(offsets[unit + 1] - 1, offsets[unit] - 1, -1):
            if states[run] >= 0 and starts[run] < stop:
                total += branch(words[states[run]], starts[run] * 2**31 + stop)
            stop = min(stop, starts[run])
        out[unit] = total


@bare_loop
def _seal(prints: Array, bits: Array, out: Array) -> None:
    for unit in range(len(prints)):
        word = prints[unit]
        for column in range(bits.shape[1]):
            word = branch(word ^ bits[unit, column], column)
        out[unit] = word >> np.uint64(24)
