"""Bridged gaps and late arrivals, by hand and by simulation. Their oracle cases are in SAMPLES."""

import dask
import numpy as np
import pytest
import xarray as xr
from pytest import approx  # noqa: PT013

import smrel_xr as smrel
from tests.support import quietly

pytestmark = quietly
FATAL = {"labels": [0, 1], "down": 1, "absorbing": 1}


def steps_counted(counts):
    found = counts.transitions.to_series()
    return found[found > 0].to_dict()


@pytest.mark.parametrize(
    ("row", "bridge", "expected"),
    [
        ([0, 0, -1, 0, 2], None, {(0, 0, 0): 1}),
        ([0, 0, -1, 0, 2], 1, {(0, 0, 0): 1, (0, 3, 2): 1}),
        ([0, -1, -1, 0, 2], 1, {}),
        ([0, -1, -1, -1, -1, 1, 2], 4, {(1, 2, 2): 1}),
        ([-1, 0, 0, 2], 5, {}),
    ],
)
def test_by_hand(row, bridge, expected):
    counts = smrel.as_panel([row], labels=[0, 1, 2], down=2).smrel.counts(bridge=bridge)
    assert steps_counted(counts) == expected


def test_a_gap_that_can_hide_nothing_is_bridged_unless_told_not_to():
    panel = smrel.as_panel([[0, -1, -1, -1, 0, 1]], **FATAL)
    assert steps_counted(panel.smrel.counts()) == {(0, 4, 1): 1}
    assert steps_counted(panel.smrel.counts(bridge=1)) == {(0, 4, 1): 1}
    assert steps_counted(panel.smrel.counts(bridge=0)) == {}


def lifetimes(n_units, rate, n_times, rng):
    return 1 * (np.arange(n_times) >= rng.geometric(rate, (n_units, 1)))


@pytest.mark.parametrize("fill", [False, True])
def test_missing_cells_do_not_bias_the_rate(fill):
    rng = np.random.default_rng(0)
    codes = lifetimes(40_000, 0.02, 30, rng)
    codes[:, 1:-1][rng.random((40_000, 28)) < 0.2] = -1
    fit = smrel.as_panel(codes, **FATAL).smrel.estimate(fill=fill)
    assert float(fit.observed.afr("step")) == approx(0.02, rel=0.025)
    assert (fit.observed.failures == codes[:, -1].sum()) == fill
    for estimator in "matrix", "empirical":
        assert float(fit.reliability(estimator=estimator).sel(time=29)) == approx(
            0.98**29, abs=0.008
        )


def test_fill_gets_a_fleet_of_one_age_past_a_lost_day_on_any_chunks():
    codes = lifetimes(6000, 0.05, 12, np.random.default_rng(1))
    codes[:, 4:7] = -1
    panel = smrel.as_panel(codes, **FATAL).assign(lot=("trajectory", np.arange(6000) % 2))
    assert np.isnan(float(panel.smrel.estimate().reliability().sel(time=11)))
    fit = panel.smrel.estimate(fill=True)
    assert float(fit.reliability().sel(time=11)) == approx(1 - codes[:, -1].mean())
    spread = fit.counts.transitions.sel(state=0, to=1, age=slice(3, 6))
    assert spread.values == approx(float(spread.mean()), rel=0.2)
    with dask.config.set({"smrel.block-cells": 700 * 12}):
        xr.testing.assert_identical(panel.chunk(trajectory=450).smrel.counts(fill=True), fit.counts)
        lots = panel.smrel.estimate_by("lot", fill=True)
        assert float(lots[1].reliability().sel(time=11).robust().se) > 0
    xr.testing.assert_equal(smrel.merge(lot.counts for lot in lots.values()), fit.counts)


def test_fill_needs_something_to_fill():
    with pytest.raises(smrel.InputError, match=r"absorbing=.*bridge=3"):
        smrel.as_panel([[0, -1, 1, 0]], down=1).smrel.estimate(fill=True)


def test_a_gap_longer_than_a_repair_is_warned_of():
    panel = smrel.as_panel([[0, 1, 1, 0, -1, -1, -1, 0]], down=1)
    with pytest.warns(smrel.SmrelWarning, match=r"mean down time of 2 steps.*bridge=2"):
        panel.smrel.estimate(bridge=3)


@pytest.fixture(scope="module")
def two_clocks():
    rng = np.random.default_rng(2)
    life, entry = rng.geometric(0.1, 400), rng.choice([0, 0, 2, 5], 400)
    life, entry = life[life > entry], entry[life > entry]
    arrival, watched = rng.integers(0, 8, len(life)), rng.integers(1, 8, len(life))

    def panel(first):
        elapsed = np.arange(16) - first[:, None]
        seen = (elapsed >= 0) & (elapsed <= watched[:, None])
        codes = np.where(seen, elapsed + entry[:, None] >= life[:, None], -1)
        return smrel.as_panel(codes, entry_age=entry, **FATAL)

    stop = np.minimum(life, entry + watched)
    ages = np.arange(1, 13)[:, None]
    hazard = ((life == ages) & (stop == ages)).sum(1) / ((entry < ages) & (stop >= ages)).sum(1)
    return panel(entry), panel(arrival), np.cumprod([1, *(1 - hazard)])


def test_a_common_clock_gives_what_the_units_own_do(two_clocks):
    own, common, product_limit = two_clocks
    names = ["initial", "late_entries", "first_failures", "first_censored", "first_entries"]
    xr.testing.assert_equal(own.smrel.counts()[names], common.smrel.counts()[names])
    for panel in own, common:
        for estimator in "matrix", "empirical":
            found = panel.smrel.estimate().reliability(estimator=estimator, until=12)
            assert found.value.values == approx(product_limit)


def test_entry_ages_survive_a_store_and_appends(two_clocks, tmp_path):
    _, panel, _ = two_clocks
    panel = panel.assign_coords(trajectory=np.arange(panel.sizes["trajectory"]))
    arrives_early = (panel.state[:, :4] >= 0).any("time").values
    pieces = {
        "trajectory": (panel.isel(trajectory=slice(100)), panel.isel(trajectory=slice(100, None))),
        "time": (
            panel.assign(entry_age=panel.entry_age.where(arrives_early, -1)).isel(time=slice(4)),
            panel.assign(entry_age=panel.entry_age + 9 * arrives_early).isel(time=slice(4, None)),
        ),
    }
    for dim, (first, second) in pieces.items():
        first.smrel.to_zarr(tmp_path / dim)
        second.smrel.append_to(tmp_path / dim, dim=dim)
        stored = smrel.open_panel(tmp_path / dim)
        np.testing.assert_array_equal(stored.entry_age, panel.entry_age)
        xr.testing.assert_equal(stored.smrel.counts(), panel.smrel.counts())


def test_a_unit_first_seen_failed_did_not_start_so():
    panel = smrel.as_panel([[0, 0, 0], [0, 0, 1], [1, 1, 1]], entry_age=[0, 0, 40], **FATAL)
    assert panel.smrel.estimate().reliability().value.values.tolist() == [1, 1, 0.5]


def test_the_two_kinds_of_age_do_not_mix():
    rows = [[0, 0, 1]]
    with pytest.raises(smrel.InputError, match="only one"):
        smrel.as_panel(rows, initial_age=1, entry_age=1)
    kinds = ({"initial_age": 1}, {"entry_age": 1})
    with pytest.raises(smrel.InputError, match="running fleet"):
        smrel.merge(smrel.as_panel(rows, **kind, **FATAL).smrel.counts() for kind in kinds)
