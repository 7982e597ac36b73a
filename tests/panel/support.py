from itertools import chain

import numpy as np
import pandas as pd

import smrel_xr as smrel
from smrel_xr.panel.from_dataset import read_panel


def checked_block(block, states):
    block.checked_codes(states)
    return [block]


def joined(lists):
    return list(chain.from_iterable(lists))


def blocks_of(panel, **options):
    return panel.reduce(checked_block, joined, panel.states, **options)


def codes_of(dataset, **options):
    """The codes that a pass over the dataset sees."""
    return np.concatenate([block.codes for block in blocks_of(read_panel(dataset, **options))])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def random_log(seed, n_units=40, end=30):
    """A reader's panel with late arrivals, gaps, early ends and, for odd seeds, a final state."""
    rng, rows = np.random.default_rng(seed), []
    for unit in range(n_units):
        times = np.sort(rng.choice(end + 4, rng.integers(1, 12), replace=False))
        times[0] *= rng.random() < 0.2
        states = rng.choice(["up", "worn", "down", "?"], len(times), p=[0.4, 0.2, 0.3, 0.1])
        states = [*states[:-1], "dead" if seed % 2 and rng.random() < 0.3 else states[-1]]
        site = "ab"[rng.integers(2)]
        rows += [
            (f"u{unit:03}", *row, site)
            for row in zip(times + (times > 0) * rng.random(len(times)), states, strict=True)
        ]
    table = pd.DataFrame(rows, columns=["unit", "time", "state", "site"])
    roles = {"down": ["down", "dead"], "absorbing": "dead"} if seed % 2 else {"down": "down"}
    grid = {"origin": 0, "end": end, "step": 1, "missing": "?", "keep": "site"}
    return smrel.from_long(table, unit="unit", time="time", state="state", **roles, **grid)


def analyses(panel, seed=0):
    """The results of every kind of pass."""
    options = [{}, {"bridge": 3, "horizon": 20}, {"bridge": 2, "fill": True}][seed % 3]
    fit = panel.smrel.estimate(max_unexposed=0.99, **options)
    group = panel.smrel.estimate_by("site", max_unexposed=0.99, **options)["b"]
    curve = fit.availability()
    results = {
        "robust": curve.robust().se,
        "clustered": curve.robust(cluster="site").se,
        "influence": curve.influence(),
        "bootstrap": curve.interval(method="percentile", n_resamples=50, rng=0).lower,
        "empirical": fit.availability(estimator="empirical").value,
        "group": group.availability().robust().se,
        "forecast": fit.forecast(3).failure_probability,
        "forecast of a group": group.forecast(3).age,
        "each": panel.smrel.trajectory_counts().transitions,
    }
    return {name: np.asarray(result) for name, result in (results | dict(fit.counts)).items()}
