"""A short path to the chunks of our own stores: read in the calling thread, with no copy."""

import sys
from dataclasses import dataclass
from math import prod
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from dask.base import tokenize
from numcodecs import CRC32C, Blosc
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec, VLenUTF8Codec
from zarr.storage import LocalStore

from smrel_xr.dask_graphs import block_numbers, is_lazy
from smrel_xr.errors import StoreError
from smrel_xr.io.location import METADATA, Location
from smrel_xr.io.zarr_text import decode_text
from smrel_xr.panel.attributes import MARKER_ATTR
from smrel_xr.panel.faults import REMEDY, replaced


def has_our_layout(array: Any) -> bool:
    """The attributes alone prove nothing: xarray copies them into stores of any layout."""
    if not isinstance(array, zarr.Array) or array.metadata.zarr_format != 3:
        return False
    metadata: Any = array.metadata
    serializer, *compressors = metadata.codecs
    endian = getattr(serializer, "endian", None)
    return (
        type(serializer) in (BytesCodec, VLenUTF8Codec)
        and getattr(endian, "value", endian) in (None, sys.byteorder)
        and [type(codec) for codec in compressors] == [BloscCodec, Crc32cCodec]
        and metadata.dimension_names in (("trajectory",), ("trajectory", "time"))
        and array.chunks[1:] == array.shape[1:]
        and metadata.encode_chunk_key((1, 0)) == "c.1.0"
    )


def read_directly(
    variable: xr.Variable, array: Any, location: Location, revision: str
) -> xr.Variable:
    """The variable that xarray made of a Zarr array, on the short path if it is plain."""
    if not has_our_layout(array) or variable.shape != array.shape:
        return variable
    attrs = dict(variable.attrs)
    marker = attrs.pop(MARKER_ATTR, None) if array.dtype.kind == "T" and array.ndim == 1 else None
    if marker is None and (array.dtype.kind not in "iu" or array.dtype != variable.dtype):
        return variable
    dtype = array.dtype if marker is None else np.dtype(object)
    chunks = _Chunks(location, revision, array.path, array.shape, array.chunks[0], dtype, marker)
    encoding = variable.encoding if marker is None else None
    return xr.Variable(variable.dims, chunks.as_array(), attrs, encoding, fastpath=True)


def rerouted(variable: xr.Variable, source: str, revision: str) -> xr.Variable:
    """The same for a variable just as ``xr.open_zarr`` gave it, of the local store `source`."""
    if not is_lazy(variable._data) or not (name := variable.data.name).startswith("open_dataset-"):
        return variable
    # These are xarray's internals. If they change, we only read through xarray.
    wrapper = variable.data.dask.layers.get(f"original-{name}", {}).get(f"original-{name}")
    while type(wrapper).__module__ == "xarray.core.indexing":
        wrapper = getattr(wrapper, "array", None)
    array = getattr(wrapper, "_array", None)
    if not isinstance(array, zarr.Array) or type(array.store) is not LocalStore:
        return variable
    location = Location.of(array.store)
    is_own = location == Location.of(source) and "/" not in array.path
    return read_directly(variable, array, location, revision) if is_own else variable


@dataclass(frozen=True)
class _Chunks:
    location: Location
    revision: str
    name: str
    shape: tuple[int, ...]
    rows: int
    dtype: np.dtype[Any]
    marker: str | None  # Of missing text.

    def as_array(self) -> Any:
        heights = da.core.normalize_chunks(self.rows, self.shape[:1])[0]
        return da.blockwise(
            self.read,
            range(len(self.shape)),
            *(block_numbers(len(heights)), [0]),
            name=f"read-{tokenize(self.location.url, self.revision, self.name)}",
            new_axes=dict(enumerate(self.shape[1:], start=1)),
            adjust_chunks={0: heights},
            align_arrays=False,
            meta=np.empty((0,) * len(self.shape), self.dtype),
        )

    def read(self, place: tuple[slice]) -> NDArray[Any]:
        index = place[0].start
        try:
            encoded = self.location.read(self._key(index))
        except OSError as error:
            raise self._damaged(index, f"cannot be read ({error})") from error
        check_revision(self.location, self.revision)
        if encoded is None:
            raise self._damaged(index, "is missing")
        try:
            values = self._decode(CRC32C(location="end").decode(encoded))
        except (RuntimeError, ValueError) as error:
            raise self._damaged(index, "is cut short or corrupt") from error
        return values[: self.shape[0] - index * self.rows]

    def _decode(self, compressed: Any) -> NDArray[Any]:
        if self.marker is not None:
            return decode_text(Blosc().decode(compressed), self.rows, self.marker)
        shape = (self.rows, *self.shape[1:])
        # Blosc would leave the rest of a longer buffer unset. Its header has the length.
        if int.from_bytes(bytes(compressed[4:8]), "little") != prod(shape) * self.dtype.itemsize:
            raise ValueError("wrong size")
        values = np.empty(shape, self.dtype)
        Blosc().decode(compressed, out=values)
        return values

    def _key(self, index: int) -> str:
        return f"{self.name}/c.{index}" + ".0" * (len(self.shape) - 1)

    def _damaged(self, index: int, problem: str) -> StoreError:
        first, stop = index * self.rows, min((index + 1) * self.rows, self.shape[0])
        return StoreError(
            f"The store {self.location} is damaged: the chunk {self._key(index)}, with "
            f"trajectories {first} to {stop - 1}, {problem}. {REMEDY}"
        )


def check_revision(location: Location, revision: str) -> None:
    """New chunks under the old labels and shape would be wrong numbers."""
    if revision.encode() not in (location.read(METADATA) or b""):
        raise replaced(location.url)
