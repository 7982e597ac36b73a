"""Delimited text as people save it: any separator, titles, ragged rows."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv as arrow_csv

from smrel_xr.errors import InputError
from smrel_xr.tables.account import Account
from smrel_xr.tables.files.base import Sheet, Wanted, labelled, titled_width
from smrel_xr.tables.files.charsets import as_utf8
from smrel_xr.tables.files.plain_rows import plain_columns
from smrel_xr.tables.files.quoting import AFTER_SPACE, SPANS_LINES, Block
from smrel_xr.tables.parse.text import TEXT, header_key

HEAD_ROWS = 50
_FEW_UNTITLED = 100  # more columns than these without a name are cut off before Arrow sees them


def find_header(rows: Sequence[Sequence[str]], hints: Sequence[str]) -> tuple[int, int]:
    """Which of a table's first rows is its header, and how many of the hinted names it has."""
    wanted = set(map(header_key, hints))
    keys = {cell: header_key(cell) for cell in set().union(*rows)} if wanted else {}
    hits = [len(wanted.intersection(map(keys.get, row))) for row in rows]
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

    @classmethod
    def sniff(cls, head: str, hints: Sequence[str], name: str) -> Self:
        if "\0" in head:
            raise InputError(
                f"{name} is not a table that can be read: CSV, TSV, JSON, JSON Lines, "
                "Parquet or Excel."
            )
        if not head.strip():
            raise InputError(f"{name} is empty.")
        separators = [separator for separator in "\t;|" if separator in head] + [","]
        candidates = [cls._try(head, separator, hints) for separator in separators]
        return max(candidates, key=lambda candidate: candidate[0])[1]

    @classmethod
    def _try(
        cls, head: str, separator: str, hints: Sequence[str]
    ) -> tuple[tuple[float, ...], Self]:
        """The dialect with this separator, and how well it fits."""
        reader = csv.reader(
            io.StringIO(head, newline=""), delimiter=separator, skipinitialspace=True
        )
        rows: list[list[str]] = []
        with suppress(csv.Error):  # at a very long cell, which is below the header
            rows.extend(islice(reader, HEAD_ROWS))
        rows = rows or [[]]
        place, hits = find_header(rows, hints)
        widths = Counter(len(row) for row in rows[place:] if row)
        width = len(rows[place])
        fit = (hits, width > 1, widths[width] / max(widths.total(), 1), widths[width])
        return fit, cls(separator, tuple(map(str.strip, rows[place])), place + 1)


@dataclass
class DelimitedReader:
    """Reads some columns of a file as text, a block at a time."""

    dialect: Dialect
    encoding: str | None
    name: str
    account: Account

    def read(self, blocks: Iterable[Block], rows_before: int, wanted: Wanted) -> Sheet:
        """The rows below the header, with the numbers that a spreadsheet gives them."""
        places = wanted.places(self.dialect.header, self.name)
        distinct = sorted(set(places.values()))
        tables = [pa.table({str(place): pa.array([], pa.large_string()) for place in distinct})]
        short_rows, row = [np.zeros(0, int)], rows_before + 1
        for block in blocks:
            block.check(row, self.name)
            if (above := self.dialect.header_row + 1 - row) > 0:
                ends = block.first_ends(above)
                block, row = Block(block.data[ends[-1] :], block.separator), row + len(ends)
            if block.data:
                table, short = self._read_block(block, distinct, row)
                tables.append(table)
                short_rows.append(row + short)
                row += len(table)
        table = (
            pa.concat_tables(tables)
            .combine_chunks()
            .select([str(place) for place in places.values()])
        )
        table = table.rename_columns([str(n) for n in range(len(places))])
        frame = labelled(table.to_pandas(types_mapper=lambda _: TEXT, use_threads=False), places)
        frame.index += row - len(frame)
        commas_likely = self.dialect.separator == ";"
        return Sheet(frame, self.account, commas_likely, np.concatenate(short_rows))

    def _read_block(
        self, block: Block, places: list[int], first_row: int
    ) -> tuple[pa.Table, NDArray[Any]]:
        """A block's cells, and which of its rows are cut short."""
        width, titled = len(self.dialect.header), titled_width(self.dialect.header)
        suits_arrow = width - titled <= _FEW_UNTITLED
        if block.has_quotes:
            self._doubt_long_cells(block, first_row)
            suits_arrow &= not (block.rows["quotes"] & AFTER_SPACE).any()
        elif (plain := self._parse_plain(block.data, width, places)) is not None:
            return plain, np.zeros(0, int)
        if suits_arrow:
            with suppress(pa.ArrowInvalid):
                return self._parse(block.data, width, places), np.zeros(0, int)
        rows = block.rows
        if len(too_long := np.flatnonzero(rows["filled"] > width)):
            raise InputError(
                f"Row {first_row + too_long[0]} of {self.name} has more cells than the header's "
                f"{width}. Put quotes around cells that contain {self.dialect.separator!r}."
            )
        short = np.flatnonzero((rows["cells"] < titled) & (rows["filled"] > 0))
        return self._parse(block.evened(places[-1] + 1), places[-1] + 1, places), short

    def _parse_plain(self, data: bytes, width: int, places: list[int]) -> pa.Table | None:
        data = as_utf8(data, self.encoding, self.name, self.account)
        columns = plain_columns(data, self.dialect.separator, width, places)
        return None if columns is None else pa.table(columns, names=list(map(str, places)))

    def _parse(self, data: bytes, width: int, places: list[int]) -> pa.Table:
        data = as_utf8(data, self.encoding, self.name, self.account)
        names = [str(place) for place in range(width)]
        chosen = [names[place] for place in places]
        return arrow_csv.read_csv(
            pa.py_buffer(data),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
            arrow_csv.ParseOptions(
                delimiter=self.dialect.separator, newlines_in_values=True, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(chosen, pa.large_string()),
                include_columns=chosen,
                check_utf8=False,
            ),
        )

    def _doubt_long_cells(self, block: Block, first_row: int) -> None:
        """Two stray quotes, such as ditto marks, make one sound cell of the rows between them."""
        separator, width = self.dialect.separator.encode(), len(self.dialect.header)
        ends = block.rows["end"]
        for row in np.flatnonzero(block.rows["quotes"] & SPANS_LINES).tolist():
            lines = block.data[ends[row - 1] if row else 0 : ends[row]].splitlines()
            if all(line.count(separator) == width - 1 for line in lines if line):
                self.account.warnings.setdefault(
                    "quotes",
                    f"Quotes join {len(lines):,} lines into row {first_row + row} of {self.name}, "
                    "though each line looks like a row. If they are rows, remove the quotes.",
                )
                return
