"""The paths for long grids against the plain ones, on short grids with the switch-overs lowered."""

from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smrel_xr as smrel
from smrel_xr.chain import age_sweeps, convolution, differentiable, renewal_equation, weighted_sums
from smrel_xr.estimates import crossings
from smrel_xr.inference.covariance import CovarianceRoot
from smrel_xr.inference.critical_values import two_sided
from smrel_xr.inference.long_maxima import long_critical_value
from tests.models import random_model
from tests.oracle.loops import Data
from tests.support import assert_close, fit_of, quietly, sample, walk

pytestmark = quietly
seeds = st.integers(0, 10**6)


@contextmanager
def as_if_long():
    with pytest.MonkeyPatch.context() as patch:
        for module, values in {
            convolution: {"FFT_TERMS": 0, "FFT_SETUP": 0, "_MOST_BLOCKS": 2},
            renewal_equation: {"SHORT": 2, "SMALLEST_BLOCK": 2, "BLOCKS_IN_BLOCK": 3},
            differentiable: {"LONG": 2, "NARROWING": 1.1},
            weighted_sums: {"_FEW_SUMS": 1, "_PIECE_SIZED": 100},
        }.items():
            for name, value in values.items():
                patch.setattr(module, name, value)
        yield


def awkward(rng, n):
    """Weights with gaps, on a lattice, with spikes, or over many orders of magnitude."""
    times = np.arange(n)
    weights = rng.random(n) * np.exp(-times * rng.choice([0, 0.1, 200 / n]))
    weights *= rng.random(n) < rng.choice([0.1, 1])
    weights *= times % rng.choice([1, 1, 3]) == 0
    weights *= (times >= rng.choice([0, n // 5])) & (times < rng.choice([n // 3, n]))
    return weights * 10.0 ** (-rng.integers(0, 20, n) * rng.integers(2))


def assert_same_digits(found, expected):
    """Relative to each entry, however small. So a zero must be a zero."""
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-290)


@given(seeds, st.integers(1, 400))
def test_convolutions_keep_small_entries_and_zeros(seed, n):
    rng = np.random.default_rng(seed)
    curve, weights = awkward(rng, n), awkward(rng, n)[: rng.choice([n, n // 2 + 1])]
    with as_if_long():
        assert_same_digits(convolution.convolved(curve, weights), np.convolve(curve, weights)[:n])


@given(seeds, st.integers(3, 200), st.integers(1, 3))
def test_renewal_equations_keep_small_entries_and_zeros(seed, n, s):
    rng = np.random.default_rng(seed)
    kernel = np.reshape([awkward(rng, n) for _ in range(s * s)], (s, s, n))
    kernel *= (np.arange(n) > 0) & (np.arange(n) % rng.choice([1, 1, 2]) == 0)
    kernel /= kernel.sum(axis=(1, 2), keepdims=True) * rng.choice([1, 50]) + 1e-30
    first = np.eye(s, n) * (np.arange(n) == 0)
    if rng.integers(2):
        first = np.array([awkward(rng, n) for _ in range(s)])
    expected = first.copy()
    for time in range(1, n):
        expected[:, time] += np.einsum("it,ijt->j", expected[:, :time], kernel[..., time:0:-1])
    with as_if_long():
        assert_same_digits(renewal_equation.solve_renewal(first, kernel), expected)


def readings(curve, rng):
    """Selections and sums of a curve, and of its running sum."""
    dim = next(dim for dim in ("time", "age", "duration") if dim in curve.value.dims)
    points = curve.value[dim].values
    weights = rng.normal(size=(3, curve.value.size)) * (rng.random((3, curve.value.size)) < 0.6)
    for whole in curve, curve.cumsum(dim):
        yield whole.sel(**{dim: rng.choice(points, 4)})
        yield whole.bins(points[[0, 2, 4, -2]], dim)
    yield curve.linear(weights)
    yield whole.linear(weights[0])


CURVES = {
    "reliability": lambda fit: fit.reliability(),
    "occupancy": lambda fit: fit.occupancy(start=1),
    "intensity": lambda fit: fit.intensity(by_mode=True),
    "failure rate": lambda fit: fit.failure_rate(),
    "incidence": lambda fit: fit.incidence(),
    "from an age": lambda fit: fit.availability(start=0, start_age=2, until=8),
    "Kaplan-Meier": lambda fit: fit.reliability(estimator="empirical"),
    "Aalen-Johansen": lambda fit: fit.occupancy(estimator="empirical"),
    "failures seen": lambda fit: fit.intensity(estimator="empirical"),
    "mean cumulative": lambda fit: fit.mean_cumulative(),
    "hazard": lambda fit: fit.hazard(),
    "kernel": lambda fit: fit.kernel(),
    "shaped": lambda fit: fit.assume({0: "weibull"}).availability(),
    "difference": lambda fit: fit.availability() - fit.availability(estimator="empirical"),
}


def answers(estimate):
    interval = estimate.interval()
    return {
        **{name: interval[name].values for name in ("value", "se", "lower", "upper")},
        "mass": estimate.unexposed_mass.values,
        "rows": estimate.required_rows["age"].values,
        "influence": estimate.influence().values,
    }


def assert_same_answers(make):
    plain = [answers(estimate) for estimate in make()]
    with as_if_long():
        quick = [answers(estimate) for estimate in make()]
    for found, expected in zip(quick, plain, strict=True):
        for name in expected:
            assert_close(found[name], expected[name], 1e-7, may_be_nan=True)
        for name in "se", "mass":
            np.testing.assert_array_equal(found[name] == 0, expected[name] == 0)
    assert any((each["se"] > 0).any() for each in plain)


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
@pytest.mark.parametrize(("n_units", "n_down"), [(5, 1), (60, 2)])
def test_selections_and_sums_of_curves(curve, n_units, n_down):
    data = sample(2 + n_down, n_down, n_units=n_units, horizon=14, censored=n_units > 5)
    assert_same_answers(lambda: readings(curve(fit_of(data)), np.random.default_rng(0)))


@settings(max_examples=6)
@given(seeds, st.integers(2, 4), st.sampled_from([3, 40]))
def test_numbers_and_whole_curves(seed, n_states, n_units):
    data = sample(n_states, n_units=n_units, horizon=20, seed=seed)

    def estimates():
        fit = fit_of(data)
        moments = fit.factorial_moments(3, restrict="calendar")
        return moments, fit.mtbf(), fit.mean_down_time(), fit.reliability(), fit.intensity()

    assert_same_answers(estimates)


def test_sums_of_too_many_kinds_take_the_plain_way(monkeypatch):
    monkeypatch.setattr(age_sweeps, "_MOST_TABLE_ENTRIES", 0)
    data = sample(3, horizon=14)
    assert_same_answers(lambda: readings(fit_of(data).availability(), np.random.default_rng(0)))


def test_a_certain_sum_has_no_error():
    with as_if_long():
        occupancy = random_model(0, 3).expected(100, 30).occupancy()
        total = occupancy.sel(time=30).linear([1, 1, 1])
        assert float(total) == pytest.approx(1, abs=1e-14)
        assert float(total.se) == 0


@settings(max_examples=12)
@given(seeds, st.sampled_from([6, 40, 400]), st.sampled_from(["matrix", "empirical"]))
def test_the_search_finds_a_quantiles_first_crossings(seed, n_units, estimator):
    hazard = 0.02 * random_model(seed, 3).hazard.values + 0.98 * np.eye(3)[:, None]
    rng = np.random.default_rng(seed)
    codes = walk(smrel.Model([0.5, 0.5, 0], hazard, down=2), n_units, 300, rng)
    codes[np.arange(301) > rng.integers(1, 600, (n_units, 1))] = -1
    fit = fit_of(Data(codes, 3, (2,)))
    expected = fit.life_quantile([0.02, 0.3, 0.8], estimator=estimator).interval()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(crossings, "ALL_TIMES", 0)
        found = fit.life_quantile([0.02, 0.3, 0.8], estimator=estimator).interval()
    assert found.equals(expected)


@pytest.mark.parametrize(("n_independent", "tolerance"), [(600, 0.02), (3, 0.05)])
def test_a_long_curves_critical_value_is_sidaks_for_independent_stretches(n_independent, tolerance):
    rows = np.eye(n_independent).repeat(600 // n_independent, axis=1) * np.arange(1, 601)
    root, rng = CovarianceRoot(600, lambda _: [rows]), np.random.default_rng(0)
    found = long_critical_value(root, np.arange(1.0, 601), 0.95, 10_000, rng)
    assert found == pytest.approx(two_sided(0.95 ** (1 / n_independent)), abs=tolerance)


def test_a_long_curves_repr_shows_the_errors_of_the_whole():
    curve = random_model(0, 3).expected(100, 1600).availability()
    shown = repr(curve)
    assert "se" not in vars(curve._statistic)
    assert (curve.se[1:] > 0).all()
    assert repr(curve) == shown


def test_a_very_long_curve_is_drawn_at_a_few_hundred_points():
    from matplotlib.figure import Figure

    model = smrel.Model([1, 0], [[[0.9999, 0.0001]], [[0.1, 0.9]]], down=1)
    ax = model.expected(100, 12_000).reliability().plot(Figure().add_subplot())
    times, values = ax.lines[0].get_data()
    assert (len(times), times[0], times[-1]) == (400, 0, 12_000)
    assert_close(values, 0.9999 ** np.asarray(times))
