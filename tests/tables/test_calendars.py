"""Months, weeks and zones, and dates that stand for none."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smrel_xr as smrel
from smrel_xr import InputError, SmrelWarning
from smrel_xr.panel.time_axis import read_clock
from smrel_xr.wall_clock import instants_of
from tests.tables.helpers import account, histories, long, outages

NO_MIDNIGHT = [
    ("America/Santiago", "2024-09-08"),
    ("America/Havana", "2024-03-10"),
    ("Africa/Cairo", "2024-04-26"),
    ("Asia/Beirut", "2024-03-31"),
]
MARCH = {"origin": "2024-03-01", "end": "2024-03-04", "units": 1}


def snapshots(times, **options):
    table = pd.DataFrame({"unit": "A", "time": times, "state": list("abababab"[: len(times)])})
    return long(table, **options)


def days_around(day, before):
    return pd.date_range(pd.Timestamp(day) - pd.Timedelta(days=before), periods=4)


@pytest.mark.parametrize("zone", ["America/Santiago", "Australia/Lord_Howe", "Europe/Dublin"])
def test_local_times_agree_with_zoneinfo(zone):
    walls = pd.date_range("2024-03-29", "2024-10-29", freq="30min", unit="us")
    walls = walls[walls.hour.isin([23, 0, 1, 2])]
    first, last, skipped = instants_of(walls.asi8.astype(float), zone)
    local = [wall.replace(tzinfo=ZoneInfo(zone)) for wall in walls.to_pydatetime()]
    early, late = (np.array([t.replace(fold=f).timestamp() * 1e6 for t in local]) for f in (0, 1))
    assert skipped.any()
    assert (skipped == (late < early)).all()
    assert (first == early).all()
    assert (last == np.maximum(early, late)).all()


@pytest.mark.parametrize(("zone", "day"), NO_MIDNIGHT)
@pytest.mark.parametrize("before", [0, 1, 3])
def test_a_day_with_no_midnight_is_a_step_like_any_other(zone, day, before):
    days = days_around(day, before)
    assert histories(snapshots(days, timezone=zone, max_gap="1D")) == {"A": "abab"}
    bounds = {"origin": days[0], "end": days[-1], "timezone": zone, "units": 1}
    assert histories(outages([("A", days[1], days[2])], **bounds)) == {"A": "uduu"}
    zoned = days.tz_localize(zone, nonexistent="shift_forward")
    clock = read_clock(xr.IndexVariable("time", zoned), "time")
    assert (clock.step.units, [clock.time_at(n) for n in range(4)]) == ("day", list(zoned))


def test_snapshots_at_one_in_the_morning_keep_their_hour():
    days = days_around("2024-09-08", 3) + pd.Timedelta("1h")
    assert histories(snapshots(days, timezone="America/Santiago", end=days[-1])) == {"A": "abab"}


@pytest.mark.parametrize("last", ["2024-09-07", "2024-09-08"])
def test_appending_across_a_day_with_no_midnight(last, tmp_path):
    store, period = tmp_path / "fleet.zarr", {"origin": "2024-09-05", "end": last}
    rows = [("A", "2024-09-06", "2024-09-07")]
    outages(rows, units=["A"], timezone="America/Santiago", **period).smrel.to_zarr(store)
    rows = [("A", "2024-09-09", "2024-09-10")]
    later = outages(rows, after=smrel.open_panel(store), end="2024-09-11")
    later.smrel.append_to(store, dim="time")
    assert histories(smrel.open_panel(store)) == {"A": "uduuduu"}


@pytest.mark.parametrize("offset", ["+02:00", "-03:30"])
@pytest.mark.parametrize("form", [str, pd.Timestamp, lambda text: text.replace("-03-", " Mar ")])
def test_a_bare_origin_has_the_one_offset_of_the_table(offset, form):
    rows = [("A", form(f"2024-03-01 03:00{offset}"), form(f"2024-03-01 05:00{offset}"))]
    panel = outages(rows, origin="2024-03-01", end="2024-03-01 06:00", step="1h", units=1)
    assert histories(panel) == {"A": "uuudduu"}
    assert panel.time.attrs["origin"] == f"2024-03-01T00:00:00{offset}"
    later = outages(rows, after=panel, end="2024-03-01 08:00")
    assert later.time.attrs["origin"] == f"2024-03-01T06:00:00{offset}"
    again = outages(rows, **MARCH, step="1h", timezone=panel.time.attrs["timezone"])
    assert again.time.attrs["origin"] == panel.time.attrs["origin"]


def test_a_bare_origin_beside_several_offsets_warns():
    rows = [("A", "2024-03-31T01:00+01:00", "2024-03-31T04:00+02:00")]
    with pytest.warns(SmrelWarning, match="several offsets.*origin= has none.*timezone="):
        outages(rows, origin="2024-03-31", step="1h", units=1)


@pytest.mark.parametrize(
    ("times", "step", "origin"),
    [
        ([202311, 202312, 202401, 202402], "1 month", 202311),
        (["202311", "202312", "202401", "202402"], "1 month", "2023-11"),
        (["Nov-23", "Dec-23", "Jan-24", "Feb-24"], "1 month", "Nov-23"),
        (["NOV2023", "DEC2023", "JAN2024", "FEB2024"], "1 month", "2023-11-01"),
        (["2023M11", "2023M12", "2024M01", "2024M02"], "1 month", "11/2023"),
        (pd.period_range("2023-11", periods=4, freq="M"), "1 month", "2023-11"),
        (["2023Q3", "2023-Q4", "Q1 2024", "Q2-24"], "1 quarter", "2023-07-01"),
        (["2020-W52", "2020-W53", "2021-W01", "2021W02"], "1W", "2020-12-21"),
    ],
)
def test_spellings_of_a_period(times, step, origin):
    assert histories(snapshots(times, step=step, origin=origin, max_gap=step)) == {"A": "abab"}


def test_numbers_that_are_months_or_weeks():
    months, weeks = [202311, 202312, 202401, 202402], [202351, 202352, 202401, 202402]
    assert histories(snapshots(months, time_unit="month")) == {"A": "abab"}
    assert histories(snapshots(weeks, time_unit="week")) == {"A": "abab"}
    with pytest.warns(SmrelWarning, match="years and months, from 2023-11 to 2024-02"):
        assert histories(snapshots(months, step=1)) == {"A": "abab"}
    with pytest.warns(SmrelWarning, match="plain numbers.*time_unit='week'"):
        snapshots(weeks, end=202402)


def test_counts_that_look_like_dates():
    assert snapshots([202311, 202401], time_unit="cycle", end=202401).sizes["time"] == 91
    assert snapshots([199_998, 199_999], end=200_001).sizes["time"] == 4


@pytest.mark.parametrize(
    "stop",
    [
        "infinity",
        "Open",
        "0000-00-00 00:00:00",
        "9999-12-31 23:59:59.9999999",
        "31DEC9999:00:00:00",
        "4712-12-31",
        "0001-01-01",
        dt.datetime.max,
    ],
)
@pytest.mark.parametrize("zone", [None, "America/New_York", "Asia/Tokyo"])
def test_ways_to_say_still_open(stop, zone):
    rows = [("A", "2024-03-02", stop), ("B", "2024-03-01", "2024-03-04")]
    panel = outages(rows, units=2, timezone=zone)
    assert histories(panel) == {"A": "uddd", "B": "dddu"}
    assert account(panel)["outages or intervals still open"] == 1


@pytest.mark.parametrize("stop", ["9999-12-31", "0001-01-01T00:00:00Z"])
def test_a_placeholder_says_nothing_of_the_zone(stop):
    assert histories(outages([("A", "2024-03-02T00:00-05:00", stop)], **MARCH)) == {"A": "uddd"}


@pytest.mark.parametrize("stop", [99991231, 99999999, 0, None])
def test_still_open_among_numbers_that_are_dates(stop):
    assert histories(outages([("A", 20240302, stop)], **MARCH)) == {"A": "uddd"}


@pytest.mark.parametrize("stop", ["2099-12-31", "2079-06-06", "1900-01-01", "1999-12-31"])
def test_a_likely_placeholder_is_open_with_a_warning(stop):
    rows = [("A", "2024-03-02", stop), ("B", "2024-03-01", "2024-03-04")]
    with pytest.warns(SmrelWarning, match=f"such as {stop} are taken to mean 'not yet'"):
        assert histories(outages(rows, units=2)) == {"A": "uddd", "B": "dddu"}


def test_a_late_stop_before_the_end_is_real():
    panel = outages([("A", "2080-01-01", "2100-01-01")], end="2110-01-01", step="10y", units=1)
    assert histories(panel) == {"A": "dduu"}


@pytest.mark.parametrize("times", [("2024-03-01", "2024-03-03", "2050-12-31"), (1, 3, 9999)])
def test_a_stray_stop_in_a_short_log_warns(times):
    with pytest.warns(SmrelWarning, match=f"No unit changes state.*{times[2]}"):
        outages([("A", times[0], times[1]), ("B", times[0], times[2])], units=2)


def test_an_event_in_9999_did_not_happen():
    table = pd.DataFrame({"failed": ["2024-03-02", "9999-12-31"], "seen": "2024-03-03"})
    panel = smrel.from_event_times(
        table, initial="ok", events={"bad": "failed"}, follow_up="seen", origin="2024-03-01"
    )
    assert histories(panel) == {0: "obb", 1: "ooo"}


def test_an_installation_in_1900_warns():
    roster = pd.DataFrame({"unit": ["A"], "since": ["1900-01-01"]})
    with pytest.warns(SmrelWarning, match="installed on 1900-01-01"):
        outages([("A", "2024-03-02", None)], **MARCH | {"units": roster}, installed="since")


def test_dates_as_text_on_a_time_axis_must_be_in_order():
    names = np.array(["2024-1-10", "2024-1-11", "2024-1-8", "2024-1-9"])
    with pytest.raises(InputError, match="even and increasing"):
        read_clock(xr.Variable("time", names), "time")
