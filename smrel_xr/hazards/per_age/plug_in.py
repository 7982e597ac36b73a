"""The paper's estimate: each row is its transitions over its time at risk.

The rows are independent multinomials. Each one's covariance is split into independent changes of
unit variance, and the derivatives along those are a square root of an estimate's covariance.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from smrel_xr.arrays import Array, Floats, Ints, Mask, row_sums, tail_sums
from smrel_xr.chain.differentiable import Differentiable
from smrel_xr.chain.law import INITIAL, Chain, RowChanges
from smrel_xr.counting.follow_up import AT_RISK
from smrel_xr.counting.histogram import CountingScheme, unfold
from smrel_xr.errors import InputError
from smrel_xr.hazards.base import FittedChain
from smrel_xr.hazards.per_age.influence import influence_table
from smrel_xr.inference.covariance import CovarianceRoot, along


class PerAgeChain(FittedChain):
    @property
    def by_age(self) -> Mask:
        return np.ones(self.chain.n_states, bool)

    def error_root(self, differentiable: Differentiable) -> CovarianceRoot:
        return CovarianceRoot(
            differentiable.value.size,
            lambda size: along(differentiable, self.chain, self.sampling_errors(), size),
        )

    def influence_table(self, differentiable: Differentiable, histogram: Array) -> Floats:
        return influence_table(differentiable, self, histogram)

    def sampling_errors(self, rows: Mask | None = None) -> list[RowChanges]:
        """Independent changes whose outer products add up to the chain's covariance."""
        exposure = self.exposure if rows is None else self.exposure * rows
        # The rows that can vary, from the oldest age of the last state down to the initial law.
        states, ages = np.nonzero((exposure > 0) & (self.chain.leaving > 0))
        table = np.vstack([self.chain.initial, self.chain.rows[states, ages]])[::-1]
        sizes = np.append(self.n_initial, exposure[states, ages])[::-1]
        places, changes = _break_sticks(table, sizes)
        states, ages = np.append(INITIAL, states)[::-1][places], np.append(0, ages)[::-1][places]
        edges = np.flatnonzero(np.diff(states, prepend=-2, append=-2)).tolist()
        return [RowChanges(int(states[i]), ages[i:j], changes[i:j]) for i, j in pairwise(edges)]


@dataclass(frozen=True)
class PerAge:
    """Kaplan-Meier and Aalen-Johansen are this too, but stay put where nobody is at risk."""

    absorbing: tuple[bool, ...]
    calendar: bool = False
    stays_if_unexposed: bool = False

    @classmethod
    def of(cls, scheme: CountingScheme) -> Self:
        ends = tuple(fate != AT_RISK for fate in range(scheme.shape[0]))
        if scheme.kind in ("first_failure", "first_mode", "recurrences"):
            return cls(ends, scheme.kind == "recurrences", stays_if_unexposed=True)
        calendar = scheme.kind == "calendar"
        return cls(scheme.absorbing, calendar, stays_if_unexposed=calendar)

    def fit(self, histogram: Array) -> PerAgeChain:
        (initial, transitions), absorbing = unfold(histogram), np.array(self.absorbing)
        exposure, n_initial = row_sums(transitions), float(initial.sum())
        rows = transitions / np.where(exposure == 0, np.inf, exposure)[..., None]
        stays = absorbing[:, None] | (self.stays_if_unexposed & (exposure == 0))
        rows[absorbing] = 0
        np.einsum("iai->ia", rows)[stays] = 1
        chain = Chain(initial / (n_initial or 1), rows, exposure > 0, absorbing, self.calendar)
        return PerAgeChain(chain, transitions, n_initial)


def require_per_age(fitted: FittedChain, what: str) -> PerAgeChain:
    if not isinstance(fitted, PerAgeChain):
        raise InputError(f"{what} is only for the fit with one probability for each age.")
    return fitted


def _break_sticks(rows: Floats, sizes: Array) -> tuple[Ints, Floats]:
    """A multinomial is a series of binomials: each outcome against all the later ones."""
    later = tail_sums(rows[:, 1:], 1)
    places, outcomes = np.nonzero((rows[:, :-1] > 0) & (later > 0) & (sizes[:, None] > 0))
    own, rest = rows[places, outcomes], later[places, outcomes]
    changes = -rows[places] * (np.arange(rows.shape[1]) > outcomes[:, None]) / rest[:, None]
    changes[np.arange(len(places)), outcomes] = 1
    return places, changes * np.sqrt(own * rest / (own + rest) / sizes[places])[:, None]
