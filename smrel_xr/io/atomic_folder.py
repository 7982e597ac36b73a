"""Replacing a store safely: write the new one aside, and put it in place when it is whole."""

import ctypes
import json
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from smrel_xr.errors import StoreError
from smrel_xr.io.location import METADATA, WRITING, Location
from smrel_xr.messages import Advice, Option

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

Check = Callable[[], None]


def check_target(target: Location, *, overwrite: bool) -> None:
    """Refuse to replace a store without `overwrite`, and anything else at all."""
    filesystem, path = target.filesystem()
    is_file = filesystem.isfile(path)
    names = target.names() - {WRITING}
    if not names and not is_file:
        return
    if is_file or not (".zgroup" in names or _is_group(target.read(METADATA))):
        raise StoreError(
            f"{target} exists and is not a Zarr store, so it is never replaced. "
            "Choose another path, or remove it yourself."
        )
    if not overwrite:
        raise StoreError(
            f"The store {target} exists.",
            Advice(" Pass ", Option("overwrite", True), " to replace it."),
        )


def _is_group(metadata: bytes | None) -> bool:
    with suppress(ValueError, AttributeError):
        return bool(json.loads(metadata or b"").get("node_type") == "group")
    return False


def staged(target: Location, check: Check) -> AbstractContextManager[Location]:
    """An empty place to write in, which becomes `target` if the body succeeds.

    `check` raises if the target must not be replaced. It runs first, and again at the last moment.
    """
    return _beside(Path(target.url), check) if target.is_local else _within(target, check)


@contextmanager
def _beside(target: Path, check: Check) -> Iterator[Location]:
    _sweep(target)
    check()
    work = target.with_name(f".{target.name}{WRITING}-{uuid4().hex}")
    try:
        (work / "new").mkdir(parents=True)
        with _locked(work, required=False):
            yield Location(str(work / "new"))
            check()
            _put_in_place(work, target)
    finally:
        _clear(work, target)


@contextmanager
def _locked(work: Path, *, required: bool) -> Iterator[None]:
    """The lock dies with its process, which tells a killed writer's folder from a live one's.
    Some network file systems have no locks: there we write without, and sweep nothing."""
    with (work / "lock").open("a") as file:
        with suppress(*(() if required else (OSError,))):
            if sys.platform == "win32":
                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield


def _work_folders(target: Path) -> list[Path]:
    siblings = target.parent.iterdir() if target.parent.is_dir() else ()
    return [path for path in siblings if path.name.startswith(f".{target.name}{WRITING}-")]


def _sweep(target: Path) -> None:
    for work in _work_folders(target):
        with suppress(OSError):
            with _locked(work, required=True):
                pass
            _clear(work, target)


def _clear(work: Path, target: Path) -> None:
    if (work / "old").exists() and not target.exists():
        (work / "old").rename(target)
    # The rename stops the tasks that are still writing.
    with suppress(OSError):
        (work / "new").rename(work / "abandoned")
    shutil.rmtree(work, ignore_errors=True)


def _put_in_place(work: Path, target: Path) -> None:
    if target.exists():
        shutil.copymode(target, work / "new")
        if _exchange(work / "new", target):
            return
        target.rename(work / "old")
    (work / "new").rename(target)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one atomic step, where the system can."""
    if sys.platform != "linux" or not hasattr(libc := ctypes.CDLL(None), "renameat2"):
        return False
    here, exchange = -100, 2  # AT_FDCWD and RENAME_EXCHANGE
    return bool(libc.renameat2(here, os.fsencode(first), here, os.fsencode(second), exchange) == 0)


def recover(target: Location) -> None:
    """Mend a target whose writer was killed while putting the new store in place."""
    if target.is_local:
        _sweep(Path(target.url))
    elif whole := _awaiting_copy(target):
        _publish(whole, target)


def whole_copy(target: Location) -> Location:
    """Where to read a target that has no metadata. In object storage its writer may be alive
    and copying, so a reader changes nothing there."""
    if target.is_local:
        recover(target)
        return target
    return _awaiting_copy(target) or target


@contextmanager
def _within(target: Location, check: Check) -> Iterator[Location]:
    """Object storage has no rename and no lock. The new store is written under the target's
    prefix and then copied, and of two writers at once the earlier one fails."""
    recover(target)
    check()
    filesystem, path = target.filesystem()
    _remove(target / WRITING)
    work = target / WRITING / uuid4().hex
    owner = work.filesystem()[1] + ".owner"
    filesystem.pipe_file(owner, b"writing")
    try:
        yield work
        check()
        if (target / WRITING).read(owner.rpartition("/")[2]) is None:
            raise StoreError(f"Another writer began to replace {target}. Write one at a time.")
    except BaseException:
        with suppress(OSError):
            _remove(work)
            filesystem.rm_file(owner)
        raise
    filesystem.pipe_file(f"{path}/{WRITING}/whole", work.url.rpartition("/")[2].encode())
    _publish(work, target)


def _awaiting_copy(target: Location) -> Location | None:
    name = (target / WRITING).read("whole")
    return None if name is None else target / WRITING / name.decode()


def _publish(work: Location, target: Location) -> None:
    """Metadata goes first and comes last, so no mixture opens. Repeating this is harmless."""
    filesystem, path = target.filesystem()
    source = work.filesystem()[1]
    keys = [file.removeprefix(f"{source}/") for file in filesystem.find(source)]
    keys.remove(METADATA)
    old = {file for file in filesystem.find(path) if not file.startswith(f"{path}/{WRITING}/")}
    roots = old & {f"{path}/{name}" for name in (METADATA, ".zgroup", ".zmetadata")}
    for files in filter(None, (roots, old - roots)):
        filesystem.rm(sorted(files))
    for batch in (keys, [METADATA]):
        filesystem.copy([f"{source}/{key}" for key in batch], [f"{path}/{key}" for key in batch])
    filesystem.rm_file(f"{path}/{WRITING}/whole")
    _remove(target / WRITING)


def _remove(location: Location) -> None:
    filesystem, path = location.filesystem()
    with suppress(FileNotFoundError):
        filesystem.rm(path, recursive=True)
