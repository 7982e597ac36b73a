"""Limits for a future count, whose mean is itself an estimate."""

from bisect import bisect_left
from math import ceil, copysign, exp, expm1, floor, hypot, log1p
from typing import NamedTuple

from scipy.special import betainc, gammaincc, ndtri

# Beyond this, an error of the log says only that the hazard may be far lower.
_LARGEST_ERROR = 1.5


class FutureCount(NamedTuple):
    """`chance` is the count's variance if the fit is exact, and `fit_error` that of its `mean`.

    `weight` is what one more failure in the past would have added to the mean. The limits also
    hold those of a `rival`: the count under another assumption that the data cannot rule out.
    """

    mean: float
    chance: float
    fit_error: float
    weight: float
    most: float
    rival: "FutureCount | None" = None

    def quantile(self, q: float) -> int:
        """The least count that is not exceeded with probability q, by the safer of two laws.

        >>> FutureCount(100, 100, 0, 0, float("inf")).quantile(0.975)  # Poisson's
        120
        """
        found = self._by_moments(q)
        other = self._by_log_hazard(q) if self.fit_error and self.mean else found
        rival = self.rival.quantile(q) if self.rival else found
        return max(found, floor(other), rival) if q > 0.5 else min(found, ceil(other), rival)

    def _by_log_hazard(self, q: float) -> float:
        """A shape that is carried past few failures errs by a factor, and not by an amount.

        So the fit's error is taken as normal in the log of the cumulative hazard, and its limit is
        combined with that of chance as two independent errors are. A large error is itself
        uncertain, and is widened by a share that simulation suggested.
        """
        z, share = float(ndtri(q)), min(self.mean / self.most, 1 - 1e-12)
        hazard = -log1p(-share)
        error = self.fit_error**0.5 / self.mean * (share / hazard / (1 - share) if share else 1)
        factor = exp(z * min(error * (1 + error / 5), _LARGEST_ERROR))
        limit = -self.most * expm1(-hazard * factor) if share else self.mean * factor
        reach = hypot(limit - self.mean, z * self.chance**0.5)
        return min(max(self.mean + copysign(reach, z), 0), self.most)

    def _by_moments(self, q: float) -> int:
        """Half a failure is added to the past, as by Jeffreys' prior: none seen is no rate of 0."""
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
