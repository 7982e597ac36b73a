import dask
import numpy as np
import pytest
from distributed import Client

import smrel_xr as smrel
from smrel_xr.cli.cluster import local_cluster
from tests.cluster.support import N_TIMES, N_UNITS, N_WORKERS, ROWS
from tests.models import random_model


@pytest.fixture(scope="package")
def cluster():
    """Started before any test sets Dask's config, so the workers know nothing of small blocks."""
    with local_cluster(N_WORKERS, threads_per_worker=1, memory_limit="1GB") as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(N_WORKERS, timeout=120)
        yield client


@pytest.fixture
def small_blocks(cluster):
    with dask.config.set({"smrel.block-cells": ROWS * N_TIMES}):
        yield


@pytest.fixture
def panel(small_blocks, tmp_path):
    """A store of several blocks, with censoring, ids and attributes."""
    panel = random_model(0, 3).simulate(N_UNITS, N_TIMES - 1, rng=0).compute(scheduler="sync")
    panel.state[::7, -3:] = -1
    panel = panel.assign_coords(trajectory=[f"U{number:04}" for number in range(N_UNITS)])
    panel["vendor"] = ("trajectory", np.resize(["acme", "bolt", "core"], N_UNITS))
    panel["rack"] = ("trajectory", np.arange(N_UNITS) % 70)
    with dask.config.set(scheduler="sync"):
        panel.smrel.to_zarr(tmp_path / "fleet.zarr")
    return smrel.open_panel(tmp_path / "fleet.zarr")
