"""One indicator across groups, or across horizons."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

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
from smrel_xr.display.plots.ribbons import Ribbons, curve_dim, draw_curve, draw_points
from smrel_xr.errors import InputError
from smrel_xr.inference.critical_values import two_sided

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from smrel_xr.api.horizon_selection import HorizonSelection
    from smrel_xr.estimates.estimate import Estimate

_EXTREMES = 3


def plot_groups(
    estimates: Mapping[Any, "Estimate"],
    attribute: str,
    ax: "Axes | None" = None,
    *,
    confidence_level: float = 0.95,
) -> "Axes":
    """Overlay the groups' curves, or list their numbers, with pointwise limits."""
    value = next(iter(estimates.values())).value
    dim = curve_dim(value)
    if value.dims not in ((), (dim,)):
        raise InputError(
            f"Each group needs one curve or one number, but {value.name} has the dimensions "
            f"{value.dims}. Choose with sel(), as in lambda fit: fit.occupancy().sel(state=...)."
        )
    ax, limits = axes_or_new(ax), Ribbons(confidence_level)
    if dim is None:
        groups = _lowest_first(estimates)
        points = [limits.of(estimates[group]) for group in groups]
        draw_points(ax, [short_name(group) for group in groups], points, limits)
        ax.set_ylabel(short_name(attribute))
        add_legend(ax, **ABOVE)
    elif len(estimates) <= len(COLORS):
        for group, estimate in estimates.items():
            draw_curve(ax, limits.of(estimate), dim, _name(group, estimate))
        add_legend(ax, limits.swatches(ax), title=short_name(attribute))
    else:
        _draw_crowd(ax, estimates, dim)
        add_legend(ax, title=short_name(attribute))
    return ax


def _name(group: Any, estimate: "Estimate") -> str:
    return short_name(group) + (" (not available)" if estimate.value.isnull().all() else "")


def _lowest_first(estimates: Mapping[Any, "Estimate"]) -> list[Any]:
    """By the mean of what is available. Groups with nothing come last."""
    means = [estimate.value.to_numpy() for estimate in estimates.values()]
    order = np.argsort([np.nan if np.isnan(own).all() else np.nanmean(own) for own in means])
    groups = list(estimates)
    return [groups[place] for place in order]


def _draw_crowd(ax: "Axes", estimates: Mapping[Any, "Estimate"], dim: str) -> None:
    """Too many for a colour each: name the highest and the lowest, and draw no limits."""
    ranked = [group for group in _lowest_first(estimates) if estimates[group].value.notnull().any()]
    named = list(dict.fromkeys(ranked[::-1][:_EXTREMES] + ranked[:_EXTREMES][::-1]))
    others = [group for group in estimates if group not in named]
    faint = {"color": GREY, "alpha": 0.3, "lw": 0.7, "marker": "", "gid": None, "zorder": 1}
    for group in named + others:
        curve = estimates[group].value.to_dataset(name="value")
        if group in named:
            draw_curve(ax, curve, dim, short_name(group))
        else:
            label = f"{len(others):,} others" if group is others[0] else None
            draw_curve(ax, curve, dim, label, linestyle="-", **faint)


def plot_horizons(selection: "HorizonSelection", ax: "Axes | None" = None) -> "Axes":
    """Draw the target against the horizon, and mark the horizon that was chosen."""
    ax, table = axes_or_new(ax), selection.table
    level = table.attrs["confidence_level"]
    x, y, se, admissible = (table[n].to_numpy() for n in ("horizon", "value", "se", "admissible"))
    ax.errorbar(x, y, two_sided(level) * se, color=BLUE, label=f"{100 * level:g}% interval")
    for chosen, face, label in [
        (admissible, BLUE, "enough data"),
        (~admissible & ~np.isnan(y), "white", "too little data"),
    ]:
        if chosen.any():
            ax.plot(x[chosen], y[chosen], "o", color=BLUE, mfc=face, label=label, zorder=3)
    if (lacking := np.isnan(y)).any():
        foot, along = np.full(lacking.sum(), 0.03), ax.get_xaxis_transform()
        ax.plot(x[lacking], foot, "x", color=GREY, label="not available", transform=along)
    if selection.horizon is not None:
        label = f"shortest adequate: {selection.horizon:,}"
        ax.axvline(selection.horizon, color=VERMILION, linestyle="--", label=label)
    ax.set(xlabel=axis_label(table["horizon"]), ylabel=axis_label(table["value"]))
    whole_ticks(ax)
    add_legend(ax, title="No horizon is adequate" if selection.horizon is None else None)
    return ax
