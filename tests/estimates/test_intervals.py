"""Intervals, bands, quantiles and bias."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from scipy import stats

import smrel_xr as smrel
from smrel_xr.hazards.per_age.rare_events import smoothed
from tests.models import alternating, biased
from tests.oracle import dense
from tests.support import SAMPLES, assert_close, fit_of, quietly, sample, samples

pytestmark = quietly
DATA = SAMPLES["two up"]


def gaussian_max(cov, level=0.95, n_draws=200_000):
    se = np.sqrt(np.diag(cov))
    varies = se > 1e-12
    correlation = cov[np.ix_(varies, varies)] / np.outer(se[varies], se[varies])
    draws = np.random.default_rng(1).multivariate_normal(0 * se[varies], correlation, n_draws)
    return np.quantile(abs(draws).max(axis=1), level)


def test_gaussian_intervals_and_bonferroni_bands():
    oracle, curve = dense.Fitted(DATA, start=0), fit_of(DATA).reliability(start=0)
    value, se = oracle.value(dense.reliability), np.diag(oracle.cov(dense.reliability)) ** 0.5
    for limits, z in [
        (curve.interval(0.9, method="gaussian"), stats.norm.ppf(0.95)),
        (curve.band(0.9, method="bonferroni"), stats.norm.ppf(1 - 0.05 / 6)),
    ]:
        assert_close([limits.lower, limits.upper], [value - z * se, value + z * se])
        assert_close(limits.critical_value, z)


def test_the_gaussian_band_and_what_it_reports():
    oracle = dense.Fitted(DATA, start=0)
    band = fit_of(DATA).reliability(start=0).band(0.9, method="gaussian")
    expected = gaussian_max(oracle.cov(dense.reliability), 0.9)
    assert band.critical_value == approx(expected, abs=0.02)
    assert list(band.omitted) == [0]
    reached = sum(
        oracle.chain.alpha @ np.linalg.matrix_power(oracle.chain.P * ~oracle.chain.is_down, m)
        for m in range(5)
    )
    assert band.least_exposure == oracle.exposure[reached > 0].min()
    assert band.least_exposed_units == oracle.exposed_units[reached > 0].min()


def test_a_long_curves_band_has_the_critical_value_of_its_covariance():
    long = smrel.Model([1, 0], [[[0.995, 0.005]], [[0.01, 0.99]]], down=1).expected(1000, 560)
    curve = long.availability()
    expected = gaussian_max(curve.cov.values, n_draws=10_000)
    assert curve.band(method="gaussian").critical_value == approx(expected, abs=0.06)


@pytest.mark.parametrize("multipliers", ["rademacher", "gaussian"])
@pytest.mark.parametrize("cluster", [False, True])
def test_the_multiplier_band_is_the_textbook_one(multipliers, cluster):
    data, rack = SAMPLES["gaps"], np.arange(120) % 12
    curve = fit_of(data, rack=rack).availability()
    curve = curve.robust("rack") if cluster else curve
    band = curve.band(method="multiplier", multipliers=multipliers, n_resamples=40_000, rng=0)
    vectors = dense.Fitted(data).influence(dense.availability) / data.n_units
    vectors = np.array([vectors[rack == k].sum(axis=0) for k in range(12)]) if cluster else vectors
    draws = np.random.default_rng(1).normal(size=(40_000, len(vectors)))
    draws = np.sign(draws) if multipliers == "rademacher" else draws
    se = np.linalg.norm(vectors, axis=0)
    assert_close(band.se, se)
    expected = np.quantile(abs(draws @ vectors / se).max(axis=1), 0.95)
    assert band.critical_value == approx(expected, abs=0.04)


def clopper_pearson(share, n, tail):
    lower = stats.beta.ppf(tail, share * n, n - share * n + 1)
    upper = stats.beta.ppf(1 - tail, share * n + 1, n - share * n)
    return np.nan_to_num(lower, nan=0), np.nan_to_num(upper, nan=1)


def test_adjusted_limits_of_a_sample_share_are_clopper_pearsons():
    rows = [[0, 0, 0, 0]] * 17 + [[0, 0, 1, 0]] * 3
    curve = smrel.as_panel(rows, down=1).smrel.estimate().intensity(estimator="empirical")
    interval = curve.interval(method="adjusted")
    exact = [stats.binomtest(k, 20).proportion_ci() for k in (0, 3, 0)]
    assert_close(np.c_[interval.lower, interval.upper], exact, 1e-8)


def test_the_default_method_is_one_but_for_the_band_of_the_intensity():
    fit = fit_of(DATA)
    curve = fit.intensity()
    assert curve.band().method == curve.sel(time=[2, 3]).band().method == "adjusted"
    assert curve.interval().method == fit.reliability().band().method == "beta"
    for estimate in fit.mttf(), curve.cumsum(), curve - curve:
        assert estimate.interval().method == estimate.band().method == "beta"
        with pytest.raises(smrel.InputError, match="for probabilities"):
            estimate.interval(method="adjusted")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", ["beta", "adjusted"])
def test_limits_of_probabilities_are_probabilities_around_the_estimate(method, seed):
    fit = fit_of(sample(3, n_units=8, censored=True, seed=seed))
    curves = [fit.reliability, fit.availability, fit.intensity, fit.failure_rate, fit.occupancy]
    estimates = [curve(estimator=name) for curve in curves for name in ("matrix", "empirical")]
    for estimate in [*estimates, fit.hazard(), fit.kernel(), fit.maintainability()]:
        point, band = (
            estimate.interval(method=method),
            estimate.band(method=method, n_resamples=500),
        )
        zero, one = 0 * point.value, 0 * point.value + 1
        nested = [zero, band.lower, point.lower, point.value, point.upper, band.upper, one]
        assert not (np.diff(nested, axis=0) < -1e-12).any()
        assert band.upper.notnull().equals(point.value.notnull())


@pytest.mark.parametrize("rows", [[[0, 0, 0, 0]], [[0, 0, 0, 0], [0, 0, 1, 0]]])
def test_adjusted_limits_have_width_where_no_failure_was_seen(rows):
    fit = smrel.as_panel(rows * 20, labels=[0, 1], down=1).smrel.estimate()
    band = fit.intensity().band()
    assert band.value[0] == band.lower[0] == 0
    assert 0.05 < band.upper[0] < 0.3
    known = fit.reliability(start=0).band().sel(time=0)
    assert known.lower == known.upper == 1


def test_a_rare_jump_is_smoothed_as_much_beside_a_frequent_one():
    def smoothed_failures(n_worn):
        # One unit in 1,000 fails at each age but the last, and others wear at every age.
        ends = np.r_[np.arange(1, 10), np.tile(np.arange(1, 11), n_worn), np.full(1000, 99)]
        fates = np.where(np.arange(len(ends)) < 9, 2, 1)
        codes = (np.arange(11) >= ends[:, None]) * fates[:, None]
        panel = smrel.as_panel(codes, labels=[0, 1, 2], down=2, absorbing=[1, 2])
        return smoothed(panel.smrel.estimate()._context.sojourns.fitted).transitions[0, 9, 2]

    assert smoothed_failures(0) == approx(0.5, abs=0.05)
    assert smoothed_failures(30) == approx(0.5, abs=0.1)


def test_the_papers_curvature_table():
    mttf, q = alternating().expected(30, 50).mttf(), [0.025, 0.5, 0.975]
    assert mttf.quantiles(q).values == approx([15.874, 17.988, 20.103], abs=5e-4)
    curved = mttf.quantiles(q, order=2, n_resamples=200_000, rng=0)
    assert curved.values == approx([16.013, 17.924, 20.313], abs=0.03)


def test_second_order_quantiles_of_the_intensity():
    data = sample(2, n_units=12, horizon=3)
    oracle, rng, q = dense.Fitted(data), np.random.default_rng(0), [0.05, 0.5, 0.95]
    chain, (v, d) = oracle.chain, dense.intensity_derivatives(oracle.chain)

    def errors(p, n):
        normals = rng.standard_normal((4000, len(p))) * np.sqrt(p)
        return (normals - normals.sum(axis=1, keepdims=True) * p) / np.sqrt(max(n, 1))

    rows = np.stack([errors(*row) for row in zip(chain.P, oracle.exposure, strict=True)], axis=1)
    draws = [
        h @ v + big_h.ravel() @ d + dense.intensity_second_order(chain, h, big_h)
        for h, big_h in zip(errors(chain.alpha, 12), rows, strict=True)
    ]
    estimate = fit_of(data).intensity()
    found = estimate.quantiles(q, order=2, n_resamples=100_000) - estimate.value
    assert abs((found - np.quantile(draws, q, axis=0)) / estimate.se).max() < 0.1


@samples("two states", "two up", "gaps", "running fleet", "few units")
def test_the_bias_is_the_ratio_term_plus_the_mean_curvature(data):
    fit, oracle = fit_of(data), dense.Fitted(data)
    for estimate, formula, second_order in [
        (fit.mttf(), dense.mttf, dense.mttf_second_order),
        (fit.intensity(), dense.intensity, dense.intensity_second_order),
    ]:
        bias = oracle.ratio_bias(formula) + oracle.curvature_bias(second_order)
        np.testing.assert_allclose(estimate.bias(), bias, rtol=1e-5, atol=1e-9)
        assert_close(estimate.debiased().value, estimate.value - estimate.bias())
        assert_close(estimate.debiased().cov, estimate.cov)


def test_the_bias_of_a_sample_variance_is_the_textbook_one():
    direct = {"restrict": "calendar", "estimator": "empirical"}
    fit = fit_of(DATA)
    assert float(fit.vttf(**direct).bias()) == approx(-float(fit.vttf(**direct)) / 120, rel=1e-5)
    assert float(fit.mttf(**direct).bias()) == approx(0, abs=1e-9)


def test_the_bias_of_a_known_model():
    # From 30,000 samples: 0.50 +- 0.02 at L = 200, and 0.122 +- 0.009 at L = 800.
    assert float(biased().expected(200, 3).mttf()) == approx(16.82213, abs=5e-6)
    assert float(biased().expected(200, 3).mttf().bias()) == approx(0.50, abs=0.04)
    assert float(biased().expected(800, 3).mttf().bias()) == approx(0.122, abs=0.01)


def test_a_models_bias_is_that_of_a_sample_with_every_path_in_proportion():
    hazard = np.array([[[3, 1], [2, 2], [1, 3]], [[2, 2], [1, 3], [3, 1]]]) / 4
    paths, copies = [], []
    for path in np.ndindex((2,) * 6):
        weight, age = 1.0, 0
        for state, to in pairwise(path):
            weight, age = weight * 4 * hazard[state, min(age, 2), to], (age + 1) * (to == state)
        paths.append(path)
        copies.append(round(weight))
    fit = smrel.as_panel(np.repeat(paths, copies, axis=0), down=1).smrel.estimate()
    known = smrel.Model([0.5, 0.5], hazard, down=1).expected(sum(copies), 5)
    for name in "mttf", "intensity":
        expected = getattr(fit, name)().bias()
        np.testing.assert_allclose(getattr(known, name)().bias(), expected, rtol=2e-3, atol=2e-8)
