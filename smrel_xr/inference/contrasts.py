"""Comparing independent estimates: the overall test, and simultaneous critical values."""

import numpy as np

from smrel_xr.arrays import Floats, Ints
from smrel_xr.inference.critical_values import max_quantile, two_sided
from smrel_xr.inference.wald import WaldTest, chi_square

_DRAWS = 10_000
_MOST_SIMULATED_PAIRS = 2_000


def equal_values(values: Floats, se: Floats) -> WaldTest:
    """The Wald test that all are equal: the weighted squares around the weighted mean."""
    if len(values) < 2:
        return chi_square(0.0, 0)
    mean = np.average(values, weights=se**-2.0)
    return chi_square(float((((values - mean) / se) ** 2).sum()), len(values) - 1)


def contrast_critical_value(
    se: Floats, first: Ints, second: Ints, confidence_level: float, rng: np.random.Generator
) -> float:
    """For the differences of the pairs (first[k], second[k]), all at once."""
    if len(first) <= 1:
        return two_sided(confidence_level)
    normals = rng.standard_normal((len(se), _DRAWS), np.float32)
    if len(first) > max(_MOST_SIMULATED_PAIRS, len(se)):
        # Tukey and Kramer's range of equal errors; unequal ones only make it conservative.
        return float(np.quantile(np.ptp(normals, axis=0), confidence_level) / np.sqrt(2))
    errors = normals * (se / se.max()).astype(np.float32)[:, None]
    scale = (np.hypot(se[first], se[second]) / se.max()).astype(np.float32)
    return max_quantile((errors[first] - errors[second]) / scale[:, None], confidence_level)
