"""Zarr's chunks of text, decoded with one Python string for each distinct value."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from smrel_xr.arrays import Ints
from smrel_xr.jit import bare_loop

_PREFIX = 4  # The chunk starts with its number of entries, and each entry with its length.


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
