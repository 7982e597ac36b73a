"""How a store's chunks are encoded."""

from typing import Any

import numpy as np
from zarr.codecs import BloscCodec, Crc32cCodec

# Runs of equal bytes decode from LZ4 several times faster than from Zstandard.
STATE_CODEC = BloscCodec(cname="lz4hc", clevel=3, shuffle="noshuffle", typesize=1)
TEXT_CODEC = BloscCodec(cname="lz4", clevel=3, shuffle="noshuffle", typesize=1)


def encoding_of(name: Any, variable: Any, rows: int) -> dict[str, Any]:
    """xarray's encoding for a variable of a panel whose blocks have `rows` trajectories."""
    codec = TEXT_CODEC if variable.dtype.kind == "T" else BloscCodec(cname="zstd", clevel=1)
    sizes = variable.sizes.items()
    encoding: dict[str, Any] = {
        "chunks": tuple(max(1, min(rows, n) if dim == "trajectory" else n) for dim, n in sizes),
        "compressors": (STATE_CODEC if name == "state" else codec, Crc32cCodec()),
        # One folder for an array, and not one for each chunk.
        "chunk_key_encoding": {"name": "default", "separator": "."},
    }
    if variable.dtype.kind in "Mm":
        unit = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
        since = " since 1970-01-01" if variable.dtype.kind == "M" else ""
        encoding |= {"units": unit[np.datetime_data(variable.dtype)[0]] + since, "dtype": "int64"}
    if variable.dtype.kind in "iu":
        # For states and ages this is "never written". Zarr's own, 0, is a real value.
        limits = np.iinfo(variable.dtype)
        encoding["fill_value"] = limits.min or limits.max
    return encoding
