"""`fit.observed` from a log's exact times: right at any step, and never stale."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smrel_xr as smrel
from tests.tables.helpers import faults, intervals, long, outages

pytestmark = pytest.mark.filterwarnings("ignore::smrel_xr.SmrelWarning")

END, N_UNITS = 20.5, 12
ROSTER = pd.DataFrame({"unit": range(N_UNITS), "site": ["north", "south", "west"] * 4})
_rng = np.random.default_rng(3)
_starts = _rng.uniform(-2, 23, 60).round(3)
_lengths = _rng.exponential(0.6, 60).round(3) * (_rng.random(60) > 0.1)
TICKETS = pd.DataFrame(
    {"unit": _rng.integers(0, N_UNITS - 1, 60), "start": _starts, "stop": _starts + _lengths}
)


def by_hand(units=range(N_UNITS)):
    """Failures, repairs, up time and down time, from merging each unit's tickets."""
    failures = repairs = down = 0
    for unit in units:
        merged = []
        for start, stop in sorted(TICKETS[TICKETS.unit == unit][["start", "stop"]].values.tolist()):
            if merged and start <= merged[-1][1]:
                merged[-1][1] = max(merged[-1][1], stop)
            else:
                merged.append([start, stop])
        failures += sum(0 < start <= END for start, _ in merged)
        repairs += sum(0 < stop <= END for _, stop in merged)
        down += sum(max(0, min(stop, END) - max(start, 0)) for start, stop in merged)
    return pytest.approx([failures, repairs, len(units) * END - down, down])


def totals(fit, step=1):
    seen = fit.observed
    assert seen.exact
    return [seen.failures, seen.repairs, seen.up_time * step, seen.down_time * step]


def fleet(table=TICKETS, **options):
    return outages(table, **{"origin": 0, "end": END, "units": ROSTER, "keep": "site"} | options)


@pytest.fixture(scope="module")
def panel():
    return fleet().compute()


@pytest.mark.parametrize(("step", "rule"), [(0.01, "instant"), (3, "instant"), (2, "worst")])
def test_they_depend_on_neither_step_nor_rule(step, rule):
    assert totals(fleet(step=step, rule=rule).smrel.estimate(), step) == by_hand()


def test_the_steps_stay_in_reach(panel):
    down = panel.state.values == 1
    steps = panel.smrel.estimate().observed.on_steps
    assert (steps.exact, steps.failures) == (False, (down[:, 1:] & ~down[:, :-1]).sum())
    assert steps.failures < panel.exact_failures.sum()


def test_every_layout_gives_the_same():
    period = {"origin": 0, "end": 6}
    log = [("A", 0, "up"), ("A", 1.2, "down"), ("A", 1.7, "up"), ("A", 5.5, "down")]
    events = [("A", 1.2, "on"), ("A", 1.7, "off"), ("A", 5.5, "on")]
    spans = [("A", 1.2, 1.7, "down"), ("A", 5.5, None, "down"), ("A", 5.8, 5.8, "up")]
    for own in (
        long(log, down="down", **period),
        faults(events, units=1, **period),
        intervals(spans, otherwise="up", down="down", units=1, **period),
    ):
        assert totals(own.smrel.estimate()) == pytest.approx([2, 1, 5, 1])


def test_no_time_counts_after_a_last_snapshot_or_in_an_absorbing_state():
    rows = [("A", day, "ok") for day in (0, 1, 5, 6)] + [("B", 0, "ok"), ("B", 1, "dead")]
    own = long(rows, max_gap=1, end=9, down="dead", absorbing="dead")
    assert totals(own.smrel.estimate()) == [1, 0, 3, 0]


def test_groups_on_small_blocks_and_batches():
    with dask.config.set({"smrel.block-cells": 50, "smrel.table-rows": 20}):
        groups = fleet().chunk(trajectory=5).smrel.estimate_by("site")
        assert totals(groups["south"]) == by_hand(range(1, N_UNITS, 3))
        groups["south"].availability(estimator="empirical")  # which counts the group again


def test_selections_merges_concats_and_saved_fits(panel, tmp_path):
    first, second = panel.isel(trajectory=slice(5)), panel.isel(trajectory=slice(5, None))
    assert totals(first.smrel.estimate()) == by_hand(range(5))
    assert totals(xr.concat([second, first], "trajectory").smrel.estimate()) == by_hand()
    smrel.Fit(smrel.merge(first.smrel.counts(), second.smrel.counts())).save(tmp_path / "a.fit")
    assert totals(smrel.load(tmp_path / "a.fit")) == by_hand()
    assert len(panel.to_dataframe()) == panel.state.size


def test_new_units_in_a_store(panel, tmp_path):
    panel.isel(trajectory=slice(5)).smrel.to_zarr(store := tmp_path / "fleet.zarr")
    panel.isel(trajectory=slice(5, None)).smrel.append_to(store)
    assert totals(smrel.open_panel(store).smrel.estimate()) == by_hand()
    assert totals(xr.open_zarr(store).smrel.estimate()) == by_hand()


def test_new_times_in_a_store_that_ends_between_two_steps(tmp_path):
    fleet(end=9.9).smrel.to_zarr(store := tmp_path / "fleet.zarr")
    later = outages(TICKETS[TICKETS.stop >= 9], after=smrel.open_panel(store), end=END)
    later.smrel.append_to(store, dim="time")
    assert totals(smrel.open_panel(store).smrel.estimate()) == by_hand()


def test_new_times_that_overlap_the_store_leave_only_the_steps(tmp_path):
    fleet(end=10).smrel.to_zarr(store := tmp_path / "fleet.zarr")
    fleet(origin=7).smrel.append_to(store, dim="time")
    assert not smrel.open_panel(store).smrel.estimate().observed.exact


def test_the_step_between_two_files_of_snapshots_counts(tmp_path):
    rows = [(u, day, "dead" if (u, day) == ("B", 2) else "ok") for u in "AB" for day in range(3)]
    options = {"max_gap": 1, "down": "dead", "absorbing": "dead", "labels": ["ok", "dead"]}
    long([r for r in rows if r[1] < 2], origin=0, **options).smrel.to_zarr(store := tmp_path / "s")
    later = long([r for r in rows if r[1] == 2], after=smrel.open_panel(store), **options)
    later.smrel.append_to(store, dim="time")
    assert totals(smrel.open_panel(store).smrel.estimate()) == [1, 0, 4, 0]


def test_totals_that_xarray_spread_over_time_are_not_stored(panel, tmp_path):
    panel.where(panel.time < 9, -1).smrel.to_zarr(store := tmp_path / "fleet.zarr")
    assert not [name for name in smrel.open_panel(store) if name.startswith("exact")]


def edited(panel):
    own = panel.copy(deep=True)
    own.state.values[-1, 4] = 1
    return own.smrel.estimate()


def beside_plain_cells(panel):
    plain = panel[["state", "site"]].isel(trajectory=[0]).assign_coords(trajectory=[99])
    return xr.concat([panel, plain], "trajectory").smrel.estimate()


@pytest.mark.parametrize(
    "change",
    [
        edited,
        beside_plain_cells,
        lambda panel: panel.smrel.estimate(horizon=19),
        lambda panel: panel.smrel.estimate(down="up"),
        lambda panel: smrel.Fit(panel.smrel.counts(), down="up"),
        lambda panel: panel.isel(time=slice(15)).smrel.estimate(),
        lambda panel: panel.isel(time=slice(3, None)).smrel.estimate(),
        lambda panel: panel.assign(exact_up_time=panel.exact_up_time + 1).smrel.estimate(),
    ],
)
def test_after_a_change_they_come_from_the_steps(panel, change):
    seen = change(panel).observed
    assert (seen.exact, seen.up_time) == (False, seen.on_steps.up_time)
    assert "from the steps" in repr(seen)


def test_other_roles_count_even_for_states_that_the_grid_lost():
    rows = [("A", 0, "ok"), ("A", 1.2, "worn"), ("A", 1.4, "ok"), ("A", 3, "bad")]
    own = long(rows, down="bad", end=4)
    assert own.smrel.estimate().observed.exact
    assert not own.smrel.estimate(down=["bad", "worn"]).observed.exact
    assert not own.smrel.estimate(absorbing="bad").observed.exact
