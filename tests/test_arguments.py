"""A bad argument gets an InputError that names it."""

import numpy as np
import pytest

import smrel_xr as smrel
from tests.support import SAMPLES, fit_of, panel_of, quietly

pytestmark = quietly
RULE = {"tolerance": 1, "tail_tolerance": 1}


def refusals(*cases):
    return pytest.mark.parametrize(("method", "options", "message"), cases, ids=str)


@refusals(
    ("estimate", {"down": "Failed"}, "down='Failed' is not a state.*0, 1, 2, 3"),
    ("estimate", {"down": [0, 1, 2, 3]}, "(?i)every state|no up"),
    ("estimate", {"down": []}, "down"),
    ("estimate", {"absorbing": 0}, "absorbing"),
    ("estimate", {"horizon": 5}, "horizon=5 is past the data.*at most 4"),
    ("estimate", {"horizon": 0}, "horizon=0"),
    ("estimate", {"horizon": 2.5}, "horizon=2.5"),
    ("estimate", {"horizon": np.inf}, "horizon=inf"),
    ("estimate", {"horizon": "3"}, "horizon='3'"),
    ("estimate", {"max_unexposed": 2}, "max_unexposed=2"),
    ("estimate", {"max_unexposed": np.nan}, "max_unexposed=nan"),
    ("estimate_by", {"attribute": "vendor"}, "vendor"),
    ("select_horizon", {"grid": [], **RULE}, "grid"),
    ("select_horizon", {"grid": 3, **RULE}, "grid"),
    ("select_horizon", {"grid": [2, 9], **RULE}, "9 is past the data"),
    ("select_horizon", {"grid": [2], **RULE, "tolerance": -1}, "tolerance=-1"),
    ("select_horizon", {"grid": [2], **RULE, "split": 1}, "split=1"),
    ("select_horizon", {"grid": [2], **RULE, "split": 0.001}, "empty"),
    ("select_horizon", {"grid": [2], **RULE, "target": "reliability"}, "one number"),
    ("select_horizon", {"grid": [2], **RULE, "target": "mtf"}, "'mttf'"),
    ("select_horizon", {"grid": [2], **RULE, "target": "pgf"}, "target"),
)
def test_of_a_panel(method, options, message):
    with pytest.raises(smrel.InputError, match=message):
        getattr(panel_of(SAMPLES["four states"]).smrel, method)(**options)


@refusals(
    ("mttf", {"age_cap": 5}, "age_cap=5.*at most 4"),
    ("mttf", {"age_cap": 0}, "age_cap=0"),
    ("mttf", {"age_cap": 2, "restrict": "calendar"}, "age_cap= is for"),
    ("mttf", {"restrict": "time"}, "'age', 'calendar'"),
    ("mttf", {"estimator": "empirical"}, "restrict='calendar'"),
    ("mttf", {"estimator": "km"}, "'matrix', 'empirical'"),
    ("mttf", {"start": 7}, "start=7"),
    ("mttf", {"start": [0, 1]}, "one state"),
    ("factorial_moments", {"order": 0}, "order=0"),
    ("pgf", {"z": 1.5}, "z=1.5"),
    ("pgf", {"z": []}, "z="),
    ("mttr", {}, "several down states"),
    ("mttr", {"start": 0}, "is up"),
    ("diagnostics", {"strip": 0}, "strip=0"),
    ("horizon_decomposition", {"age_cap": 5}, "age_cap=5"),
    ("forecast", {"within": 0}, "within=0"),
)
def test_of_a_fit(method, options, message):
    with pytest.raises(smrel.InputError, match=message):
        getattr(fit_of(SAMPLES["four states"]), method)(**options)


@refusals(
    ("interval", {"confidence_level": 95}, "confidence_level=95.*0.95"),
    ("interval", {"method": "bootstrap"}, "'percentile'"),
    ("band", {"method": "percentile"}, "'bootstrap'"),
    ("band", {"n_resamples": 1}, "n_resamples=1"),
    ("band", {"rng": -1}, "rng=-1"),
    ("band", {"multipliers": "normal"}, "'gaussian'"),
    ("sel", {"time": 0}, "no entry"),
    ("sel", {"age": 1}, "age"),
    ("linear", {"C": [1, 1]}, "4 entries"),
    ("bins", {"edges": [2, 1]}, "rising"),
    ("bins", {"edges": [0, 9]}, "from 0 to 4"),
    ("wald", {"null": [0, 0]}, "shape"),
    ("quantiles", {"q": 1}, "q=1"),
    ("quantiles", {"q": 0.5, "order": 3}, "order=3"),
    ("minus", {"other": 1}, "transform"),
)
def test_of_an_estimate(method, options, message):
    with pytest.raises(smrel.InputError, match=message):
        getattr(fit_of(SAMPLES["four states"]).intensity(), method)(**options)


def test_estimates_with_other_entries_or_units_do_not_subtract():
    fit = fit_of(SAMPLES["four states"])
    with pytest.raises(smrel.InputError, match="different entries"):
        fit.intensity() - fit.reliability().sel(time=slice(0, 3))
    with pytest.raises(smrel.InputError, match="different units"):
        fit.mttf() - fit.vttf()


def test_a_panel_with_nothing_observed():
    with pytest.raises(smrel.InputError, match="No unit is observed"):
        smrel.as_panel([[-1, -1]], labels=[0, 1], down=1).smrel.estimate()


def test_changing_a_result_leaves_the_fit_as_it_was():
    fit = fit_of(SAMPLES["four states"])
    curve = fit.intensity()
    before = curve.interval().copy(deep=True), curve.cov.copy()
    results = [curve.value, curve.se, curve.cov, curve.interval().value, fit.model.hazard]
    for result in *results, fit.hazard().value, fit.counts.transitions, fit.counts.exposure:
        result.values[...] = 0
    for again in curve, fit.intensity():
        assert again.interval().equals(before[0])
        assert again.cov.equals(before[1])
