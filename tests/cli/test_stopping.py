"""A signal ends the command promptly, whatever it is doing. The work here would never end."""

import os
import signal
import socket
import subprocess
import sys

import pytest

from tests.cli.support import error_of, started

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
PATIENCE = 25
# A command whose work is `sys.argv[1]`.
PROGRAM = """
import hashlib, os, signal, sys, tempfile, time, weakref
from concurrent.futures import ThreadPoolExecutor
from smrel_xr.cli import main

def ready(): print("ready", flush=True)
def compiled(): ready(); hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
def waiting(): ready(); time.sleep(1000)
def on_thread():
    with tempfile.TemporaryDirectory(dir="."):
        ThreadPoolExecutor().submit(compiled).result()
def in_finalizer():
    with tempfile.TemporaryDirectory(dir="."):
        weakref.finalize(set(), waiting)
        time.sleep(1000)
def slow_to_clean_up():
    open("half", "w").close()
    try: waiting()
    finally: os.kill(os.getpid(), signal.SIGINT); time.sleep(1.2); os.remove("half")

signal.signal(signal.SIGINT, signal.default_int_handler)
main.command("work")(globals()[sys.argv[1]])
main(["work"])
"""


@pytest.mark.parametrize(
    ("work", "number"),
    [
        ("compiled", signal.SIGINT),
        ("on_thread", signal.SIGTERM),
        ("in_finalizer", signal.SIGINT),
        ("slow_to_clean_up", signal.SIGTERM),
    ],
)
def test_work_that_python_cannot_simply_interrupt(work, number, tmp_path):
    with started("", command=[sys.executable, "-c", PROGRAM, work]) as process:
        assert process.stdout.readline() == "ready\n"
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.2)
        process.send_signal(number)
        assert process.wait(PATIENCE) == 128 + number
        assert process.stderr.read() == ("Interrupted.\n" if number == signal.SIGINT else "")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_conversion_that_waits_for_its_input(number, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}/log.csv"
        silent.settimeout(4 * PATIENCE)
        line = f"convert {url} fleet.zarr --unit id --time day --state state"
        with started(line) as process, silent.accept()[0]:
            process.send_signal(number)
            assert process.wait(PATIENCE) == 128 + number
    assert not list(tmp_path.iterdir())


def test_a_pipe_is_refused_and_not_waited_for():
    os.mkfifo("log.csv")
    assert "Save it to a file" in error_of("estimate log.csv --unit id --time day --state state")
