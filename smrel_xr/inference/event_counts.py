"""Limits for a number in a range, as if its odds were the ratio of two counts of events.

The odds are (value - low) / (high - value), or value - low where there is no upper end. Some
events raise them and others lower them, and the limits are the exact ones for the ratio of two
Poisson counts. That gives Clopper and Pearson's limits for a share, and Garwood's for a rate or
for its inverse. Arrays [side, point] hold the raising side first.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import betaincinv, gammainccinv, gammaincinv, ndtr

from smrel_xr.arrays import Floats, ratio

# A count this large has no error to speak of.
_COUNTLESS = 1e24
# From this many events on each side, the log odds are normal. From this many times the other
# side's, a count is as good as fixed.
_MANY = 1e6
# With this many events, an estimate's own variance has as much say as the reference's.
_EVENTS_FOR_A_VARIANCE = 20


class JumpSums(NamedTuple):
    """Sums [side, point] over the jumps, where a jump's weight is what one more of it would do."""

    effect: Floats  # of the weights
    variance: Floats  # the side's part of the multinomial variance
    first: Floats  # of the weights, if jumps came at a plain rate
    third: Floats  # of their cubes, likewise

    @property
    def trust(self) -> Floats:
        """How far a variance from these events can be trusted, from 0 to 1."""
        fourth = (self.variance * ratio(self.third, self.first)).sum(axis=0)
        events = ratio(self.variance.sum(axis=0) ** 2, fourth)
        return events / (events + _EVENTS_FOR_A_VARIANCE)


@dataclass(frozen=True)
class EventCounts:
    """The odds are `scale` times counts[0] / counts[1]. One more event counts for `weights`.

    `normal` is a further variance of the log odds, which does not come from counting.
    """

    scale: Floats
    counts: Floats
    weights: Floats
    normal: Floats | float = 0.0

    @classmethod
    def of(cls, sums: JumpSums, odds: Floats, closeness: Floats) -> Self:
        """The counts that have these sums. `closeness` is one over the distance to each end."""
        slope = closeness.sum(axis=0)
        spread, elasticity = sums.variance * slope**2, sums.effect * slope
        # Jumps that use up the units at risk, as failures use up survivors, make a value fall like
        # exp(-H), with an elasticity of at least 1 + H / 2. The survivors count on the other side.
        used_up = np.minimum(-np.expm1(-2 * np.maximum(elasticity - 1, 0)), closeness[::-1] / slope)
        counts = 1 / np.maximum(spread * (1 - used_up) + (spread * used_up)[::-1], 1 / _COUNTLESS)
        typical = np.sqrt(ratio(sums.third, sums.first)) * slope * (1 - used_up)
        return cls(odds * counts[1] / counts[0], counts, np.maximum(typical * counts, 1))

    def moved_to(self, odds: Floats) -> Self:
        """As many events in all, shared between the sides so as to have these odds."""
        # At an end of the range, it is the side that never came about whose count is small.
        counts = np.where([odds == 0, odds == np.inf], self.counts.min(axis=0), self.counts)
        scale = self.scale * (counts[1] / self.counts[1]) * (self.counts[0] / counts[0])
        counts = counts.sum(axis=0) / (1 + np.array([scale / odds, odds / scale]))
        return replace(self, scale=scale, counts=counts)

    def matching(self, variance: Floats, trust: Floats | float, *, has_shape: bool) -> Self:
        """Counts with the estimate's own variance of its log odds, where that is larger.

        Where it is smaller, they go the share `trust` of the way. What a hazard's shape adds is a
        normal error; any other excess means that the events come in clumps.
        """
        own = (1 / self.counts).sum(axis=0)
        excess = np.nan_to_num(variance / own)
        less = np.minimum(1 - trust * (excess > 0) * (1 - excess), 1)
        more = np.maximum(excess, 1)
        result = replace(self, counts=self.counts / less, weights=self.weights / less)
        if has_shape:
            return replace(result, normal=np.where(more > 1, variance - own, 0))
        return replace(result, counts=result.counts / more)

    def odds_limits(self, critical_value: float) -> Floats:
        # A count with one more event is taken as the gamma of the same mean and variance.
        mean, other = self.counts + self.weights, self.counts[::-1]
        shape = mean**2 / (self.counts + self.weights**2)
        factors = np.where(
            other > 0, mean / other * _ratio_quantile(shape, other, critical_value), np.inf
        )
        if np.any(self.normal):
            odds = self.counts / other
            wider = np.exp(np.hypot(np.log(factors / odds), critical_value * np.sqrt(self.normal)))
            factors = np.where(np.greater(self.normal, 0), odds * wider, factors)
        return np.array([self.scale / factors[1], self.scale * factors[0]])


def _ratio_quantile(top: Floats, bottom: Floats, critical_value: float) -> Floats:
    """The upper quantile of the ratio of two gammas with these shapes and with means of 1."""
    tail = ndtr(-critical_value)
    result = np.exp(critical_value * np.sqrt(1 / top + 1 / bottom))
    few = np.minimum(top, bottom) < _MANY
    if (own := few & (bottom > _MANY * np.maximum(top, 1))).any():
        result[own], few = gammainccinv(top[own], tail) / top[own], few & ~own
    if (own := few & (top > _MANY * np.maximum(bottom, 1))).any():
        result[own], few = bottom[own] / gammaincinv(bottom[own], tail), few & ~own
    share = betaincinv(bottom[few], top[few], tail)
    result[few] = (1 - share) / share * bottom[few] / top[few]
    return np.asarray(result)
