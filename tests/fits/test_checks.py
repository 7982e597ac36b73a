"""The tests of the model's assumptions: their statistics, and what each one detects."""

import numpy as np
import pytest
from scipy import stats

import smrel_xr as smrel
from tests.models import two_states
from tests.oracle import dense, empirical, loops
from tests.support import SAMPLES, assert_close, fit_of, quietly, sample, walk

pytestmark = quietly


def log_rank(counts):
    """The statistic and df for N[part, state, age, to], with hypergeometric variances."""
    statistic, df = 0, 0
    for state in range(counts.shape[1]):
        jumps = np.arange(counts.shape[1]) != state
        score, cov = 0, 0
        for first, second in counts[:, state].swapaxes(0, 1):
            if first.any() and second.any():
                law = stats.multivariate_hypergeom(first + second, second.sum())
                score, cov = score + second - law.mean(), cov + law.cov()
        statistic += score[jumps] @ np.linalg.solve(cov[np.ix_(jumps, jumps)], score[jumps])
        df += jumps.sum()
    return statistic, df


def split_counts(data, is_second):
    counts = np.zeros((2, data.n_states, data.n_ages, data.n_states), int)
    for path in data.paths:
        for time, state, age, to in loops.counted_steps(path):
            counts[int(is_second(path, time)), state, age, to] += 1
    return counts


def is_a_return(path, time):
    states = [state for state, _ in path[: time + 1]]
    return set(states[states.index(states[-1]) :]) != {states[-1]}


@pytest.mark.parametrize("options", [{}, {"censored": True, "gaps": True, "aged": True}])
def test_the_log_rank_statistics(options):
    data = sample(3, n_units=600, horizon=9, **options)
    found = fit_of(data).check()
    parts = {"first_sojourns": is_a_return, "calendar_time": lambda _, time: time >= 4}
    for name, is_second in parts.items():
        statistic, df = log_rank(split_counts(data, is_second))
        own = found.sel(test=name)
        assert_close([own.statistic, own.df], [statistic, df])
        assert_close(own.pvalue, stats.chi2.sf(statistic, df))


def test_the_two_estimators_are_compared_in_pairs():
    data = SAMPLES["censored"]
    oracle = dense.Fitted(data)

    def matrix(chain):
        return dense.reliability(chain)[:-1].sum()

    def direct(data, weights):
        return empirical.reliability(data, weights)[:-1].sum()

    means = oracle.value(matrix), empirical.value(direct, data)
    variance = empirical.sandwich(oracle.influence(matrix) - empirical.influence(direct, data))
    found = fit_of(data).check().sel(test="estimators")
    assert_close(found.statistic, (means[0] - means[1]) ** 2 / variance)
    assert_close(found.effect, means[0] / means[1])
    assert fit_of(SAMPLES["running fleet"]).check().df.sel(test="estimators") == 0


def test_the_age_test_is_pearsons():
    lifetimes = np.repeat([1, 2, 3, 9], [50, 80, 120, 750])
    panel = smrel.as_panel(1 * (np.arange(4) >= lifetimes[:, None]), down=1, absorbing=1)
    found = panel.smrel.estimate().check().sel(test="age")
    expected = stats.chi2_contingency([[50, 950], [80, 870], [120, 750]])
    assert_close([found.statistic, found.df], [expected.statistic, expected.dof])
    assert_close(found.effect, (120 / 870) / (50 / 1000))


def markov_fleet(failure_rate, n_units=3000, horizon=40):
    """Two states, with a failure rate that may depend on the time, the unit and its past."""
    rng, codes = np.random.default_rng(0), np.zeros((n_units, horizon + 1), np.int8)
    for time in range(horizon):
        rate = failure_rate(time, np.arange(n_units), codes[:, : time + 1].any(axis=1))
        codes[:, time + 1] = rng.random(n_units) < np.where(codes[:, time], 0.5, rate)
    return codes


VIOLATIONS = {
    "strong and weak units": (
        "estimators",
        lambda: markov_fleet(lambda time, unit, failed: np.where(unit % 2, 0.01, 0.2)),
    ),
    "imperfect repair": (
        "first_sojourns",
        lambda: markov_fleet(lambda time, unit, failed: np.where(failed, 0.1, 0.05)),
    ),
    "a shock": (
        "calendar_time",
        lambda: markov_fleet(lambda time, unit, failed: 0.1 if time >= 20 else 0.05),
    ),
    "ageing": (
        "age",
        lambda: walk(two_states(np.linspace(0.02, 0.2, 20)), 3000, 40, np.random.default_rng(0)),
    ),
}


@pytest.mark.parametrize(("test", "codes"), VIOLATIONS.values(), ids=VIOLATIONS)
def test_each_violation_is_detected(test, codes):
    found = smrel.as_panel(codes(), down=1).smrel.estimate().check()
    own = found.sel(test=test)
    assert own.pvalue < 1e-6
    assert own.material
    if test in ("first_sojourns", "calendar_time"):
        assert own.effect == pytest.approx(2, rel=0.1)
    if test == "age":
        assert found.material.sum() == 1


def test_a_true_model_raises_no_alarm():
    found = smrel.as_panel(markov_fleet(lambda *_: 0.05), down=1).smrel.estimate().check()
    assert (found.df > 0).all()
    assert not found.material.any()


@pytest.mark.parametrize("rows", [[[0, 1]], [[0, 0, 0]] * 5, [[1, 1, 1]], [[-1, 0, 1]]], ids=str)
def test_too_little_data_gives_no_test(rows):
    found = smrel.as_panel(rows, labels=[0, 1], down=1).smrel.estimate().check()
    assert (found.df == 0).all()
    assert found.pvalue.isnull().all()


def test_a_handful_of_failures_passes_no_check():
    # Wear is common, so that the tests of rates have something to run on.
    hazard = [[[0.7997, 0.2, 0.0003]], [[0.2, 0.7997, 0.0003]], [[0.5, 0, 0.5]]]
    panel = smrel.Model([1, 0, 0], hazard, down=2).simulate(300, 60, rng=0)
    found = panel.smrel.estimate().check().to_dataframe()
    assert found.df.gt(0).tolist() == [False, True, True, True]
    assert found.advice.str.contains("too few").all()


def test_a_check_that_cannot_apply_does_not_blame_the_number_of_failures():
    panel = two_states(0.05, 0).simulate(500, 30, rng=0)
    found = panel.smrel.estimate().check().to_dataframe()
    assert found.df.gt(0).tolist() == [False, False, False, True]
    assert not found.finding.str.contains("too few").any()
    assert "no unit came back" in found.finding["first_sojourns"]
    assert "time cannot be told from age" in found.finding["calendar_time"]
