"""A sign of life on the terminal, for work that has no bar: compiling, inference, drawing."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from threading import Event, RLock, Thread
from typing import Any

from smrel_xr.cli.printing import ERASE_LINE

QUIET_SECONDS = 2.0


class _Ticker:
    def __init__(self, terminal: Any) -> None:
        self.terminal, self.lock, self.stopped = terminal, RLock(), Event()
        self.started = self.last_output = time.monotonic()
        self.is_shown = self.is_mid_line = False

    def run(self) -> None:
        while not self.stopped.wait(QUIET_SECONDS / 8):
            with self.lock:
                now = time.monotonic()
                if now - self.last_output >= QUIET_SECONDS and not self.is_mid_line:
                    self._show(f"Working: {now - self.started:.0f} s")

    def erase(self) -> None:
        if self.is_shown:
            self._show("")

    def _show(self, text: str) -> None:
        self.terminal.write(ERASE_LINE + text)
        self.terminal.flush()
        self.is_shown = bool(text)


class _Erasing:
    """A stream that takes the ticker's line away before it writes."""

    def __init__(self, stream: Any, ticker: _Ticker) -> None:
        self._stream, self._ticker = stream, ticker

    def write(self, text: str) -> Any:
        with self._ticker.lock:
            self._ticker.erase()
            written = self._stream.write(text)
            if text:
                self._ticker.last_output = time.monotonic()
                self._ticker.is_mid_line = not text.endswith("\n")
            return written

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def ticking() -> Iterator[None]:
    """Show the time spent whenever the terminal has been silent for a while."""
    ticker = _Ticker(sys.stderr)
    thread = Thread(target=ticker.run, daemon=True)
    streams: list[Any] = [_Erasing(stream, ticker) for stream in (sys.stdout, sys.stderr)]
    thread.start()
    try:
        with redirect_stdout(streams[0]), redirect_stderr(streams[1]):
            yield
    finally:
        ticker.stopped.set()
        thread.join()
        ticker.erase()
