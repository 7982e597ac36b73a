"""A forest plot: ratios with their limits, one to a line, on a logarithmic axis."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smrel_xr.display.plots.canvas import BLUE, GREY, VERMILION, axes_or_new, literal, short_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDEST = 100.0  # Limits beyond this ratio, or its inverse, end in an arrow.


class Tree(NamedTuple):
    """A `value` of 0 has only an upper limit. A base level has a value of 1, and no limits."""

    name: str
    value: float
    lower: float
    upper: float
    text: str


def forest_size(n_trees: int) -> tuple[float, float]:
    return 8.0, 1.0 + 0.26 * max(n_trees, 4)


def plot_forest(trees: Sequence[Tree], label: str, ax: "Axes | None") -> "Axes":
    is_new, ax = ax is None, axes_or_new(ax)
    if is_new and (figure := ax.get_figure(root=True)):
        figure.set_size_inches(forest_size(len(trees)))
    left, right = _ends(trees)
    ax.set(xscale="log", xlim=(left, right), ylim=(len(trees) - 0.4, -0.6), xlabel=literal(label))
    ax.axvline(1, color=GREY, lw=0.8)
    for place, tree in enumerate(trees):
        _draw(ax, place, tree, left, right)
    ax.set_yticks(range(len(trees)), [short_name(tree.name) for tree in trees], fontsize="small")
    beside = ax.secondary_yaxis("right")
    beside.set_yticks(range(len(trees)), [tree.text for tree in trees], fontsize="small")
    for own in (ax, beside):
        own.tick_params(axis="y", length=0, pad=8)
        own.spines[["left", "right", "top"]].set_visible(False)
    _ratio_ticks(ax, right / left)
    return ax


def _ends(trees: Sequence[Tree]) -> tuple[float, float]:
    values = np.array([1, *(tree.value for tree in trees if 0 < tree.value < np.inf)])
    limits = np.array([own for tree in trees for own in tree[2:4] if 0 < own < np.inf])
    logs = np.log(np.append(values, limits.clip(1 / _WIDEST, _WIDEST)))
    margin = 0.06 * np.ptp(logs) + 0.01
    room = 3 if any(tree.value == 0 for tree in trees) else 1  # For the arrows towards 0.
    return float(np.exp(logs.min() - room * margin)), float(np.exp(logs.max() + margin))


def _draw(ax: "Axes", place: int, tree: Tree, left: float, right: float) -> None:
    if np.isnan(tree.lower):
        ax.plot(tree.value, place, "o", color=GREY, markerfacecolor="white", markersize=5)
        return
    color = VERMILION if tree.lower > 1 else BLUE if tree.upper < 1 else GREY
    ends = np.clip([tree.lower, tree.upper], left, right)
    ax.plot(ends, [place, place], color=color, lw=1.5 if tree.value > 0 else 0.8)
    for end, is_cut, arrow in zip(ends, (tree.lower < left, tree.upper > right), "<>", strict=True):
        ax.plot(end, place, arrow if is_cut else "|", color=color, markersize=4, clip_on=False)
    if tree.value > 0:
        ax.plot(tree.value, place, "s", color=color, markersize=5)


def _ratio_ticks(ax: "Axes", span: float) -> None:
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    steps = (1, 2, 5) if span < 300 else (1,)
    ax.xaxis.set_major_locator(MaxNLocator(6) if span < 8 else LogLocator(subs=steps))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter("{x:g}")
