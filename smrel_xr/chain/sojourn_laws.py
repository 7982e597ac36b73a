"""The laws of single sojourns: hazard, survival and the semi-Markov kernel."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from smrel_xr.arrays import Floats, Ints, Mask, ratio
from smrel_xr.chain.differentiable import Differentiable, RowDerivatives, primitive
from smrel_xr.chain.law import INITIAL, Chain, Directions, RowChanges
from smrel_xr.chain.weighted_sums import Sums
from smrel_xr.jit import bare_loop


def hazard(chain: Chain) -> Differentiable:
    """p[state, age, to]."""

    def derivatives(batches: Sequence[RowChanges]) -> Iterator[Floats]:
        for state, ages, changes in batches:
            result = np.zeros((len(ages), *chain.rows.shape))
            if state != INITIAL:
                result[np.arange(len(ages)), state, ages] = changes
            yield result

    def required() -> Mask:
        return np.asarray(chain.known | (chain.survival[:, :-1] != 0))

    def along(directions: Directions) -> Floats:
        return _of_state(chain, directions.state, directions.changes)

    def of_sums(sums: Sums, batches: Sequence[RowChanges]) -> Iterator[Floats]:
        by_entry, (s, n_ages, _) = sums.T.tocsr(), chain.rows.shape
        for state, ages, changes in batches:
            out = np.zeros((len(ages), sums.shape[0]))
            if state != INITIAL:
                firsts = (state * n_ages + ages) * s
                _add_terms(by_entry.indptr, by_entry.indices, by_entry.data, firsts, changes, out)
            yield out

    mass = chain.unexposed[..., None] * 1.0
    return primitive(
        chain, chain.rows, mass, derivatives, required, along, lambda sums: partial(of_sums, sums)
    )


@bare_loop
def _add_terms(
    starts: Ints, sums: Ints, weights: Floats, firsts: Ints, changes: Floats, out: Floats
) -> None:
    """Each shift changes the flat entries from its first on, whose terms begin at `starts`."""
    for shift in range(len(firsts)):
        for to in range(changes.shape[1]):
            for term in range(starts[firsts[shift] + to], starts[firsts[shift] + to + 1]):
                out[shift, sums[term]] += changes[shift, to] * weights[term]


def sojourn_survival(chain: Chain) -> Differentiable:
    """[state, k]: P(sojourn > k)."""
    survival = chain.survival

    def derivatives(batches: Sequence[RowChanges]) -> Iterator[Floats]:
        for state, ages, changes in batches:
            result = np.zeros((len(ages), *survival.shape))
            if state != INITIAL:
                relative = ratio(changes[:, state], chain.stay[state, ages])
                later = np.arange(survival.shape[1]) > ages[:, None]
                result[:, state] = relative[:, None] * survival[state] * later
            yield result

    def along(directions: Directions) -> Floats:
        changes = chain.survival_changes(directions, survival.shape[1] - 1)
        return _of_state(chain, directions.state, changes)

    def of_sums(sums: Sums) -> RowDerivatives:
        states = np.arange(chain.n_states)
        stays = hazard(chain).swap_last(1)[states, states]
        logarithm = _from_zero((stays * ratio(np.ones(()), chain.stay)).cumsum())
        return partial((logarithm * survival).of_sums(sums), chain)

    mass = np.pad(chain.reaches_unexposed.cumsum(axis=1), [(0, 0), (1, 0)])
    return primitive(
        chain, survival, mass, derivatives, lambda: survival[:, :-1] != 0, along, of_sums
    )


def _from_zero(curves: Differentiable) -> Differentiable:
    """With a 0 before the first entry of each curve."""
    places = np.arange(curves.value.shape[-1] + 1)
    return curves[..., places - 1] * (places > 0)


def _of_state(chain: Chain, state: int, changes: Floats) -> Floats:
    result = np.zeros((len(changes), chain.n_states, *changes.shape[1:]))
    result[:, state] = changes
    return result


def kernel(chain: Chain) -> Differentiable:
    """[state, k - 1, to]: q_ij(k) = P(sojourn > k - 1) p[i, k - 1, j]."""
    survival = sojourn_survival(chain)
    is_jump = 1 - np.eye(chain.n_states)[:, None, :]
    product = survival[:, :-1, None] * hazard(chain) * is_jump
    mass = survival.unexposed_mass[:, 1:, None] * is_jump
    return replace(product, unexposed_mass=mass, required=survival.required)


def cumulative_hazard(chain: Chain, state: int, to: int) -> Differentiable:
    """[k]: the sum over the ages below k of the probability of this transition."""
    edges = np.arange(chain.rows.shape[1] + 1)

    def derivatives(batches: Sequence[RowChanges]) -> Iterator[Floats]:
        for own, ages, changes in batches:
            yield changes[:, to, None] * (own == state) * (edges > ages[:, None])

    def required() -> Mask:
        return np.broadcast_to((np.arange(chain.n_states) == state)[:, None], chain.known.shape)

    def of_sums(sums: Sums) -> RowDerivatives:
        return partial(_from_zero(hazard(chain)[state, :, to].cumsum()).of_sums(sums), chain)

    value, mass = (
        np.append(0.0, a.cumsum()) for a in (chain.rows[state, :, to], chain.unexposed[state])
    )
    return primitive(chain, value, mass, derivatives, required, of_sums=of_sums)
