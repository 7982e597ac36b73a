"""Tables in spreadsheets."""

import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from io import BytesIO
from itertools import islice
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Option
from smrel_xr.tables.files.base import FilePart, Sheet, Wanted, labelled, titled_width
from smrel_xr.tables.files.delimited import HEAD_ROWS, find_header
from smrel_xr.tables.memory import require_memory
from smrel_xr.tables.parse.text import TEXT, fold, listing

# The reader lays out the whole rectangle up to the last filled cell, however empty it is.
_CELL_BYTES = 32
_SMALL_AREA = 2**23
_SPARSEST = 20
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)([0-9]+)"[^>]*(?<!/)>(?!</)')
_EXCEL_DIGITS = 15


@dataclass
class WorkbookPart(FilePart):
    """The one sheet that has the hinted columns."""

    def header(self, hints: Sequence[str]) -> list[str]:
        return self._choose(hints)[2]

    def _read(self, wanted: Wanted) -> Sheet:
        cells, header_row, header = self._choose(wanted.columns)
        places = wanted.places(header, self.name)
        body = islice(cells.iter_rows(), header_row, None)
        rows = [[_text(row[place]) for place in places.values()] for row in body]
        frame = pd.DataFrame(rows, columns=range(len(places)), dtype=TEXT)
        frame.index += header_row + 1
        return Sheet(labelled(frame, places))

    def _choose(self, hints: Sequence[str]) -> tuple[Any, int, list[str]]:
        """The sheet, the number of its header's row, and that header."""
        most, chosen = -1, None
        best: list[str] = []
        for title, cells in self._sheets():
            head = [list(map(_text, row)) for row in islice(cells.iter_rows(), HEAD_ROWS)]
            place, hits = find_header(head, hints)
            if hits > most:
                header = [name.strip() for name in head[place]]
                most, best, chosen = hits, [], (cells, place + 1, header[: titled_width(header)])
            best += [title] * (hits == most)
        if chosen is None:
            raise InputError(f"{self.name} is empty.")
        if len(best) > 1:
            raise InputError(
                f"{self.name} has the sheets {listing(best)}.",
                Advice(" Choose one with ", Option("sheet"), "."),
            )
        return chosen

    def _sheets(self) -> Iterator[tuple[str, Any]]:
        try:
            from python_calamine import CalamineError, CalamineWorkbook
        except ImportError:
            raise InputError(
                f"Reading {self.name} needs the `excel` extra: pip install python-calamine."
            ) from None
        with self.file.open() as stream:
            data = stream.read()
        try:
            book = CalamineWorkbook.from_filelike(BytesIO(data))
            for title in self._titles(book.sheet_names):
                _check_extent(data, title, self.name)
                if (cells := book.get_sheet_by_name(title)).height:
                    yield title, cells
        except CalamineError as error:
            raise InputError(f"{self.name} cannot be read as a spreadsheet: {error}") from error

    def _titles(self, titles: list[str]) -> list[str]:
        if (sheet := self.settings.sheet) is None:
            return titles
        if chosen := [title for title in titles if fold(title) == fold(sheet)]:
            return chosen
        raise InputError(f"{self.name} has no sheet {sheet!r}. Its sheets are {listing(titles)}.")


def _text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        # A longer number has lost its last digits, and is not to pass for a sound id.
        return str(int(cell)) if abs(cell) < 10**_EXCEL_DIGITS else f"{cell:.15E}"
    if isinstance(cell, date):
        return str(cell) if hasattr(cell, "hour") else f"{cell} 00:00:00"
    return str(pd.Timedelta(cell) if isinstance(cell, timedelta) else cell)


def _check_extent(data: bytes, title: str, name: str) -> None:
    """Refuse a sheet that a far cell stretches, before it is laid out."""
    n_filled, last_row, last_column = 0, (0, ""), (0, "")
    for xml in _sheet_xml(data, title):
        if cells := _FILLED_CELL.findall(xml):
            n_filled += len(cells)
            last_row = max(last_row, (int(cells[-1][1]), b"".join(cells[-1]).decode()))
            for letters, row in dict(cells).items():
                column = sum((letter - 64) * 26**n for n, letter in enumerate(letters[::-1]))
                last_column = max(last_column, (column, (letters + row).decode()))
    area, where = last_row[0] * last_column[0], f"The sheet {title!r} of {name}"
    if area > max(_SMALL_AREA, _SPARSEST * n_filled):
        corners = " and ".join(dict.fromkeys([last_row[1], last_column[1]]))
        raise InputError(
            f"{where} reaches to {corners}, which makes {area:,} cells, of which only "
            f"{n_filled:,} are filled. Delete what lies far outside the table."
        )
    advice = "Save it as CSV, which is read in parts."
    require_memory(_CELL_BYTES * (area + n_filled), where, advice=advice)


def _sheet_xml(data: bytes, title: str) -> Iterator[bytes]:
    """A sheet of an .xlsx file in pieces, or nothing for another format."""
    with suppress(zipfile.BadZipFile, KeyError, ElementTree.ParseError):
        archive = zipfile.ZipFile(BytesIO(data))
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        sheets = {sheet.get("name"): sheet.attrib for sheet in book.iterfind(".//{*}sheet")}
        link = {key.rpartition("}")[2]: value for key, value in sheets[title].items()}["id"]
        target = {each.get("Id"): each.attrib["Target"] for each in links}[link]
        with archive.open(target[1:] if target.startswith("/") else f"xl/{target}") as stream:
            rest = b""
            while chunk := stream.read(2**22):
                whole, _, rest = (rest + chunk).rpartition(b"row>")
                yield whole
