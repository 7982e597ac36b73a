"""Errors that say where in a panel, or in its store, something is wrong."""

from collections.abc import Callable
from typing import Any, Self

import dask.array as da
import numpy as np

from smrel_xr.errors import StoreError, message_of
from smrel_xr.io.storage_errors import REMEDY, is_from_storage
from smrel_xr.messages import Message


class Trajectory(str):
    """A message's mention of a unit, by its row. Workers lack the ids; the client adds them."""

    row: int

    def __new__(cls, row: int) -> Self:
        part = super().__new__(cls, f"trajectory {row}")
        part.row = int(row)
        return part

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.row,)


def name_units(error: Exception, name: Callable[[int], str]) -> None:
    """Settle how an error's message names each `Trajectory`."""
    parts = message_of(error).parts
    error.args = (Message(*(name(p.row) if isinstance(p, Trajectory) else p for p in parts)),)


def name_store(source: str | None) -> str:
    return "The panel's store" if source is None else f"The store {source}"


def lost_chunk(source: str | None, what: str, row: int) -> StoreError:
    lost = f"{name_store(source)} has lost a chunk: {what} of "
    return StoreError(lost, Trajectory(row), " reads as never written.", REMEDY)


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
