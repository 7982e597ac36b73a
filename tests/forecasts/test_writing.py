"""`save_forecast`."""

import os
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smrel_xr as smrel
from smrel_xr.forecasts import writing
from smrel_xr.forecasts.writing import save_forecast
from tests.cli.conftest import _in_empty_folder, fleet

__all__ = ["_in_empty_folder", "fleet"]

NAMES = ["risk.zarr", "risk.parquet", "risk.csv"]
READERS = {"risk.parquet": pd.read_parquet, "risk.csv": pd.read_csv}
FIGURES = ["failure_probability", "expected_up_time", "expected_failures"]


@pytest.fixture
def forecast(fleet, monkeypatch):
    """In batches that cut across its blocks, with one unit unobserved and one of unknown age."""
    monkeypatch.setattr(writing, "BATCH_ROWS", 128)
    panel = fleet.copy(deep=True)
    panel.state[0, -1], panel.state[1, -2] = -1, -1
    with dask.config.set({"smrel.block-cells": 121 * 50}):
        panel.smrel.to_zarr("fleet.zarr")
        return smrel.open_panel("fleet.zarr").smrel.estimate().forecast(10)


def test_zarr(forecast):
    save_forecast(forecast, "risk.zarr")
    stored = xr.open_zarr("risk.zarr")
    for name, variable in forecast.variables.items():
        np.testing.assert_array_equal(stored[name].values.tolist(), variable.values.tolist())
    assert stored.attrs == forecast.attrs
    assert smrel.fleet_outlook(stored).units == smrel.fleet_outlook(forecast).units


@pytest.mark.parametrize("name", READERS)
def test_tables(forecast, fleet, name):
    save_forecast(forecast.assign_coords(vendor=fleet.vendor), name)
    table = READERS[name](name)
    assert list(table["trajectory"]) == list(fleet.trajectory.values)
    assert list(table["vendor"]) == list(fleet.vendor.values)
    np.testing.assert_allclose(table[FIGURES], forecast.to_dataframe()[FIGURES])
    assert list(table["state"][1:]) == [fleet.state.labels[k] for k in fleet.state.values[1:, -1]]
    assert list(table["status"][:2]) == ["unobserved", "age_unknown"]
    assert table[["state", "age"]][:3].isna().values.tolist() == [[1, 1], [0, 1], [0, 0]]


def test_units_without_ids_are_numbered(forecast):
    save_forecast(forecast.drop_vars("trajectory"), "risk.csv")
    assert list(pd.read_csv("risk.csv")["trajectory"]) == list(range(300))


def test_text_is_no_formula_in_csv():
    ids = ["=1+1", "+a", "-b", "@c", "\td", 'e,"f"\ng']
    panel = smrel.as_panel([["=ok", "bad", "=ok"]] * 6, down="bad").assign_coords(trajectory=ids)
    forecast = panel.smrel.estimate().forecast(1).assign({"=x": ("trajectory", [-1] * 6)})
    save_forecast(forecast, "risk.csv")
    table = pd.read_csv("risk.csv")
    assert list(table["trajectory"]) == [f"'{name}" for name in ids[:-1]] + ids[-1:]
    assert (set(table["state"]), set(table["'=x"])) == ({"'=ok"}, {-1})


@pytest.mark.parametrize("name", NAMES)
def test_a_failure_leaves_the_old_output_whole(forecast, name):
    def contents():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    save_forecast(forecast, name)
    with pytest.raises((smrel.InputError, smrel.StoreError), match="overwrite=True"):
        save_forecast(forecast, name)
    save_forecast(forecast.isel(trajectory=slice(5)), name, overwrite=True)
    Path("fleet.zarr/state/c.5.0").unlink()
    before = contents()
    with pytest.raises(smrel.StoreError, match=r"c\.5\.0"):
        save_forecast(forecast, name, overwrite=True)
    assert contents() == before
    assert sorted(os.listdir()) == ["fleet.zarr", name]  # noqa: PTH208


def test_what_is_no_forecast_is_refused(fleet, forecast):
    for wrong in (fleet, forecast.assign(state2=fleet.state), forecast.isel(trajectory=[])):
        with pytest.raises(smrel.InputError):
            save_forecast(wrong, "risk.csv")
