"""A group's fit is that of its units, and groups compare as independent samples."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import smrel_xr as smrel
from tests.oracle import dense, empirical
from tests.support import (
    Reads,
    assert_close,
    assert_matches,
    blocks_of,
    fit_of,
    panel_of,
    quietly,
    sample,
)

pytestmark = quietly
DATA = sample(3, n_units=150, censored=True, aged=True)
VENDOR = np.random.default_rng(0).choice(["acme", "bolt", "cog"], DATA.n_units)
ORACLES = {name: dense.Fitted(DATA.take(name == VENDOR)) for name in ("acme", "bolt", "cog")}


def groups_of(values, chunks=None):
    return panel_of(DATA, chunks, by=values).smrel.estimate_by("by", max_unexposed=1)


@pytest.mark.parametrize("chunks", [None, (11, -1)])
def test_a_groups_fit_equals_that_of_the_subset(chunks):
    with blocks_of(11, DATA):
        fit, subset = groups_of(VENDOR, chunks)["bolt"], fit_of(DATA.take(VENDOR == "bolt"))
        for ask in [
            lambda fit: fit.intensity().band(),
            lambda fit: fit.mttf().interval(method="percentile", n_resamples=20, rng=0),
            lambda fit: fit.availability(estimator="empirical").interval(),
            lambda fit: fit.mttf().influence(),
            lambda fit: fit.mttf().bias(),
            lambda fit: fit.forecast(2),
            lambda fit: fit.diagnostics(),
        ]:
            found = ask(fit).drop_vars("trajectory", errors="ignore")
            xr.testing.assert_allclose(found, ask(subset), rtol=1e-10)


def test_a_groups_forecast_names_units_by_their_place_in_the_fleet():
    outlook = smrel.fleet_outlook(groups_of(VENDOR)["bolt"].forecast(2), top=5)
    assert (VENDOR[outlook.most_at_risk.trajectory] == "bolt").all()


def test_hundreds_of_groups_take_one_pass():
    data = sample(3, n_units=900)
    reads = Reads(data, site=np.arange(900) * 7 % 300)
    groups = reads.panel.smrel.estimate_by("site")
    groups.compare(min_units=1)
    assert (reads.passes(), len(groups)) == (1, 300)
    for site in 0, 151, 299:
        subset = data.take(reads.panel.site.values == site)
        xr.testing.assert_equal(groups[site].counts, fit_of(subset).counts)


DAYS = pd.to_datetime(["2024-01-01", "2024-02-01"]).to_numpy()


@pytest.mark.parametrize(
    "values",
    [
        np.array([2.5, 1.0, np.nan]),
        np.array(["b", "a", None], object),
        np.array([True, False, None], object),
        np.array([*DAYS, "NaT"], "M8[ns]"),
        pd.Categorical(["b", "a", None]),
    ],
    ids=["floats", "text", "truth", "dates", "categories"],
)
@pytest.mark.parametrize("block", [20, 1000])
def test_units_without_a_label_are_in_no_group(values, block):
    which = np.repeat([2, 0, 1, 0, 2], 30)
    with blocks_of(block, DATA), pytest.warns(smrel.SmrelWarning, match="60 units have no"):
        groups = groups_of(values[which])
    assert (len(groups), groups.ungrouped) == (2, 60)
    for k in 0, 1:
        vectors = dense.Fitted(DATA.take(which == k)).influence(dense.mttf)
        assert_close(groups[values[k]].mttf().influence(), vectors)


@pytest.mark.parametrize("block", [20, 1000])
def test_tiny_and_empty_groups_are_reported_and_sink_nothing(block):
    names = np.where(np.arange(DATA.n_units) == 140, "one", VENDOR)
    with blocks_of(block, DATA):
        groups = groups_of(pd.Categorical(names, ["none", "one", "cog", "bolt", "acme"]))
    with pytest.warns(smrel.SmrelWarning, match="2 of 5 groups"):
        found = groups.compare()
    table = found.table.to_dataframe()
    assert table.units.to_dict() == {"none": 0, **pd.Series(names).value_counts()}
    assert list(table.index[~table.compared]) == ["none", "one"]
    assert "no units" in table.note["none"]
    assert (found.test.df, found.contrasts.sizes["contrast"]) == (2, 3)
    assert "none" in repr(groups)
    assert "0 units" in repr(groups["none"])


@pytest.mark.parametrize(
    ("reference", "contrasts"),
    [(None, [[1, -1, 0], [1, 0, -1], [0, 1, -1]]), ("bolt", [[1, -1, 0], [0, -1, 1]])],
)
def test_contrasts_and_the_overall_test(reference, contrasts):
    options = {"reference": reference, "confidence_level": 0.9, "method": "gaussian"}
    found = groups_of(VENDOR).compare("mttf", **options)
    values = np.array([oracle.value(dense.mttf) for oracle in ORACLES.values()])
    cov = np.diag([oracle.cov(dense.mttf).item() for oracle in ORACLES.values()])
    assert_close([found.table.value, found.table.se**2], [values, np.diag(cov)])

    gaps, cov = contrasts @ values, contrasts @ cov @ np.transpose(contrasts)
    assert_close([found.contrasts.value, found.contrasts.se**2], [gaps, np.diag(cov)])
    draws = np.random.default_rng(0).multivariate_normal(0 * gaps, cov, 100_000)
    covered = (abs(draws) <= (found.contrasts.upper - found.contrasts.value).values).all(axis=1)
    assert covered.mean() == pytest.approx(0.9, abs=0.01)
    statistic = gaps @ np.linalg.pinv(cov, 1e-10) @ gaps
    assert_close(
        [found.test.statistic, found.test.pvalue], [statistic, stats.chi2.sf(statistic, 2)]
    )


def test_the_difference_of_two_groups_curves():
    groups, (first, second, _) = groups_of(VENDOR), ORACLES.values()
    gap = groups["acme"].intensity() - groups["bolt"].intensity()
    value = first.value(dense.intensity) - second.value(dense.intensity)
    assert_matches(gap, value, first.cov(dense.intensity) + second.cov(dense.intensity))
    vectors = [oracle.influence(dense.intensity) for oracle in (first, second)]
    assert_close(gap.robust().cov, sum(map(empirical.sandwich, vectors)))
    assert_close(empirical.sandwich(gap.influence().values), gap.robust().cov)
    for method in "gaussian", "multiplier", "bootstrap":
        assert 2.1 < gap.band(method=method, n_resamples=200, rng=0).critical_value < 3.3


def test_groups_that_share_clusters_are_not_independent():
    rack = np.arange(DATA.n_units) % 12
    groups = panel_of(DATA, by=VENDOR, rack=rack).smrel.estimate_by("by", max_unexposed=1)
    effects = np.zeros((DATA.n_units, 1))
    for name, sign in {"acme": 1, "bolt": -1}.items():
        own = name == VENDOR
        effects[own] = sign * ORACLES[name].influence(dense.mttf) / own.mean()
    gap = groups["acme"].mttf() - groups["bolt"].mttf()
    assert_close(gap.robust("rack").cov, empirical.sandwich(effects, rack))


def test_groups_that_may_overlap_are_not_taken_as_independent():
    panel = panel_of(DATA, by=VENDOR, odd=np.arange(DATA.n_units) % 2)
    acme = panel.smrel.estimate_by("by")["acme"].mttf()
    others = panel.assign(by=("trajectory", VENDOR[::-1])).smrel.estimate_by("by")
    for fit in panel.smrel.estimate_by("odd")[1], panel.smrel.estimate(), others["bolt"]:
        with pytest.raises(smrel.InputError, match="not known how"):
            acme - fit.mttf()
