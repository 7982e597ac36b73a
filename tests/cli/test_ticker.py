import io
import time
from contextlib import redirect_stderr, redirect_stdout

import click

from smrel_xr.cli import ticker
from smrel_xr.cli.printing import ERASE_LINE


def test_silence_shows_the_time_and_output_erases_it(monkeypatch):
    monkeypatch.setattr(ticker, "QUIET_SECONDS", 0.01)
    terminal = io.StringIO()
    with redirect_stdout(terminal), redirect_stderr(terminal), ticker.ticking():
        for line in ("first", "second"):
            while not terminal.getvalue().endswith(" s"):
                time.sleep(0.01)
            click.echo(line)
    shown = [line.rpartition(ERASE_LINE)[2] for line in terminal.getvalue().split("\n")]
    assert shown == ["first", "second", ""]
