"""Writing one file, locally or to a URL, so that it is either whole or not there."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO
from uuid import uuid4

from smrel_xr.errors import InputError, StoreError
from smrel_xr.io.location import Location
from smrel_xr.messages import Advice, Option


def check_file(target: Location, *, overwrite: bool) -> None:
    """Refuse, before any long work, a path that could not or must not be written."""
    filesystem, path = target.filesystem()
    if filesystem.isdir(path):
        raise InputError(f"{target} is a folder, and this output is one file. Choose another path.")
    if filesystem.exists(path) and not overwrite:
        raise InputError(
            f"{target} exists.", Advice(" Pass ", Option("overwrite", True), " to replace it.")
        )
    if target.is_local:
        if Path(path).exists() and not Path(path).is_file():
            raise InputError(f"{target} is not a regular file. Choose another path.")
        check_folder(Path(path).parent)


def check_folder(folder: Path) -> None:
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. Make it, or choose another path.")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"The folder {folder} is not writable. Choose another path.")


@contextmanager
def writing(target: Location, *, overwrite: bool) -> Iterator[IO[bytes]]:
    """A file that takes the place of `target` if the body succeeds."""
    check_file(target, overwrite=overwrite)
    filesystem, path = target.filesystem()
    partial = f"{path}.{uuid4().hex[:8]}.partial"
    try:
        with filesystem.open(partial, "wb") as file:
            yield file
        check_file(target, overwrite=overwrite)
        filesystem.mv(partial, path)
    except StoreError:
        raise
    except OSError as error:
        raise StoreError(f"Could not write {target}: {error}") from error
    finally:
        with suppress(OSError):
            filesystem.rm_file(partial)
