"""How often a regression's default 95% limits hold the truth, and its tests reject a true null.

`python -m benchmarks.regression_coverage [FLEETS]` simulates so many fleets of each kind.
"""

import sys
import warnings

import numpy as np

import smrel_xr as smrel
from benchmarks.timing import markdown_table

BETA, HORIZON = np.array([0.6, 0.3]), 60


def fleet(rng, n, rate, *, repaired=False, spread=0.0, racks=None, rare=False):
    """Units with a constant rate, times a gamma factor of their own or of their rack.

    Repairs take a step and the rates are low, so the factors leave the ratios all but as they are.
    """
    rack = np.arange(n) % (racks or n)
    is_b = (rack < (racks or n) * (0.1 if rare else 0.4)) * 1
    load = rng.normal(size=n)
    factors = rng.gamma(1 / spread, spread, racks or n)[rack] if spread else 1
    chances = -np.expm1(-rate * factors * np.exp(BETA @ [is_b, load]))
    cells = np.zeros((n, HORIZON + 1), np.int8)
    for time in range(HORIZON):
        cells[:, time + 1] = np.where(cells[:, time], not repaired, rng.random(n) < chances)
    panel = smrel.as_panel(cells, down=1, absorbing=None if repaired else 1)
    columns = {"vendor": np.array(["a", "b"])[is_b], "load": load, "rack": rack}
    columns["noise"] = rng.choice(list("xyz"), n)
    return panel.assign({name: ("trajectory", own) for name, own in columns.items()})


KINDS = {
    "500 units alike, one life": {"n": 500, "rate": 0.004},
    "The same, 3 failures at the rare vendor": {"n": 500, "rate": 0.0006, "rare": True},
    "500 unlike units, repaired": {"n": 500, "rate": 0.01, "repaired": True, "spread": 1},
    "50 racks": {"n": 1000, "rate": 0.005, "repaired": True, "spread": 0.5, "racks": 50},
    "12 racks": {"n": 600, "rate": 0.005, "repaired": True, "spread": 0.5, "racks": 12},
}
COLUMNS = ["Vendor", "Load", "Vendor, model's errors", "Reliability at a point"]
COLUMNS += ["Wald's test rejects", "Test by age rejects"]


def holds(estimate, truth):
    limits = estimate.interval()
    return ((limits.lower <= truth) & (truth <= limits.upper)).values


def outcomes(kind, seed, baseline="exponential"):
    """Whether each of `COLUMNS` happened in one fleet."""
    panel = fleet(np.random.default_rng(seed), **kind)
    cluster = "rack" if "racks" in kind else None
    with warnings.catch_warnings(action="ignore", category=smrel.SmrelWarning):
        found = panel.smrel.regress(["vendor", "load", "noise"], baseline=baseline, cluster=cluster)
    truth, tests = np.append(BETA, [0, 0]), found.tests.sel(covariate="noise")
    curve = found.at(vendor="b", load=1, noise="x").reliability(until=20).sel(time=20)
    return [
        *holds(found.coefficients, truth)[:2],
        holds(found.coefficients_model, truth)[0],
        holds(curve, np.exp(-20 * kind["rate"] * np.exp(BETA.sum()))),
        tests.pvalue.item() < 0.05,
        tests.age_pvalue.item() < 0.05,
    ]


def main(n_fleets=600):
    def rows():
        for name, kind in KINDS.items():
            baseline = "exponential" if kind.get("repaired") else "smooth"
            shares = np.mean([outcomes(kind, seed, baseline) for seed in range(n_fleets)], axis=0)
            yield name, baseline, *(f"{share:.1%}" for share in shares)

    markdown_table(["Fleet", "Baseline", *COLUMNS], rows())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
