"""Replacing a store on a disk: the new one is written beside it, and the two change places."""

import ctypes
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from smrel_xr.io.location import WRITING, Location
from smrel_xr.io.locks import lock_file, locked


@contextmanager
def staged_beside(target: Path, prepare: Callable[[Location], set[str]]) -> Iterator[Location]:
    """`prepare` runs under the lock, and names the entries of the target that are to go."""
    work = target.with_name(f".{target.name}{WRITING}-{uuid4().hex}")
    new = Location(str(work / "new"))
    target.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as cleanup:
        cleanup.callback(_clear, work)
        with _turn_at(target):
            _sweep(target)
            (work / "new").mkdir(parents=True)
            # This lock tells a live writer's folder from a killed one's.
            lock_file(cleanup.enter_context((work / "lock").open("a")), wait=False)
        yield new
        with _turn_at(target):
            _sweep(target)
            outgoing = prepare(new)
            for name in Location(str(target)).names() - outgoing:
                _carry_over(target / name, work / "new" / name)
            _put_in_place(work, target)


def restore(target: Path) -> None:
    """Bring back a store whose writer died between its two renames, or wait for a live one."""
    if not target.exists() and any(map(_is_between_renames, _work_folders(target))):
        with suppress(OSError), _turn_at(target):
            _sweep(target)


def _turn_at(target: Path) -> AbstractContextManager[None]:
    return locked(target.with_name(f".{target.name}.smrel-lock"))


def _work_folders(target: Path) -> list[Path]:
    siblings = target.parent.iterdir() if target.parent.is_dir() else ()
    return [path for path in siblings if path.name.startswith(f".{target.name}{WRITING}-")]


def _is_between_renames(work: Path) -> bool:
    return (work / "old").exists() and (work / "new").exists()


def _sweep(target: Path) -> None:
    for work in _work_folders(target):
        if _is_between_renames(work) and not target.exists():
            (work / "old").rename(target)
        with suppress(OSError), (work / "lock").open("a") as file:
            if lock_file(file, wait=False):
                _clear(work)


def _clear(work: Path) -> None:
    if _is_between_renames(work):
        return  # This is the only copy of the old store, which the next sweep brings back.
    with suppress(OSError):  # The rename stops the tasks that are still writing.
        (work / "new").rename(work / "abandoned")
    shutil.rmtree(work, ignore_errors=True)


def _carry_over(source: Path, destination: Path) -> None:
    def link(source: str | Path, destination: str | Path) -> None:
        try:
            os.link(source, destination, follow_symlinks=False)
        except (OSError, NotImplementedError):
            shutil.copy2(source, destination, follow_symlinks=False)

    if source.is_dir() and not source.is_symlink():
        shutil.copytree(source, destination, symlinks=True, copy_function=link)
    else:
        link(source, destination)


def _put_in_place(work: Path, target: Path) -> None:
    try:
        if target.exists():
            shutil.copymode(target, work / "new")
            if _exchange(work / "new", target):
                return
            target.rename(work / "old")
        (work / "new").rename(target)
    finally:
        if (work / "old").exists() and not target.exists():
            (work / "old").rename(target)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one atomic step, where the system can."""
    if sys.platform != "linux" or not hasattr(libc := ctypes.CDLL(None), "renameat2"):
        return False
    here, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE
    return bool(libc.renameat2(here, os.fsencode(first), here, os.fsencode(second), exchange) == 0)
