"""The counts that a known chain would give on average."""

import numpy as np

from smrel_xr.arrays import Floats, Ints, Mask
from smrel_xr.chain.law import Chain
from smrel_xr.chain.renewal import Rewards, entries, renewal_curves
from smrel_xr.counting.counts import Counts
from smrel_xr.counting.follow_up import AT_RISK, FAILED, FATES, SAFE, fates

# Below this, 1 / N_x would overflow.
_LEAST_EXPOSURE = 1e-280


def expected_counts(chain: Chain, down: Mask, n_units: int, horizon: int) -> Counts:
    """Of complete trajectories. Counts of distinct units have no cheap formula, and are NaN."""
    s = chain.n_states
    entered = entries(chain, chain.initial, np.ones(s, bool), horizon - 1)
    exposure = n_units * chain.survival[:, :horizon] * entered.cumsum(axis=1)[:, ::-1]
    exposure[exposure < _LEAST_EXPOSURE] = 0
    initial = n_units * chain.initial
    fate = fates(down, chain.absorbing)
    ends = np.zeros((s, len(FATES), horizon + 1))
    for state in np.flatnonzero(initial).tolist():
        ends[state] = initial[state] * _first_ends(chain, fate, state, horizon)
    counts = {
        "initial": initial,
        "transitions": exposure[..., None] * chain.rows,
        "late_entries": np.zeros((s, horizon)),
        "exposed_units": np.full((s, horizon), np.nan),
        "oldest_ages": np.full((s, horizon), np.nan),
        "first_failures": ends[:, FAILED],
        "first_censored": ends[:, AT_RISK],
        "first_safe": ends[:, SAFE],
        "followed": initial[:, None] * np.ones(horizon + 1),
        "observed": np.full(horizon + 1, n_units),
        "trajectories": np.array(n_units),
        "unknown_age_steps": np.array(0),
        "aged_starts": np.array(0),
        "unknown_starts": np.array(0),
        "across_gaps": np.zeros((s, s)),
        "open_gaps": np.zeros(horizon + 1),
    }
    return Counts.of(counts)


def _first_ends(chain: Chain, fate: Ints, start: int, horizon: int) -> Floats:
    """[fate, time]: the law of a unit's first end. The horizon and unknown rows censor it."""
    members = np.equal.outer(FATES, fate) * 1.0
    in_state, on_jump = np.zeros_like(members), members[AT_RISK, :, None] * members[:, None]
    in_state[AT_RISK], on_jump[AT_RISK] = members[AT_RISK], 0
    law = renewal_curves(chain, Rewards(in_state, on_jump, fate == AT_RISK), start, horizon).value
    law[:, 0] = members[:, start]
    lost = law[AT_RISK, :-1] - law[:, 1:].sum(axis=0)
    law[AT_RISK, :-1] = np.where(lost > 1e-12, lost, 0)
    return law
