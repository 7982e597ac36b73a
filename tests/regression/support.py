"""Fleets with known effects, and a likelihood written out step by step."""

from itertools import pairwise

import numpy as np
import pandas as pd

import smrel_xr as smrel

EFFECTS = {"heat": 0.05, "vendor=b": 0.7, "vendor=c": -0.4}


def attributes(n, rng):
    vendor, heat = rng.choice(list("abc"), n, p=[0.5, 0.3, 0.2]), rng.normal(40, 8, n)
    logs = 0.05 * (heat - 40) + 0.7 * (vendor == "b") - 0.4 * (vendor == "c")
    return {"vendor": vendor, "heat": heat, "rack": rng.integers(25, size=n)}, np.exp(logs)


def with_attributes(panel, columns):
    return panel.assign({name: ("trajectory", values) for name, values in columns.items()})


def drives(n=600, horizon=40, seed=0, scale=60.0):
    """Weibull lives of shape 1.4. Some units enter late, some leave early, and some have gaps."""
    rng = np.random.default_rng(seed)
    columns, factors = attributes(n, rng)
    ages = rng.integers(20, size=n) * (rng.random(n) < 0.5)
    lives = scale * ((ages / scale) ** 1.4 + rng.exponential(size=n) / factors) ** (1 / 1.4)
    times = np.arange(horizon + 1)
    cells = (ages[:, None] + times >= lives[:, None]).astype(np.int8)
    is_lost = times > rng.integers(horizon // 2, 2 * horizon, n)[:, None]
    cells[is_lost | ((rng.random(cells.shape) < 0.03) & (times > 0))] = -1
    panel = smrel.as_panel(cells, down=1, absorbing=1, initial_age=ages)
    return with_attributes(panel, columns)


def machines(n=300, horizon=40, seed=0):
    """States 0 and 1 are up and 2 is down, each with two ways out. Failures have the effects."""
    rng = np.random.default_rng(seed)
    columns, factors = attributes(n, rng)
    rates = np.array([[0, 0.1, 0.04], [0.15, 0, 0.2], [0.4, 0.1, 0]])
    cells, ages = np.zeros((n, horizon + 1), np.int8), np.zeros(n)
    for time in range(horizon):
        hazards = rates[cells[:, time]] * (1 + ages[:, None]) ** 0.2
        hazards[:, 2] *= factors
        waits = rng.exponential(size=hazards.shape) / np.maximum(hazards, 1e-300)
        leaves = waits.min(axis=1) < 1
        cells[:, time + 1] = np.where(leaves, waits.argmin(axis=1), cells[:, time])
        ages = np.where(leaves, 0, ages + 1)
    return with_attributes(smrel.as_panel(cells, down=2), columns)


def unit_steps(panel):
    """A row for each step with both ends seen. An age runs on through a gap."""
    cells, rows = panel.state.values, []
    first_ages = panel.initial_age.values if "initial_age" in panel else np.zeros(len(cells), int)
    for unit, (history, age) in enumerate(zip(cells, first_ages, strict=True)):
        for state, to in pairwise(history):
            if state >= 0 and to >= 0:
                rows.append((unit, state, age, to))
            age = 0 if min(state, to) >= 0 and state != to else age + 1
    steps = pd.DataFrame(rows, columns=["unit", "state", "age", "to"])
    names = [name for name in ("vendor", "heat", "rack") if name in panel]
    return steps.assign(**{name: panel[name].values[steps.unit] for name in names})


def columns_of(steps, terms):
    parts = (term.partition("=") for term in terms)
    return (
        np.column_stack([steps[n] == level if level else steps[n] for n, _, level in parts]) * 1.0
    )


def terms_of(regression):
    return regression.coefficients.value.term.values.tolist()
