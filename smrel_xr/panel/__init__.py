"""The panel: its schema, its Zarr store, and passes over its blocks."""

from smrel_xr.panel.blocks import Block
from smrel_xr.panel.passes import Panel
from smrel_xr.panel.reading import read_panel

__all__ = ["Block", "Panel", "read_panel"]
