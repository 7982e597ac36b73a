"""Clean files take shortcuts, which must change neither the panel nor an error."""

import warnings

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from smrel_xr import InputError
from smrel_xr.tables import convert
from smrel_xr.tables.files.plain_rows import plain_columns
from smrel_xr.tables.layouts import long as long_layout
from tests.tables.helpers import long

ROWS = st.lists(
    st.lists(st.sampled_from(["", "x", "é ", "long cell " * 7]), min_size=1, max_size=3)
)
OPTIONS = {
    "max_gap": [None, "1D", "36h", "2D"],
    "end": [None, "2024-04-05", "2024-04-20"],
    "timezone": [None, "Europe/Paris"],
    "faulty": ["raise", "trim", "drop"],
    "conflicts": ["raise", "last"],
    "absorbing": [None, "failed"],
    "installed": [None, None, "since"],
    "age": [None, "hours"],
}


@settings(max_examples=200, deadline=None, derandomize=True)
@given(ROWS.filter(len), st.sampled_from(["\n", "\r\n", "\r"]), st.integers(1, 3), st.booleans())
def test_plain_rows_are_split_and_others_declined(rows, line_end, width, evened):
    rows = [(row * 3)[:width] for row in rows] if evened else rows
    text = "".join(";".join(row) + line_end for row in rows)
    is_plain = all(len(row) == width for row in rows) and (line_end != "\r" or len(rows) == 1)
    for data in (text, text.removesuffix(line_end)) if any(rows[-1]) else (text,):
        columns = plain_columns(data.encode(), ";", width, range(width))
        assert (columns is not None) == is_plain
        if is_plain:
            assert [own.to_pylist() for own in columns] == np.transpose(rows).tolist()


def snapshots(rng):
    """Two weeks across a change of the clocks, with missed days and now and then a fault."""
    unit, day = np.divmod(np.arange(6 * 14), 14)
    failed = (rng.random((6, 14)) < 0.05).cumsum(axis=1).ravel() % rng.choice([2, 99]) > 0
    table = pd.DataFrame(
        {
            "time": (np.datetime64("2024-03-25") + day).astype(str),
            "unit": [f"ZA{number}" for number in unit],
            "state": np.where(rng.random(len(day)) < 0.03, "", np.where(failed, "failed", "ok")),
            "model": np.where(rng.random(len(day)) < 0.2, "", np.where(unit % 2, "M 1", "M 2")),
            "hours": (100 * unit + 24 * day).astype(str),
            "since": np.where(unit, "2024-03-01", rng.choice(["2024-03-01", "2024-03-29"])),
        }
    )[rng.random(len(day)) > 0.15]
    extra = table.sample(rng.choice([0, 0, 2]), random_state=rng).assign(state="ok")
    return pd.concat([table, extra]).sort_values("time", kind="stable")


def outcome(folder, **options):
    with warnings.catch_warnings(record=True) as said, dask.config.set(scheduler="sync"):
        warnings.simplefilter("always")
        try:
            panel = long(folder, keep="model", down="failed", **options).compute()
        except InputError as error:
            return xr.Dataset(), str(error)
    return panel, [str(warning.message) for warning in said]


@pytest.mark.parametrize("seed", range(30))
def test_the_long_way_round_gives_the_same(seed, tmp_path, monkeypatch):
    rng = np.random.default_rng(seed)
    table = snapshots(rng)
    options = {name: values[rng.integers(len(values))] for name, values in OPTIONS.items()}
    options["age_unit"] = options["age"] and "hour"
    files = {tmp_path / f"{n}.csv": table[40 * n : 40 * n + 40] for n in range(2)}
    for path, rows in files.items():
        rows.to_csv(path, index=False, lineterminator=rng.choice(["\n", "\r\n"]))
    panel, said = outcome(tmp_path, **options)

    for path, rows in files.items():
        (" " + rows + "\xa0").to_csv(path, index=False, quoting=1)
    monkeypatch.setattr(long_layout, "_short_wait", lambda ruler: 0.0)  # so no row is dropped
    monkeypatch.setattr(convert, "_PARTS_IN_MEMORY", 0)
    expected, expected_said = outcome(tmp_path, **options)
    assert said == expected_said
    xr.testing.assert_identical(panel, expected)


def test_a_large_table_of_text_is_read_once(tmp_path, monkeypatch):
    for day in range(3):
        (tmp_path / f"{day}.csv").write_text(f"unit,time,state\nA,{day},ok\n")
    numbers, parse = [], convert.parse
    monkeypatch.setattr(convert, "parse", lambda *job: numbers.append(job[1]) or parse(*job))
    monkeypatch.setattr(convert, "_PARTS_IN_MEMORY", 0)
    assert long(tmp_path).state.values.tolist() == [[0, 0, 0]]
    assert sorted(numbers) == [0, 1, 2]
