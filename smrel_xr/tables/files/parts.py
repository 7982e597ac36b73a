"""A table, wherever it lives, as parts. Many files are one table."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from dask.base import compute, is_dask_collection
from dask.delayed import delayed

from smrel_xr.errors import InputError
from smrel_xr.tables.account import Account, Count
from smrel_xr.tables.files.base import BYTES_IN_A_ROW, FilePart, Part, Sheet, Wanted, part_rows
from smrel_xr.tables.files.finding import File, find_files
from smrel_xr.tables.files.frames import FramePart, frame_part, parquet_parts
from smrel_xr.tables.files.text_files import TextPart, text_parts
from smrel_xr.tables.files.workbooks import WorkbookPart
from smrel_xr.tables.options import Settings
from smrel_xr.tables.parse.text import find_columns, header_key


@dataclass
class Table:
    """The parts of a table: `parts` to ask for names, and `tasks` to read."""

    parts: list[Part]
    tasks: list[Any]
    account: Account = field(default_factory=Account)  # of the files that are left out

    @classmethod
    def open(cls, table: Any, settings: Settings) -> "Table":
        if not (hasattr(type(table), "to_delayed") and hasattr(table, "columns")):
            account = Account()
            frame = frame_part(table)
            parts = [frame] if frame else _file_parts(table, settings, account)
            return cls(parts, parts, account)
        empty = pd.DataFrame(columns=table.columns).rename_axis(table.index.name)
        parts = [FramePart(f"partition {n}", part_rows(), empty) for n in range(table.npartitions)]
        tasks = [
            delayed(FramePart)(part.name, part.n_rows, partition)
            for part, partition in zip(parts, table.to_delayed(), strict=True)
        ]
        return cls(parts, tasks)

    @property
    def is_in_memory(self) -> bool:
        return not isinstance(self.parts[0], FilePart) and not is_dask_collection(self.tasks[0])

    @property
    def is_here(self) -> bool:
        """Whether only this process has its rows."""
        spooled = any(isinstance(part, TextPart) and part.spool for part in self.parts)
        return self.is_in_memory or spooled

    def _headed_parts(self) -> Iterator[Part]:
        """A part for each header. Those of one file share theirs, but for records of JSON."""
        name = None
        for part in self.parts:
            if part.name != name or part.omits_empty_columns:
                yield part
            name = part.name

    def header(self, hints: Sequence[str] = ()) -> list[str]:
        """The columns of all its files. One that the first lacks goes before its own follower."""
        header, *others = (part.header(hints) for part in self._headed_parts())
        for other in dict.fromkeys(map(tuple, others)):
            keys, place = [header_key(name) for name in header], len(header)
            for name in reversed(other):
                if header_key(name) in keys:
                    place = keys.index(header_key(name))
                else:
                    header.insert(place, name)
                    keys.insert(place, header_key(name))
        return header

    def require(self, columns: Sequence[str]) -> None:
        """Stop unless each column is in one file at least."""
        lacking = set(map(header_key, columns))
        seen: dict[str, None] = {}
        for part in self._headed_parts():
            seen |= dict.fromkeys([*part.header(columns), *part.partitions])
            lacking -= set(map(header_key, seen))
            if not lacking:
                return
        if seen:
            find_columns(list(seen), columns, "The table")

    def read_whole(self, hints: Sequence[str]) -> Sheet:
        """Every named column of a small table, and those in its folders' names that are hinted."""
        columns = [name for name in self.header(hints) if name]
        own = set(map(header_key, columns))
        in_paths = tuple(
            name
            for name in hints
            if header_key(name) not in own
            and any(part.partition_value(name) is not None for part in self.parts)
        )
        columns += in_paths
        wanted = Wanted(columns, optional=columns)
        sheets = [part.read(wanted) for part in compute(*self.tasks, traverse=False)]
        frames = [sheet.frame[columns] for sheet in sheets]
        if len({tuple(frame.dtypes) for frame in frames}) > 1:
            frames = [frame.astype(object) for frame in frames]  # not floats, which round ids
        account = Account.total([self.account, *(sheet.account for sheet in sheets)])
        return Sheet(pd.concat(frames, ignore_index=True), account, supplied=in_paths)

    def locate(self, reference: int) -> str:
        """Where a row is, from its `row_reference`."""
        part, row = divmod(int(reference), 2**40)
        return self.parts[part].locate(row)


def row_reference(part: int, rows: Any) -> Any:
    """One number for a part and a row of it, rising in the order of the table."""
    return part * 2**40 + rows


def _file_parts(table: Any, settings: Settings, account: Account) -> list[Part]:
    paths = [table] if isinstance(table, str | os.PathLike) else table
    if not isinstance(paths, list | tuple | Iterator) or hasattr(paths, "read"):
        raise InputError(
            f"A {type(table).__name__} is not a table. Give a data frame of pandas, Dask, Polars "
            "or Arrow, a path, a pattern such as 'logs/*.csv', or a list of paths."
        )
    files = find_files(paths, settings, account)
    by_file = [_parts_of(file, settings) for file in files]
    if empty := [file.name for file, parts in zip(files, by_file, strict=True) if not parts]:
        if len(empty) == len(files):
            raise InputError(f"{empty[0]} is empty.")
        account.add(Count.EMPTY_FILES, len(empty))
        account.facts["first empty file"] = empty[0]
    return [part for parts in by_file for part in parts]


def _parts_of(file: File, settings: Settings) -> list[Part]:
    if not file.size and file.compression:
        return []
    with file.open() as stream:
        magic = stream.read(4)
    if magic == b"PAR1":
        return parquet_parts(file, settings)
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return [WorkbookPart(file.name, file.size // BYTES_IN_A_ROW, file, settings)]
    return text_parts(file, settings) if magic else []
