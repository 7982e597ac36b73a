"""How a store's chunks are encoded, and the short path by which we read them back."""

from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from numcodecs import CRC32C, Blosc
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec

from smrel_xr.errors import StoreError
from smrel_xr.panel.codes import AGE_NEVER_WRITTEN
from smrel_xr.panel.faults import REMEDY, replaced
from smrel_xr.panel.location import METADATA, Location
from smrel_xr.panel.schema import NEVER_WRITTEN

# Runs of equal bytes decode from LZ4 several times faster than from Zstandard.
STATE_CODEC = BloscCodec(cname="lz4hc", clevel=3, shuffle="noshuffle", typesize=1)


def encoding_of(name: Any, variable: Any, rows: int) -> dict[str, Any]:
    """xarray's encoding for a variable of a panel whose blocks have `rows` trajectories."""
    codec = STATE_CODEC if name == "state" else BloscCodec(cname="zstd", clevel=1)
    sizes = variable.sizes.items()
    encoding = {
        "chunks": tuple(max(1, min(rows, n) if dim == "trajectory" else n) for dim, n in sizes),
        "compressors": (codec, Crc32cCodec()),
        # One folder for an array, and not one for each chunk.
        "chunk_key_encoding": {"name": "default", "separator": "."},
    }
    if variable.dtype.kind in "Mm":
        unit = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
        since = " since 1970-01-01" if variable.dtype.kind == "M" else ""
        encoding |= {"units": unit[np.datetime_data(variable.dtype)[0]] + since, "dtype": "int64"}
    fills = {"state": NEVER_WRITTEN, "initial_age": AGE_NEVER_WRITTEN}
    return encoding | ({"fill_value": fills[name]} if name in fills else {})


def is_directly_readable(array: Any) -> bool:
    """Whether a Zarr array of states has the layout that `StateChunks` decodes."""
    metadata = array.metadata
    return (
        metadata.zarr_format == 3
        and array.dtype == np.int8
        and metadata.dimension_names == ("trajectory", "time")
        and [type(codec) for codec in metadata.codecs] == [BytesCodec, BloscCodec, Crc32cCodec]
        and array.chunks[1] == array.shape[1]
        and metadata.encode_chunk_key((1, 0)) == "c.1.0"
    )


@dataclass(frozen=True)
class StateChunks:
    """Reads chunks of `state` in the calling thread, decompressing straight into the result."""

    location: Location
    revision: str
    shape: tuple[int, int]
    rows: int

    def as_array(self) -> Any:
        chunks = da.core.normalize_chunks((self.rows, -1), self.shape)
        return da.blockwise(
            self.read,
            "ij",
            da.arange(len(chunks[0]), chunks=1),
            "i",
            name=f"read-state-{tokenize(self.location.url, self.revision)}",
            new_axes={"j": self.shape[1]},
            adjust_chunks={"i": chunks[0]},
            meta=np.empty((0, 0), np.int8),
        )

    def read(self, indices: NDArray[np.intp]) -> NDArray[np.int8]:
        index = int(indices[0])
        try:
            encoded = self.location.read(f"state/c.{index}.0")
        except OSError as error:
            raise self._damaged(index, f"cannot be read ({error})") from error
        check_revision(self.location, self.revision)
        if encoded is None:
            raise self._damaged(index, "is missing")
        codes = np.empty((self.rows, self.shape[1]), np.int8)
        try:
            compressed = CRC32C(location="end").decode(encoded)
            # Blosc would leave the rest of a longer buffer unset. Its header has the length.
            if int.from_bytes(bytes(compressed[4:8]), "little") != codes.nbytes:
                raise ValueError("wrong size")
            Blosc().decode(compressed, out=codes)
        except (RuntimeError, ValueError) as error:
            raise self._damaged(index, "is cut short or corrupt") from error
        return codes[: self.shape[0] - index * self.rows]

    def _damaged(self, index: int, problem: str) -> StoreError:
        first, stop = index * self.rows, min((index + 1) * self.rows, self.shape[0])
        return StoreError(
            f"The store {self.location} is damaged: the chunk state/c.{index}.0, with "
            f"trajectories {first} to {stop - 1}, {problem}. {REMEDY}"
        )


def check_revision(location: Location, revision: str) -> None:
    """New chunks under the old labels and shape would be wrong numbers."""
    if revision.encode() not in (location.read(METADATA) or b""):
        raise replaced(location.url)
