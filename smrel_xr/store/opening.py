"""Opening a panel: a store of ours by its format version, another tool's store, or NetCDF."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr
import zarr
from dask.local import get_sync

from smrel_xr.errors import StoreError
from smrel_xr.io.atomic_folder import current
from smrel_xr.io.location import METADATA, Location, Place, place_of
from smrel_xr.io.storage_errors import REMEDY, ReplacedError, failing_as, replaced
from smrel_xr.io.zarr_revision import REVISION_ATTR, Revision
from smrel_xr.io.zarr_xarray import CHECKED, without_checksums
from smrel_xr.messages import Advice
from smrel_xr.panel.attributes import restored
from smrel_xr.panel.fill_values import is_zarr_default, without_default_fill
from smrel_xr.panel.from_dataset import RUNS_FORMAT, format_of, require_plain
from smrel_xr.panel.indexes import refusing_other_labels, with_ids
from smrel_xr.store import format1, format2

# Loading more ids than this would take longer than counting their trajectories, so more are read
# only when they are needed. They select and align just the same.
MAX_IDS_READ_AT_ONCE = 100_000
# Each makes the variables of a panel from those that xarray reads of a store. None is ever dropped.
FORMATS: dict[int, Callable[[xr.Dataset, Revision], xr.Dataset]] = {
    1: format1.opened,
    RUNS_FORMAT: format2.opened,
}
# In the encoding of an opened panel: how its store keeps the histories.
LAYOUT = "smrel_layout"
_LAZILY: dict[str, Any] = {
    "chunks": {},
    "create_default_indexes": False,
    "decode_timedelta": xr.coders.CFTimedeltaCoder(decode_via_units=False),
}


def open_panel(store: Any, *, storage_options: Mapping[str, Any] | None = None) -> xr.Dataset:
    """Open a panel lazily: one of our stores, any Zarr 2 or 3 store, or a NetCDF file.

    Reading a chunk of our stores that is lost, misplaced or of another revision raises
    `StoreError`, wherever the store is.

    Parameters
    ----------
    store : path, URL or Zarr store
        A local path, an fsspec URL such as ``s3://bucket/fleet.zarr``, or a store object such as
        that of an Icechunk session.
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
    return open_place(place_of(store, storage_options))


def open_place(place: Place) -> xr.Dataset:
    with failing_as(f"The store {place} cannot be opened"):
        for _ in range(3):  # A writer may commit while we open.
            with suppress(ReplacedError):
                return _finished(_open(place), str(place))
        return _finished(_open(place), str(place))


def _open(place: Place) -> xr.Dataset:
    if isinstance(place, Location):
        if place.is_local and Path(place.url).is_file():
            return _open_netcdf(place.url)
        if place.url.endswith((".nc", ".nc4")) and not place.is_local:
            filesystem, path = place.filesystem()
            return _open_netcdf(filesystem.open(path))
    here = current(place)
    root = here.read(METADATA)
    try:
        if root is None and here.read(".zgroup") is None:
            advice = Advice(" Check the path.")
            raise StoreError(f"There is no Zarr store or NetCDF file at {place}.", advice)
        return _open_group(here, str(place))
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        if current(place) != here or here.read(METADATA) != root:
            raise replaced(place) from error
        if isinstance(error, OSError):
            raise
        problem = f"The store {place} cannot be opened, and may be damaged: {error}."
        raise StoreError(problem, REMEDY) from error


def _open_group(place: Place, source: str) -> xr.Dataset:
    store = place.zarr_store(read_only=True)
    group = zarr.open_group(store, mode="r")
    version = format_of(group.attrs, source, FORMATS)
    if (revision := Revision.of(group, place, source)) is None:
        require_plain(group.attrs, source)
        unmasked = {name: False for name, array in group.arrays() if is_zarr_default(array)}
        opened = _open_zarr(store, mask_and_scale=unmasked or True)
        for name in unmasked:
            opened.variables[name].attrs = without_default_fill(opened.variables[name].attrs)
        return opened
    opened = _open_zarr(revision.guard(store))
    if opened.attrs.get(REVISION_ATTR) != revision.name:
        raise replaced(source)
    panel = FORMATS[version](opened, revision)
    panel.encoding[LAYOUT] = "runs" if version == RUNS_FORMAT else "cells"
    return panel


def _open_zarr(store: Any, **options: Any) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated metadata")
        return xr.open_dataset(store, engine="zarr", **_LAZILY, **options)


def _open_netcdf(file: Any) -> xr.Dataset:
    try:
        opened = xr.open_dataset(file, **_LAZILY)
    except (ValueError, ImportError) as error:
        raise StoreError(
            f"{file} is not a Zarr store, and does not open as NetCDF (which needs the packages "
            "h5netcdf and h5py, or netCDF4).",
            Advice(" For a table, use one of the smrel.from_* readers.", command=""),
        ) from error
    require_plain(opened.attrs, str(file))
    return opened


def _finished(opened: xr.Dataset, source: str) -> xr.Dataset:
    """With attributes as they were given, and an index on the coordinate of each dimension."""
    variables = {name: restored(without_checksums(own)) for name, own in opened.variables.items()}
    coords = {name: variables.pop(name) for name in opened.coords}
    axes = {name: coords.pop(name) for name in list(coords) if coords[name].dims == (name,)}
    dataset = xr.Dataset(variables, xr.Coordinates(coords, indexes={}), opened.attrs)
    for name, axis in axes.items():
        if axis.size > MAX_IDS_READ_AT_ONCE and name != "time":
            dataset = dataset.assign_coords(with_ids(name, axis))
        else:
            dataset = dataset.assign_coords({name: axis.compute(scheduler=get_sync, callbacks=())})
    dataset = refusing_other_labels(dataset)
    dataset.set_close(opened.close)
    dataset.encoding = {
        "source": source,
        CHECKED: True,
        LAYOUT: opened.encoding.get(LAYOUT, "cells"),
    }
    return dataset
