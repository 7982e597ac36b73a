"""The command on a cluster, on object storage, and where nothing is writable."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pandas as pd
import psutil
import pytest
import s3fs
from moto.server import ThreadedMotoServer

import smrel_xr as smrel
from tests.cli.support import COMMAND, error_of, read_terminal, run, run_json, started, wait_until
from tests.cluster.support import listening, watching

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and permissions")


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "line",
    ["estimate fleet.zarr", "horizon fleet.zarr --grid 3,5", "forecast fleet.zarr --within 2"],
)
def test_scheduler(cluster, panel, line):
    with watching(cluster) as traffic:
        found = run_json(f"{line} --scheduler {cluster.scheduler_address}")
    assert traffic.tasks
    assert found == run_json(line)


def test_damage_on_a_worker_is_one_clear_error(cluster, panel):
    Path("fleet.zarr/state/c.2.0").unlink()
    error = error_of(f"estimate fleet.zarr --scheduler {cluster.scheduler_address}")
    assert error.startswith("Error: The store")
    assert "c.2.0" in error


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr("smrel_xr.cli.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert f"No Dask scheduler answers at '{address}'" in error_of(
            f"demo --scheduler {address}"
        )


@linux
def test_workers_listen_on_loopback_show_progress_and_stop_at_ctrl_c(tmp_path):
    terminal, line = os.openpty()
    scratch = os.environ | {"TMPDIR": str(tmp_path)}
    with started("demo --units 20000000 --workers 2", stderr=line, env=scratch) as process:
        os.close(line)
        assert "%" in read_terminal(terminal, re.compile(r"\d+% Completed"))
        wait_until(lambda: any(tmp_path.glob("smrel-*/.*/new/state/c.*")))
        sockets, children = listening(process.pid), psutil.Process(process.pid).children(True)
        assert len(sockets) == 3
        assert {address for own in sockets.values() for address in own} == {"127.0.0.1"}
        os.killpg(process.pid, signal.SIGINT)  # A terminal signals the whole group.
        assert "Traceback" not in read_terminal(terminal, re.compile("Traceback"))
        assert process.wait(60) == 130
    os.close(terminal)
    wait_until(lambda: all(map(has_ended, children)), 20)
    assert not list(tmp_path.glob("smrel-*"))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@linux
def test_a_read_only_install_with_no_home(tmp_path):
    # Root ignores permissions, unless it gives up that capability.
    bound = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    site = tmp_path / "site"
    package = Path(smrel.__file__).parent
    shutil.copytree(package, site / "smrel_xr", ignore=shutil.ignore_patterns("__pycache__"))
    smrel.as_panel([[0, 0, 1], [0, 1, 0]], down=1).smrel.to_zarr(site / "fleet.zarr")
    files = sorted([site, *site.rglob("*")])
    for path in files:
        path.chmod(0o555)
    own = {"cwd": site, "env": {"HOME": str(site / "absent"), "PATH": os.environ["PATH"]}}
    if bound and not (shutil.which("setpriv") and subprocess.call([*bound, "true"]) == 0):
        pytest.skip("root cannot give up its power over permissions here")
    script = "import os, smrel_xr; print(smrel_xr.__file__, os.access('.', os.W_OK))"
    probe = subprocess.check_output([*bound, sys.executable, "-c", script], text=True, **own)
    assert probe.strip() == f"{site / 'smrel_xr' / '__init__.py'} False"
    found = subprocess.check_output([*bound, *COMMAND, "estimate", "fleet.zarr", "--json"], **own)
    assert json.loads(found)["indicators"]["mttf"]["value"] == 1.5
    assert sorted([site, *site.rglob("*")]) == files
    for path in files:
        path.chmod(0o755)


@pytest.fixture
def s3():
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    options = {"key": "dummy", "secret": "dummy", "endpoint_url": endpoint}
    filesystem = s3fs.S3FileSystem(**options, use_listings_cache=False)
    filesystem.mkdir("fleets")
    yield filesystem, " ".join(f"--storage-option {key}={text}" for key, text in options.items())
    filesystem.rm("fleets", recursive=True)
    server.stop()


def test_object_storage_on_threads_and_on_workers(s3, cluster, monkeypatch):
    filesystem, options = s3
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    on_workers = f"{options} --scheduler {cluster.scheduler_address}"
    run("simulate local.zarr --units 200 --horizon 90")
    expected = run_json("estimate local.zarr --output local.fit")["indicators"]
    run(f"simulate s3://fleets/f --units 200 --horizon 90 {on_workers}")
    line = f"estimate s3://fleets/f --output s3://fleets/saved {on_workers}"
    assert run_json(line)["indicators"] == expected
    saved = run_json(f"estimate s3://fleets/saved {options}")["indicators"]
    assert saved == run_json("estimate local.fit")["indicators"]

    run(f"forecast s3://fleets/f --within 5 --output s3://fleets/risk.csv {options}")
    with filesystem.open("fleets/risk.csv") as file:
        assert len(pd.read_csv(file)) == 200
    filesystem.pipe("fleets/log.csv", b"id,day,state\nA,0,1\nA,1,1\nA,2,2\n")
    line = f"estimate s3://fleets/log.csv --unit id --time day --state state --down 2 {options}"
    assert run_json(line)["indicators"]["mttf"]["value"] == 2
    assert "There is no store" in error_of(f"estimate s3://fleets/absent {options}")
    names = {path.removeprefix("fleets/") for path in filesystem.ls("fleets")}
    assert names == {"f", "saved", "risk.csv", "log.csv"}
