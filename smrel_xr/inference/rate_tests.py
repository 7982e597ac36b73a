"""Score tests that jump rates are the same in different parts of the data.

Each rests on the martingale property of the counts alone, so it holds its level under any
semi-Markov model, with censoring, and though a unit contributes to both parts.
"""

from typing import NamedTuple

import numpy as np

from smrel_xr.arrays import Array, ratio
from smrel_xr.inference.age_bins import bin_starts
from smrel_xr.inference.wald import WaldTest, chi_square

# The chi-square law needs about so many expected jumps in each cell.
LEAST_EXPECTED = 5
MOST_AGE_BINS = 8


class Finding(NamedTuple):
    """A test, and the ratio of rates for the jump that weighs most in it."""

    test: WaldTest
    rate_ratio: float = np.nan
    jump: tuple[int, int] | None = None
    extremes: float = np.nan


def compare_parts(first: Array, second: Array) -> Finding:
    """The log-rank test of two tables N[state, age, to], with each row a stratum.

    The ratio is Mantel and Haenszel's, of the second part's rate to the first's.
    """
    n1, n2 = first.sum(-1) * 1.0, second.sum(-1) * 1.0
    n = n1 + n2
    pooled = ratio(first + second, n[..., None])
    weight = ratio(n1 * n2, n - 1)
    scores = (second - n2[..., None] * pooled).sum(axis=1)
    statistic, df, strength = 0.0, 0, np.zeros_like(scores)
    for state, rows in enumerate(pooled):
        cov = np.diag(weight[state] @ rows) - (rows.T * weight[state]) @ rows
        tested = (np.diag(cov) >= LEAST_EXPECTED) & (np.arange(len(cov)) != state)
        if tested.any():
            own, score = cov[np.ix_(tested, tested)], scores[state, tested]
            statistic += score @ np.linalg.pinv(own, 1e-10, hermitian=True) @ score
            df += int(np.linalg.matrix_rank(own, rtol=1e-10, hermitian=True))
            strength[state, tested] = score**2 / np.diag(own) + 1
    if df == 0:
        return Finding(chi_square(0.0, 0))
    state, to = _strongest(strength)
    later, earlier = (
        second[state, :, to] @ ratio(n1, n)[state],
        first[state, :, to] @ ratio(n2, n)[state],
    )
    return Finding(chi_square(statistic, df), later / earlier if earlier else np.inf, (state, to))


def compare_ages(transitions: Array) -> Finding:
    """Pearson's test that each state's rows are equal, on bins of about equal exposure.

    The ratio is of the rate in the older half of the bins to that in the younger half. It misses
    a bathtub, so `extremes` gives that of the highest bin to the lowest, an empty bin
    counting as one jump.
    """
    statistic, df = 0.0, 0
    strength, ratios, extremes = np.zeros((3, len(transitions), len(transitions)))
    for state, rows in enumerate(transitions):
        totals = rows.sum(axis=0)
        jumps = np.flatnonzero((totals >= 4 * LEAST_EXPECTED) & (np.arange(len(totals)) != state))
        if len(jumps) == 0:
            continue
        # Jumps too rare to test count with the stays.
        table = np.column_stack([rows[:, jumps], rows.sum(axis=1) - rows[:, jumps].sum(axis=1)])
        n_bins = int(min(MOST_AGE_BINS, totals[jumps].min() // (2 * LEAST_EXPECTED)))
        binned = _bin_ages(table[:, table.any(axis=0)], n_bins)
        if min(binned.shape) < 2:
            continue
        expected = np.outer(binned.sum(axis=1), binned.sum(axis=0) / binned.sum())
        terms = ((binned - expected) ** 2 / expected).sum(axis=0)
        statistic += terms.sum()
        df += (binned.shape[0] - 1) * (binned.shape[1] - 1)
        strength[state, jumps] = terms[: len(jumps)] + 1
        young, old = (half.sum(axis=0) / half.sum() for half in np.array_split(binned, 2))
        ratios[state, jumps] = np.where(young > 0, ratio(old, young), np.inf)[: len(jumps)]
        rates = np.maximum(binned[:, : len(jumps)], 1) / binned.sum(axis=1, keepdims=True)
        extremes[state, jumps] = rates.max(axis=0) / rates.min(axis=0)
    if df == 0:
        return Finding(chi_square(0.0, 0))
    jump = _strongest(strength)
    return Finding(chi_square(statistic, df), float(ratios[jump]), jump, float(extremes[jump]))


def _bin_ages(table: Array, n_bins: int) -> Array:
    """Sum consecutive rows into bins, none of which has under half its even share of exposure."""
    exposure = table.sum(axis=1)
    before, share = np.append(0, exposure.cumsum()), exposure.sum() / n_bins
    edges = (int(np.abs(before - k * share).argmin()) for k in range(1, n_bins))
    return np.add.reduceat(table, bin_starts(exposure, edges, share / 2), axis=0)


def _strongest(strength: Array) -> tuple[int, int]:
    state, to = divmod(int(strength.argmax()), len(strength))
    return state, to
