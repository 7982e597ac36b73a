"""Every indicator and every kind of inference, on a fit with shapes."""

import pickle

import numpy as np
import pytest

import smrel_xr as smrel
from smrel_xr.hazards.shapes import assumed
from tests.hazards.support import WORN, model_of, rows_of, weibull

HORIZON = 24
INDICATORS = {
    "reliability": lambda fit: fit.reliability(),
    "occupancy": lambda fit: fit.occupancy(),
    "intensity": lambda fit: fit.intensity(),
    "mttf": lambda fit: fit.mttf(),
    "shape": lambda fit: fit.moment_summary(start=1),
    "aged": lambda fit: fit.availability(start=1, start_age=5, until=12),
    "incidence": lambda fit: fit.incidence(),
    "mttr": lambda fit: fit.mttr(),
    "hazard": lambda fit: fit.hazard(),
    "kernel": lambda fit: fit.kernel(),
    "survival": lambda fit: fit.sojourn_survival(),
}


@pytest.fixture(scope="module")
def panel():
    panel = model_of(WORN).simulate(1500, HORIZON, rng=2).compute()
    return panel.assign_coords(site=("trajectory", np.arange(1500) % 2))


@pytest.fixture(scope="module")
def fit(panel):
    return panel.smrel.estimate().assume("weibull")


def given(parameters, n_ages=HORIZON):
    hazards = {pair: weibull(*parameters[pair]) for pair in WORN}
    model = smrel.Model([1, 0, 0], rows_of(hazards, 3, n_ages), down=2)
    return model.expected(1000, n_ages, max_unexposed=1)


def assert_delta_method(found, fit, of_parameters):
    best = fit.parameters.value.to_numpy()
    np.testing.assert_allclose(found.value, of_parameters(best), rtol=1e-6, atol=1e-12)
    used = np.flatnonzero(~np.isnan(best))
    nudges = np.eye(best.size)[used].reshape(-1, *best.shape) * 1e-5
    slopes = [np.ravel(of_parameters(best + e) - of_parameters(best - e)) / 2e-5 for e in nudges]
    cov = fit.parameters.cov.to_numpy().reshape(best.size, -1)[np.ix_(used, used)]
    variance = np.einsum("ip,ij,jp->p", slopes, cov, slopes)
    np.testing.assert_allclose(np.ravel(found.se), np.sqrt(variance), rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("name", INDICATORS)
def test_errors_match_finite_differences_in_the_parameters(fit, name):
    indicator = INDICATORS[name]

    def of_parameters(parameters):
        return indicator(given(parameters)).value.to_numpy()

    assert_delta_method(indicator(fit), fit, of_parameters)


def test_the_full_mean_has_the_errors_of_a_very_long_chain(fit):
    assert_delta_method(fit.mttf(restrict=None), fit, lambda p: float(given(p, 150).mttf()))


@pytest.mark.parametrize("shape", ["weibull", "smooth", {0: "weibull", 1: [0, 9]}], ids=str)
@pytest.mark.filterwarnings("ignore::smrel_xr.UnexposedRowsWarning")
def test_robust_errors_agree_with_the_models_where_it_is_true(panel, shape):
    fit = panel.smrel.estimate().assume(shape)
    for found in (fit.reliability().sel(time=[5, 20]), fit.mttf(restrict="calendar")):
        np.testing.assert_allclose(found.robust().se, found.se, rtol=0.15)


def test_a_units_influence_is_what_leaving_it_out_does(panel, fit):
    rest = panel.isel(trajectory=slice(1, None)).smrel.estimate().assume("weibull")
    for indicator in (lambda f: f.parameters.sel(state=0, to=1), lambda f: f.availability()):
        change = (indicator(fit).value - indicator(rest).value) * 1500
        np.testing.assert_allclose(indicator(fit).influence()[0], change, rtol=0.03, atol=2e-3)


def test_the_bootstrap_fits_the_shape_again(fit):
    found = fit.parameters.sel(state=0, to=1, parameter="shape")
    limits = found.interval(method="percentile", n_resamples=60, rng=0)
    assert float(limits["se"]) == pytest.approx(float(found.se), rel=0.3)


def test_groups_get_a_fit_each(panel):
    groups = panel.smrel.estimate_by("site").assume("weibull")
    alone = panel.isel(trajectory=slice(1, None, 2)).smrel.estimate().assume("weibull")
    np.testing.assert_allclose(groups[1].parameters.value, alone.parameters.value)
    found = groups.compare(lambda fit: fit.parameters.sel(state=0, to=1, parameter="shape"))
    assert found.test.pvalue > 0.01


def test_shapes_are_saved_and_pickled(panel, tmp_path):
    fit = panel.smrel.estimate().assume({0: "smooth", 2: [0, 3]})
    fit.save(tmp_path / "fit")
    for again in (smrel.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert again.shapes == {0: "smooth", 2: [0, 3]}
        assert again.aic == fit.aic
    found = fit.parameters
    assert pickle.loads(pickle.dumps(found)).se.equals(found.se)
    assert fit.assume("per-age").shapes == {}


def test_a_longer_chain_needs_no_second_search(fit, monkeypatch):
    fit.reliability()
    monkeypatch.setattr(assumed, "fit_state", None)
    longer = fit._context.sojourns_to(100).chain.rows
    np.testing.assert_array_equal(longer[:, :HORIZON], fit._context.chain.rows)


def test_each_fit_refuses_what_is_only_for_the_other(panel, fit):
    plain = panel.smrel.estimate()
    with pytest.raises(smrel.InputError, match="one probability for each age"):
        fit.mttf().bias()
    with pytest.raises(smrel.InputError, match="assume"):
        plain.mttf(restrict=None)
    with pytest.raises(smrel.InputError, match="assume"):
        _ = plain.parameters
    assert not plain.mttf(age_cap=5).extrapolated_mass.any()


@pytest.mark.parametrize(
    "shape", ["weibul", None, 3, [], [1, 2], [0, 2, 2], [0, 1.5], {7: "smooth"}]
)
def test_a_wrong_shape_is_refused(fit, shape):
    with pytest.raises(smrel.InputError, match=r"no shape|rise from 0|not a state"):
        fit.assume(shape)


def test_a_band_has_the_critical_value_of_the_parameters(panel):
    """With one rate, all points of the curve move as one."""
    fit = panel.smrel.estimate().assume("exponential")
    band = fit.hazard().sel(state=0, to=1).band()
    assert band.attrs["critical_value"] == pytest.approx(1.96, abs=0.03)
