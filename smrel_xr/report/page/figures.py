"""The page's pictures, as SVG in data URLs."""

import warnings
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from smrel_xr.display.plots.canvas import ABOVE, BLACK, add_legend
from smrel_xr.display.plots.ribbons import draw_curve
from smrel_xr.display.words import (
    duration,
)
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.fits import catalogue
from smrel_xr.fits.base import FitBase

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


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


class Picture(NamedTuple):
    title: str
    caption: str
    url: str


@contextmanager
def page_style() -> Iterator[None]:
    import matplotlib.style

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The reader's browser sets the text, in fonts that matplotlib need not have.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def figures(fit: FitBase, confidence_level: float) -> list[Picture]:
    with page_style():
        return [*_curves(fit, confidence_level), *_hazards(fit, confidence_level)]


def _curves(fit: FitBase, confidence_level: float) -> Iterator[Picture]:
    direct = _seen_directly(fit)
    for kind, whole in catalogue.curves(fit).items():
        shorten = _in_periods if kind.is_per_step else _thinned
        curve, remark = shorten(whole, fit)
        ax = _draw(curve, confidence_level, "model")
        if kind.key in direct:
            seen = shorten(direct[kind.key], fit)[0]
            line = seen._axes.with_edges(seen.value.to_dataset(name="value"))
            dashed = {"color": BLACK, "linestyle": "--", "lw": 1, "marker": ""}
            draw_curve(ax, line, seen.value.dims[0], "seen directly", **dashed)
        add_legend(ax, **ABOVE)
        ax.set_ylabel(kind.axis)
        if kind.is_share:
            ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.6g}%")
        else:
            ax.set_ylim(bottom=0)
        if whole.value.isnull().any():
            remark += " The model stops where it would rest on ages at which no unit was seen."
        yield Picture(kind.title, f"{kind.caption} {remark}".strip(), url_of(ax))


def _seen_directly(fit: FitBase) -> dict[str, Estimate]:
    if fit.has_trajectories:
        return {kind.key: own for kind, own in catalogue.curves(fit, "empirical").items()}
    is_known_model = "known_rows" in fit.counts
    return {} if is_known_model else {"reliability": fit.reliability(estimator="empirical")}


def _thinned(curve: Estimate, fit: FitBase) -> tuple[Estimate, str]:
    """Evenly spaced times, the first and the last among them, which keep the band quick."""
    times = curve.value["time"].to_numpy()
    if len(times) <= _MOST_POINTS:
        return curve, ""
    places = np.linspace(0, len(times) - 1, _MOST_POINTS).round().astype(int)
    return curve.sel(time=times[places]), f"Drawn at {_MOST_POINTS} of the {len(times):,} times."


def _in_periods(intensity: Estimate, fit: FitBase) -> tuple[Estimate, str]:
    """Sums over periods of one length, chosen to leave the least over."""
    horizon = fit.horizon
    if horizon <= _MOST_PERIODS:
        return intensity, ""
    width = min((horizon // count for count in range(20, 41)), key=lambda w: (horizon % w, w))
    remark = f"Summed over periods of {duration(width, fit.units)}"
    if rest := horizon % width:
        remark += f", which leaves out the last {duration(rest, fit.units)}"
    return intensity.bins(range(0, horizon + 1, width)), f"{remark}."


def _hazards(fit: FitBase, confidence_level: float) -> Iterator[Picture]:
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
        yield Picture(f"Leaving the state {state!r}", caption, url_of(ax))


def _draw(estimate: Estimate, confidence_level: float, label: str | None = None) -> "Axes":
    """Without a legend: the page explains the shading once."""
    ax = new_axes()
    estimate.plot(ax, confidence_level=confidence_level, label=label)
    if legend := ax.get_legend():
        legend.remove()
    return ax


def new_axes() -> "Axes":
    from matplotlib.figure import Figure

    return Figure(_SIZE, layout="constrained").add_subplot()


def url_of(ax: "Axes") -> str:
    figure, svg = cast("Figure", ax.figure), BytesIO()
    figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return f"data:image/svg+xml;base64,{b64encode(svg.getvalue()).decode()}"
