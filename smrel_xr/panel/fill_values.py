"""Zarr 2's default fill value is 0, and xarray takes every 0 in such an array for missing."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from smrel_xr.errors import warn
from smrel_xr.panel.attributes import array_of
from smrel_xr.panel.schema import AGES

_CF_PACKING = {"missing_value", "scale_factor", "add_offset"}


def is_zarr_default(array: Any) -> bool:
    """Whether a Zarr array holds ages, ids, times or an attribute, under a fill value of 0."""
    is_numeric = array.metadata.zarr_format == 2 and array.dtype.kind in "iuf"
    return is_numeric and array.ndim < 2 and array.fill_value == 0 and not _is_packed(array.attrs)


def without_default_fill(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    return {name: value for name, value in attrs.items() if name != "_FillValue"}


def _is_packed(attrs: Mapping[Any, Any]) -> bool:
    return any(name in attrs for name in _CF_PACKING)


def with_zeros(name: Any, variable: xr.Variable) -> xr.Variable:
    """Such a variable as ``xr.open_zarr`` gave it, with its zeros back."""
    encoding = variable.encoding
    declared = {**encoding, **variable.attrs}
    # Only Zarr 3 has a serializer, and there a _FillValue is always meant.
    is_zarr_2 = "compressors" in encoding and encoding.get("serializer") is None
    if not is_zarr_2 or variable.ndim > 1 or variable.dtype.kind not in "iuf":
        return variable
    if declared.get("_FillValue") != 0 or _is_packed(declared):
        return variable
    values, stored = variable.to_base_variable(), np.dtype(encoding.get("dtype", variable.dtype))
    if "_FillValue" in encoding and stored.kind in "iu":
        values = values.copy(data=np.nan_to_num(array_of(values)).astype(stored))
    elif "_FillValue" in encoding and name in AGES:
        warn(
            f"The store's fill value for {name} is 0, so xarray gave NaN, an unknown age, for "
            "every age of 0. Open the store with smrel.open_panel to keep those ages."
        )
        return variable
    elif "_FillValue" in encoding:
        return variable
    return xr.Variable(variable.dims, values.data, without_default_fill(variable.attrs))
