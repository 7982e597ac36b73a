"""Any one estimate."""

from typing import TYPE_CHECKING

import xarray as xr

from smrel_xr.display.plots.canvas import ABOVE, add_legend, axes_or_new, write_across
from smrel_xr.display.plots.ribbons import (
    curve_dim,
    draw_curve,
    draw_points,
    is_a_move,
    series_name,
    split,
    swatches,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_estimate(found: xr.Dataset, ax: "Axes | None", label: str | None) -> "Axes":
    """Draw curves over their limits, and other estimates as points with intervals."""
    ax, dim = axes_or_new(ax), curve_dim(found["value"])
    parts = list(split(found, dim))
    if dim is None:
        names = [series_name(key, label) or "" for key, _ in parts]
        draw_points(ax, names, [point for _, point in parts])
        add_legend(ax, **ABOVE)
    elif found["value"].isnull().all():
        write_across(ax, "Not available from these data")
    else:
        moves = [part for part in parts if is_a_move(*part)] if "to" in found.dims else []
        for key, curve in moves or parts:
            draw_curve(ax, curve, dim, series_name(key, label))
        add_legend(ax, swatches(ax, found))
    return ax
