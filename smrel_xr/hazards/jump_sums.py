"""One sweep of an estimate's derivatives, summed over the jumps that raise it and that lower it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from smrel_xr.arrays import Floats, Ints, ratio
from smrel_xr.chain.differentiable import Differentiable
from smrel_xr.chain.law import INITIAL, Directions, RowChanges
from smrel_xr.hazards.reference import Reference
from smrel_xr.inference.covariance import CACHE_SIZED
from smrel_xr.inference.event_counts import JumpSums
from smrel_xr.jit import loop


class _Rows(NamedTuple):
    """Some rows of one state, as [row, outcome], without the outcome that the others replace."""

    shifts: RowChanges
    probabilities: Floats
    rates: Floats
    sizes: Floats


def jump_sums(differentiable: Differentiable, reference: Reference) -> JumpSums:
    """`differentiable` is of the reference's chain."""
    n_points = differentiable.value.size
    sums, overlap = np.zeros((len(JumpSums._fields), 2, n_points)), np.zeros(n_points)
    batches = list(_batches(reference, CACHE_SIZED // differentiable.width))
    blocks = differentiable.derivatives(reference.chain, [rows.shifts for rows in batches])
    for rows, block in zip(batches, blocks, strict=True):
        slopes = np.ascontiguousarray(block, float).reshape(*rows.rates.shape, n_points)
        _add_rows(slopes, rows.probabilities, rows.rates, rows.sizes, sums, overlap)
    sums[1] *= np.maximum(1 - ratio(overlap, sums[1].sum(axis=0)), 0)
    for state in np.flatnonzero(reference.jumps.any(axis=1) & ~reference.fitted.by_age).tolist():
        sums += _shaped_sums(differentiable, reference, state)
    return JumpSums(*sums)


def _shaped_sums(differentiable: Differentiable, reference: Reference, state: int) -> Floats:
    """A shape ties a state's ages together, so that its jumps of one kind are a single count."""
    chain, kinds = reference.chain, np.flatnonzero(reference.jumps[state])
    stay, jumps = chain.stay[state, :, None], chain.jumps[state]
    shares, itself = ratio(jumps, jumps.sum(axis=1, keepdims=True)), np.eye(chain.n_states)
    # How each row changes with the logarithm of a factor on one kind's hazard.
    changes = xlogy(stay, stay) * (itself[state] - shares)
    changes = (changes + (1 - stay) * (itself[kinds, None] - shares)) * shares.T[kinds, :, None]
    (block,) = differentiable.derivatives(chain, [Directions(state, changes)])
    counts = reference.jumps[state, kinds]
    weights = block.reshape(len(kinds), -1) / counts[:, None]
    sides = np.maximum([weights, -weights], 0)
    return np.array([counts @ sides**power for power in (1, 2, 1, 3)])


def _batches(reference: Reference, n_shifts: int) -> Iterator[_Rows]:
    chain = reference.chain
    oldest_first = np.arange(chain.rows.shape[1])[::-1]
    for state in np.flatnonzero(reference.jumps.any(axis=1) & reference.fitted.by_age)[
        ::-1
    ].tolist():
        outcomes = np.flatnonzero(reference.jumps[state])
        step = max(n_shifts // len(outcomes), 1)
        changes = _shifts(state, oldest_first[:step], state, outcomes, chain.n_states).changes
        probabilities = chain.rows[state, ::-1].take(outcomes, axis=1)
        rates = np.outer(
            reference.plain.hazard[state, ::-1], reference.plain.shares[state, outcomes]
        )
        sizes = reference.sizes[state, ::-1].copy()
        for first in range(0, len(oldest_first), step):
            own = slice(first, first + step)
            ages = oldest_first[own].repeat(len(outcomes))
            shifts = RowChanges(state, ages, changes[: len(ages)])
            yield _Rows(shifts, probabilities[own], rates[own], sizes[own])
    if np.count_nonzero(chain.initial) > 1 and reference.fitted.n_initial:
        usual = int(chain.initial.argmax())
        others = np.setdiff1d(np.flatnonzero(chain.initial), usual)
        shifts = _shifts(INITIAL, np.zeros(1, np.int64), usual, others, chain.n_states)
        shares = chain.initial[None, others]
        yield _Rows(shifts, shares, shares, np.array([reference.fitted.n_initial], float))


def _shifts(state: int, ages: Ints, usual: int, outcomes: Ints, n_states: int) -> RowChanges:
    changes = np.eye(n_states)[outcomes] - np.eye(n_states)[usual]
    return RowChanges(state, ages.repeat(len(outcomes)), np.tile(changes, (len(ages), 1)))


@loop
def _add_rows(
    slopes: Floats,
    probabilities: Floats,
    rates: Floats,
    sizes: Floats,
    sums: Floats,
    overlap: Floats,
) -> None:
    """`overlap` is what the outcomes of a row take from their variance by excluding each other."""
    n_rows, n_outcomes, n_points = slopes.shape
    before = np.zeros(n_points)
    for row, outcome in np.ndindex(n_rows, n_outcomes):
        p, size, slope = probabilities[row, outcome], sizes[row], slopes[row, outcome]
        for side in range(2):
            scale, start = (1 - 2 * side) / size, 0
            # Most rows push every point the same way, and old ages say nothing of early times.
            while start < n_points and slope[start] * scale <= 0:
                start += 1
            own, count, expected = slope[start:], p * size, rates[row, outcome] * size
            effect, binomial = sums[0, side, start:], sums[1, side, start:]
            first, third = sums[2, side, start:], sums[3, side, start:]
            for point in range(len(own)):
                weight = max(own[point] * scale, 0.0)
                square = weight * weight
                effect[point] += count * weight
                binomial[point] += count * (1 - p) * square
                first[point] += expected * weight
                third[point] += expected * weight * square
        if n_outcomes > 1:
            for point in range(n_points):
                earlier = before[point] if outcome else 0.0
                overlap[point] += 2 * p / size * slope[point] * earlier
                before[point] = earlier + p * slope[point]
