"""What all commands share: help, messages, progress, signals and pipes."""

import os
import re
import signal
import subprocess
import sys

import pytest

import smrel_xr as smrel
from smrel_xr.cli import main
from tests.cli.support import read_terminal, run, started, wait_until

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and terminals")
ENDLESS = "--units 20000000"


def test_help_imports_no_scientific_package():
    script = (
        "import sys; from smrel_xr.cli import main\n"
        "for name in main.commands: main([name, '--help'], standalone_mode=False)\n"
        "sys.exit(bool({'numpy', 'dask', 'pandas', 'fsspec'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout.count("Usage:")) == (0, len(main.commands))


def test_version():
    assert smrel.__version__ in run("--version").stdout


def test_every_command_that_passes_over_data_can_use_a_cluster():
    for name in set(main.commands) - {"info"}:
        assert {"workers", "scheduler"} <= {flag.name for flag in main.commands[name].params}


def test_the_starting_state_is_not_taken_for_the_start_column():
    smrel.as_panel([[0, 0, 1]], down=1, initial_age=[5]).smrel.to_zarr("f.zarr")
    text = run("estimate f.zarr").stdout
    assert "units that reach 5 steps" in text
    assert "start=" not in text
    assert "--start" not in text


def test_a_fault_of_ours_keeps_its_traceback(monkeypatch):
    monkeypatch.setattr("smrel_xr.cli.simulate.fleet_model", lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run("simulate f.zarr")


@posix
def test_a_closed_pipe_is_quiet_and_loses_no_file(store):
    with started("estimate fleet.zarr --output saved") as process:
        process.stdout.close()
        assert process.stderr.read() == "Saved the fit as saved.\n"
    assert smrel.load("saved").trajectories == 300


@posix
def test_a_terminal_shows_progress_and_ctrl_c_cleans_up(tmp_path):
    terminal, line = os.openpty()
    with started(
        f"demo {ENDLESS}", stderr=line, env=os.environ | {"TMPDIR": str(tmp_path)}
    ) as process:
        os.close(line)
        assert "%" in read_terminal(terminal, re.compile(r"\d+% Completed"))
        assert list(tmp_path.iterdir())
        process.send_signal(signal.SIGINT)
        assert read_terminal(terminal, re.compile("Interrupted.\r\n")).endswith(
            "\x1b[KInterrupted.\r\n"
        )
        assert process.wait(60) == 130
    os.close(terminal)
    assert not list(tmp_path.iterdir())


@posix
def test_termination_keeps_the_old_store_and_a_pipe_gets_no_progress(store, tmp_path):
    with started(f"simulate fleet.zarr --overwrite {ENDLESS}") as process:
        wait_until(lambda: len(list(tmp_path.glob(".*/new/state/c.*"))) > 20)
        process.terminate()
        assert process.communicate(timeout=60) == ("", "")
        assert process.returncode == 143
    assert [path.name for path in tmp_path.iterdir()] == ["fleet.zarr"]
    assert smrel.open_panel("fleet.zarr").smrel.estimate().trajectories == 300
