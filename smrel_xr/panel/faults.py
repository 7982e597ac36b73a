"""Errors that say where in a panel, or in its store, something is wrong."""

import json
from contextlib import suppress
from dataclasses import dataclass
from math import prod
from pathlib import Path
from traceback import walk_tb
from typing import Any, TypeVar

import dask.array as da
import numpy as np

from smrel_xr.dask_graphs import Block
from smrel_xr.errors import InputError, StoreError
from smrel_xr.panel.schema import NEVER_WRITTEN, UNOBSERVED, States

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


@dataclass(frozen=True)
class BadCode:
    """Explains the cell at which a scan of a block stopped."""

    states: States
    source: str | None

    def __call__(self, block: Block, row: int, time: int) -> Exception:
        code, unit = int(block.codes[row, time]), block.start + int(row)
        if code == NEVER_WRITTEN:
            return lost_chunk(self.source, f"the state at time {time}", unit)
        if UNOBSERVED <= code < len(self.states):
            return at_row(InputError(self._escape(block.codes[row], unit)), unit)
        message = (
            f"The code {code} of trajectory {unit} at time {time}{self._where} is not a state. "
            f"Codes run from 0 to {len(self.states) - 1}, for "
            f"{', '.join(map(repr, self.states.labels))}, and -1 is unobserved. "
            "Correct the cell, or name every state in labels=."
        )
        return at_row(InputError(message), unit)

    @property
    def _where(self) -> str:
        return f" in {self.source}" if self.source else ""

    def _escape(self, codes: Any, unit: int) -> str:
        entered = int(np.isin(codes, np.flatnonzero(self.states.is_absorbing)).argmax())
        later = codes[entered:]
        left = entered + int(((later != codes[entered]) & (later != UNOBSERVED)).argmax())
        absorbing, other = (self.states.labels[codes[time]] for time in (entered, left))
        return (
            f"The state {absorbing!r} is absorbing, but trajectory {unit}{self._where} enters it "
            f"at time {entered} and is in {other!r} at time {left}. Correct the record, "
            f"or leave {absorbing!r} out of absorbing=."
        )

    def check(self, block: Block) -> None:
        """Raise for a code that is no state, or a jump out of an absorbing state."""
        codes, n_states = block.codes, len(self.states)
        if codes.min() < UNOBSERVED or codes.max() >= n_states:
            raise self(block, *np.argwhere((codes < UNOBSERVED) | (codes >= n_states))[0])
        for code in np.flatnonzero(self.states.is_absorbing).tolist():
            inside = codes == code
            outside = ~inside & (codes != UNOBSERVED)
            last_outside = codes.shape[1] - 1 - outside[:, ::-1].argmax(axis=1)
            escaped = inside.any(axis=1) & outside.any(axis=1)
            escaped &= last_outside > inside.argmax(axis=1)
            if escaped.any():
                row = int(escaped.argmax())
                raise self(block, row, int(last_outside[row]))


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
