"""Nonparametric semi-Markov reliability estimates for fleets of units.

The public API is what this module exports, the ``ds.smrel`` accessor and the ``smrel`` command.
Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import wrapt

from smrel_xr.errors import InputError, SmrelWarning, StoreError, UnexposedRowsWarning

if TYPE_CHECKING:
    from smrel_xr.inference.wald import Region, WaldTest
    from smrel_xr.panel.arrays import as_panel
    from smrel_xr.panel.store import open_panel
    from smrel_xr.results.counts_dataset import merge
    from smrel_xr.results.estimate import Estimate
    from smrel_xr.results.fit import Fit, load
    from smrel_xr.results.fitting import estimate
    from smrel_xr.results.forecast_files import save_forecast
    from smrel_xr.results.groups import Comparison, Groups
    from smrel_xr.results.model import Model
    from smrel_xr.results.outlook import FleetOutlook, fleet_outlook
    from smrel_xr.results.selection import HorizonSelection
    from smrel_xr.tables.readers import (
        from_event_times,
        from_events,
        from_intervals,
        from_long,
        from_wide,
    )

__version__ = "0.1.0"

__all__ = [
    "Comparison",
    "Estimate",
    "Fit",
    "FleetOutlook",
    "Groups",
    "HorizonSelection",
    "InputError",
    "Model",
    "Region",
    "SmrelWarning",
    "StoreError",
    "UnexposedRowsWarning",
    "WaldTest",
    "as_panel",
    "estimate",
    "fleet_outlook",
    "from_event_times",
    "from_events",
    "from_intervals",
    "from_long",
    "from_wide",
    "load",
    "merge",
    "open_panel",
    "save_forecast",
]

# Names load on first use, so that `smrel --help` need not import the scientific stack.
_MODULES = {
    "inference.wald": ("Region", "WaldTest"),
    "panel.arrays": ("as_panel",),
    "panel.store": ("open_panel",),
    "results.counts_dataset": ("merge",),
    "results.estimate": ("Estimate",),
    "results.fit": ("Fit", "load"),
    "results.fitting": ("estimate",),
    "results.forecast_files": ("save_forecast",),
    "results.groups": ("Comparison", "Groups"),
    "results.model": ("Model",),
    "results.outlook": ("FleetOutlook", "fleet_outlook"),
    "results.selection": ("HorizonSelection",),
    "tables.readers": (
        "from_event_times",
        "from_events",
        "from_intervals",
        "from_long",
        "from_wide",
    ),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


def _accessor(dataset: Any) -> Any:
    return import_module(f"{__name__}.accessor").PanelAccessor(dataset)


# For the same reason, the accessor is registered whenever xarray is imported, now or later.
wrapt.register_post_import_hook(
    lambda xarray: xarray.register_dataset_accessor("smrel")(_accessor), "xarray"
)
