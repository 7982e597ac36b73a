"""The page's pictures, as SVG in data URLs. Time is drawn in natural units."""

import warnings
from base64 import b64encode
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from smrel_xr.arrays import Array
from smrel_xr.display.plots.canvas import ABOVE, BLACK, add_legend, literal, next_style, short_name
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.fits.scope import Basis, Scope
from smrel_xr.inference.age_bins import bin_starts
from smrel_xr.inference.critical_values import two_sided
from smrel_xr.inference.event_rates import Rate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS, _PERIODS, _MOST_STATES, _MOST_MODES = 200, 24, 6, 7
_AGE_BINS, _LEAST_IN_BIN = 10, 4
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
_DASHED: dict[str, Any] = {"color": BLACK, "linestyle": "--", "lw": 1, "drawstyle": "steps-post"}
_SOURCES = {
    Basis.DIRECT: "Seen directly, with no shape assumed.",
    Basis.MODEL: "By the semi-Markov model.",
    Basis.ASSUMED: "By the assumed hazard.",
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


def new_axes(size: tuple[float, float] = _SIZE) -> "Axes":
    from matplotlib.figure import Figure

    return Figure(size, layout="constrained").add_subplot()


def url_of(ax: "Axes") -> str:
    figure, svg = cast("Figure", ax.figure), BytesIO()
    figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return f"data:image/svg+xml;base64,{b64encode(svg.getvalue()).decode()}"


class Chart:
    """Curves over `span` steps from the age `first`."""

    def __init__(self, scope: Scope, span: int, confidence_level: float, first: int = 0) -> None:
        self.ax, self._level, self._first = new_axes(), confidence_level, first
        self._scale = scope.clock.scale(first + span)
        self.times = np.unique(np.linspace(0, span, _MOST_POINTS).round().astype(int))
        self.ax.set_xlim(self.x([0, max(span, 1)]).tolist())
        self.ax.xaxis.set_major_formatter("{x:,g}")
        self.ax.locator_params(axis="x", nbins=5)

    def x(self, steps: ArrayLike) -> Array:
        return np.asarray(np.add(self._first, steps) * self._scale.factor)

    def draw(self, curve: Estimate, label: str | None = None, *, limits: bool = True) -> None:
        points = curve.sel(time=self.times)
        found = points.interval(self._level) if limits else points.value.to_dataset(name="value")
        self.draw_values(self.times, label, *(found.get(n) for n in ("value", "lower", "upper")))

    def draw_values(self, times: Array, label: str | None, value: Any, *limits: Any) -> None:
        style = next_style(self.ax)
        self.ax.plot(self.x(times), value, drawstyle="steps-post", label=label, **style)
        if limits[0] is not None:
            shade = {"color": style["color"], "alpha": 0.2, "lw": 0, "step": "post"}
            self.ax.fill_between(self.x(times), *limits, **shade)

    def draw_dashed(self, curve: Estimate, label: str) -> None:
        times = self.times[self.times < curve.value.size]
        self.ax.plot(self.x(times), curve.value[times], label=label, **_DASHED)

    def finish(self, x_label: str, y_label: str, *, is_share: bool = False) -> str:
        ax = self.ax
        ax.set(xlabel=literal(f"{x_label} ({self._scale.units})"), ylabel=literal(y_label))
        if is_share:
            ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.6g}%")
            ax.set_ylim(bottom=max(ax.get_ylim()[0], 0))
        else:
            ax.set_ylim(bottom=0)
        add_legend(ax, **ABOVE)
        return url_of(ax)


def figures(scope: Scope, confidence_level: float) -> list[Picture]:
    """The one that tells the most comes first."""
    kinds = (_failures_so_far, _survival, _modes, _over_time, _rates_by_age)
    with page_style():
        return [picture for kind in kinds for picture in kind(scope, confidence_level)]


def time_label(scope: Scope) -> str:
    return "Age" if scope.has_one_life or scope.is_by_age or scope.start_age else "Time"


def _survival(scope: Scope, confidence_level: float) -> Iterator[Picture]:
    if scope.span < 1:
        return
    chart, fit = Chart(scope, scope.span, confidence_level, scope.start_age), scope.fit
    other = None
    if scope.basis is Basis.ASSUMED:
        plain = fit.assume("per-age")
        other = "no shape assumed", plain.reliability(**scope.options, until=scope.span)
    elif scope.estimator == "empirical" and scope.means:
        other = "semi-Markov model", fit.reliability()
    own = "assumed hazard" if fit.shapes else "seen directly"
    chart.draw(scope.survival(scope.span), own if other else None)
    if other:
        chart.draw_dashed(other[1], other[0])
    title = "Units with no failure yet" if scope.is_repaired else "Units that survive"
    url = chart.finish(time_label(scope), "Share of units", is_share=True)
    yield Picture(title, _SOURCES[scope.basis], url)


def _modes(scope: Scope, confidence_level: float) -> Iterator[Picture]:
    fit = scope.fit
    needs_pass = scope.estimator == "empirical" and not scope.takes_passes
    if len(fit.down) < 2 or scope.span < 1 or needs_pass:
        return
    chart = Chart(scope, scope.span, confidence_level, scope.start_age)
    curves = fit.incidence(**scope.options, until=scope.span)
    last = curves.value.isel(time=-1).to_numpy()
    for place in np.argsort(-last, kind="stable")[:_MOST_MODES]:
        mode = fit.down[place]
        chart.draw(curves.sel(mode=mode), short_name(mode), limits=len(fit.down) < 4)
    url = chart.finish(time_label(scope), "Share of units", is_share=True)
    yield Picture("First failures, by mode", _SOURCES[scope.basis], url)


def _failures_so_far(scope: Scope, confidence_level: float) -> Iterator[Picture]:
    if not scope.is_repaired or not (scope.takes_passes or scope.estimator == "matrix"):
        return
    if scope.takes_passes:
        curve, basis = scope.recurrences, Basis.DIRECT
    else:
        curve, basis = scope.fit.intensity().cumsum(), scope.model_basis
    chart = Chart(scope, scope.fit.horizon, confidence_level)
    chart.times = chart.times[chart.times >= int(curve.value["time"][0])]
    chart.draw(curve)
    caption = (
        f"A straight line is a steady rate, and a rising slope a rising one. {_SOURCES[basis]}"
    )
    yield Picture("Failures so far", caption, chart.finish("Time", "Failures per unit"))


def _over_time(scope: Scope, confidence_level: float) -> Iterator[Picture]:
    fit = scope.fit
    if not (scope.is_repaired and scope.takes_passes and scope.observed.down_time):
        return
    up = fit.availability(estimator="empirical").value.to_numpy()
    if np.isnan(up).all():
        return
    chart = Chart(scope, fit.horizon, confidence_level)
    edges = np.unique(np.linspace(0, len(up), _MOST_POINTS + 1).round().astype(int))
    chart.draw_values(edges[:-1], None, np.add.reduceat(up, edges[:-1]) / np.diff(edges), None)
    caption = f"Repaired units included. {_SOURCES[Basis.DIRECT]}"
    yield Picture(
        "Units that are up", caption, chart.finish("Time", "Share of units", is_share=True)
    )


def _rates_by_age(scope: Scope, confidence_level: float) -> Iterator[Picture]:
    transitions, states = scope.counts.transitions, scope.fit.states
    exits = transitions.sum(axis=2) - np.einsum("iai->ia", transitions)
    totals = exits.sum(axis=1)
    busiest = [k for k in np.argsort(-totals, kind="stable") if totals[k] >= 2 * _LEAST_IN_BIN]
    if len(scope.working) == 1:  # The section on ageing has drawn that one.
        busiest = [k for k in busiest if k not in scope.working]
    for state in sorted(busiest[:_MOST_STATES]):
        if url := _draw_rate(scope, exits[state], transitions[state].sum(axis=1), confidence_level):
            caption = "By the time already spent in it. Each level is a plain rate over its ages."
            yield Picture(f"Leaving the state {states[state]!r}", caption, url)


def binned_rates(
    exits: Array, exposure: Array, confidence_level: float, trim: float = 0.001
) -> tuple[Array, Array]:
    """The edges of bins of age with like numbers of exits; and a step's rate and limits at each.

    The share `trim` of the time at risk is left out at either end, where ages are strays.
    """
    first, last = np.searchsorted(exposure.cumsum(), np.array([trim, 1 - trim]) * exposure.sum())
    exits, exposure = exits[first : last + 1], exposure[first : last + 1]
    shares = np.arange(1, _AGE_BINS) / _AGE_BINS
    edges = np.unique(np.searchsorted(exits.cumsum(), shares * exits.sum()) + 1)
    starts = bin_starts(exits, edges[edges < len(exits)], _LEAST_IN_BIN)
    events, time = np.add.reduceat(exits, starts), np.add.reduceat(exposure, starts)
    z = two_sided(confidence_level)
    rates = [(n / t, *Rate(n, t, 1.0, 0).limits(z)) for n, t in zip(events, time, strict=True)]
    return first + np.append(starts, len(exits)), np.array([*rates, rates[-1]]).T


def _draw_rate(scope: Scope, exits: Array, exposure: Array, confidence_level: float) -> str | None:
    edges, rates = binned_rates(exits, exposure, confidence_level)
    if len(edges) < 3:
        return None
    factor, unit = scope.clock.scale(exposure.sum() / exits.sum())
    chart = Chart(scope, int(edges[-1]), confidence_level)
    chart.draw_values(edges, None, *rates / factor)
    if edges[1] < edges[-1] / 100:
        chart.ax.set_xscale("symlog", linthresh=float(chart.x(edges[1])), linscale=0.4)
        chart.ax.xaxis.set_major_formatter("{x:,g}")
    return chart.finish("Time in the state", f"Rate per {unit}")
