"""Running the command, in this process or in one of its own."""

import json
import os
import shlex
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import numpy as np
import pandas as pd
from click.testing import CliRunner

from smrel_xr.cli import main

COMMAND = [sys.executable, "-m", "smrel_xr"]
LOG = "log.csv --unit serial --time day --state status --down failed"


def run(line, *, code=0):
    result = CliRunner().invoke(main, shlex.split(line), prog_name="smrel", catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def run_json(line):
    def refuse(word):
        raise AssertionError(f"{word} is not strict JSON")

    return json.loads(run(f"{line} --json").stdout, parse_constant=refuse)


def error_of(line, *, code=1):
    result = run(line, code=code)
    assert result.stdout == ""
    return " ".join(result.stderr.split())


def as_log(panel):
    """A row for each unit and day."""
    unit, day = np.indices(panel.state.shape).reshape(2, -1)
    status = np.array(panel.state.labels)[panel.state.values.ravel()]
    columns = {"serial": panel.trajectory.values[unit], "day": day, "status": status}
    return pd.DataFrame(columns | {"vendor": panel.vendor.values[unit]})


@contextmanager
def started(line, command=COMMAND, **options):
    """The command in its own process group, as a shell would start it."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    # A test run in the background ignores Ctrl-C, and its children would inherit that.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen([*command, *shlex.split(line)], start_new_session=True, **options)
    signal.signal(signal.SIGINT, before)
    with process:
        try:
            yield process
        finally:
            if process.poll() is None:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)


def read_terminal(terminal, until):
    """What a pseudo-terminal showed, up to a pattern or its end."""
    shown = ""
    with suppress(OSError):
        while not until.search(shown) and (more := os.read(terminal, 4096)):
            shown += more.decode()
    return shown
