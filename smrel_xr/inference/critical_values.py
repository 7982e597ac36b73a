"""Critical values and exact binomial limits."""

import numpy as np
from scipy.special import betaincinv, ndtr, ndtri

from smrel_xr.arrays import Array, Floats


def two_sided(confidence_level: float, n_points: int = 1) -> float:
    """The normal critical value, with the error probability split over the points."""
    return float(-ndtri((1 - confidence_level) / (2 * n_points)))


def max_quantile(standardized: Floats, confidence_level: float) -> float:
    """The quantile over draws of the largest |standardized[point, draw]|."""
    largest = np.maximum(standardized.max(axis=0, initial=0), -standardized.min(axis=0, initial=0))
    return float(np.quantile(largest.astype(float), confidence_level))


def upper_bound(events: Array, trials: Array, error: Array | float) -> Floats:
    """The one-sided Clopper-Pearson bound. Counts need not be whole; no trials give 1.

    >>> upper_bound(np.array([2925, 0]), np.array([5000, 0]), 0.05).round(4)
    array([0.5965, 1.    ])
    """
    rest = trials - events
    bound = betaincinv(events + 1, np.where(rest > 0, rest, 1), 1 - error)
    return np.where(rest <= 0, 1.0, bound)


def binomial_limits(share: Floats, trials: Floats, critical_value: float) -> tuple[Floats, Floats]:
    """Clopper-Pearson limits at the tail probability of a normal critical value.

    Infinitely many trials, for a point that is known, give no width.
    """
    share = np.clip(share, 0, 1)
    n = np.minimum(trials, 1e15)
    tail = ndtr(-critical_value)
    events = share * n
    lower = np.where(
        events > 0, betaincinv(np.where(events > 0, events, 1), n - events + 1, tail), 0
    )
    upper = upper_bound(events, n, tail)
    known = np.isinf(trials)
    return np.where(known, share, np.fmin(lower, share)), np.where(
        known, share, np.fmax(upper, share)
    )
