"""The hazard by age, with the exposure that it rests on."""

from typing import TYPE_CHECKING, Any, NamedTuple

import xarray as xr

from smrel_xr.display.plots.canvas import (
    ABOVE,
    GREY,
    add_legend,
    axes_or_new,
    short_name,
    write_across,
)
from smrel_xr.display.plots.ribbons import (
    draw_curve,
    series_name,
    swatches,
)

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


class Move(NamedTuple):
    """One transition: its labels, its hazard by age or in bins of age, and its state's exposure."""

    key: dict[str, Any]
    state: Any
    found: xr.Dataset
    exposure: xr.DataArray


def plot_hazard(moves: list[Move], ax: "Axes | None", label: str | None) -> "Axes":
    ax = axes_or_new(ax)
    if not moves:
        write_across(ax, "No move was seen")
        return ax
    colors: dict[Any, Any] = {}
    for key, state, found, _ in moves:
        draw_curve(ax, found, "age", series_name(key, label))
        colors.setdefault(state, ax.lines[-1].get_color())
    if "left" in found.coords:
        ax.set_xscale("symlog", linthresh=1, linscale=0.3)
        ax.set(yscale="log", xlim=(0, None), xlabel=f"{ax.get_xlabel()}, pooled")
        ax.minorticks_off()
        ax.xaxis.set_major_formatter("{x:,.0f}")
    if "to" in key:
        ax.set_ylabel("Probability of the move in one step")
    at_risk = _draw_exposures(ax, {move.state: move.exposure for move in moves}, colors)
    add_legend(ax, [*at_risk, *swatches(ax, found)], **ABOVE)
    return ax


def _draw_exposures(
    ax: "Axes", exposures: dict[Any, xr.DataArray], colors: dict[Any, Any]
) -> list["Artist"]:
    twins = [twin for twin in ax.get_shared_x_axes().get_siblings(ax) if twin.get_gid() == "risk"]
    right = (
        next((t for t in twins if t.get_subplotspec() == ax.get_subplotspec()), None) or ax.twinx()
    )
    for state, exposure in exposures.items():
        right.plot(
            exposure["age"],
            exposure.where(exposure > 0),
            linestyle=":",
            color=colors[state] if len(colors) > 1 else GREY,
            label=f"at risk in {short_name(state)} (right)",
        )
    right.set(gid="risk", ylabel="Sojourns at risk", ylim=(0, 1.05 * right.dataLim.ymax))
    right.yaxis.set_major_formatter("{x:,.10g}")
    return list(right.get_legend_handles_labels()[0])
