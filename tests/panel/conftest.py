import dask
import numpy as np
import pytest

import smrel_xr as smrel


@pytest.fixture
def small_blocks():
    """Blocks of 10 trajectories at 12 times."""
    with dask.config.set({"smrel.block-cells": 120}):
        yield


@pytest.fixture
def codes():
    return np.random.default_rng(0).integers(-1, 3, (47, 12)).astype(np.int8)


@pytest.fixture
def panel(codes):
    ages = np.arange(len(codes)) - 1
    dataset = smrel.as_panel(codes, labels=["ok", "worn", "out"], down="out", initial_age=ages)
    return dataset.assign_coords(trajectory=[f"EL{100 + row}" for row in range(len(codes))])


@pytest.fixture
def store(panel, small_blocks, tmp_path):
    panel.assign(site=("trajectory", np.arange(47) % 3)).smrel.to_zarr(tmp_path / "fleet.zarr")
    return tmp_path / "fleet.zarr"
