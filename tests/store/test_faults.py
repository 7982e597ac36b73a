"""Writers that are killed, interrupted or out of disk, in processes of their own."""

import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import smrel_xr as smrel
from smrel_xr.io import commit_local
from tests.panel.support import codes_of, contents

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and locks")

WRITER = """
import itertools, resource, signal, sys, time
import dask, dask.array as da, numpy as np
import smrel_xr as smrel

target, fault = sys.argv[1:]
signal.signal(signal.SIGINT, signal.default_int_handler)

calls = itertools.count()

def block(block_id=None):
    if fault == "wait" and next(calls) == 3:
        print("writing", flush=True)
    time.sleep(0.2 if fault == "wait" else 0)
    return np.random.default_rng(block_id[0]).integers(0, 3, (1000, 100), np.int8)

dask.config.set({"smrel.block-cells": 100_000, "num_workers": 2})
cells = da.map_blocks(block, chunks=((1000,) * 300, (100,)), meta=np.empty((0, 0), np.int8))
if fault == "disk":
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
smrel.as_panel(cells, labels=[0, 1, 2]).smrel.to_zarr(target, overwrite=True)
"""


def start_writer(store, fault):
    return subprocess.Popen(
        [sys.executable, "-B", "-c", WRITER, store, fault],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def test_a_killed_writer_leaves_the_old_store_and_is_swept_up(store, panel, codes):
    with start_writer(store, "wait") as writer:
        assert writer.stdout.readline() == "writing\n"
        panel.smrel.to_zarr(store, overwrite=True)  # It must leave a live writer's folder alone.
        writer.kill()
    np.testing.assert_array_equal(codes_of(smrel.open_panel(store)), codes)
    (leftover,) = set(store.parent.iterdir()) - {store}
    assert (leftover / "new" / "state").is_dir()
    for opener in (smrel.open_panel, xr.open_zarr):
        with pytest.raises(OSError, match="new"):
            opener(leftover / "new")
    panel.smrel.to_zarr(store, overwrite=True)
    assert list(store.parent.iterdir()) == [store]


def test_ctrl_c_cleans_up(store):
    before = contents(store)
    with start_writer(store, "wait") as writer:
        assert writer.stdout.readline() == "writing\n"
        writer.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in writer.communicate()[1]
    assert list(store.parent.iterdir()) == [store]
    assert contents(store) == before


def test_a_full_disk_is_a_store_error(store):
    before = contents(store)
    with start_writer(store, "disk") as writer:
        assert f"StoreError: The store {store} could not be written" in writer.communicate()[1]
    assert list(store.parent.iterdir()) == [store]
    assert contents(store) == before


def test_replacing_where_folders_cannot_be_exchanged(store, panel, monkeypatch):
    monkeypatch.setattr(commit_local, "_exchange", lambda first, second: False)
    panel.isel(trajectory=[0]).smrel.to_zarr(store, overwrite=True)
    assert len(codes_of(smrel.open_panel(store))) == 1
    assert list(store.parent.iterdir()) == [store]


def test_a_writer_killed_between_its_two_renames(store, codes):
    work = store.with_name(f".{store.name}.smrel-writing-0")
    (work / "new").mkdir(parents=True)
    store.rename(work / "old")
    np.testing.assert_array_equal(codes_of(smrel.open_panel(store)), codes)
    assert list(store.parent.iterdir()) == [store]
