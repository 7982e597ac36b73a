"""Small tables whose panels were worked out from the definitions."""

import numpy as np
import pandas as pd
import pytest

import smrel_xr as smrel
from smrel_xr import InputError, SmrelWarning
from tests.tables.helpers import account, faults, histories, intervals, long, outages, patients


class TestLong:
    def test_order_and_duplicates_make_no_difference(self):
        rows = [("A", 2, "bad"), ("A", 0, "ok"), ("A", 1, "ok"), ("A", 2, "bad")]
        panel = long(rows)
        assert histories(panel) == {"A": "oob"}
        assert account(panel) == {"rows read": 4, "duplicate rows dropped": 1, "units": 1}

    def test_each_unit_has_its_own_clock_without_origin(self):
        panel = long([("A", 10, "ok"), ("A", 12, "bad"), ("B", 13, "ok")], end=14)
        assert histories(panel) == {"A": "oobbb", "B": "oo..."}
        assert account(panel)["units censored before the last step"] == 1
        assert "origin" not in panel.time.attrs

    def test_late_entry_on_a_common_clock_warns(self):
        with pytest.warns(SmrelWarning, match="first observed after time 0: 1"):
            panel = long([("A", 10, "ok"), ("B", 12, "bad")], origin=10, end=13)
        assert histories(panel) == {"A": "oooo", "B": "..bb"}

    def test_a_change_log_without_end_keeps_its_last_change_and_warns(self):
        with pytest.warns(SmrelWarning, match="last quiet stretch.*end="):
            assert histories(long([("A", 0, "ok"), ("A", 2.5, "bad")])) == {"A": "ooob"}

    def test_an_end_off_the_grid_rounds_down(self):
        panel = long([("A", 0, "ok"), ("A", 2.2, "bad")], end=2.9)
        assert histories(panel) == {"A": "ooo"}
        assert account(panel)["changes after the last step"] == 1

    def test_an_empty_state_is_unobserved(self):
        panel = long([("A", 0, "ok"), ("A", 1, None), ("A", 3, "ok")], end=4)
        assert histories(panel) == {"A": "o..oo"}
        assert account(panel)["gaps in observation"] == 1

    def test_worst_keeps_a_failure_just_before_a_gap(self):
        rows = [("A", 0, "ok"), ("A", 0.2, "bad"), ("A", 0.4, None)]
        assert histories(long(rows, rule="worst", down="bad", end=2)) == {"A": "ob."}

    def test_max_gap(self):
        rows = [("A", time, "ok") for time in (0, 1, 4, 5)]
        assert histories(long(rows, max_gap=1, end=7)) == {"A": "oo..oo.."}
        assert histories(long(rows, max_gap=3, end=7)) == {"A": "oooooooo"}

    def test_snapshots_that_stop_early_are_not_carried_on_in_silence(self):
        rows = [("A", time, "ok") for time in range(5)] + [("B", 0, "ok"), ("B", 1, "ok")]
        with pytest.warns(SmrelWarning, match="stop before the end: 1.*max_gap="):
            long(rows, end=4)
        assert histories(long(rows, end=4, max_gap=1)) == {"A": "ooooo", "B": "oo..."}

    def test_an_absorbed_unit_stays_to_the_end_of_the_grid(self):
        rows = [("A", 0, "ok"), ("A", 1, "dead"), ("A", 2, None), ("A", 3, "dead")]
        rows += [("B", time, "ok") for time in range(6)]
        panel = long(rows, absorbing="dead")
        assert histories(panel) == {"A": "oddddd", "B": "oooooo"}
        assert "units censored before the last step" not in account(panel)

    def test_several_columns_can_name_a_unit(self):
        table = pd.DataFrame({"site": ["a/b", "a"], "slot": ["c", "b/c"], "t": 0, "s": ["x", "y"]})
        panel = smrel.from_long(table, unit=["site", "slot"], time="t", state="s", end=1)
        assert histories(panel) == {r"a/b\/c": "yy", r"a\/b/c": "xx"}

    def test_an_index_can_stand_for_columns(self):
        table = pd.DataFrame({"unit": "A", "time": [0, 1], "state": ["ok", "bad"]})
        assert histories(long(table.set_index(["unit", "time"]))) == {"A": "ob"}


class TestOutages:
    def test_overlapping_open_and_repeated_tickets(self):
        rows = [("A", 1, 3), ("A", 2, 4), ("A", 2, 4), ("A", 4, 5), ("B", 5, None)]
        panel = outages(rows, origin=0, end=6, units=["C", "B", "A"])
        assert histories(panel) == {"A": "udddduu", "B": "uuuuudd", "C": "uuuuuuu"}
        assert panel.state.attrs["down"] == ["down"]
        assert account(panel).items() >= {
            ("duplicate rows dropped", 1),
            ("overlaps merged", 1),
            ("outages or intervals still open", 1),
            ("units with no rows", 1),
        }

    def test_without_units_it_warns_and_spans_the_log(self):
        with pytest.warns(SmrelWarning, match="never failed.*biases every figure"):
            panel = outages([("A", 3, 4), ("B", 5, 7)])
        assert histories(panel) == {"A": "duuuu", "B": "uuddu"}
        assert panel.time.attrs["origin"] == 3

    def test_short_outages_are_counted_or_kept(self):
        rows = [("A", 1.2, 1.4), ("B", 2.5, 2.5), ("C", 0.5, 1.5)]
        with pytest.warns(
            SmrelWarning, match="too short for the grid: 2.*2 of the 3 failures.*step=0.2"
        ):
            panel = outages(rows, origin=0, end=4, units=3)
        assert histories(panel) == {"A": "uuuuu", "B": "uuuuu", "C": "uduuu"}
        panel = outages(rows, origin=0, end=4, units=3, rule="worst")
        assert histories(panel) == {"A": "uuduu", "B": "uuudu", "C": "udduu"}

    def test_a_count_adds_unnamed_units(self):
        panel = outages([(7, 1, 2)], origin=0, end=2, units=3)
        assert histories(panel) == {"7": "udu", "unnamed 2": "uuu", "unnamed 3": "uuu"}

    def test_an_empty_log_is_a_fleet_that_never_failed(self):
        assert histories(outages([], origin=0, end=2, units=["A"])) == {"A": "uuu"}

    def test_a_roster_gives_attributes_and_shows_strangers(self):
        roster = pd.DataFrame({"site": ["x", "y"], "tag": ["A", "B"], "load": ["1.5", "2"]})
        with pytest.warns(SmrelWarning, match="not on the roster: 1"):
            panel = outages([("A", 0, 1), ("Z", 1, 2)], units=roster, keep=["site", "load"])
        assert panel.site.values.tolist() == ["x", "y", ""]
        np.testing.assert_array_equal(panel["load"], [1.5, 2, np.nan])
        assert account(panel)["roster column"] == "tag"


class TestRosterFiles:
    def test_a_list_without_a_title_loses_no_unit(self, tmp_path):
        (path := tmp_path / "fleet.txt").write_text("P1\nP2\n")
        assert histories(outages([("P2", 0, 1)], units=path)) == {"P1": "uu", "P2": "du"}

    def test_a_doubtful_title_warns(self, tmp_path):
        (path := tmp_path / "fleet.txt").write_text("alpha\nbeta\n")
        with pytest.warns(SmrelWarning, match="'alpha', is taken as its title"):
            outages([("beta", 0, 1)], units=path)


class TestAges:
    def test_rows_before_the_origin_date_the_first_sojourn(self):
        panel = outages([("A", 2, 7), ("B", 8, 11)], origin=10, end=12, units=["A", "B", "C"])
        assert histories(panel) == {"A": "uuu", "B": "duu", "C": "uuu"}
        assert panel.initial_age.values.tolist() == [3, 2, 0]

    def test_unknown(self):
        panel = outages([("A", 1, 2)], origin=0, units=2, initial_age="unknown")
        assert panel.initial_age.values.tolist() == [-1, -1]

    def test_install_dates(self):
        roster = pd.DataFrame({"unit": list("ABCD"), "since": [4, 4, None, 12]})
        rows = [("A", 10, 11), ("B", 11, 14)]
        panel = outages(rows, units=roster, installed="since")
        assert histories(panel) == {"A": "duuuu", "B": "udddu", "C": "uuuuu", "D": "uuu.."}
        assert panel.initial_age.values.tolist() == [0, 6, -1, 0]
        panel = outages(rows, units=roster, installed="since", origin=10)
        assert histories(panel)["D"] == "..uuu"
        assert panel.initial_age.values.tolist() == panel.entry_age.values.tolist() == [0, 6, -1, 0]

    def test_install_dates_truncate_a_change_log_on_the_left(self):
        table = pd.DataFrame({"unit": "A", "time": [10, 12], "state": ["ok", "bad"], "since": 3})
        panel = long(table, installed="since", end=13)
        assert (histories(panel), panel.initial_age.item()) == ({"A": "oobb"}, 7)

    def test_a_column_of_ages(self):
        table = pd.DataFrame({"age": [5, None], "a": "ok", "b": "ok"})
        assert smrel.from_wide(table, initial_age="age").initial_age.values.tolist() == [5, -1]


class TestIntervalsWithStates:
    rows = (("A", 0, 2, "run"), ("A", 3, 5, "fix"), ("A", 5, 6, "run"))

    def test_time_outside_them_is_unobserved(self):
        assert histories(intervals(list(self.rows))) == {"A": "rr.ffr"}

    def test_otherwise(self):
        assert histories(intervals(list(self.rows), otherwise="idle", units=1)) == {"A": "rriffri"}

    def test_an_absorbing_interval_never_stops(self):
        rows = [("A", 0, 1, "run"), ("A", 1, 1, "scrap"), ("B", 0, 4, "run")]
        assert histories(intervals(rows, absorbing="scrap")) == {"A": "rssss", "B": "rrrr."}

    @pytest.mark.parametrize(("winner", "expected"), [("first", "rrrrr"), ("last", "rffrr")])
    def test_the_chosen_row_wins_an_overlap(self, winner, expected):
        panel = intervals([("A", 0, 5, "run"), ("A", 1, 3, "fix")], conflicts=winner)
        assert histories(panel) == {"A": expected}
        assert account(panel)["conflicts settled"] == 1


class TestEvents:
    def test_down_while_any_fault_is_open(self):
        rows = [("A", 4, "off"), ("A", 1, "on"), ("A", 2, "ON"), ("A", 3, "off"), ("B", 3, "on")]
        panel = faults(rows, origin=0, end=5, units=2)
        assert histories(panel) == {"A": "uddduu", "B": "uuuddd"}
        assert account(panel).items() >= {
            ("overlaps merged", 1),
            ("outages or intervals still open", 1),
        }

    def test_a_repeated_row_opens_no_second_fault(self):
        panel = faults([("A", 1, "on"), ("A", 1, "on"), ("A", 2, "off")], origin=0, end=3, units=1)
        assert histories(panel) == {"A": "uduu"}

    def test_two_faults_can_open_or_close_at_once(self):
        rows = [("A", 1, "on"), ("A", 1, "on"), ("A", 2, "off"), ("A", 3, "off")]
        rows += [("B", 1, "on"), ("B", 2, "on"), ("B", 3, "off"), ("B", 3, "off")]
        assert histories(faults(rows, origin=0, end=4, units=2)) == {"A": "udduu", "B": "udduu"}

    def test_other_columns_tell_two_faults_apart(self):
        table = pd.DataFrame(
            {"unit": "A", "time": [1, 1, 2], "event": ["on", "on", "off"], "part": list("xyx")}
        )
        assert histories(faults(table, origin=0, end=3, units=1)) == {"A": "uddd"}

    def test_a_log_that_begins_with_a_close(self):
        with pytest.warns(SmrelWarning, match="close without having opened: 1"):
            panel = faults([("A", 2, "off")], origin=0, end=3, units=1)
        assert (histories(panel), panel.initial_age.item()) == ({"A": "dduu"}, -1)

    def test_other_events_are_counted(self):
        with pytest.warns(SmrelWarning, match="other events ignored: 1"):
            panel = faults([("A", 0, "on"), ("A", 1, "note"), ("A", 2, "off")], units=1)
        assert (histories(panel), account(panel)["events ignored"]) == ({"A": "ddu"}, "'note'")


class TestEventTimes:
    def test_events_round_up_and_censoring_rounds_down(self):
        rows = [(1, 1.2, 1, 3.5, 1), (2, 9, 0, 2.7, 0), (3, None, 0, 5, 0), (4, 2, 1, 2, 1)]
        panel = patients(rows, absorbing="dead")
        assert histories(panel) == {1: "wwiidd", 2: "www...", 3: "wwwwww", 4: "wwdddd"}
        assert panel.state.attrs["labels"] == ["well", "ill", "dead"]

    def test_a_death_before_the_origin_is_a_start_in_that_state(self):
        panel = patients([(1, 0, 0, 1, 1), (2, 0, 0, 4, 0)], absorbing="dead", origin=2)
        assert histories(panel) == {1: "ddd", 2: "www"}

    def test_a_last_event_is_kept_without_absorbing(self):
        assert histories(patients([(1, 0, 0, 1.5, 1), (2, 0, 0, 4, 0)])) == {1: "wwd..", 2: "wwwww"}

    def test_the_default_end_keeps_the_last_death(self):
        assert histories(patients([(1, 0, 0, 2.3, 1)], absorbing="dead")) == {1: "wwwd"}

    def test_the_default_end_has_no_step_that_only_deaths_could_reach(self):
        panel = patients([(1, 0, 0, 2.3, 1), (2, 0, 0, 2.7, 0)], absorbing="dead")
        assert histories(panel) == {1: "www", 2: "www"}

    def test_dates_run_from_each_units_own_start(self):
        table = pd.DataFrame(
            {
                "fitted": ["2024-01-01", "2024-02-01"],
                "broke": ["2024-01-03", None],
                "seen": ["2024-01-05", "2024-02-04"],
            }
        )
        panel = smrel.from_event_times(
            table, initial="ok", events={"broken": "broke"}, follow_up="seen", installed="fitted"
        )
        assert histories(panel) == {0: "oobbb", 1: "oooo."}

    @pytest.mark.parametrize(
        ("death", "expected"), [(3, {0: "wwwd", 1: "www."}), (2.4, {0: "www", 1: "www"})]
    )
    def test_the_last_step_is_one_that_some_follow_up_reaches(self, death, expected):
        table = pd.DataFrame({"days": [death, 2.5], "died": [1, 0]})
        events = {"dead": ("days", "died")}
        panel = smrel.from_event_times(table, initial="well", events=events, follow_up="days")
        assert histories(panel) == expected


class TestWide:
    table = pd.DataFrame(
        {
            "id": [2, 1],
            "site": ["x", "y"],
            "09:00": [2, 1],
            "10:00": [0.0, None],
            "11:00": ["2", ""],
        }
    )

    @pytest.mark.parametrize(
        "columns", [None, "09:00:11:00", "09:00:", ["09:00", "10:00", "11:00"]]
    )
    def test_ways_to_name_the_steps(self, columns):
        panel = smrel.from_wide(self.table, unit="id", columns=columns, keep="site", down="2")
        assert histories(panel) == {1: "1..", 2: "202"}
        assert (panel.state.attrs["labels"], panel.state.attrs["down"]) == ([0, 1, 2], [2])
        assert panel.site.values.tolist() == ["y", "x"]

    def test_the_clock_labels_the_columns_and_end_cuts_them(self):
        panel = smrel.from_wide(
            self.table,
            columns="09:00:",
            step="1h",
            origin="2024-05-01 09:00",
            end="2024-05-01 10:30",
        )
        assert histories(panel) == {0: "20", 1: "1."}
        assert panel.time.attrs == {"step": 1, "step_unit": "hour", "origin": "2024-05-01T09:00:00"}

    @pytest.mark.parametrize(
        "names",
        [
            ["1", "10", "2"],
            ["1", "2", "4", "5"],
            ["id", "1", "2"],
            ["t1", "t10", "t2"],
            ["Jan", "Mar", "Feb"],
        ],
    )
    def test_columns_that_are_not_even_steps_warn(self, names):
        with pytest.warns(SmrelWarning, match="columns="):
            smrel.from_wide(pd.DataFrame([["ok"] * len(names)], columns=names))

    def test_a_column_of_names_taken_for_a_step_warns(self):
        with pytest.warns(SmrelWarning, match="'id' shares no value"):
            smrel.from_wide(pd.DataFrame({"id": ["A", "B"], "before": "ok", "after": "ok"}))

    def test_a_pivot_names_its_units(self):
        table = pd.DataFrame({"id": "A", "day": [0, 1], "state": ["ok", "bad"]})
        assert histories(
            smrel.from_wide(table.pivot(index="id", columns="day", values="state"))
        ) == {"A": "ob"}

    def test_an_empty_row_of_a_data_frame_keeps_its_place(self):
        with pytest.warns(SmrelWarning, match="never observed: 1"):
            assert histories(smrel.from_wide(pd.DataFrame([[None, None], ["a", "a"]]))) == {
                0: "..",
                1: "aa",
            }

    def test_a_unit_on_two_rows(self):
        table = pd.DataFrame({"id": [1, 1, 1], "a": "ok", "b": ["ok", "OK", "bad"]})
        assert account(smrel.from_wide(table[:2], unit="id"))["duplicate rows dropped"] == 1
        assert histories(smrel.from_wide(table, unit="id", conflicts="last")) == {1: "ob"}
        with pytest.raises(InputError, match="unit 1, row 0 and row 2: two rows"):
            smrel.from_wide(table, unit="id")


class TestLabels:
    def test_letter_case_is_merged_to_the_commonest_or_the_callers(self):
        rows = [("A", 0, "Bad"), ("A", 1, " bad"), ("A", 2, "bad"), ("A", 3, "OK")]
        assert long(rows).state.attrs["labels"] == ["OK", "bad"]
        panel = long(rows, down="BAD")
        assert panel.state.attrs["labels"] == ["BAD", "OK"]
        assert account(panel)["spellings merged"] == "'Bad', 'bad'"

    def test_labels_fix_the_order_and_can_keep_cases_apart(self):
        panel = long([("A", 0, "a"), ("A", 1, "A")], labels=["z", "a", "A"], down="z")
        assert panel.state.values.tolist() == [[1, 2]]

    @pytest.mark.parametrize("name", ["NA", "None"])
    def test_a_state_that_looks_missing_is_kept_until_the_caller_says(self, name, tmp_path):
        (path := tmp_path / "log.csv").write_text(f"unit,time,state\nNA,0,ok\nNA,1,{name}\nNA,2,ok")
        with pytest.warns(SmrelWarning, match=f"'{name}' is kept as a state.*missing="):
            assert histories(long(path)) == {"NA": "oNo"}
        assert histories(long(path, labels=["ok", name])) == {"NA": "oNo"}
        assert histories(long(path, missing=name)) == {"NA": "o.o"}

    def test_states_that_are_spelled_nearly_alike_warn(self):
        with pytest.warns(SmrelWarning, match=r"'failed', 'failed\.' are spelled nearly alike"):
            long([("A", 0, "failed"), ("A", 1, "failed.")], down="failed")

    def test_booleans(self):
        panel = long([("A", 0, False), ("A", 1, True)], down=True)
        assert (panel.state.attrs["labels"], panel.state.attrs["down"]) == ([False, True], [True])

    def test_numbers_sort_as_numbers(self):
        assert long([("A", 0, "10"), ("A", 1, "9")]).state.attrs["labels"] == [9, 10]
