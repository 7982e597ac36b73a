"""How often each 95% band holds the whole intensity. `python -m benchmarks.coverage --help`."""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

import smrel_xr as smrel
from benchmarks.timing import markdown_table
from tests.models import alternating, textile

SIZES = (50, 100, 500, 5000)
DRAWS = 2000
# Each method's draws or resamples, and its share of the replications.
METHODS = {
    "gaussian": (DRAWS, 1),
    "bonferroni": (None, 1),
    "multiplier": (500, 0.25),
    "bootstrap": (100, 0.05),
    "adjusted": (DRAWS, 1),
}


def rare_failures():
    """About one unit in ten fails in 60 steps: a few early, and the others as they wear."""
    age = np.arange(60)
    hazard = np.zeros((3, len(age), 3))
    hazard[0, :, 1] = 0.002 + 0.0001 * age
    hazard[0, :, 2] = 0.0003 + 0.003 * 0.7**age
    hazard[1, :, 0] = 0.05
    hazard[1, :, 2] = 0.01 + 0.001 * age
    hazard[2, :, 0] = 0.25
    hazard[[0, 1, 2], :, [0, 1, 2]] = 1 - hazard.sum(axis=-1)
    return smrel.Model([1, 0, 0], hazard, down="failed", labels=["ok", "worn", "failed"])


SYSTEMS = {
    "alternating, M = 20": (alternating, 20),
    "alternating, M = 50": (alternating, 50),
    "textile, M = 50": (textile, 50),
    "rare failures, M = 60": (rare_failures, 60),
}


def samples(model, n_units, horizon, censored, count, rng):
    """Independent panels. With censoring, half of the units leave at a uniformly random time."""
    for first in range(0, count, 100):
        total = n_units * min(100, count - first)
        panel = model.simulate(total, horizon, rng=rng).compute(scheduler="sync")
        if censored:
            last_seen = rng.integers(1, 2 * horizon, (total, 1))
            panel.state.data[np.arange(horizon + 1) > last_seen] = -1
        for unit in range(0, total, n_units):
            yield panel.isel(trajectory=slice(unit, unit + n_units))


def covers(band, truth):
    return bool(((band.lower.data - 1e-12 <= truth) & (truth <= band.upper.data + 1e-12)).all())


def width(band):
    return float((band.upper.data - band.lower.data).mean())


def replicate(fit, truth, progress, rng):
    """Whether each band covers. The costly ones stop early, as `progress` goes from 0 to 1."""
    intensity = fit.intensity()
    draws = {name: n for name, (n, share) in METHODS.items() if progress < share}
    bands = {name: intensity.band(method=name, n_resamples=n, rng=rng) for name, n in draws.items()}
    result = {name: covers(band, truth) for name, band in bands.items()}
    result |= {f"{name} width": width(bands[name]) for name in ("gaussian", "adjusted")}
    result["nan"] = bool((intensity.unexposed_mass.data > 0.01).any())
    return result


def study_cell(cell, replications):
    number, (system, censored, n_units) = cell
    make, horizon = SYSTEMS[system]
    model, rng = make(), np.random.default_rng(number)
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", smrel.SmrelWarning)
        truth = model.expected(n_units, horizon).intensity().value.data
        results = [
            replicate(panel.smrel.estimate(max_unexposed=1), truth, k / replications, rng)
            for k, panel in enumerate(samples(model, n_units, horizon, censored, replications, rng))
        ]

    def mean(name):
        values = [result[name] for result in results if name in result]
        return np.mean(values) if values else np.nan

    return [
        *(system, "yes" if censored else "no", f"{n_units:,}"),
        *(f"{mean(name):.3f}" for name in METHODS),
        f"{mean('adjusted width') / mean('gaussian width'):.2f}",
        f"{mean('nan'):.3f}",
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=2000)
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args()
    cells = enumerate(product(SYSTEMS, (False, True), SIZES))
    study = partial(study_cell, replications=options.replications)
    header = ["System", "Censored", "L", *METHODS, "Width", "NaN"]
    with ProcessPoolExecutor(options.processes) as pool:
        markdown_table(header, pool.map(study, cells))


if __name__ == "__main__":
    main()
