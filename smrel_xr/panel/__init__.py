"""The panel: its schema, its Zarr store, and passes over its blocks."""
