"""Shapes whose log hazard is linear in theta: constant rates in bins of age, and a spline."""

from abc import abstractmethod
from copy import copy

import numpy as np

from smrel_xr.arrays import Floats, Ints
from smrel_xr.hazards.shapes.base import Penalty, Shape

N_SPLINES = 30
# A hazard that grows as age to this power is one standard deviation of a prior on the trend. So
# weak a prior matters only where the trend would be infinite, as when all fail at the last age.
_STEEP_POWER = 5.0


class LogLinear(Shape):
    """The design is the basis, and a last column that is added as it is."""

    @abstractmethod
    def basis(self, ages: Floats) -> Floats:
        """[age, theta]. A row of zeros stands for a hazard of 0."""

    def design(self, ages: Floats, widths: Floats) -> Floats:
        basis = self.basis(ages)
        return np.column_stack([basis, np.where(basis.any(axis=1), np.log(widths), -np.inf)])

    def log_increments(self, theta: Floats, design: Floats) -> tuple[Floats, Floats]:
        return design[:, :-1] @ theta + design[:, -1], design[:, :-1]

    def curvature(self, theta: Floats, design: Floats, weights: Floats) -> Floats:
        return np.zeros((len(theta), len(theta)))


class AgeBins(LogLinear):
    """A constant rate from each edge to the next. theta is the log of those above 0.

    A bin in which no unit was seen has no rate of its own. It takes that of the bin before,
    or of the first bin seen.
    """

    def __init__(self, edges: tuple[int, ...], ages: Ints, jumps: Floats) -> None:
        self.names, self.edges = rate_names(edges), np.array(edges)
        bins = np.searchsorted(edges, ages, "right") - 1
        self.is_seen = np.bincount(bins, minlength=len(edges)) > 0
        self.own = np.eye(len(edges))[:, np.bincount(bins, jumps, len(edges)) > 0]
        stand_ins = np.where(self.is_seen, np.arange(len(edges)), bins.min())
        self.borrowed = self.own[np.maximum.accumulate(stand_ins)]

    def first_guess(self, rate: float) -> Floats:
        return np.full(self.own.shape[1], np.log(rate))

    def basis(self, ages: Floats) -> Floats:
        return np.asarray(self.borrowed[np.searchsorted(self.edges, ages, "right") - 1])

    def parameters(self, theta: Floats) -> tuple[Floats, Floats]:
        slopes = self.own * np.exp(theta)
        return np.where(self.is_seen, slopes.sum(axis=1), np.nan), slopes


def rate_names(edges: tuple[int, ...]) -> tuple[str, ...]:
    return ("rate",) if len(edges) == 1 else tuple(f"rate_{edge}" for edge in edges)


class Spline(LogLinear):
    """Eilers and Marx's P-spline in log(age + 1), level outside the ages from first to last.

    The penalty leaves straight lines alone, so with few data the shape is nearly a Weibull.
    """

    names = tuple(f"coefficient_{k}" for k in range(N_SPLINES))

    def __init__(self, first: int, last: int) -> None:
        self.ends, self.keeps_slope = np.log1p([first, last]), False
        self.spacing = (self.ends[1] - self.ends[0]) / (N_SPLINES - 3)
        coefficients = np.eye(N_SPLINES)
        trend = (coefficients[-1:] - coefficients[:1]) / (self.spacing * (N_SPLINES - 1))
        self.penalty = Penalty(np.diff(coefficients, 2, axis=0), trend / _STEEP_POWER)

    def first_guess(self, rate: float) -> Floats:
        return np.full(N_SPLINES, np.log(rate))

    def basis(self, ages: Floats) -> Floats:
        places = (np.clip(np.log1p(ages), *self.ends) - self.ends[0]) / self.spacing + 1
        # Only four splines reach each age.
        nearest = np.clip(places.astype(int) - 1, 0, N_SPLINES - 4)[:, None] + np.arange(4)
        outer = np.maximum(2 - np.abs(places[:, None] - nearest), 0)
        inner = np.maximum(outer - 1, 0)
        basis = np.zeros((len(ages), N_SPLINES))
        np.put_along_axis(
            basis, nearest, (outer * outer * outer - 4 * inner * inner * inner) / 6, 1
        )
        if self.keeps_slope:
            past = np.maximum(np.log1p(ages) - self.ends[1], 0) / self.spacing
            basis[:, -3:] += np.outer(past, [-1 / 2, 0, 1 / 2])
        return basis

    def with_trend(self) -> "Spline":
        twin = copy(self)
        twin.keeps_slope = True
        return twin

    def parameters(self, theta: Floats) -> tuple[Floats, Floats]:
        return theta, np.eye(N_SPLINES)
