"""What all commands share: help, messages, progress, signals and pipes."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import smrel_xr as smrel
from smrel_xr.cli import main
from smrel_xr.cli import printing as messages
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


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("Name one with down=.", "Name one with --down."),
        ("horizon=9 is past the data", "--horizon 9 is past the data"),
        ("Pass overwrite=True to", "Pass --overwrite to"),
        ("dayfirst=True or dayfirst=False", "--dayfirst or --monthfirst"),
        ("each unit's rows (faulty='drop') aren't", "each unit's rows (--faulty 'drop') aren't"),
        ("""down="it's end=1" is no state""", """--down "it's end=1" is no state"""),
        ("Use age_cap=.", None),
        ("The states are 'a', 'b down=1'.", None),
        ("In logs/state=ok/a.csv", None),
        ("In state=ok/a.csv, row 3", None),
    ],
)
def test_keywords_become_flags_and_users_text_stays(python, shell):
    assert messages.in_flags(python, main.commands["estimate"]) == (shell or python)


def test_the_library_still_says_each_phrase_that_the_command_rewrites():
    files = [
        path for path in Path(smrel.__file__).parent.rglob("*.py") if path.parent.name != "cli"
    ]
    source = re.sub(r'"\n +f?"', "", "".join(path.read_text("utf-8") for path in files))
    assert [phrase for phrase in messages._PHRASES if phrase not in source] == []


def test_the_starting_state_is_not_taken_for_the_start_column():
    smrel.as_panel([[0, 0, 1]], down=1, initial_age=[5]).smrel.to_zarr("f.zarr")
    text = run("estimate f.zarr").stdout
    assert "already running" in text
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
