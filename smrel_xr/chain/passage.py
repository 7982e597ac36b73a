"""The time to leave a set of states or pass an age cap: the paper's T_{D,M} for the up states.

The paper's resolvent (I - zQ)^-1 on (state, age) reduces to one on states alone, since each
sojourn starts at age 0. With A(z)[i, j] = sum_k q_ij(k) z^k inside the set, and c(z) the same
sum over all the ways out, the generating function from each state is G = (I - A)^-1 c.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from smrel_xr.arrays import Floats, Mask, ratio, row_sums, tail_sums
from smrel_xr.chain.differentiable import Differentiable, primitive
from smrel_xr.chain.law import INITIAL, Chain, Directions, RowChanges, reachable
from smrel_xr.messages import Advice, Message, Option

NEVER_LEAVES = Message(
    "the fitted chain can move among these states for ever (its spectral radius is 1): no way "
    "out of them was seen.",
    Advice(" Use ", Option("restrict", "calendar"), ", or a smaller ", Option("age_cap"), "."),
)


def passage_series(
    chain: Chain, inside: Mask, start: int | None, age_cap: int, z: float, order: int
) -> Differentiable:
    """The Taylor coefficients 0..order at `z` of the passage time's generating function.

    At z = 1, coefficient k is the k-th factorial moment over k!.
    """
    law = chain.law(start)
    inner, ways_out, visited = _split(chain, inside, law, age_cap)
    trapped = (visited & ~reachable(ways_out.sum(axis=1), inner.T)).any()
    if trapped:
        inner = np.zeros_like(inner)
    durations = np.arange(1.0, age_cap + 1) if chain.durations is None else chain.durations
    powers = _power_series(z, durations[:age_cap, None], order)
    within = (powers.T @ inner).swapaxes(0, 1)
    from_state = _solve_series(within, (ways_out @ powers).T)
    from_state[0, ~inside] = 1  # A unit that starts outside has left at time 0.
    value = from_state @ law

    @cache
    def gradient() -> Floats:
        visits = _solve_series(within.transpose(0, 2, 1), np.eye(order + 1, 1) * law * visited)
        return _row_gradient(chain, visits.T, powers, from_state.T)

    def derivatives(batches: Sequence[RowChanges]) -> Iterator[Floats]:
        for state, ages, changes in batches:
            if state == INITIAL:
                yield changes @ from_state.T * (start is None)
            else:
                rows = gradient()[state, np.minimum(ages, age_cap - 1)]
                yield np.einsum("kj,kjr->kr", changes * (ages < age_cap)[:, None], rows)

    def along(directions: Directions) -> Floats:
        return np.tensordot(directions.changes[:, :age_cap], gradient()[directions.state])

    def required() -> Mask:
        ages = np.arange(chain.stay.shape[1]) < _ages_that_matter(inside, age_cap)
        return np.asarray(visited[:, None] & (chain.survival[:, :-1] != 0) & ages)

    mass = unexposed_mass(chain, inside, law, age_cap)
    result = primitive(chain, value, np.asarray(mass), derivatives, required, along)
    return replace(result, value=value * np.nan, problem=NEVER_LEAVES) if trapped else result


def unexposed_mass(chain: Chain, inside: Mask, law: Floats, age_cap: int) -> float:
    """The probability of meeting an unexposed row that matters to the passage time."""
    leaks = chain.reaches_unexposed[:, : _ages_that_matter(inside, age_cap)].sum(axis=1)
    return min(exit_probability(chain, inside, law, age_cap, leaks), 1.0)


def exit_probability(chain: Chain, inside: Mask, law: Floats, age_cap: int, ends: Floats) -> float:
    """The probability of leaving by a way that ends a sojourn in i with probability ends[i]."""
    if not ends[inside].any():
        return 0.0
    return float(expected_entries(chain.exposed_part(), inside, law, age_cap) @ ends)


def expected_entries(chain: Chain, inside: Mask, law: Floats, age_cap: int) -> Floats:
    """The mean number of sojourns in each state before leaving; 0 where there is no way out."""
    inner, ways_out, visited = _split(chain, inside, law, age_cap)
    leaves = reachable(ways_out.sum(axis=1), inner.T)
    embedded = inner.sum(axis=1) * leaves
    return np.linalg.solve(np.eye(len(law)) - embedded.T, law * visited * leaves)


def spectral_radius(chain: Chain, inside: Mask, age_cap: int) -> float:
    """That of the paper's Q_M. It is 1 / z, where the spectral radius of A(z) is 1."""
    from scipy.optimize import brentq  # Slow to import, and seldom needed.

    kernel = chain.kernel[inside, :age_cap][..., inside]
    if not np.linalg.matrix_power(kernel.any(axis=1), len(kernel)).any():
        return 0.0  # No state can come back, so Q_M is nilpotent.
    with np.errstate(divide="ignore"):
        log_kernel = np.log(kernel)
    durations = np.arange(1, age_cap + 1)[:, None]

    def excess(log_z: float) -> float:
        # Terms this large already put the radius past 1; larger ones would overflow.
        weighted = np.exp(np.minimum(log_kernel + log_z * durations, 300)).sum(axis=1)
        return float(np.abs(np.linalg.eigvals(weighted)).max() - 1)

    if excess(0) > -1e-14:
        return 1.0
    high = 1 / age_cap
    while excess(high) < 0:
        if (high := 2 * high) > 745:
            return 0.0
    return float(np.exp(-brentq(excess, 0, high, xtol=1e-15)))


def _ages_that_matter(inside: Mask, age_cap: int) -> int:
    # With one state inside, the step from the last age leaves the set whatever it does.
    return age_cap - int(inside.sum() == 1)


def _split(chain: Chain, inside: Mask, law: Floats, age_cap: int) -> tuple[Floats, Floats, Mask]:
    """How sojourns end in the states that the chain visits before it leaves.

    Returns the kernel inside the set, the [state, age] probability of every other ending
    (a jump out, a row of zeros, the cap), and those states.
    """
    kernel = chain.kernel[:, :age_cap]
    ways_out = kernel @ (~inside * 1.0) + chain.survival[:, :age_cap] * _is_empty(chain, age_cap)
    ways_out[:, -1] += chain.survival[:, age_cap]
    kernel[..., ~inside] = 0
    visited = reachable(law * inside, kernel)
    kernel[~visited] = ways_out[~visited] = 0
    return kernel, ways_out, visited


def _is_empty(chain: Chain, age_cap: int) -> Mask:
    return np.asarray(row_sums(chain.rows[:, :age_cap]) == 0)


def _power_series(z: float, durations: Floats, order: int) -> Floats:
    """[k - 1, r]: coefficient r of (z + e)^k in e."""
    orders = np.arange(order + 1)
    factors = np.where(orders == 0, 1, (durations - orders + 1) / np.maximum(orders, 1))
    return np.asarray(factors.cumprod(axis=1) * z ** np.maximum(durations - orders, 0))


def _solve_series(matrix: Floats, right: Floats) -> Floats:
    """The power series (I - matrix)^-1 right. Coefficients run along the first axis."""
    inverse = np.linalg.inv(np.eye(matrix.shape[1]) - matrix[0])
    solution = np.zeros_like(right)
    for k in range(len(right)):
        solution[k] = inverse @ (right[k] + np.einsum("rij,rj->i", matrix[k:0:-1], solution[:k]))
    return solution


def _multiply_series(left: Floats, right: Floats) -> Floats:
    """The product of power series whose coefficients run along the last axis."""
    product = np.zeros(np.broadcast_shapes(left.shape, right.shape))
    for k in range(n_terms := left.shape[-1]):
        product[..., k:] += left[..., k, None] * right[..., : n_terms - k]
    return product


def _row_gradient(chain: Chain, visits: Floats, powers: Floats, from_state: Floats) -> Floats:
    """[state, age, to, coefficient]: reach the row, take the step, and go on from there."""
    age_cap, after_jump = len(powers), _multiply_series(powers[:, None], from_state[None])
    gradient, is_empty = np.zeros((chain.n_states, *after_jump.shape)), _is_empty(chain, age_cap)
    for state in np.flatnonzero(visits.any(axis=1)).tolist():
        reach = chain.survival[state, :age_cap]
        ending = (reach * is_empty[state])[:, None] * powers
        for to in chain.targets(state):
            ending += chain.durations_of(state, to, age_cap)[:, None] * after_jump[:, to]
        later = tail_sums(np.vstack([ending[1:], chain.survival[state, age_cap] * powers[-1]]), 0)
        own = reach[:, None, None] * after_jump
        own[:, state] = ratio(later, chain.stay[state, :age_cap, None])
        gradient[state] = _multiply_series(visits[state], own)
    return gradient
