"""Random panels survive each layout, and random logs match a literal reading of the rules."""

from itertools import groupby

import dask
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import smrel_xr as smrel
from tests.tables.helpers import faults, histories, intervals, long, outages, patients

pytestmark = pytest.mark.filterwarnings("ignore::smrel_xr.SmrelWarning")
few = settings(max_examples=20)


@st.composite
def panels(draw, letters):
    """Histories by unit name, of which at least one cell is observed."""
    n_times = draw(st.integers(2, 8))
    row = st.text(letters, min_size=n_times, max_size=n_times)
    rows = draw(st.lists(row, max_size=5))
    return {f"u{n}": text for n, text in enumerate([*rows, letters[0] * n_times])}


def runs(history):
    start = 0
    for letter, cells in groupby(history):
        yield start, (start := start + len(list(cells))), letter


def grid_of(panel):
    return {"origin": 0, "end": len(panel["u0"]) - 1, "units": list(panel)}


def read_shuffled(read, rows, random, **options):
    random.shuffle(rows)
    sizes = {
        "smrel.table-rows": random.choice([7, 1000]),
        "smrel.block-cells": random.choice([9, 99]),
    }
    with dask.config.set(sizes, scheduler="sync"):
        return histories(read(rows, **options))


@few
@given(panels("abc."), st.randoms())
def test_snapshots(panel, random):
    rows = [(unit, t, s) for unit, row in panel.items() for t, s in enumerate(row) if s != "."]
    assert read_shuffled(long, rows, random, max_gap=1, **grid_of(panel)) == panel


@few
@given(panels("abc."), st.randoms())
def test_change_log(panel, random):
    rows = [(unit, start, s) for unit, row in panel.items() for start, _, s in runs(row)]
    assert read_shuffled(long, rows, random, missing=".", **grid_of(panel)) == panel


@few
@given(panels("abc."), st.randoms())
def test_intervals(panel, random):
    rows = [(unit, *run) for unit, row in panel.items() for run in runs(row) if run[2] != "."]
    assert read_shuffled(intervals, rows, random, **grid_of(panel)) == panel


@few
@given(panels("du"), st.randoms())
def test_outages_and_faults(panel, random):
    rows = [(unit, a, b) for unit, row in panel.items() for a, b, s in runs(row) if s == "d"]
    events = [(unit, t, what) for unit, a, b in rows for t, what in [(a, "on"), (b, "off")]]
    assert read_shuffled(outages, rows, random, **grid_of(panel)) == panel
    assert read_shuffled(faults, events, random, **grid_of(panel)) == panel


@few
@given(panels("abc."), st.randoms())
def test_wide(panel, random):
    def read(rows):
        return smrel.from_wide(pd.DataFrame(rows).replace(".", None), unit=0)

    assert read_shuffled(read, [(unit, *row) for unit, row in panel.items()], random) == panel


@few
@given(
    st.lists(st.tuples(st.integers(1, 4), st.integers(0, 4), st.booleans()), min_size=1),
    st.randoms(),
)
def test_event_times(lives, random):
    panel, rows = {}, []
    for unit, (well, ill, dies) in enumerate(lives):
        panel[unit] = ("w" * well + "i" * ill).ljust(10, "d" if dies else ".")
        rows.append((unit, well, int(ill > 0), well + ill - (not dies), int(dies)))
    assert read_shuffled(patients, rows, random, absorbing="dead", origin=0, end=9) == panel


quarters = st.integers(-8, 28).map(lambda n: n / 4)


@few
@given(st.lists(st.tuples(st.sampled_from("AB"), quarters, quarters), min_size=1, max_size=8))
def test_outages_off_the_grid_follow_the_definitions(tickets):
    rows = [(unit, min(a, b), max(a, b)) for unit, a, b in tickets]
    events = [
        (unit, t, what, n)
        for n, (unit, a, b) in enumerate(rows)
        for t, what in [(a, "on"), (b, "off")]
    ]
    log = pd.DataFrame(events, columns=["unit", "time", "event", "ticket"])
    is_down = {
        "instant": lambda m, a, b: a <= m < b,
        "worst": lambda m, a, b: a <= m and b > m - 1,
    }
    for rule, test in is_down.items():
        expected = {
            name: "".join(
                "ud"[any(test(m, a, b) for unit, a, b in rows if unit == name)] for m in range(6)
            )
            for name in "AB"
        }
        grid = {"origin": 0, "end": 5.5, "units": ["A", "B"], "rule": rule}
        assert histories(outages(rows, **grid)) == histories(faults(log, **grid)) == expected


def test_a_long_history_in_any_order():
    rng = np.random.default_rng(0)
    codes, order = rng.integers(3, size=5000), rng.permutation(5000)
    table = pd.DataFrame({"unit": 1, "time": order, "state": codes[order]})
    np.testing.assert_array_equal(long(table).state[0], codes)
