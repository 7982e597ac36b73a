"""One indicator across groups, or across horizons."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from smrel_xr.display.plots.canvas import (
    ABOVE,
    BLUE,
    COLORS,
    GREY,
    VERMILION,
    add_legend,
    axes_or_new,
    axis_label,
    short_name,
    whole_ticks,
)
from smrel_xr.display.plots.ribbons import curve_dim, draw_curve, draw_points, swatches
from smrel_xr.display.words import level
from smrel_xr.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EXTREMES = 3


def plot_groups(
    values: Mapping[Any, xr.DataArray],
    limits_of: Callable[[Any], xr.Dataset],
    attribute: str,
    ax: "Axes | None",
) -> "Axes":
    """Overlay the groups' curves, or list their numbers. A crowd of curves needs no limits."""
    value = next(iter(values.values()))
    dim = curve_dim(value)
    if value.dims not in ((), (dim,)):
        raise InputError(
            f"Each group needs one curve or one number, but {value.name} has the dimensions "
            f"{value.dims}. Choose with sel(), as in lambda fit: fit.occupancy().sel(state=...)."
        )
    ax = axes_or_new(ax)
    if dim is None:
        groups = _lowest_first(values)
        points = [limits_of(group) for group in groups]
        draw_points(ax, [short_name(group) for group in groups], points)
        ax.set_ylabel(short_name(attribute))
        add_legend(ax, **ABOVE)
    elif len(values) <= len(COLORS):
        for group, value in values.items():
            lacking = " (not available)" if value.isnull().all() else ""
            draw_curve(ax, found := limits_of(group), dim, short_name(group) + lacking)
        add_legend(ax, swatches(ax, found), title=short_name(attribute))
    else:
        _draw_crowd(ax, values, dim)
        add_legend(ax, title=short_name(attribute))
    return ax


def _lowest_first(values: Mapping[Any, xr.DataArray]) -> list[Any]:
    """By the mean of what is available. Groups with nothing come last."""
    means = [value.to_numpy() for value in values.values()]
    order = np.argsort([np.nan if np.isnan(own).all() else np.nanmean(own) for own in means])
    groups = list(values)
    return [groups[place] for place in order]


def _draw_crowd(ax: "Axes", values: Mapping[Any, xr.DataArray], dim: str) -> None:
    """Too many for a colour each: name the highest and the lowest, and draw no limits."""
    ranked = [group for group in _lowest_first(values) if values[group].notnull().any()]
    named = list(dict.fromkeys(ranked[::-1][:_EXTREMES] + ranked[:_EXTREMES][::-1]))
    others = [group for group in values if group not in named]
    faint = {"color": GREY, "alpha": 0.3, "lw": 0.7, "marker": "", "gid": None, "zorder": 1}
    for group in named + others:
        curve = values[group].to_dataset(name="value")
        if group in named:
            draw_curve(ax, curve, dim, short_name(group))
        else:
            label = f"{len(others):,} others" if group is others[0] else None
            draw_curve(ax, curve, dim, label, linestyle="-", **faint)


def plot_horizons(table: xr.Dataset, adequate: int | None, ax: "Axes | None") -> "Axes":
    """Draw the target against the horizon, and mark the horizon that was chosen."""
    ax, confidence = axes_or_new(ax), table.attrs["confidence_level"]
    x, y, admissible = (table[n].to_numpy() for n in ("horizon", "value", "admissible"))
    reach = np.abs([y - table["lower"].to_numpy(), table["upper"].to_numpy() - y])
    ax.errorbar(x, y, reach, color=BLUE, label=f"{level(confidence)} interval")
    for chosen, face, label in [
        (admissible, BLUE, "enough data"),
        (~admissible & ~np.isnan(y), "white", "too little data"),
    ]:
        if chosen.any():
            ax.plot(x[chosen], y[chosen], "o", color=BLUE, mfc=face, label=label, zorder=3)
    if (lacking := np.isnan(y)).any():
        foot, along = np.full(lacking.sum(), 0.03), ax.get_xaxis_transform()
        ax.plot(x[lacking], foot, "x", color=GREY, label="not available", transform=along)
    if adequate is not None:
        label = f"shortest adequate: {adequate:,}"
        ax.axvline(adequate, color=VERMILION, linestyle="--", label=label)
    ax.set(xlabel=axis_label(table["horizon"]), ylabel=axis_label(table["value"]))
    whole_ticks(ax)
    add_legend(ax, title="No horizon is adequate" if adequate is None else None)
    return ax
