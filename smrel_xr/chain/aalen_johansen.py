"""Curves of a chain whose rows depend on calendar time: the Aalen-Johansen estimator."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from smrel_xr.arrays import Floats, Ints, Mask
from smrel_xr.chain.differentiable import Differentiable, primitive
from smrel_xr.chain.law import INITIAL, Chain, RowChanges
from smrel_xr.chain.renewal import Rewards, lost_by
from smrel_xr.chain.weighted_sums import Sums
from smrel_xr.jit import bare_loop, loop


def calendar_curves(chain: Chain, rewards: Rewards) -> Differentiable:
    """The expected rewards [curve, time] at times 0..M."""
    jump_reward = np.einsum("cij,itj->cti", rewards.on_jump, chain.rows)
    n_times = chain.rows.shape[1] + 1

    def curves(occupancy: Floats) -> Floats:
        result = np.einsum("ci,kti->kct", rewards.in_state, occupancy, optimize=True)
        if rewards.on_jump.any():
            result[..., 1:] += np.einsum("cti,kti->kct", jump_reward, occupancy[:, :-1])
        return np.asarray(result)

    def occupancy_of(rows: Floats) -> Floats:
        return _propagate(rows, np.zeros(1, np.int64), chain.initial[None])

    occupancy = occupancy_of(chain.rows)

    def derivatives(batches: Sequence[RowChanges]) -> Iterator[Floats]:
        for state, times, changes in batches:
            if state == INITIAL:
                yield curves(_propagate(chain.rows, times, changes))
                continue
            moved = occupancy[0, times, state, None] * changes
            result = curves(_propagate(chain.rows, times + 1, moved))
            result[np.arange(len(times)), :, times + 1] += moved @ rewards.on_jump[:, state].T
            yield result

    def of_sums(sums: Sums, batches: Sequence[RowChanges]) -> Iterator[Floats]:
        terms = sums.tocoo()
        curve, when = np.divmod(terms.col.astype(np.int64), n_times)
        order = np.argsort(when, kind="stable")
        by_time = np.searchsorted(when[order], np.arange(n_times + 1))
        weights = _Terms(
            by_time, terms.row[order].astype(np.int64), curve[order], terms.data[order]
        )
        for state, group in groupby(batches, key=lambda batch: batch.state):
            ahead, time = np.zeros((2, chain.n_states, sums.shape[0])), n_times
            for _, times, changes in group:
                out = np.zeros((len(times), sums.shape[0]))
                if state != INITIAL:
                    times, changes = times + 1, occupancy[0, times, state, None] * changes
                time = _sweep_back(
                    chain.rows, *rewards[:2], weights, state, ahead, time, times, changes, out
                )
                yield out

    def required() -> Mask:
        return np.asarray(occupancy[0, :-1].T != 0)

    arrivals = np.zeros((chain.n_states, n_times))
    arrivals[:, :-1] = occupancy_of(chain.exposed_part().rows)[0, :-1].T * chain.unexposed
    mass = lost_by(arrivals, rewards)
    return primitive(
        chain,
        curves(occupancy)[0],
        mass,
        derivatives,
        required,
        of_sums=lambda sums: partial(of_sums, sums),
    )


class _Terms(NamedTuple):
    """Of some weighted sums, in order of time. Those of time t start at `starts[t]`."""

    starts: Ints
    sums: Ints
    curves: Ints
    weights: Floats


@bare_loop
def _sweep_back(
    rows: Floats,
    in_state: Floats,
    on_jump: Floats,
    terms: _Terms,
    state: int,
    ahead: Floats,
    time: int,
    times: Ints,
    arrivals: Floats,
    out: Floats,
) -> int:
    """Fill out[shift, sum] with what follows from arrivals[shift, to] out of `state` at `times`.

    `ahead[time % 2, state, sum]` holds what a unit adds to each sum from that state and `time` on.
    It moves down from `time`, and returns the time reached.
    """
    s, n_sums = ahead.shape[1:]
    for shift in range(len(times)):
        while time > times[shift]:
            time -= 1
            now, later = ahead[time % 2], ahead[1 - time % 2]
            for i in range(s):
                own = now[i]
                own[:] = 0
                for k in range(terms.starts[time], terms.starts[time + 1]):
                    own[terms.sums[k]] += terms.weights[k] * in_state[terms.curves[k], i]
                for j in range(s if time < rows.shape[1] else 0):
                    p, then = rows[i, time, j], later[j]
                    for k in range(n_sums if p != 0 else 0):
                        own[k] += p * then[k]
                    for k in range(terms.starts[time + 1], terms.starts[time + 2]):
                        own[terms.sums[k]] += p * terms.weights[k] * on_jump[terms.curves[k], i, j]
        for to in range(s):
            mass, total, then = arrivals[shift, to], out[shift], ahead[time % 2, to]
            for k in range(n_sums):
                total[k] += mass * then[k]
            for k in range(terms.starts[time], terms.starts[time + (state != INITIAL)]):
                total[terms.sums[k]] += (
                    mass * terms.weights[k] * on_jump[terms.curves[k], state, to]
                )
    return time


@loop
def _propagate(rows: Floats, times: Ints, vectors: Floats) -> Floats:
    """[vector, time, state]: each vector carried forward from its own time."""
    s, horizon, _ = rows.shape
    out = np.zeros((len(times), horizon + 1, s))
    for k in range(len(times)):
        for i in range(s):
            out[k, times[k], i] = vectors[k, i]
        for time in range(times[k], horizon):
            for i, j in np.ndindex(s, s):
                out[k, time + 1, j] += out[k, time, i] * rows[i, time, j]
    return out
