"""Values with their limits, drawn as curves or as points.

They come as the Dataset of `Estimate.interval`, with `band_lower` and `band_upper` if there is a
band, and with each bin's edges as the coordinates `left` and `right`.
"""

from collections.abc import Hashable, Iterator, Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from smrel_xr.arrays import Array
from smrel_xr.display.plots.canvas import (
    GREY,
    axis_label,
    next_style,
    short_name,
    swatch,
    whole_ticks,
)
from smrel_xr.display.words import level

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

CURVE_DIMS = ("time", "duration", "age", "bin", "z")
_SHADE = 0.16
_MOST_MARKERS, _MOST_TICKS = 30, 40


def swatches(ax: "Axes", found: xr.Dataset) -> list["Artist"]:
    confidence = level(found.attrs["confidence_level"])
    pointwise = swatch(f"{confidence} pointwise", alpha=2 * _SHADE)
    if any(area.get_gid() == "band_lower" for area in ax.collections):
        return [pointwise, swatch(f"{confidence} simultaneous", alpha=_SHADE)]
    return [pointwise]


def curve_dim(value: xr.DataArray) -> str | None:
    return next((dim for dim in CURVE_DIMS if dim in value.dims), None)


def split(found: xr.Dataset, along: str | None) -> Iterator[tuple[dict[str, Any], xr.Dataset]]:
    """The parts that run along one dimension, each with its labels on the others."""
    others = [str(dim) for dim in found["value"].dims if dim != along]
    for places in product(*(range(found.sizes[dim]) for dim in others)):
        part = found.isel(dict(zip(others, places, strict=True)))
        yield {dim: part[dim].item() for dim in others}, part


def is_a_move(key: dict[str, Any], part: xr.Dataset) -> bool:
    """Staying is the complement of the moves, and a move that was never seen only clutters."""
    return key.get("state") != key.get("to", ()) and bool(np.nan_to_num(part["value"]).any())


def series_name(key: dict[str, Any], label: str | None = None) -> str | None:
    names = [f"{dim} {own}" if dim in ("order", "to") else own for dim, own in key.items()]
    parts = [label, " ".join(map(str, names))]
    return short_name(", ".join(part for part in parts if part)) or None


def draw_curve(
    ax: "Axes", found: xr.Dataset, dim: Hashable, label: str | None, **style: Any
) -> None:
    """A line, or steps for bins, over whichever limits `found` has."""
    x = found[dim].to_numpy()
    if "left" in found.coords:
        x = np.column_stack([found["left"], found["right"]]).ravel()
    elif len(x) <= _MOST_MARKERS:
        style = {"marker": "o", "markersize": 3.5} | style
    _draw_line(ax, x, found, label, **style)
    ax.set_xlabel(axis_label(found[dim]))
    ax.set_ylabel(axis_label(found["value"]))
    if dim != "z":
        whole_ticks(ax)


def _draw_line(ax: "Axes", x: Array, found: xr.Dataset, label: str | None, **style: Any) -> None:
    """With two `x` for each value, the values are level stretches."""
    y = {name: np.repeat(own.to_numpy(), len(x) // own.size) for name, own in found.items()}
    (line,) = ax.plot(x, y["value"], label=label, **next_style(ax) | style)
    for lower, upper in (("band_lower", "band_upper"), ("lower", "upper")):
        if lower in y:
            alpha = _SHADE if "band_lower" in y else 1.5 * _SHADE
            ax.fill_between(
                x, y[lower], y[upper], color=line.get_color(), alpha=alpha, lw=0, gid=lower
            )


def draw_points(ax: "Axes", names: Sequence[str], points: Sequence[xr.Dataset]) -> None:
    """A row for each number, below any rows that an earlier call drew."""
    earlier = [line for line in ax.lines if line.get_gid() == "series"]
    above = [tick.get_text() for tick in ax.get_yticklabels()] if earlier else []
    rows = len(above) + np.arange(len(names))
    x = {name: np.array([float(point[name]) for point in points]) for name in points[0]}
    color, confidence = next_style(ax)["color"], level(points[0].attrs["confidence_level"])
    many = len(names) > _MOST_TICKS
    ax.plot(x["value"], rows, "." if many else "o", color=color, gid="series")
    pointwise = "" if earlier else f"{confidence} interval"
    ax.hlines(rows, x["lower"], x["upper"], color, lw=0.7 if many else 3, label=pointwise)
    if "band_lower" in x and len(names) > 1:
        at_once = "" if earlier else f"{confidence} simultaneous"
        ax.hlines(rows, x["band_lower"], x["band_upper"], color, lw=1, label=at_once)
    if many:
        ax.set_yticks([])
    else:
        ax.set_yticks(range(rows[-1] + 1), [*above, *names])
        for row in rows[np.isnan(x["value"])]:
            ax.text(0.02, row, "not available", transform=ax.get_yaxis_transform(), color=GREY)
    ax.set_ylim(rows[-1] + 0.6, -0.6)
    ax.set_xlabel(axis_label(points[0]["value"]))
