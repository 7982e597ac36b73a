"""How often the default 95% limits hold the truth. `python -m benchmarks.coverage_grid --help`."""

import argparse
import warnings
from collections import defaultdict
from functools import partial

import dask
import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

import smrel_xr as smrel
from benchmarks.coverage_settings import HORIZON, SETTINGS, rare
from benchmarks.timing import markdown_table, side_by_side
from tests.models import alternating, textile

TIMES = [3, HORIZON // 2, HORIZON]
DIRECT = {"estimator": "empirical"}
BAND_DRAWS = 1000

# Each table's columns. A curve is judged at `TIMES`, and a name that ends in "band" at all times.
TABLES = {
    "Means, by the model": {
        "mttf": lambda fit: fit.mttf(),
        "calendar mttf": lambda fit: fit.mttf(restrict="calendar"),
        "vttf": lambda fit: fit.vttf(restrict="calendar"),
        "mtbf": lambda fit: fit.mtbf(),
        "mean_down_time": lambda fit: fit.mean_down_time(),
        "mttr": lambda fit: fit.mttr(),
        "B10 life": lambda fit: fit.life_quantile(0.1),
    },
    "Curves, by the model": {
        "R": lambda fit: fit.reliability(),
        "R band": lambda fit: fit.reliability(),
        "A": lambda fit: fit.availability(),
        "A band": lambda fit: fit.availability(),
        "N": lambda fit: fit.intensity().cumsum(),
        "N band": lambda fit: fit.intensity().cumsum(),
        "intensity": lambda fit: fit.intensity(),
        "incidence": lambda fit: fit.incidence().sel(mode=fit.down[0]),
        "R from age 20": lambda fit: fit.reliability(start=fit.states[0], start_age=20, until=30),
    },
    "Without the model, and robust": {
        "empirical mttf": lambda fit: fit.mttf(restrict="calendar", **DIRECT),
        "empirical R": lambda fit: fit.reliability(**DIRECT),
        "empirical A": lambda fit: fit.availability(**DIRECT),
        "mean_cumulative": lambda fit: fit.mean_cumulative(),
        "robust mttf": lambda fit: fit.mttf(restrict="calendar").robust(),
        "robust A": lambda fit: fit.availability().robust(),
        "robust N": lambda fit: fit.intensity().cumsum().robust(),
        "observed afr": lambda fit: fit.observed.afr("step"),
        "observed mttr": lambda fit: fit.observed.mttr(),
    },
    "With the true shape assumed": {
        "shaped R": lambda fit: fit.reliability(),
        "shaped R band": lambda fit: fit.reliability(),
        "shaped mttf": lambda fit: fit.mttf(restrict="calendar"),
        "shaped mtbf": lambda fit: fit.mtbf(),
        "shaped mttr": lambda fit: fit.mttr(),
    },
}
CASES = {name: case for table in TABLES.values() for name, case in table.items()}
_OF_REPAIRS = {"mttf", "mttr", "A", "A band", "empirical A", "robust A", "observed mttr"}
_OF_REPAIRS |= {"N", "N band", "mean_down_time", "shaped mttr", "robust mttf", "robust N"}
# These are means over the units, and so have a truth when the units differ.
_OF_UNLIKE_UNITS = {"empirical mttf", "empirical R", "empirical A", "mean_cumulative"}
_OF_UNLIKE_UNITS |= {"robust mttf"}  # to show the model's bias


def applies(name, setting):
    model = setting.models[0]
    if len(setting.models) > 1:
        return name in _OF_UNLIKE_UNITS
    if model.absorbing and name in _OF_REPAIRS:
        return False
    if name.startswith("observed"):
        return setting.watched == "fully" or setting.shape == "exponential"
    if name == "mean_cumulative" and model.absorbing:
        return setting.watched != "late entry"
    if name in ("incidence", "R from age 20"):
        return bool(model.absorbing)
    return bool(setting.shape) or not name.startswith("shaped")


def cumulative_hazard(fit):
    return fit.failure_rate().cumsum()


def truth(name, setting):
    """From the model's own formulas, which the tests hold against a dense oracle."""
    of = {
        "empirical mttf": CASES["calendar mttf"],
        "robust mttf": CASES["calendar mttf"],
        "mean_cumulative": cumulative_hazard if setting.models[0].absorbing else CASES["N"],
        **{f"{kind} {key}": CASES[key] for kind in ("empirical", "robust") for key in "RAN"},
    }.get(name, CASES[name])
    values = [judged(of(model.expected(10**6, HORIZON)).value, name) for model in setting.models]
    return np.nan_to_num(np.mean(values, axis=0), nan=np.inf)


def judged(array, name):
    if "time" not in array.dims or name.endswith("band"):
        return array.to_numpy().ravel()
    return array.to_numpy()[np.isin(array["time"].to_numpy(), TIMES)]


def exact_width(name, fit, value):
    """Of Clopper and Pearson's or Garwood's interval, where the units were watched fully."""
    n = fit.trajectories
    if name == "empirical R" or (name == "R" and fit.absorbing):
        upper, lower = (
            stats.beta.ppf(q, value * n + k, n - value * n + 1 - k)
            for q, k in [(0.975, 1), (0.025, 0)]
        )
        return np.nan_to_num(upper, nan=1) - np.nan_to_num(lower)
    if name.endswith("mtbf") and 0 < (failures := fit.observed.failures) <= n / 5:
        ends = stats.gamma.ppf([0.025, 0.975], [failures, failures + 1])
        return value * failures * (1 / ends[0] - 1 / ends[1])
    return value * np.nan


def trial(name, fit, setting, true, rng):
    """At each point: whether the limits hold the truth, are faulty, and their relative width."""
    estimate = CASES[name](fit)
    is_band = name.endswith("band")
    found = estimate.band(n_resamples=BAND_DRAWS, rng=rng) if is_band else estimate.interval()
    value, lower, upper = (judged(found[key], name) for key in ("value", "lower", "upper"))
    low, high = (judged(end, name) for end in estimate.range.values())
    holds = (lower <= true + 1e-12) & (true - 1e-12 <= upper)
    # An infinite lower limit says that the value is past the horizon.
    holds = np.where(np.isnan(lower), np.nan, holds | (np.isinf(lower) & np.isinf(true)))
    is_flat = (lower == upper) & np.isfinite(lower) & (name != "B10 life")
    faulty = ((lower < low) | (upper > high) | is_flat).any()
    if is_band:
        return np.nanmin(holds, keepdims=True), faulty, [np.nan]
    exact = exact_width(name, fit, value) if setting.watched == "fully" else value * np.nan
    with np.errstate(invalid="ignore"):
        return holds, faulty, (upper - lower) / exact


def study(setting, names, samples, rng):
    """For each case: the least coverage of a point, the faults, and the largest median width."""
    truths = {name: truth(name, setting) for name in names if applies(name, setting)}
    trials = defaultdict(list)
    for panel in setting.panels(samples, rng):
        fit = panel.smrel.estimate(max_unexposed=1)
        shaped = fit.assume(setting.shape) if any("shaped" in name for name in truths) else None
        for name, true in truths.items():
            trials[name].append(
                trial(name, shaped if "shaped" in name else fit, setting, true, rng)
            )
    results = {}
    for name, own in trials.items():
        holds, faulty, widths = map(np.array, zip(*own, strict=True))
        width = np.fmax.reduce(np.ma.median(np.ma.masked_invalid(widths), axis=0).filled(np.nan))
        results[name] = np.nanmean(holds, axis=0).min(), faulty.sum(), width
    return results


EQUAL_GROUPS = {
    "alternating, 50 and 50": (alternating(), [50, 50]),
    "textile, 20 and 480": (textile(), [20, 480]),
    "10 failures, 200 and 200": (rare(2.5, 0.2), [200, 200]),
    "50 failures, 100 and 900": (rare(5, 0.2), [100, 900]),
    "20 failures, 5 groups of 100": (rare(4, 0.2), [100] * 5),
}
COMPARED = {
    "calendar mttf": CASES["calendar mttf"],
    "R": lambda fit: fit.reliability().sel(time=HORIZON),
    "mtbf": CASES["mtbf"],
}


def sizes(model, units, indicators, samples, rng):
    """How often the test, and any contrast, tells equal groups apart; and the groups left out."""
    labels, outcomes = ("trajectory", np.repeat(np.arange(len(units)), units)), []
    for _ in range(samples):
        panel = model.simulate(sum(units), HORIZON, rng=rng).compute().assign(group=labels)
        groups = panel.smrel.estimate_by("group", max_unexposed=1)
        for found in map(groups.compare, indicators):
            gaps, left_out = found.contrasts, (~found.table["compared"].data).sum()
            differ = ((gaps["lower"].data > 0) | (gaps["upper"].data < 0)).any()
            outcomes.append([found.test.pvalue < 0.05, differ, left_out])
    return np.reshape(outcomes, (samples, len(indicators), 3)).mean(axis=0)


def print_coverage(settings, samples, rng):
    results = {name: study(SETTINGS[name], CASES, samples, rng) for name in settings}
    for title, table in TABLES.items():
        rows = [
            [setting, *(f"{100 * own[name][0]:.1f}" if name in own else "" for name in table)]
            for setting, own in results.items()
            if own.keys() & table.keys()
        ]
        markdown_table([title, *table], rows)
    cells = [(*found, name, at) for at, own in results.items() for name, found in own.items()]
    print("\nOut of range, or without width:", [cell[1:2] + cell[3:] for cell in cells if cell[1]])
    widths = [[at, name, f"{width:.2f}"] for _, _, width, name, at in cells if width > 0]
    markdown_table(["Setting", "Estimate", "Median width over the exact one"], widths)


def print_sizes(samples, rng):
    def row(name):
        found = sizes(*EQUAL_GROUPS[name], COMPARED.values(), samples, rng)
        cells = (f"{100 * test:.1f} / {100 * pairs:.1f}" for test, pairs, _ in found)
        return [name, *cells, f"{found[:, 2].max():g}"]

    markdown_table(["Equal groups", *COMPARED, "Left out"], map(row, EQUAL_GROUPS))


def print_costs():
    def interval(name, fit, method):
        return CASES[name](fit).interval(method=method)

    def row(model, n_units, horizon):
        fit = model.simulate(n_units, horizon, rng=0).smrel.estimate(max_unexposed=1)
        cells = [f"{n_units:,} units, {horizon:,} steps, {fit.observed.failures:,} failures"]
        for name in names:
            seconds = side_by_side(
                {m: partial(interval, name, fit, m) for m in ("beta", "gaussian")}
            )
            cells.append(
                f"{1e3 * seconds['beta']:.1f} ms, {seconds['beta'] / seconds['gaussian']:.1f}"
            )
        return cells

    names = ("mttf", "mtbf", "R", "N")
    fleets = [(textile(), 1000, 60), (rare(3, 0.2), 1000, 365), (rare(0.1, 0.2), 1000, 3000)]
    fleets.append((rare(3, 0.2), 10_000, 3000))
    markdown_table(["Time, and over the Gaussian's", *names], (row(*fleet) for fleet in fleets))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["coverage", "sizes"], help="or costs")
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--seed", type=int, help="by default a fresh one, which is printed")
    parser.add_argument("--only", default="", help="the settings whose names hold this text")
    options = parser.parse_args()
    seed = np.random.default_rng().integers(10**6) if options.seed is None else options.seed
    print(f"{options.samples} samples, --seed {seed}")
    rng, settings = np.random.default_rng(seed), [s for s in SETTINGS if options.only in s]
    warnings.simplefilter("ignore", smrel.SmrelWarning)
    with threadpool_limits(1), dask.config.set(scheduler="sync"):
        if "coverage" in options.parts:
            print_coverage(settings, options.samples, rng)
        if "sizes" in options.parts:
            print_sizes(options.samples, rng)
        if "costs" in options.parts:
            print_costs()


if __name__ == "__main__":
    main()
