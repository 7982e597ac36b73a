"""Delimited text as people save it: any encoding and separator, titles, ragged rows."""

import codecs
import csv
import io
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from typing import IO, Self

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from smrel_xr.errors import InputError
from smrel_xr.tables.account import Account, Count
from smrel_xr.tables.parse.text import TEXT, header_key

HEAD_BYTES = 2**20
HEAD_ROWS = 50
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes give away."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:200:2].count(0), head[1:200:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + 1:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode(data: bytes, encoding: str | None, name: str, account: Account) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{name} is not valid {encoding} text at byte {error.start:,}. "
                "Give its encoding with encoding=."
            ) from None
    # Files that were joined can be UTF-8 with a few Windows bytes in between.
    mixed = data.decode("utf-8", errors="surrogateescape")
    n_stray = len(data) - len(mixed.encode(errors="ignore"))
    n_sound = len(mixed) - len(mixed.encode("ascii", errors="ignore")) - n_stray
    account.facts["encoding assumed"] = "cp1252"
    account.warnings["encoding"] = (
        f"{name} has bytes that are not UTF-8, which were read as Western European Windows text "
        "(cp1252). Give encoding= to confirm that, or to name another."
    )
    if n_sound > n_stray:
        return mixed.translate(
            {0xDC00 + byte: _as_windows(bytes([byte])) for byte in range(128, 256)}
        )
    return _as_windows(data)


def _as_windows(data: bytes) -> str:
    return data.decode("cp1252", errors="backslashreplace")


def find_header(rows: Sequence[Sequence[str]], hints: Sequence[str]) -> tuple[int, int]:
    """Which of a table's first rows is its header, and how many of the hinted names it has."""
    wanted = set(map(header_key, hints))
    hits = [len(wanted.intersection(map(header_key, row))) for row in rows]
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    # Titles and notes fill fewer cells than the table below them.
    full = [count > max(filled) / 2 or count == max(filled) for count in filled]
    best = max(range(len(rows)), key=lambda n: (hits[n], full[n], -n))
    return best, hits[best]


@dataclass(frozen=True)
class Dialect:
    """How a file is laid out."""

    separator: str
    header: tuple[str, ...]
    header_row: int
    header_lines: int

    @classmethod
    def sniff(cls, head: str, hints: Sequence[str], name: str) -> Self:
        if "\0" in head:
            raise InputError(
                f"{name} is not a table that can be read: CSV, TSV, JSON, JSON Lines, "
                "Parquet or Excel."
            )
        if not head.strip():
            raise InputError(f"{name} is empty.")
        candidates = [cls._try(head, separator, hints) for separator in "\t;|,"]
        return max(candidates, key=lambda candidate: candidate[0])[1]

    @classmethod
    def _try(
        cls, head: str, separator: str, hints: Sequence[str]
    ) -> tuple[tuple[float, ...], Self]:
        """The dialect with this separator, and how well it fits."""
        reader = csv.reader(
            io.StringIO(head, newline=""), delimiter=separator, skipinitialspace=True
        )
        rows, lines = [], []
        try:
            for row in islice(reader, HEAD_ROWS):
                rows.append(row)
                lines.append(reader.line_num)
        except csv.Error:
            rows, lines = rows or [[]], lines or [1]
        place, hits = find_header(rows, hints)
        widths = Counter(len(row) for row in rows[place:] if row)
        width = len(rows[place])
        fit = (hits, width > 1, widths[width] / max(widths.total(), 1), widths[width])
        return fit, cls(separator, tuple(map(str.strip, rows[place])), place + 1, lines[place])

    def body(self, text: str) -> str:
        """The text below the header."""
        lines = islice(io.StringIO(text[:HEAD_BYTES], newline=""), self.header_lines)
        return text[sum(map(len, lines)) :]

    def read(
        self, text: str, places: Sequence[int], first_row: int, name: str, account: Account
    ) -> pd.DataFrame:
        """Some columns of the body as text, indexed by the row numbers of a spreadsheet."""
        frame = self._read_regular(text, places)
        if frame is None:
            frame = self._read_ragged(text, first_row, name, account).iloc[:, list(places)]
        frame.index = pd.RangeIndex(first_row, first_row + len(frame))
        return frame

    def _read_regular(self, text: str, places: Sequence[int]) -> pd.DataFrame | None:
        # PyArrow would let an unclosed quote swallow rows, and keeps quotes that follow a space.
        if '"' in text and (text.count('"') % 2 or f'{self.separator} "' in text):
            return None
        names = [str(place) for place in range(len(self.header))]
        try:
            table = arrow_csv.read_csv(
                pa.py_buffer(text.encode()),
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
                arrow_csv.ParseOptions(
                    delimiter=self.separator, newlines_in_values=True, ignore_empty_lines=False
                ),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.large_string()),
                    include_columns=[names[place] for place in places],
                ),
            )
        except pa.ArrowInvalid:
            return None
        return table.to_pandas(types_mapper=lambda _: TEXT)

    def _read_ragged(self, text: str, first_row: int, name: str, account: Account) -> pd.DataFrame:
        # The last line is a sentinel: it comes out alone unless a quote was left open.
        lines = io.StringIO(text.rstrip("\r\n\x1a") + "\n\0", newline="")
        rows: list[list[str]] = []
        try:
            rows.extend(csv.reader(lines, delimiter=self.separator, skipinitialspace=True))
        except csv.Error:
            rows.append([])
        if rows.pop() != ["\0"]:
            raise InputError(f"In row {first_row + len(rows)} of {name}, a quote is never closed.")
        width = len(self.header)
        columns = zip_longest([None] * width, *rows)
        frame = pd.DataFrame({n: pd.array(cells[1:], TEXT) for n, cells in enumerate(columns)})
        filled = frame.fillna("").apply(lambda column: column.str.strip() != "").to_numpy(bool)
        if len(too_long := np.flatnonzero(filled[:, width:].any(axis=1))):
            raise InputError(
                f"Row {first_row + too_long[0]} of {name} has more cells than the header's "
                f"{width} ({len(too_long):,} such rows in all). "
                f"Put quotes around cells that contain {self.separator!r}."
            )
        named = max((place for place, title in enumerate(self.header) if title), default=0)
        account.add(Count.SHORT_ROWS, (frame[named].isna().to_numpy() & filled.any(axis=1)).sum())
        return frame


def cut_between_rows(file: IO[bytes], size: int, *, quotes: bool) -> Iterator[tuple[int, int, int]]:
    """Ranges of about `size` bytes that hold whole rows, each with the rows before it."""
    start = rows = 0
    while block := file.read(size) + file.readline():
        open_quote = quotes and block.count(b'"') % 2 == 1
        # A cell may span lines. A quote that stays open for long is a stray one, as in 5" disk.
        rest: list[bytes] = []
        while open_quote and len(rest) < 1000 and (line := file.readline()):
            rest.append(line)
            open_quote ^= line.count(b'"') % 2 == 1
        block += b"".join(rest)
        yield start, start + len(block), rows
        start, rows = start + len(block), rows + block.count(b"\n")
