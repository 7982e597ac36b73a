"""Limits for the shapes' parameters that hold with few jumps, where normal ones do not."""

import numpy as np
from scipy.special import gammainccinv, gammaincinv, ndtr

from smrel_xr.arrays import Floats, ratio
from smrel_xr.hazards.shapes.lifetime_laws import StraightLine
from smrel_xr.hazards.shapes.log_linear import AgeBins
from smrel_xr.hazards.shapes.solver import inverse_root
from smrel_xr.hazards.shapes.state_law import StateLaw, designs, increments

_RAYS, _MOST_STEPS = 40, 12
_FARTHEST = 30.0  # In theta. A region that reaches so far has no end.
_ENDLESS = 1e15


def rate_limits(law: StateLaw, shape: AgeBins, rates: Floats, se: Floats, z: float) -> Floats:
    """[end, bin]: Garwood's, for the Poisson count that has the rate's relative error."""
    bins = np.searchsorted(shape.edges, law.steps.ages, "right") - 1
    exposure = np.bincount(bins, law.steps.exposure, len(rates))
    counts, tail = ratio(np.nan_to_num(rates), se) ** 2, ndtr(-z)
    each = np.where(counts > 0, ratio(rates, counts), ratio(np.ones(1), exposure))
    lower = np.where(counts > 0, gammaincinv(np.maximum(counts, 1e-9), tail), 0)
    return np.where(np.isnan(rates), np.nan, each * [lower, gammainccinv(counts + 1, tail)])


def likelihood_limits(law: StateLaw, transition: int, shape: StraightLine, z: float) -> Floats:
    """[end, parameter]: the extremes over the likelihood-ratio region, traced along rays.

    The ratio's mean is too large by about one part in the number of jumps, which we allow for.
    """
    best, place = law.maximum, law.places[transition]
    at = designs(law.shapes, law.steps.ages)
    z *= np.sqrt(1 + 1 / law.steps.jumps[transition].sum())

    def edge(ray: Floats) -> Floats:
        """The root of twice the loss is nearly in proportion to the distance."""
        theta, inside, outside = best.theta.copy(), 0.0, _FARTHEST / np.abs(ray).max()
        distance = min(z, outside)
        for _ in range(_MOST_STEPS):
            theta[place] = best.theta[place] + distance * ray
            value = increments(law.shapes, theta, at).log_likelihood(law.steps)
            root = np.sqrt(max(2 * (best.likelihood.value - value), 1e-12))
            if abs(root - z) < 1e-3 * z:
                break
            inside, outside = (distance, outside) if root < z else (inside, distance)
            guess = distance * z / root
            is_slow = not inside < guess < outside or abs(root - z) > z / 2
            distance = (inside + min(outside, 4 * distance)) / 2 if is_slow else guess
        return shape.parameters(theta[place])[0]

    angles = np.linspace(0, 2 * np.pi, _RAYS, endpoint=False)
    root = inverse_root(best.likelihood.information[place, place])
    with np.errstate(all="ignore"):
        edges = np.array([edge(ray) for ray in np.c_[np.cos(angles), np.sin(angles)] @ root])
    limits = np.array([edges.min(axis=0), edges.max(axis=0)])
    return np.where(np.abs(limits) > _ENDLESS, np.copysign(np.inf, limits), limits)
