import numpy as np
import pytest

from smrel_xr.cli.demo_fleet import fleet_model
from tests.cli.support import as_log


@pytest.fixture(scope="session")
def fleet():
    panel = fleet_model().simulate(300, 120, rng=1).compute()
    panel = panel.assign_coords(trajectory=[f"S{number:03}" for number in range(300)])
    return panel.assign(vendor=("trajectory", np.resize(["acme", "bolt", "core"], 300)))


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def store(fleet):
    fleet.smrel.to_zarr("fleet.zarr")


@pytest.fixture
def log(fleet):
    as_log(fleet).to_csv("log.csv", index=False)
