"""What the next steps hold for a unit of each state and age."""

from typing import NamedTuple

import numpy as np

from smrel_xr.arrays import Floats, Mask
from smrel_xr.chain.law import Chain


class Outlook(NamedTuple):
    """Tables by [state, age]. Their last age stands for all that the chain does not cover."""

    failure_probability: Floats
    mass_before_failure: Floats
    expected_up_time: Floats
    expected_failures: Floats
    mass_with_repairs: Floats


def outlook(chain: Chain, down: Mask, within: int) -> Outlook:
    """Work back from the end of the window. Up time counts the present step and within - 1 more."""
    s = chain.n_states
    beyond = np.eye(s)[:, None, :] * chain.absorbing[:, None, None]
    rows = np.concatenate([chain.rows, beyond], axis=1)
    unknown = ~rows.any(axis=-1)
    stay = np.einsum("iai->ia", rows)
    jumps = rows * (1 - np.eye(s))[:, None, :]
    up = (~down)[:, None] * np.ones_like(stay)
    fails = jumps[..., down].sum(axis=-1) * up

    def after_step(table: Floats) -> Floats:
        older = np.hstack([table[:, 1:], table[:, -1:]])
        return np.asarray(stay * older + jumps @ table[:, 0])

    now = Outlook(*np.zeros((5, *stay.shape)))
    for _ in range(within):
        now = Outlook(
            failure_probability=fails + up * after_step(now.failure_probability),
            mass_before_failure=up * (unknown + after_step(now.mass_before_failure)),
            expected_up_time=up + after_step(now.expected_up_time),
            expected_failures=fails + after_step(now.expected_failures),
            mass_with_repairs=unknown + after_step(now.mass_with_repairs),
        )
    return now
