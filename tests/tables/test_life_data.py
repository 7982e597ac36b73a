"""Lifetimes, recurrent failures, and the ages at which units are first seen."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import smrel_xr as smrel
from smrel_xr import InputError, SmrelWarning
from smrel_xr.cli import main
from tests.tables.helpers import account, frame, histories, intervals, long, outages


def lives(failed, **options):
    table = pd.DataFrame({"age": [1, 2, 3], "failed": failed})
    return smrel.from_lifetimes(table, time="age", failed="failed", **options)


def claims(rows, columns=("unit", "time", "event"), **options):
    named = {name: name for name in columns}
    return smrel.from_failures(frame(rows, list(columns)), **named, **options)


class TestLifetimes:
    @pytest.mark.parametrize(
        ("failed", "options"),
        [
            ([1, 0, 1], {}),
            ([True, False, True], {}),
            (["T", "F", "T"], {}),
            (["F", "S", "F"], {}),
            (["Failed", "Censored", "failed"], {}),
            ([1, None, 1], {}),
            ([2, 1, 2], {"down": 2}),
        ],
    )
    def test_flags(self, failed, options):
        panel = lives(failed, **options)
        assert panel.state.values.tolist() == [[0, 1, 1, 1], [0, 0, 0, -1], [0, 0, 0, 1]]
        assert panel.state.attrs["absorbing"] == panel.state.attrs["down"] == ["failed"]

    def test_modes(self):
        panel = lives(["seal", "", "bearing"])
        assert list(histories(panel).values()) == ["rsss", "rrr.", "rrrb"]
        assert panel.state.attrs["down"] == ["bearing", "seal"]

    @pytest.mark.parametrize(
        ("failed", "words"),
        [([2, 1, 2], "not only 0 and 1"), ([1, 0, None], "row 2: a status"), (["F"] * 3, "false")],
    )
    def test_flags_that_leave_a_doubt(self, failed, words):
        with pytest.raises(InputError, match=words):
            lives(failed)

    def test_counts_and_late_entries_give_kaplan_meier(self):
        table = frame(
            [(2, 1, 0, 1, "a"), (4, 0, None, 3, "a"), (3, 1, 2, 2, "b"), (9, 1, 0, 0, "c")],
            ["age", "failed", "entry", "n", "lot"],
        )
        names = {"time": "age", "failed": "failed", "entry": "entry", "count": "n"}
        panel = smrel.from_lifetimes(table, **names, keep="lot")
        assert panel.entry_age.values.tolist() == [0, 0, 0, 0, 2, 2]
        assert "".join(panel.lot.values) == "aaaabb"
        survival = panel.smrel.estimate().reliability(estimator="empirical").value
        np.testing.assert_allclose(survival, [1, 1, 3 / 4, 3 / 4 * 3 / 5, 3 / 4 * 3 / 5])
        named = smrel.from_lifetimes(table, **names, unit="lot")
        assert list(histories(named)) == ["a/1", "a/2", "a/3", "a/4", "b/1", "b/2"]
        with pytest.raises(InputError, match="row 0: a count is not"):
            smrel.from_lifetimes(table.assign(n=[1.5, 1, 1, 1]), **names)

    def test_a_unit_that_is_dead_on_arrival_is_a_failure(self):
        seen = (
            smrel.from_lifetimes(pd.DataFrame({"t": [0, 2.5]}), time="t").smrel.estimate().observed
        )
        assert (seen.failures, seen.up_time) == (2, 2.5)

    def test_dates(self):
        table = pd.DataFrame({"new": ["2024-01-01", "2024-01-03"], "broke": "2024-01-04"})
        panel = smrel.from_lifetimes(table, time="broke", installed="new")
        assert list(histories(panel).values()) == ["rrrf", "rfff"]


class TestFailures:
    def test_without_events_the_options_say_who_was_watched(self):
        panel = claims([("A", 0), ("A", 2.5)], ("unit", "time"), end=4, units=["A", "B"])
        assert histories(panel) == {"A": "ududu", "B": "uuuuu"}
        seen = panel.smrel.estimate().observed
        assert (seen.failures, seen.up_time) == (2, pytest.approx(8))
        with pytest.warns(SmrelWarning, match="how long repairs took"):
            assert np.isnan(float(seen.mttr()))

    def test_failures_too_close_for_the_grid_still_count(self):
        with pytest.warns(SmrelWarning, match="lack 2 of the 3 failures"):
            panel = claims([("A", 1, 1), ("A", 1, 1), ("A", 2, 1), ("A", 4, 0)])
        assert histories(panel) == {"A": "udduu"}
        assert panel.smrel.estimate().observed.failures == 3

    def test_periods_with_a_gap(self):
        rows = [("A", 0, 2, 1), ("A", 2, 3, 0), ("A", 5, 7, 1), ("A", 5, 7, 1)]
        panel = claims(rows, ("unit", "start", "time", "event"))
        assert histories(panel) == {"A": "uudu.uud"}
        assert (panel.exact_failures.item(), panel.exact_up_time.item()) == (2, 5)

    def test_watching_that_has_no_end_or_is_over(self):
        with pytest.warns(SmrelWarning, match="only to their last failure"):
            claims([("A", 2, 1), ("B", 3, 0)])
        with pytest.raises(InputError, match="row 1: an event lies outside"):
            claims([("A", 2, 0), ("A", 3, 1)])

    def test_a_failure_just_before_a_gap_shows(self):
        panel = claims([("A", 0, 2, 1), ("A", 5, 6, 0)], ("unit", "start", "time", "event"))
        assert histories(panel) == {"A": "uud..uu"}

    def test_a_log_continues(self, tmp_path):
        first = claims([("A", 2)], ("unit", "time"), end=2, units=["A"])
        first.smrel.to_zarr(store := tmp_path / "s.zarr")
        claims([("A", 4)], ("unit", "time"), end=5, after=first).smrel.append_to(store, dim="time")
        whole = smrel.open_panel(store)
        assert (histories(whole), whole.exact_failures.values[0]) == ({"A": "uududu"}, 2)

    def test_an_event_flag_read_as_a_state_is_noticed(self):
        rows = [row for u in "ABC" for row in ((u, 0, 2, 1), (u, 2, 5, 0))]
        with pytest.warns(SmrelWarning, match="from_failures"):
            intervals(rows, down=1)


class TestAges:
    def snapshots(self, hours, **options):
        rows = [
            (f"u{u:02}", day, "ok", None if age is None else age + 24 * (day - u % 2))
            for u, age in enumerate(hours)
            for day in range(3, u % 2 - 1, -1)
        ]
        table = frame(rows, ["unit", "time", "state", "hours"])
        return long(table, time_unit="day", age="hours", age_unit="hour", **options)

    @pytest.mark.parametrize("origin", [None, 0])
    def test_the_first_row_counts_on_either_clock(self, origin):
        panel = self.snapshots([47, 48], origin=origin)
        assert panel.entry_age.values.tolist() == [1, 2]
        assert "initial_age" not in panel

    def test_a_later_origin_finds_the_units_older(self):
        assert self.snapshots([47, 48], origin=2).entry_age.values.tolist() == [3, 3]

    def test_missing_and_stray_ages_are_counted(self):
        with pytest.warns(SmrelWarning) as said:
            panel = self.snapshots([None, -100, 24_000, 2**32, *[240] * 300])
        assert sorted(panel.entry_age.values)[:4] == [-1, -1, -1, 10]
        assert panel.entry_age.max() == 1000
        lines = "units whose first row has no usable age", "units far older than the rest"
        assert [account(panel)[line] for line in (*lines, "units too old to be believed")] == [
            2,
            1,
            1,
        ]
        assert any("'u02'" in str(warning.message) for warning in said)

    def test_ages_on_a_roster(self):
        roster = pd.DataFrame({"unit": ["A", "B"], "age": [5, 7.5]})
        panel = outages([("A", 1, 2)], units=roster, age="age", origin=0, end=3)
        assert panel.entry_age.values.tolist() == [5, 7]

    def test_a_kept_entry_age_stays_an_attribute(self):
        table = frame(
            [("A", 0, "ok", 61), ("A", 2, "bad", 61)], ["unit", "time", "state", "entry_age"]
        )
        counts = long(table, keep="entry_age", end=2, down="bad").smrel.counts()
        assert counts.exposure.sel(state="ok").values.tolist() == [1, 1]

    def test_late_arrivals_on_their_own_clocks_get_a_forecast(self):
        days = {"early": range(6), "late": range(3, 6), "lost": range(3)}
        rows = [(u, day, "ok") for u in days for day in days[u]] + [
            ("x", 0, "ok"),
            ("x", 1, "dead"),
        ]
        forecast = long(rows, down="dead", absorbing="dead").smrel.estimate().forecast(1)
        assert forecast.age.values.tolist()[:3] == [5, 2, -1]


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--time t --layout lifetimes", ["rrff", "rrrf"]),
        ("--time t --failed x", ["rrff", "rrrr"]),
        ("--unit id --time t --event x", ["uudu"]),
        ("--unit id --time t --end 4 --units 1 --where x=0 --where x=7", ["uuudu"]),
    ],
)
def test_the_flags_show_the_layout(flags, expected, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "t.csv").write_text("id,t,x\nA,2,1\nA,3,0\n")
    result = CliRunner().invoke(main, ["convert", "t.csv", "t.zarr", *flags.split()])
    assert result.exit_code == 0, result.output
    assert list(histories(smrel.open_panel("t.zarr")).values()) == expected


def test_time_alone_reads_a_list_of_lifetimes(tmp_path):
    (table := tmp_path / "t.csv").write_text("id,t\nA,2\nB,3\n")
    CliRunner().invoke(main, ["convert", str(table), str(tmp_path / "t.zarr"), "--time", "t"])
    assert list(histories(smrel.open_panel(tmp_path / "t.zarr")).values()) == ["rrff", "rrrf"]
