"""The Weibull probability plot, on which a Weibull law is a straight line."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from smrel_xr.arrays import Floats
from smrel_xr.display.plots.canvas import (
    add_legend,
    axes_or_new,
    literal,
    next_style,
    short_name,
    swatch,
    write_across,
)
from smrel_xr.display.words import figure, level, unit_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHARES = (*10.0 ** np.arange(-8, -2), 0.003, 0.01, 0.03, 0.1, 0.3, 0.632, 0.9, 0.999)
_FINE_SHARES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.632, 0.8, 0.9, 0.99)
_SHADE = 0.2


class Mode(NamedTuple):
    """One way to fail. Heights are cumulative hazards, so a line's slope is its `shape`.

    `line` has `value`, `lower` and `upper` by `age`, and is None if no Weibull fits.
    """

    name: str
    ages: Floats
    heights: Floats
    line: xr.Dataset | None
    scale: float
    shape: float


def plot_weibull_paper(modes: list[Mode], units: str, ax: "Axes | None") -> "Axes":
    ax = axes_or_new(ax)
    if not modes:
        write_across(ax, "No failure was seen")
        return ax
    shaded = []
    for mode in modes:
        style, name = next_style(ax), short_name(mode.name)
        label = f"{name}: no Weibull fits" if mode.line is None else None
        style["linestyle"] = "none"
        ax.plot(mode.ages, mode.heights, marker="o", ms=3.5, label=label, **style)
        if (line := mode.line) is not None:
            label = f"{name}: shape {mode.shape:.3g}, scale {figure(mode.scale)}"
            ax.plot(line["age"], line["value"], color=style["color"], label=label)
            limits = line["age"], line["lower"], line["upper"]
            ax.fill_between(*limits, color=style["color"], alpha=_SHADE, lw=0)
            shaded = [swatch(f"{level(line.attrs['confidence_level'])} pointwise", alpha=_SHADE)]
    ax.set(xscale="log", yscale="log", ylabel="Share failed")
    ax.set_xlabel(literal(f"Age ({unit_name(units)})"))
    _rule_paper(ax, np.concatenate([mode.heights for mode in modes]))
    add_legend(ax, shaded)
    return ax


def _rule_paper(ax: "Axes", heights: Floats) -> None:
    low, high = heights.min() / 2, heights.max() * 2
    shares = np.array(_FINE_SHARES if low > 5e-4 and high < 300 * low else _SHARES)
    ax.set_yticks(
        -np.log1p(-shares),
        [f"{np.format_float_positional(round(100 * p, 8), trim='-')}%" for p in shares],
    )
    ax.set_ylim(low, high)
    ax.minorticks_off()
    first, last = ax.get_xlim()
    if last < 300 * first:
        ages = np.outer(10.0 ** np.arange(10), [1, 2, 5]).ravel()
        ax.set_xticks(ages[(first <= ages) & (ages <= last)])
    ax.xaxis.set_major_formatter("{x:,.10g}")
    ax.grid(alpha=0.3)
