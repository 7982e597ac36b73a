"""The page's section on whether failures are early, random or wear-out."""

from typing import NamedTuple

from smrel_xr.display.plots.canvas import ABOVE, add_legend
from smrel_xr.display.plots.weibull_paper import plot_weibull_paper
from smrel_xr.fits import failure_ages
from smrel_xr.fits.base import FitBase
from smrel_xr.report.page.figures import Picture, new_axes, page_style, url_of

_MOST_MODES = 6


class Ageing(NamedTuple):
    findings: list[str]
    figures: list[Picture]


def ageing(fit: FitBase, confidence_level: float) -> Ageing | None:
    """None if no failure was seen at a known age."""
    context = failure_ages.with_up_states(fit._context, "smooth")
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
        bathtub.set_ylabel("Chance of failing, per step")
        add_legend(bathtub, **ABOVE)
        for twin in bathtub.figure.axes[1:]:
            twin.grid(False)
            twin.set_ylabel("At risk (dotted)")
        modes = list(failure_ages.weibull_paper(fit._context, confidence_level))
        paper = plot_weibull_paper(modes, fit.units, new_axes())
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
                "If the points follow the line, a Weibull law fits. A shape below 1 means early "
                "failures, 1 random ones, and above 1 wear-out.",
                url_of(paper),
            ),
        ]
    return Ageing(findings, figures)
