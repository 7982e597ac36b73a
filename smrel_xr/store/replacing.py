"""Putting a panel in a store's place, all or nothing."""

from collections.abc import Callable, Collection
from functools import partial

from smrel_xr import arguments
from smrel_xr.dask_graphs import computing
from smrel_xr.errors import InputError, silenced
from smrel_xr.io.atomic_folder import check_target, staged
from smrel_xr.io.location import Location, Place, StoreObject
from smrel_xr.io.zarr_writing import write_dataset
from smrel_xr.messages import Advice
from smrel_xr.panel.attributes import array_of
from smrel_xr.panel.base import Panel
from smrel_xr.panel.from_dataset import read_panel
from smrel_xr.store import format1, format2
from smrel_xr.store.opening import open_place

LAYOUTS = {"cells": format1.stored, "runs": format2.stored}


def write_panel(panel: Panel, target: Place, *, overwrite: bool, layout: str = "cells") -> None:
    arguments.one_of("layout", layout, tuple(LAYOUTS))
    replace_with(panel, target, layout, partial(check_target, target, overwrite=overwrite))


def replace_with(
    panel: Panel,
    target: Place,
    layout: str,
    check: Callable[[], None],
    arrays: Collection[str] | None = None,
) -> None:
    """Put the panel in place of the target's arrays, or of those named, unless `check` raises."""
    others = {name: array_of(other) for name, other in panel.others.items() if other.ndim}
    # Icechunk keeps its own index of arrays, and takes only Zarr's default keys for chunks.
    is_plain = not isinstance(target, StoreObject) or target.store.supports_consolidated_metadata
    with staged(target, check, arrays) as new, panel.explaining(others), computing():
        write_dataset(LAYOUTS[layout](panel, "." if is_plain else "/"), new, consolidated=is_plain)
        _check_opens(new, target)


def _check_opens(new: Location, target: Place) -> None:
    try:
        with silenced():
            read_panel(open_place(new))
    except (OSError, ValueError) as error:
        reason = error.__cause__ or error
        if isinstance(reason, OSError):
            raise
        raise InputError(
            f"Nothing was written to {target}, as the store would not open again: {reason}.",
            Advice(" Look for attrs that xarray gives a meaning, such as dtype or scale_factor."),
        ) from error
