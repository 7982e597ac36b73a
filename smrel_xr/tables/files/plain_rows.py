"""The quick way through rows that have no quotes and are all as wide as the header.

The ends of the cells are found 64 bytes at a time, and only the wanted cells are touched again.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from smrel_xr.jit import bare_loop
from smrel_xr.runs.simd import WIDTH, count_bits, equal_bytes, lowest_bit
from smrel_xr.tables.parse.text_bytes import SPARE, words_of

_LF, _CR = b"\n\r"


def plain_columns(
    data: bytes, separator: str, width: int, places: Sequence[int]
) -> list[pa.Array] | None:
    """Some columns of text without quotes, or None if a row is uneven or ends in a bare CR."""
    size = len(data) + (not data.endswith(b"\n"))
    text = np.empty(size + WIDTH, np.uint8)
    text[: len(data)], text[size - 1], text[size:] = np.frombuffer(data, np.uint8), _LF, 0
    starts = np.empty(size + 1, np.int32)
    n_rows = _find_cells(text, ord(separator), width, starts)
    if n_rows < 0:
        return None
    columns = []
    for place in places:
        offsets = np.empty(n_rows + 1, np.int64)
        _measure_cells(text, starts[place:], width, offsets)
        cells = np.empty(offsets[-1] + SPARE, np.uint8)
        _copy_cells(words_of(text), starts[place:], width, offsets, words_of(cells))
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(cells)]
        columns.append(pa.Array.from_buffers(pa.large_string(), n_rows, buffers))
    return columns


@bare_loop
def _find_cells(text: NDArray[np.uint8], separator: int, width: int, starts: NDArray[Any]) -> int:
    """Fill in where each cell starts. Give the number of rows, or -1 if they are not plain."""
    starts[0], n_cells, n_rows, n_returns = 0, 0, 0, 0
    for at in range(0, len(text) - WIDTH, WIDTH):
        line_ends = equal_bytes(text, at, _LF)
        n_rows += count_bits(line_ends)
        n_returns += count_bits(equal_bytes(text, at, _CR))
        ends = line_ends | equal_bytes(text, at, separator)
        while ends:
            n_cells += 1
            starts[np.uint64(n_cells)] = at + lowest_bit(ends) + 1
            ends &= ends - np.uint64(1)
    if n_cells != n_rows * width:
        return -1
    for cell in range(width, n_cells + 1, width):
        if text[starts[cell] - 1] != _LF:
            return -1
        n_returns -= text[starts[cell] - 2] == _CR
    return -1 if n_returns else n_rows


@bare_loop
def _measure_cells(
    text: NDArray[np.uint8], starts: NDArray[Any], width: int, offsets: NDArray[Any]
) -> None:
    offsets[0] = total = 0
    for row in range(len(offsets) - 1):
        start, stop = starts[row * width], starts[row * width + 1] - 1
        total += stop - start - (text[stop - 1] == _CR)
        offsets[row + 1] = total


@bare_loop
def _copy_cells(
    words: NDArray[Any], starts: NDArray[Any], width: int, offsets: NDArray[Any], out: NDArray[Any]
) -> None:
    """Eight bytes at a time. What runs over a cell's end is overwritten by the next."""
    for row in range(len(offsets) - 1):
        source, at, stop = np.int64(starts[row * width]), offsets[row], offsets[row + 1]
        while at < stop:
            out[np.uint64(at)] = words[np.uint64(source)]
            source, at = source + 8, at + 8
