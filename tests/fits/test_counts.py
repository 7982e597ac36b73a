"""Counts equal those of a loop over the cells, however the panel is cut."""

import json
from io import BytesIO
from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import smrel_xr as smrel
from tests.oracle import loops
from tests.oracle.loops import Data
from tests.support import SAMPLES, Reads, blocks_of, fit_of, panel_of, quietly, samples

pytestmark = quietly
LENGTHS = [2, 3, 4, 7, 15, 16, 17, 31, 32, 33, 63, 64, 65, 66, 127, 128, 129, 130, 193]


@st.composite
def panels(draw):
    n_states, n_times = draw(st.integers(2, 5)), draw(st.sampled_from(LENGTHS))
    states = st.integers(0, n_states - 1)
    absorbing = tuple(draw(st.sets(states, max_size=2)))
    run = st.tuples(st.integers(-1, n_states - 1), st.sampled_from([1, 1, 2, 3, 20, 63, 64, 65]))
    rows = []
    for runs in draw(st.lists(st.lists(run, min_size=1, max_size=8), min_size=1, max_size=9)):
        row, stuck = np.resize(np.repeat(*np.transpose(runs)), n_times), None
        for time, code in enumerate(row):
            stuck = code if stuck is None and code in absorbing else stuck
            row[time] = code if stuck is None or code < 0 else stuck
        rows.append(row)
    age = st.sampled_from([-1, 0, 1, 2, n_times - 2, n_times - 1, n_times + 70])
    ages = draw(st.none() | st.lists(age, min_size=len(rows), max_size=len(rows)).map(np.array))
    down = tuple(sorted(draw(st.sets(states, min_size=1, max_size=n_states - 1))))
    initial_age, entry_age = (None, ages) if draw(st.booleans()) else (ages, None)
    bridge = draw(st.sampled_from([None, 0, 1, 3, 64]))
    return Data(np.array(rows), n_states, down, absorbing, initial_age, entry_age, bridge)


def expected_counts(data):
    a, first = loops.unit_counts(data)
    s, horizon, totals = data.n_states, data.horizon, loops.unit_totals(data)
    shapes = {
        "first_failures first_safe first_censored first_entries followed": (s, horizon + 1),
        "unknown_age_transitions after_gap_transitions across_gaps": (s, s),
        "bridged_gaps open_gaps": (horizon + 1,),
        "late_entries": (s, data.n_ages),
        "oldest_ages": (s, horizon),
    }
    found = {name: np.zeros(shape, int) for own, shape in shapes.items() for name in own.split()}
    for path in data.paths:
        count_steps_and_gaps(data, path, found)
        count_first_failure(data, path, found)
        for state in range(s):
            ages = [u for i, u in path if i == state and u is not None and u < horizon]
            found["oldest_ages"][state, max(ages, default=0)] += bool(ages)
        if seen := data.followed(path, by_age=False):
            found["followed"][seen[0], : max(seen) + 1] += 1
    ages = [path[0][1] for path in data.paths if path[0][0] is not None]
    return found | {
        "initial": first.sum(axis=0),
        "transitions": a.sum(axis=0),
        "exposure": a.sum(axis=(0, 3)),
        "exposed_units": a.any(axis=3).sum(axis=0),
        "observed": [sum(x[0] is not None for x in now) for now in zip(*data.paths, strict=True)],
        "trajectories": data.n_units,
        "units_by_age": data.n_units * data.by_age,
        "unknown_age_steps": found["unknown_age_transitions"].sum(),
        "unknown_starts": ages.count(None),
        "aged_starts": sum(map(bool, ages)),
        "unit_products": totals.T @ totals,
        **dict.fromkeys(["exact_units", "exact_totals", "exact_products"], 0),
    }


def count_steps_and_gaps(data, path, found):
    seen = [(time, state, age) for time, (state, age) in enumerate(path) if state is not None]
    comes_into_sight, had_open_gap = True, False
    for (time, state, age), (later, to, _) in pairwise(seen):
        if gap := later - time - 1:
            found["bridged_gaps" if gap <= data.reach else "open_gaps"][gap] += 1
            found["across_gaps"][state, to] += 1
            had_open_gap |= gap > data.reach
        elif age is None:
            found["unknown_age_transitions"][state, to] += 1
            found["after_gap_transitions"][state, to] += had_open_gap
        elif comes_into_sight and age:
            found["late_entries"][state, age] += 1
        comes_into_sight = gap > 0


def count_first_failure(data, path, found):
    states = loops.until_first_failure(data, path)
    for time, state in states.items():
        initial, came, goes = states[min(states)], time - 1 in states, time + 1 in states
        if state in (*data.down, *data.absorbing):
            name = "first_failures" if state in data.down else "first_safe"
            found[name][initial, time] += came or time == 0
        else:
            found["first_entries"][initial, time] += goes and not came and time > 0
            found["first_censored"][initial, time] += not goes and (came or time == 0)


def assert_counts(counts, data):
    expected = expected_counts(data)
    assert set(counts) == set(expected)
    assert counts.sizes["age"] >= data.horizon
    counts = counts.reindex(age=range(data.n_ages), fill_value=0)
    for name, values in expected.items():
        np.testing.assert_array_equal(counts[name], values, err_msg=name)


@settings(max_examples=120)
@given(panels(), st.data())
def test_counts_equal_a_loop_under_any_chunking(data, choices):
    horizon = choices.draw(st.just(data.horizon) | st.integers(1, data.horizon))
    along_time = st.sampled_from([-1, 64, data.horizon // 2 + 1])
    chunks = choices.draw(st.none() | st.tuples(st.integers(1, 9), along_time))
    with blocks_of(choices.draw(st.sampled_from([1, 2, 5, 1000])), data):
        counts = panel_of(data, chunks).smrel.counts(horizon=horizon, bridge=data.bridge)
    assert_counts(counts, data.until(horizon))


@settings(max_examples=25)
@given(panels(), st.sampled_from([1, 4, 1000]), st.integers(0, 2))
def test_trajectory_counts_are_the_papers_a_and_b(data, block, shorter):
    horizon = max(1, data.horizon - shorter)
    with blocks_of(block, data):
        found = panel_of(data).smrel.trajectory_counts(horizon=horizon, bridge=data.bridge)
    a, _ = loops.unit_counts(data.until(horizon))
    np.testing.assert_array_equal(found.transitions, a)
    np.testing.assert_array_equal(found.exposure, a.sum(axis=3))


@settings(max_examples=25)
@given(panels(), st.data())
def test_merged_counts_are_those_of_the_whole_fleet(data, choices):
    part = np.array([choices.draw(st.integers(0, 2)) for _ in range(data.n_units)])
    parts = [
        panel_of(data.take(part == k)).smrel.counts(bridge=data.bridge) for k in np.unique(part)
    ]
    assert_counts(smrel.merge(*parts), data)


@settings(max_examples=25)
@given(panels(), st.data())
def test_each_groups_counts_are_those_of_its_units(data, choices):
    part = np.array([choices.draw(st.integers(0, 2)) for _ in range(data.n_units)])
    with blocks_of(choices.draw(st.sampled_from([1, 3, 1000])), data):
        groups = panel_of(data, part=part).smrel.estimate_by("part", bridge=data.bridge)
    assert list(groups) == np.unique(part).tolist()
    for label, fit in groups.items():
        assert_counts(fit.counts, data.take(part == label))


def test_one_pass_serves_every_matrix_indicator():
    reads = Reads(SAMPLES["two up"])
    lazy = reads.panel.smrel.trajectory_counts()
    assert reads.passes() == 0
    fit = reads.panel.smrel.estimate()
    assert reads.passes() == 1
    fit.mttf().interval(), fit.intensity().band(), fit.diagnostics(), repr(fit)
    assert reads.passes() == 0
    lazy.compute()
    assert reads.passes() == 1


def test_merge_matches_states_by_label():
    east, west = [["ok", "ok", "bad"]], [["worn", "ok", "bad"], ["ok", "worn", "worn"]]
    merged = smrel.merge(
        smrel.as_panel(east, labels=["ok", "bad"], down="bad").smrel.counts(),
        smrel.as_panel(west, labels=["worn", "bad", "ok"], down="bad").smrel.counts(),
    )
    whole = smrel.as_panel(east + west, labels=["ok", "bad", "worn"], down="bad").smrel.counts()
    xr.testing.assert_equal(merged, whole)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"horizon": 2}, "horizon"), ({"down": 1}, "down"), ({"absorbing": 2}, "absorbing")],
)
def test_merge_refuses_counts_that_mean_different_things(options, message):
    panel = smrel.as_panel([[0, 0, 1, 2], [0, 1, 1, 0]], down=2)
    with pytest.raises(smrel.InputError, match=message):
        smrel.merge(panel.smrel.counts(), panel.smrel.counts(**options))


@pytest.mark.parametrize(
    "damage",
    [
        lambda counts: counts.drop_vars("initial"),
        lambda counts: counts.isel(age=slice(2)),
        lambda counts: counts.isel(time=slice(2)),
        lambda counts: counts.isel(state=[1, 0, 2]),
        lambda counts: counts.isel(age=slice(None, None, -1)),
        lambda counts: counts.assign(exposure=counts.exposure + 1),
        lambda counts: counts.assign(initial=-counts.initial),
        lambda counts: counts.transitions,
    ],
    ids=["lost", "ages cut", "times cut", "states", "ages reversed", "sums", "negative", "array"],
)
def test_fit_refuses_counts_that_are_not_whole(damage):
    with pytest.raises(smrel.InputError, match=r"(?i)counts"):
        smrel.Fit(damage(fit_of(SAMPLES["two up"]).counts))


@samples("two up", "running fleet", "one fatal mode")
def test_counts_and_files_give_the_same_fit_back(data, tmp_path):
    fit = fit_of(data)
    fit.save(tmp_path / "fleet.fit")
    for other in smrel.load(tmp_path / "fleet.fit"), smrel.Fit(fit.counts, max_unexposed=1):
        xr.testing.assert_identical(other.counts, fit.counts)
        xr.testing.assert_identical(other.intensity().cov, fit.intensity().cov)
        xr.testing.assert_identical(
            other.reliability(estimator="empirical").interval(),
            fit.reliability(estimator="empirical").interval(),
        )
        assert (other.max_unexposed, other.has_trajectories) == (1, False)


def test_other_down_states_need_no_new_pass(tmp_path):
    panel = panel_of(SAMPLES["two up"])
    fit = smrel.Fit(panel.smrel.counts(), down=[1, 2])
    fit.save(tmp_path / "fleet.fit")
    for each in fit, smrel.load(tmp_path / "fleet.fit"):
        assert float(each.mttf()) == float(panel.smrel.estimate(down=[1, 2]).mttf())
        with pytest.raises(smrel.InputError, match="count the panel again"):
            each.reliability(estimator="empirical")


@pytest.fixture
def saved(tmp_path):
    fit_of(SAMPLES["two up"]).save(tmp_path / "fleet.fit")
    return tmp_path / "fleet.fit"


def test_saving_replaces_a_file_only_when_told_to(saved):
    other = fit_of(SAMPLES["two states"])
    with pytest.raises(smrel.InputError, match="overwrite=True"):
        other.save(saved)
    assert smrel.load(saved).states == (0, 1, 2)
    other.save(saved, overwrite=True)
    assert smrel.load(saved).states == (0, 1)
    assert list(saved.parent.iterdir()) == [saved]


def test_a_damaged_file_never_loads_as_other_counts(saved):
    content, counts = saved.read_bytes(), smrel.load(saved).counts
    flipped = [
        content[:k] + bytes([content[k] ^ 0x55]) + content[k + 1 :]
        for k in range(0, len(content), 23)
    ]
    refused = 0
    for damaged in [b"", b"unit,state\n", content[:-30], content[:200], *flipped]:
        saved.write_bytes(damaged)
        try:
            xr.testing.assert_identical(smrel.load(saved).counts, counts)
        except smrel.StoreError:
            refused += 1
    assert refused > len(flipped) / 2


def test_a_newer_file_asks_for_an_upgrade(saved):
    arrays = dict(np.load(saved))
    header = json.loads(str(arrays["header"])) | {"version": 99}
    np.savez(content := BytesIO(), **arrays | {"header": json.dumps(header)})
    saved.write_bytes(content.getvalue())
    with pytest.raises(smrel.StoreError, match=r"version 99.*Upgrade"):
        smrel.load(saved)
    with pytest.raises(smrel.StoreError, match="no saved fit"):
        smrel.load(saved.parent / "absent.fit")


def test_counts_may_be_lazy_and_come_from_a_generator(tmp_path):
    counts = smrel.as_panel([["ok", "ok", "bad"], ["ok", "bad", "ok"]], down="bad").smrel.counts()
    counts.to_zarr(tmp_path / "counts.zarr", consolidated=False)
    stored = (xr.open_zarr(tmp_path / "counts.zarr", consolidated=False) for _ in range(2))
    fit = smrel.Fit(smrel.merge(stored))
    assert (fit.trajectories, float(fit.mttf())) == (4, 1.5)
