"""The dimensions, coordinates and units that label an estimate's entries."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import xarray as xr

from smrel_xr.arrays import Array, Mask
from smrel_xr.display.plots.ribbons import CURVE_DIMS
from smrel_xr.errors import InputError
from smrel_xr.panel.base import Panel
from smrel_xr.panel.indexes import with_ids
from smrel_xr.panel.schema import States, Step

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


def steps(dim: str, first: int, stop: int, step: Step) -> xr.Variable:
    return xr.Variable(dim, np.arange(first, stop), {"units": step.units})


def labels(dim: str, values: Any) -> xr.Variable:
    """Text is held as objects: Zarr 3 has no settled type for text of fixed width."""
    array = np.array(values)
    return xr.Variable(dim, array.astype(object) if array.dtype.kind == "U" else array)


def state_coords(states: States) -> dict[str, xr.Variable]:
    return {dim: labels(dim, states.labels) for dim in ("state", "to")}


def trajectory_coords(panel: Panel) -> xr.Coordinates:
    """The units' ids, or a subset's places in its fleet."""
    ids = panel.rows if panel.ids is None else panel.ids
    if ids is None:
        return xr.Coordinates()
    if isinstance(ids, np.ndarray):
        return xr.Coordinates({"trajectory": labels("trajectory", ids)})
    return with_ids("trajectory", xr.Variable("trajectory", ids))


@dataclass(frozen=True)
class Axes:
    """Kept apart from the numbers, so that an estimate costs no xarray object until one is read."""

    name: str
    long_name: str
    units: str | None = None
    coords: Mapping[str, xr.Variable] = field(default_factory=dict)
    selected: Mapping[str, Any] = field(default_factory=dict)  # The dimensions that sel() dropped.
    edges: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # By the bin's label.

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.coords)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.coords.values()))

    @property
    def attrs(self) -> dict[str, Any]:
        return {"long_name": self.long_name} | ({"units": self.units} if self.units else {})

    @cached_property
    def coordinates(self) -> xr.Coordinates:
        return xr.Coordinates(self.coords)

    def array(self, values: Array, name: str) -> xr.DataArray:
        return xr.DataArray(
            values.reshape(self.shape), dict(self.coords), self.dims, name, self.attrs
        )

    def square(self, matrix: Array, name: str) -> xr.DataArray:
        """Each dimension twice, the second time ending in _2."""
        second = {f"{d}_2": xr.Variable(f"{d}_2", v.data, v.attrs) for d, v in self.coords.items()}
        coords = {**self.coords, **second}
        return xr.DataArray(matrix.reshape(self.shape * 2), coords, tuple(coords), name)

    def dataset(self, arrays: Mapping[str, Array], attrs: Mapping[str, Any]) -> xr.Dataset:
        variables = {
            name: (self.dims, values.reshape(self.shape), self.attrs)
            for name, values in arrays.items()
        }
        return xr.Dataset(variables, self.coordinates, {"indicator": self.name, **attrs})

    def with_edges(self, found: Labelled) -> Labelled:
        """With the edges of its bins, if it has any, as the coordinates `left` and `right`."""
        if "bin" not in self.dims:
            return found
        left, right = np.transpose([self.edges[name] for name in self.coords["bin"].data])
        return found.assign_coords(left=("bin", left), right=("bin", right))

    def curve_axis(self, dim: str | None) -> int:
        """The axis of `dim`, or by default the one along which the estimate is a curve."""
        choices = [dim] if dim else [*CURVE_DIMS, *self.dims[-1:]]
        for choice in choices:
            if choice in self.coords:
                return self.dims.index(choice)
        has = f"Its dimensions are {self.dims}." if self.dims else "It is a single number."
        raise InputError(f"{self.name} has no dimension {dim or 'to run along'!r}. {has}")

    def with_axis(self, axis: int, variable: xr.Variable) -> Self:
        variables = [variable if k == axis else old for k, old in enumerate(self.coords.values())]
        return replace(self, coords={str(each.dims[0]): each for each in variables})

    def points(self, chosen: Mask) -> list[Any]:
        """The coordinates of some entries: plain on one dimension, else as text."""
        indices = np.nonzero(chosen.reshape(self.shape or 1))
        found = [
            axis.data[index].tolist()
            for axis, index in zip(self.coords.values(), indices, strict=False)
        ]
        if len(found) == 1:
            return list(found[0])
        if not found:
            return [self.name] * int(chosen.sum())
        return [", ".join(map(str, point)) for point in zip(*found, strict=True)]

    def matches(self, other: Self) -> bool:
        return self.dims == other.dims and all(
            np.array_equal(axis.data, other.coords[dim].data) for dim, axis in self.coords.items()
        )
