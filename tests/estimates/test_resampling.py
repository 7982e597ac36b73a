"""The bootstraps equal explicit resamples, repeat bit for bit, and take one pass."""

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import smrel_xr as smrel
from smrel_xr.counting.bootstrap_weights import LEAF, WeightedCounts, Weights
from smrel_xr.counting.histogram import UnitBins
from tests.oracle import dense, empirical
from tests.support import (
    SAMPLES,
    Reads,
    assert_close,
    blocks_of,
    fit_of,
    panel_of,
    quietly,
    resamples,
    sample,
    samples,
    weights_of,
)

pytestmark = quietly


def test_resampling_weights_are_multinomial_within_and_across_leaves():
    n, n_resamples = 2 * LEAF + 300, 3000
    weights = weights_of("multinomial", 0, n, n_resamples)
    assert (weights.sum(axis=0) == n).all()
    frequencies = np.bincount(weights.ravel().clip(max=6))
    law = np.diff([0, *stats.binom.cdf(range(6), n, 1 / n), 1])
    assert stats.chisquare(frequencies, law * weights.size).pvalue > 1e-3
    assert stats.chisquare(weights.sum(axis=1)).pvalue > 1e-3
    parts = np.split(weights, [500, LEAF, 1500, 2 * LEAF])
    shares = np.array([len(part) / n for part in parts])
    cov = np.cov([part.sum(axis=0) for part in parts])
    np.testing.assert_allclose(cov, n * dense.multinomial(shares), atol=30)


def test_multipliers_are_fair_and_independent():
    signs = 2 * weights_of("coins", 0, LEAF + 200, 333) - 1
    for table in signs, signs.T:
        products = (table @ table.T / np.sqrt(table.shape[1]))[np.triu_indices(len(table), 1)]
        assert abs(products).max() < 6
        assert products.std() == pytest.approx(1, abs=0.02)
    assert abs(signs.sum()) < 4 * np.sqrt(signs.size)


@samples("two up", "few and censored", "one fatal mode")
def test_percentile_intervals_equal_explicit_resamples(data):
    fit, copies = fit_of(data), resamples(data, 3, 25)
    chains = [dense.Fitted(copy).chain for copy in copies]
    for estimate, values in [
        (fit.mttf(), [dense.mttf(chain) for chain in chains]),
        (fit.intensity(), [dense.intensity(chain) for chain in chains]),
        (
            fit.reliability(estimator="empirical"),
            [empirical.value(empirical.reliability, copy) for copy in copies],
        ),
        (
            fit.availability(estimator="empirical"),
            [empirical.value(empirical.availability, copy) for copy in copies],
        ),
    ]:
        found = estimate.interval(0.8, method="percentile", n_resamples=25, rng=3)
        assert_close(found.se, np.std(values, axis=0, ddof=1))
        assert_close([found.lower, found.upper], np.quantile(values, [0.1, 0.9], axis=0))


@pytest.mark.parametrize("kind", ["coins", "multinomial"])
def test_weighted_counts_outgrow_their_bytes(kind):
    leaf, units = Weights(kind, np.uint64(1), LEAF, 70).leaf(0), np.arange(LEAF)
    counts = WeightedCounts(2, 70)
    counts.add(UnitBins(3 * np.arange(LEAF + 1), np.tile([0, 1, 1], LEAF)), units, units, leaf)
    np.testing.assert_array_equal(counts.total(), [[1], [2]] * leaf[:, :70].sum(axis=0))


def test_clusters_are_resampled_whole():
    data, rack = SAMPLES["two up"], np.arange(120) % 15
    weights = weights_of("multinomial", 3, 15, 20)[rack]
    copies = [data.take(np.repeat(np.arange(120), column)) for column in weights.T]
    values = [dense.mttf(dense.Fitted(copy).chain) for copy in copies]
    mttf = fit_of(data, rack=rack).mttf().robust("rack")
    assert_close(
        mttf.interval(method="percentile", n_resamples=20, rng=3).se, np.std(values, ddof=1)
    )


@pytest.mark.parametrize("n_units", [8, 100])
def test_the_studentized_band_equals_explicit_resamples(n_units):
    data = sample(2, n_units=n_units, horizon=5)
    oracle = dense.Fitted(data)
    copies = [dense.Fitted(copy) for copy in resamples(data, 5, 40)]

    def se(fitted):
        variance = np.diag(fitted.cov(gradient=dense.intensity_derivatives(fitted.chain)))
        return np.sqrt(np.where(variance > 1e-15, variance, 0))

    errors = np.array([se(copy) for copy in copies])
    gaps = abs([copy.value(dense.intensity) for copy in copies] - oracle.value(dense.intensity))
    largest = (gaps / np.where(errors > 0, errors, se(oracle))).max(axis=1)
    band = fit_of(data).intensity().band(0.9, method="bootstrap", n_resamples=40, rng=5)
    assert_close(band.critical_value, np.quantile(largest, 0.9))
    assert band.resamples_zero_se == (errors == 0).any(axis=1).sum()

    def has_lost_a_row(copy):
        chain = copy.chain
        needed = sum(chain.law(m) for m in range(4)) + chain.law(4) * ~chain.is_down
        return (needed * copy.unexposed * ~oracle.unexposed).any()

    assert band.resamples_lost_row == sum(map(has_lost_a_row, copies))


def test_resamples_that_never_fail_are_counted_and_left_out():
    rows = [[0, 1, 0, 1, 0]] * 5 + [[0, 1, 2, 2, 2]]
    mttf = smrel.as_panel(rows, down=2).smrel.estimate().mttf()
    without_failure = (weights_of("multinomial", 0, 6, 50, skip=1)[-1] == 0).sum()
    with pytest.warns(smrel.SmrelWarning, match=f"{without_failure} of 50 resamples"):
        found = mttf.interval(method="percentile", n_resamples=50, rng=0)
    assert found.resamples_undefined == without_failure > 0


def test_the_multiplier_band_equals_explicit_signs():
    data = SAMPLES["running fleet"]
    signs = 2 * weights_of("coins", 4, data.n_units, 70) - 1
    vectors = dense.Fitted(data).influence(dense.intensity)
    largest = abs(signs.T @ vectors / np.linalg.norm(vectors, axis=0)).max(axis=1)
    band = fit_of(data).intensity().band(method="multiplier", n_resamples=70, rng=4)
    assert_close(band.critical_value, np.quantile(largest, 0.95))


CALLS = {
    "percentile": lambda e, n: e.interval(method="percentile", n_resamples=n, rng=1),
    "bootstrap": lambda e, n: e.band(method="bootstrap", n_resamples=n, rng=1),
    "multiplier": lambda e, n: e.band(method="multiplier", n_resamples=n, rng=1),
    "gaussian multiplier": lambda e, n: e.band(
        method="multiplier", multipliers="gaussian", n_resamples=n, rng=1
    ),
}
every_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


@pytest.mark.parametrize("name", CALLS)
def test_a_seed_fixes_the_result_under_any_chunking_and_scheduler(name):
    data, results = sample(3, n_units=2 * LEAF + 77, gaps=True), []
    for chunks, block, scheduler in [
        (None, 10**6, {"scheduler": "sync"}),
        (None, 333, {"scheduler": "threads", "num_workers": 3}),
        ((LEAF, 2), LEAF, {"scheduler": "sync"}),
        ((101, -1), 101, {"scheduler": "threads", "num_workers": 2}),
    ]:
        with blocks_of(block, data), dask.config.set(scheduler):
            results.append(CALLS[name](fit_of(data, chunks).intensity(), 30))
    for other in results[1:]:
        if "multiplier" in name:  # Their spread is a sum of floats, block by block.
            xr.testing.assert_allclose(other, results[0], rtol=1e-12, atol=0)
        else:
            xr.testing.assert_identical(other, results[0])


@every_call
@pytest.mark.parametrize("n_resamples", [10, 300])
def test_one_pass_whatever_the_draws(call, n_resamples):
    reads = Reads(SAMPLES["two states"])
    curve = reads.panel.smrel.estimate().reliability()
    reads.passes()
    call(curve, n_resamples)
    assert reads.passes() == 1


def test_without_a_seed_resamples_are_fresh():
    mttf = fit_of(SAMPLES["two up"]).mttf()
    first, second = (mttf.interval(method="percentile", n_resamples=20) for _ in range(2))
    assert first.se != second.se


NEED_TRAJECTORIES = {
    **{name: lambda fit, call=call: call(fit.intensity(), 10) for name, call in CALLS.items()},
    "influence": lambda fit: fit.mttf().influence().compute(),
    "robust": lambda fit: fit.mttf().robust().se,
    "bias": lambda fit: fit.mttf().bias(),
    "empirical": lambda fit: fit.availability(estimator="empirical"),
    "check": lambda fit: fit.check(),
    "forecast": lambda fit: fit.forecast(2).compute(),
}
every_need = pytest.mark.parametrize("call", NEED_TRAJECTORIES.values(), ids=NEED_TRAJECTORIES)


@every_need
def test_a_loaded_fit_says_that_it_has_no_trajectories(call, tmp_path):
    fit_of(SAMPLES["two up"]).save(tmp_path / "fit")
    with pytest.raises(smrel.InputError, match="only counts"):
        call(smrel.load(tmp_path / "fit"))


@every_need
def test_a_store_that_changed_says_so(call, tmp_path):
    data, store = SAMPLES["two up"], tmp_path / "fleet.zarr"
    panel_of(data).smrel.to_zarr(store)
    fit = smrel.open_panel(store).smrel.estimate()
    # The same units in another order have the same counts, but other influence vectors.
    panel_of(data.take(np.arange(data.n_units)[::-1])).smrel.to_zarr(store, overwrite=True)
    with pytest.raises((smrel.InputError, smrel.StoreError), match="changed"):
        call(fit)


@every_need
def test_an_array_that_changed_says_so(call):
    panel = panel_of(SAMPLES["two up"])
    fit = panel.smrel.estimate()
    panel.state.values[7, 3] = (panel.state.values[7, 3] + 1) % 3
    with pytest.raises(smrel.InputError, match="changed since it was counted"):
        call(fit)
