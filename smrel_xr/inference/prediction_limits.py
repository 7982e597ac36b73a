"""Limits for a future count, whose mean is itself an estimate."""

from bisect import bisect_left
from typing import NamedTuple

from scipy.special import betainc, gammaincc


class FutureCount(NamedTuple):
    """`chance` is the count's variance if the fit is exact, and `fit_error` that of its `mean`.

    `weight` is what one more failure in the past would have added to the mean.
    """

    mean: float
    chance: float
    fit_error: float
    weight: float
    most: float

    def quantile(self, q: float) -> int:
        """The least count that is not exceeded with probability q.

        Half a failure is added to the past, as Jeffreys' prior does: few or none do not prove a
        rate of 0.

        >>> FutureCount(100, 100, 0, 0, float("inf")).quantile(0.975)  # Poisson's
        120
        """
        mean = self.mean + self.weight / 2
        variance = self.chance + self.fit_error + (self.weight + self.weight**2) / 2
        # Cantelli's inequality bounds the search.
        counts = range(int(min(mean + (variance / (1 - q)) ** 0.5 + 2, self.most)))
        found = bisect_left(counts, True, key=lambda count: _at_most(count, mean, variance) >= q)
        if variance >= mean or q < 0.5:
            return found
        # Where a few failures are nearly sure and the rest rare, the binomial's tail is too thin.
        sure = int(mean - variance)
        rest = bisect_left(counts, True, key=lambda count: gammaincc(count + 1, mean - sure) >= q)
        return max(found, min(sure + rest, len(counts)))


def _at_most(count: int, mean: float, variance: float) -> float:
    """By the negative binomial, the Poisson or the binomial law, whichever has this variance."""
    if variance <= 1e-9 * mean:
        return float(count >= round(mean))
    excess = variance / mean - 1
    if abs(excess) < 1e-8:
        return float(gammaincc(count + 1, mean))
    if excess > 0:
        return float(betainc(mean / excess, count + 1, 1 / (1 + excess)))
    trials = mean / -excess
    return 1.0 if count >= trials else float(betainc(trials - count, count + 1, 1 + excess))
