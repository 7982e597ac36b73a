"""The page's pictures, as SVG in data URLs."""

import warnings
from base64 import b64encode
from collections.abc import Iterator
from io import BytesIO
from typing import TYPE_CHECKING, NamedTuple, cast

from smrel_xr.display.plots.canvas import ABOVE, BLACK, add_legend
from smrel_xr.display.plots.ribbons import draw_curve
from smrel_xr.display.words import duration
from smrel_xr.report.curves import main_curves, thinned

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from smrel_xr.api.fit import Fit
    from smrel_xr.estimates.estimate import Estimate

_MOST_POINTS, _MOST_PERIODS, _MOST_STATES = 200, 80, 6
_SIZE = (4.4, 3.2)
_STYLE = {
    "axes.grid": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "grid.alpha": 0.3,
    "svg.fonttype": "none",
    "svg.hashsalt": "smrel",
}
# By name: the title, the vertical axis and the caption.
_CURVES = {
    "reliability": (
        "Units with no failure yet",
        "Share of units",
        "The share that has not failed even once.",
    ),
    "intensity": (
        "When failures happen",
        "Failures per unit",
        "First failures and later ones alike.",
    ),
    "availability": (
        "Units that are up",
        "Share of units",
        "The share that works at each time, repaired units included.",
    ),
    "expected_failures": (
        "Failures so far",
        "Failures per unit",
        "The number of failures that a unit has had, on average.",
    ),
}


class Picture(NamedTuple):
    title: str
    caption: str
    url: str


def figures(fit: "Fit", confidence_level: float) -> list[Picture]:
    import matplotlib.style

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The reader's browser sets the text, in fonts that matplotlib need not have.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        return [*_curves(fit, confidence_level), *_hazards(fit, confidence_level)]


def _curves(fit: "Fit", confidence_level: float) -> Iterator[Picture]:
    direct = _seen_directly(fit)
    for name, whole in main_curves(fit).items():
        title, axis, caption = _CURVES[name]
        shorten = _in_periods if name == "intensity" else _thinned
        curve, remark = shorten(whole, fit)
        ax = _draw(curve, confidence_level, "model")
        if name in direct:
            seen = shorten(direct[name], fit)[0]
            line = seen._axes.with_edges(seen.value.to_dataset(name="value"))
            dashed = {"color": BLACK, "linestyle": "--", "lw": 1, "marker": ""}
            draw_curve(ax, line, seen.value.dims[0], "seen directly", **dashed)
        add_legend(ax, **ABOVE)
        ax.set_ylabel(axis)
        if axis == "Share of units":
            ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.6g}%")
        else:
            ax.set_ylim(bottom=0)
        if whole.value.isnull().any():
            remark += " The model stops where it would rest on ages at which no unit was seen."
        yield Picture(title, f"{caption} {remark}".strip(), _url(ax))


def _seen_directly(fit: "Fit") -> dict[str, "Estimate"]:
    if fit.has_trajectories:
        return main_curves(fit, "empirical")
    is_known_model = "known_rows" in fit.counts
    return {} if is_known_model else {"reliability": fit.reliability(estimator="empirical")}


def _thinned(curve: "Estimate", fit: "Fit") -> tuple["Estimate", str]:
    size = curve.value.size
    remark = f"Drawn at {_MOST_POINTS} of the {size:,} times." if size > _MOST_POINTS else ""
    return thinned(curve, "time", _MOST_POINTS), remark


def _in_periods(intensity: "Estimate", fit: "Fit") -> tuple["Estimate", str]:
    """Sums over periods of one length, chosen to leave the least over."""
    horizon = fit.horizon
    if horizon <= _MOST_PERIODS:
        return intensity, ""
    width = min((horizon // count for count in range(20, 41)), key=lambda w: (horizon % w, w))
    remark = f"Summed over periods of {duration(width, fit.units)}"
    if rest := horizon % width:
        remark += f", which leaves out the last {duration(rest, fit.units)}"
    return intensity.bins(range(0, horizon + 1, width)), f"{remark}."


def _hazards(fit: "Fit", confidence_level: float) -> Iterator[Picture]:
    counts, hazard = fit.counts, fit.hazard()
    exits = counts["transitions"].where(counts["state"] != counts["to"]).sum(["age", "to"])
    busiest = [fit.states[k] for k in (-exits.to_numpy()).argsort(kind="stable") if exits[k] > 0]
    for state in sorted(busiest[:_MOST_STATES], key=fit.states.index):
        ax = _draw(hazard.sel(state=[state]), confidence_level)
        add_legend(ax, **ABOVE)
        ax.set_ylabel("Chance of leaving, per step")
        for twin in ax.figure.axes[1:]:
            twin.grid(False)
            twin.set_ylabel("Stays seen (dotted)")
        caption = (
            "By the time already spent in this state. Where the line rises, leaving grows more "
            "likely with age."
        )
        if len(busiest) > _MOST_STATES:
            caption += f" Of {len(busiest)} states, the {_MOST_STATES} most often left are drawn."
        yield Picture(f"Leaving the state {state!r}", caption, _url(ax))


def _draw(estimate: "Estimate", confidence_level: float, label: str | None = None) -> "Axes":
    """Without a legend: the page explains the shading once."""
    from matplotlib.figure import Figure

    ax = Figure(_SIZE, layout="constrained").add_subplot()
    estimate.plot(ax, confidence_level=confidence_level, label=label)
    if legend := ax.get_legend():
        legend.remove()
    return ax


def _url(ax: "Axes") -> str:
    figure, svg = cast("Figure", ax.figure), BytesIO()
    figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return f"data:image/svg+xml;base64,{b64encode(svg.getvalue()).decode()}"
