"""The coupled chain of state and age, as p[state, age, to]."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from smrel_xr.arrays import Array, Floats, Ints, Mask, ratio, row_sums

INITIAL = -1


class RowChanges(NamedTuple):
    """Changes to the rows of one state, each to one row, from the oldest age down.

    State INITIAL stands for the initial law. A change adds up to zero, and is zero
    wherever its row is.
    """

    state: int
    ages: Ints
    changes: Floats  # [shift, to]


class Directions(NamedTuple):
    """Changes that each move all the rows of one state, as a parameter of its hazard does."""

    state: int
    changes: Floats  # [direction, age, to]


@dataclass(frozen=True, eq=False)
class Chain:
    """An initial law and transition rows.

    In `rows`, `to == state` means that the sojourn goes on. A row of zeros loses whatever
    reaches it, which is the paper's 0/0 = 0. With `calendar`, the second axis is calendar
    time, which a jump does not reset. `known[state, age]` marks the rows that a result may
    rest on; the probability of reaching any other is its unexposed mass.

    With `durations`, a row may stand for many ages, and a sojourn that ends in it lasts that long.
    Only mean times and their like can be asked of such a chain.
    """

    initial: Floats
    rows: Floats
    known: Mask
    absorbing: Mask
    calendar: bool = False
    durations: Floats | None = None

    @classmethod
    def given(cls, initial: Floats, rows: Floats, absorbing: Mask) -> Self:
        """The chain that knows every row but those of zeros."""
        return cls(initial, rows, np.asarray(rows.any(axis=-1)), absorbing)

    @property
    def n_states(self) -> int:
        return len(self.initial)

    @cached_property
    def unexposed(self) -> Mask:
        """[state, age]: the row is neither known nor ever observed."""
        return np.asarray(~self.known & ~self.absorbing[:, None])

    @cached_property
    def stay(self) -> Floats:
        """[state, age]: the probability that the sojourn goes on."""
        return np.asarray(np.einsum("iai->ia", self.rows))

    @property
    def jumps(self) -> Floats:
        """The rows without their staying probability. Like `kernel`, it is too large to keep."""
        jumps = self.rows.copy()
        np.einsum("iai->ia", jumps)[...] = 0
        return jumps

    @property
    def leaving(self) -> Floats:
        """[state, age]: the probability of a jump."""
        others = 1 - np.eye(self.n_states)
        return np.asarray((self.rows @ others[..., None])[..., 0])

    @cached_property
    def survival(self) -> Floats:
        """[state, k]: P(sojourn > k), the paper's H-bar, for k = 0..ages."""
        return np.hstack([np.ones((self.n_states, 1)), self.stay.cumprod(axis=1)])

    @property
    def kernel(self) -> Floats:
        """[state, k - 1, to]: q_ij(k)."""
        kernel = self.jumps
        kernel *= self.survival[:, :-1, None]
        return kernel

    def durations_of(self, state: int, to: int, longest: int) -> Floats:
        """[k - 1]: q_ij(k) of one jump."""
        return np.asarray(self.survival[state, :-1][:longest] * self.rows[state, :longest, to])

    @cached_property
    def reaches_unexposed(self) -> Floats:
        """[state, age]: the probability that this is the first unexposed row of a sojourn."""
        reach = np.zeros(self.known.shape)
        for state in np.flatnonzero(self.unexposed.any(axis=1)):
            first = self.unexposed[state].argmax()
            reach[state, first] = self.survival[state, first]
        return reach

    @cached_property
    def has_jump(self) -> Mask:
        """[from, to]: whether the jump can happen at some age."""
        totals = np.ones(self.rows.shape[1]) @ np.abs(self.rows)
        return np.asarray((totals > 0) & ~np.eye(self.n_states, dtype=bool))

    def targets(self, state: int) -> list[int]:
        return np.flatnonzero(self.has_jump[state]).tolist()

    def survival_changes(self, directions: Directions, last: int) -> Floats:
        """[direction, k]: the derivatives of the state's survival, for k = 0..last."""
        state, changes = directions
        relative = ratio(changes[:, :last, state], self.stay[state, :last]).cumsum(axis=1)
        return np.asarray(np.pad(relative, [(0, 0), (1, 0)]) * self.survival[state, : last + 1])

    def exposed_part(self) -> Self:
        """The chain that loses whatever reaches an unexposed row."""
        if not row_sums(self.rows)[self.unexposed].any():
            return self
        return replace(self, rows=self.rows * ~self.unexposed[..., None])

    def law(self, start: int | None) -> Floats:
        """The initial law, or certainty of `start`."""
        return self.initial if start is None else np.eye(self.n_states)[start]

    def moved(self, shifts: RowChanges, sizes: Floats) -> Self:
        """The chain after each shift, times its size."""
        if shifts.state == INITIAL:
            return replace(self, initial=self.initial + sizes @ shifts.changes)
        rows = self.rows.copy()
        np.add.at(rows[shifts.state], shifts.ages, sizes[:, None] * shifts.changes)
        return replace(self, rows=rows)


def reachable(sources: Array, kernel: Floats) -> Mask:
    """The states that jumps of `kernel[from, age, to]` can lead to from `sources`, and those."""
    found = np.asarray(sources, bool)
    edges = np.ones(kernel.shape[1]) @ np.abs(kernel) > 0
    while not np.array_equal(further := found | edges[found].any(axis=0), found):
        found = further
    return found
