"""Sums, transforms, differences, sandwiches and Wald tests, against matrix algebra."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import smrel_xr as smrel
from tests.models import two_states
from tests.oracle import dense, empirical
from tests.support import (
    SAMPLES,
    Reads,
    assert_close,
    assert_matches,
    blocks_of,
    fit_of,
    panel_of,
    quietly,
    sample,
    samples,
)

pytestmark = quietly
DATA = SAMPLES["two up"]
ORACLE = dense.Fitted(DATA)
VALUE, COV = ORACLE.value(dense.intensity), ORACLE.cov(dense.intensity)
WEIGHTS = np.random.default_rng(0).normal(size=(3, 5))


@pytest.mark.parametrize(
    ("derive", "matrix"),
    [
        (lambda e: e.linear(WEIGHTS), WEIGHTS),
        (lambda e: e.linear(WEIGHTS[0]), WEIGHTS[:1]),
        (lambda e: e.cumsum(), np.tri(5)),
        (lambda e: e.bins([0, 2, 5]), [[1, 1, 0, 0, 0], [0, 0, 1, 1, 1]]),
        (lambda e: e.bins([1.5, 3.5]), [[0, 1, 1, 0, 0]]),
        (lambda e: e.sel(time=3), np.eye(5)[2:3]),
        (lambda e: e.sel(time=slice(2, 4)), np.eye(5)[1:4]),
        (lambda e: e.sel(time=[5, 1]).cumsum(), [[0, 0, 0, 0, 1], [1, 0, 0, 0, 1]]),
        (lambda e: e.cumsum() - e, np.tri(5, k=-1)),
        (lambda e: e - e, np.zeros((5, 5))),
    ],
)
def test_linear_summaries(derive, matrix):
    matrix, estimate = np.asarray(matrix), derive(fit_of(DATA).intensity())
    assert_matches(estimate, matrix @ VALUE, matrix @ COV @ matrix.T)
    assert_close(estimate.influence(), ORACLE.influence(dense.intensity) @ matrix.T)


def test_summaries_of_a_table():
    table = fit_of(DATA).occupancy()
    for estimate, formula in [
        (table.cumsum(), lambda c: dense.occupancy(c).cumsum(axis=0).T),
        (table.cumsum("state"), lambda c: dense.occupancy(c).cumsum(axis=1).T),
        (table.bins([-1, 2, 5]), lambda c: dense.occupancy(c).T.reshape(3, 2, 3).sum(axis=2)),
        (table.sel(state=[2, 0], time=[1, 4]), lambda c: dense.occupancy(c).T[[2, 0]][:, [1, 4]]),
    ]:
        assert_matches(estimate, ORACLE.value(formula), ORACLE.cov(formula))
    assert table.cov.dims == ("state", "time", "state_2", "time_2")


@pytest.mark.parametrize(
    "function", [np.log, lambda r: r[0] / r.sum(), lambda r: np.log(r / (1 - r))[1:3], np.sqrt]
)
def test_transform_is_the_delta_method(function):
    def formula(chain):
        return function(dense.intensity(chain))

    estimate = fit_of(DATA).intensity().transform(function)
    assert_matches(estimate, ORACLE.value(formula), ORACLE.cov(formula), 1e-6)


@pytest.mark.parametrize("noise", [0, 2e-16, 1e-12])
def test_transform_at_a_value_that_is_zero_but_for_rounding(noise):
    mttf = fit_of(DATA).mttf()
    gap = mttf.transform(lambda value: value - float(mttf) + noise)
    assert_close(gap.transform(np.exp).se, mttf.se, 1e-4)


def test_a_difference_within_a_fit_has_the_models_covariance():
    def formula(chain):
        return dense.mttf(chain) - dense.mttf(chain.starting(1), 2)

    fit = fit_of(DATA)
    gap = fit.mttf() - fit.mttf(age_cap=2, start=1)
    assert_matches(gap, ORACLE.value(formula), ORACLE.cov(formula))


@pytest.mark.parametrize("chunks", [None, (17, -1)])
def test_other_differences_on_one_panel_are_paired(chunks):
    panel, short = panel_of(DATA, chunks), dense.Fitted(DATA.until(3))
    fit = panel.smrel.estimate(max_unexposed=1)
    vectors = ORACLE.influence(dense.mttf) - short.influence(dense.mttf)
    value = ORACLE.value(dense.mttf) - short.value(dense.mttf)
    gap = fit.mttf() - panel.smrel.estimate(horizon=3, max_unexposed=1).mttf()
    assert_matches(gap, value, empirical.sandwich(vectors))
    assert_close(gap.influence(), vectors)

    vectors = ORACLE.influence(dense.intensity) - empirical.influence(empirical.intensity, DATA)
    value = VALUE - empirical.value(empirical.intensity, DATA)
    gap = fit.intensity() - fit.intensity(estimator="empirical")
    assert_matches(gap, value, empirical.sandwich(vectors))


def test_an_unknown_relation_must_be_stated():
    data = sample(3, horizon=5, seed=1)
    first, second = fit_of(DATA).intensity(), fit_of(data).intensity()
    with pytest.raises(smrel.InputError, match="independent=True"):
        first - second
    other = dense.Fitted(data)
    gap = first.minus(second, independent=True)
    assert_matches(gap, VALUE - other.value(dense.intensity), COV + other.cov(dense.intensity))
    with pytest.raises(smrel.InputError, match="not independent"):
        first.minus(first.cumsum(), independent=True)


@pytest.mark.parametrize("block", [50, 1000])
def test_the_same_units_in_other_chunks_can_be_paired(block):
    vectors = ORACLE.influence(dense.mttf) - dense.Fitted(DATA.until(3)).influence(dense.mttf)
    with blocks_of(block, DATA):
        short = panel_of(DATA, (30, -1)).smrel.estimate(horizon=3, max_unexposed=1)
        gap = fit_of(DATA).mttf().minus(short.mttf(), independent=False)
        assert_close(gap.cov, empirical.sandwich(vectors))


@samples("two up", "gaps", "running fleet")
@pytest.mark.parametrize("block", [7, 1000])
def test_robust_covariances(data, block):
    rack = np.array([f"rack {k}" for k in np.random.default_rng(0).integers(15, size=data.n_units)])
    with blocks_of(block, data):
        fit = fit_of(data, rack=rack)
        for estimate, vectors in [
            (fit.intensity(), dense.Fitted(data).influence(dense.intensity)),
            (
                fit.reliability(estimator="empirical"),
                empirical.influence(empirical.reliability, data),
            ),
        ]:
            value = estimate.value.values
            assert_matches(estimate.robust(), value, empirical.sandwich(vectors))
            assert_matches(estimate.robust("rack"), value, empirical.sandwich(vectors, rack))
            summed = empirical.sandwich(vectors.cumsum(axis=1), rack)
            assert_close(estimate.robust("rack").cumsum().cov, summed)


def test_copies_of_a_unit_in_one_cluster_add_no_information():
    copies = np.tile(np.arange(DATA.n_units), 3)
    clustered = fit_of(DATA.take(copies), unit=copies).mttf().robust("unit")
    assert_close(clustered.se, fit_of(DATA).mttf().robust().se)


def test_bad_clusters():
    n = DATA.n_units
    holes = np.where(np.arange(n) < 3, np.nan, np.arange(n))
    mttf = fit_of(DATA, same=np.zeros(n), holes=holes, few=np.arange(n) % 3).mttf()
    for name, message in {"same": "two or more", "holes": "3 units", "absent": "absent"}.items():
        with pytest.raises(smrel.InputError, match=message):
            float(mttf.robust(name).se)
    with pytest.warns(smrel.SmrelWarning, match="only 3 clusters"):
        float(mttf.robust("few").se)


def test_influence_is_lazy_and_can_be_stored(tmp_path):
    reads = Reads(DATA)
    fit = reads.panel.smrel.estimate(max_unexposed=1)
    reads.passes()
    vectors = fit.intensity().influence()
    assert vectors.dims == ("trajectory", "time")
    assert reads.passes() == 0
    vectors.to_zarr(tmp_path / "influence.zarr", consolidated=False)
    assert reads.passes() == 1
    stored = xr.open_zarr(tmp_path / "influence.zarr", consolidated=False).influence
    assert_close(stored, ORACLE.influence(dense.intensity))


def test_wald_with_full_rank():
    null = VALUE + 0.01 * WEIGHTS[0]
    test = fit_of(DATA).intensity().wald(null)
    statistic = (VALUE - null) @ np.linalg.solve(COV, VALUE - null)
    assert_close([test.statistic, test.df], [statistic, 5])
    assert_close(test.pvalue, stats.chi2.sf(statistic, 5))


def test_wald_with_a_singular_covariance():
    value, cov = dense.occupancy(ORACLE.chain).T, ORACLE.cov(lambda c: dense.occupancy(c).T)
    null = dense.occupancy(dense.Fitted(sample(3, horizon=5, seed=1)).chain).T
    gap, estimate = (value - null).ravel(), fit_of(DATA).occupancy()
    test = estimate.wald(null)
    assert (test.df, test.untested) == (np.linalg.matrix_rank(cov, rtol=1e-10), False)
    assert_close(test.statistic, gap @ np.linalg.pinv(cov, 1e-10) @ gap, 1e-7)
    with pytest.warns(smrel.SmrelWarning, match="no variance"):
        assert estimate.wald(0).untested


def test_the_region_ends_at_the_chi_square_quantile():
    def formula(chain):
        return dense.characteristics(dense.factorial_moments(chain, 4))

    region = fit_of(DATA).moment_summary().region(0.9)
    center, root = ORACLE.value(formula), np.linalg.cholesky(ORACLE.cov(formula))
    for direction in np.random.default_rng(0).normal(size=(5, 4)):
        edge = root @ direction / np.linalg.norm(direction) * stats.chi2.ppf(0.9, 4) ** 0.5
        assert region.contains(center + 0.9999 * edge)
        assert not region.contains(center + 1.0001 * edge)


def test_a_covariance_too_large_to_hold_is_refused_with_the_way_out():
    curve = two_states(0.001, 0.01).expected(100, 6_100).reliability()
    with pytest.raises(smrel.InputError, match="bins"):
        curve.cov  # noqa: B018
    assert curve.bins([0, 100, 200]).cov.shape == (2, 2)
