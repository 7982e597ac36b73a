"""Comparing independent estimates: the overall test, and simultaneous critical values."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from smrel_xr.arrays import Floats, Ints
from smrel_xr.inference.critical_values import max_quantile, two_sided
from smrel_xr.inference.wald import WaldTest, chi_square

_DRAWS = 10_000
# Beyond 8, a confidence level rounds to 1.
_CRITICAL_VALUES = np.array([1e-3, *np.arange(0.5, 4, 0.5), 4, 5, 6, 7, 8])
_MOST_SIMULATED_PAIRS = 2_000


class Limits(NamedTuple):
    """Flat. An infinite value is NaN, with a finite lower limit and an infinite upper one."""

    value: Floats
    se: Floats
    lower: Floats
    upper: Floats


# The limits at a normal critical value, such as 1.96.
LimitsAt: TypeAlias = Callable[[float], Limits]


def independent_difference(first: Limits, second: Limits) -> Limits:
    """Each side's distances to its limits add as errors do (Zou and Donner's MOVER)."""
    gap = first.value - second.value
    below = np.hypot(first.value - first.lower, second.upper - second.value)
    above = np.hypot(first.upper - first.value, second.value - second.lower)
    lower = np.where(np.isnan(gap), first.lower - second.upper, gap - below)
    upper = np.where(np.isnan(gap), first.upper - second.lower, gap + above)
    return Limits(gap, np.hypot(first.se, second.se), lower, upper)


def equal_values(values: Floats, se: Floats) -> WaldTest:
    """The Wald test that all are equal: the weighted squares around the weighted mean."""
    if len(values) < 2:
        return chi_square(0.0, 0)
    mean = np.average(values, weights=se**-2.0)
    return chi_square(float((((values - mean) / se) ** 2).sum()), len(values) - 1)


def equal_within_limits(limits: LimitsAt) -> WaldTest:
    """The same test from each estimate's limits, which may be skewed or have an open end.

    An estimate lies as many errors from a common value as the critical value at which its limits
    reach that value. The statistic is the least sum of their squares: Wald's, for normal limits.
    """
    found = [limits(critical_value) for critical_value in _CRITICAL_VALUES]
    if len(found[0].value) < 2:
        return chi_square(0.0, 0)
    lower, upper = (
        np.array([getattr(each, end) for each in found]).T for end in ("lower", "upper")
    )
    knots = np.concatenate([lower, upper], axis=None)
    candidates = np.quantile(knots[np.isfinite(knots)], np.linspace(0, 1, 201))
    for _ in range(4):
        candidates = np.unique(candidates)
        squares = sum(
            np.maximum(_errors_to(-candidates, -below), _errors_to(candidates, above)) ** 2
            for below, above in zip(lower, upper, strict=True)
        )
        best = int(np.argmin(squares))
        around = candidates[max(best - 1, 0) : best + 2]
        candidates = np.append(np.linspace(around[0], around[-1], 41), candidates[best])
    return chi_square(float(np.min(squares)), len(lower) - 1)


def _errors_to(values: Floats, upper: Floats) -> Floats:
    """The critical value at which an upper limit reaches each value: linear past the last one."""
    n = np.count_nonzero(np.isfinite(upper))
    if n == 0:
        return np.zeros_like(values)
    errors = np.interp(values, upper[:n], _CRITICAL_VALUES[:n])
    if n == len(upper) and upper[-1] > upper[-2]:
        slope = (_CRITICAL_VALUES[-1] - _CRITICAL_VALUES[-2]) / (upper[-1] - upper[-2])
        errors += np.maximum(values - upper[-1], 0) * slope
    return np.where(values <= upper[0], 0, errors)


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
