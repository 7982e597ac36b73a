"""Appending a later log gives the same panel as converting everything again."""

import pandas as pd
import pytest

import smrel_xr as smrel
from smrel_xr import InputError
from tests.tables.helpers import faults, histories, long, outages

UNITS = list("ABC")
LOGS = {
    "changes": (
        long,
        [("A", 0, "ok"), ("B", 0, "ok"), ("C", 0, "ok"), ("B", 2, "bad")],
        [("A", 4.5, "worn"), ("D", 5, "ok")],
    ),
    "outages": (outages, [("A", 1, 2), ("B", 2, None)], [("B", 2, 5), ("C", 4, 5.5)]),
    "faults": (faults, [("A", 1, "on"), ("B", 2, "on")], [("A", 4, "on"), ("A", 5, "off")]),
    "a quiet week": (faults, [("A", 1, "on")], []),
}


@pytest.mark.filterwarnings("ignore:Units first observed after time 0")
@pytest.mark.parametrize("kind", LOGS)
@pytest.mark.parametrize("clock", [{}, {"step": "12h", "time_unit": "day"}])
def test_the_same_as_converting_everything(kind, clock, tmp_path):
    read, first, later = LOGS[kind]
    store, fleet = tmp_path / "fleet.zarr", {} if read is long else {"units": UNITS}
    read(first, origin=0.5, end=3.5, **fleet, **clock).smrel.to_zarr(store)
    addition = read(later, after=smrel.open_panel(store), end=6.5, **clock)
    addition.smrel.append_to(store, dim="time")
    everything = [row for row in first if row[2] is not None] + later
    expected = read(everything, origin=0.5, end=6.5, **fleet, **clock)
    assert histories(smrel.open_panel(store)) == histories(expected)


def test_days_across_a_change_of_the_clocks(tmp_path):
    days = pd.date_range("2024-03-29", periods=5, tz="Europe/Paris")
    table = pd.DataFrame({"unit": "A", "time": days, "state": list("ababa")})
    long(table[:2], origin="2024-03-29").smrel.to_zarr(store := tmp_path / "fleet.zarr")
    for day in (2, 3, 4):
        addition = long(table[day : day + 1], after=smrel.open_panel(store), max_gap="1D")
        addition.smrel.append_to(store, dim="time")
    assert histories(smrel.open_panel(store)) == {"A": "ababa"}


def test_an_open_outage_that_the_later_log_leaves_out(tmp_path):
    outages([("A", 1, None)], origin=0, end=2, units=1).smrel.to_zarr(store := tmp_path / "f.zarr")
    addition = outages([], after=smrel.open_panel(store), end=4)
    with pytest.raises(InputError, match=r"in 'down', but the new data has it in 'up'"):
        addition.smrel.append_to(store, dim="time")


def test_panels_that_cannot_be_continued():
    with pytest.raises(InputError, match="without origin="):
        long([("A", 2, "ok")], after=long([("A", 0, "ok")], end=1))
    with pytest.raises(InputError, match="unnamed"):
        outages([("B", 3, 4)], after=outages([("A", 0, 2)], units=2))
