"""The Weibull and the lognormal. Each is a straight line in log age, on its own paper."""

import numpy as np
from scipy.special import log_ndtr, ndtri

from smrel_xr.arrays import Floats, ratio
from smrel_xr.hazards.shapes.base import Shape

_TINY = 1e-300


class StraightLine(Shape):
    """theta is the line's height at the `pivot` age, and the log of its slope.

    With the pivot among the jumps seen, the two are nearly uncorrelated.
    """

    def __init__(self, pivot: float) -> None:
        self.pivot = pivot

    def design(self, ages: Floats, widths: Floats) -> Floats:
        """The log of each span's end over the pivot, and of its end over its start (0 at age 0)."""
        return np.column_stack(
            [np.log((ages + widths) / self.pivot), np.log1p(ratio(widths, ages))]
        )

    def crossing(self, theta: Floats) -> tuple[float, Floats]:
        """The log age at which the line is 0, and its derivatives."""
        run = np.exp(-theta[1])
        return np.log(self.pivot) - theta[0] * run, np.array([-run, theta[0] * run])


class Weibull(StraightLine):
    """The line is log H."""

    names = ("scale", "shape")

    def first_guess(self, rate: float) -> Floats:
        return np.array([np.log(rate * self.pivot), 0.0])

    def log_increments(self, theta: Floats, design: Floats) -> tuple[Floats, Floats]:
        end, rise = design.T * np.exp(theta[1])
        share = np.where(rise > 0, -np.expm1(-rise), 1)  # Of H at the span's end.
        by_slope = end + rise * np.exp(-rise) / share
        return theta[0] + end + np.log(share), np.column_stack([np.ones_like(end), by_slope])

    def parameters(self, theta: Floats) -> tuple[Floats, Floats]:
        log_scale, slopes = self.crossing(theta)
        values = np.exp([min(log_scale, 600), theta[1]])
        return values, values[:, None] * np.array([slopes, [0, 1]])


class Lognormal(StraightLine):
    """The line is the normal quantile of the share that has left."""

    names = ("mu", "sigma")

    def first_guess(self, rate: float) -> Floats:
        return np.array([ndtri(-np.expm1(-min(rate * self.pivot, 5))), 0.0])

    def log_increments(self, theta: Floats, design: Floats) -> tuple[Floats, Floats]:
        end, rise = design.T * np.exp(theta[1])
        gain = _lognormal_hazard(theta[0], end)
        gain -= _lognormal_hazard(theta[0], end - rise) * (rise > 0)
        increments = np.maximum(gain[0], _TINY)
        return np.log(increments), (gain[1:] / increments).T

    def parameters(self, theta: Floats) -> tuple[Floats, Floats]:
        (mu, slopes), sigma = self.crossing(theta), np.exp(-theta[1])
        return np.array([mu, sigma]), np.array([slopes, [0, -sigma]])


def _lognormal_hazard(height: float, climb: Floats) -> Floats:
    """H where the line is at height + climb, and its derivatives in the two entries of theta."""
    z = np.clip(height + climb, -1e4, 1e4)
    cumulative = -log_ndtr(-z)
    slope = np.exp(cumulative - z * z / 2) / np.sqrt(2 * np.pi)
    return np.array([cumulative, slope, slope * climb])
