"""The likelihood of the steps taken from one state, in the log increments of its hazards.

With increments h_j that add up to h, a step stays with probability exp(-h), and goes to j with
h_j exp(g(h)), where g(h) = log((1 - exp(-h)) / h). The log of that is concave in the log h_j.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smrel_xr.arrays import Floats, Ints

_LARGEST_LOG = 60.0  # A jump is certain long before, and squares must not overflow.
_SERIES_BELOW = 1e-3


class Steps(NamedTuple):
    """The steps taken from one state, at the ages that have any."""

    ages: Ints
    jumps: Floats  # [transition, age]
    stays: Floats

    @property
    def exposure(self) -> Floats:
        return np.asarray(self.stays + self.jumps.sum(axis=0))


@dataclass(frozen=True, eq=False)
class Increments:
    """`logs` is [transition, span], and `slopes` has the derivatives [span, theta] of each.

    Each transition has its own theta, and the whole theta is those one after the other.
    """

    logs: Floats
    slopes: Sequence[Floats]

    @cached_property
    def each(self) -> Floats:
        return np.exp(np.minimum(self.logs, _LARGEST_LOG))

    @cached_property
    def total(self) -> Floats:
        return np.asarray(self.each.sum(axis=0))

    @cached_property
    def g(self) -> tuple[Floats, Floats, Floats]:
        """g(h), and its first two derivatives."""
        is_small = self.total < _SERIES_BELOW
        small, h = self.total * is_small, np.where(is_small, 1, self.total)
        leaves = -np.expm1(-h)
        odds = np.exp(-h) / leaves
        return (
            np.where(is_small, small * (small / 24 - 1 / 2), np.log(leaves / h)),
            np.where(is_small, small / 12 - 1 / 2, odds - 1 / h),
            np.where(is_small, 1 / 12, 1 / (h * h) - odds / leaves),
        )

    @cached_property
    def jump_probabilities(self) -> Floats:
        return np.asarray(self.each * np.exp(self.g[0]))

    @cached_property
    def stay_probability(self) -> Floats:
        return np.exp(-self.total)

    @cached_property
    def total_slopes(self) -> Floats:
        """[span, theta]: the derivatives of h."""
        parts = zip(self.each, self.slopes, strict=True)
        return np.hstack([np.zeros((len(self.total), 0)), *(h[:, None] * own for h, own in parts)])

    @cached_property
    def places(self) -> list[slice]:
        """Of each transition's theta in the whole."""
        return places([own.shape[1] for own in self.slopes])

    def jump_scores(self, transition: int, spans: Ints) -> Floats:
        """[span, theta]: the derivatives of the log probability of one such jump."""
        scores = self.g[1][spans, None] * self.total_slopes[spans]
        scores[:, self.places[transition]] += self.slopes[transition][spans]
        return np.asarray(scores)

    def log_likelihood(self, steps: Steps) -> float:
        logs = np.where(steps.jumps > 0, np.minimum(self.logs, _LARGEST_LOG) + self.g[0], 0)
        return float((steps.jumps * logs).sum() - steps.stays @ self.total)

    def residuals(self, steps: Steps) -> Floats:
        """[transition, age]: the log-likelihood's derivatives in the log increments."""
        return np.asarray(steps.jumps - self._expected(steps))

    def information(self, steps: Steps) -> Floats:
        """Minus its second derivatives in theta, but for the shapes' own curvature."""
        weights = steps.jumps.sum(axis=0) * self.g[2]
        jumped = self.total_slopes[weights > 0]
        information = -(jumped.T * weights[weights > 0]) @ jumped
        for place, own, weight in zip(self.places, self.slopes, self._expected(steps), strict=True):
            information[place, place] += (own.T * weight) @ own
        return np.asarray(information)

    def _expected(self, steps: Steps) -> Floats:
        return np.asarray(self.each * (steps.stays - steps.jumps.sum(axis=0) * self.g[1]))


def places(sizes: Sequence[int]) -> list[slice]:
    stops = np.cumsum(sizes, dtype=int).tolist()
    return [slice(stop - size, stop) for size, stop in zip(sizes, stops, strict=True)]
