"""One writer at a time: a file lock on a disk, and a lease where there are no locks."""

import os
import random
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from threading import Event, Thread
from time import monotonic, sleep
from typing import IO, Any
from uuid import uuid4

from smrel_xr.errors import StoreError
from smrel_xr.io.location import Location

LEASE_SECONDS = 20.0
_ended: set[str] = set()  # Leases that are over, though their files could not be removed.


def lock_file(file: IO[Any], *, wait: bool) -> bool:
    """Lock an open file until it is closed or its process dies. False if it is locked already,
    or if there are no locks, as on Windows and some network file systems."""
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
            return True
    return False


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Wait for, and hold, the lock that this path names. It leaves no file behind."""
    with ExitStack() as held:
        while True:
            file = held.enter_context(path.open("a"))
            if not lock_file(file, wait=True):
                file.close()
                held.enter_context(leased(Location(str(path.parent)), f"{path.name}-"))
                break
            with suppress(FileNotFoundError):  # The last holder has removed the file that we hold.
                if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                    break
            file.close()
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()


@contextmanager
def leased(folder: Location, prefix: str) -> Iterator[Callable[[], None]]:
    """Wait for, and hold, a lease. This gives a function that raises if the lease has run out.

    Each writer puts a file of its own in the folder and then looks for others, so of two at once
    at least one sees the other, and backs off. The holder keeps changing its file, and a file that
    stands still for `LEASE_SECONDS` is a dead writer's. No clocks have to agree.
    """
    lease = _Lease(folder, prefix)
    renewals = Thread(target=lease.keep_renewing, daemon=True)
    try:
        lease.acquire()
        renewals.start()
        yield lease.check
    finally:
        lease.is_over.set()
        if renewals.ident:
            renewals.join()
        lease.release()


class _Lease:
    def __init__(self, folder: Location, prefix: str) -> None:
        self.folder, self.prefix, self.name = folder, prefix, f"{prefix}{uuid4().hex}"
        self.is_over, self.renewed, self.beats = Event(), 0.0, count()
        self.seen: dict[tuple[str, bytes], float] = {}

    def acquire(self) -> None:
        while True:
            self.renewed = self._write()
            if not self._has_rivals():
                return
            self.folder.write(self.name, b"")
            sleep(random.uniform(0, 0.3))
            while self._has_rivals():
                sleep(random.uniform(0.1, 0.5))

    def _write(self) -> float:
        began = monotonic()
        self.folder.write(self.name, str(next(self.beats)).encode())
        return began

    def _has_rivals(self) -> bool:
        names = {name for name in self.folder.names() if name.startswith(self.prefix)}
        return any([self._is_alive(name) for name in names - {self.name}])  # noqa: C419

    def _is_alive(self, name: str) -> bool:
        asked = monotonic()
        if not (beat := self.folder.read(name)):  # An empty file claims nothing.
            return False
        unchanged_for = asked - self.seen.setdefault((name, beat), monotonic())
        if unchanged_for < LEASE_SECONDS and name not in _ended:
            return True
        with suppress(OSError):
            self.folder.remove(name)
        return False

    def keep_renewing(self) -> None:
        while not self.is_over.wait(LEASE_SECONDS / 10):
            with suppress(Exception):  # The next renewal may get through.
                began = self._write()
                self.check()
                self.renewed = began

    def check(self) -> None:
        if monotonic() - self.renewed > 0.75 * LEASE_SECONDS:
            raise StoreError(f"The lease on {self.folder} ran out, as it could not be renewed.")

    def release(self) -> None:
        try:
            self.folder.remove(self.name)
        except Exception:
            _ended.add(self.name)
            with suppress(Exception):
                self.folder.write(self.name, b"")
