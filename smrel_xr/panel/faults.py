"""Errors that say where in a panel, or in its store, something is wrong."""

from typing import Any, TypeVar

import dask.array as da
import numpy as np

from smrel_xr.errors import StoreError, message_of
from smrel_xr.io.storage_errors import REMEDY, is_from_storage
from smrel_xr.messages import Message

E = TypeVar("E", bound=Exception)


def at_row(error: E, row: int) -> E:
    """Mark an error about "trajectory `row`". Workers lack the ids; the client adds them."""
    vars(error)["row"] = row
    return error


def name_row(error: Exception, row: int, name: str) -> None:
    """Put the unit's name in a marked error, and keep the parts of its message."""
    first, *others = message_of(error).parts
    error.args = (Message(str(first).replace(f"trajectory {row}", name, 1), *others),)


def name_store(source: str | None) -> str:
    return "The panel's store" if source is None else f"The store {source}"


def lost_chunk(source: str | None, what: str, row: int) -> StoreError:
    message = (
        f"{name_store(source)} has lost a chunk: {what} of trajectory {row} reads as never written."
    )
    return at_row(StoreError(message, REMEDY), row)


def unreadable(error: Exception, source: str | None, arrays: dict[str, Any]) -> StoreError | None:
    """The error for the first chunk of these arrays that cannot be read, if there is one."""
    for name, array in arrays.items():
        if isinstance(array, da.Array) and (rows := _failing_rows(array)):
            return StoreError(
                f"{name_store(source)} is damaged or out of reach: a chunk of {name!r} for "
                f"trajectories {rows.start} to {rows.stop - 1} cannot be read ({error}).",
                REMEDY,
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
