"""Panels in Zarr: opening, writing and appending."""
