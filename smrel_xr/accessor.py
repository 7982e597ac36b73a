"""``ds.smrel``: the library's entry points as methods of a panel. It only delegates."""

from typing import Any

import xarray as xr

from smrel_xr.panel import store


class PanelAccessor:
    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def to_zarr(self, target: Any, **options: Any) -> None:
        store.to_zarr(self._dataset, target, **options)
