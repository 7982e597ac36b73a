"""What travels between the client, the scheduler and the workers."""

import pickle

import dask
import pytest
import xarray as xr

import smrel_xr as smrel
from smrel_xr import dask_graphs
from smrel_xr.cli.demo_fleet import fleet_model
from tests.cluster.support import N_WORKERS, watching
from tests.panel.support import random_log

N_BLOCKS = 16


def test_only_counts_come_back_and_the_graph_is_small(cluster, client, tmp_path, monkeypatch):
    returned, gather = [], client.gather

    def weighed(*args, **kwargs):
        result = gather(*args, **kwargs)
        returned.append(len(pickle.dumps(result)))
        return result

    def traffic(rows):
        with dask.config.set({"smrel.block-cells": rows * 4}):
            model = smrel.Model([1, 0], [[[0.7, 0.3]], [[0.5, 0.5]]], down=1)
            model.simulate(N_BLOCKS * rows, 3, rng=0).smrel.to_zarr(tmp_path / f"{rows}.zarr")
            panel = smrel.open_panel(tmp_path / f"{rows}.zarr")
            returned.clear()
            with watching(cluster) as count:
                fit = panel.smrel.estimate()
            with watching(cluster) as band:
                fit.intensity().band(method="multiplier", n_resamples=20, rng=0)
        return sum(returned), count.tasks, band.tasks

    monkeypatch.setattr(client, "gather", weighed)
    few, many = traffic(100), traffic(10_000)
    assert 0 < many[0] < 1.1 * few[0] < 20_000
    for tasks in many[1:]:
        assert 2 * dask_graphs.TASKS_A_THREAD <= len(tasks) <= 2 * N_BLOCKS
        assert max(tasks) < 10_000


@pytest.mark.parametrize(
    "job",
    [lambda curve: curve.robust().se, lambda curve: curve.influence().sum().compute()],
    ids=["reduced", "lazy"],
)
def test_a_large_table_goes_to_each_worker_once(cluster, client, job):
    def arrivals(dask_worker):
        sizes = (size for log in dask_worker.transfer_incoming_log for size in log["keys"].values())
        return sum(size > 1_000_000 for size in sizes)

    with dask.config.set({"smrel.block-cells": 300 * 366}):
        fit = fleet_model().simulate(N_BLOCKS * 300, 365, rng=0).smrel.estimate()
        before = client.run(arrivals)
        with watching(cluster) as traffic, smrel.errors.silenced():
            job(fit.intensity())
    moved = [count - before[worker] for worker, count in client.run(arrivals).items()]
    sent = sum(size > 1_000_000 for size in traffic.tasks)
    assert len(traffic.tasks) > N_BLOCKS
    assert max(moved) <= 1
    assert 1 <= sent + sum(moved) <= N_WORKERS


@pytest.mark.parametrize("source", ["store", "memory", "workers"])
def test_with_many_blocks_a_task_counts_several(cluster, client, tmp_path, monkeypatch, source):
    monkeypatch.setattr(dask_graphs, "TASKS_A_THREAD", 1)
    monkeypatch.setattr(dask_graphs, "n_threads", lambda: 2)
    model = smrel.Model([1, 0], [[[0.7, 0.3]], [[0.5, 0.5]]], down=1)
    whole = model.simulate(21 * 10, 3, rng=0).compute()
    expected = whole.smrel.counts()
    with dask.config.set({"smrel.block-cells": 10 * 4}):
        whole.smrel.to_zarr(tmp_path / "fleet.zarr")
        stored = smrel.open_panel(tmp_path / "fleet.zarr")
        panel = {"store": stored, "memory": whole, "workers": stored.persist()}[source]
        xr.testing.assert_equal(panel.smrel.counts(), expected)
        with watching(cluster) as traffic:
            stored.smrel.counts()
    assert 0 < len(traffic.tasks) < 21


@pytest.mark.filterwarnings("ignore::smrel_xr.SmrelWarning")
def test_workers_write_append_and_count_runs(client, tmp_path):
    def results(store):
        first, second = (random_log(seed).drop_vars("trajectory") for seed in (1, 3))
        first.smrel.to_zarr(store, layout="runs")
        second.smrel.append_to(store)
        groups = smrel.open_panel(store).smrel.estimate_by("site")
        return first.smrel.counts(), groups["b"].counts, groups["b"].forecast(2).compute()

    with dask.config.set({"smrel.block-cells": 600}):
        found = results(tmp_path / "workers")
        with dask.config.set(scheduler="sync"):
            expected = results(tmp_path / "here")
    for pair in zip(found, expected, strict=True):
        xr.testing.assert_equal(*pair)
