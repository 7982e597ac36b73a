"""The counts that a known chain would give on average."""

import numpy as np

from smrel_xr.arrays import Floats, Mask
from smrel_xr.model.chain import Chain
from smrel_xr.model.indicators import System, reliability
from smrel_xr.model.renewal import Rewards, entries, renewal_curves
from smrel_xr.scan.counts import Counts

# Below this, 1 / N_x would overflow.
_LEAST_EXPOSURE = 1e-280


def expected_counts(chain: Chain, down: Mask, n_units: int, horizon: int) -> Counts:
    """Of complete trajectories. Counts of distinct units have no cheap formula, and are NaN."""
    s = chain.n_states
    entered = entries(chain, chain.initial, np.ones(s, bool), horizon - 1)
    exposure = n_units * chain.survival[:, :horizon] * entered.cumsum(axis=1)[:, ::-1]
    exposure[exposure < _LEAST_EXPOSURE] = 0
    initial = n_units * chain.initial
    failures, censored = np.zeros((2, s, horizon + 1))
    failures[:, 0] = initial * down
    for state in np.flatnonzero(~down & (initial > 0)).tolist():
        failures[state] = initial[state] * _first_failure_law(chain, down, state, horizon)
        survivors = reliability(System(chain, down, horizon, state)).value[-1]
        censored[state, -1] = initial[state] * survivors
    return Counts(
        initial=initial,
        transitions=exposure[..., None] * chain.rows,
        late_entries=np.zeros((s, horizon)),
        exposed_units=np.full((s, horizon), np.nan),
        oldest_ages=np.full((s, horizon), np.nan),
        first_failures=failures,
        first_censored=censored,
        followed=initial[:, None] * np.ones(horizon + 1),
        observed=np.full(horizon + 1, n_units),
        trajectories=np.array(n_units),
        unknown_age_steps=np.array(0),
        aged_starts=np.array(0),
        unknown_starts=np.array(0),
    )


def _first_failure_law(chain: Chain, down: Mask, start: int, horizon: int) -> Floats:
    rewards = Rewards(np.zeros((1, len(down))), np.outer(~down, down)[None] * 1.0, ~down)
    return np.asarray(renewal_curves(chain, rewards, start, horizon).value[0])
