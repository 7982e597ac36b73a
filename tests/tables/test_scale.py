"""Tables in many parts, on threads, on a cluster and in object storage."""

import logging

import dask
import dask.dataframe as dd
import fsspec
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from moto.server import ThreadedMotoServer

import smrel_xr as smrel
from smrel_xr import InputError
from smrel_xr.tables import convert, shuffle
from tests.tables.helpers import account, long

N_UNITS, N_DAYS = 60, 12
SMALL_PARTS = {"smrel.table-rows": 55, "smrel.block-cells": 7 * N_DAYS}
CELLS = np.random.default_rng(0).integers(3, size=(N_UNITS, N_DAYS))


def snapshot(day):
    order = np.random.default_rng(day).permutation(N_UNITS)
    return pd.DataFrame(
        {
            "unit": [f"{unit:03}" for unit in order],
            "time": pd.Timestamp("2024-01-01") + pd.Timedelta(days=day),
            "state": np.array(["bad", "ok", "worn"])[CELLS[order, day]],
            "site": order % 3,
            "note": 'two\nlines, "quoted"',
        }
    )


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logs")
    for day in range(N_DAYS):
        snapshot(day).to_csv(folder / f"day{day}.csv", index=False)
    whole = pd.concat(map(snapshot, range(N_DAYS)), ignore_index=True)
    whole.to_csv(folder / "whole.csv", index=False)
    whole.to_csv(folder / "whole.csv.gz", index=False)
    whole.to_json(folder / "whole.jsonl", orient="records", lines=True, date_format="iso")
    whole.to_parquet(folder / "whole.parquet", row_group_size=50)
    return {
        "a file a day": folder / "day*.csv",
        "csv": folder / "whole.csv",
        "gzip": folder / "whole.csv.gz",
        "jsonl": folder / "whole.jsonl",
        "parquet": folder / "whole.parquet",
        "pandas": whole,
        "dask": dd.from_pandas(whole, npartitions=10),
    }


def check(panel):
    np.testing.assert_array_equal(panel.state, CELLS)
    np.testing.assert_array_equal(panel.site, np.arange(N_UNITS) % 3)
    assert account(panel) == {"rows read": CELLS.size, "units": N_UNITS}


@pytest.mark.parametrize("kind", ["a file a day", "csv", "gzip", "jsonl", "parquet", "dask"])
def test_a_table_too_large_to_hold_goes_through_disk(tables, kind, tmp_path):
    with dask.config.set(SMALL_PARTS, temporary_directory=str(tmp_path)):
        panel = long(tables[kind], keep="site")
    assert not list(tmp_path.iterdir())
    assert panel.state.chunks == ((7,) * 8 + (4,), (N_DAYS,))
    check(panel)


def test_no_task_holds_more_than_its_share_of_rows(tables, monkeypatch):
    sizes, gather = [], shuffle._gather

    def measured(piles, batch):
        assert not any(isinstance(pile.rows, np.ndarray) for pile in piles)
        sizes.append(len(rows := gather(piles, batch)))
        return rows

    monkeypatch.setattr(shuffle, "_gather", measured)
    with dask.config.set(SMALL_PARTS):
        long(tables["a file a day"])
    assert (sum(sizes), max(sizes)) == (CELLS.size, 2 * N_DAYS)


def test_a_batch_is_converted_before_the_next_is_loaded(tables, monkeypatch):
    steps = []

    def noting(step, function):
        return lambda *args, **options: steps.append(step) or function(*args, **options)

    monkeypatch.setattr(shuffle, "_gather", noting("load", shuffle._gather))
    monkeypatch.setattr(convert, "put_on_grid", noting("convert", convert.put_on_grid))
    with dask.config.set(SMALL_PARTS, scheduler="sync"):
        long(tables["a file a day"])
    assert steps == ["load", "convert"] * 30


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_rows_keep_their_numbers_across_parts(suffix, tmp_path):
    table = pd.DataFrame({"unit": "A", "time": [*range(900), 0], "state": ["ok"] * 900 + ["bad"]})
    table.to_csv(tmp_path / "log.csv", index=False)
    table.to_parquet(tmp_path / "log.parquet", row_group_size=50)
    first, last = (2, 902) if suffix == "csv" else (1, 901)
    with (
        dask.config.set(SMALL_PARTS),
        pytest.raises(InputError, match=f"row {first} of .* row {last} of"),
    ):
        long(tmp_path / f"log.{suffix}")


def test_on_a_cluster(tables, tmp_path, monkeypatch):
    with dask.config.set(temporary_directory=str(tmp_path)):
        cluster = LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        )
    with cluster, Client(cluster) as client:
        held = long(tables["a file a day"], keep="site")
        monkeypatch.setattr(convert, "_FEW_RUNS", 0)
        with dask.config.set(SMALL_PARTS | {"smrel.table-rows": 200}):
            for kind in ("a file a day", "pandas", "gzip"):
                shuffled = long(tables[kind], keep="site")
                shuffled.smrel.to_zarr(tmp_path / "fleet.zarr", overwrite=True)
                check(smrel.open_panel(tmp_path / "fleet.zarr"))
        tasks = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
        assert any("shuffle" in name for name in tasks)
        with pytest.raises(InputError, match="no column 'colour'"):
            long(tables["parquet"], keep="colour")
    check(held)


def test_in_object_storage():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    try:
        options = {
            "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
            "key": "testing",
            "secret": "testing",
            "client_kwargs": {"region_name": "eu-west-1"},
        }
        bucket = fsspec.filesystem("s3", **options)
        bucket.mkdir("logs")
        for day in range(N_DAYS):
            table = snapshot(day).drop(columns="site")
            bucket.pipe(f"logs/csv/{day}.csv", table.to_csv(index=False).encode())
            bucket.pipe(f"logs/parquet/{day}.parquet", table.to_parquet())
        bucket.pipe("logs/roster.csv", snapshot(0).to_csv(index=False).encode())
        for url in ("s3://logs/csv/*.csv", "s3://logs/parquet"):
            check(long(url, units="s3://logs/roster.csv", keep="site", storage_options=options))
        with pytest.raises(InputError, match=r"There is no file s3://logs/none\.csv"):
            long("s3://logs/none.csv", storage_options=options)
    finally:
        server.stop()
