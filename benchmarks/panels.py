"""The simulated panels that the benchmarks run on."""

import warnings
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr

import smrel_xr as smrel
from smrel_xr.cli.demo_fleet import fleet_model
from tests.models import alternating


def hourly():
    """Two states by the hour: a failure about every two months, and a repair within a day."""
    return smrel.Model([1, 0], [[[0.9993, 0.0007]], [[0.08, 0.92]]], down=1, time_unit="hour")


def restless():
    """Four states, and a change at nine steps in ten."""
    return smrel.Model([1, 0, 0, 0], np.where(np.eye(4), 0.1, 0.3)[:, None], down=3)


def steady():
    """Most units never change state."""
    return smrel.Model([1, 0], [[[0.9999, 0.0001]], [[0.2, 0.8]]], down=1)


# A model, its horizon, and the units of a full run.
PANELS = {
    "fleet": (fleet_model, 365, 2_000_000),
    "short": (alternating, 50, 10_000_000),
    "hourly": (hourly, 8760, 80_000),
    "restless": (restless, 365, 200_000),
    "steady": (steady, 365, 2_000_000),
}


@cache
def _scratch():
    return TemporaryDirectory(prefix="smrel-benchmark-")


def scratch(name):
    """A path in a folder that is removed when the run ends."""
    return str(Path(_scratch().name) / name)


def simulated(name, n_units=None):
    model, horizon, full_size = PANELS[name]
    return model().simulate(n_units or full_size, horizon, rng=0)


def store(name, n_units=None):
    n_units = n_units or PANELS[name][2]
    path = scratch(f"{name}-{n_units}.zarr")
    if not Path(path).exists():
        simulated(name, n_units).smrel.to_zarr(path)
    return path


def foreign(n_units, dtype="int8", chunks=None):
    """The fleet's bare codes, as xarray writes them from memory or in these chunks."""
    path = scratch(f"foreign-{n_units}-{dtype}-{chunks}.zarr")
    cells = smrel.open_panel(store("fleet", n_units)).state.data.astype(dtype)
    cells = cells.rechunk(chunks) if chunks else cells.compute()
    with warnings.catch_warnings(action="ignore"):  # of xarray's default, consolidated metadata
        xr.Dataset({"state": (("trajectory", "time"), cells)}).to_zarr(path, mode="w")
    return path
