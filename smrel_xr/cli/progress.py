"""A progress bar for each long computation, on a terminal only."""

import shutil
import sys
from contextlib import AbstractContextManager, nullcontext
from time import monotonic
from typing import Any

import click

from smrel_xr.cli.messages import ERASE_LINE

_QUIET_SECONDS, _REDRAW_SECONDS, _WIDTH = 0.3, 0.1, 40


def is_watched() -> bool:
    return sys.stderr.isatty()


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


def of_threads() -> AbstractContextManager[Any]:
    if not is_watched():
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


def client_class() -> Any:
    """`distributed.Client`, with a bar for each computation if somebody is watching."""
    from distributed import Client, futures_of
    from distributed.diagnostics.progressbar import TextProgressBar

    bar = Bar()

    class Feed(TextProgressBar):
        def _draw_bar(self, remaining: int, all: int, **_: Any) -> None:
            bar.draw(all - remaining, all)

        def _draw_stop(self, **_: Any) -> None:
            bar.erase()

    class WatchedClient(Client):
        def get(self, dsk: Any, keys: Any, **options: Any) -> Any:  # type: ignore[override]
            bar.restart()
            futures = super().get(dsk, keys, **options | {"sync": False})
            Feed(futures_of(futures))
            return self.gather(futures)

    return WatchedClient if is_watched() else Client
