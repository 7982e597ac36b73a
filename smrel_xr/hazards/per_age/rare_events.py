"""Limits for probabilities that hold when failures are rare.

The plug-in gives no variance to an age at which no jump was seen, nor to the ages past the
longest sojourn. So the error is judged on a smoothed chain, and the estimate is left as it is.
That chain's variance gives each point an effective number of binomial trials, and its third
cumulant allows for a few jumps that weigh much more than the rest.
"""

from dataclasses import replace

import numpy as np
from scipy.special import gammaincinv, ndtr

from smrel_xr.arrays import Floats, ratio
from smrel_xr.chain.differentiable import Differentiable
from smrel_xr.chain.law import INITIAL, RowChanges
from smrel_xr.hazards.per_age.plug_in import PerAgeChain
from smrel_xr.inference.covariance import CACHE_SIZED, along, standard_errors
from smrel_xr.jit import bare_loop

# A rate is pooled over the nearest ages that hold this many such jumps, on each side.
_NEIGHBOURS = 4


def smoothed(fitted: PerAgeChain) -> PerAgeChain:
    """Add to each row and kind of jump the exposure that holds one at the nearby ages' rate.

    Sample sizes stay. An unexposed row gets the size that the row before would pass on to it.
    """
    chain = fitted.chain
    exposure, states = fitted.exposure * 1.0, np.arange(chain.n_states)
    jumps = chain.jumps * exposure[..., None]
    rates = np.zeros_like(jumps)
    for state in np.flatnonzero(exposure.any(axis=1) & ~chain.absorbing):
        for to in np.delete(states, state):
            rates[state, :, to] = _nearby_rate(jumps[state, :, to], exposure[state], len(states))
    # Each kind has its own, or a frequent one would leave a rare one nearly as it was.
    rows = (jumps + 1) * rates / (exposure[..., None] * rates + 1)
    rows /= np.maximum(rows.sum(axis=-1, keepdims=True), 1)
    rows[states, :, states] = np.maximum(1 - rows.sum(axis=-1), 0)
    for state, age in np.argwhere(exposure[:, 1:] == 0):
        exposure[state, age + 1] = exposure[state, age] * rows[state, age, state]
    exposure[exposure < 1e-6] = 0
    rows = np.where(exposure[..., None] > 0, rows, chain.rows)
    chain = replace(chain, rows=rows, known=exposure > 0)
    return PerAgeChain(chain, exposure[..., None] * rows, fitted.n_initial)


def _nearby_rate(jumps: Floats, exposure: Floats, n_states: int) -> Floats:
    """By age. One more of each outcome keeps a jump that was never seen possible."""
    jumps_before, exposure_before = (np.append(0, each.cumsum()) for each in (jumps, exposure))
    first = np.searchsorted(jumps_before, jumps_before[:-1] - _NEIGHBOURS, "right") - 1
    stop = np.searchsorted(jumps_before, jumps_before[1:] + _NEIGHBOURS)
    first, stop = np.maximum(first, 0), np.minimum(stop, len(jumps))
    pooled = jumps_before[stop] - jumps_before[first]
    return np.asarray((pooled + 1) / (exposure_before[stop] - exposure_before[first] + n_states))


def spread_and_weight(differentiable: Differentiable, fitted: PerAgeChain) -> tuple[Floats, Floats]:
    """The standard error, and the third cumulant over the second: the effect of a typical jump."""
    shifts = fitted.sampling_errors()
    skewness = np.concatenate([[], *(_skewness(fitted, batch) for batch in shifts)])
    second, third = np.zeros((2, differentiable.value.size))
    for block in along(differentiable, fitted.chain, shifts, CACHE_SIZED):
        _add_powers(np.ascontiguousarray(block), skewness, second, third)
        skewness = skewness[len(block) :]
    se = standard_errors(second, differentiable)
    return se, ratio(third, se**2)


@bare_loop
def _add_powers(block: Floats, skewness: Floats, second: Floats, third: Floats) -> None:
    for shift in range(len(block)):
        slopes, weight = block[shift], skewness[shift]
        for point in range(len(slopes)):
            square = slopes[point] * slopes[point]
            second[point] += square
            third[point] += weight * square * slopes[point]


def _skewness(fitted: PerAgeChain, shifts: RowChanges) -> Floats:
    """Of the binomial behind each of `sampling_errors`: one outcome against the later ones."""
    state, ages, changes = shifts
    rows = fitted.chain.initial if state == INITIAL else fitted.chain.rows[state, ages]
    size = fitted.n_initial if state == INITIAL else fitted.exposure[state, ages]
    own, rest = (rows * (changes > 0)).sum(axis=1), (rows * (changes < 0)).sum(axis=1)
    return ratio(rest - own, np.sqrt(size * own * rest * (own + rest)))


def effective_trials(value: Floats, se: Floats) -> Floats:
    """The size of the binomial sample that has this standard error, or NaN if none has."""
    trials = ratio(value * (1 - value), se**2)
    return np.where(trials > 0, trials, np.nan)


def skewed_limit(value: Floats, se: Floats, weight: Floats, critical_value: float) -> Floats:
    """The exact Poisson limit, on the long side, for jumps of this weight and this total error."""
    events = np.minimum(ratio(se, weight) ** 2, 1e12)
    reach = weight * (gammaincinv(events + 1, ndtr(critical_value)) - events)
    return np.asarray(np.clip(value + reach, 0, 1))
