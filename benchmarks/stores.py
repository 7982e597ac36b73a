"""Counting from each kind of store, beside the cost of reading the cells."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import smrel_xr as smrel
from benchmarks import panels
from benchmarks.timing import markdown_table, side_by_side


def floor(store):
    return xr.open_zarr(store).state.max().compute()


def counts(store, **options):
    return smrel.open_panel(store).smrel.counts(**options)


def megabytes(store):
    return f"{sum(path.stat().st_size for path in Path(store).rglob('*')) / 1e6:.1f} MB"


def runs_and_cells(name):
    cells, runs = panels.store(name), panels.scratch(f"{name}-runs.zarr")
    smrel.open_panel(cells).smrel.to_zarr(runs, layout="runs")
    xr.testing.assert_equal(counts(runs), counts(cells))
    jobs = {"floor": partial(floor, cells), "cells": partial(counts, cells)}
    seconds = side_by_side(jobs | {"runs": partial(counts, runs)}, repeats=9)
    ratios = (f"{seconds[key] / seconds['floor']:.2f}" for key in ("cells", "runs"))
    return name, f"{seconds['floor']:.2f} s", *ratios, megabytes(cells), megabytes(runs)


def foreign(dtype, chunks):
    """The fleet as plain xarray writes it: no labels, and Zarr's own chunks or whole rows."""
    store = panels.foreign(2_000_000 // np.dtype(dtype).itemsize, dtype, chunks)
    jobs = {"floor": partial(floor, store), "ours": partial(counts, store)}
    seconds = side_by_side(jobs, repeats=3)
    sizes = " x ".join(map(str, xr.open_zarr(store).state.data.chunksize))
    return (
        f"{dtype}, {sizes}",
        f"{seconds['floor']:.2f} s",
        f"{seconds['ours'] / seconds['floor']:.2f}",
    )


def year_of_minutes(n_units=5000, outages=20):
    rng, size = np.random.default_rng(0), n_units * outages
    starts = pd.Timestamp("2025-01-01") + pd.to_timedelta(rng.integers(525_000, size=size), "min")
    stops = starts + pd.to_timedelta(rng.integers(1, 300, size), "min")
    log = pd.DataFrame({"unit": rng.integers(n_units, size=size), "start": starts, "stop": stops})
    grid = {"origin": "2025-01-01", "end": "2026-01-01", "step": "1min", "units": n_units}
    read = partial(smrel.from_intervals, log, unit="unit", start="start", stop="stop", **grid)
    panel, store = read(), panels.scratch("minutes.zarr")
    jobs = {
        "read the log": read,
        "count": panel.smrel.counts,
        "write runs": partial(panel.smrel.to_zarr, store, layout="runs", overwrite=True),
        "open and count": partial(counts, store),
    }
    return [(job, f"{each:.2f} s") for job, each in side_by_side(jobs, repeats=3).items()]


def main():
    header = ["Panel", "Floor", "Cells / floor", "Runs / floor", "Store of cells", "Store of runs"]
    markdown_table(header, map(runs_and_cells, ("hourly", "fleet")))
    cases = ("int8", None), ("int8", (50_000, -1)), ("int64", None)
    markdown_table(["By xarray", "Floor", "Ours / floor"], (foreign(*case) for case in cases))
    markdown_table(["5,000 units for a year of minutes", "Time"], year_of_minutes())
