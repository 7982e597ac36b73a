"""Ctrl-C and SIGTERM: remove what is half written, and end within seconds."""

import _thread
import os
import signal
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread, main_thread

from smrel_xr.cli.printing import tell

_SIGNALLED = 128  # Shells report a death by signal as this plus the signal's number.
_SECONDS_TO_HEAR, _SECONDS_TO_CLEAN_UP, _SECONDS_TO_EXIT = 3, 30, 1
_REPEATS_A_SECOND = 2


class _Stop:
    """Python hears a signal only between calls of compiled code, loses the exception if that is in
    a finalizer, and at exit waits for every running task. A thread makes up for all three."""

    def __init__(self) -> None:
        self.number, self.heard, self.unwound = 0, Event(), Event()

    def handle(self, number: int, frame: object) -> None:
        self.number = self.number or number
        self.heard.set()
        sys.unraisablehook = lambda lost: None  # It will be raised again.
        if not self.unwound.is_set() and not _is_unwinding():
            raise SystemExit(_SIGNALLED + number)

    def watch(self, signals: socket.socket) -> None:
        with signals:
            numbers = (byte[0] for byte in iter(lambda: signals.recv(1), b""))
            number = next((n for n in numbers if n in (signal.SIGINT, signal.SIGTERM)), 0)
            if number:
                self._enforce(number)

    def _enforce(self, number: int) -> None:
        if self.heard.wait(_SECONDS_TO_HEAR):
            for _ in range(_SECONDS_TO_CLEAN_UP * _REPEATS_A_SECOND):
                if self.unwound.wait(1 / _REPEATS_A_SECOND):
                    break
                if sys.platform == "win32":
                    _thread.interrupt_main(signal.Signals(number))
                else:  # Only a real signal ends a wait.
                    signal.pthread_kill(main_thread().ident or 0, number)
            time.sleep(_SECONDS_TO_EXIT)
        else:
            _announce(number)
        os._exit(_SIGNALLED + number)


def _is_unwinding() -> bool:
    error = sys.exception()
    while error is not None and not isinstance(error, SystemExit):
        error = error.__context__
    return error is not None


def _announce(number: int) -> None:
    if number == signal.SIGINT:
        tell("Interrupted.")


@contextmanager
def stopping_promptly() -> Iterator[None]:
    """For the main thread of a process of our own. A signal that it ignores stays ignored."""
    stop, (reader, writer) = _Stop(), socket.socketpair()
    writer.setblocking(False)
    wakeup = signal.set_wakeup_fd(writer.fileno())
    Thread(target=stop.watch, args=[reader], daemon=True).start()
    heeded = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    before = {number: signal.signal(number, stop.handle) for number in heeded}
    try:
        yield
    finally:
        stop.unwound.set()
        signal.set_wakeup_fd(wakeup)
        writer.close()
        if stop.number:  # Whatever error a library has made of it.
            _announce(stop.number)
            raise SystemExit(_SIGNALLED + stop.number)
        for number, handler in before.items():
            signal.signal(number, handler)
