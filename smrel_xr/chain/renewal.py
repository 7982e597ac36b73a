"""Curves over calendar time, by Markov renewal convolutions instead of powers of P.

A curve adds up a reward for being in a state, or for making a jump. With e_i(t) the
probability of entering i at time t, and V_j(n) the curve n steps after entering j, the
derivative at time m in q_ij(k) is (e_i * V_j)(m - k). So s^2 convolutions give every
derivative, and those of one time, or of one sum over times, cost a step for each age.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import groupby
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from smrel_xr.arrays import Floats, Mask
from smrel_xr.chain.age_sweeps import Readings, at_all_times, at_readings
from smrel_xr.chain.convolution import convolved
from smrel_xr.chain.differentiable import Differentiable, RowDerivatives, primitive
from smrel_xr.chain.law import INITIAL, Chain, Directions, RowChanges
from smrel_xr.chain.renewal_equation import solve_renewal
from smrel_xr.chain.weighted_sums import Sums, applied

_MOST_KEPT = 6
_SOLUTIONS: WeakKeyDictionary[Chain, dict[Any, Floats]] = WeakKeyDictionary()


class Rewards(NamedTuple):
    """What each of several curves counts, while the chain has not left `inside`."""

    in_state: Floats  # [curve, state]
    on_jump: Floats  # [curve, from, to]
    inside: Mask

    def affected_at_once(self) -> Mask:
        """[curve, state]: whether a step from the state matters to the very next point."""
        return np.asarray(self.on_jump.any(axis=2) | self.in_state.any(axis=1, keepdims=True))


def renewal_curves(
    chain: Chain, rewards: Rewards, start: int | None, horizon: int
) -> Differentiable:
    """The expected rewards [curve, time] at times 0..horizon."""
    law = chain.law(start) * rewards.inside
    entered = entries(chain, law, rewards.inside, horizon)

    @cache
    def from_state() -> Floats:
        """V[curve, state, time]."""
        firsts = _in_one_sojourn(chain, rewards, horizon)
        for first, *own in zip(firsts, rewards.in_state, rewards.on_jump, strict=True):
            name = tuple(each.tobytes() for each in own)
            first[:] = _solved(chain, first, rewards.inside, name, back=True)
        return firsts

    def gains(state: int) -> Floats:
        """[curve, to, time]: what follows a jump; and at `state` itself, what a stay earns."""
        result = np.zeros((len(rewards.in_state), chain.n_states, horizon + 1))
        result[..., 0] = rewards.on_jump[:, state]
        result[:, state, 0] = rewards.in_state[:, state]
        for to in chain.targets(state):
            if rewards.inside[to]:
                result[:, to] += from_state()[:, to]
        return result

    def of_initial(batch: RowChanges) -> Floats:
        if start is None:
            return np.asarray(np.einsum("ki,cim->kcm", batch.changes, from_state()))
        return np.zeros((len(batch.ages), *value.shape))

    def derivatives(batches: Sequence[RowChanges]) -> Iterator[Floats]:
        for state, group in groupby(batches, key=lambda batch: batch.state):
            if state == INITIAL:
                yield from map(of_initial, group)
            elif not entered[state].any():
                yield from (np.zeros((len(batch.ages), *value.shape)) for batch in group)
            else:
                yield from at_all_times(
                    chain, state, convolved(gains(state), entered[state]), group
                )

    def of_sums(sums: Sums) -> RowDerivatives | None:
        if not (readings := Readings.of(sums, value.shape, chain.n_states)):
            return None

        def of_readings(batches: Sequence[RowChanges]) -> Iterator[Floats]:
            for state, group in groupby(batches, key=lambda batch: batch.state):
                if state == INITIAL and start is None:
                    slopes = applied(sums, from_state().swapaxes(0, 1))
                    yield from (batch.changes @ slopes for batch in group)
                elif state == INITIAL or not entered[state].any():
                    yield from (np.zeros((len(batch.ages), sums.shape[0])) for batch in group)
                else:
                    table = convolved(readings.filtered(gains(state)), entered[state])
                    yield from at_readings(chain, state, table, readings, group)

        return of_readings

    def along(directions: Directions) -> Floats:
        changes = _one_sojourn_changes(chain, gains(directions.state), directions)
        return convolved(changes, entered[directions.state])

    def required() -> Mask:
        earliest = np.where(entered.any(axis=1), (entered != 0).argmax(axis=1), horizon)
        last = horizon - 2 + rewards.affected_at_once().any(axis=0)
        in_time = np.arange(chain.stay.shape[1]) <= (last - earliest)[:, None]
        return np.asarray(in_time & (chain.survival[:, :-1] != 0))

    mass = lost_by(_arrivals_at_unexposed(chain, law, rewards.inside, horizon), rewards)
    own = _in_one_sojourn(chain, rewards, horizon)
    value = np.zeros_like(mass)
    for state in np.flatnonzero(entered.any(axis=1)):
        value += convolved(own[:, state], entered[state])
    return primitive(chain, value, mass, derivatives, required, along, of_sums)


def entries(chain: Chain, law: Floats, inside: Mask, horizon: int) -> Floats:
    """[state, time]: the probability that a sojourn starts then, without having left `inside`."""
    first = np.zeros((chain.n_states, horizon + 1))
    first[:, 0] = law
    return _solved(chain, first, inside, (law.tobytes(),), back=False)


def _in_one_sojourn(chain: Chain, rewards: Rewards, horizon: int) -> Floats:
    """[curve, state, time]: the rewards of a sojourn that starts at time 0."""
    own = np.zeros((*rewards.in_state.shape, horizon + 1))
    for curve, state in np.argwhere(rewards.in_state * rewards.inside).tolist():
        own[curve, state] = rewards.in_state[curve, state] * chain.survival[state, : horizon + 1]
    on_jump = rewards.on_jump * rewards.inside[:, None] * chain.has_jump
    for curve, state, to in np.argwhere(on_jump).tolist():
        own[curve, state, 1:] += on_jump[curve, state, to] * chain.durations_of(state, to, horizon)
    return own


def _solved(
    chain: Chain, first: Floats, inside: Mask, name: tuple[Any, ...], *, back: bool
) -> Floats:
    """The renewal equation within `inside`: of where a unit gets to, or `back` of what it earns.

    The indicators of one chain share most of their equations, so it keeps the last few. The `name`
    is all that `first` depends on, but for the chain, `inside` and the number of times.
    """
    jumps = np.argwhere(chain.has_jump & inside & inside[:, None]).tolist()
    if not jumps:
        return first
    key, kept = (back, inside.tobytes(), first.shape, name), _SOLUTIONS.get(chain, {})
    if (solution := kept.get(key)) is None:
        kernel = np.zeros((chain.n_states, *first.shape))
        for i, j in jumps:
            kernel[(j, i) if back else (i, j)][1:] = chain.durations_of(i, j, first.shape[1] - 1)
        solution = solve_renewal(first, kernel)
        solution.flags.writeable = False
        _SOLUTIONS[chain] = dict(list(kept.items())[1 - _MOST_KEPT :]) | {key: solution}
    return solution


def lost_by(arrivals: Floats, rewards: Rewards) -> Floats:
    """[curve, time]: the mass that has met an unexposed row in time to matter.

    `arrivals[state, time]` is the probability of first meeting one there and then.
    """
    mass = np.zeros((len(rewards.in_state), arrivals.shape[1]))
    mass[:, 1:] = rewards.affected_at_once() @ arrivals[:, :-1]
    mass[:, 2:] += arrivals[:, :-2].sum(axis=0).cumsum()
    return mass


def _arrivals_at_unexposed(chain: Chain, law: Floats, inside: Mask, horizon: int) -> Floats:
    arrivals = np.zeros((chain.n_states, horizon + 1))
    leaks = chain.reaches_unexposed[:, :horizon]
    if (leaks.any(axis=1) & inside).any():
        entered = entries(chain.exposed_part(), law, inside, horizon)
        for state, age in np.argwhere((leaks != 0) & inside[:, None]):
            arrivals[state, age:] = leaks[state, age] * entered[state, : horizon + 1 - age]
    return arrivals


def _one_sojourn_changes(chain: Chain, gains: Floats, directions: Directions) -> Floats:
    """[direction, curve, time]: the derivatives if only a sojourn that starts at time 0 changed."""
    (state, changes), horizon = directions, gains.shape[-1] - 1
    survival = chain.survival_changes(directions, horizon)
    total = gains[:, state, :1] * survival[:, None]
    for to in chain.targets(state):
        kernel = np.zeros_like(survival)
        kernel[:, 1:] = survival[:, :-1] * chain.rows[state, :horizon, to]
        kernel[:, 1:] += chain.survival[state, :horizon] * changes[:, :horizon, to]
        for curve, after in enumerate(gains[:, to]):
            total[:, curve] += convolved(kernel, after)
    return np.asarray(total)
