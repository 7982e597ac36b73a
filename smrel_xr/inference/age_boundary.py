"""Did we watch long enough? How near the sojourns came to the horizon, from counts alone."""

from typing import NamedTuple

import numpy as np

from smrel_xr.arrays import Array, Floats, Mask
from smrel_xr.chain.law import Chain
from smrel_xr.chain.passage import exit_probability, expected_entries
from smrel_xr.inference.critical_values import upper_bound


class Boundary(NamedTuple):
    """By state, at the last age before the horizon."""

    exposure: Array
    exits: Array
    bound: Floats


def boundary(transitions: Array, up: Mask, horizon: int, error: float) -> Boundary:
    """How often a sojourn outlasts the horizon. The up states share the error probability."""
    last = transitions[:, horizon - 1]
    exposure, exits = last.sum(axis=-1), last.diagonal().copy()
    return Boundary(
        exposure, exits, upper_bound(exits, exposure, np.where(up, error / up.sum(), error))
    )


def tail_bound(chain: Chain, transitions: Array, up: Mask, horizon: int, error: float) -> float:
    """An upper bound on the chance of reaching, before failure, an age that the data lack."""
    seen = chain.exposed_part()
    at_boundary = seen.survival[:, horizon - 1] * boundary(transitions, up, horizon, error).bound
    elsewhere = chain.reaches_unexposed[:, : horizon - 1].sum(axis=1)
    return exit_probability(chain, up, chain.initial, horizon, at_boundary + elsewhere)


def cap_probability(chain: Chain, up: Mask, law: Floats, age_cap: int) -> float:
    """The probability that the age-restricted time ends at the cap, and not by a failure.

    Where no unit was seen at the last age, those who get there are taken to reach the cap.
    """
    passing = chain.survival[:, age_cap]
    passing = np.where(passing > 0, passing, chain.reaches_unexposed[:, age_cap - 1])
    return float(expected_entries(chain, up, law, age_cap) @ passing)
