"""Writing files, locally or to a URL, so that each is either whole or as it was."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO
from uuid import uuid4

from smrel_xr.errors import InputError
from smrel_xr.io.location import Location
from smrel_xr.io.storage_errors import failing_as
from smrel_xr.messages import Advice, Option

REPLACE_IT = Advice(" Pass ", Option("overwrite", True), " to replace it.")
ELSEWHERE = Advice(" Choose another path.")


def check_file(target: Location, *, overwrite: bool) -> None:
    """Refuse, before any long work, a path that could not or must not be written."""
    kind = target.kind()
    if kind == "directory":
        raise InputError(f"{target} is a folder, and this output is one file.", ELSEWHERE)
    if kind and not overwrite:
        raise InputError(f"{target} exists.", REPLACE_IT)
    if kind not in (None, "file"):
        raise InputError(f"{target} is not a regular file.", ELSEWHERE)
    if target.is_local:
        check_folder(Path(target.url).parent)


def check_folder(folder: Path) -> None:
    if not folder.is_dir():
        advice = Advice(" Make it, or choose another path.")
        raise InputError(f"There is no folder {folder}.", advice)
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"The folder {folder} is not writable.", ELSEWHERE)


@contextmanager
def writing(target: Location, *, overwrite: bool) -> Iterator[IO[bytes]]:
    """A file that takes the place of `target` if the body succeeds."""
    check_file(target, overwrite=overwrite)
    with failing_as(f"Could not write {target}"), _draft_of(target) as draft:
        with draft.open("wb") as file:
            yield file
        check_file(target, overwrite=overwrite)
        try:
            (_rename if target.is_local else _upload)(draft, target, overwrite)
        except OSError:
            check_file(target, overwrite=overwrite)  # Another writer may have been first.
            raise


@contextmanager
def _draft_of(target: Location) -> Iterator[Path]:
    if not target.is_local:
        with TemporaryDirectory() as folder:
            yield Path(folder, "draft")
        return
    draft = Path(target.url).with_name(f".{uuid4().hex}.partial")
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


def _rename(draft: Path, target: Location, overwrite: bool) -> None:
    with draft.open("ab") as file:
        os.fsync(file.fileno())
    with suppress(OSError):
        shutil.copymode(target.url, draft)
    if not overwrite:
        with suppress(OSError):  # Unlike a rename, a link replaces nothing. Some disks have none.
            return os.link(draft, target.url)
        check_file(target, overwrite=False)
    draft.replace(target.url)
    return None


def _upload(draft: Path, target: Location, overwrite: bool) -> None:
    """An object appears only when its upload is complete."""
    filesystem, path = target.filesystem()
    filesystem.put_file(str(draft), path, **({} if overwrite else {"mode": "create"}))
