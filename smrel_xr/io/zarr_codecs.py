"""How a store's chunks are encoded, and text decoded with one string for each distinct value."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, Crc32cCodec

from smrel_xr.arrays import Ints
from smrel_xr.jit import bare_loop

# Zarr has no missing text, so a marker stands for it, and this attribute names the marker.
MARKER_ATTR = "missing_text"
# Runs of equal bytes decode from LZ4 several times faster than from Zstandard.
RUNS_CODEC = BloscCodec(cname="lz4hc", clevel=3, shuffle="noshuffle", typesize=1)
FAST_CODEC = BloscCodec(cname="lz4hc", clevel=3, shuffle="bitshuffle")
_TEXT_CODEC = BloscCodec(cname="lz4", clevel=3, shuffle="noshuffle", typesize=1)
_TIME_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
_PREFIX = 4  # A chunk of text starts with its number of entries, and each entry with its length.


def encoding_of(
    variable: Any, chunks: Mapping[Any, int], codec: Any = None, separator: str = "."
) -> dict[str, Any]:
    """xarray's encoding for a variable that is cut along the dimensions in `chunks`. With the
    separator ".", an array is one folder, and not one for each chunk."""
    default = _TEXT_CODEC if variable.dtype.kind == "T" else BloscCodec(cname="zstd", clevel=1)
    encoding: dict[str, Any] = {
        "chunks": tuple(max(1, min(chunks.get(dim, n), n)) for dim, n in variable.sizes.items()),
        "compressors": (codec or default, Crc32cCodec()),
        "chunk_key_encoding": {"name": "default", "separator": separator},
    }
    if variable.dtype.kind in "Mm":
        since = " since 1970-01-01" if variable.dtype.kind == "M" else ""
        unit = _TIME_UNITS[np.datetime_data(variable.dtype)[0]]
        encoding |= {"units": unit + since, "dtype": "int64"}
    if variable.dtype.kind in "iu":
        # This can mean "never written". Zarr's own fill value, 0, is a real value.
        limits = np.iinfo(variable.dtype)
        encoding["fill_value"] = limits.min or limits.max
    return encoding


def decode_text(chunk: bytes, n_entries: int, missing: str) -> NDArray[Any]:
    """The entries as objects, with NaN for those that equal `missing`."""
    import pyarrow.compute as pc

    offsets = np.empty(n_entries + 1, np.int64)
    if not _find_entries(np.frombuffer(chunk, np.uint8), offsets):
        raise ValueError("the lengths do not add up")
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(chunk)]
    entries = pa.Array.from_buffers(pa.large_binary(), n_entries, buffers).dictionary_encode()
    words = pc.binary_slice(entries.dictionary, _PREFIX, len(chunk)).cast(pa.large_string())
    values = np.array(words.to_numpy(zero_copy_only=False), object)
    values[values == missing] = np.nan
    return np.asarray(values.take(entries.indices.to_numpy()))


@bare_loop
def _find_entries(chunk: Ints, offsets: Ints) -> bool:
    place = _PREFIX
    for entry in range(len(offsets) - 1):
        if place + _PREFIX > len(chunk):
            return False
        offsets[entry], length = place, 0
        for byte in range(_PREFIX):
            length += int(chunk[place + byte]) << (8 * byte)
        place += _PREFIX + length
    offsets[-1] = place
    return place == len(chunk)
