"""Nonparametric semi-Markov reliability estimates for fleets of units.

The public API is what this module exports, the ``ds.smrel`` accessor and the ``smrel`` command.
Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import wrapt

from smrel_xr.errors import InputError, SmrelWarning, StoreError, UnexposedRowsWarning

__version__ = "0.1.0"

# Names load on first use, so that `smrel --help` need not import the scientific stack.
_HOMES = {
    "as_panel": "panel.arrays",
    "open_panel": "panel.store",
    "from_event_times": "tables",
    "from_events": "tables",
    "from_intervals": "tables",
    "from_long": "tables",
    "from_wide": "tables",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def _accessor(dataset: Any) -> Any:
    return import_module(f"{__name__}.accessor").PanelAccessor(dataset)


wrapt.register_post_import_hook(
    lambda xarray: xarray.register_dataset_accessor("smrel")(_accessor), "xarray"
)
