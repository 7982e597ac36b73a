"""How often the 95% limits of fits with shapes hold the truth.

python -m benchmarks.shape_coverage [SAMPLES]
"""

import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.stats import norm

import smrel_xr as smrel
from benchmarks.drives import bathtub, fleet
from benchmarks.timing import markdown_table

DAYS = 100
COLUMNS = ("parameters", "hazard", "reliability", "next 10 days", "next 100 days")


class Setting(NamedTuple):
    """Units enter at any age below `oldest`, and are watched for DAYS."""

    shape: str
    cumulative: Callable
    parameters: tuple[float, ...]
    n_units: int
    oldest: int = 1


def weibull(shape, scale, power, *sizes):
    parameters = {"weibull": (scale, power), "exponential": (1 / scale,), "smooth": ()}[shape]
    return Setting(shape, lambda age: (age / scale) ** power, parameters, *sizes)


def lognormal(age):
    return -norm.logsf(np.log(np.maximum(age, 1e-9)), 5.5, 1.0)


SETTINGS = {
    "Exponential, few failures": weibull("exponential", 4000, 1, 200),
    "Weibull, few failures": weibull("weibull", 1000, 1.5, 200),
    "Weibull": weibull("weibull", 200, 2, 300),
    "Weibull, late entry": weibull("weibull", 2000, 0.7, 1000, 500),
    "Lognormal": Setting("lognormal", lognormal, (5.5, 1.0), 300),
    "Smooth, few failures": weibull("smooth", 1000, 1.5, 300),
    "Smooth bathtub": Setting("smooth", lambda age: bathtub(16 * age), (), 1000),
    "Smooth bathtub, late entry": Setting("smooth", lambda age: bathtub(4 * age), (), 1500, 400),
}


def holds(limits, truth):
    """The share of the points that are covered. No limits count as a miss."""
    return float(np.mean((limits["lower"].data <= truth) & (truth <= limits["upper"].data)))


def one_sample(setting, rng):
    """The failures seen, and what each of the COLUMNS covered."""
    ages = rng.integers(setting.oldest, size=setting.n_units)
    panel, fails_at = fleet(setting.cumulative, ages, DAYS, rng)
    fit, true = panel.smrel.estimate().assume(setting.shape), setting.cumulative
    failure = {"state": "ok", "to": "failed"}
    parameters = np.nan
    if (
        setting.parameters and not fit.parameters.note
    ):  # Else a constant rate stands in, and says so.
        parameters = holds(fit.parameters.sel(**failure).interval(), setting.parameters)
    at = np.linspace(0, fit.counts.sizes["age"] - 1, 11).astype(int)
    hazard = holds(
        fit.hazard().sel(**failure, age=at).interval(), -np.expm1(true(at) - true(at + 1))
    )
    times = np.arange(10, DAYS + 1, 10)
    reliability = holds(fit.reliability().sel(time=times).interval(), np.exp(-true(times)))

    def forecast_holds(within):
        lower, upper = smrel.fleet_outlook(fit.forecast(within), top=0).interval()
        return lower <= np.sum((fails_at > DAYS) & (fails_at <= DAYS + within)) <= upper

    forecasts = forecast_holds(10), forecast_holds(DAYS)
    return np.sum(fails_at <= DAYS), parameters, hazard, reliability, *forecasts


def coverage(name, n_samples):
    """The mean number of failures, and the coverage of each of the COLUMNS."""
    rng = np.random.default_rng(list(SETTINGS).index(name))
    with warnings.catch_warnings(action="ignore", category=smrel.SmrelWarning):
        samples = np.ma.masked_invalid([one_sample(SETTINGS[name], rng) for _ in range(n_samples)])
    return samples.mean(axis=0).filled(np.nan)


def main(n_samples=200):
    def row(name):
        failures, *shares = coverage(name, n_samples)
        return name, f"{failures:.0f}", *("" if np.isnan(p) else f"{100 * p:.1f}" for p in shares)

    markdown_table(["Setting", "Failures", *map(str.capitalize, COLUMNS)], map(row, SETTINGS))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
