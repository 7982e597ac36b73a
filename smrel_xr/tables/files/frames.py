"""Tables whose columns have types: pandas, anything that speaks Arrow, and Parquet."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from smrel_xr.errors import InputError
from smrel_xr.tables.files.base import MARGIN, FilePart, Part, Sheet, Wanted, labelled, part_rows
from smrel_xr.tables.files.finding import File
from smrel_xr.tables.options import Settings

_CELLS_IN_A_ROW = 8  # a wide table's row counts as several
# Beside a null, other integer types would become floats, which round a 64-bit id.
_EXACT = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}


def is_frame(table: Any) -> bool:
    """Whether it is a data frame of some library, and not a single column."""
    kind = type(table)
    is_table = hasattr(kind, "columns") or hasattr(kind, "schema")
    return is_table and not hasattr(kind, "read")


def frame_part(table: Any) -> Part | None:
    """A data frame as a part, or None for anything else."""
    if hasattr(type(table), "collect_schema") and hasattr(type(table), "collect"):
        table = table.collect()  # a lazy frame of Polars
    if not isinstance(table, pd.DataFrame):
        if not hasattr(type(table), "__arrow_c_stream__"):
            return None
        try:
            table = pa.table(table)
        except pa.ArrowException as error:
            raise InputError(f"This {type(table).__name__} is not a table: {error}") from error
        if not table.schema.pandas_metadata:
            return ArrowPart("The table", len(table), table)
        table = table.to_pandas(types_mapper=_EXACT.get)  # which gives it back its index
    return FramePart("The table", len(table), table)


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return (frame.reset_index(levels) if levels else frame).reset_index(drop=True)


@dataclass
class FramePart(Part):
    frame: pd.DataFrame

    def header(self, hints: Sequence[str]) -> list[str]:
        return [str(name) for name in _with_index_as_columns(self.frame.iloc[:0]).columns]

    def _read(self, wanted: Wanted) -> Sheet:
        frame, index = wanted.take(_with_index_as_columns(self.frame), self.name), self.frame.index
        if wanted.margin and index.names == [None] and index.dtype.kind == "O":
            frame = frame.copy(deep=False)
            frame[MARGIN] = index.array
        return Sheet(frame)

    def locate(self, row: int) -> str:
        index = self.frame.index
        if len(index) and index.is_unique:
            return f"row {index[row : row + 1].tolist()[0]!r}"
        return super().locate(row)


@dataclass
class ArrowPart(Part):
    table: pa.Table

    def header(self, hints: Sequence[str]) -> list[str]:
        return list(self.table.column_names)

    def _read(self, wanted: Wanted) -> Sheet:
        places = wanted.places(self.table.column_names, self.name)
        return Sheet(_to_pandas([self.table[place] for place in places.values()], places))

    def locate(self, row: int) -> str:
        return f"row {row}"


def _to_pandas(columns: Sequence[pa.ChunkedArray], places: dict[Any, int]) -> pd.DataFrame:
    table = pa.table({str(n): _plain(column) for n, column in enumerate(columns)})
    frame = table.to_pandas(date_as_object=False, use_threads=False, types_mapper=_EXACT.get)
    return labelled(frame, places)


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """A column in a type that can be read as text or numbers."""
    if pa.types.is_decimal(column.type):  # as databases export whole numbers
        with suppress(pa.ArrowInvalid):
            return column.cast(pa.int64())
    if "binary" in str(column.type) and not column.type.num_fields:
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return column.cast(pa.large_string())
        digits = [cell.hex() if cell else None for cell in column.to_pylist()]
        return pa.chunked_array([digits], pa.string())
    # Polars keeps text as views, which few of Arrow's functions take.
    if column.type == pa.string_view():
        return column.cast(pa.large_string())
    if pa.types.is_dictionary(column.type) and column.type.value_type == pa.string_view():
        return column.cast(pa.dictionary(pa.int32(), pa.large_string()))
    return column


@dataclass
class ParquetPart(FilePart):
    groups: range
    first_row: int

    def header(self, hints: Sequence[str]) -> list[str]:
        with self.file.open() as stream:
            return _header(_open_parquet(stream))

    def _read(self, wanted: Wanted) -> Sheet:
        with self.file.open() as stream:
            parquet = _open_parquet(stream)
            header = _header(parquet)
            places = wanted.places(header, self.name)
            names = [header[place] for place in places.values()]
            table = parquet.read_row_groups(self.groups, list(set(names)), use_threads=False)
        frame = _to_pandas([table[name] for name in names], places)
        frame.index += self.first_row
        return Sheet(frame)


def _open_parquet(stream: IO[bytes]) -> pq.ParquetFile:
    # As nanoseconds, the year 9999 in Spark's INT96 would wrap round to 1816.
    return pq.ParquetFile(stream, coerce_int96_timestamp_unit="us")


def _header(parquet: pq.ParquetFile) -> list[str]:
    return [name for name in parquet.schema_arrow.names if not name.startswith("__index_level_")]


def parquet_parts(file: File, settings: Settings) -> list[Part]:
    """Runs of row groups. A file without columns has none."""
    with file.open() as stream:
        parquet = _open_parquet(stream)
        if not _header(parquet):
            return []
        metadata = parquet.metadata
    weight = max(1, metadata.num_columns // _CELLS_IN_A_ROW)
    parts: list[Part] = []
    first_group, first_row, n_rows = 0, 1, 0
    for group in range(metadata.num_row_groups):
        n_rows += metadata.row_group(group).num_rows
        if n_rows * weight >= part_rows() or group + 1 == metadata.num_row_groups:
            groups = range(first_group, group + 1)
            parts.append(ParquetPart(file.name, n_rows * weight, file, settings, groups, first_row))
            first_group, first_row, n_rows = group + 1, first_row + n_rows, 0
    return parts or [ParquetPart(file.name, 0, file, settings, range(0), 1)]
