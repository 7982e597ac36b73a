"""Where the rows and cells of delimited text end.

The rules are those of Arrow's parser, which reads the cells. A quote opens only at the start of a
cell, so the one in 5" is text. Inside quotes, "" is a quote. We also allow spaces before the
opening quote, and rows of other lengths; `Block.evened` rewrites both for Arrow.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.jit import bare_loop, inline

MAX_ROW_BYTES = 2**26
_HEAD_BYTES = 2**14
_QUOTE, _SPACE, _LF, _CR = b'" \n\r'
# What a row's quotes do.
AFTER_SPACE, SPANS_LINES, NEVER_CLOSED = 1, 2, 4
_ROW = np.dtype([("end", "i4"), ("cells", "i4"), ("filled", "i4"), ("quotes", "i4")])


@inline
def _cell(text: NDArray[np.uint8], start: int, separator: int) -> tuple[int, int, int]:
    """Where a cell begins after its spaces, where it stops, and what its quotes do."""
    size, first, quotes = len(text), start, 0
    while first < size and text[first] == _SPACE:
        first += 1
    at = first
    if at < size and text[at] == _QUOTE:
        quotes = NEVER_CLOSED | (AFTER_SPACE if first > start else 0)
        at += 1
        while at < size:
            byte = text[at]
            at += 1
            if byte == _QUOTE:
                if at == size or text[at] != _QUOTE:
                    quotes &= ~NEVER_CLOSED
                    break
                at += 1
            elif byte == _LF or byte == _CR:  # noqa: SIM109
                quotes |= SPANS_LINES
        while at < size and text[at] == _SPACE:
            at += 1
    closed = at
    while at < size and text[at] != separator and text[at] != _LF and text[at] != _CR:
        at += 1
    if quotes & SPANS_LINES and at > closed:
        quotes |= NEVER_CLOSED  # the quote that seems to close it belongs to a later row
    return first, at, quotes


@bare_loop
def _find_rows(text: NDArray[np.uint8], separator: int, rows: NDArray[np.int32]) -> int:
    """Fill in a `_ROW` for each row, and count them. `filled` is the last cell with content."""
    size, at, n_rows = len(text), 0, 0
    while at < size:
        cells = filled = quotes = 0
        while True:
            first, stop, own = _cell(text, at, separator)
            cells, quotes, at = cells + 1, quotes | own, stop + 1
            if stop > first and (stop - first > 2 or text[first] != _QUOTE):
                filled = cells
            if stop == size or text[stop] != separator:
                break
        if at < size and text[at - 1] == _CR and text[at] == _LF:
            at += 1
        rows[n_rows, 0], rows[n_rows, 1] = min(at, size), cells
        rows[n_rows, 2], rows[n_rows, 3] = filled, quotes
        n_rows += 1
    return n_rows


@bare_loop
def _even_out(
    text: NDArray[np.uint8], separator: int, starts: NDArray[Any], width: int, out: NDArray[Any]
) -> int:
    """Copy rows with exactly `width` cells each, and give the length of the copy."""
    length = 0
    for start in starts:
        at, has_more = int(start), True
        for _ in range(width):
            if has_more:
                first, stop, _quotes = _cell(text, at, separator)
                for place in range(first, stop):
                    out[length] = text[place]
                    length += 1
                at, has_more = stop + 1, stop < len(text) and text[stop] == separator
            out[length] = separator
            length += 1
        out[length - 1] = _LF
    return length


@dataclass
class Block:
    """Whole rows. Text without a separator, which is JSON Lines, has no quoting."""

    data: bytes
    separator: str | None

    @cached_property
    def has_quotes(self) -> bool:
        return self.separator is not None and b'"' in self.data

    @cached_property
    def rows(self) -> NDArray[Any]:
        assert self.separator
        text = np.frombuffer(self.data, np.uint8)
        rows = np.empty((int(np.count_nonzero(text <= _CR)) + 1, 4), np.int32)
        return rows[: _find_rows(text, ord(self.separator), rows)].view(_ROW)[:, 0]

    @property
    def starts(self) -> NDArray[Any]:
        return np.append(0, self.rows["end"])[:-1]

    def first_ends(self, n_rows: int) -> NDArray[Any]:
        """Where its first rows end, without a search through the others."""
        rows = Block(self.data[:_HEAD_BYTES], self.separator).rows
        return (rows if len(rows) > n_rows else self.rows)["end"][:n_rows]

    def count_rows(self) -> int:
        if self.has_quotes:
            return len(self.rows)
        count = self.data.count
        return count(b"\n") + (count(b"\r") - count(b"\r\n") if b"\r" in self.data else 0)

    def cut(self) -> tuple["Block", bytes]:
        """The rows that are surely complete, and the bytes that the text to come may continue."""
        if not self.has_quotes:
            end = self.data.rfind(b"\n") + 1 or self.data.rfind(b"\r", 0, -1) + 1
            return Block(self.data[:end], self.separator), self.data[end:]
        end = self.rows["end"][-2] if len(self.rows) > 1 else 0
        complete = Block(self.data[:end], self.separator)
        complete.rows = self.rows[:-1]
        return complete, self.data[end:]

    def check(self, first_row: int, name: str) -> None:
        if self.has_quotes and len(bad := np.flatnonzero(self.rows["quotes"] & NEVER_CLOSED)):
            raise InputError(f"In row {first_row + bad[0]} of {name}, a quote is never closed.")

    def evened(self, width: int) -> bytes:
        """The rows cut or padded to one number of cells, without spaces before them."""
        assert self.separator
        text = np.frombuffer(self.data, np.uint8)
        out = np.empty(len(text) + width * len(self.rows), np.uint8)
        return out[: _even_out(text, ord(self.separator), self.starts, width, out)].tobytes()


def row_blocks(chunks: Iterable[bytes], separator: str | None, name: str) -> Iterator[Block]:
    """The same bytes, cut between rows."""
    rest = b""
    for chunk, following in pairwise(chain(chunks, [b""])):
        block = Block(rest + chunk, separator)
        if following:
            block, rest = block.cut()
        if block.data:
            yield block
        if len(rest) > MAX_ROW_BYTES:
            raise InputError(
                f"{name} has a row of more than {MAX_ROW_BYTES >> 20} MiB, which begins "
                f"{rest[:60].decode(errors='replace')!r}. Look for a quote that is never closed."
            )
