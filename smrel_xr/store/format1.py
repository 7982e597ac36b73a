"""Writing a panel to a Zarr store, and opening stores and NetCDF files."""

import json
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr
import zarr
from dask.local import get_sync
from zarr.abc.store import Store

from smrel_xr.dask_graphs import computing, in_blocks, is_lazy
from smrel_xr.errors import InputError, StoreError
from smrel_xr.io.atomic_folder import check_target, staged, whole_copy
from smrel_xr.io.location import METADATA, Location
from smrel_xr.io.zarr_codecs import encoding_of
from smrel_xr.io.zarr_direct import has_our_layout, read_directly
from smrel_xr.io.zarr_guards import CompleteStore, StagingStore
from smrel_xr.panel.attributes import array_of, restored, storable
from smrel_xr.panel.base import Panel
from smrel_xr.panel.faults import REMEDY, is_from_storage
from smrel_xr.panel.from_dataset import (
    FORMAT_ATTR,
    FORMAT_VERSION,
    REVISION_ATTR,
    check_format,
    read_panel,
)
from smrel_xr.panel.schema import Labels, rows_per_block

# Loading more ids than this would take longer than counting their trajectories.
MAX_INDEXED_IDS = 100_000
STORABLE_NAME = re.compile(r"(?!\.|zarr\.json$)[^/\\]+")
LAZILY: dict[str, Any] = {
    "chunks": {},
    "create_default_indexes": False,
    "decode_timedelta": xr.coders.CFTimedeltaCoder(decode_via_units=False),
}


def to_zarr(
    dataset: xr.Dataset | xr.DataArray,
    target: Any,
    *,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    down: Labels | None = None,
    absorbing: Labels | None = None,
    var: str | None = None,
    time_dim: str | None = None,
) -> None:
    """Validate a panel and write it as a Zarr store. If that fails, `target` is as it was.

    Parameters
    ----------
    dataset : xarray.Dataset or xarray.DataArray
        The panel. It may be lazy, and may be read from `target` itself.
    target : path or URL
        A local folder, or an fsspec URL such as ``s3://bucket/fleet.zarr``.
    overwrite : bool
        Whether to replace a Zarr store at `target`. Nothing else is ever replaced.
    storage_options : mapping, optional
        Passed to fsspec.
    down, absorbing : optional
        As in `as_panel`. They replace what the panel says.
    var, time_dim : str, optional
        The variable of the states and its time dimension, if they have other names.

    Examples
    --------
    >>> import tempfile
    >>> import smrel_xr as smrel
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     smrel.as_panel([[0, 0, 1]], down=1).smrel.to_zarr(f"{folder}/fleet.zarr")
    ...     smrel.open_panel(f"{folder}/fleet.zarr").state.values.tolist()
    [[0, 0, 1]]
    """
    location = Location.of(target, storage_options)
    panel = read_panel(dataset, down=down, absorbing=absorbing, var=var, time_dim=time_dim)
    write_panel(panel, location, partial(check_target, location, overwrite=overwrite))


def write_panel(panel: Panel, target: Location, check: Callable[[], None]) -> None:
    """Put the panel at `target`, unless `check` raises."""
    try:
        others = {name: array_of(other) for name, other in panel.others.items() if other.ndim}
        with staged(target, check) as work, panel.explaining(others), computing():
            write_dataset(_as_stored(panel), work)
    except StoreError:
        raise
    except OSError as error:
        raise StoreError(f"The store {target} could not be written: {error}") from error


def _as_stored(panel: Panel) -> xr.Dataset:
    dataset = panel.to_dataset(checked=True)
    rows = rows_per_block(panel.n_times)
    variables: dict[Any, xr.Variable] = {}
    for name, variable in dataset.variables.items():
        if not isinstance(name, str) or not STORABLE_NAME.fullmatch(name):
            raise InputError(f"A store cannot hold a variable named {name!r}. Rename it.")
        stored = storable(variable)
        stored.attrs = _as_json(stored.attrs, f"{name!r}")
        stored.encoding = encoding_of(name, stored, rows)
        if is_lazy(stored.data):
            stored = stored.chunk(dict(zip(stored.dims, stored.encoding["chunks"], strict=True)))
        elif name == "state":
            stored.data = in_blocks(stored.data, rows)  # To compress in parallel.
        variables[name] = stored
    coords = xr.Coordinates({name: variables.pop(name) for name in dataset.coords}, indexes={})
    version = {FORMAT_ATTR: FORMAT_VERSION, REVISION_ATTR: uuid4().hex}
    return xr.Dataset(variables, coords, _as_json(dataset.attrs, "the panel") | version)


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


def write_dataset(dataset: xr.Dataset, work: Location) -> None:
    """Write any Dataset into an empty place that `staged` gave."""
    with warnings.catch_warnings():
        # Without consolidated metadata it is xr.open_zarr that warns, and every reader lists.
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        chunks = dataset.to_zarr(
            StagingStore(work),
            mode="w-",
            zarr_format=3,
            consolidated=True,
            write_empty_chunks=True,
            compute=False,
        )
    # The metadata is held back until the chunks are there, so that half a store never opens.
    filesystem, path = (work / METADATA).filesystem()
    metadata = filesystem.cat_file(path)
    filesystem.rm_file(path)
    chunks.compute()
    filesystem.pipe_file(path, metadata)


def open_panel(store: Any, *, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Open a panel lazily: one of our stores, any Zarr 2 or 3 store, or a NetCDF file.

    Unlike ``xr.open_zarr``, it detects a lost chunk of any variable of our stores, or a store
    that is replaced while it is open, wherever the store is.

    Parameters
    ----------
    store : path, URL or zarr store
        A local path, or an fsspec URL such as ``s3://bucket/fleet.zarr``.
    storage_options : mapping, optional
        Passed to fsspec.

    Returns
    -------
    xarray.Dataset
        Backed by Dask. What another tool wrote keeps its names and codes.

    Examples
    --------
    >>> import tempfile
    >>> import smrel_xr as smrel
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     smrel.as_panel([["up", "down"]], down="down").smrel.to_zarr(f"{folder}/fleet.zarr")
    ...     smrel.open_panel(f"{folder}/fleet.zarr").state.attrs["down"]
    ['down']
    """
    if isinstance(store, Store) and not isinstance(store, zarr.storage.LocalStore):
        with _opening(store):
            return _finished(_open_zarr(store), str(store))
    location = Location.of(store, storage_options)
    with _opening(location):
        return _finished(_open_location(location), location.url)


@contextmanager
def _opening(store: Any) -> Iterator[None]:
    try:
        yield
    except StoreError:
        raise
    except Exception as error:
        if not (isinstance(error, OSError | ValueError | KeyError) or is_from_storage(error)):
            raise
        advice = "" if isinstance(error, OSError) else f" If it is damaged: {REMEDY}"
        raise StoreError(f"The store {store} cannot be opened: {error}{advice}") from error


def _open_location(location: Location) -> xr.Dataset:
    if location.is_local and Path(location.url).is_file():
        return _open_netcdf(location.url)
    if location.url.endswith((".nc", ".nc4")) and not location.is_local:
        filesystem, path = location.filesystem()
        return _open_netcdf(filesystem.open(path))
    metadata = location.read(METADATA)
    if metadata is None and location.read(".zgroup") is None:
        location = whole_copy(location)
        if (metadata := location.read(METADATA)) is None:
            raise StoreError(
                f"There is no Zarr store or NetCDF file at {location}. Check the path."
            )
    attrs = json.loads(metadata or "{}").get("attributes", {})
    check_format(attrs, location.url)
    store = location.zarr_store(read_only=True)
    arrays = dict(zarr.open_group(store, mode="r").arrays()) if REVISION_ATTR in attrs else {}
    if not has_our_layout(arrays.get("state")):
        return _open_zarr(store)
    opened = _open_zarr(CompleteStore(location, attrs[REVISION_ATTR]))
    variables = {
        name: read_directly(variable, arrays[str(name)], location, attrs[REVISION_ATTR])
        for name, variable in opened.variables.items()
    }
    coords = xr.Coordinates({name: variables.pop(name) for name in opened.coords}, indexes={})
    return xr.Dataset(variables, coords, opened.attrs)


def _open_zarr(store: Any) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated metadata")
        return xr.open_dataset(store, engine="zarr", **LAZILY)


def _open_netcdf(file: Any) -> xr.Dataset:
    try:
        return xr.open_dataset(file, **LAZILY)
    except (ValueError, ImportError) as error:
        raise StoreError(
            f"{file} is not a Zarr store, and does not open as NetCDF (which needs the packages "
            "h5netcdf and h5py, or netCDF4). For a table, use one of the smrel.from_* readers."
        ) from error


def _finished(opened: xr.Dataset, source: str) -> xr.Dataset:
    """With text restored, and indexes on the coordinates that are quick to load."""
    check_format(opened.attrs, source)
    variables = {name: restored(variable) for name, variable in opened.variables.items()}
    coords = {name: variables.pop(name) for name in opened.coords}
    small = [k for k, v in coords.items() if v.dims == (k,) and v.size <= MAX_INDEXED_IDS]
    indexed = {name: coords.pop(name).compute(scheduler=get_sync, callbacks=()) for name in small}
    dataset = xr.Dataset(variables, xr.Coordinates(coords, indexes={}), opened.attrs)
    dataset = dataset.assign_coords(indexed)
    dataset.set_close(opened.close)
    dataset.encoding = {"source": source}
    return dataset
