"""Any one estimate."""

from typing import TYPE_CHECKING

import xarray as xr

from smrel_xr.display.plots.canvas import ABOVE, add_legend, axes_or_new, write_across
from smrel_xr.display.plots.hazard import draw_hazard
from smrel_xr.display.plots.ribbons import (
    Ribbons,
    curve_dim,
    draw_curve,
    draw_points,
    is_a_move,
    series_name,
    split,
)
from smrel_xr.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smrel_xr.estimates.estimate import Estimate


def plot_estimate(
    estimate: "Estimate",
    ax: "Axes | None" = None,
    *,
    confidence_level: float = 0.95,
    band: bool = True,
    method: str | None = None,
    label: str | None = None,
) -> "Axes":
    """Draw curves over their limits, and other estimates as points with intervals."""
    if method not in (None, "gaussian", "adjusted"):
        raise InputError(f"method={method!r} is not one of 'gaussian', 'adjusted'.")
    ax, limits = axes_or_new(ax), Ribbons(confidence_level, band, method)
    dim = curve_dim(estimate.value)
    if dim is None:
        keys, points = zip(*split(limits.of(estimate), None), strict=True)
        draw_points(ax, [series_name(key, label) or "" for key in keys], points, limits)
        add_legend(ax, **ABOVE)
    elif estimate.value.isnull().all():
        write_across(ax, "Not available from these data")
    elif estimate.name == "hazard":
        draw_hazard(ax, estimate, limits, label)
    else:
        _draw_curves(ax, limits.of(estimate), dim, label)
        add_legend(ax, limits.swatches(ax))
    return ax


def _draw_curves(ax: "Axes", found: xr.Dataset, dim: str, label: str | None) -> None:
    curves = list(split(found, dim))
    moves = [curve for curve in curves if is_a_move(*curve)] if "to" in found.dims else []
    for key, curve in moves or curves:
        draw_curve(ax, curve, dim, series_name(key, label))
