"""Each way in which data can fall short is said plainly, and what they do hold is given."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import beta

import smrel_xr as smrel
from smrel_xr.regression import census, newton
from tests.regression.support import drives, terms_of, with_attributes

PANEL = drives()
FAILED = (PANEL.state.values == 1).any(axis=1)
HEAT, VENDOR = PANEL.heat.values, PANEL.vendor.values


def regress(covariates, baseline="weibull", options=None, **columns):
    panel = with_attributes(PANEL, columns)
    return panel.smrel.regress(covariates, baseline=baseline, **(options or {}))


@pytest.mark.parametrize("baseline", ["smooth", "weibull"])
def test_neither_the_unit_of_measure_nor_the_reference_matters(baseline):
    plain = regress(["vendor", "heat"], baseline)
    (b, c, slope), se = plain.coefficients.value.values, plain.coefficients.se.values
    other = regress(["vendor", "heat"], baseline, {"reference": "c"}, heat=1e12 * HEAT + 4e15)
    assert terms_of(other) == ["vendor=a", "vendor=b", "heat"]
    assert_allclose(other.coefficients.value, [-c, b - c, slope / 1e12], rtol=1e-5)
    assert_allclose(other.coefficients.se[2], se[2] / 1e12, rtol=1e-3)
    assert_allclose(other.log_likelihood, plain.log_likelihood)
    assert "heat, per 1e+12" in repr(other)


def test_a_level_with_no_failure_has_the_exact_upper_limit():
    cells = np.zeros((300, 101), np.int8)
    cells[:8, 100] = 1
    panel = smrel.as_panel(cells, down=1, absorbing=1)
    panel["vendor"] = "trajectory", np.repeat(["a", "b"], [100, 200])
    with pytest.warns(smrel.SmrelWarning) as said:
        found = panel.smrel.regress("vendor", baseline="exponential")
    assert "No failure was seen for vendor=b" in str(said[0].message)
    assert "so the base level is a" in str(said[1].message)
    ratio = found.hazard_ratios.interval().sel(term="vendor=b")
    share = beta.ppf(0.975, 1, 8)  # Clopper and Pearson's, for none of 8 failures.
    assert_allclose([ratio.value, ratio.lower, ratio.upper], [0, 0, share / (1 - share) / 2], 2e-3)
    assert np.isnan([ratio.se, found.coefficients.value.item()]).all()
    assert found.tests.pvalue.item() < 0.05
    lasts = found.at(vendor="b").reliability().interval().sel(time=100)
    assert lasts.value == 1
    assert_allclose(-np.log(lasts.lower), 0.08 * ratio.upper, rtol=0.1)
    assert 0 < found.forecast(10).failure_probability[-1] < 0.001
    with pytest.raises(smrel.InputError, match=r"vendor=b had no event.*'vendor': 'a'"):
        panel.smrel.regress("vendor", reference="b")


def test_a_single_failure_does_not_get_the_tiny_error_of_its_sandwich():
    vendor = np.where(np.arange(600) == FAILED.argmax(), "d", VENDOR)
    found = regress("vendor", vendor=vendor).coefficients.interval().sel(term="vendor=d")
    assert found.se < 0.3
    assert found.upper - found.lower > 3.9


@pytest.mark.parametrize("sample", [census.SAMPLE_UNITS, 100])
def test_a_number_that_parts_the_failures_from_the_rest_has_no_ratio(sample, monkeypatch):
    monkeypatch.setattr(census, "SAMPLE_UNITS", sample)
    spared = (np.arange(600) % 3 == 0) & ~FAILED
    with pytest.warns(smrel.SmrelWarning, match="spared does not converge.*factors='spared'"):
        found = regress(["heat", "spared"], spared=spared * 1.0)
    rest = PANEL.isel(trajectory=~spared).smrel.regress("heat", baseline="weibull")
    for name in ("value", "se"):
        expected = [getattr(rest.coefficients, name).item(), np.nan]
        assert_allclose(getattr(found.coefficients, name), expected, rtol=1e-3)
    with pytest.raises(smrel.InputError, match="does not converge"):
        found.at(heat=40, spared=1)


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(census, "SAMPLE_UNITS", 100)
    monkeypatch.setattr(newton, "MOST_PASSES", 1)
    with pytest.raises(smrel.InputError, match="does not converge"):
        regress("heat")


@pytest.mark.parametrize("covariates", [["vendor"], ["vendor", "heat"]])
def test_missing_values_are_counted_and_left_out(covariates):
    vendor, heat = VENDOR.astype(object), HEAT.copy()
    vendor[:30], heat[20:50] = [None, np.nan, ""] * 10, np.nan
    n = 50 if "heat" in covariates else 30
    with pytest.warns(smrel.SmrelWarning, match=f"{n} units with .*30 without 'vendor'"):
        found = regress(covariates, vendor=vendor, heat=heat)
    rest = PANEL.isel(trajectory=slice(n, None)).smrel.regress(covariates, baseline="weibull")
    assert (found.missing, found.trajectories) == (dict.fromkeys(covariates, 30), 600 - n)
    assert_allclose(found.coefficients.cov, rest.coefficients.cov)
    lacking = (found.forecast(5).status.values[:n] == 5).sum()
    assert lacking == (PANEL.state.values[:n, -1] == 0).sum() > 0
    assert smrel.fleet_outlook(found.forecast(5)).units["no_covariates"] == lacking


def test_each_way_to_hold_a_factor_gives_the_same_ratios():
    expected, codes = (
        regress("vendor").coefficients.value,
        np.unique(VENDOR, return_inverse=True)[1],
    )
    for values in (VENDOR.astype(object), pd.Categorical(VENDOR, list("zcba"))):
        assert_allclose(regress("vendor", vendor=values).coefficients.value, expected)
    for values, options in ((pd.Categorical(codes), {}), (codes * 1.0, {"factors": "vendor"})):
        found = regress("vendor", options=options, vendor=values)
        assert terms_of(found) == ["vendor=1", "vendor=2"]
        assert_allclose(found.coefficients.value, expected)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (np.full(600, 4e12), "'x' is constant: it is 4e"),
        (np.full(600, "north"), "'x' is constant: it is 'north'"),
        (1.8 * HEAT + 32, "'heat' and 'x' are collinear"),
        (VENDOR == "c", "'vendor' and 'x' are collinear.*vendor=c, x=True"),
        (np.arange(600).astype(str), "more than 500 levels, so it looks like an id"),
        ((np.arange(600) % 400).astype(str), "400 levels among 600 units"),
        (np.where(FAILED, HEAT, -np.inf), "'x' has infinite values"),
        (np.full(600, np.nan), "No unit has a value of every covariate: 600 lack 'x'"),
        (np.where(FAILED, np.nan, HEAT), "No failure was seen among the units that have every"),
        (np.arange(600).astype("M8[D]"), "Convert it to plain numbers"),
    ],
)
def test_a_covariate_that_can_say_nothing_is_refused(values, words):
    with pytest.raises(smrel.InputError, match=words):
        regress(["vendor", "heat", "x"], x=values)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"covariates": "colour"}, "not a unit attribute"),
        ({"covariates": ["heat", "heat"]}, "named twice"),
        ({"covariates": []}, "at least one covariate"),
        ({"on": "repair"}, "No repair can happen"),
        ({"on": "wear"}, "a pair of different states"),
        ({"baseline": "per-age"}, "needs a baseline with a shape"),
        ({"reference": {"vendor": "z"}}, "not a level of 'vendor'"),
        ({"reference": {"heat": 1}}, "not a factor"),
        ({"cluster": "vendor"}, "both a covariate and the cluster"),
    ],
)
def test_wrong_arguments_are_refused(options, words):
    with pytest.raises(smrel.InputError, match=words):
        PANEL.smrel.regress(**{"covariates": "vendor"} | options)


def test_the_test_by_age_blames_a_changing_effect_and_not_a_wrong_baseline():
    steady = drives(4000, scale=40).smrel.regress("vendor", baseline="exponential")
    assert steady.tests.age_pvalue.item() > 0.01
    is_b = np.arange(1000) % 2 == 1
    lives = 30 * np.random.default_rng(0).weibull(np.where(is_b, 2, 1))
    panel = smrel.as_panel(1 * (np.arange(41) > lives[:, None]), down=1, absorbing=1)
    crossing = with_attributes(panel, {"is_b": is_b}).smrel.regress("is_b")
    assert crossing.tests.age_pvalue.item() < 1e-6
    assert "changes with age, so its ratios are averages" in repr(crossing)
