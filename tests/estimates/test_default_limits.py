"""The default limits: exact where exact ones exist, inside the range, and near their level."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import smrel_xr as smrel
from benchmarks import coverage_grid
from benchmarks.coverage_settings import SETTINGS, rare
from tests.models import alternating, textile, two_states
from tests.support import assert_close, fit_of, quietly, sample

pytestmark = quietly
EMPIRICAL = {"estimator": "empirical"}


def one_life(lifetimes, horizon):
    codes = 1 * (np.arange(horizon + 1) >= np.array(lifetimes)[:, None])
    return smrel.as_panel(codes, labels=[0, 1], down=1, absorbing=1).smrel.estimate()


def ends(estimate, *level, **options):
    found = estimate.interval(*level, **options)
    return np.array([found.lower, found.upper])


def clopper_pearson(successes, n, level=0.95):
    return np.transpose([stats.binomtest(k, n).proportion_ci(level) for k in successes])


def garwood(count):
    return np.nan_to_num(stats.gamma.ppf([0.025, 0.975], [count, count + 1]))


@pytest.mark.parametrize("estimator", ["matrix", "empirical"])
@pytest.mark.parametrize(
    "lifetimes",
    [[2, 6, 9, 15, 38, 70, 81, 86, 90, 125, 210, 450], [999] * 400, [7] * 5 + [9] * 15, [1]],
    ids=["spread", "no failure", "ties", "one unit"],
)
def test_the_share_of_survivors_gets_clopper_and_pearsons_limits(lifetimes, estimator):
    fit, times = one_life(lifetimes, 500), np.arange(0, 501, 4)
    survivors = (np.array(lifetimes) > times[:, None]).sum(axis=1)
    exact = clopper_pearson(survivors, len(lifetimes), 0.9)
    found = ends(fit.reliability(estimator=estimator).sel(time=times), 0.9)
    np.testing.assert_allclose(found, exact, atol=1e-6)
    failed = ends(fit.intensity(estimator=estimator).cumsum().sel(time=times[1:]), 0.9)
    np.testing.assert_allclose(failed, 1 - exact[::-1, 1:], atol=1e-6)


@pytest.mark.parametrize("failures", [0, 1, 4])
@pytest.mark.parametrize("shape", [None, "exponential"])
def test_a_time_between_rare_failures_gets_garwoods_limits(failures, shape):
    codes = np.zeros((2000, 51), int)
    codes[np.arange(failures), 10 * np.arange(failures) + 5] = 1
    fit = smrel.as_panel(codes, labels=[0, 1], down=1).smrel.estimate()
    fit = fit.assume(shape) if shape else fit
    with np.errstate(divide="ignore"):
        exact = 2000 * 50 / garwood(failures)[::-1]
    for estimate in [fit.mtbf(), *([fit.mttf(restrict=None)] if shape else [])]:
        assert np.isnan(float(estimate)) == (failures == 0)
        np.testing.assert_allclose(ends(estimate), exact, rtol=0.02)
    counted = 2000 * ends(fit.mean_cumulative().sel(time=50))
    np.testing.assert_allclose(counted, garwood(failures), rtol=0.02)


def test_what_the_data_do_not_hold_has_no_limits():
    fit = smrel.as_panel([[0, 0, 0]] * 30, labels=[0, 1], down=1).smrel.estimate()
    assert np.isnan([ends(fit.mttr()), ends(fit.mean_down_time())]).all()
    assert "at least " in " ".join(repr(fit).split())


@pytest.mark.parametrize("model", [alternating(), textile()], ids=["alternating", "textile"])
def test_with_many_failures_the_limits_are_the_normal_ones(model):
    fit = model.expected(10**8, 20)
    means = (mean(age_cap=8) for mean in (fit.mttf, fit.mttr, fit.moment_summary))
    curves = fit.availability(), fit.intensity(), fit.intensity().cumsum()
    for estimate in *means, fit.mtbf(), *curves:
        estimate = estimate.sel(time=[5, 20]) if "time" in estimate.value.dims else estimate
        gap = ends(estimate) - ends(estimate, method="gaussian")
        assert (abs(gap) < 0.01 * estimate.se.values).all()


def test_a_sandwich_decides_the_width_once_failures_are_many():
    # Failures come like clockwork, so that their number varies far less than a Poisson one.
    model = two_states([0] * 8 + [0.5, 1], 1)
    curve = model.simulate(5000, 40, rng=0).smrel.estimate().mean_cumulative().sel(time=40)
    assert np.ptp(ends(curve)) == pytest.approx(np.ptp(ends(curve, method="gaussian")), rel=0.05)


def everything(fit):
    means = [fit.mttf, fit.vttf, fit.moment_summary, fit.mtbf, fit.mean_up_time, fit.mean_down_time]
    intensity, halves = fit.intensity(), np.resize([1.0, -1.0], fit.horizon)
    return [
        *(mean() for mean in means),
        *(fit.mttf(restrict="calendar", **EMPIRICAL), fit.factorial_moments(3), fit.mttr()),
        *(fit.pgf([-0.5, 0.9]), fit.incidence(), fit.incidence(**EMPIRICAL), fit.mean_cumulative()),
        *(intensity.cumsum(), intensity.bins([0, 2, 4]), intensity.linear(halves)),
        *(intensity.cumsum().robust(), fit.availability() - fit.reliability()),
        *(fit.kernel().cumsum(), fit.reliability().transform(np.sqrt), fit.mttf().debiased()),
    ]


@pytest.mark.parametrize("seed", range(4))
def test_limits_lie_in_the_range_and_around_the_value(seed):
    for estimate in everything(fit_of(sample(3, n_units=8, censored=True, seed=seed))):
        point, band, within = estimate.interval(), estimate.band(n_resamples=200), estimate.range
        value = point.value.clip(within.lower, within.upper)
        nested = np.array([within.lower, band.lower, point.lower, value, point.upper, band.upper])
        assert not (nested[:-1] > nested[1:] + 1e-9).any(), estimate.name
        assert not (band.upper > within.upper).any(), estimate.name
        assert ((point.upper > point.lower) | ~(estimate.se > 0)).all(), estimate.name
        assert_close(point.value, estimate.value)
        assert_close(point.se, estimate.se)


def test_ranges_follow_sums_differences_and_functions():
    def last(estimate):
        return [end.values.ravel()[-1] for end in estimate.range.values()]

    repaired, once = alternating().expected(100, 10), one_life([3, 5, 99], 10)
    assert last(repaired.intensity().cumsum()) == [0, 10]
    assert last(once.intensity().cumsum()) == last(once.intensity().bins([0, 4, 10])) == [0, 1]
    assert last(repaired.occupancy().sel(time=4).linear([2, -3])) == [-3, 2]
    assert last(repaired.intensity().sel(time=[1, 2]).linear([2, -3])) == [-3, 2]
    assert last(repaired.moment_summary().linear([2, 0, 0, 0])) == [2, 20]
    assert last(repaired.mtbf() - repaired.mttr()) == [-9, np.inf]
    assert last(once.mtbf().robust()) == [10, np.inf]
    assert last(once.reliability().transform(lambda r: -np.log(r))) == [0, np.inf]
    assert last(once.reliability().transform(lambda r: (r - 0.5) ** 2)) == [-np.inf, np.inf]


def test_a_function_of_single_entries_gets_that_function_of_the_limits():
    fit = rare(5, 0.2).simulate(100, 60, rng=0).smrel.estimate()
    curve, mtbf = fit.reliability(), fit.mtbf()
    assert_close(ends(curve.transform(lambda r: 1 - r).sel(time=9)), 1 - ends(curve)[::-1, 9])
    assert_close(ends(mtbf.transform(math.log).robust()), np.log(ends(mtbf.robust())))
    assert_close(ends(pickle.loads(pickle.dumps(mtbf.transform(lambda t: 2 * t)))), 2 * ends(mtbf))
    nearest = ends(mtbf.transform(lambda t: (t - 1.1 * float(mtbf)) ** 2))[0]
    assert nearest < 1e-3 * float(mtbf) ** 2
    backwards = ends(curve.transform(lambda r: r[::-1]))
    assert (abs(backwards[:, 0] - ends(curve)[:, -1]) < 0.03).all()


@pytest.fixture
def makes():
    lifetimes = np.r_[np.full(400, 99), np.arange(1, 31), np.full(370, 99)]
    panel = smrel.as_panel(1 * (np.arange(51) >= lifetimes[:, None]), down=1, absorbing=1)
    return panel.assign(make=("trajectory", np.repeat(["sound", "weak"], 400))).smrel.estimate_by(
        "make"
    )


def test_a_difference_of_groups_has_newcombes_form(makes):
    gap = (makes["sound"].reliability() - makes["weak"].reliability()).sel(time=50)
    (low, lower), (_, upper) = clopper_pearson([400, 370], 400)
    by_hand = 0.075 - np.hypot(1 - low, upper - 0.925), 0.075 + 0.925 - lower
    np.testing.assert_allclose(ends(gap), by_hand, atol=1e-6)


@pytest.mark.parametrize(
    "indicator",
    [
        lambda fit: fit.reliability().sel(time=50),
        lambda fit: fit.mtbf(),
        lambda fit: fit.observed.mtbf(),
        lambda fit: fit.observed.afr("step").transform(lambda rate: -rate),
        lambda fit: fit.life_quantile(0.02),
    ],
)
def test_a_group_without_a_failure_is_compared(makes, indicator):
    found = makes.compare(indicator)
    assert found.table.compared.all()
    assert found.test.pvalue < 0.01
    assert found.contrasts.lower.item() > 0
    assert_close(
        found.contrasts.lower[0], ends(indicator(makes["sound"]) - indicator(makes["weak"]))[0]
    )


def test_with_many_failures_the_comparison_is_walds():
    panel = alternating().simulate(60_000, 20, rng=0)
    groups = panel.assign(lot=("trajectory", np.arange(60_000) % 7 // 2)).smrel.estimate_by("lot")
    ours, walds = (groups.compare(method=method).test for method in ("beta", "gaussian"))
    assert ours.df == walds.df == 3
    assert ours.statistic == pytest.approx(walds.statistic, rel=0.05)


@pytest.mark.parametrize(
    ("setting", "names"),
    [
        ("repairs, 3 failures", ["mttf", "mtbf", "mttr", "N band", "robust A"]),
        ("early failures, 30 units, late entry", ["calendar mttf", "R", "shaped R"]),
        ("a tenth start down, 20 units", ["R", "empirical A"]),
    ],
)
def test_a_slice_of_the_coverage_grid(setting, names):
    found = coverage_grid.study(SETTINGS[setting], names, 100, np.random.default_rng(0))
    for name, (coverage, faults, width) in found.items():
        # Three standard errors below 95%. Normal limits cover 4% to 85% in the first setting.
        assert coverage > 0.885, name
        assert faults == 0, name
        assert not width > 1.2, name


def test_equal_groups_with_few_failures_are_seldom_told_apart():
    setting, indicator = coverage_grid.EQUAL_GROUPS["20 failures, 5 groups of 100"], ["mtbf"]
    ((test, contrasts, left_out),) = coverage_grid.sizes(
        *setting, indicator, 40, np.random.default_rng(0)
    )
    assert max(test, contrasts) <= 0.1
    assert left_out == 0
