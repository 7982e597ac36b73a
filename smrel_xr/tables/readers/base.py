"""What all readers share."""

from itertools import combinations
from typing import Any

import xarray as xr

from smrel_xr.errors import InputError
from smrel_xr.messages import Option
from smrel_xr.tables.convert import convert
from smrel_xr.tables.files.parts import Table
from smrel_xr.tables.keywords import Column, Columns, Options
from smrel_xr.tables.layouts.base import Layout
from smrel_xr.tables.options import Settings, as_columns
from smrel_xr.tables.parse.text import listing


def unit_columns(unit: Columns) -> tuple[str, ...]:
    if not (columns := as_columns(unit)):
        raise InputError(
            Option("unit"), " must name the column that says which unit a row is about."
        )
    return columns


def time_columns(argument: str, time: Columns | None) -> tuple[str, ...]:
    if len(columns := as_columns(time)) not in (1, 2):
        raise InputError(Option(argument), " must name one column, or a date and a time of day.")
    return columns


def column_or_none(column: Column | None) -> str | None:
    return None if column is None else str(column)


def check_distinct(**arguments: Columns | None) -> None:
    for (first, ours), (second, theirs) in combinations(arguments.items(), 2):
        if (columns := as_columns(ours)) and columns == as_columns(theirs):
            raise InputError(
                Option(first), " and ", Option(second), f" both name {listing(columns)}."
            )


def read(table: Any, layout: Layout, options: Options) -> xr.Dataset:
    settings = Settings.from_options(options)
    return convert(Table.open(table, settings), layout, settings)
