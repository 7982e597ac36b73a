"""Times that are made of two columns, lengths of time, and what arithmetic does to either."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import smrel_xr as smrel
from smrel_xr import InputError, SmrelWarning
from smrel_xr.cli import main
from tests.tables.helpers import account, faults, histories, intervals, long, outages, patients

HOURS = {"origin": "2024-03-01", "end": "2024-03-02 06:00", "step": "30min"}


def lasting(start, lengths, **options):
    table = pd.DataFrame({"unit": "A", "start": start, "length": lengths})
    panel = smrel.from_intervals(
        table, unit="unit", start="start", duration="length", units=1, **options
    )
    return histories(panel)["A"]


@pytest.mark.parametrize(
    ("length", "unit"),
    [
        (25.5, "hours"),
        ("1530", "min"),
        ("25,5", "h"),
        (1.0625, "day"),
        ("25:30", "hour"),
        ("1530:00", "minute"),
        (pd.Timedelta("25.5h"), None),
        *(
            (text, None)
            for text in [
                "25:30:00",
                "1 day 01:30:00",
                "1 day, 1:30:00",
                "1 days 01:30:00",
                "+01 01:30:00.000000",
                "1.01:30:00",
                "25h30m0s",
                "25.5 hours",
                "1d 1h 30min",
                "P1DT1H30M",
                "PT1530M",
            ]
        ),
    ],
)
def test_spellings_of_a_duration(length, unit):
    history = lasting("2024-03-01 01:00", [length], duration_unit=unit, **HOURS)
    assert history == "uu" + "d" * 51 + "u" * 8


@pytest.mark.parametrize(
    ("length", "options", "message"),
    [
        (2, {}, "In 'length'.*duration_unit='hour'"),
        ("1:30", {}, "hours and minutes, or minutes and seconds"),
        ("P1M", {}, "cannot be read.*P1M"),
        ("soon", {}, "cannot be read.*soon"),
        (1.5, {"duration_unit": "month"}, "cannot be read.*1.5"),
        (-2, {"duration_unit": "hour"}, "stop comes before its start"),
        (2, {"duration_unit": "furlong"}, "no unit of time"),
        (2, {"stop": "length"}, "either stop= or duration="),
    ],
)
def test_doubtful_durations_are_not_guessed(length, options, message):
    with pytest.raises(InputError, match=message):
        lasting("2024-03-01", [length], **options, **HOURS)


def test_durations_beside_numbers():
    assert lasting([1, 4], [2, None], origin=0, end=5) == "uddudd"
    assert lasting(1, [48], duration_unit="hour", time_unit="day", origin=0, end=4) == "udduu"
    assert lasting(1, ["2h"], time_unit="hour", origin=0, end=4) == "udduu"
    with pytest.raises(InputError, match="time_unit="):
        lasting(1, [48], duration_unit="hour")


def test_days_and_months_follow_the_calendar():
    spring = {"origin": "2024-03-30", "end": "2024-04-02", "timezone": "Europe/Paris"}
    assert lasting("2024-03-30", [2], duration_unit="day", **spring) == "dduu"
    assert lasting("2024-03-30", [48], duration_unit="hour", **spring) == "dddu"
    assert lasting("2024-02-01", [1], duration_unit="month", end="2024-03-05").count("d") == 29


@pytest.mark.parametrize("dtype", ["timedelta64[s]", object, "duration[ms][pyarrow]"])
def test_timedeltas_as_a_stop(dtype):
    stop = pd.Series([dt.timedelta(days=1), None], dtype=dtype)
    table = pd.DataFrame({"unit": "A", "start": ["2024-03-01", "2024-03-03"], "stop": stop})
    assert histories(outages(table, end="2024-03-04", units=1)) == {"A": "dudd"}
    table["start"] = pd.to_timedelta(["12h", "2D"])  # Beside these, a stop is a time too.
    assert histories(outages(table, origin=0, end=2, step="12h", units=1)) == {"A": "uduud"}


@pytest.mark.parametrize("ages", [pd.to_timedelta(["3D", "13h", None]), ["3 days", "13h", ""]])
def test_ages_as_lengths_of_time(ages):
    table = pd.DataFrame({"unit": list("ABC"), "time": "2024-03-01", "state": "ok", "age": ages})
    panel = long(table, initial_age="age", step="6h", end="2024-03-02")
    assert panel.initial_age.values.tolist() == [12, 2, -1]
    wide = table.assign(a="ok", b="ok")
    panel = smrel.from_wide(wide, columns=["a", "b"], initial_age="age", step="6h")
    assert panel.initial_age.values.tolist() == [12, 2, -1]
    with pytest.raises(InputError, match="no fixed length"):
        long(table, initial_age="age", step="1 month", end="2024-05-01")


@pytest.mark.parametrize("date", ["14/03/2024", pd.Timestamp("2024-03-14"), 20240314])
@pytest.mark.parametrize(
    "clock", ["6 PM", dt.time(18), pd.Timedelta("18h"), pd.Timestamp("1899-12-30 18:00")]
)
def test_a_date_and_a_time_of_day(date, clock):
    table = pd.DataFrame({"unit": ["A"], "date": date, "clock": [clock], "event": "on"})
    day = {"origin": "2024-03-14", "end": "2024-03-15", "step": "6h", "units": 1}
    panel = smrel.from_events(
        table, unit="unit", time=["date", "clock"], event="event", opens="on", closes="off", **day
    )
    assert histories(panel) == {"A": "uuudd"}


@pytest.mark.parametrize(("date", "clock"), [("2024-03-14", ""), ("", "12:00")])
def test_half_a_time_is_a_fault(date, clock):
    table = pd.DataFrame({"unit": ["A"], "from": "2024-03-13", "date": date, "clock": clock})
    with pytest.raises(InputError, match=r"cannot be read \('date \+ clock'"):
        smrel.from_intervals(table, unit="unit", start="from", stop=["date", "clock"])


@pytest.mark.parametrize(
    "flags", ["--duration minutes --duration-unit minute", "--stop day2 --stop clock2"]
)
def test_the_flags(flags, tmp_path):
    (log := tmp_path / "log.csv").write_text(
        "id,day,clock,minutes,day2,clock2\n"
        "A,2024-03-01,01:00,120,2024-03-01,03:00\nA,2024-03-01,04:00,,,\n"
    )
    flags += " --unit id --start day --start clock --step 1h --units 1"
    result = CliRunner().invoke(main, ["convert", str(log), f"{log}.zarr", *flags.split()])
    assert result.exit_code == 0, result.output
    assert histories(smrel.open_panel(f"{log}.zarr")) == {"A": "ddud"}


class TestRounding:
    @pytest.mark.parametrize("first", [0, 1.7e9])
    def test_intervals_that_meet_neither_overlap_nor_part(self, first):
        lengths = np.random.default_rng(0).uniform(1, 3, 200)
        start = first + (np.cumsum(lengths) - lengths)
        stop = start + lengths
        assert (stop[:-1] > start[1:]).any()
        table = pd.DataFrame({"unit": "A", "start": start, "stop": stop, "state": list("ab") * 100})
        exact = table.assign(stop=[*start[1:], stop[-1]])
        options = {"otherwise": "off", "down": "off", "rule": "worst", "units": 1}
        assert histories(intervals(table, **options)) == histories(intervals(exact, **options))

    def test_an_event_at_the_end_of_the_follow_up(self):
        panel = patients([("A", 0.1 + 0.2, 1, 0.3, 0)], step=0.1)
        assert histories(panel) == {"A": "wwwi"}

    def test_a_fault_that_closes_as_it_opens(self):
        rows = [("A", 0.1 + 0.2, "on"), ("A", 0.3, "off")]
        panel = faults(rows, origin=0, end=0.4, step=0.1, rule="worst", units=1)
        assert histories(panel) == {"A": "uuudu"}
        assert "faults that close without having opened" not in account(panel)


class TestWorstAtTimeZero:
    def running(self, rows, **options):
        options = {"units": 1, "end": 3} | options
        return intervals(rows, otherwise="off", down="off", rule="worst", **options)

    @pytest.mark.parametrize(("start", "origin", "age"), [(0, 0, 0), (0, None, 0), (-5, 0, 5)])
    def test_a_unit_that_runs_from_the_start_is_up(self, start, origin, age):
        panel = self.running([("A", start, 4, "run")], origin=origin)
        assert histories(panel) == {"A": "rrrr"}
        assert panel.get("initial_age", 0) == age

    def test_a_unit_that_runs_from_its_installation_is_up(self):
        roster = pd.DataFrame({"unit": ["A"], "since": [1]})
        with pytest.warns(SmrelWarning, match="first observed after"):
            panel = self.running([("A", 1, 4, "run")], origin=0, units=roster, installed="since")
        assert histories(panel) == {"A": ".rrr"}

    def test_down_time_that_the_table_shows_still_counts(self):
        assert histories(self.running([("A", 0.5, 4, "run")], origin=0)) == {"A": "oorr"}
        rows = [("A", -1, 0, "off"), ("A", 0, 4, "run")]
        assert histories(self.running(rows, origin=0)) == {"A": "orrr"}
