"""Estimates that are no function of a chain, such as a plain rate or a regression's coefficients.

Their numbers stand where a chain has its initial law, so that selections, sums, transforms,
differences and tests work on them as on any other estimate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle
import numpy as np

from smrel_xr.arrays import Array, Floats, Ints
from smrel_xr.chain.differentiable import Differentiable, primitive
from smrel_xr.chain.law import INITIAL, Chain, RowChanges
from smrel_xr.counting.histogram import CountingScheme
from smrel_xr.errors import InputError
from smrel_xr.estimates.sample import FittedSample, Sample
from smrel_xr.estimates.statistic import Cohort, Statistic
from smrel_xr.hazards.base import FittedChain
from smrel_xr.inference.covariance import CovarianceRoot, along

NO_UNIT_EFFECTS = (
    "This estimate comes with its own standard error, and keeps no effect of each unit. So it "
    "has no robust form, influence vectors or bootstrap, and it cannot be paired with another "
    "kind of estimate of the same units. Use its se and interval() as they are."
)


@dataclass(frozen=True)
class OwnLimits:
    """Limits that an estimate brings with it, such as exact Poisson ones.

    `at` maps a normal critical value, such as 1.96, to the flat lower and upper limits.
    An infinite lower limit says only that the value is at least `beyond`, where the data end.
    """

    at: Callable[[float], tuple[Floats, Floats]]
    beyond: float = np.inf

    def select(self, index: Ints) -> "OwnLimits":
        def at(critical_value: float) -> tuple[Floats, Floats]:
            lower, upper = self.at(critical_value)
            return lower[index], upper[index]

        return OwnLimits(at, self.beyond)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (cloudpickle.dumps(self.at), self.beyond)


def _unpickled(at: bytes, beyond: float) -> OwnLimits:
    return OwnLimits(cloudpickle.loads(at), beyond)


class _AsSeen(Chain):
    """The numbers when they are asked for their extrapolated mass."""


@dataclass(frozen=True, eq=False)
class _Numbers(FittedChain):
    root: Floats
    is_extrapolated: bool = False

    @property
    def seen(self) -> Chain | None:
        chain = self.chain
        as_seen = _AsSeen(chain.initial, chain.rows, chain.known, chain.absorbing)
        return as_seen if self.is_extrapolated else None

    def error_root(self, differentiable: Differentiable) -> CovarianceRoot:
        errors = [RowChanges(INITIAL, np.zeros(len(self.root), np.int64), self.root)]
        return CovarianceRoot(
            differentiable.value.size, lambda size: along(differentiable, self.chain, errors, size)
        )

    def influence_table(self, differentiable: Differentiable, histogram: Array) -> Floats:
        raise InputError(NO_UNIT_EFFECTS)

    def fit(self, histogram: Array) -> FittedChain:
        return self


class DirectSource(FittedSample):
    def require_unit_effects(self) -> None:
        raise InputError(NO_UNIT_EFFECTS)


def direct_statistic(
    value: Floats, root: Floats, sample: Sample, extrapolated_mass: Floats | None = None
) -> Statistic:
    """A vector whose covariance is root' root. Use `then` for any function of it."""
    n = len(value)
    chain = Chain(value, np.zeros((n, 0, n)), np.zeros((n, 0), bool), np.zeros(n, bool))
    numbers = _Numbers(chain, chain.rows, sample.n_units, root, extrapolated_mass is not None)
    scheme = CountingScheme("sojourns", 0, 0, ())
    source = DirectSource(sample, scheme, np.zeros(0), (), numbers)

    def formula(chains: Sequence[Chain]) -> Differentiable:
        if extrapolated_mass is not None and isinstance(chains[0], _AsSeen):
            return replace(numbers_of(chains[0]), unexposed_mass=extrapolated_mass)
        return numbers_of(chains[0])

    return Statistic(formula, (Cohort((source,)),), 1.0)


def numbers_of(chain: Chain) -> Differentiable:
    """The numbers that stand as its initial law."""
    return primitive(
        chain,
        chain.initial,
        np.zeros(()),
        lambda batches: (batch.changes for batch in batches),
        lambda: chain.known,
    )
