"""Workers that die, and workers with little memory."""

import os
import sys

import dask
import pytest
import xarray as xr

import smrel_xr as smrel
from tests.cluster.support import N_WORKERS, die_once


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_worker_changes_no_count_and_no_bootstrap(client, panel, tmp_path):
    def band(fit):
        return fit.intensity().band(method="bootstrap", n_resamples=40, rng=0)

    def survived(job):
        client.wait_for_workers(N_WORKERS, timeout=120)
        before = set(client.run(os.getpid).values())
        fuse.touch()
        result = job()
        assert not fuse.exists()
        assert len(before - set(client.run(os.getpid, on_error="ignore").values())) == 1
        return result

    with dask.config.set(scheduler="threads"):
        calm = panel.smrel.estimate()
        calm_band = band(calm)
    fuse, cells = tmp_path / "fuse", panel.state.data
    panel.state.data = cells.map_blocks(die_once, fuse, meta=cells._meta)
    fit = survived(panel.smrel.estimate)
    xr.testing.assert_identical(fit.counts, calm.counts)
    xr.testing.assert_identical(survived(lambda: band(fit)), calm_band)


def test_workers_of_1_gb_count_a_panel_of_6_gb(client):
    def spilled(dask_worker):
        return dask_worker.data.cumulative_metrics.get(("disk-write", "bytes"), 0)

    limits = client.run(lambda dask_worker: dask_worker.memory_manager.memory_limit)
    assert set(limits.values()) == {10**9}
    model = smrel.Model([1, 0], [[[0.999, 0.001]], [[0.1, 0.9]]], down=1)
    workers, panel = client.run(os.getpid), model.simulate(3_000_000, 2000, rng=0)
    assert panel.state.nbytes > 6 * 10**9
    fit = panel.smrel.estimate()
    assert int(fit.counts.exposure.sum()) == 3_000_000 * 2000
    mean = fit.mttf(restrict="calendar", estimator="empirical")
    assert float(mean) == pytest.approx((1 - 0.999**2000) / 0.001, abs=4 * float(mean.se))
    assert client.run(os.getpid) == workers
    assert not any(client.run(spilled).values())
