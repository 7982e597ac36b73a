"""Simulated drives of mixed ages, whose true risks are known."""

import numpy as np

import smrel_xr as smrel

OLDEST = 1500


def bathtub(age):
    """The cumulative hazard: early failures, random ones, and wear-out from about four years."""
    return (age / 2e6) ** 0.5 + 2e-5 * age + (age / 2600) ** 4


def fleet(cumulative, ages, days, rng):
    """A panel of units that enter at these ages, and the day on which each fails."""
    grid = cumulative(np.arange(ages.max() + 40 * days + 1.0))
    fails_at = np.searchsorted(grid, grid[ages] + rng.exponential(size=len(ages))) - ages
    cells = (np.arange(days + 1) >= fails_at[:, None]).view(np.int8)
    panel = smrel.as_panel(
        cells,
        labels=["ok", "failed"],
        down="failed",
        absorbing="failed",
        initial_age=ages,
        time_unit="day",
    )
    return panel, fails_at


def drives(n_units, days=365):
    """A tenth are new, and the others of any age up to about four years."""
    rng = np.random.default_rng(0)
    ages = rng.integers(OLDEST, size=n_units) * (rng.random(n_units) > 0.1)
    return fleet(bathtub, ages, days, rng)[0]
