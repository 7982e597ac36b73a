"""The page's section on whether failures are early, random or wear-out."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smrel_xr.display.plots.canvas import ABOVE, add_legend, literal
from smrel_xr.display.plots.weibull_paper import Mode, plot_weibull_paper
from smrel_xr.display.scales import Scale
from smrel_xr.fits import failure_ages
from smrel_xr.fits.base import FitBase
from smrel_xr.fits.scope import Scope
from smrel_xr.report.page.figures import Picture, new_axes, page_style, url_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_MOST_MODES = 6
_MOST_AGES = 50_000  # A spline takes 2 kB an age, and a picture shows no finer ones.


class Ageing(NamedTuple):
    findings: list[str]
    figures: list[Picture]


def ageing(fit: FitBase, confidence_level: float) -> Ageing | None:
    """None if no failure was seen at a known age."""
    scope, width = Scope(fit), -(-fit._context.n_ages // _MOST_AGES)
    counted = failure_ages.with_pooled_ages(fit._context, width) if width > 1 else fit._context
    context = failure_ages.with_up_states(counted, "smooth")
    if not (patterns := failure_ages.patterns(context)):
        return None
    findings = [
        f"From {each.state!r} to {each.to!r}. " * (len(patterns) > 1) + each.words
        for each in patterns[:_MOST_MODES]
    ]
    if len(patterns) > _MOST_MODES:
        findings.append(f"These are the most frequent of {len(patterns)} ways to fail.")
        return Ageing(findings, [])
    with page_style():
        hazard = failure_ages.failure_hazard(fit._of(context))
        bathtub = hazard.plot(new_axes(), confidence_level=confidence_level)
        add_legend(bathtub, **ABOVE)
        for twin in bathtub.figure.axes[1:]:
            twin.grid(False)
            twin.set_ylabel("At risk (dotted)")
        scale = scope.clock.scale(width * bathtub.get_xlim()[1] / 2)
        _in_natural_units(bathtub, scope, scale, width)
        modes = failure_ages.weibull_paper(counted, confidence_level)
        paper = plot_weibull_paper(
            [_scaled(m, width * scale.factor) for m in modes], scale.unit, new_axes()
        )
        add_legend(paper, [], **dict(ABOVE, ncols=1))
        figures = [
            Picture(
                "The rate of failure by age",
                "The line assumes only that the rate changes smoothly with age. The circles are "
                "the failures over the time at risk, in ranges of age.",
                url_of(bathtub),
            ),
            Picture(
                "Weibull probability plot",
                "If the points follow the line, a Weibull fits. A shape below 1 means early "
                "failures, 1 random ones, and above 1 wear-out.",
                url_of(paper),
            ),
        ]
    return Ageing(findings, figures)


def _in_natural_units(ax: "Axes", scope: Scope, scale: Scale, width: int) -> None:
    """The plot is in `width` steps, so put its ticks at round ages, and at round rates a year."""
    year = scope.clock.steps_in("year")
    _retick(ax.xaxis, width * scale.factor)
    _retick(ax.yaxis, (year or scope.rate_period) / width)
    per = "a year" if year else f"in {scope.clock.text(scope.rate_period)}"
    ax.set(xlabel=literal(f"Age ({scale.units})"), ylabel=literal(f"Failures per unit {per}"))


def _retick(axis: "Axis", factor: float) -> None:
    from matplotlib.ticker import LogLocator, MaxNLocator

    low, high = sorted(end * factor for end in axis.get_view_interval())
    if axis.get_scale() == "linear":
        ticks = np.array(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high))
    else:
        ticks = np.array(LogLocator(numticks=6).tick_values(low if low > 0 else factor, high))
        low = low if low > 0 else factor
    ticks = ticks[(low <= ticks) & (ticks <= high)]
    axis.set_ticks(ticks / factor, [f"{tick:,.6g}" for tick in ticks])
    axis.set_ticks([], minor=True)


def _scaled(mode: Mode, factor: float) -> Mode:
    line = mode.line and mode.line.assign_coords(age=mode.line["age"] * factor)
    return mode._replace(ages=mode.ages * factor, line=line, scale=mode.scale * factor)
