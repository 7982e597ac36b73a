"""Fleets with known hazards, and a likelihood written out in full."""

import numpy as np
import pandas as pd
from scipy.stats import norm

import smrel_xr as smrel


def weibull(scale, shape):
    return lambda t: (t / scale) ** shape


def lognormal(mu, sigma):
    return lambda t: -norm.logsf(np.log(np.maximum(t, 1e-300)), mu, sigma)


def exponential(rate):
    return lambda t: rate * t


def rows_of(hazards, n_states, n_ages):
    """p[state, age, to] from a cumulative hazard for each (state, to)."""
    gains = np.zeros((n_states, n_ages, n_states))
    for (state, to), cumulative in hazards.items():
        gains[state, :, to] = np.diff(cumulative(np.arange(n_ages + 1.0)))
    total = gains.sum(axis=-1, keepdims=True)
    rows = gains / np.where(total > 0, total, 1) * -np.expm1(-total)
    return rows + np.eye(n_states)[:, None] * np.exp(-total)


def model_of(hazards, n_ages=2000):
    """Units start in state 0, and the last state is down."""
    s = 1 + max(max(pair) for pair in hazards)
    return smrel.Model(np.eye(s)[0], rows_of(hazards, s, n_ages), down=s - 1)


def lifetimes(times, failed):
    table = pd.DataFrame({"time": times, "failed": failed})
    events = {"down": ("time", "failed")}
    return smrel.from_event_times(
        table, initial="up", events=events, follow_up="time", down="down", absorbing="down"
    )


WORN = {
    (0, 1): weibull(20, 1.5),
    (0, 2): weibull(80, 0.8),
    (1, 0): weibull(15, 1.1),
    (1, 2): weibull(25, 2.0),
    (2, 0): weibull(4, 1.3),
}


def lemons(n_units, horizon, seed, **options):
    """Repairable units whose constant rates of failure differ, with a variance of 1."""
    rng = np.random.default_rng(seed)
    rates, cells = 0.02 * rng.exponential(size=n_units), np.zeros((n_units, horizon + 1), int)
    for time in range(horizon):
        leaves = rng.random(n_units) < np.where(cells[:, time], 0.5, -np.expm1(-rates))
        cells[:, time + 1] = cells[:, time] ^ leaves
    return smrel.as_panel(cells, down=1, **options)
