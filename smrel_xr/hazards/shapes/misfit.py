"""A score test of the shapes against the counts: does any range of ages want another rate?"""

from typing import NamedTuple

import numpy as np

from smrel_xr.arrays import Floats, Ints
from smrel_xr.hazards.shapes.assumed import AssumedChain
from smrel_xr.hazards.shapes.likelihood import Increments, Steps
from smrel_xr.hazards.shapes.solver import inverse_root
from smrel_xr.hazards.shapes.state_law import StateLaw
from smrel_xr.inference.age_bins import bin_starts
from smrel_xr.inference.rate_tests import LEAST_EXPECTED
from smrel_xr.inference.wald import WaldTest, chi_square

_EVEN_SHARES = 10
# The fit has used up a contrast of bins that keeps less than this share of its variance.
_LEAST_SHARE = 0.01


class AgeRange(NamedTuple):
    """One transition's jumps at the ages from `first` to `last`."""

    state: int
    to: int
    first: int
    last: int
    observed: float
    expected: float


def compare_with_counts(fitted: AssumedChain) -> tuple[WaldTest, AgeRange | None]:
    """The test, and the range of ages that fits worst."""
    statistic, df = 0.0, 0
    ranges: list[AgeRange] = []
    for state, law in fitted.laws.items():
        if len(law.targets):
            own, own_df, own_ranges = _test_state(state, law)
            statistic, df, ranges = statistic + own, df + own_df, ranges + own_ranges * (own_df > 0)
    worst = max(ranges, key=lambda r: abs(r.observed**0.5 - r.expected**0.5), default=None)
    return chi_square(statistic, df), worst


def _test_state(state: int, law: StateLaw) -> tuple[float, int, list[AgeRange]]:
    """Give each range a factor on its rate, and test that all the factors are 1."""
    steps, found = law.steps, law.increments(law.steps.ages)
    expected = found.jump_probabilities * steps.exposure
    mean_steps = Steps(steps.ages, expected, found.stay_probability * steps.exposure)
    members = [_members(steps.ages, own) for own in expected]
    wider = Increments(found.logs, list(map(np.hstack, zip(found.slopes, members, strict=True))))
    is_factor = np.zeros(wider.places[-1].stop, bool)
    for place, own in zip(wider.places, members, strict=True):
        is_factor[place][-own.shape[1] :] = True
    information = wider.information(mean_steps)
    of_factors, shared = information[is_factor][:, is_factor], information[~is_factor][:, is_factor]
    used = inverse_root(information[~is_factor][:, ~is_factor] + law.maximum.precision) @ shared
    scale = np.sqrt(np.maximum(np.diag(of_factors), 1e-300))
    shares, contrasts = np.linalg.eigh((of_factors - used.T @ used) / np.outer(scale, scale))
    scores = np.concatenate([r @ m for r, m in zip(found.residuals(steps), members, strict=True)])
    kept = shares > _LEAST_SHARE
    statistic = ((scores / scale) @ contrasts[:, kept]) ** 2 @ (1 / shares[kept])
    ranges = [
        AgeRange(state, int(to), ages[0], ages[-1], jumps @ own, mean @ own)
        for to, jumps, mean, m in zip(law.targets, steps.jumps, expected, members, strict=True)
        for own, ages in ((own, steps.ages[own > 0]) for own in m.T)
    ]
    return float(statistic), int(kept.sum()), ranges


def _members(ages: Ints, expected: Floats) -> Floats:
    """[age, range]. Ranges hold even shares of the jumps, but are finer at both ends."""
    ends = 0.5 ** np.arange(2, 7, 2) / _EVEN_SHARES
    shares = np.concatenate([ends, np.arange(1, _EVEN_SHARES) / _EVEN_SHARES, 1 - ends])
    edges = np.unique(np.searchsorted(expected.cumsum(), shares * expected.sum()) + 1)
    starts = bin_starts(expected, edges[edges < len(ages)], 2 * LEAST_EXPECTED)
    return np.eye(len(starts))[np.searchsorted(starts, np.arange(len(ages)), "right") - 1]
