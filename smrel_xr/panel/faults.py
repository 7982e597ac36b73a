"""Errors that say where in a panel, or in its store, something is wrong."""

import json
from contextlib import suppress
from math import prod
from pathlib import Path
from traceback import walk_tb
from typing import Any, TypeVar

import dask.array as da
import numpy as np

from smrel_xr.errors import InputError, StoreError

E = TypeVar("E", bound=Exception)

REMEDY = "Restore the store from a copy, or write it again."
STORAGE_PACKAGES = {"zarr", "numcodecs", "h5py", "h5netcdf", "netCDF4"}


def at_row(error: E, row: int) -> E:
    """Mark an error about "trajectory `row`". Workers lack the ids; the client adds them."""
    vars(error)["row"] = row
    return error


def name_store(source: str | None) -> str:
    return "The panel's store" if source is None else f"The store {source}"


def lost_chunk(source: str | None, what: str, row: int) -> StoreError:
    message = (
        f"{name_store(source)} has lost a chunk: {what} of trajectory {row} "
        f"reads as never written. {REMEDY}"
    )
    return at_row(StoreError(message), row)


def replaced(source: str) -> StoreError:
    return StoreError(
        f"The store {source} was replaced or removed after it was opened. Open it again."
    )


def check_not_replaced(source: str, revision: str) -> None:
    """For a local store that xarray opened, which would read new chunks under old labels."""
    with suppress(FileNotFoundError, NotADirectoryError):
        if revision.encode() not in Path(source, "zarr.json").read_bytes():
            raise replaced(source)


def check_complete(source: str, name: str) -> None:
    """Raise if a variable of a local store of ours lacks a chunk, which Zarr fills in."""
    folder = Path(source, name)
    try:
        metadata = json.loads((folder / "zarr.json").read_bytes())
    except OSError:
        return
    # A copy that xarray wrote has other keys, and rightly lacks the chunks that are all zeros.
    if metadata["chunk_key_encoding"].get("configuration") == {"separator": "."}:
        chunk = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        expected = prod(-(-size // n) for size, n in zip(metadata["shape"], chunk, strict=True))
        if (lost := expected - len(list(folder.glob("c*")))) > 0:
            raise StoreError(
                f"{name_store(source)} is damaged: {name!r} is missing {lost} of its "
                f"{expected} chunks. {REMEDY}"
            )


def is_from_storage(error: BaseException) -> bool:
    """Whether a storage library raised this. Their codecs raise all kinds of errors."""
    if isinstance(error, InputError | StoreError | MemoryError):
        return False
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__))
    return any(module.partition(".")[0] in STORAGE_PACKAGES for module in modules)


def unreadable(error: Exception, source: str | None, arrays: dict[str, Any]) -> StoreError | None:
    """The error for the first chunk of these arrays that cannot be read, if there is one."""
    for name, array in arrays.items():
        if isinstance(array, da.Array) and (rows := _failing_rows(array)):
            return StoreError(
                f"{name_store(source)} is damaged or out of reach: a chunk of {name!r} for "
                f"trajectories {rows.start} to {rows.stop - 1} cannot be read ({error}). {REMEDY}"
            )
    return None


def _failing_rows(array: Any) -> range | None:
    """Dask does not say which task failed, so bisect. It costs about one more pass."""
    low, high = 0, array.numblocks[0]
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if _fails(array.blocks[low:middle]) else (middle, high)
    edges = np.cumsum([0, *array.chunks[0]])
    return range(edges[low], edges[high]) if _fails(array.blocks[low:high]) else None


def _fails(array: Any) -> bool:
    try:
        array.map_blocks(_read_only, chunks=(1,) * array.ndim, dtype=bool).compute()
    except Exception as error:
        return is_from_storage(error)
    return False


def _read_only(chunk: Any) -> Any:
    return np.ones((1,) * chunk.ndim, bool)
