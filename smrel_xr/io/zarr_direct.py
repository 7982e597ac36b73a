"""A short path to the chunks of our own stores: read in the calling thread, with no copy."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any, Self

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from numcodecs import CRC32C, Blosc
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec, VLenUTF8Codec

from smrel_xr.dask_bands import Bands, Origin, edges_of
from smrel_xr.io.location import Place
from smrel_xr.io.storage_errors import failing_as
from smrel_xr.io.zarr_codecs import MARKER_ATTR, decode_text
from smrel_xr.io.zarr_revision import Chunk, DenseArray, Revision


def read_directly(variable: xr.Variable, name: str, revision: Revision) -> xr.Variable | None:
    """The variable that xarray made of a Zarr array, on the short path. None unless it is plain."""
    array, attrs = revision.arrays.get(name), dict(variable.attrs)
    if array is None or name not in revision.dense or not _is_in_whole_rows(array):
        return None
    marker = attrs.pop(MARKER_ATTR, None) if array.dtype.kind == "T" and array.ndim == 1 else None
    if marker is None and not _is_as_stored(variable, array):
        return None
    dtype = array.dtype if marker is None else np.dtype(object)
    heights = da.core.normalize_chunks(array.chunks[0], array.shape[:1])[0]
    reader = _Reader(revision.place, array.chunks, dtype, marker)
    key = f"read-{tokenize(str(revision.place), revision.name, name, array.shape)}"
    values = da.blockwise(
        reader.read,
        range(array.ndim),
        *(_EachChunk(key, reader, revision.dense[name], heights), [0]),
        name=key,
        new_axes=dict(enumerate(array.shape[1:], start=1)),
        adjust_chunks={0: heights},
        align_arrays=False,
        meta=np.empty((0,) * array.ndim, dtype),
    )
    encoding = variable.encoding if marker is None else None
    return xr.Variable(variable.dims, values, attrs, encoding, fastpath=True)


def _is_as_stored(variable: xr.Variable, array: Any) -> bool:
    """Whether it holds numbers that xarray neither unpacks nor masks."""
    if array.dtype.kind not in "iuf" or array.dtype != variable.dtype:
        return False
    is_packed = {"missing_value", "scale_factor", "add_offset"} & set(array.attrs)
    fill = variable.encoding.get("_FillValue")
    return array.dtype.kind != "f" or (not is_packed and (fill is None or bool(np.isnan(fill))))


def _is_in_whole_rows(array: Any) -> bool:
    serializer, *compressors = array.metadata.codecs
    endian = getattr(serializer, "endian", None)
    return (
        type(serializer) in (BytesCodec, VLenUTF8Codec)
        and getattr(endian, "value", endian) in (None, sys.byteorder)
        and [type(codec) for codec in compressors] == [BloscCodec, Crc32cCodec]
        and array.ndim > 0
        and array.size > 0
        and array.chunks[1:] == array.shape[1:]
    )


class _EachChunk(Origin):
    """Gives a task its own chunk and height, so that none carries the checksums of all."""

    def __init__(
        self, name: str, reader: "_Reader", array: DenseArray, heights: tuple[int, ...]
    ) -> None:
        self.part = partial(_Part.of, array, heights)
        bands = Bands(edges_of(heights), partial(_read_part, reader, self.part))
        super().__init__(name, len(heights), bands)

    def __getitem__(self, index: tuple[int, ...]) -> "_Part":
        return self.part(*index)


def _read_part(reader: "_Reader", part: Callable[[int], "_Part"], index: int) -> NDArray[Any]:
    return reader.read(part(index))


@dataclass(frozen=True)
class _Part:
    chunk: Chunk
    height: int

    @classmethod
    def of(cls, array: DenseArray, heights: tuple[int, ...], index: int) -> Self:
        return cls(array.chunk(index, *[0] * (len(array.counts) - 1)), heights[index])


@dataclass(frozen=True)
class _Reader:
    place: Place
    shape: tuple[int, ...]  # Of a chunk.
    dtype: np.dtype[Any]
    marker: str | None  # Of missing text.

    def read(self, part: _Part) -> NDArray[Any]:
        chunk = part.chunk
        with failing_as(f"The chunk {chunk.key}{chunk.holds} of {chunk.source} cannot be read"):
            encoded = chunk.read(self.place)
        try:
            return self._decode(CRC32C(location="end").decode(encoded))[: part.height]
        except (RuntimeError, ValueError) as error:
            raise chunk.damaged("is cut short or corrupt") from error

    def _decode(self, compressed: Any) -> NDArray[Any]:
        if self.marker is not None:
            return decode_text(Blosc().decode(compressed), self.shape[0], self.marker)
        # Blosc would leave the rest of a longer buffer unset. Its header has the length.
        size = int.from_bytes(bytes(compressed[4:8]), "little")
        if size != prod(self.shape) * self.dtype.itemsize:
            raise ValueError("wrong size")
        values = np.empty(self.shape, self.dtype)
        Blosc().decode(compressed, out=values)
        return values
