"""What a regression gives once it is fitted, and how it gets there."""

import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import smrel_xr as smrel
from benchmarks.regression_coverage import KINDS, outcomes
from smrel_xr.panel.base import Panel
from smrel_xr.regression import census
from tests.regression.support import drives, machines


@pytest.fixture(scope="module")
def regression():
    return drives().smrel.regress(["vendor", "heat"])


def figures(found):
    curve = found.at(vendor="b", heat=45).reliability().interval()
    return found.hazard_ratios.interval(), found.coefficients_model.cov, found.tests, curve


def test_a_file_and_a_pickle_hold_all_of_it(regression, tmp_path):
    regression.save(tmp_path / "all.fit")
    loaded = smrel.load(tmp_path / "all.fit")
    for copy in (loaded, pickle.loads(pickle.dumps(regression))):
        for found, expected in zip(figures(copy), figures(regression), strict=True):
            xr.testing.assert_allclose(found, expected, rtol=1e-12)
        assert repr(copy) == repr(regression)
    xr.testing.assert_allclose(loaded.forecast(5, drives()), regression.forecast(5))
    with pytest.raises(smrel.InputError, match="Pass panel="):
        loaded.forecast(5)
    unit = regression.at(vendor="b", heat=45)
    unit.save(tmp_path / "one.fit")
    for copy in (smrel.load(tmp_path / "one.fit"), pickle.loads(pickle.dumps(unit))):
        xr.testing.assert_allclose(copy.reliability().interval(), figures(regression)[-1])
        assert repr(copy).startswith("A unit with vendor b, heat 45")


def test_the_fit_of_a_unit_has_the_model_and_never_the_records_of_the_fleet(regression, tmp_path):
    hot, cool = (regression.at(vendor="a", heat=heat) for heat in (50, 30))
    ratio = float(regression.hazard_ratios.sel(term="heat")) ** 20
    assert_allclose(hot.reliability().value, cool.reliability().value ** ratio)
    assert float(hot.life_quantile(0.1)) < float(cool.life_quantile(0.1))
    assert hot.reliability().band().lower[-1] < hot.reliability().interval().lower[-1]
    hot.report(tmp_path / "hot.html")
    assert "A unit with vendor a, heat 50" in (tmp_path / "hot.html").read_text()
    for call in (
        lambda: hot.observed,
        hot.mean_cumulative,
        lambda: hot.mttf(estimator="empirical", restrict="calendar"),
    ):
        with pytest.raises(smrel.InputError, match="no records of its own"):
            call()
    with pytest.raises(smrel.InputError, match="a value for each covariate"):
        regression.at(vendor="a")
    with pytest.warns(smrel.SmrelWarning, match="No unit has 'heat' at 200"):
        regression.at(vendor="a", heat=200)


@pytest.mark.parametrize(("fleet", "on"), [(drives, "failure"), (machines, "repair")])
def test_each_forecast_is_that_of_the_fit_of_such_a_unit(fleet, on):
    panel = fleet()
    found = panel.smrel.regress(["vendor", "heat"], baseline="weibull", on=on)
    ahead = found.forecast(10).compute()
    up = np.flatnonzero(panel.state.values[:, -1] == 0)
    for unit in up[panel.heat.values[up].argsort()[[0, 7, -1]]]:
        fit = found.at(vendor=panel.vendor.values[unit], heat=panel.heat.values[unit])
        expected = fit.forecast(10, panel).isel(trajectory=unit)
        xr.testing.assert_allclose(ahead[list(expected)].isel(trajectory=unit), expected, rtol=2e-5)
    outlook = smrel.fleet_outlook(ahead)
    assert outlook.interval()[0] < outlook.expected_failures < outlook.interval()[1]


@pytest.mark.parametrize(("covariates", "most"), [(["vendor"], 2), (["vendor", "heat"], 5)])
def test_few_passes_give_the_same_on_any_chunks(covariates, most, monkeypatch, tmp_path):
    panel, passes, reduce = drives(3000), [], Panel.reduce
    panel["vendor"] = panel.vendor.copy(data=np.sort(panel.vendor.values))  # Blocks lack levels.
    whole = panel.smrel.regress(covariates, cluster="rack")
    monkeypatch.setattr(census, "SAMPLE_UNITS", 1000)
    monkeypatch.setattr(census, "_WORTH_ADDING", 500)
    with dask.config.set({"smrel.block-cells": 41 * 170}):
        panel.smrel.to_zarr(tmp_path / "fleet.zarr")
        forms = panel.chunk(trajectory=777, time=20), smrel.open_panel(tmp_path / "fleet.zarr")
        others = [own.smrel.regress(covariates, cluster="rack") for own in forms]
        monkeypatch.setattr(Panel, "reduce", lambda *a, **k: passes.append(1) or reduce(*a, **k))
        in_blocks = panel.smrel.regress(covariates, cluster="rack")
    assert len(passes) <= most
    for other in others:
        xr.testing.assert_identical(
            other.coefficients.interval(), in_blocks.coefficients.interval()
        )
    assert_allclose(in_blocks.coefficients.value, whole.coefficients.value, rtol=1e-3)
    assert_allclose(in_blocks.coefficients.se, whole.coefficients.se, rtol=2e-3)


@pytest.mark.parametrize("kind", ["500 unlike units, repaired", "50 racks"])
def test_the_limits_hold_where_those_of_the_model_do_not(kind):
    shares = np.mean([outcomes(KINDS[kind], seed) for seed in range(40)], axis=0)
    vendor, load, by_model, curve, *rejections = shares
    assert min(vendor, load, curve) >= 0.85
    assert by_model < vendor - 0.05
    assert max(rejections) <= 0.15
