"""The critical value of a long Gaussian curve, from no more draws than it takes.

The mean number of points beyond a level is known exactly, so a draw's own number is a control
variate for whether it has any. Where the points are nearly independent, that leaves little to draw.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from smrel_xr.arrays import Floats, Ints
from smrel_xr.inference.covariance import CovarianceRoot
from smrel_xr.inference.critical_values import two_sided

MOST_AT_ONCE = 2**25  # numbers drawn
_FIRST_DRAWS, _KEPT_TAILS, _LEVELS = 500, 3, 4000


class _Peaks(NamedTuple):
    """Each draw's largest |z|, and every |z| above the `floor` with the draw that it is of."""

    floor: float
    largest: Floats
    sizes: Floats
    draws: Ints


def long_critical_value(
    root: CovarianceRoot,
    se: Floats,
    confidence_level: float,
    n_draws: int,
    rng: np.random.Generator,
) -> float:
    """The quantile of the largest |error / se|, as precise as from `n_draws` plain draws."""
    tail, n_varying = 1 - confidence_level, int(np.count_nonzero(se))

    def more(n: int, floor: float | None = None) -> _Peaks:
        draws = np.zeros((root.n_points, n), np.float32)
        root.add_draws(draws, se, rng)
        largest = np.abs(draws, out=draws).max(axis=0)
        if floor is None:
            floor = float(np.quantile(largest, max(1 - _KEPT_TAILS * tail, 0)))
        places = np.flatnonzero(draws > floor)
        return _Peaks(floor, largest, draws.ravel()[places], places % n)

    # The first draws must hold enough peaks to show what the control variate is worth.
    at_once = max(MOST_AT_ONCE // root.n_points, _FIRST_DRAWS)
    peaks = more(min(n_draws, at_once, max(_FIRST_DRAWS, round(25 / tail))))
    while (n := len(peaks.largest)) < (needed := int(n_draws * _regression(peaks, tail)[1])):
        new = more(min(max(needed - n, _FIRST_DRAWS), n_draws - n, at_once), peaks.floor)
        peaks = _Peaks(
            peaks.floor,
            np.append(peaks.largest, new.largest),
            np.append(peaks.sizes, new.sizes),
            np.append(peaks.draws, new.draws + n),
        )

    levels = np.linspace(peaks.floor, two_sided(confidence_level, n_varying), _LEVELS)
    excess = _count_above(peaks.sizes, levels) / n - 2 * n_varying * ndtr(-levels)
    tails = _count_above(peaks.largest, levels) / n - _regression(peaks, tail)[0] * excess
    return float(levels[np.flatnonzero(tails > tail).max(initial=0)])


def _regression(peaks: _Peaks, tail: float) -> tuple[float, float]:
    """Of having a point beyond the quantile on their number: the slope, and the variance left."""
    beyond = peaks.sizes > np.quantile(peaks.largest, 1 - tail)
    counts = np.bincount(peaks.draws[beyond], minlength=len(peaks.largest))
    (of_any, shared), (_, of_counts) = np.cov(counts > 0, counts)
    if not of_any:
        return 0.0, 1.0
    return shared / of_counts, 1 - shared**2 / of_counts / of_any


def _count_above(values: Floats, levels: Floats) -> Ints:
    return len(values) - np.searchsorted(np.sort(values), levels, "right")
