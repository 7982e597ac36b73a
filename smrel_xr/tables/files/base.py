"""A part of a table: some rows, which fit in memory and can be read by any worker."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import dask.config
import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from smrel_xr.tables.account import Account
from smrel_xr.tables.files.finding import File
from smrel_xr.tables.options import Settings
from smrel_xr.tables.parse.text import TEXT, find_columns, header_key

PART_ROWS = 2**20
BYTES_IN_A_ROW = 24  # of text, roughly
MARGIN = ("margin",)  # labels the table's first column, where totals and notes are written


def part_rows() -> int:
    """About how many rows one task handles."""
    return int(dask.config.get("smrel.table-rows", PART_ROWS))


@dataclass
class Sheet:
    """Cells of one part. The index holds the row numbers that messages give."""

    frame: pd.DataFrame
    account: Account = field(default_factory=Account)
    commas_likely: bool = False  # semicolons separate the cells, as where commas mark decimals
    short_rows: NDArray[Any] = field(default_factory=lambda: np.zeros(0, int))
    supplied: tuple[str, ...] = ()  # columns that the part lacks: empty, or from a folder's name


@dataclass(frozen=True)
class Wanted:
    """The columns to read, under these names. Only these are ever converted."""

    columns: Sequence[str]
    optional: Sequence[str] = ()  # those of them that a part may lack
    others: bool = False  # the rest too, labelled by number in the order of their names
    margin: bool = False

    def places(self, header: Sequence[str], source: str) -> dict[Any, int]:
        """The label of each column to read, and its place in the header."""
        keys = [header_key(name) for name in header] if self.optional or self.others else []
        known = set(keys)
        lacking = {name for name in self.optional if header_key(name) not in known}
        present = [name for name in self.columns if name not in lacking]
        places: dict[Any, int] = dict(
            zip(present, find_columns(header, present, source), strict=True)
        )
        if self.others:
            rest = set(range(titled_width(header))) - set(places.values())
            places |= dict(enumerate(sorted(rest, key=lambda place: (keys[place], place))))
        return places | ({MARGIN: 0} if header and (self.margin or not places) else {})

    def take(self, frame: pd.DataFrame, source: str) -> pd.DataFrame:
        places = self.places([str(name) for name in frame.columns], source)
        return labelled(frame.iloc[:, list(places.values())], places)


def labelled(frame: pd.DataFrame, places: dict[Any, int]) -> pd.DataFrame:
    return frame.set_axis(pd.Index(list(places), dtype=object, tupleize_cols=False), axis=1)


def titled_width(header: Sequence[str]) -> int:
    """The columns up to the last that has a name."""
    return max((place + 1 for place, title in enumerate(header) if title), default=0)


@dataclass
class Part(ABC):
    name: str
    n_rows: int  # an estimate

    @abstractmethod
    def header(self, hints: Sequence[str]) -> list[str]:
        """The names of its own columns. Those expected help to tell the header from a title."""

    @abstractmethod
    def _read(self, wanted: Wanted) -> Sheet:
        """Those of the wanted columns that it has."""

    @property
    def partitions(self) -> dict[str, str]:
        """Further columns, with one value for all its rows."""
        return {}

    @property
    def omits_empty_columns(self) -> bool:
        return False

    def partition_value(self, column: str) -> str | None:
        return {header_key(k): v for k, v in self.partitions.items()}.get(header_key(column))

    def read(self, wanted: Wanted) -> Sheet:
        in_path = {name: self.partition_value(name) for name in wanted.columns if self.partitions}
        optional = [*wanted.optional, *(name for name in in_path if in_path[name] is not None)]
        sheet = self._read(replace(wanted, optional=optional))
        sheet.supplied = tuple(name for name in wanted.columns if name not in sheet.frame.columns)
        if sheet.supplied:
            texts = {name: in_path.get(name) or "" for name in sheet.supplied}
            filled = {
                name: pd.array(pa.repeat(text, len(sheet.frame)), TEXT)
                for name, text in texts.items()
            }
            sheet.frame = pd.concat([sheet.frame, pd.DataFrame(filled, sheet.frame.index)], axis=1)
        return sheet

    def locate(self, row: int) -> str:
        return f"row {row} of {self.name}"


@dataclass
class FilePart(Part):
    file: File
    settings: Settings

    @property
    def partitions(self) -> dict[str, str]:
        return self.file.partitions
