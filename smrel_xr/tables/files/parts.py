"""A table, wherever it lives, as parts that each fit in memory and can be read by any worker."""

import lzma
import os
import re
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import IO, Any

import dask.config
import fsspec
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from dask.base import compute, is_dask_collection
from dask.delayed import delayed
from fsspec.core import OpenFile
from fsspec.utils import infer_compression

from smrel_xr.errors import InputError
from smrel_xr.tables.account import Account
from smrel_xr.tables.files import delimited, documents
from smrel_xr.tables.options import Settings
from smrel_xr.tables.parse.text import find_columns

PART_ROWS = 2**20
_BYTES_IN_A_ROW = 24  # of text, roughly
_CELLS_IN_A_ROW = 8  # a wide table's row counts as several
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)


def part_rows() -> int:
    """About how many rows one task handles."""
    return int(dask.config.get("smrel.table-rows", PART_ROWS))


@dataclass
class Sheet:
    """Cells of one part. The index holds the row numbers that messages give."""

    frame: pd.DataFrame
    account: Account = field(default_factory=Account)
    commas_likely: bool = False  # semicolons separate the cells, as where commas mark decimals


@dataclass
class Part(ABC):
    name: str
    n_rows: int  # an estimate

    @abstractmethod
    def header(self, hints: Sequence[str]) -> list[str]:
        """The names of the columns. Those expected help to tell the header from a title."""

    @abstractmethod
    def read(self, columns: Sequence[str], *, others: bool = False) -> Sheet:
        """These columns under these names, then if asked the others, named by number."""

    def locate(self, row: int) -> str:
        return f"row {row} of {self.name}"

    def _select(
        self, header: Sequence[str], columns: Sequence[str], others: bool
    ) -> dict[Any, int]:
        places = find_columns(header, columns, self.name)
        rest = sorted(set(range(len(header))) - set(places)) if others else []
        return dict(zip([*columns, *rest], [*places, *rest], strict=True))

    def _take(self, frame: pd.DataFrame, columns: Sequence[str], others: bool) -> pd.DataFrame:
        chosen = self._select([str(name) for name in frame.columns], columns, others)
        return frame.iloc[:, list(chosen.values())].set_axis(list(chosen), axis=1)


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return (frame.reset_index(levels) if levels else frame).reset_index(drop=True)


@dataclass
class FramePart(Part):
    frame: pd.DataFrame

    def header(self, hints: Sequence[str]) -> list[str]:
        return [str(name) for name in _with_index_as_columns(self.frame.iloc[:0]).columns]

    def read(self, columns: Sequence[str], *, others: bool = False) -> Sheet:
        return Sheet(self._take(_with_index_as_columns(self.frame), columns, others))

    def locate(self, row: int) -> str:
        index = self.frame.index
        if len(index) and index.is_unique:
            return f"row {index[row : row + 1].tolist()[0]!r}"
        return super().locate(row)


@dataclass
class FilePart(Part):
    file: OpenFile
    settings: Settings

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        # An OpenFile keeps its handles, so threads cannot share one.
        file = OpenFile(self.file.fs, self.file.path, compression=self.file.compression)
        with _reading(self.name), file as stream:
            yield stream


@dataclass
class ParquetPart(FilePart):
    groups: range
    first_row: int

    def header(self, hints: Sequence[str]) -> list[str]:
        with self._open() as stream:
            names = pq.ParquetFile(stream).schema_arrow.names
        return [name for name in names if not name.startswith("__index_level_")]

    def read(self, columns: Sequence[str], *, others: bool = False) -> Sheet:
        header = self.header(columns)
        chosen = self._select(header, columns, others)
        names = [header[place] for place in chosen.values()]
        with self._open() as stream:
            table = pq.ParquetFile(stream).read_row_groups(self.groups, names, use_threads=False)
        frame = table.select(names).to_pandas(
            ignore_metadata=True,
            date_as_object=False,
            use_threads=False,
            types_mapper={pa.int64(): pd.Int64Dtype()}.get,
        )
        frame.index += self.first_row
        return Sheet(frame.set_axis(list(chosen), axis=1))


@dataclass
class ExcelPart(FilePart):
    def _frame(self, hints: Sequence[str]) -> pd.DataFrame:
        with self._open() as stream:
            return documents.read_excel(stream, self.settings.sheet, hints, self.name)

    def header(self, hints: Sequence[str]) -> list[str]:
        return list(self._frame(hints).columns)

    def read(self, columns: Sequence[str], *, others: bool = False) -> Sheet:
        return Sheet(self._take(self._frame(columns), columns, others))


@dataclass
class TextPart(FilePart):
    """Delimited text or JSON: the whole file, or a range of its bytes."""

    start: int = 0
    stop: int | None = None
    lines_before: int = 0

    def _head(self) -> tuple[str, str | None]:
        with self._open() as stream:
            head = stream.read(delimited.HEAD_BYTES)
        encoding = delimited.marked_encoding(head) or self.settings.encoding
        if encoding:
            return head.decode(encoding, errors="replace"), encoding
        whole_lines = head if len(head) < delimited.HEAD_BYTES else head.rpartition(b"\n")[0]
        return delimited.decode(whole_lines or head, None, self.name, Account()), None

    def header(self, hints: Sequence[str]) -> list[str]:
        head, encoding = self._head()
        if documents.is_json(head):
            return list(documents.read_json(self._text(encoding, Account()), 0, self.name).columns)
        return list(delimited.Dialect.sniff(head, hints, self.name).header)

    def _text(self, encoding: str | None, account: Account) -> str:
        with self._open() as stream:
            if self.start:
                stream.seek(self.start)
            data = stream.read(-1 if self.stop is None else self.stop - self.start)
        return delimited.decode(data, encoding, self.name, account)

    def read(self, columns: Sequence[str], *, others: bool = False) -> Sheet:
        account = Account()
        head, encoding = self._head()
        text = self._text(encoding, account)
        if documents.is_json(head):
            frame = documents.read_json(text, self.lines_before, self.name)
            frame = frame if len(frame) else pd.DataFrame(columns=list(columns))
            return Sheet(self._take(frame, columns, others), account)
        dialect = delimited.Dialect.sniff(head, columns, self.name)
        chosen = self._select(dialect.header, columns, others)
        first_row = 1 + (self.lines_before if self.start else dialect.header_row)
        body = text if self.start else dialect.body(text)
        frame = dialect.read(body, list(chosen.values()), first_row, self.name, account)
        return Sheet(frame.set_axis(list(chosen), axis=1), account, dialect.separator == ";")

    def split(self, size: int) -> list[Part]:
        """Parts of about `size` bytes, where the file can be entered in the middle."""
        head, encoding = self._head()
        is_json = documents.is_json(head)
        wide_characters = "\n".encode(encoding or "utf-8")[-2:] not in (b"\n", b"\xbf\n")
        if self.file.compression or wide_characters or (is_json and not documents.is_lines(head)):
            return [self]
        with self._open() as stream:
            cuts = list(delimited.cut_between_rows(stream, size, quotes=not is_json))
        return [TextPart(self.name, part_rows(), self.file, self.settings, *cut) for cut in cuts]


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"There is no file {name}.") from None
    except _DAMAGE as error:
        raise InputError(f"{name} cannot be read: {error}") from error


def _open_parts(table: Any, settings: Settings) -> list[Part]:
    if isinstance(table, pa.Table):
        table = table.to_pandas()
    if isinstance(table, pd.DataFrame):
        return [FramePart("The table", len(table), table)]
    paths = [table] if isinstance(table, str | os.PathLike) else table
    if not isinstance(paths, list | tuple | Iterator) or hasattr(paths, "read"):
        raise InputError(
            f"A {type(table).__name__} is not a table. Give a pandas or Dask DataFrame, "
            "a path, a pattern such as 'logs/*.csv', or a list of paths."
        )
    files = [found for path in paths for found in _find_files(path, settings)]
    if not files:
        raise InputError("The list of files is empty.")
    return [part for name, file, size in files for part in _parts_of(name, file, size, settings)]


def _find_files(path: Any, settings: Settings) -> list[tuple[str, OpenFile, int]]:
    """Each file that a path, folder or pattern stands for, with its name and size."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A list of tables must hold paths, and this has a {type(path).__name__}.")
    path = os.fspath(path)
    shown = re.sub(r"(?<=://)[^/@]*@|(?<=\w)\?\w+=.*", "", path) if "://" in path else path
    try:
        fs, inner = fsspec.core.url_to_fs(path, **(settings.storage_options or {}))
    except (ImportError, ValueError) as error:
        raise InputError(f"{shown} cannot be opened: {error}") from error
    with _reading(shown):
        if fs.isfile(inner):
            found = {shown: (inner, fs.size(inner))}
        else:
            listed = fs.find(inner, detail=True) if fs.isdir(inner) else fs.glob(inner, detail=True)
            found = {
                name: (name, info["size"])
                for name, info in sorted(listed.items())
                if info["type"] != "directory" and PurePosixPath(name).name[0] not in "._"
            }
    if not found:
        raise InputError(f"There is no file {shown}.")
    return [
        (name, OpenFile(fs, inner, compression=infer_compression(inner)), size or 0)
        for name, (inner, size) in found.items()
    ]


def _parts_of(name: str, file: OpenFile, size: int, settings: Settings) -> list[Part]:
    with _reading(name), file as stream:
        if file.compression == "zip":
            _require_one_member(file, name)
        magic = stream.read(4)
        if magic == b"PAR1":
            stream.seek(0)
            return _parquet_parts(name, file, pq.ParquetFile(stream).metadata, settings)
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return [ExcelPart(name, size // _BYTES_IN_A_ROW, file, settings)]
    n_rows = size * (8 if file.compression else 1) // _BYTES_IN_A_ROW
    whole = TextPart(name, n_rows, file, settings)
    return whole.split(part_rows() * _BYTES_IN_A_ROW) if n_rows > 2 * part_rows() else [whole]


def _require_one_member(file: OpenFile, name: str) -> None:
    with file.fs.open(file.path) as stream, zipfile.ZipFile(stream) as archive:
        members = [member for member in archive.namelist() if not member.startswith("__MACOSX")]
    if len(members) != 1:
        raise InputError(f"{name} holds {len(members)} entries, not one table. Unpack it first.")


def _parquet_parts(name: str, file: OpenFile, metadata: Any, settings: Settings) -> list[Part]:
    weight = max(1, metadata.num_columns // _CELLS_IN_A_ROW)
    parts: list[Part] = []
    first_group, first_row, n_rows = 0, 1, 0
    for group in range(metadata.num_row_groups):
        n_rows += metadata.row_group(group).num_rows
        if n_rows * weight >= part_rows() or group + 1 == metadata.num_row_groups:
            groups = range(first_group, group + 1)
            parts.append(ParquetPart(name, n_rows * weight, file, settings, groups, first_row))
            first_group, first_row, n_rows = group + 1, first_row + n_rows, 0
    return parts or [ParquetPart(name, 0, file, settings, range(0), 1)]


@dataclass
class Table:
    """The parts of a table: `parts` to ask for names, and `tasks` to read."""

    parts: list[Part]
    tasks: list[Any]

    @classmethod
    def open(cls, table: Any, settings: Settings) -> "Table":
        if not (is_dask_collection(table) and hasattr(table, "columns")):
            parts = _open_parts(table, settings)
            return cls(parts, parts)
        empty = pd.DataFrame(columns=table.columns).rename_axis(table.index.name)
        parts = [FramePart(f"partition {n}", part_rows(), empty) for n in range(table.npartitions)]
        tasks = [
            delayed(FramePart)(part.name, part.n_rows, partition)
            for part, partition in zip(parts, table.to_delayed(), strict=True)
        ]
        return cls(parts, tasks)

    @property
    def is_in_memory(self) -> bool:
        return isinstance(self.tasks[0], FramePart)

    def header(self, hints: Sequence[str] = ()) -> list[str]:
        return self.parts[0].header(hints)

    def read_whole(self, hints: Sequence[str]) -> pd.DataFrame:
        """Every named column of a table that is small enough to hold."""
        columns = [name for name in self.header(hints) if name]
        parts = compute(*self.tasks, traverse=False)
        return pd.concat([part.read(columns).frame for part in parts], ignore_index=True)

    def locate(self, reference: int) -> str:
        """Where a row is, from its `row_reference`."""
        part, row = divmod(int(reference), 2**40)
        return self.parts[part].locate(row)


def row_reference(part: int, rows: Any) -> Any:
    """One number for a part and a row of it, rising in the order of the table."""
    return part * 2**40 + rows
