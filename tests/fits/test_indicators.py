"""Every indicator's value, joint covariance and influence vectors, against the dense oracle."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smrel_xr as smrel
from tests.models import random_model
from tests.oracle import dense, empirical
from tests.support import (
    SAMPLES,
    assert_close,
    assert_matches,
    every_sample,
    fit_of,
    panel_of,
    quietly,
    sample,
    samples,
)

Z = [-1, -0.3, 0, 0.8, 1]
CALENDAR = {"restrict": "calendar"}


def truncated(chain, order):
    return dense.truncated_moments(dense.reliability(chain), order)


# A method's name, its options, and the oracle's formula.
INDICATORS = [
    ("mttf", {}, dense.mttf),
    ("vttf", {}, dense.vttf),
    ("factorial_moments", {"order": 5}, lambda c: dense.factorial_moments(c, 5)),
    ("moment_summary", {}, lambda c: dense.characteristics(dense.factorial_moments(c, 4))),
    ("pgf", {"z": Z}, lambda c: dense.pgf(c, Z)),
    ("mttf", CALENDAR, lambda c: truncated(c, 1)),
    ("vttf", CALENDAR, lambda c: dense.variance_of(truncated(c, 2))),
    ("factorial_moments", {"order": 5, **CALENDAR}, lambda c: truncated(c, 5)),
    ("moment_summary", CALENDAR, lambda c: dense.characteristics(truncated(c, 4))),
    ("reliability", {}, dense.reliability),
    ("availability", {}, dense.availability),
    ("occupancy", {}, lambda c: dense.occupancy(c).T),
    ("intensity", {}, dense.intensity),
    ("intensity", {"by_mode": True}, lambda c: np.array([dense.intensity(c, i) for i in c.down])),
    ("failure_rate", {}, dense.failure_rate),
    ("mean_up_time", {}, dense.mean_up_time),
    ("mean_down_time", {}, dense.mean_down_time),
    ("mtbf", {}, dense.mtbf),
]
every_indicator = pytest.mark.parametrize(
    ("name", "options", "formula"),
    INDICATORS,
    ids=["-".join([name, *options]) for name, options, _ in INDICATORS],
)


@quietly
@every_sample
def test_values_and_covariances(data):
    fit, oracle = fit_of(data), dense.Fitted(data)
    for name, options, formula in INDICATORS:
        assert_matches(getattr(fit, name)(**options), oracle.value(formula), oracle.cov(formula))


@quietly
@samples("four states", "running fleet")
@every_indicator
def test_from_a_given_state(data, name, options, formula):
    oracle = dense.Fitted(data, start=1)
    estimate = getattr(fit_of(data), name)(start=1, **options)
    assert_matches(estimate, oracle.value(formula), oracle.cov(formula))


@quietly
@samples("few and censored", "one fatal mode")
@every_indicator
def test_influence_vectors(data, name, options, formula):
    vectors = getattr(fit_of(data), name)(**options).influence().values
    assert_close(vectors, dense.Fitted(data).influence(formula))
    assert abs(vectors.sum(axis=0)).max() <= 1e-10 * abs(vectors).max()


@quietly
@settings(max_examples=15)
@given(st.integers(2, 5), st.integers(1, 4), st.integers(0, 10**6), st.sampled_from([15, 300]))
def test_the_papers_kronecker_formulas(n_states, n_down, seed, n_units):
    data = sample(n_states, min(n_down, n_states - 1), n_units=n_units, seed=seed)
    fit, oracle = fit_of(data), dense.Fitted(data)
    chain = oracle.chain
    for estimate, value, gradient in [
        (
            fit.factorial_moments(4),
            dense.factorial_moments(chain, 4),
            dense.factorial_derivatives(chain, 4),
        ),
        (fit.vttf(), dense.vttf(chain), dense.vttf_derivatives(chain)),
        (fit.intensity(), dense.intensity(chain), dense.intensity_derivatives(chain)),
    ]:
        assert_matches(estimate, value, oracle.cov(gradient=gradient))


@quietly
@samples("two states", "two up", "running fleet", "few and censored")
def test_every_age_cap(data):
    fit, oracle = fit_of(data), dense.Fitted(data)
    for cap in range(1, fit.counts.sizes["age"] + 1):
        for estimate, formula in [
            (
                fit.factorial_moments(3, age_cap=cap),
                lambda c, cap=cap: dense.factorial_moments(c, 3, cap),
            ),
            (fit.pgf(Z, age_cap=cap), lambda c, cap=cap: dense.pgf(c, Z, cap)),
        ]:
            assert_matches(estimate, oracle.value(formula), oracle.cov(formula))
        visits = dense.visits(oracle.chain, oracle.chain.up_set(cap))
        passing = visits @ oracle.chain.P @ (oracle.chain.age == cap)
        last_unseen = (oracle.chain.age == cap - 1) & (oracle.chain.P.sum(axis=1) == 0)
        assert_close(fit.cap_probability(cap), passing + visits @ last_unseen)


def test_survivors_reach_the_cap_where_the_last_age_was_not_seen():
    lives = [[0, 1, 1, 1], [0, 0, 0, -1], [0, 0, 0, -1], [0, 0, 0, -1]]
    fit = smrel.as_panel(lives, down=1, absorbing=1).smrel.estimate()
    assert fit.cap_probability() == fit.cap_probability(2) == 3 / 4


@quietly
@every_sample
def test_repairs(data):
    fit = fit_of(data)
    for start in set(data.down) - set(data.absorbing):
        oracle = dense.Fitted(data, start)
        for estimate, formula in [
            (fit.mttr(start), dense.mttr),
            (fit.mttr(start, age_cap=1), lambda chain: dense.mttr(chain, 1)),
            (fit.maintainability(start), dense.maintainability),
        ]:
            assert_matches(estimate, oracle.value(formula), oracle.cov(formula))
    for start in set(data.down) & set(data.absorbing):
        with pytest.raises(smrel.InputError, match="never repaired"):
            fit.mttr(start)


@quietly
@every_sample
@pytest.mark.parametrize("name", ["hazard", "kernel", "sojourn_survival"])
def test_sojourn_laws(data, name):
    oracle, estimate = dense.Fitted(data), getattr(fit_of(data), name)()

    def formula(chain):
        return getattr(dense, name)(chain)[:, : estimate.value.shape[1]]

    assert_matches(estimate, oracle.value(formula), oracle.cov(formula))


@quietly
@pytest.mark.parametrize(("n_states", "n_down"), [(2, 1), (4, 2)])
@every_indicator
def test_a_known_models_values_and_errors(n_states, n_down, name, options, formula):
    model = random_model(5, n_states, n_down, n_ages=3)
    chain = dense.known_chain(model.initial.values, model.hazard.values, model.down, 5)
    exposure = dense.expected_exposure(chain, 70)
    cov = dense.covariance(chain, dense.derivatives(formula, chain), 70, exposure)
    assert_matches(getattr(model.expected(70, 5), name)(**options), formula(chain), cov)


@quietly
def test_a_shorter_horizon_ignores_what_came_later():
    data = SAMPLES["gaps"]
    fit, oracle = panel_of(data).smrel.estimate(horizon=2), dense.Fitted(data.until(2))
    assert_matches(fit.mttf(), oracle.value(dense.mttf), oracle.cov(dense.mttf))


def sample_moments(values):
    values = np.asarray(values, float).reshape(len(values), -1)
    return values.mean(axis=0), np.cov(values.T, ddof=0) / len(values)


@samples("two states", "four states", "one step", "absorbing up state", "few units")
def test_empirical_estimates_of_complete_data_are_sample_means(data):
    fit, down = panel_of(data).smrel.estimate(), np.isin(data.codes, data.down)
    alive = ~down.cumsum(axis=1).astype(bool)
    time = alive[:, :-1].sum(axis=1)
    direct = {"estimator": "empirical"}
    for estimate, values in [
        (fit.reliability(**direct), alive),
        (fit.availability(**direct), ~down),
        (fit.intensity(**direct), down[:, 1:] & ~down[:, :-1]),
        (fit.occupancy(**direct), data.codes[:, None] == np.arange(data.n_states)[:, None]),
        (fit.factorial_moments(2, **direct, **CALENDAR), np.c_[time, time * (time - 1)]),
    ]:
        assert_matches(estimate, *sample_moments(values))
        assert_close(estimate.influence(), values - np.mean(values, axis=0))


@quietly
@samples("gaps", "running fleet", "one fatal mode", "few and censored", "cured or censored")
@pytest.mark.parametrize("name", ["reliability", "availability", "intensity"])
@pytest.mark.parametrize("start", [None, 0])
def test_kaplan_meier_and_aalen_johansen(data, name, start):
    estimate = getattr(fit_of(data), name)(estimator="empirical", start=start)
    cohort = np.ones(data.n_units, bool) if start is None else data.codes[:, 0] == start
    own, estimator = data.take(cohort), getattr(empirical, name)
    vectors = empirical.influence(estimator, own)
    assert_matches(estimate, empirical.value(estimator, own), empirical.sandwich(vectors))
    found = estimate.influence().values
    assert_close(found[cohort] * cohort.mean(), vectors)
    assert not found[~cohort].any()


def test_without_repairs_the_empirical_curves_are_kaplan_meiers():
    data = SAMPLES["fatal failure"]
    fit, survival = fit_of(data), empirical.value(empirical.reliability, data)
    assert_close(fit.availability(estimator="empirical").value, survival)
    assert_close(fit.intensity(estimator="empirical").value, -np.diff(survival))
    rate = 1 - survival[1:] / survival[:-1]
    assert_close(fit.failure_rate(estimator="empirical").value, rate)


def test_units_that_can_no_longer_fail_do_not_hide_the_failures_of_others():
    # Half are cured at time 1. Of the rest, half are lost, and all who are seen fail.
    rows = [[0, 1, -1], [0, 1, 1], [0, 0, -1], [0, 0, 2]]
    fit = smrel.as_panel(rows, labels=[0, 1, 2], down=2, absorbing=[1, 2]).smrel.estimate()
    assert_close(fit.reliability().value, [1, 1, 0.5])
    assert_close(fit.intensity(estimator="empirical").value, [0, 0.5])
    assert_close(fit.reliability(estimator="empirical").value, [1, 1, 0.5])
