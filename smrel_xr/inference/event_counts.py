"""Limits for a number in a range, as if its odds were the ratio of two counts of events.

The odds are (value - low) / (high - value), or value - low where there is no upper end. Some
events raise them and others lower them, and the limits are the exact ones for the ratio of two
Poisson counts. That gives Clopper and Pearson's limits for a share, and Garwood's for a rate or
for its inverse. Arrays [side, point] hold the raising side first.
"""

from dataclasses import dataclass
from typing import NamedTuple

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


@dataclass(frozen=True)
class EventCounts:
    """The odds are `scale` times counts[0] / counts[1]. One more event counts for `weights`."""

    scale: Floats
    counts: Floats
    weights: Floats

    def odds_limits(self, critical_value: float) -> tuple[Floats, Floats]:
        # A count with one more event is taken as the gamma of the same mean and variance.
        mean, variance = self.counts + self.weights, self.counts + self.weights**2
        shape = mean**2 / variance
        up, down = (
            ratio(mean[k], self.counts[1 - k])
            * _ratio_quantile(shape[k], self.counts[1 - k], critical_value)
            for k in range(2)
        )
        return (
            np.where(self.counts[0] > 0, self.scale / down, 0),
            np.where(self.counts[1] > 0, self.scale * up, np.inf),
        )


def event_counts(
    sums: JumpSums,
    reference_odds: Floats,
    closeness: Floats,
    odds: Floats,
    variance: Floats,
    *,
    is_modelled: bool,
) -> EventCounts:
    """The counts that have the reference's dispersion and the estimate's own `odds`.

    The slope is that of the log odds in the value, and `variance` the estimate's own, of its log
    odds. It is a floor if the sums are of the same model, and takes over as events add up if not.
    """
    slope = closeness.sum(axis=0)
    spread, elasticity = sums.variance * slope**2, sums.effect * slope
    # Jumps that use up the units at risk, as failures use up survivors, make a value fall like
    # exp(-H), with an elasticity of at least 1 + H / 2. The survivors count on the other side.
    used_up = np.minimum(-np.expm1(-2 * np.maximum(elasticity - 1, 0)), closeness[::-1] / slope)
    inverse = spread * (1 - used_up) + (spread * used_up)[::-1]
    counts = 1 / np.maximum(inverse, 1 / _COUNTLESS)
    typical = np.sqrt(ratio(sums.third, sums.first)) * slope
    weights = np.maximum(typical * (1 - used_up) * counts, 1)

    # At an end of the range it is the events that were never seen whose count is small.
    counts = np.where([odds == 0, odds == np.inf], counts.min(axis=0), counts)
    scale = reference_odds * counts[1] / counts[0]
    counts = counts.sum(axis=0) / (1 + np.array([scale / odds, odds / scale]))

    excess = np.nan_to_num(variance / (1 / counts).sum(axis=0))
    floor = np.ones_like(excess)
    if not is_modelled:
        events = ratio(sums.variance.sum(axis=0) ** 2, _fourth_moment(sums))
        floor = _EVENTS_FOR_A_VARIANCE / (_EVENTS_FOR_A_VARIANCE + events * (excess > 0))
    dispersion = np.maximum(excess, floor + (1 - floor) * excess)
    return EventCounts(scale, counts / dispersion, weights / np.minimum(dispersion, 1))


def _fourth_moment(sums: JumpSums) -> Floats:
    """About the sum of the weights' fourth powers: the variance of the variance."""
    return np.asarray((sums.variance * ratio(sums.third, sums.first)).sum(axis=0))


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
