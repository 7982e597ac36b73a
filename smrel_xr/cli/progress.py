"""A progress bar for each long computation, on a terminal only."""

import shutil
import sys
from contextlib import AbstractContextManager, nullcontext
from time import monotonic
from typing import Any

import click

from smrel_xr.cli.messages import ERASE_LINE

_QUIET_SECONDS, _REDRAW_SECONDS, _WIDTH = 0.3, 0.1, 40


class Bar:
    """It appears once the work has proved long, and leaves no trace."""

    def __init__(self) -> None:
        self.restart()

    def restart(self, *_: Any) -> None:
        self._started = monotonic()
        self._due, self._is_drawn = self._started + _QUIET_SECONDS, False

    def draw(self, done: int, total: int) -> None:
        if (now := monotonic()) < self._due:
            return
        self._due, self._is_drawn = now + _REDRAW_SECONDS, True
        share, width = done / max(total, 1), min(_WIDTH, shutil.get_terminal_size().columns - 20)
        bar = ("#" * int(share * width)).ljust(width, "-")
        text = f"[{bar}] {share:4.0%} {now - self._started:5.1f} s"
        click.echo(ERASE_LINE + text, err=True, nl=False)

    def erase(self, *_: Any) -> None:
        if self._is_drawn:
            click.echo(ERASE_LINE, err=True, nl=False)


def of_local_graphs() -> AbstractContextManager[Any]:
    if not sys.stderr.isatty():
        return nullcontext()
    from dask.callbacks import Callback

    bar = Bar()

    def after_task(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        done = len(state["finished"])
        bar.draw(done, done + sum(len(state[kind]) for kind in ("ready", "waiting", "running")))

    callback: AbstractContextManager[Any] = Callback(
        start=bar.restart, posttask=after_task, finish=bar.erase
    )
    return callback
