"""Stores on an S3 server that runs on loopback."""

from contextlib import nullcontext
from uuid import uuid4

import dask.array as da
import numpy as np
import pytest
import s3fs
import xarray as xr
from moto.server import ThreadedMotoServer

import smrel_xr as smrel
from smrel_xr.store.append import append
from tests.panel.support import codes_of

pytestmark = pytest.mark.usefixtures("small_blocks")


@pytest.fixture(scope="module")
def options():
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    yield {
        "key": "dummy",
        "secret": "dummy",
        "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "client_kwargs": {"region_name": "eu-west-1"},
        "config_kwargs": {"proxies": {}},
    }
    server.stop()


@pytest.fixture
def s3(options):
    return s3fs.S3FileSystem(**options, use_listings_cache=False)


@pytest.fixture
def url(s3, options, panel):
    bucket = uuid4().hex
    s3.mkdir(bucket)
    url = f"s3://{bucket}/fleet.zarr"
    panel.isel(trajectory=slice(15)).smrel.to_zarr(url, storage_options=options)
    return url


def read(url, options):
    return codes_of(smrel.open_panel(url, storage_options=options))


def test_write_append_and_replace(url, options, s3, panel, codes):
    np.testing.assert_array_equal(codes_of(xr.open_zarr(url, storage_options=options)), codes[:15])
    append(panel.isel(trajectory=slice(15, 25)), url, storage_options=options)
    np.testing.assert_array_equal(read(url, options), codes[:25])
    with pytest.raises(smrel.StoreError, match="overwrite=True"):
        panel.smrel.to_zarr(url, storage_options=options)
    first = smrel.open_panel(url, storage_options=options).isel(trajectory=[0])
    first.smrel.to_zarr(url, overwrite=True, storage_options=options)
    np.testing.assert_array_equal(read(url, options), codes[:1])
    assert not [key for key in s3.find(url) if "writing" in key or "c.1" in key]


def test_a_failed_write_leaves_the_old_store(url, options, s3, codes):
    before = s3.find(url)
    bad = smrel.as_panel(da.full((3, 12), 9, dtype=np.int8), labels=[0, 1])
    with pytest.raises(smrel.InputError, match="code 9"):
        bad.smrel.to_zarr(url, overwrite=True, storage_options=options)
    assert s3.find(url) == before
    np.testing.assert_array_equal(read(url, options), codes[:15])


def test_an_interrupted_copy_is_read_and_then_finished(url, options, panel, codes, monkeypatch):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(s3fs.S3FileSystem(**options), "cp_file", interrupt)
        with pytest.raises(KeyboardInterrupt):
            panel.isel(trajectory=[3]).smrel.to_zarr(url, overwrite=True, storage_options=options)
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(url, storage_options=options)
    np.testing.assert_array_equal(read(url, options), codes[[3]])
    append(panel.isel(trajectory=[4]), url, storage_options=options)
    np.testing.assert_array_equal(codes_of(xr.open_zarr(url, storage_options=options)), codes[3:5])


def test_lost_chunks_and_what_is_no_store(url, options, s3, panel):
    s3.rm_file(f"{url}/state/c.1.0")
    with pytest.raises(smrel.StoreError, match=r"10 to 14\) is missing"):
        read(url, options)
    with pytest.raises(smrel.StoreError, match="no Zarr store"):
        read(f"{url}-absent", options)
    s3.pipe_file(f"{url}.csv", b"precious")
    for target in (url.rpartition("/")[0], f"{url}.csv"):
        with pytest.raises(smrel.StoreError, match="not a Zarr store"):
            panel.smrel.to_zarr(target, overwrite=True, storage_options=options)


def test_names_are_never_patterns(url, options, panel, codes):
    other = url.replace("fleet", "[f]l*?t")
    for row in (0, 1):
        panel.isel(trajectory=[row]).smrel.to_zarr(other, overwrite=True, storage_options=options)
    np.testing.assert_array_equal(read(other, options), codes[[1]])
    np.testing.assert_array_equal(read(url, options), codes[:15])


@pytest.mark.parametrize("step", ["commit", "lost answer", "copy"])
def test_an_append_raises_only_if_it_added_nothing(url, options, panel, codes, monkeypatch, step):
    filesystem, new = s3fs.S3FileSystem(**options), panel.isel(trajectory=[15])
    pipe_file = filesystem.pipe_file

    def fail(*args):
        raise PermissionError("Access Denied")

    def pipe(path, value, **mode):
        if step != "commit" or not mode:
            pipe_file(path, value, **mode)
        return mode and fail()

    outcome = {
        "commit": lambda: pytest.raises(smrel.StoreError, match="access is denied"),
        "lost answer": nullcontext,
        "copy": lambda: pytest.warns(smrel.SmrelWarning, match="is written"),
    }
    with monkeypatch.context() as patch, outcome[step]():
        patch.setattr(filesystem, *(("cp_file", fail) if step == "copy" else ("pipe_file", pipe)))
        append(new, url, storage_options=options)
    np.testing.assert_array_equal(read(url, options), codes[: 15 if step == "commit" else 16])
