"""Nonparametric semi-Markov reliability estimates for fleets of units.

The public API is what this module exports, the ``ds.smrel`` accessor and the ``smrel`` command.
Submodules are internal.
"""

from importlib import import_module

import lazy_loader
import wrapt

__version__ = "0.1.0"

# Names load on first use, so that `smrel --help` need not import the scientific stack.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def _accessor(dataset: object) -> object:
    return import_module(f"{__name__}.api.accessor").PanelAccessor(dataset)


# For the same reason, the accessor is registered whenever xarray is imported, now or later.
wrapt.register_post_import_hook(
    lambda xarray: xarray.register_dataset_accessor("smrel")(_accessor), "xarray"
)
