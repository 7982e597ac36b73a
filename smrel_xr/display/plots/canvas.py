"""What all plots share: axes, colours, labels and legends."""

from collections.abc import Sequence
from importlib import import_module
from textwrap import fill
from typing import TYPE_CHECKING, Any

import xarray as xr

from smrel_xr.display.words import capitalized, unit_of
from smrel_xr.messages import printable

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
ORANGE, SKY, BLACK, YELLOW = "#e69f00", "#56b4e9", "#000000", "#f0e442"
COLORS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)
GREY = "#666666"
ABOVE: dict[str, Any] = {
    "loc": "lower center",
    "bbox_to_anchor": (0.5, 1),
    "ncols": 2,
    "frameon": False,
}
_DASHES = ("-", "--", "-.", ":")
_LONGEST_NAME, _LABEL_WIDTH = 48, 38


def require_matplotlib() -> None:
    try:
        import_module("matplotlib")
    except ImportError as error:
        raise ImportError(
            "Plots and reports need matplotlib. Install smrel-xr with its 'plot' extra, or run "
            "pip install matplotlib."
        ) from error


def axes_or_new(ax: "Axes | None") -> "Axes":
    require_matplotlib()
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.figure(layout="constrained").add_subplot()


def literal(text: object) -> str:
    r"""Text that matplotlib neither sets as maths nor, for its underscore, keeps out of a legend.

    >>> print(literal("$5 to $9"))
    \$5 to \$9
    """
    escaped = printable(text).replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{escaped}" if escaped.startswith("_") else escaped


def short_name(name: object, longest: int = _LONGEST_NAME) -> str:
    """A `literal` that leaves room for the plot. Names often differ only at the end."""
    text, half = str(name), longest // 2
    return literal(text if len(text) <= longest else f"{text[:half]}…{text[-half:]}")


def axis_label(array: xr.DataArray) -> str:
    name, unit = str(array.attrs.get("long_name", array.name)), unit_of(array.attrs)
    return fill(literal(capitalized(name) + (f" ({unit})" if unit else "")), _LABEL_WIDTH)


def next_style(ax: "Axes") -> dict[str, Any]:
    """A colour and a dash that differ from those of the series already drawn."""
    drawn = sum(line.get_gid() == "series" for line in ax.lines)
    turn, place = divmod(drawn, len(COLORS))
    return {"color": COLORS[place], "linestyle": _DASHES[turn % len(_DASHES)], "gid": "series"}


def whole_ticks(ax: "Axes") -> None:
    from matplotlib.ticker import MaxNLocator

    ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    ax.xaxis.set_major_formatter("{x:,.0f}")


def swatch(label: str, color: str = GREY, alpha: float = 1) -> "Artist":
    from matplotlib.patches import Patch

    return Patch(facecolor=color, alpha=alpha, label=label)


def add_legend(ax: "Axes", extras: Sequence["Artist"] = (), **options: Any) -> None:
    if handles := [*ax.get_legend_handles_labels()[0], *extras]:
        options.setdefault("loc", "best")  # Named, so that a long curve brings no warning.
        ax.legend(handles=handles, fontsize="small", **options)


def write_across(ax: "Axes", text: str) -> None:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY)
