"""Curves over calendar time, by Markov renewal convolutions instead of powers of P.

A curve adds up a reward for being in a state, or for making a jump. With e_i(t) the
probability of entering i at time t, and V_j(n) the curve n steps after entering j, the
derivative at time m in q_ij(k) is (e_i * V_j)(m - k). So s^2 convolutions give every
derivative, and nothing costs more than M^2.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from smrel_xr.arrays import Floats, Ints, Mask
from smrel_xr.chain.convolution import convolved
from smrel_xr.chain.differentiable import Differentiable, primitive
from smrel_xr.chain.law import INITIAL, Chain, Directions, RowChanges
from smrel_xr.jit import loop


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
    kernel = _by_duration(chain.kernel, horizon)
    own = rewards.in_state[:, :, None] * chain.survival[:, : horizon + 1]
    own += np.einsum("cij,ijk->cik", rewards.on_jump, kernel)
    inner = _within(kernel, rewards.inside).transpose(1, 0, 2).copy()
    from_state = np.stack([_renew(first * rewards.inside[:, None], inner) for first in own])

    def derivatives(batches: Sequence[RowChanges]) -> Iterator[Floats]:
        entered = entries(chain, law, rewards.inside, horizon)
        for state, group in groupby(batches, key=lambda batch: batch.state):
            if state == INITIAL:
                laws = (batch.changes * (start is None) for batch in group)
                yield from (np.einsum("ki,cim->kcm", change, from_state) for change in laws)
            else:
                yield from _row_derivatives(
                    chain, rewards, state, entered[state], from_state, group
                )

    def along(directions: Directions) -> Floats:
        entered = entries(chain, law, rewards.inside, horizon)[directions.state]
        return convolved(_one_sojourn_changes(chain, rewards, from_state, directions), entered)

    def required() -> Mask:
        entered = entries(chain, law, rewards.inside, horizon) != 0
        earliest = np.where(entered.any(axis=1), entered.argmax(axis=1), horizon)
        last = horizon - 2 + rewards.affected_at_once().any(axis=0)
        in_time = np.arange(chain.stay.shape[1]) <= (last - earliest)[:, None]
        return np.asarray(in_time & (chain.survival[:, :-1] != 0))

    mass = lost_by(_arrivals_at_unexposed(chain, law, rewards.inside, horizon), rewards)
    value = np.einsum("i,cim->cm", law, from_state)
    return primitive(chain, value, mass, derivatives, required, along)


def entries(chain: Chain, law: Floats, inside: Mask, horizon: int) -> Floats:
    """[state, time]: the probability that a sojourn starts then, without having left `inside`."""
    kernel = _within(_by_duration(chain.kernel, horizon), inside)
    return _renew(law[:, None] * np.eye(1, horizon + 1), kernel)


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
    leaks = chain.reaches_unexposed[:, :horizon] * inside[:, None]
    if leaks.any():
        entered = entries(chain.exposed_part(), law, inside, horizon)
        for state, age in zip(*np.nonzero(leaks), strict=True):
            arrivals[state, age:] = leaks[state, age] * entered[state, : horizon + 1 - age]
    return arrivals


def _by_duration(kernel: Floats, horizon: int) -> Floats:
    """q[from, to, k] for k = 0..horizon."""
    result = np.zeros((len(kernel), len(kernel), horizon + 1))
    result[..., 1:] = kernel[:, :horizon].transpose(0, 2, 1)
    return result


def _within(kernel: Floats, inside: Mask) -> Floats:
    return np.asarray(kernel * np.outer(inside, inside)[..., None])


def _one_sojourn_changes(
    chain: Chain, rewards: Rewards, from_state: Floats, directions: Directions
) -> Floats:
    """[direction, curve, time]: the derivatives if only a sojourn that starts at time 0 changed."""
    (state, changes), horizon = directions, from_state.shape[-1] - 1
    survival = chain.survival_changes(directions, horizon)
    total = rewards.in_state[:, state, None] * survival[:, None]
    for to in np.flatnonzero(chain.jumps[state].any(axis=0)):
        kernel = np.zeros_like(survival)
        kernel[:, 1:] = survival[:, :-1] * chain.rows[state, :horizon, to]
        kernel[:, 1:] += chain.survival[state, :horizon] * changes[:, :horizon, to]
        for curve, after in enumerate(from_state[:, to] * rewards.inside[to]):
            total[:, curve] += rewards.on_jump[curve, state, to] * kernel + convolved(kernel, after)
    return np.asarray(total)


def _row_derivatives(
    chain: Chain,
    rewards: Rewards,
    state: int,
    entered: Floats,
    from_state: Floats,
    batches: Iterator[RowChanges],
) -> Iterator[Floats]:
    n_curves, _, n_times = from_state.shape
    after_jump = rewards.on_jump[:, state, :, None] * entered
    for to in np.flatnonzero(chain.jumps[state].any(axis=0) & rewards.inside & entered.any()):
        for curve in range(n_curves):
            after_jump[curve, to] += np.convolve(entered, from_state[curve, to])[:n_times]
    staying = rewards.in_state[:, state, None] * entered
    reach = chain.survival[state]
    # Nothing is reached past the last age with survival, so the sweep starts there.
    age = min(n_times - 1, int(np.count_nonzero(reach)))
    onward = np.zeros((n_curves, n_times))
    onward[:, age:] = staying[:, : n_times - age]
    for _, ages, changes in batches:
        out = np.zeros((len(ages), n_curves, n_times))
        age = _sweep(
            chain.rows[state], state, reach, after_jump, staying, onward, age, ages, changes, out
        )
        yield out


@loop
def _renew(first: Floats, kernel: Floats) -> Floats:
    """Solve x_j(m) = first_j(m) + sum over i and k of x_i(m - k) kernel[i, j, k]."""
    s, n_times = first.shape
    solution = first.copy()
    support = np.zeros((s, s), np.int64)
    for i, j, k in np.ndindex(kernel.shape):
        if kernel[i, j, k] != 0:
            support[i, j] = k
    for time, i, j in np.ndindex(n_times, s, s):
        mass, steps = solution[i, time], min(support[i, j], n_times - 1 - time)
        if mass != 0:
            later, weights = solution[j, time + 1 :], kernel[i, j, 1:]
            for k in range(steps):
                later[k] += mass * weights[k]
    return solution


@loop
def _sweep(
    rows: Floats,
    state: int,
    reach: Floats,
    after_jump: Floats,
    staying: Floats,
    onward: Floats,
    age: int,
    ages: Ints,
    changes: Floats,
    out: Floats,
) -> int:
    """Fill out[shift, curve, time], moving from `age` down, and return the age reached.

    `onward[curve, time]` holds what a sojourn adds to the curve if it has reached `age`,
    summed over the times at which it may have begun.
    """
    n_curves, s, n_times = after_jump.shape
    for shift in range(len(ages)):
        if ages[shift] >= age:
            continue
        while age > ages[shift] + 1:
            age -= 1
            for curve in range(n_curves):
                now, stay, earned = onward[curve, age:], rows[age, state], staying[curve]
                for lag in range(len(now)):
                    now[lag] = earned[lag] + stay * now[lag]
                for to in range(s):
                    if to != state and rows[age, to] != 0:
                        later, weight, gain = now[1:], rows[age, to], after_jump[curve, to]
                        for lag in range(len(later)):
                            later[lag] += weight * gain[lag]
        for curve, to in np.ndindex(n_curves, s):
            weight, total = reach[age - 1] * changes[shift, to], out[shift, curve, age:]
            if weight != 0:
                gain = onward[curve, age:] if to == state else after_jump[curve, to]
                for lag in range(n_times - age):
                    total[lag] += weight * gain[lag]
    return age
