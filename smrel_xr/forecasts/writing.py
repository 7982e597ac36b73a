"""A forecast as a Zarr store, a Parquet file or a CSV file, written in bounded memory."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from os import PathLike
from pathlib import PurePosixPath
from typing import IO, Any

import dask
import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr
from pyarrow.csv import CSVWriter
from pyarrow.parquet import ParquetWriter

from smrel_xr.dask_graphs import computing
from smrel_xr.errors import InputError, StoreError
from smrel_xr.forecasts.per_unit import check_forecast
from smrel_xr.io.atomic_file import ELSEWHERE, check_file, writing
from smrel_xr.io.atomic_folder import check_target, current, metadata_of, staged
from smrel_xr.io.location import METADATA, Location
from smrel_xr.io.safe_csv import as_text, as_text_among
from smrel_xr.io.zarr_writing import write_dataset
from smrel_xr.panel.schema import UNKNOWN_AGE, as_labels
from smrel_xr.store.format1 import encoded

BATCH_ROWS = 2**19
_SUFFIXES = (".zarr", ".parquet", ".csv")


def save_forecast(
    forecast: xr.Dataset,
    path: str | PathLike[str],
    *,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write a `Fit.forecast`, a batch of units at a time. If that fails, `path` is as it was.

    Parameters
    ----------
    forecast
        From `Fit.forecast`, with any unit attributes that you have added.
    path
        A path or an fsspec URL that ends in .zarr, .parquet or .csv. A table has a row for each
        unit, with its id (or number) in `trajectory`, `state` and `status` as text, and an empty
        cell where a figure is not known. In CSV, text that a spreadsheet would take for a
        formula gets an apostrophe first.
    overwrite
        Whether to replace a file, or the store of an earlier forecast.
    storage_options
        Passed to fsspec.

    Examples
    --------
    >>> import tempfile
    >>> import pandas as pd
    >>> import smrel_xr as smrel
    >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
    >>> fit = model.simulate(1000, 100, rng=0).smrel.estimate()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     smrel.save_forecast(fit.forecast(5), f"{folder}/risk.parquet")
    ...     len(pd.read_parquet(f"{folder}/risk.parquet"))
    1000
    """
    check_forecast(forecast)
    _check_columns(forecast)
    target = Location.of(path, storage_options)
    check = partial(check_destination, target, overwrite=overwrite)
    check()
    if _suffix(target) == ".zarr":
        with staged(target, check) as work, computing():
            write_dataset(encoded(forecast, {"trajectory": BATCH_ROWS}), work)
    else:
        with writing(target, overwrite=overwrite) as file, computing():
            _write_table(forecast, file, is_csv=_suffix(target) == ".csv")


def check_destination(target: Location, *, overwrite: bool) -> None:
    if _suffix(target) not in _SUFFIXES:
        raise InputError(
            f"A forecast's format goes by its name, and {target} ends in none of "
            f"{', '.join(_SUFFIXES)}."
        )
    if _suffix(target) != ".zarr":
        return check_file(target, overwrite=overwrite)
    check_target(target, overwrite=True)
    there = current(target)
    attrs = metadata_of(there).get("attributes", {})
    if there.names() & {METADATA, ".zgroup"} and "within" not in attrs:
        raise StoreError(
            f"The store {target} is not a forecast, so a forecast never replaces it.", ELSEWHERE
        )
    return check_target(target, overwrite=overwrite)


def _suffix(target: Location) -> str:
    return PurePosixPath(target.url).suffix.lower()


def _check_columns(forecast: xr.Dataset) -> None:
    for name, variable in forecast.variables.items():
        if variable.dims != ("trajectory",):
            raise InputError(f"{name!r} does not have one value for each unit. Drop it first.")


def _write_table(forecast: xr.Dataset, file: IO[bytes], *, is_csv: bool) -> None:
    def table(first: int) -> Any:
        rows = _table(forecast.isel(trajectory=slice(first, first + BATCH_ROWS)).compute(), first)
        return _without_formulas(rows) if is_csv else rows

    firsts = range(0, forecast.sizes["trajectory"], BATCH_ROWS)
    head = table(0)
    schema = head.schema.with_metadata({"smrel": json.dumps(forecast.attrs, default=str)})
    with (CSVWriter if is_csv else ParquetWriter)(file, schema) as writer:
        _in_turn(lambda first: writer.write_table(table(first) if first else head), firsts)


def _in_turn(task: Callable[[int], None], items: range) -> None:
    """A plain loop, but as a Dask graph, so that a progress bar follows the whole of it."""
    graph: dict[Any, Any] = {("turn", 0): None}
    for k, item in enumerate(items):
        graph["turn", k + 1] = (lambda item, _: task(item), item, ("turn", k))
    dask.get(graph, ("turn", len(items)))  # type: ignore[attr-defined]


def _table(batch: xr.Dataset, first: int) -> Any:
    columns = {"trajectory": pa.array(first + np.arange(batch.sizes["trajectory"]))}
    for name in (*batch.coords, *batch.data_vars):
        columns[str(name)] = _column(batch[name])
    return pa.table(columns)


def _column(array: xr.DataArray) -> Any:
    values = array.to_numpy()
    if "labels" in array.attrs:
        labels = pa.array([str(label) for label in as_labels(array.attrs["labels"])])
        return labels.take(pa.array(values, mask=values < 0))
    if values.dtype.kind in "OSUT":
        return pa.array(pd.Series(values.astype(object), dtype="string"), pa.string())
    unknown = values == UNKNOWN_AGE if array.name == "age" else pd.isna(values)
    return pa.array(values, mask=unknown)


def _without_formulas(table: Any) -> Any:
    return pa.table(
        [as_text(column) for column in table.columns], as_text_among(table.column_names)
    )
