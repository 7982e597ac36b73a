"""What one more count in each histogram bin does to an estimate.

A trajectory's influence vector is L times the sum of these over its bins.
"""

from collections.abc import Iterator

import numpy as np

from smrel_xr.arrays import Array, Floats, Ints, ratio
from smrel_xr.chain.differentiable import Differentiable
from smrel_xr.chain.law import INITIAL, Chain, RowChanges
from smrel_xr.hazards.base import FittedChain
from smrel_xr.inference.covariance import PRODUCT_SIZED, along, check_table_size


def influence_table(
    differentiable: Differentiable, fitted: FittedChain, histogram: Array
) -> Floats:
    """[bin, point], for the bins of the histogram that are not zero, in order."""
    chain = fitted.chain
    states, ages, lasts = np.nonzero(histogram)
    check_table_size(len(states), differentiable.value.size, "kinds of sojourn")
    table = np.zeros((len(states), differentiable.value.size))
    is_entry = lasts == chain.n_states

    def add(slots: Ints, shifts: RowChanges) -> None:
        for part, block in _derivatives(differentiable, chain, shifts):
            table[slots[part]] += block

    for state in np.unique(states).tolist():
        own = np.flatnonzero(states == state)
        # A sojourn stayed at every age before its last; a late entry takes the early ones back.
        stays_before = ages[own] + (lasts[own] == state)
        _sum_stays(differentiable, fitted, state, stays_before, out=table[own[0] : own[-1] + 1])
        table[own[is_entry[own]]] *= -1
        jumps = own[~is_entry[own] & (lasts[own] != state)][::-1]
        add(jumps, _one_more(fitted, state, ages[jumps], lasts[jumps]))

    starts = np.flatnonzero(is_entry & (ages == 0))
    changes = (np.eye(chain.n_states)[states[starts]] - chain.initial) / (fitted.n_initial or 1)
    add(starts, RowChanges(INITIAL, np.zeros_like(starts), changes))
    return table


def _one_more(fitted: FittedChain, state: int, ages: Ints, outcomes: Ints) -> RowChanges:
    """How one more step with each outcome moves its row."""
    changes = np.eye(fitted.chain.n_states)[outcomes] - fitted.chain.rows[state, ages]
    return RowChanges(state, ages.copy(), ratio(changes, fitted.exposure[state, ages, None]))


def _sum_stays(
    differentiable: Differentiable, fitted: FittedChain, state: int, limits: Ints, out: Floats
) -> None:
    """The summed effect of staying at each age below each limit."""
    chain = fitted.chain
    varies = (chain.stay[state] > 0) & (chain.leaving[state] > 0)
    ages = np.flatnonzero(varies & (fitted.exposure[state] > 0))
    sums = np.zeros((len(ages) + 1, out.shape[1]))
    shifts = _one_more(fitted, state, ages[::-1], np.full(len(ages), state))
    for part, block in _derivatives(differentiable, chain, shifts):
        sums[::-1][part] = block
    np.cumsum(sums, axis=0, out=sums)
    np.take(sums, np.searchsorted(ages, limits), axis=0, out=out, mode="clip")


def _derivatives(
    differentiable: Differentiable, chain: Chain, shifts: RowChanges
) -> Iterator[tuple[slice, Floats]]:
    first = 0
    for block in along(differentiable, chain, [shifts], PRODUCT_SIZED // 8):
        yield slice(first, first + len(block)), block
        first += len(block)
