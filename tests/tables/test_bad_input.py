"""Faulty histories, absurd grids and wrong arguments: errors say what, where and what to do."""

import dask
import pandas as pd
import pytest

import smrel_xr as smrel
from smrel_xr import InputError, SmrelWarning
from tests.tables.helpers import account, faults, histories, intervals, long, outages, patients

FAULTY = {
    "a stop comes before its start": (outages, [("A", 3, 2)], ("Z", 0, 3), {"units": 2}, "row 0"),
    "two states hold at once": (
        long,
        [("A", 0, "ok"), ("A", 0, "bad")],
        ("Z", 0, "ok"),
        {"end": 3},
        "row 0 and row 1",
    ),
    "two states hold at once ": (
        intervals,
        [("A", 0, 2, "ok"), ("A", 1, 3, "bad")],
        ("Z", 0, 3, "ok"),
        {},
        "row 0 and row 1",
    ),
    "there is activity after an absorbing state": (
        long,
        [("A", 0, "dead"), ("A", 1, None), ("A", 2, "ok")],
        ("Z", 0, "ok"),
        {"end": 3, "absorbing": "dead"},
        "row 0 and row 2",
    ),
    "a time cannot be read": (
        long,
        [("A", 0, "ok"), ("A", "soon", "bad")],
        ("Z", 0, "ok"),
        {"end": 3},
        "row 1",
    ),
    "a fault closes when none is open": (
        faults,
        [("A", 0, "on"), ("A", 1, "off"), ("A", 2, "off")],
        ("Z", 1, "on"),
        {"units": 2},
        "row 2",
    ),
    "an event lies outside the follow-up": (
        patients,
        [("A", 5, 1, 3, 0)],
        ("Z", 0, 0, 3, 0),
        {},
        "row 0",
    ),
    "a status is neither 0 nor 1": (patients, [("A", 1, 2, 3, 0)], ("Z", 0, 0, 3, 0), {}, "row 0"),
}


@pytest.mark.parametrize("problem", FAULTY)
def test_a_faulty_history_is_named_or_dropped(problem):
    read, bad, good, options, where = FAULTY[problem]
    with pytest.raises(
        InputError, match=f"(?s)unit 'A', {where}: {problem.strip()}.*faulty='trim'"
    ):
        read([*bad, good], **options)
    with pytest.warns(SmrelWarning, match="dropped as faulty: 1"):
        panel = read([*bad, good], faulty="drop", **options)
    assert list(histories(panel)) == ["Z"]
    assert account(panel)[f"dropped because {problem.strip()}"].startswith("1, first in row")


def test_an_error_counts_the_other_cases_and_numbers_rows_as_a_spreadsheet_does(tmp_path):
    (path := tmp_path / "log.csv").write_text(
        "Tickets\n\nunit,start,stop\nA,1,2\n\nB,5,4\nC,3,2\nC,9,8"
    )
    with pytest.raises(InputError, match=r"unit 'B', row 6 of .*log.csv: .* has 2 more like it"):
        outages(path)


@pytest.mark.parametrize(("winner", "expected"), [("first", "oo"), ("last", "ob")])
def test_the_caller_says_which_state_wins(winner, expected):
    panel = long([("A", 1, "ok"), ("A", 0, "ok"), ("A", 1, "bad")], conflicts=winner)
    assert (histories(panel), account(panel)["conflicts settled"]) == ({"A": expected}, 1)


def test_a_row_without_a_unit():
    rows = [("A", 0, "ok"), (" ", 1, "bad")]
    with pytest.raises(InputError, match="row 1: no unit is named"):
        long(rows, end=1)
    with pytest.warns(SmrelWarning, match="naming no unit: 1"):
        assert histories(long(rows, end=1, faulty="drop")) == {"A": "oo"}


def test_dropping_every_unit_is_an_error():
    with pytest.raises(InputError, match="a stop comes before its start"):
        outages([("A", 3, 2), ("A", 4, 9)], faulty="drop")


def test_seconds_over_a_decade():
    with pytest.raises(InputError, match=r"315,532,800 steps of .*second.*longer step="):
        outages([("A", "2014-01-01", "2024-01-01")], step="1s")


@pytest.mark.parametrize("step", ["1D", "1 month"])
def test_a_start_in_9999(step):
    rows = [("A", "9999-12-31", None), ("A", "2024-01-01", None)]
    with pytest.raises(InputError, match=r"9999-12-31T00:00:00 \(row 0\).*[\d,]+ steps.*end="):
        outages(rows, step=step)
    panel = outages(rows, step=step, end="2024-03-01", units=1, timezone="Europe/Paris")
    assert set(histories(panel)["A"]) == {"d"}


def test_a_stray_date_within_the_limits_warns():
    days = pd.date_range("2024-01-01", periods=21)
    rows = [("A", day, day + pd.Timedelta("1D")) for day in [pd.Timestamp("1970"), *days[::2]]]
    with pytest.warns(SmrelWarning, match=r"No unit changes state during.*1970.*\(row 0\)"):
        outages(rows, units=1)


def test_limits_can_be_moved():
    with dask.config.set({"smrel.max-steps": 9}), pytest.raises(InputError, match="10 steps"):
        long([("A", 0, "ok")], end=10)


@pytest.mark.parametrize("n", [200, 5000])
def test_a_column_of_measurements_named_as_the_states(n):
    with pytest.raises(InputError, match=f"{n:,} different values.*right column"):
        long([("A", time, time + 0.5) for time in range(n)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stepp": 1}, "Did you mean step="),
        ({"step": 0}, "step=0 is not a length of time"),
        ({"step": "1 fortnight"}, "not a length of time"),
        ({"step": "1D"}, "plain numbers.*time_unit="),
        ({"max_gap": -1}, "max_gap=-1"),
        ({"rule": "best"}, "'instant', 'worst'"),
        ({"rule": "worst"}, "needs down="),
        ({"down": "broken"}, "Its states are 'bad', 'ok'"),
        ({"labels": ["ok"]}, "'bad', which labels= does not list"),
        ({"origin": 3, "end": 1}, "not after origin"),
        ({"origin": "2024-01-01"}, "origin= cannot be a date"),
        ({"end": "soon"}, "'soon', which cannot be read"),
        ({"end": 0.5}, "No unit is observed for a whole step"),
        ({"timezone": "Paris"}, "not a time zone"),
        ({"encoding": "klingon"}, "not an encoding"),
        ({"units": 0}, "not between 1 and"),
        ({"units": 10**9}, "not between 1 and"),
        ({"units": []}, "must have a value for"),
        ({"units": ["B"]}, "No unit of the table.*is on the roster"),
        ({"keep": "site"}, "no column 'site'. Its columns are 'unit', 'time', 'state', 'load'"),
        ({"keep": "load"}, "one value for each unit, and unit 'A' has 1, 2"),
        ({"keep": "state"}, "clashes"),
    ],
)
def test_wrong_arguments(options, message):
    table = pd.DataFrame({"unit": "A", "time": [0, 1], "state": ["ok", "bad"], "load": [1, 2]})
    with pytest.raises(InputError, match=message):
        long(table, **options)


def test_events_that_match_nothing():
    with pytest.raises(InputError, match=r"matches closes='off'. It has 'end'"):
        faults([("A", 0, "on"), ("A", 2, "end")], units=1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"unit,time,state\n", "no rows"),
        (b"unit,time,time,state\nA,0,0,ok", "2 columns named 'time'"),
        (b"unit,time,state\nA,0,ok\nA,1,5,bad", "Row 3 .* more cells than the header"),
        (b'unit,time,state\nA,0,"ok\nA,1,bad\n', "row 2 .* quote is never closed"),
        (b'[{"unit": "A",\n]', "not valid JSON at line 2"),
        (b"PAR1 and then nothing", "cannot be read"),
        (b"PK\x03\x04 and then nothing", "cannot be read as a spreadsheet"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0", "not a table"),
    ],
)
def test_files_that_cannot_be_read(content, message, tmp_path):
    (path := tmp_path / "log").write_bytes(content)
    with pytest.raises(InputError, match=message):
        long(path)


def test_things_that_are_not_tables(tmp_path):
    with pytest.raises(InputError, match="There is no file"):
        long(tmp_path / "*.csv")
    with pytest.raises(InputError, match="A dict is not a table"):
        smrel.from_wide({"a": [1]})
