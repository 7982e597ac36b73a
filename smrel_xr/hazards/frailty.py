"""Gamma frailty: each unit's rate of failure is the fleet's, times a factor of mean 1.

With a variance of 1 / k, a unit's failures given those expected of it are negative binomial, and
its factor is then (k + failures) / (k + expected) on average.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaln

from smrel_xr.arrays import Array, Floats, Ints

# Twice the log-likelihood ratio that alike units exceed in 1% of fleets.
_SIGNIFICANT = 5.41
_CLASSES_PER_E_FOLD, _LEAST_EXPECTED = 200, 1e-12
_LOG_K_RANGE = (-7.0, 11.0)


class Records(NamedTuple):
    """Units, pooled where they have the same failures and nearly the same expected failures."""

    keys: Ints
    units: Floats
    expected_sum: Floats

    @classmethod
    def of(cls, failures: Array, expected: Floats) -> Self:
        classes = np.log(np.maximum(expected / _LEAST_EXPECTED, 1)) * _CLASSES_PER_E_FOLD
        keys = (failures.astype(np.int64) << 16) + classes.astype(np.int64)
        return cls.total([cls(keys, np.ones(len(keys)), expected)])

    @classmethod
    def total(cls, parts: Sequence["Records"]) -> Self:
        keys, units, expected = map(np.concatenate, zip(*parts, strict=True))
        keys, places = np.unique(keys, return_inverse=True)
        return cls(keys, np.bincount(places, units) * 1.0, np.bincount(places, expected) * 1.0)

    @property
    def failures(self) -> Ints:
        return self.keys >> 16

    @property
    def expected(self) -> Floats:
        return np.asarray(self.expected_sum / self.units)


def factors(k: float, failures: Array, expected: Array) -> Floats:
    return np.asarray(1 + (failures - expected) / (k + expected))


def best_k(records: Records) -> float:
    """By maximum likelihood, or infinite if the units may well be alike."""
    n, expected = records.failures, records.expected

    def gain(log_k: float) -> float:
        """In log-likelihood, over Poisson counts."""
        k = np.exp(log_k)
        terms = gammaln(k + n) - gammaln(k) - n * log_k - (k + n) * np.log1p(expected / k)
        return float(records.units @ (terms + expected))

    low, high = _LOG_K_RANGE
    while high - low > 1e-4:
        grid = np.linspace(low, high, 13)
        best = int(np.argmax([gain(each) for each in grid]))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, 12)]
    return float(np.exp(low)) if 2 * gain(low) > _SIGNIFICANT else np.inf
