"""Our checks, and the short path, for what ``xr.open_zarr`` opened of one of our stores.

This looks into xarray's wrappers for the Zarr arrays, whatever has been selected from them since.
If those internals change, we only read through xarray.
"""

import json
from collections.abc import Callable
from copy import copy
from functools import partial
from itertools import pairwise
from math import prod
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from dask.highlevelgraph import HighLevelGraph
from zarr.storage import StorePath

from smrel_xr.dask_bands import Bands, edges_of
from smrel_xr.io.location import METADATA, Location, Place, place_of
from smrel_xr.io.storage_errors import failing_as, replaced
from smrel_xr.io.zarr_direct import read_directly
from smrel_xr.io.zarr_revision import (
    CHECKSUMS_ATTR,
    REVISION_ATTR,
    CheckedStore,
    Revision,
    is_dense,
)

# In a Dataset's encoding: every chunk of it is checked already, or will be as it is read.
CHECKED = "smrel_checked"
_ORIGINAL = "original-open_dataset-"
_UNPACKED_BYTES = 2**24


def checked_variables(dataset: xr.Dataset) -> dict[Any, xr.Variable]:
    """The variables, such that reading a wrong chunk raises. Those in memory are checked now."""
    stores = _Stores(dataset)
    variables = {name: stores.checked(variable) for name, variable in dataset.variables.items()}
    # xarray gives each variable that it reads its chunks, and keeps them once it is loaded.
    # Before 2026 it dropped those of an index.
    read = {k for k, v in variables.items() if "preferred_chunks" in v.encoding or k in v.dims}
    loaded = [name for name in read if variables[name]._in_memory]
    if loaded and not dataset.encoding.get(CHECKED) and (revision := stores.origin()):
        for name in revision.dense.keys() & loaded:
            revision.verify(name)
    return {name: without_checksums(variable) for name, variable in variables.items()}


def bands_in(array: Any, rows: int, most_rows: int) -> Bands | None:
    """The bands of an array that is just as xarray opened it. Each is about `rows` high, or one
    row of chunks if that is higher. A row of chunks above `most_rows` is read several times."""
    key = f"original-{array.name}" if isinstance(array, da.Array) else ""
    layer = array.dask.layers.get(key, {}) if key.startswith(_ORIGINAL) else {}
    if key not in layer or getattr(layer[key], "shape", None) != array.shape:
        return None
    tall = max(array.chunks[0])
    edges = np.append(edges_of(array.chunks[0])[: -1 : max(1, rows // tall)], len(array))
    cuts = [
        np.linspace(a, b, -((a - b) // most_rows), False, dtype=int) for a, b in pairwise(edges)
    ]
    edges = np.append(np.concatenate(cuts), len(array))
    columns = [0]
    if array.ndim == 2:  # Zarr unpacks all the chunks of a read at once.
        at_once = max(1, _UNPACKED_BYTES // (prod(array.chunksize) * array.itemsize))
        columns = edges_of(array.chunks[1])[:-1:at_once].tolist()
    return Bands(edges, partial(_read_band, layer[key], edges, columns))


def _read_band(wrapper: Any, edges: Any, columns: list[int], index: int) -> Any:
    rows = slice(int(edges[index]), int(edges[index + 1]))
    if len(columns) == 1:
        return np.asarray(wrapper[rows])
    band = np.empty((rows.stop - rows.start, wrapper.shape[1]), wrapper.dtype)
    for first, stop in pairwise([*columns, wrapper.shape[1]]):
        band[:, first:stop] = np.asarray(wrapper[rows, first:stop])
    return band


def without_checksums(variable: xr.Variable) -> xr.Variable:
    if CHECKSUMS_ATTR in variable.attrs:
        variable = variable.copy(deep=False)
        del variable.attrs[CHECKSUMS_ATTR]
    return variable


class _Stores:
    """The stores of ours that a Dataset reads from."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self.source = dataset.encoding.get("source")
        self.opened_at = dataset.attrs.get(REVISION_ATTR)
        self.revisions: dict[tuple[int, str], Revision | None] = {}

    def checked(self, variable: xr.Variable) -> xr.Variable:
        data = variable._data
        if not isinstance(data, da.Array):
            guarded = _rewrapped(data, self._guarded)
            return variable if guarded is data else variable._replace(data=guarded)
        layers = dict(data.dask.layers)
        originals = {
            k: layers[k][k] for k in layers if str(k).startswith(_ORIGINAL) and k in layers[k]
        }
        whole = _array_in(originals.get(f"original-{data.name}"))
        revision = None if whole is None else self._revision_of(whole)
        if revision and (direct := read_directly(variable, whole.basename, revision)) is not None:
            return direct
        if not originals:
            return variable
        layers |= {k: {k: _rewrapped(v, self._guarded)} for k, v in originals.items()}
        graph = HighLevelGraph(layers, data.dask.dependencies)
        return variable._replace(data=da.Array(graph, data.name, data.chunks, meta=data._meta))

    def origin(self) -> Revision | None:
        """The one revision that the variables in memory came from, if it can still be read."""
        if self.revisions:
            return next(iter(self.revisions.values())) if len(self.revisions) == 1 else None
        if not (self.opened_at and self.source and Path(str(self.source), METADATA).is_file()):
            return None
        place = Location.of(self.source)
        revision = _open(place.zarr_store(read_only=True), "", place)
        return revision if revision and revision.name == self.opened_at else None

    def _guarded(self, array: Any) -> Any:
        if (revision := self._revision_of(array)) is None:
            return array
        store = revision.guard(array.store, array.path.removesuffix(array.basename))
        return zarr.Array(zarr.AsyncArray(array.metadata, StorePath(store, array.path)))

    def _revision_of(self, array: Any) -> Revision | None:
        if isinstance(array.store, CheckedStore) or not (self.opened_at or is_dense(array)):
            return None
        group = array.path.rpartition("/")[0]
        if (key := (id(array.store), group)) not in self.revisions:
            place = place_of(array.store) / group if group else place_of(array.store)
            self.revisions[key] = _open(array.store, group, place)
        revision = self.revisions[key]
        if revision is None:
            if CHECKSUMS_ATTR in array.attrs and self.opened_at and is_dense(array):
                raise replaced(self.source)
            return None
        is_source = self.opened_at and revision.source == str(self.source)
        now = revision.arrays.get(array.basename)
        if now is None or _identity(now) != _identity(array):
            raise replaced(revision.source)
        if is_source and CHECKSUMS_ATTR not in array.attrs and revision.name != self.opened_at:
            raise replaced(revision.source)
        return revision


def _open(store: Any, group: str, place: Place) -> Revision | None:
    with failing_as(f"The store {place} cannot be read"):
        if place.read(METADATA) is None:
            raise replaced(place)
        opened = zarr.Group.open(StorePath(store, group), zarr_format=3)
        return Revision.of(opened, place, str(place))


def _identity(array: Any) -> Any:
    """An array's list of checksums names its revision. Without one, its attributes must do."""
    attrs = array.attrs.asdict()
    return array.shape, attrs.get(CHECKSUMS_ATTR) or json.dumps(attrs, sort_keys=True)


def _rewrapped(wrapper: Any, change: Callable[[Any], Any]) -> Any:
    """A copy of xarray's nest of wrappers, with the Zarr array inside it changed."""
    if not type(wrapper).__module__.startswith("xarray."):
        is_zarr_3 = isinstance(wrapper, zarr.Array) and wrapper.metadata.zarr_format == 3
        return change(wrapper) if is_zarr_3 else wrapper
    slot = "_array" if hasattr(wrapper, "_array") else "array"
    inner = getattr(wrapper, slot, None)
    if (changed := _rewrapped(inner, change)) is not inner:
        wrapper = copy(wrapper)
        setattr(wrapper, slot, changed)
    return wrapper


def _array_in(wrapper: Any) -> Any:
    found: list[Any] = []
    _rewrapped(wrapper, found.append)
    return found[0] if found else None
