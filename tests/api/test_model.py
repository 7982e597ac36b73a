"""Known systems: their laws, their simulation and their expected counts."""

import numpy as np
import pytest
from scipy import stats

import smrel_xr as smrel
from tests.models import alternating, random_model, two_states
from tests.oracle import dense, loops
from tests.support import SAMPLES, assert_close, fit_of, quietly


def test_simulated_paths_have_the_models_law():
    model = random_model(0, 3, n_ages=2)
    codes = model.simulate(200_000, 4, rng=0).state.values
    hazard, law = model.hazard.values, []
    for row in np.ndindex((3,) * 5):
        steps = loops.counted_steps(loops.Data([row], 3, (2,)).paths[0])
        chances = [hazard[state, min(age, 1), to] for _, state, age, to in steps]
        law.append(model.initial.values[row[0]] * np.prod(chances))
    seen = np.bincount(np.ravel_multi_index(codes.T, (3,) * 5), minlength=3**5)
    expected = len(codes) * np.array(law)
    cell = np.where(expected < 5, 0, np.arange(3**5))
    pooled = [np.bincount(cell, weights)[np.unique(cell)] for weights in (seen, expected)]
    assert stats.chisquare(*pooled).pvalue > 1e-3


def test_a_seed_fixes_each_unit_whatever_the_chunks_size_and_horizon():
    model = random_model(1, 4)
    codes = model.simulate(300, 70, rng=5).state.values
    for n, horizon, chunks in (300, 70, 7), (120, 70, 50), (300, 9, 1000):
        other = model.simulate(n, horizon, rng=5, chunks=chunks)
        assert other.state.chunks is not None
        np.testing.assert_array_equal(other.state, codes[:n, : horizon + 1])
    assert (model.simulate(300, 70, rng=6).state.values != codes).mean() > 0.5


def test_expected_counts_are_the_mean_occupation():
    model = random_model(2, 3, n_ages=3)
    chain = dense.known_chain(model.initial.values, model.hazard.values, model.down, 6)
    exposure = dense.expected_exposure(chain, 50).reshape(3, 7)[:, :6]
    counts = model.expected(50, 6).counts
    assert_close(counts.exposure, exposure)
    assert_close(counts.transitions, exposure[..., None] * dense.hazard(chain))


CURABLE = smrel.Model([0.8, 0.1, 0.1], [[[0.7, 0.2, 0.1]], [[0, 1, 0]], [[0.5, 0, 0.5]]], down=2)


@pytest.mark.parametrize("model", [random_model(2, 3), CURABLE], ids=["random", "curable"])
def test_the_expected_errors_of_the_empirical_estimator_are_binomial(model):
    fit = model.expected(50, 6)
    direct, survival = fit.reliability(estimator="empirical"), fit.reliability().value
    assert_close([direct.value, direct.se**2], [survival, survival * (1 - survival) / 50])


@quietly
def test_a_kernel_gives_its_model_and_comes_back():
    kernel = np.random.default_rng(0).random((4, 5, 4)) * (1 - np.eye(4))[:, None]
    kernel[1, 3:] = kernel[2, 1] = 0
    kernel /= kernel.sum(axis=(1, 2), keepdims=True)
    kernel[3] = 0
    model = smrel.Model.from_kernel([0.5, 0.5, 0, 0], kernel, down="d", labels=list("abcd"))
    assert model.absorbing == ("d",)
    fit = model.expected(100, 9)
    assert_close(fit.kernel().value, np.pad(kernel, [(0, 0), (0, 4), (0, 0)]))
    mean_sojourns = kernel[:3].sum(axis=2) @ np.arange(1, 6)
    times = np.linalg.solve(np.eye(3) - kernel[:3, :, :3].sum(axis=1), mean_sojourns)
    assert_close(fit.mttf().value, times[:2].mean())


@quietly
def test_a_fits_model_has_the_fits_values():
    fit = fit_of(SAMPLES["few units"])
    model = fit.model
    assert (model.hazard.isnull().all("to") == (fit.counts.exposure == 0)).all()
    rebuilt = smrel.Model(model.initial, model.hazard, down=model.down)
    for each in model, rebuilt:
        known = each.expected(10, fit.horizon, max_unexposed=1)
        assert_close(known.mttf().value, fit.mttf().value)
        assert_close(known.intensity().value, fit.intensity().value)


def test_a_kernels_unreachable_ages_are_no_reason_to_warn():
    kernel = np.zeros((3, 6, 3))
    kernel[0, 0, 1] = kernel[2, 0, 0] = 1
    kernel[1, [0, 5], 2] = 0.995, 0.005
    mttf = smrel.Model.from_kernel([1, 0, 0], kernel, down=2).expected(100, 6).mttf()
    assert_close([mttf.value, mttf.unexposed_mass], [2 + 5 * 0.005, 0.005])
    assert mttf.note is None


@quietly
def test_a_fits_model_does_not_know_what_the_fit_did_not():
    fit = smrel.as_panel([[0, 0, 1], [0, 0, 2]], down=2).smrel.estimate()
    assert np.isnan(float(fit.mttf()))
    assert np.isnan(float(fit.model.expected(100, 2).mttf()))


def test_units_that_reach_an_unknown_row_are_unobserved():
    model = smrel.Model([1, 0], [[[0.5, 0.5], [np.nan] * 2], [[0, 1], [0, 1]]], down=1)
    with pytest.warns(smrel.UnexposedRowsWarning, match=r"0\.5 of the units"):
        codes = model.simulate(200, 3, rng=0).state.values
    assert set(map(tuple, codes.tolist())) == {(0, 0, -1, -1), (0, 1, 1, 1)}


def test_rare_failures_keep_their_precision():
    hazard = np.zeros((3, 1, 3))
    hazard[:, 0] = [0, 1, 0], [1 - 1e-9, 0, 1e-9], [1, 0, 0]
    fit = smrel.Model([1, 0, 0], hazard, down=2).expected(10, 5)
    assert float(fit.mttf()) == pytest.approx(2e9, rel=1e-6)
    rare = two_states(1e-12).expected(10, 2000)
    assert_close(rare.intensity().value * 1e12, np.ones(2000), 1e-6)


def test_the_far_tail_of_a_curve_is_not_rounding_noise():
    fit = alternating().expected(100, 700)
    assert_close(fit.failure_rate().value[30:], np.full(670, 0.25))


ROWS = [[[0.9, 0.1]], [[0.5, 0.5]]]


@pytest.mark.parametrize(
    ("initial", "hazard", "options", "message"),
    [
        ([0.5, 0.6], ROWS, {}, "add up to 1"),
        ([1], ROWS, {}, "2 probabilities"),
        ([np.nan, 1], ROWS, {}, "probabilities"),
        ([1, 0], [[0.9, 0.1], [0.5, 0.5]], {}, "shape"),
        ([1, 0], [[[0.9, 0.2]], [[0.5, 0.5]]], {}, "0 at age 0"),
        ([1, 0], [[[1.1, -0.1]], [[0.5, 0.5]]], {}, "0 at age 0"),
        ([1, 0], [[[0.9, 0.1]], [[np.nan, 0.5]]], {}, "1 at age 0"),
        ([1, 0], ROWS, {"down": 5}, "down=5"),
        ([1, 0], ROWS, {"down": [0, 1]}, "(?i)up|every"),
        ([1, 0], ROWS, {"labels": [1, 1]}, "once"),
        ([1, 0], ROWS, {"absorbing": 1}, "`hazard` leaves"),
    ],
)
def test_bad_models(initial, hazard, options, message):
    with pytest.raises(smrel.InputError, match=message):
        smrel.Model(initial, hazard, **{"down": 1} | options)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [([[[0, 0.9]], [[1, 0]]], r"adds up to 0\.9"), ([[[0.5, 0.5]], [[1, 0]]], "to itself")],
)
def test_bad_kernels(kernel, message):
    with pytest.raises(smrel.InputError, match=message):
        smrel.Model.from_kernel([1, 0], kernel, down=1)
