"""The seam between counts and indicators: a model of how the hazards depend on age."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from smrel_xr.arrays import Array, Floats, Mask, row_sums
from smrel_xr.chain.differentiable import Differentiable
from smrel_xr.chain.law import Chain
from smrel_xr.inference.covariance import CovarianceRoot


@dataclass(frozen=True, eq=False)
class FittedChain(ABC):
    """A chain, the counts that it was fitted to, and what their chance variation does to it."""

    chain: Chain
    transitions: Array  # [state, age, to]
    n_initial: float

    @cached_property
    def exposure(self) -> Array:
        """[state, age]: the steps at risk."""
        return row_sums(self.transitions)

    @property
    def exact(self) -> Chain | None:
        """The chain with all the rows that have a value, if those are more than have an error."""
        return None

    @property
    def seen(self) -> Chain | None:
        """The chain that knows only the range of ages seen, if the model goes beyond that."""
        return None

    def with_trends(self) -> "FittedChain":
        """If hazards hold their level past the ages seen, the fit in which they go on changing."""
        return self

    @property
    def by_age(self) -> Mask:
        """[state]: whether each age has its own probabilities, and so its own few jumps.

        The default limits take the jumps of any other state as one count for each kind.
        """
        return np.zeros(self.chain.n_states, bool)

    @abstractmethod
    def error_root(self, differentiable: Differentiable) -> CovarianceRoot:
        """The covariance of a function of the chain, if the model is true."""

    @abstractmethod
    def influence_table(self, differentiable: Differentiable, histogram: Array) -> Floats:
        """[bin, point]: the effect of one more count in each bin of `histogram` that has any.

        Robust errors, influence vectors and the multiplier bootstrap all follow from it.
        """


class HazardModel(Protocol):
    """Models that compare equal fit alike."""

    def fit(self, histogram: Array) -> FittedChain:
        """The bootstrap calls this for each resample."""
