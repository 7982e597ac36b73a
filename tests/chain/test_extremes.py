"""Tiny panels, whose rows are mostly 0, 1 or unexposed; and long horizons."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import sparse

from tests.fits.test_indicators import INDICATORS
from tests.models import random_model
from tests.oracle import dense, empirical, loops, selection
from tests.oracle.loops import Data
from tests.support import assert_close, assert_matches, fit_of, quietly, walk

pytestmark = quietly


@st.composite
def tiny_panels(draw):
    n_states, n_times = draw(st.integers(2, 4)), draw(st.integers(2, 5))
    cell = st.sampled_from([*range(n_states)] * 3 + [-1])
    row = st.lists(cell, min_size=n_times, max_size=n_times)
    codes = np.array(draw(st.lists(row, min_size=1, max_size=5)))
    assume((codes[:, 0] >= 0).any())
    absorbing = tuple(draw(st.sets(st.integers(0, n_states - 1), max_size=1)))
    for state in absorbing:
        codes[((codes == state).cumsum(axis=1) > 0) & (codes >= 0)] = state
    down = draw(st.sets(st.integers(0, n_states - 1), min_size=1, max_size=n_states - 1))
    ages = st.lists(st.integers(-1, 2), min_size=len(codes), max_size=len(codes)).map(np.array)
    return Data(codes, n_states, tuple(sorted(down)), absorbing, draw(st.none() | ages))


@settings(max_examples=25)
@given(tiny_panels())
def test_matrix_estimates_of_tiny_panels(data):
    fit, oracle = fit_of(data), dense.Fitted(data)
    assume(dense.spectral_radius(oracle.chain) < 1 - 1e-9)
    for name, options, formula in INDICATORS:
        estimate = getattr(fit, name)(**options)
        with np.errstate(all="ignore"):
            value = np.ravel(oracle.value(formula))
            if name == "moment_summary" and not value[1] > 1e-6:
                assert estimate.value[2:].isnull().all()
            elif np.isfinite(value).all():
                assert_matches(estimate, value, oracle.cov(formula), 1e-7)
            else:
                assert_close(
                    estimate.value, np.where(np.isfinite(value), value, np.nan), may_be_nan=True
                )
    assert_close(fit.reliability().unexposed_mass, oracle.mass_by_time(~oracle.chain.is_down))
    assert_close(fit.availability().unexposed_mass, oracle.mass_by_time())
    assert_close(fit.diagnostics().tail_bound, selection.tail_bound(oracle, 0.05))
    assert_close(fit.occupancy().influence(), oracle.influence(lambda c: dense.occupancy(c).T))


@settings(max_examples=25)
@given(tiny_panels())
def test_empirical_estimates_of_tiny_panels(data):
    fit = fit_of(data)
    repairable = not set(data.down) <= set(data.absorbing)
    for name in ["reliability", *["availability", "intensity"] * repairable]:
        estimate, estimator = getattr(fit, name)(estimator="empirical"), getattr(empirical, name)
        vectors = empirical.influence(estimator, data)
        assert_matches(estimate, empirical.value(estimator, data), empirical.sandwich(vectors))
        assert_close(estimate.influence(), vectors)


@pytest.mark.parametrize("horizon", [130, 700])
def test_long_curves_against_sparse_recursions(horizon):
    rng = np.random.default_rng(0)
    model = random_model(0, 3)
    slow = type(model)(model.initial, 0.03 * model.hazard + 0.97 * np.eye(3)[:, None], down=2)
    data = Data(walk(slow, 60, horizon, rng), 3, (2,))
    a, first = loops.unit_counts(data)
    exposure = a.sum(axis=(0, 3))
    p, initial = dense.ratio(a.sum(axis=0), exposure[..., None]), first.mean(axis=0)
    chain = dense.chain_of(initial, p, data.down, horizon)
    step, up = sparse.csr_array(chain.P), 1.0 * ~chain.is_down
    laws, ahead = [chain.alpha], [up]
    for _ in range(horizon):
        laws.append(laws[-1] @ step)
        ahead.append(step @ ahead[-1])
    laws, ahead = np.array(laws), np.array(ahead)

    curve = fit_of(data).availability()
    assert_close(curve.value, laws @ up)
    for time in 1, horizon // 3, horizon:
        # The paper's sum over j of (alpha P^j) x (P^(m-1-j) b), at the entries that P can have.
        before = laws[:time].reshape(time, 3, -1)[..., :-1]
        after = ahead[:time][::-1].reshape(time, 3, -1)
        gradient = np.einsum("tiu,tj->iuj", before, after[..., 0])
        gradient[range(3), :, range(3)] = np.einsum("tiu,tiu->iu", before, after[..., 1:])
        gradient -= (p * gradient).sum(axis=2, keepdims=True)
        from_state = ahead[time].reshape(3, -1)[:, 0]
        variance = from_state @ dense.multinomial(initial) @ from_state / data.n_units
        variance += dense.ratio((p * gradient**2).sum(axis=2), exposure).sum()
        assert_close(curve.se.sel(time=time) ** 2, variance)
        effects = np.tensordot(a, dense.ratio(gradient, exposure[..., None]), 3) * data.n_units
        assert_close(curve.influence().sel(time=time), effects + (first - initial) @ from_state)
