"""Format 1: a panel as plain Zarr, with a cell for each unit and time."""

import json
import re
from collections.abc import Collection, Mapping
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr

from smrel_xr.dask_graphs import in_blocks, is_lazy
from smrel_xr.errors import InputError
from smrel_xr.io.zarr_codecs import FAST_CODEC, RUNS_CODEC, encoding_of
from smrel_xr.io.zarr_direct import read_directly
from smrel_xr.io.zarr_revision import REVISION_ATTR, Revision
from smrel_xr.messages import Advice
from smrel_xr.panel.attributes import storable
from smrel_xr.panel.base import Panel
from smrel_xr.panel.from_dataset import FORMAT_ATTR
from smrel_xr.panel.schema import rows_per_block

STORABLE_NAME = re.compile(r"(?!\.|zarr\.json$)[^/\\]+")


def opened(dataset: xr.Dataset, revision: Revision) -> xr.Dataset:
    """What xarray made of a store, with its plain variables on the short path."""
    variables = dict(dataset.variables)
    for name, variable in variables.items():
        if (direct := read_directly(variable, str(name), revision)) is not None:
            variables[name] = direct
    return like(dataset, variables, dataset.attrs)


def stored(panel: Panel, separator: str) -> xr.Dataset:
    """The panel as a new revision, which checks every code and age as it is written."""
    chunks = {"trajectory": rows_per_block(panel.n_times)}
    dataset = encoded(panel.to_dataset(checked=True), chunks, separator)
    return dataset.assign_attrs({FORMAT_ATTR: 1, REVISION_ATTR: uuid4().hex})


def encoded(
    dataset: xr.Dataset, chunks: Mapping[str, int], separator: str = ".", fast: Collection[str] = ()
) -> xr.Dataset:
    """Any Dataset about units, ready for Zarr, cut along the dimensions in `chunks`.
    The variables in `fast` are read by every pass."""
    variables: dict[Any, xr.Variable] = {}
    for name, variable in dataset.variables.items():
        if not isinstance(name, str) or not STORABLE_NAME.fullmatch(name):
            problem = f"A store cannot hold a variable named {name!r}."
            raise InputError(problem, Advice(" Rename it."))
        own, are_cells = storable(variable), name == "state" and variable.ndim == 2
        own.attrs = _as_json(own.attrs, f"{name!r}")
        codec = RUNS_CODEC if name == "state" else FAST_CODEC if name in fast else None
        own.encoding = encoding_of(own, chunks, codec, separator)
        if is_lazy(own.data):
            own = own.chunk(dict(zip(own.dims, own.encoding["chunks"], strict=True)))
        elif are_cells:
            own.data = in_blocks(own.data, chunks["trajectory"])  # To compress in parallel.
        variables[name] = own
    return like(dataset, variables, _as_json(dataset.attrs, "the panel"))


def like(dataset: xr.Dataset, variables: dict[Any, xr.Variable], attrs: Any) -> xr.Dataset:
    coords = xr.Coordinates({name: variables.pop(name) for name in dataset.coords}, indexes={})
    return xr.Dataset(variables, coords, attrs)


def _as_json(attrs: Mapping[Any, Any], owner: str) -> dict[str, Any]:
    def convert(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        if hasattr(value, "isoformat"):
            return value.isoformat()
        raise InputError(
            f"The attrs of {owner} hold a {type(value).__name__}, which a store cannot. "
            "Convert it to text or numbers."
        )

    return dict(json.loads(json.dumps(attrs, default=convert)))
