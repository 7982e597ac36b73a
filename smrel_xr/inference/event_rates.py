"""Limits for a number of events over a time at risk, with no model of the ages."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, gammaincinv, ndtr, stdtrit

from smrel_xr.arrays import Floats


class Rate(NamedTuple):
    """`dispersion` is the variance of the count over that of a Poisson one, and at least 1."""

    events: float
    time: float
    dispersion: float
    n_units: int

    @classmethod
    def of(
        cls, totals: Floats, products: Floats, events: Floats, time: Floats, n_units: int
    ) -> "Rate":
        """`events` and `time` pick from the totals, whose products are summed over the units."""
        count, span = float(totals @ events), float(totals @ time)
        repeats = events @ products @ events > count
        if not (repeats and span > 0 and n_units > 1):
            return cls(count, span, 1.0, n_units)
        residual = events - count / span * time
        spread = residual @ products @ residual * n_units / (n_units - 1)
        return cls(count, span, max(1.0, float(spread) / count), n_units)

    @property
    def relative_error(self) -> float:
        return float(np.sqrt(self.dispersion / self.events)) if self.events else np.nan

    def limits(self, critical_value: float) -> tuple[float, float]:
        """Garwood's exact limits, for events that come in batches of `dispersion`."""
        tail = _tail(critical_value, self.dispersion, self.n_units)
        batches = self.events / self.dispersion
        lower = gammaincinv(batches, tail) if batches else 0.0
        upper = gammaincinv(batches + 1, 1 - tail)
        return lower * self.dispersion / self.time, upper * self.dispersion / self.time


def share_limits(
    up: float,
    down: float,
    failures: float,
    repairs: float,
    dispersion: float,
    n_units: int,
    critical_value: float,
) -> tuple[float, float]:
    """Of the share of time up. With exponential times, its odds follow an F law."""
    tail = _tail(critical_value, dispersion, n_units)
    if down == 0 or up == 0:  # The share of units that are ever otherwise bounds that of the time.
        bound = float(tail ** (1 / n_units))
        return (bound, 1.0) if down == 0 else (0.0, 1 - bound)
    k, m = max(failures, 1) / dispersion, max(repairs, 1) / dispersion
    shares = betaincinv([k + 1, k], [m, m + 1], [1 - tail, tail])
    with np.errstate(divide="ignore"):
        odds = down / up * (shares / (1 - shares)) * (m / k)
    lower, upper = 1 / (1 + odds)
    return float(lower), float(upper)


def _tail(critical_value: float, dispersion: float, n_units: int) -> float:
    """A dispersion that few units give is itself uncertain, so Student's law widens the limits."""
    tail = float(ndtr(-critical_value))
    return tail if dispersion == 1 else float(ndtr(stdtrit(n_units - 1, tail)))
