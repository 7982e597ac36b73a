"""Writers and readers that overlap, and a writer that fails at each step of its commit."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path

import numpy as np
import pytest

import smrel_xr as smrel

APPENDER = """
import sys
import smrel_xr as smrel

target, name = sys.argv[1:]
print("ready", flush=True)
sys.stdin.readline()
for k in range(4):
    unit = smrel.as_panel([[0, 1]]).assign_coords(trajectory=[f"{name}{k}"])
    try:
        unit.smrel.append_to(target)
        print(f"{name}{k}")
    except smrel.StoreError:
        pass
"""


def fleet(code, n_units=30):
    """A panel whose cells, ids and attribute all tell which version it is."""
    panel = smrel.as_panel(np.full((n_units, 12), code), labels=range(9))
    ids = [f"{code}-{row}" for row in range(n_units)]
    return panel.assign(version=("trajectory", [code] * n_units)).assign_coords(trajectory=ids)


def version_of(store):
    panel = smrel.open_panel(store).load()
    of_ids = {int(name[0]) for name in panel.trajectory.values}
    (version,) = {*panel.state.values.ravel(), *panel.version.values, *of_ids}
    return version


def test_the_store_holds_exactly_the_appends_that_returned(tmp_path):
    store = tmp_path / "fleet.zarr"
    smrel.as_panel([[0, 1]]).assign_coords(trajectory=["first"]).smrel.to_zarr(store)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    writers = [subprocess.Popen([sys.executable, "-c", APPENDER, store, n], **pipes) for n in "ab"]
    assert [writer.stdout.readline() for writer in writers] == ["ready\n"] * 2
    with ThreadPoolExecutor(2) as pool:
        returned = " ".join(pool.map(lambda writer: writer.communicate("go\n")[0], writers)).split()
    assert len(returned) >= 4
    assert sorted(smrel.open_panel(store).trajectory.values) == sorted(["first", *returned])
    assert list(tmp_path.iterdir()) == [store]


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.filterwarnings("ignore:Consolidated metadata")  # Threads share their filters.
def test_a_reader_gets_one_version_or_an_error(tmp_path):
    fleet(0).smrel.to_zarr(store := tmp_path / "fleet.zarr")

    def write():
        for code in range(1, 6):
            fleet(code).smrel.to_zarr(store, overwrite=True)

    with ThreadPoolExecutor(1) as pool:
        writing, seen = pool.submit(write), [0]
        while not writing.done():
            try:
                seen.append(version_of(store))
            except smrel.StoreError as error:
                assert "replaced" in str(error)  # noqa: PT017
        writing.result()
    assert seen == sorted(seen)
    assert version_of(store) == 5


@pytest.mark.filterwarnings("ignore::smrel_xr.SmrelWarning")
@pytest.mark.parametrize("can_exchange", [True, False])
def test_a_failure_at_any_step_leaves_what_the_writer_was_told(tmp_path, monkeypatch, can_exchange):
    if not can_exchange:
        monkeypatch.setattr("smrel_xr.io.commit_local._exchange", lambda *_: False)
    fleet(0).smrel.to_zarr(store := tmp_path / "fleet.zarr")
    (store / "notes.txt").write_text("mine")
    for failing in count():
        calls, before = count(), version_of(store)

        def flaky(function, calls=calls, failing=failing):
            def call(*arguments, **options):
                if next(calls) == failing:
                    raise OSError(5, "Input/output error")
                return function(*arguments, **options)

            return call

        with monkeypatch.context() as patch:
            for name in "rename", "replace", "link", "chmod":
                patch.setattr(os, name, flaky(getattr(os, name)))
            try:
                fleet(1 - before).smrel.to_zarr(store, overwrite=True)
                expected = 1 - before
            except smrel.StoreError:
                expected = before
        assert version_of(store) == expected
        assert Path(store, "notes.txt").read_text() == "mine"
        if next(calls) <= failing:
            break
    assert failing >= 3
