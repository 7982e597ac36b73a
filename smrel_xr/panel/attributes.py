"""Unit attributes and ids, in the few types that every Zarr reader understands."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dask.base import compute
from numpy.typing import NDArray

from smrel_xr.dask_graphs import is_lazy
from smrel_xr.io.zarr_codecs import MARKER_ATTR, encoding_of
from smrel_xr.panel.codebook import plain
from smrel_xr.panel.schema import BLOCK_CELLS

MARKER = "<missing>"
# xarray opens no store with "units" since a date that it cannot decode, so they get other names.
UNITS_ATTR, DATES_ATTR = "smrel_units", "smrel_dates"
NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean"}


def array_of(variable: xr.Variable, chunks: Any = BLOCK_CELLS // 8) -> Any:
    """The values as a NumPy or Dask array. What xarray has not yet read stays unread."""
    if variable.chunks is None and isinstance(variable.dtype, np.dtype) and not variable._in_memory:
        variable = variable.to_base_variable().chunk(chunks)
    return variable.data if variable.chunks is not None else variable.to_numpy()


def storable(variable: xr.Variable) -> xr.Variable:
    """The variable as numbers, dates or text, without the encoding of any earlier store."""
    values, attrs = variable.data, dict(variable.attrs)
    if isinstance(variable.dtype, pd.CategoricalDtype):
        attrs["categories"] = [_as_json(category) for category in variable.dtype.categories]
    if not is_lazy(values) and (values.dtype == object or not isinstance(values, np.ndarray)):
        series = pd.Series(np.asarray(values, dtype=object).ravel(), dtype=object)
        values = _typed(series, attrs).reshape(variable.shape)
    if values.dtype.kind in "OSUT":
        attrs[MARKER_ATTR] = MARKER
        text = np.dtypes.StringDType()
        values = (
            values.map_blocks(_as_text, meta=np.empty(0, text))
            if is_lazy(values)
            else _as_text(values)
        )
    return _openable(xr.Variable(variable.dims, values, attrs))


def _openable(variable: xr.Variable) -> xr.Variable:
    """Plain numbers for dates such as 9999-12-31, and for units such as "days since overhaul"."""
    values, attrs = variable.data, dict(variable.attrs)
    if variable.dtype.kind == "M" and variable.dtype != "M8[ns]":
        units, numbers = encoding_of(variable, {})["units"], values.astype(np.int64)
        if _decodes(np.where(np.isnat(values), 0, numbers), {"units": units}):
            return variable
        attrs |= {UNITS_ATTR: units, DATES_ATTR: str(variable.dtype)}
        return xr.Variable(variable.dims, numbers, attrs)
    if (
        "since" in str(attrs.get("units"))
        and variable.dtype.kind != "M"
        and not _decodes(values, attrs)
    ):
        attrs[UNITS_ATTR] = attrs.pop("units")
    return xr.Variable(variable.dims, values, attrs)


def _decodes(numbers: Any, attrs: dict[Any, Any]) -> bool:
    if numbers.dtype.kind not in "iuf" or numbers.size == 0:
        return False
    finite = np.nan_to_num(numbers)
    extremes = xr.Variable("end", np.array(compute(finite.min(), finite.max())), attrs)
    try:
        xr.coders.CFDatetimeCoder(use_cftime=False).decode(extremes).load()
    except (ValueError, OverflowError):
        return False
    return True


def _as_json(value: Any) -> Any:
    value = plain(value)
    return value if isinstance(value, str | int | float) else str(value)


def _typed(series: Any, attrs: dict[Any, Any]) -> NDArray[Any]:
    """Python objects as one NumPy type, where one holds them all exactly."""
    missing = series.isna()
    kind = pd.api.types.infer_dtype(series[~missing])
    if kind in ("datetime", "datetime64", "date"):
        if zone := getattr(series[~missing].iloc[0], "tzinfo", None):
            attrs |= {"timezone": "UTC", "original_timezone": str(zone)}
        series = pd.to_datetime(series, utc=True).dt.tz_localize(None)
    elif kind in ("timedelta", "timedelta64"):
        series = pd.to_timedelta(series)
    elif kind in ("integer", "boolean") and not missing.any():
        series = series.infer_objects()
    elif kind in NUMBERS and (kind != "integer" or series[~missing].abs().max() <= 2**53):
        series = series.mask(missing, np.nan).astype(float)
    return np.asarray(series.to_numpy())


def _as_text(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind == "S":
        values = np.char.decode(values, errors="backslashreplace")
    if values.dtype == object:
        values = np.where(pd.isna(values), MARKER, values)
        if pd.api.types.infer_dtype(values.ravel()) != "string":
            values = np.frompyfunc(lambda value: str(plain(value)), 1, 1)(values)
    return np.asarray(values, np.dtypes.StringDType())


def restored(variable: xr.Variable) -> xr.Variable:
    """A stored variable as it was given: text as Python strings, with NaN where it is missing."""
    attrs = dict(variable.attrs)
    if dates := attrs.pop(DATES_ATTR, None):
        del attrs[UNITS_ATTR]
        return xr.Variable(variable.dims, array_of(variable).astype(dates), attrs)
    if UNITS_ATTR in attrs:
        attrs["units"] = attrs.pop(UNITS_ATTR)
        return restored(xr.Variable(variable.dims, array_of(variable), attrs))
    if MARKER_ATTR not in attrs:
        return variable
    values, marker = array_of(variable), attrs.pop(MARKER_ATTR)
    if is_lazy(values):
        values = values.map_blocks(_unmarked, marker, meta=np.empty((0,) * values.ndim, object))
    else:
        values = _unmarked(values, marker)
    return xr.Variable(variable.dims, values, attrs, fastpath=True)


def _unmarked(text: NDArray[Any], marker: str) -> NDArray[Any]:
    values = text.astype(object)
    values[text == marker] = np.nan
    return values
