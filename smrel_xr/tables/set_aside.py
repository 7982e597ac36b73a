"""Temporary files for what is too large to keep in memory between the passes."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import dask.config

from smrel_xr.errors import StoreError


@contextmanager
def private_folder() -> Iterator[Path]:
    parent = dask.config.get("temporary-directory", None)
    with TemporaryDirectory(prefix="smrel-", dir=parent) as folder:
        yield Path(folder)


@contextmanager
def needing_room(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(
            f"The table's rows could not be sorted in {path.parent} ({error}). They need up to "
            "about 80 bytes each: set DASK_TEMPORARY_DIRECTORY to a folder with room."
        ) from error


def set_aside(value: Any, path: Path) -> None:
    """Write a value to a file in a `private_folder`."""
    with needing_room(path), path.open("wb") as file:
        pickle.dump(value, file, protocol=5)


def bring_back(path: Path) -> Any:
    with path.open("rb") as file:
        return pickle.load(file)
