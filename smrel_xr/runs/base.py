"""A block of histories as runs: the form that every count starts from."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from smrel_xr.arrays import Ints
from smrel_xr.jit import bare_loop, inline

BRIDGED = -2  # The state of a gap across which the age is carried. Any other gap has -1.


class Runs(NamedTuple):
    """The runs of equal cells in a block, over times 0..horizon.

    Unit u has runs offsets[u]..offsets[u + 1] - 1. The last of them is a sentinel, unobserved
    and starting at horizon + 1, so every true run has a successor. A negative state is a gap.
    `ages` holds the age of the sojourn at each run's start, or -1 if that is unknown.
    With `by_age`, a unit's life began where the age of its first observed run says, and not at
    time 0.
    """

    offsets: Ints
    starts: Ints
    states: Ints
    ages: Ints
    horizon: int
    n_states: int
    by_age: bool

    @property
    def n_units(self) -> int:
        return len(self.offsets) - 1


class ScanError(Exception):
    """The (row, time) of a cell that no history can hold. The caller words the error."""


def recorded(offsets: Ints, starts: Ints, states: Ints, horizon: int) -> Runs:
    """Runs as a scan, a reader or a store gives them. They have no ages, and their states may be
    any codes, until `checking.checked` has seen them."""
    return Runs(offsets, starts, states, np.empty(0, np.int32), horizon, 0, False)


def digests(runs: Runs, height: int) -> list[int]:
    """A fingerprint of each `height` units, by which a later pass knows that it sees the same."""
    ends = [*runs.offsets[:-1:height].tolist(), len(runs.starts)]
    return [int(_digest(*(own[a:b] for own in runs[1:4]))) for a, b in pairwise(ends)]


@inline
def sojourn(runs: Runs, run: int) -> tuple[int, int, int]:
    """An observed run as (age at its start, steps with both ends seen, state after them).

    The state after is the run's own if it was censored.
    """
    here, after = np.uint64(run), np.uint64(run + 1)
    jumped = runs.states[after] >= 0
    steps = runs.starts[after] - runs.starts[here] - 1 + jumped
    return runs.ages[here] + 0, steps, runs.states[after] if jumped else runs.states[here]


@bare_loop
def _digest(starts: Ints, states: Ints, ages: Ints) -> np.uint64:
    """A sum of products of 32-bit words, which the processor takes several at a time."""
    total, u = np.uint64(0), np.uint32
    for run in range(len(starts)):
        key = u(u(run + 1) * u(0x9E3779B1))
        key = u(u(key ^ u(key >> u(15))) * u(0x85EBCA6B))
        other = u(u(key ^ u(key >> u(13))) * u(0xC2B2AE35))
        rest = u(u(ages[run]) * u(257) + u(states[run]))
        total += np.uint64(u(u(starts[run]) + key)) * np.uint64(u(rest + other))
    return total
