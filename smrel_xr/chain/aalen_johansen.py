"""Curves of a chain whose rows depend on calendar time: the Aalen-Johansen estimator."""

from collections.abc import Iterator, Sequence

import numpy as np

from smrel_xr.arrays import Floats, Ints, Mask
from smrel_xr.chain.differentiable import Differentiable, primitive
from smrel_xr.chain.law import INITIAL, Chain, RowChanges
from smrel_xr.chain.renewal import Rewards, lost_by
from smrel_xr.jit import loop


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

    def required() -> Mask:
        return np.asarray(occupancy[0, :-1].T != 0)

    arrivals = np.zeros((chain.n_states, n_times))
    arrivals[:, :-1] = occupancy_of(chain.exposed_part().rows)[0, :-1].T * chain.unexposed
    mass = lost_by(arrivals, rewards)
    return primitive(chain, curves(occupancy)[0], mass, derivatives, required)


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
