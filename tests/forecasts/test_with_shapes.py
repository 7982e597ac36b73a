"""Forecasts from hazards with shapes, with histories and with limits."""

import pickle

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

import smrel_xr as smrel
from smrel_xr.chain.lookahead import fleet_failures, outlook
from smrel_xr.inference.prediction_limits import FutureCount
from tests.hazards.support import WORN, exponential, lemons, lifetimes, model_of, rows_of, weibull
from tests.models import random_model

FIGURES = ["failure_probability", "expected_up_time", "expected_failures"]


def statuses(forecast):
    return [forecast.status.attrs["labels"][code] for code in forecast.status.values]


def test_every_up_unit_has_a_forecast_and_a_remaining_life():
    fit = model_of({(0, 1): weibull(100, 2)}).expected(1000, 50).assume("weibull")
    cells = [[0, 0, 0]] * 4 + [[0, 0, 1], [0, 0, -1]]
    today = smrel.as_panel(cells, initial_age=[0, 43, 400, -1, 0, 0])
    found = fit.forecast(10, today).compute()
    assert statuses(found) == ["ok", "ok", "ok", "age_unknown", "down", "unobserved"]
    survival = np.exp(-((np.arange(2000) / 100) ** 2))
    risk, life = (
        1 - survival[10:600] / survival[:590],
        survival[::-1].cumsum()[::-1][:590] / survival[:590],
    )
    weights = survival[2:52] / survival[2:52].sum()
    for name, by_age in {"failure_probability": risk, "remaining_life": life}.items():
        expected = [*by_age[[2, 45, 402]], weights @ by_age[2:52], np.nan, np.nan]
        np.testing.assert_allclose(found[name], expected, rtol=1e-6)
    np.testing.assert_allclose(found.extrapolated_mass[:3], [0, survival[50] / survival[45], 1])
    summed = smrel.fleet_outlook(found)
    assert summed.units_with_forecast == 4
    assert summed.expected_failures == pytest.approx(float(found.expected_failures.sum()))
    assert summed.interval(0.999999)[1] == 4


def test_remaining_life_goes_through_the_other_up_states():
    fit = model_of(WORN).expected(1000, 60).assume("weibull")
    found = fit.forecast(3, smrel.as_panel([[2, 0], [0, 1]]))
    expected = [float(fit.mttf(restrict=None, start=state)) for state in (0, 1)]
    np.testing.assert_allclose(found.remaining_life, expected, rtol=1e-9)


def test_life_data_are_forecast_from_each_units_own_age():
    fit = lifetimes([4, 9, 20, 7, 12, 30], [1, 1, 1, 0, 0, 0]).smrel.estimate().assume("weibull")
    assert statuses(fit.forecast(5))[3:] == ["unobserved", "unobserved", "ok"]
    found = fit.forecast(5, last_seen=True).isel(trajectory=slice(3, None))
    cumulative = weibull(*fit.parameters.value.sel(state="up", to="down").to_numpy())
    ages = np.array([7, 12, 30])
    np.testing.assert_array_equal(found.age, ages)
    risks = -np.expm1(cumulative(ages) - cumulative(ages + 5))
    np.testing.assert_allclose(found.failure_probability, risks)
    today = smrel.as_panel([[0, -1], [-1, -1]], labels=["up", "down"])
    assert statuses(fit.forecast(5, today, last_seen=True)) == ["ok", "unobserved"]


def test_a_fleet_that_never_failed_still_needs_spares():
    panel = smrel.as_panel(np.zeros((100, 21), int), labels=[0, 1], down=1, absorbing=1)
    forecast = panel.smrel.estimate().assume("smooth").forecast(20).compute()
    assert forecast.remaining_life.isnull().all()
    summed = smrel.fleet_outlook(forecast)
    assert summed.expected_failures == 0
    assert summed.interval() == (0, 3)


def test_the_gradient_of_a_fleets_failures_matches_finite_differences():
    fit = random_model(0, 4, 2).expected(100, 9)._context
    chain, down, units = fit.chain, fit.states.is_down, np.array([3.0, 0, 1, 2, 0, 0, 0, 0, 0])

    def total(own):
        return fleet_failures(own, down, outlook(own, down, 5), [(1, units)])

    shifts = fit.sojourns.fitted.sampling_errors()
    for batch, found in zip(shifts, total(chain).derivatives(chain, shifts), strict=True):
        sizes = np.random.default_rng(0).normal(size=len(found)) * 1e-6
        change = total(chain.moved(batch, sizes)).value - total(chain.moved(batch, -sizes)).value
        np.testing.assert_allclose(sizes @ found, change / 2, rtol=1e-6, atol=1e-15)


def test_the_variance_by_chance_is_that_of_simulated_units():
    model = model_of({(0, 1): weibull(15, 0.5), (1, 0): exponential(1.0)})
    cells = model.simulate(100_000, 20, rng=0).state.to_numpy()
    failures = (np.diff(cells) == 1).sum(axis=1)
    forecast = model.expected(1e9, 30).forecast(20, smrel.as_panel([[1, 0]] * 10))
    count = smrel.fleet_outlook(forecast)._count
    assert count.mean / 10 == pytest.approx(failures.mean(), rel=0.02)
    assert count.chance / 10 == pytest.approx(failures.var(), rel=0.03)


def test_the_fits_error_is_the_delta_methods():
    model = model_of({(0, 1): weibull(300, 2)})
    fit = model.simulate(3000, 60, rng=0).smrel.estimate().assume("weibull")
    forecast = fit.forecast(60)
    for part in (forecast, forecast.isel(trajectory=slice(500))):
        summed = smrel.fleet_outlook(part)
        total = fit.parameters.sel(state=0, to=1).transform(
            lambda p, n=summed.units["ok"]: n * -np.expm1(weibull(*p)(60) - weibull(*p)(120))
        )
        assert summed.expected_failures == pytest.approx(float(total))
        assert summed._count.fit_error**0.5 == pytest.approx(float(total.se), rel=1e-3)


@pytest.mark.parametrize(
    ("variance", "law"),
    [(20, stats.poisson(20)), (60, stats.nbinom(10, 1 / 3))],
)
def test_quantiles_are_those_of_the_law_with_that_variance(variance, law):
    levels = [0.001, 0.025, 0.5, 0.9, 0.9999]
    found = [FutureCount(20, variance, 0, 0, np.inf).quantile(q) for q in levels]
    assert found == law.ppf(levels).tolist()


def test_a_count_that_varies_little_has_the_wider_of_two_laws():
    count = FutureCount(20, 10, 0, 0, np.inf)
    assert count.quantile(0.025) == stats.binom(40, 0.5).ppf(0.025)
    assert count.quantile(0.999) == 10 + stats.poisson(10).ppf(0.999)


def test_limits_survive_a_store_and_a_pickle(tmp_path):
    forecast = lemons(300, 100, 0).smrel.estimate().assume("smooth").forecast(10, history=True)
    smrel.save_forecast(forecast, tmp_path / "next.zarr")
    summed = smrel.fleet_outlook(forecast)
    stored = smrel.fleet_outlook(xr.open_zarr(tmp_path / "next.zarr", consolidated=False))
    assert stored.interval() == summed.interval() == pickle.loads(pickle.dumps(summed)).interval()
    assert summed.spares(0.975) == summed.interval()[1]
    assert len(summed) == 4
    forecast.expected_failures.attrs.clear()
    with pytest.raises(smrel.InputError, match="Forecast again"):
        smrel.fleet_outlook(forecast).spares()


def test_history_scales_each_units_rate_by_its_record():
    panel = lemons(500, 200, 1)
    fit = panel.smrel.estimate().assume("exponential")
    rate, repair = (float(fit.parameters.sel(state=i, to=1 - i).value.item()) for i in (0, 1))
    cells = panel.state.to_numpy()
    failures, expected = (
        (np.diff(cells) == 1).sum(1),
        (cells[:, :-1] == 0).sum(1) * -np.expm1(-rate),
    )
    k = optimize.minimize_scalar(
        lambda k: -stats.nbinom.logpmf(failures, k, k / (k + expected)).sum(), bounds=(0.1, 10)
    ).x
    found = fit.forecast(15, history=True).compute()
    np.testing.assert_array_equal(found.past_failures, failures)
    np.testing.assert_allclose(found.rate_factor, (k + failures) / (k + expected), rtol=1e-3)
    up = found.isel(trajectory=cells[:, -1] == 0)
    np.testing.assert_allclose(up.failure_probability, -np.expm1(-15 * rate * up.rate_factor), 1e-4)
    np.testing.assert_allclose(up.remaining_life, -1 / np.expm1(-rate * up.rate_factor), 1e-4)
    worst = up.isel(trajectory=int(up.rate_factor.argmax("trajectory")))
    hazards = {(0, 1): exponential(rate * float(worst.rate_factor)), (1, 0): exponential(repair)}
    alike = smrel.Model([1, 0], rows_of(hazards, 2, 1), down=1).expected(100, 15)
    assert worst.expected_failures == pytest.approx(float(alike.intensity().value.sum()), rel=1e-4)


@pytest.mark.parametrize("repair", [{}, {(1, 0): exponential(0.5)}])
def test_history_changes_nothing_where_units_are_alike(repair):
    panel = model_of({(0, 1): weibull(40, 1.5)} | repair).simulate(500, 100, rng=0)
    fit = panel.smrel.estimate().assume("weibull")
    found = fit.forecast(10, history=True)
    xr.testing.assert_equal(found[FIGURES], fit.forecast(10)[FIGURES])
    assert (found.rate_factor == 1).all()


def test_a_unit_that_never_failed_at_an_unknown_age_is_a_good_one():
    panel = lemons(300, 200, 2, initial_age=-1)
    found = panel.smrel.estimate().assume("smooth").forecast(10, history=True).compute()
    unknown = found.isel(trajectory=np.array(statuses(found)) == "age_unknown")
    assert unknown.sizes["trajectory"] > 10
    assert (unknown.rate_factor < 0.5).all()
    assert (unknown.failure_probability > 0).all()


def test_an_uncertain_mean_errs_by_a_factor():
    count = FutureCount(mean=1e4, chance=1e4, fit_error=25e6, weight=2500, most=np.inf)
    assert count.quantile(0.975) == pytest.approx(1e4 * np.exp(1.96 * 0.55), rel=1e-3)


@pytest.mark.parametrize(("scale", "power"), [(300, 3), (2000, 0.5)])
def test_smooth_limits_hold_a_trend_that_goes_on_past_the_ages_seen(scale, power):
    fit = model_of({(0, 1): weibull(scale, power)}).expected(10**6, 100).assume("smooth")
    today = smrel.as_panel(np.zeros((10_000, 2), int), labels=[0, 1], initial_age=99)
    summed = smrel.fleet_outlook(fit.forecast(100, today))
    truth = -10_000 * np.expm1((100 / scale) ** power - (200 / scale) ** power)
    assert not 0.85 < summed.expected_failures / truth < 1.15
    assert summed._count.rival.mean == pytest.approx(truth, rel=0.03)
    lower, upper = summed.interval()
    assert (
        lower < min(truth, summed.expected_failures) < max(truth, summed.expected_failures) < upper
    )
