"""`fit.observed`, from a panel's steps."""

import pickle
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from pytest import approx  # noqa: PT013
from scipy import stats

import smrel_xr as smrel
from tests.oracle import loops
from tests.support import SAMPLES, every_sample, fit_of, panel_of, quietly

pytestmark = quietly


def totals(observed):
    return [observed.failures, observed.repairs, observed.up_time, observed.down_time]


def limits(estimate):
    found = estimate.interval()
    return [float(found.lower), float(found.upper)]


@every_sample
def test_totals_equal_a_loop(data):
    assert totals(fit_of(data).observed) == loops.unit_totals(data).sum(axis=0).tolist()


def fleet(n_units, n_failed, **options):
    codes = np.zeros((n_units, 11), int)
    codes[:n_failed, 10] = 1
    return smrel.as_panel(codes, labels=[0, 1], down=1, absorbing=1, **options).smrel.estimate()


def test_single_failures_get_garwoods_limits():
    observed = fleet(50, 12, step=6, time_unit="hour").observed
    exact = stats.chi2.ppf([0.025, 0.975], [24, 26]) / 2 / 500
    assert limits(observed.afr("step")) == approx(exact)
    assert limits(observed.mtbf()) == approx(1 / exact[::-1])
    assert float(observed.afr("step").se) == approx(12**0.5 / 500)
    lengths = {"year": 1460, "30 days": 120, "12h": 2, timedelta(hours=3): 0.5}
    for per, steps in lengths.items():
        assert float(observed.afr(per)) == approx(12 / 500 * steps)
    assert "never repaired" in observed.mttr().note


def test_no_failure_still_gives_one_limit():
    observed = fleet(50, 0).observed
    assert limits(observed.afr("step")) == approx([0, -np.log(0.025) / 500])
    assert limits(observed.mtbf()) == approx([500 / -np.log(0.025), np.inf])
    assert np.isnan(float(observed.mtbf()))


@pytest.mark.parametrize("per", ["year", "banana", 0])
def test_a_rate_needs_a_length_that_the_step_converts_to(per):
    with pytest.raises(smrel.InputError, match="per='step'"):
        fleet(5, 1).observed.afr(per)


def unlike_units(rng, n_units):
    """Repairs take 3 steps on average, and each unit has a rate of its own."""
    rates, codes = rng.gamma(2, 0.02, n_units), [np.zeros(n_units, int)]
    for _ in range(150):
        codes.append(codes[-1] ^ (rng.random(n_units) < np.where(codes[-1], 1 / 3, rates)))
    return smrel.as_panel(np.transpose(codes), labels=[0, 1], down=1).smrel.estimate().observed


def test_limits_allow_for_units_that_fail_more_than_others():
    rng = np.random.default_rng(0)
    truth, samples = unlike_units(rng, 50_000), [unlike_units(rng, 40) for _ in range(150)]
    for name in "mtbf", "mean_up_time", "mttr", "availability":
        found = np.array([limits(getattr(each, name)()) for each in samples])
        true = float(getattr(truth, name)())
        assert ((found[:, 0] <= true) & (true <= found[:, 1])).mean() >= 0.91, name
    rate = samples[0].afr("step")
    assert float(rate.se) > 1.3 * samples[0].failures ** 0.5 / samples[0].up_time


def test_groups_files_and_other_down_states(tmp_path):
    data = SAMPLES["gaps"]
    panel = panel_of(data, lot=np.arange(data.n_units) % 2)
    fit, lots = panel.smrel.estimate(), panel.smrel.estimate_by("lot")
    assert np.add(*(totals(lot.observed) for lot in lots.values())).tolist() == totals(fit.observed)
    first, second = (lot.observed.afr("step") for lot in lots.values())
    assert float((first - second).se) == approx(np.hypot(float(first.se), float(second.se)))
    fit.save(tmp_path / "fleet.fit")
    assert limits(smrel.load(tmp_path / "fleet.fit").observed.mtbf()) == limits(fit.observed.mtbf())
    assert limits(pickle.loads(pickle.dumps(first))) == limits(first)
    other = smrel.Fit(fit.counts, down=[1, 2]).observed
    assert totals(other) == totals(panel.smrel.estimate(down=[1, 2]).observed)
    assert "take the units as alike" in other.note


def test_a_fit_of_format_1_says_what_its_totals_lack():
    observed = smrel.load(Path(__file__).parents[1] / "fixtures" / "fit-1.fit").observed
    with pytest.warns(smrel.SmrelWarning, match="1 step at unknown ages"):
        observed.mtbf()


def test_what_needs_each_units_effect_is_refused():
    with pytest.raises(smrel.InputError, match="own standard error"):
        fleet(5, 1).observed.mtbf().robust()
