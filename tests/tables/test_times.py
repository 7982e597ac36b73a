"""Where times land on the grid, however they are written."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from smrel_xr import InputError, SmrelWarning
from tests.tables.helpers import histories, long, outages


def step_of(time, *, origin, end, **options):
    """The step at which a change at this time shows."""
    panel = outages([("A", time, None)], origin=origin, end=end, units=1, **options)
    return histories(panel)["A"].index("d")


@pytest.mark.parametrize(
    ("time", "step", "expected"), [(0.3, 0.1, 3), (2.1, 0.3, 7), (0.31, 0.1, 4)]
)
@pytest.mark.parametrize("dtype", ["float64", "float32", "Float32", "str"])
def test_floating_point_moves_no_change(time, step, expected, dtype):
    table = pd.DataFrame({"unit": ["A"], "start": pd.Series([time]).astype(dtype), "stop": None})
    assert (
        histories(outages(table, step=step, origin=0, end=3, units=1))["A"].index("d") == expected
    )


def test_floating_point_moves_no_change_far_from_zero():
    assert step_of(1.7e9 + 2.1, origin=1.7e9, end=1.7e9 + 3, step=0.3) == 7


@pytest.mark.parametrize(
    "time",
    [
        "2024-03-14 15:00",
        "2024-03-14T14:30:00.123456789",
        "2024/3/14 15:00:00",
        "14/03/2024 15:00",
        "14.03.2024 14:59:59,5",
        "3/14/2024 3:00 PM",
        "3/14/2024, 3:00:00\u202fp.m.",
        "14 March 2024 15:00",
        "Thu, 14 Mar 2024 15:00:00",
        "March 14th, 2024 at 3:00pm",
        "14-Mar-24 15:00",
        "3/14/2024 3 PM",
        "March 14, 2024 at 3pm",
        "14MAR2024:15:00:00",
        "14MAR24:15:00:00.000",
        "14-MAR-24 03.00.00.000000000 PM",
        "2024-03-14-15.00.00.000000",
        "Mar 14 2024  3:00PM",
        "Mar 14 2024  2:59:59:997PM",
        "Thu Mar 14 15:00:00 2024",
        "Thursday, March 14, 2024 3:00:00 PM",
        "20240314 15:00:00",
        "20240314T150000",
        "2024-W11-4T15:00",
        "202403141500",
        20240314150000,
        pd.Period("2024-03-14 15:00", "h"),
        dt.datetime(2024, 3, 14, 15),
        np.datetime64("2024-03-14T15", "ns"),
    ],
)
def test_spellings_of_a_local_time(time):
    assert step_of(time, origin="2024-03-14", end="2024-03-15", step="1h") == 15


@pytest.mark.parametrize(
    "time",
    [
        "2024-03-14T15:00:00Z",
        "2024-03-14 15:00 UTC",
        "2024-03-14T20:30:00+05:30",
        "2024-03-14 10:00:00-0500",
        "2024-03-14 16:00+01",
        "2024-03-14 15:00:00 +0000 UTC",
        "2024-03-14 15:59:59.5 +0100 CET m=+0.001",
        "2024-03-14 18:00:00 +0300 +03",
        "2024-03-14 16:00:00.0000000 +01:00",
        "2024-03-14T16:00+01:00[Europe/Paris]",
        "14-MAR-24 11.00.00.000000 AM AMERICA/NEW_YORK",
        "14-MAR-24 04.00.00.000000 PM +01:00",
        "Thu Mar 14 15:00:00 UTC 2024",
        "Thu Mar 14 15:00:00 2024 UTC",
        "Thu Mar 14 16:00:00 +0100 2024",
        "Thu Mar 14 2024 16:00:00 GMT+0100 (Central European Standard Time)",
        "14/Mar/2024:08:00:00 -0700",
        "20240314T150000Z",
        "/Date(1710428400000+0100)/",
        pd.Timestamp("2024-03-15 00:00", tz="Asia/Tokyo"),
    ],
)
def test_spellings_of_an_instant(time):
    assert step_of(time, origin="2024-03-14T00:00Z", end="2024-03-15T00:00Z", step="1h") == 15


@pytest.mark.parametrize("time", [20240302, "20240302", dt.date(2024, 3, 2), "2024-3-2"])
def test_spellings_of_a_date(time):
    assert step_of(time, origin="2024-02-28", end="2024-03-05") == 3


@pytest.mark.parametrize(
    ("step", "time_unit", "expected", "attrs"),
    [
        (1 / 24, "day", 48, (1, "hour")),
        ("1/24", "days", 48, (1, "hour")),
        ("6h", "day", 8, (6, "hour")),
        (dt.timedelta(minutes=30), "hour", 4, (30, "minute")),
        (0.25, "year", 8, (1, "quarter")),
        ("1h30min", "hour", 2, (90, "minute")),
        (pd.offsets.Hour(12), "day", 4, (12, "hour")),
        (2, "cycles", 1, (2, "cycle")),
    ],
)
def test_numbers_with_a_unit(step, time_unit, expected, attrs):
    panel = outages([("A", 2, None)], origin=0, end=3, units=1, step=step, time_unit=time_unit)
    assert histories(panel)["A"].index("d") == expected
    assert (panel.time.attrs["step"], panel.time.attrs["step_unit"]) == attrs


def test_durations():
    assert step_of(pd.Timedelta("90min"), origin=0, end=pd.Timedelta("3h"), step="30min") == 3


def test_a_short_day_has_23_hours():
    day = {"origin": "2024-03-31", "end": "2024-04-01", "timezone": "Europe/Paris"}
    panel = outages([("A", "2024-03-31 03:00", None)], step="1h", units=1, **day)
    assert histories(panel) == {"A": "uu" + "d" * 22}
    assert panel.time.attrs["origin"] == "2024-03-31T00:00:00+01:00"


@pytest.mark.parametrize("first", ["2024-03-30", "2024-10-26"])
def test_days_follow_the_calendar(first):
    days = pd.date_range(first, periods=4, freq="D", tz="Europe/Paris")
    table = pd.DataFrame({"unit": "A", "time": days, "state": list("abab")})
    assert histories(long(table, step="1D", max_gap="1D")) == {"A": "abab"}
    as_text = table.assign(time=days.map(pd.Timestamp.isoformat))
    assert histories(long(as_text, step="1D", timezone="Europe/Paris")) == {"A": "abab"}
    with pytest.warns(SmrelWarning, match="days are counted in UTC.*timezone="):
        long(as_text[:2], step="1D")


@pytest.mark.parametrize("anchor", ["MS", "ME"])
def test_months_follow_the_calendar(anchor):
    months = pd.date_range("2023-02-01", periods=14, freq=anchor)
    table = pd.DataFrame({"unit": "A", "time": months, "state": list("ab" * 7)})
    assert histories(long(table, step="1 month", max_gap="1 month")) == {"A": "ab" * 7}


def test_a_change_within_a_month_shows_at_its_end():
    assert step_of("2024-03-16", origin="2024-01-15", end="2024-12-31", step="1MS") == 3


def test_a_time_that_happens_twice():
    night = {"origin": "2024-10-27", "end": "2024-10-28", "step": "1h", "timezone": "Europe/Paris"}
    with pytest.raises(InputError, match=r"02:30:00 happens twice.*repeated_hour="):
        step_of("2024-10-27 02:30", **night)
    assert step_of("2024-10-27 02:30", repeated_hour="first", **night) == 3
    assert step_of("2024-10-27 02:30", repeated_hour="last", **night) == 4


def test_a_time_that_never_happened():
    with pytest.raises(InputError, match=r"unit 'A', row 0.*02:30.*not exist in Europe/Paris"):
        step_of("2024-03-31 02:30", origin="2024-03-31", end="2024-04-01", timezone="Europe/Paris")


def test_day_or_month_first():
    spring = {"origin": "2024-03-01", "end": "2024-05-01"}
    with pytest.raises(InputError, match=r"'03/04/2024' is ambiguous.*dayfirst=True"):
        step_of("03/04/2024", **spring)
    assert step_of("03/04/2024", dayfirst=True, **spring) == 33
    assert step_of("03/04/2024", dayfirst=False, **spring) == 3


def test_one_column_settles_the_dates_of_another():
    panel = outages([("A", "11/04/2024", "13/04/2024")], units=1, origin="2024-04-10")
    assert histories(panel) == {"A": "uddu"}


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["13/04/2024", "04/14/2024"], "has its day first.*its month"),
        (["24/03/04", "24/03/15"], "which part is the year"),
        (["2024-03-01", "2024-03-02T00:00Z"], "Some times have an offset.*timezone="),
        (["1,250", "2,500"], "fraction or a number of thousands.*decimal="),
        (["2024-03-01 10:00 EST", "2024-03-01 11:00"], "cannot be read.*EST"),
        (["Thu Mar 14 15:00:00 EST 2024"], "cannot be read.*EST"),
        (["2024-03-01 10:00 Mars/Olympus"], "cannot be read.*Mars"),
        (["Jan-24", "Jan-25", "Jan-26"], "month and its year, or a day"),
        (["Dec-30", "Dec-31", "Jan-01"], "month and its year, or a day"),
        (["3/4/2024 6 PM", "3/5/2024 6:30 PM"], "ambiguous"),
        (["14-Mar", "15-Mar"], "cannot be read"),
        (["2024-02-30", "2024-03-01"], "cannot be read.*2024-02-30"),
        (["2024-03-01", "2024-03-02", "45000"], "cannot be read.*45000"),
        (["1.5", "2.5", "3,5"], "cannot be read.*3,5"),
    ],
)
def test_doubtful_times_are_not_guessed(times, message):
    with pytest.raises(InputError, match=message):
        long([("A", time, "ok") for time in times])


@pytest.mark.parametrize(
    ("time", "options"),
    [
        ("1.250,5", {}),
        ("1,250.5", {}),
        ("1 250,5", {}),
        ("1,251", {"decimal": "."}),
        ("1.251e3", {}),
    ],
)
def test_spellings_of_a_number(time, options):
    assert step_of(time, origin=1250, end=1252, **options) == 1
