"""The mean time to failure from each state and age, on a chain whose rows go on to any age."""

import numpy as np

from smrel_xr.arrays import Floats, Mask
from smrel_xr.chain.formulas import LAST_SPANS
from smrel_xr.chain.law import Chain, reachable
from smrel_xr.jit import loop


def remaining_life(chain: Chain, down: Mask, widths: Floats, max_unexposed: float) -> Floats:
    """[state, row], where each row spans `widths` ages.

    It is NaN where a unit may never fail, or may well meet a row that is not known.
    """
    up = ~down & ~chain.absorbing
    time = chain.stay * widths + (1 - chain.stay) * (widths + 1) / 2
    at_absurd_ages = time * (np.arange(len(widths)) >= len(widths) - LAST_SPANS)
    is_stuck = ~down & ~reachable(down, chain.kernel.T * up)
    gains = np.stack([time, at_absurd_ages, ~chain.rows.any(axis=-1)], axis=-1)
    # By the end of the present sojourn: those three gains, and the chance of each next state.
    totals = np.zeros((*time.shape, 3 + chain.n_states))
    for state in np.flatnonzero(up & ~is_stuck):
        totals[state] = _from_here_on(
            chain.stay[state], np.hstack([gains[state], chain.jumps[state]])
        )
    totals[is_stuck, :, 1] = 1 / np.finfo(float).eps
    own, then = totals[..., :3], totals[..., 3:]
    from_entry = np.linalg.solve(np.eye(chain.n_states) - then[:, 0], own[:, 0])
    life, absurd, unknown = np.moveaxis(own + then @ from_entry, -1, 0)
    return np.where((absurd > 1e-6 * life) | (unknown > max_unexposed), np.nan, life)


@loop
def _from_here_on(stay: Floats, gains: Floats) -> Floats:
    totals = gains.copy()
    for row in range(len(stay) - 2, -1, -1):
        for column in range(gains.shape[1]):
            totals[row, column] += stay[row] * totals[row + 1, column]
    return totals
