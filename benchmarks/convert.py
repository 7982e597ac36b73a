"""Parquet logs to Zarr: a change log beside pandas' read and sort, and snapshots out of core."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import smrel_xr as smrel
from benchmarks.panels import scratch
from benchmarks.timing import in_fresh_process, markdown_table, side_by_side

SNAPSHOT_UNITS = 500_000
DAYS = 365
ROWS_A_UNIT = 10
STATES = ["ok", "worn", "degraded", "failed"]
FIRST_DAY = np.datetime64("2024-01-01", "us")


def write_change_log(path: Path, n_rows: int, *, text_names: bool) -> None:
    """Ten changes a unit over a year, in no order."""
    rng = np.random.default_rng(0)
    n_units = n_rows // ROWS_A_UNIT
    days = rng.integers(1, DAYS // ROWS_A_UNIT + 1, (n_units, ROWS_A_UNIT)).cumsum(axis=1)
    codes = rng.integers(1, len(STATES), days.shape).cumsum(axis=1) % len(STATES)
    order = rng.permutation(days.size)
    units = pd.Series(order // ROWS_A_UNIT)
    log = {
        "unit": "SN" + units.astype(str) if text_names else units,
        "time": FIRST_DAY + (days - days[:, :1]).ravel()[order].astype("m8[D]"),
        "state": pd.Series(STATES).take(codes.ravel()[order]).array,
    }
    pd.DataFrame(log).to_parquet(path)


def write_snapshots(folder: Path, n_units: int, n_days: int) -> None:
    """A file a day, with every unit in it, in no order."""
    rng = np.random.default_rng(0)
    codes = np.zeros(n_units, dtype=np.int8)
    for day in range(n_days):
        codes = (codes + (rng.random(n_units) < ROWS_A_UNIT / DAYS)) % len(STATES)
        order = rng.permutation(n_units)
        states = pd.Categorical.from_codes(codes[order], STATES)
        snapshot = {"unit": order, "time": FIRST_DAY + np.timedelta64(day, "D"), "state": states}
        pd.DataFrame(snapshot).to_parquet(folder / f"{day:04}.parquet")


def convert(source, end=None):
    panel = smrel.from_long(source, unit="unit", time="time", state="state", step="1D", end=end)
    panel.smrel.to_zarr(scratch("converted.zarr"), overwrite=True)


def change_log(n_rows, text_names):
    write_change_log(path := scratch("log.parquet"), n_rows, text_names=text_names)
    contenders = {
        "ours": partial(convert, path, end="2024-12-31"),
        "pandas": lambda: pd.read_parquet(path).sort_values(["unit", "time"]),
    }
    ours, theirs = side_by_side(contenders, repeats=3).values()
    return (
        f"{n_rows:,} rows, units named by {'text' if text_names else 'numbers'}",
        *(f"{ours:.2f} s", f"{theirs:.2f} s", f"{ours / theirs:.2f}"),
    )


def snapshots(n_days):
    (folder := Path(scratch(f"{n_days} days"))).mkdir()
    write_snapshots(folder, SNAPSHOT_UNITS, n_days)
    setup = "from benchmarks.convert import convert"
    seconds, peak = in_fresh_process(setup, f"convert({str(folder)!r})")
    return f"{n_days}", f"{SNAPSHOT_UNITS * n_days:,}", f"{seconds:.1f} s", f"{peak:,.0f} MB"


def main():
    logs = (change_log(n_rows, text) for text in (False, True) for n_rows in (10**6, 10**7))
    markdown_table(["Change log", "Conversion", "pandas read and sort", "Ratio"], logs)
    markdown_table(["Daily snapshots", "Rows", "Conversion", "Peak"], map(snapshots, (36, 360)))
