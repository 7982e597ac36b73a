"""Estimates made from other estimates: selections, sums, transforms and differences."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from smrel_xr.arrays import Floats
from smrel_xr.chain.differentiable import Differentiable
from smrel_xr.chain.transform import evaluate, transformed
from smrel_xr.errors import InputError
from smrel_xr.estimates import images
from smrel_xr.estimates.axes import Axes, labels
from smrel_xr.estimates.quantity import Origin, Quantity
from smrel_xr.estimates.statistic import joint
from smrel_xr.inference.contrasts import Limits, independent_difference


def select(quantity: Quantity, wanted: Mapping[str, Any]) -> Quantity:
    statistic, axes, trials, own_limits, within, origin = quantity
    for dim in wanted:
        axes.curve_axis(dim)
    try:
        places = axes.array(np.arange(np.prod(axes.shape)), "place").sel(wanted)
    except (KeyError, TypeError, ValueError) as error:
        ends = {dim: axes.coords[dim].data[[0, -1]].tolist() for dim in wanted}
        raise InputError(
            f"{axes.name} has no entry {dict(wanted)}. Its labels span {ends}."
        ) from error
    if places.size == 0:
        raise InputError(f"{dict(wanted)} selects no entry of {axes.name}.")
    coords = {str(dim): places[dim].variable.to_base_variable() for dim in places.dims}
    selected = {dim: places[dim].item() for dim in wanted if dim not in coords}
    fixed = [f"{dim} {label}" for dim, label in selected.items()]
    long_name = axes.long_name + (f" at {', '.join(fixed)}" if fixed else "")
    index = places.to_numpy()
    return Quantity(
        statistic.then(lambda differentiable: differentiable.flat()[index]),
        replace(axes, coords=coords, long_name=long_name, selected={**axes.selected, **selected}),
        None if trials is None else trials.ravel()[index],
        own_limits and own_limits.select(index.ravel()),
        within.select(axes, index),
        origin and origin.select(index.ravel()),
    )


def linear(quantity: Quantity, weights: ArrayLike) -> Quantity:
    statistic, axes = quantity.statistic, quantity.axes
    size = int(np.prod(axes.shape))
    if isinstance(weights, xr.DataArray) and set(axes.dims) <= set(weights.dims):
        weights = _aligned(weights, axes)
    matrix = np.array(weights, float)
    is_single = matrix.shape in (axes.shape, (size,))
    if (
        not (is_single or matrix.shape[1:] in (axes.shape, (size,)))
        or not np.isfinite(matrix).all()
    ):
        raise InputError(
            f"C must be finite, with a column for each of the {size:,} entries of {axes.name}; "
            f"its shape is {matrix.shape}."
        )
    matrix = matrix.reshape(-1, size)
    coords = (
        {} if is_single else {"combination": xr.Variable("combination", np.arange(len(matrix)))}
    )
    axes = Axes(f"linear_{axes.name}", f"combination of {axes.long_name}", None, coords)
    return Quantity(
        statistic.then(lambda s: s.flat().linear(matrix).reshape(axes.shape)),
        axes,
        range=quantity.range.linear(quantity.axes, matrix, axes.shape),
    )


def _aligned(weights: xr.DataArray, axes: Axes) -> xr.DataArray:
    try:
        xr.align(weights, axes.array(np.zeros(axes.shape), "own"), join="exact")
    except ValueError as error:
        raise InputError(f"C must have the coordinates of {axes.name}, in order.") from error
    return weights.transpose(..., *axes.dims)


def cumsum(quantity: Quantity, dim: str | None) -> Quantity:
    statistic, axes = quantity.statistic, quantity.axes
    axis = axes.curve_axis(dim)
    name, long_name = f"cumulative_{axes.name}", f"cumulative {axes.long_name}"
    if axes.name == "intensity" and axes.dims[axis] == "time":
        long_name = "expected number of failures of a unit"
    return Quantity(
        statistic.then(lambda differentiable: differentiable.cumsum(axis)),
        replace(axes, name=name, long_name=long_name),
        range=quantity.range.cumsum(axes, axis),
    )


def bins(quantity: Quantity, edges: ArrayLike, dim: str | None) -> Quantity:
    statistic, axes = quantity.statistic, quantity.axes
    axis = axes.curve_axis(dim)
    coordinate = axes.coords[axes.dims[axis]]
    points, bounds = coordinate.data, np.asarray(edges, float)
    if points.dtype.kind not in "iuf":
        raise InputError(f"{axes.dims[axis]!r} is not numeric, so it has no bins. Use linear().")
    rising = bounds.ndim == 1 and len(bounds) > 1 and (np.diff(bounds) > 0).all()
    if not rising or bounds[0] < points[0] - 1 or bounds[-1] > points[-1]:
        raise InputError(
            f"edges must be two or more rising numbers from {points[0] - 1} to {points[-1]}; "
            "a bin holds the points above its left edge, up to its right one."
        )
    matrix = ((points > bounds[:-1, None]) & (points <= bounds[1:, None])) * 1.0
    spans = list(pairwise(bounds))
    names = labels("bin", [f"({left:g}, {right:g}]" for left, right in spans])
    names.attrs = {**coordinate.attrs, "long_name": axes.dims[axis]}
    axes = replace(
        axes.with_axis(axis, names),
        long_name=f"{axes.long_name}, summed in bins",
        edges=dict(zip(names.data, spans, strict=True)),
    )
    return Quantity(
        statistic.then(
            lambda differentiable: differentiable.swap_last(axis).linear(matrix).swap_last(axis)
        ),
        axes,
        range=quantity.range.bins(quantity.axes, axis, matrix),
    )


def transform(quantity: Quantity, function: Callable[[Any], ArrayLike]) -> Quantity:
    statistic, axes = quantity.statistic, quantity.axes
    shape = evaluate(function, statistic.differentiable.value).shape
    coords = axes.coords
    if shape != axes.shape:
        dims = [f"component_{k}" if k else "component" for k in range(len(shape))]
        coords = {dim: xr.Variable(dim, np.arange(n)) for dim, n in zip(dims, shape, strict=True)}
    axes = Axes(
        f"transformed_{axes.name}", f"function of {axes.long_name}", None, coords, edges=axes.edges
    )
    result = Quantity(
        statistic.then(lambda differentiable: transformed(differentiable, function)), axes
    )
    if not (image := images.entrywise(function, statistic.differentiable)):
        return result
    return result._replace(
        range=image.range(quantity.range), origin=Origin((quantity,), image.limits)
    )


def robust(quantity: Quantity, cluster: str | None) -> Quantity:
    origin = quantity.origin
    # Groups that share clusters are no longer independent.
    if origin and (cluster is None or len(origin.parents) == 1):
        origin = replace(origin, parents=tuple(robust(each, cluster) for each in origin.parents))
    else:
        origin = None
    statistic = quantity.statistic.robust(cluster)
    return quantity._replace(statistic=statistic, origin=origin, own_limits=None)


def shifted(quantity: Quantity, shift: Floats) -> Quantity:
    def moved(limits: Limits) -> Limits:
        value, se, lower, upper = limits
        return Limits(value + shift.ravel(), se, lower + shift.ravel(), upper + shift.ravel())

    statistic = quantity.statistic.then(lambda differentiable: differentiable + shift)
    return quantity._replace(statistic=statistic, origin=Origin((quantity,), moved))


def difference(first: Quantity, second: Quantity, independent: bool | None) -> Quantity:
    own, other = first.axes, second.axes
    if not own.matches(other):
        raise InputError(
            f"{own.name} {dict(zip(own.dims, own.shape, strict=True))} and {other.name} "
            f"{dict(zip(other.dims, other.shape, strict=True))} have different entries. "
            "Bring them to the same ones with sel()."
        )
    units = [{own.units, other.units}]
    units += [
        {own.coords[d].attrs.get("units"), other.coords[d].attrs.get("units")} for d in own.dims
    ]
    if mixed := [pair for pair in units if len(pair - {None}) > 1]:
        raise InputError(f"These estimates are in different units: {sorted(map(str, mixed[0]))}.")

    def subtract(parts: list[Differentiable]) -> Differentiable:
        return parts[0] - parts[1]

    axes = replace(own, name=f"{own.name}_difference", long_name=f"difference in {own.long_name}")
    statistic = joint([first.statistic, second.statistic], subtract, independent)
    n_apart = len(first.statistic.cohorts) + len(second.statistic.cohorts)
    is_apart = len(statistic.cohorts) == n_apart and not statistic.cluster
    origin = Origin((first, second), independent_difference) if is_apart else None
    return Quantity(statistic, axes, range=first.range - second.range, origin=origin)
