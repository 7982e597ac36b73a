"""Dask arrays that say in their graph how they are made, so that a pass can take a shorter way.

Any selection, edit or ``persist`` gives an array another top layer, which says nothing.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias, TypeVar

import dask.array as da
import numpy as np
from dask.delayed import delayed
from dask.layers import ArrayBlockwiseDep
from dask.local import get_sync

from smrel_xr.arrays import Ints

T = TypeVar("T")
Heights: TypeAlias = tuple[int, ...]
# Joins some rows of each of some chunks into one chunk.
Splice: TypeAlias = Callable[[Sequence[Any], Sequence[slice]], Any]


class Origin(ArrayBlockwiseDep):
    """An argument of `blockwise` that gives each task its number, and keeps for the client what
    the array `name` is made from."""

    def __init__(self, name: str, n_chunks: int, made_from: Any) -> None:
        super().__init__(((1,) * n_chunks,))
        self.name, self.made_from = name, made_from

    def __getitem__(self, index: tuple[int, ...]) -> Any:
        return index[0]

    def __dask_tokenize__(self) -> str:
        return self.name


def origin_of(array: Any, kind: type[T]) -> T | None:
    """What exactly this array is made from, if that is known and of this kind."""
    layer = array.dask.layers.get(array.name) if isinstance(array, da.Array) else None
    for origin in getattr(layer, "io_deps", {}).values():
        # An optimised graph has the arguments of earlier layers in its last.
        is_own = isinstance(origin, Origin) and origin.name == array.name
        if is_own and isinstance(origin.made_from, kind):
            return origin.made_from
    return None


def edges_of(heights: Sequence[int]) -> Ints:
    return np.concatenate([[0], np.cumsum(heights, dtype=np.int64)])


def even_heights(n_rows: int, height: int) -> Heights:
    return (height,) * (n_rows // height) + (n_rows % height,) * (n_rows % height > 0)


def overlaps(edges: Ints, start: int, stop: int) -> dict[int, slice]:
    """The chunks that hold the rows from `start` to `stop`, and those rows' places in each."""
    first, last = edges.searchsorted([start, stop - 1], "right") - 1
    return {
        k: slice(int(max(start - edges[k], 0)), int(min(stop, edges[k + 1]) - edges[k]))
        for k in range(first, last + 1)
    }


def splice_arrays(chunks: Sequence[Any], rows: Sequence[slice]) -> Any:
    parts = [chunk[own] for chunk, own in zip(chunks, rows, strict=True)]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


@dataclass(frozen=True, eq=False)
class Bands:
    """Rows that a task can read for itself. `read(k)` gives those from edges[k] to edges[k + 1]."""

    edges: Ints
    read: Callable[[int], Any]
    splice: Splice = splice_arrays

    def as_array(self, name: str, width: int, dtype: Any) -> da.Array:
        heights = tuple(np.diff(self.edges).tolist())
        array: da.Array = da.blockwise(
            _read_band,
            "ij",
            *(delayed(self, name=f"bands-{name}", traverse=False), None),
            *(Origin(name, len(heights), self), "i"),
            name=name,
            new_axes={"j": width},
            adjust_chunks={"i": heights},
            align_arrays=False,
            meta=np.empty((0, 0), dtype),
        )
        return array


def bands_of(array: da.Array) -> Bands:
    """The array's own bands, or else ones that compute its rows in the calling thread."""
    return origin_of(array, Bands) or Bands(edges_of(array.chunks[0]), partial(_computed, array))


def _computed(array: da.Array, index: int) -> Any:
    return array.blocks[index].compute(scheduler=get_sync, callbacks=())


def _read_band(bands: Bands, index: int) -> Any:
    return bands.read(index)


class Cursor:
    """Reads rising ranges of rows, and each band only once."""

    def __init__(self, bands: Bands) -> None:
        self._bands = bands
        self._last: dict[int, Any] = {}

    def __getitem__(self, rows: slice) -> Any:
        bands, chunks, places = self._bands, [], []
        for k, own in overlaps(bands.edges, rows.start, rows.stop).items():
            chunk = self._last.pop(k) if k in self._last else bands.read(k)
            chunks.append(chunk)
            places.append(own)
            self._last = {k: chunk} if rows.stop < bands.edges[k + 1] else {}
        return bands.splice(chunks, places)
