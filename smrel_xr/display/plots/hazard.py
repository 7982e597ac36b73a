"""The hazard by age, with the exposure that it rests on."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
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

_LINEAR_RANGE = 20


class Move(NamedTuple):
    """One transition: its labels, its hazard by age or in bins of age, and its state's exposure.

    A hazard with a shape has the `raw` rates too.
    """

    key: dict[str, Any]
    state: Any
    found: xr.Dataset
    exposure: xr.DataArray
    raw: xr.Dataset | None = None


def plot_hazard(moves: list[Move], ax: "Axes | None", label: str | None) -> "Axes":
    ax = axes_or_new(ax)
    if not moves:
        write_across(ax, "No move was seen")
        return ax
    colors: dict[Any, Any] = {}
    for key, state, found, _, raw in moves:
        draw_curve(ax, found, "age", series_name(key, label))
        colors.setdefault(state, ax.lines[-1].get_color())
        if raw is not None:
            _draw_raw_rates(ax, raw, ax.lines[-1].get_color())
    if "left" in found.coords:
        _log_ages(ax)
        ax.set(yscale="log", xlabel=f"{ax.get_xlabel()}, pooled")
    elif raw is not None:
        _frame_shapes(ax, moves)
    if "to" in key:
        ax.set_ylabel("Probability of the move in one step")
    at_risk = _draw_exposures(ax, {move.state: move.exposure for move in moves}, colors)
    for line in at_risk if raw is not None else ():
        line.set_alpha(0.45)
    add_legend(ax, [*at_risk, *swatches(ax, found)], **ABOVE)
    return ax


def _log_ages(ax: "Axes") -> None:
    ax.set_xscale("symlog", linthresh=1, linscale=0.3)
    ax.set_xlim(0, None)
    ax.minorticks_off()
    ax.xaxis.set_major_formatter("{x:,.0f}")


def _draw_raw_rates(ax: "Axes", raw: xr.Dataset, color: Any) -> None:
    label = None if any(line.get_gid() == "raw" for line in ax.lines) else "raw rates"
    ax.vlines(raw["age"], raw["lower"], raw["upper"], color, lw=0.7, alpha=0.6)
    ax.plot(raw["age"], raw["value"], "o", ms=3.5, color=color, mfc="white", gid="raw", label=label)


def _frame_shapes(ax: "Axes", moves: list[Move]) -> None:
    """Frame the rates, and not their limits, which explode where few units are at risk."""
    raws, curves = [move.raw for move in moves if move.raw], [move.found["value"] for move in moves]
    rates = np.concatenate(
        [*(raw["value"] for raw in raws), *(own[len(own) // 2 :] for own in curves)]
    )
    high = max(np.nanmax(rates), *map(np.nanmax, curves))
    low = rates.min(initial=high, where=rates > 0)
    if high > _LINEAR_RANGE * low:
        ax.set(yscale="log", ylim=(max(low / 3, high * 1e-7), min(3 * high, 1.2)))
    else:
        usual = max(np.nanmedian(move.found["upper"]) for move in moves)
        ax.set_ylim(0, min(1.6 * max(high, usual), 1.02))
    ages = np.concatenate([raw["age"] for raw in raws])
    if np.mean(ages < ax.dataLim.xmax / 30) > 1 / 4:  # Much happens at the youngest ages.
        _log_ages(ax)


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
