"""What the data cannot identify is NaN, with its mass and its reason."""

import numpy as np
import pytest

import smrel_xr as smrel
from tests.oracle import dense, selection
from tests.support import assert_close, every_sample, fit_of, panel_of, quietly, sample

THIN = [
    sample(3, n_units=n_units, horizon=5, censored=True, aged=seed % 2 == 1, seed=seed)
    for seed, n_units in enumerate([3, 4, 5, 6, 8, 12])
] + [sample(4, 2, n_units=5, horizon=5, gaps=True), sample(2, n_units=2, horizon=7)]
thin_samples = pytest.mark.parametrize("data", THIN, ids=range(len(THIN)))


@quietly
@thin_samples
def test_the_mass_is_the_probability_of_reaching_an_unexposed_row(data):
    fit, oracle = fit_of(data), dense.Fitted(data)
    chain = oracle.chain
    before_failure, with_repairs = oracle.mass_by_time(~chain.is_down), oracle.mass_by_time()
    assert_close(fit.reliability().unexposed_mass, before_failure)
    assert_close(fit.failure_rate().unexposed_mass, before_failure[1:])
    assert_close(fit.mttf(restrict="calendar").unexposed_mass, before_failure[-2])
    assert_close(fit.availability().unexposed_mass, with_repairs)
    assert_close(fit.availability().value, dense.availability(chain))
    # The last step of a failure starts from an up row.
    last = [chain.law(m) @ (oracle.unexposed & ~chain.is_down) for m in range(data.horizon)]
    assert_close(fit.intensity().unexposed_mass, with_repairs[:-1] + last)
    for cap in range(1, data.horizon + 1):
        # With one up state, the last age ends the time whatever its row holds.
        rows = chain.up_set(cap) & (chain.age < cap - (len(data.up) == 1))
        assert_close(fit.mttf(age_cap=cap).unexposed_mass, oracle.mass_before_leaving(rows))


@quietly
@thin_samples
@pytest.mark.parametrize("limit", [0, 0.01, 0.2])
def test_values_above_the_limit_are_nan_and_the_rest_unchanged(data, limit):
    strict, lenient = panel_of(data).smrel.estimate(max_unexposed=limit), fit_of(data)
    for name in "mttf", "moment_summary", "reliability", "intensity", "mtbf", "kernel":
        found, whole = getattr(strict, name)(), getattr(lenient, name)()
        kept = whole.unexposed_mass <= limit
        assert_close(found.value, whole.value.where(kept), may_be_nan=True)
        assert_close(found.se, whole.se.where(kept), may_be_nan=True)
        assert found.interval().lower.isnull().equals(found.value.isnull())
    caps = range(1, strict.counts.sizes["age"] + 1)
    supported = [cap for cap in caps if lenient.mttf(age_cap=cap).unexposed_mass <= limit]
    assert strict.largest_age_cap() == max(supported, default=None)


@quietly
@every_sample
def test_required_rows(data):
    oracle = dense.Fitted(data)
    chain, rows = oracle.chain, fit_of(data).vttf().required_rows
    required = selection.mttf_rows(oracle)
    assert rows.state.values.tolist() == chain.state[required].tolist()
    assert rows.age.values.tolist() == chain.age[required].tolist()
    assert rows.exposure.values.tolist() == oracle.exposure[required].tolist()
    assert rows.exposed_units.values.tolist() == oracle.exposed_units[required].tolist()
    assert_close(rows.mean_exposure, oracle.exposure[required] / data.n_units)


def rare_state(**options):
    rows = [["ok", "ok", "bad"]] * 199 + [["ok", "ok", "worn"]]
    return smrel.as_panel(rows, down="bad").smrel.estimate(**options)


def test_the_warning_names_the_rows_the_mass_and_the_way_out():
    words = r"state 'worn' at age 0.*0\.005.*{}.*age_cap=.*restrict='calendar'.*absorbing="
    with pytest.warns(smrel.UnexposedRowsWarning, match=words.format("value stands")):
        assert float(rare_state().mttf()) == pytest.approx(2.005)
    with pytest.warns(smrel.UnexposedRowsWarning, match=words.format("NaN")):
        assert np.isnan(float(rare_state(max_unexposed=0).mttf()))
    assert float(rare_state(absorbing="worn").mttf()) == pytest.approx(2.01)


@quietly
def test_what_derives_from_an_unavailable_entry_is_unavailable():
    curve = smrel.as_panel([[0, 0, 0, -1, -1], [0, 1, 0, 0, -1]], down=1).smrel.estimate()
    curve = curve.reliability()
    missing = curve.value.isnull().values
    assert missing.tolist() == [False, False, False, True, True]
    for derived in curve.cumsum(), curve.transform(np.sqrt), curve - curve, curve.debiased():
        assert derived.value.isnull().values.tolist() == missing.tolist()
    assert np.isnan(curve.bins([0, 2, 4]).value.values).tolist() == [False, True]
    assert np.isnan(curve.linear(np.eye(5)[[1, 4]]).value.values).tolist() == [False, True]
    for method in "gaussian", "bonferroni", "multiplier", "bootstrap", "adjusted":
        band = curve.band(method=method, n_resamples=20, rng=0)
        assert band.upper.isnull().values.tolist() == missing.tolist()
    with pytest.raises(smrel.InputError, match="not available"):
        curve.wald()


def test_a_chain_that_never_fails_has_no_mttf():
    fit = smrel.as_panel([[0, 1, 0, 1, 0]], labels=[0, 1, 2], down=2).smrel.estimate()
    for indicator in fit.mttf, fit.vttf, fit.moment_summary:
        with pytest.warns(smrel.SmrelWarning, match="spectral radius is 1"):
            assert indicator().value.isnull().all()
    assert fit.diagnostics().spectral_radius == 1
    assert float(fit.mttf(restrict="calendar")) == 4


def test_a_loop_that_is_out_of_reach_does_not_matter():
    fit = smrel.as_panel([[0, 0, 3, 3], [-1, 2, 1, 2], [-1, 1, 2, 1]], down=3).smrel.estimate()
    assert float(fit.mttf()) == 2


def test_with_nobody_seen_at_time_0_only_a_named_start_works():
    fit = smrel.as_panel([[-1, 1, 0, 0, 1], [-1, 1, 0, 1, 0]], down=1).smrel.estimate()
    for indicator in fit.mttf, fit.reliability, fit.intensity, fit.mtbf:
        with pytest.warns(smrel.SmrelWarning, match="start="):
            assert indicator().value.isnull().all()
    with pytest.warns(smrel.SmrelWarning, match="time 0"):
        assert fit.reliability(estimator="empirical").value.isnull().all()
    assert float(fit.mttf(start=0)) == 1.5
    assert float(fit.mttr()) == 1


@quietly
def test_a_fleet_that_starts_down():
    fit = smrel.as_panel([[1, 0, 0, 1], [1, 1, 0, 0]], down=1).smrel.estimate()
    assert (float(fit.mttf()), float(fit.vttf()), float(fit.pgf(0.3))) == (0, 0, 1)
    assert not fit.reliability().value.any()
    assert fit.failure_rate().value.isnull().all()
    assert float(fit.mttf(start=0)) == 2


def test_a_fleet_of_old_units_says_nothing_of_new_ones():
    panel = smrel.as_panel([[0, 0, 0], [0, 0, 1]], down=1, initial_age=[5, 5])
    with pytest.warns(smrel.UnexposedRowsWarning, match="age 0"):
        assert np.isnan(float(panel.smrel.estimate().mttf()))
    with pytest.warns(smrel.UnexposedRowsWarning):
        hazard = panel.smrel.estimate().hazard().value.sel(state=0, to=1)
    np.testing.assert_array_equal(hazard, [np.nan] * 5 + [0, 0.5])


def test_no_failures_give_no_time_between_them():
    fit = smrel.as_panel([[0, 0, 0]] * 4, labels=[0, 1], down=1).smrel.estimate()
    with pytest.warns(smrel.SmrelWarning, match="no failure"):
        assert np.isnan(float(fit.mtbf()))
    with pytest.warns(smrel.UnexposedRowsWarning):
        assert np.isnan(float(fit.mttr()))
