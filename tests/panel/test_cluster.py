import os

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client

import smrel_xr as smrel
from smrel_xr import dask_graphs
from smrel_xr.panel.from_dataset import read_panel
from smrel_xr.store.append import append
from tests.panel.support import codes_of, joined


@pytest.fixture(scope="module", autouse=True)
def client():
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, **loopback) as client:
        yield client


def test_write_append_and_read_by_a_relative_path(
    panel, codes, small_blocks, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    panel.isel(trajectory=slice(30)).chunk(trajectory=7).smrel.to_zarr("fleet.zarr")
    append(panel.isel(trajectory=slice(30, None)), "fleet.zarr")
    for opener in (smrel.open_panel, xr.open_zarr):
        np.testing.assert_array_equal(codes_of(opener(tmp_path / "fleet.zarr")), codes)


def test_a_large_table_goes_to_each_worker_once(store):
    panel, table = read_panel(smrel.open_panel(store)), np.ones(2**21)

    def mark(block, table):
        return [(os.getpid(), table.ctypes.data)]

    marks = set(panel.reduce(mark, joined, table))
    assert len(marks) == len(dict(marks))
    assert os.getpid() not in dict(marks)
    scaled = panel.map(lambda b, rows, t: b.initial_age[rows] * t[0], table, shape=(), dtype=float)
    np.testing.assert_array_equal(scaled.compute(), np.arange(47) - 1)


@pytest.mark.parametrize("persist", [False, True])
def test_stripes(panel, codes, small_blocks, monkeypatch, persist):
    monkeypatch.setattr(dask_graphs, "STRIPE_BLOCKS", 2)
    dataset = panel.chunk(time=3)
    np.testing.assert_array_equal(codes_of(dataset.persist() if persist else dataset), codes)


@pytest.mark.parametrize("opener", [smrel.open_panel, xr.open_zarr])
def test_damage_is_reported_from_workers(store, opener):
    (store / "state/c.3.0").write_bytes(b"not a chunk")
    with pytest.raises(smrel.StoreError, match="30 to 39"):
        codes_of(opener(store))


def test_a_chosen_scheduler_wins_over_the_client(panel, small_blocks):
    with dask.config.set(scheduler="threads"):
        assert read_panel(panel).reduce(lambda block: os.getpid(), max) == os.getpid()
