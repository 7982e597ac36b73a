"""The groups, drawn together."""

from collections.abc import Iterator
from math import isfinite

import numpy as np

from smrel_xr.display.plots.canvas import BLUE, COLORS, GREY, VERMILION, literal, short_name
from smrel_xr.display.words import level
from smrel_xr.report.page.figures import (
    Chart,
    Picture,
    binned_rates,
    new_axes,
    page_style,
    time_label,
    url_of,
)
from smrel_xr.report.ranking import Ranking

_MOST_RATES, _MOST_WITH_LIMITS, _WIDE_RANGE, _SOME_FAILURES = 12, 3, 8, 3
_COLOR_OF = {"worse": VERMILION, "better": BLUE, "": GREY}


def group_figures(ranking: Ranking) -> list[Picture]:
    with page_style():
        by_age = _curves if ranking.shared_time else _rates_by_age
        return [*_rates(ranking), *by_age(ranking)]


def _rates(ranking: Ranking) -> Iterator[Picture]:
    seen = [row for row in ranking.rows if isfinite(row.rate.value)]
    longest = sorted(seen, key=lambda row: (not row.standing, -row.scope.observed.up_time))
    drawn = {row.group for row in longest[:_MOST_RATES]}
    if len(rows := [row for row in seen if row.group in drawn]) < 2:
        return
    ax, fleet = new_axes(), ranking.fleet_rate
    factor = fleet.scale.factor
    for place, row in enumerate(rows):
        color = _COLOR_OF[row.standing]
        ax.hlines(place, row.rate.lower * factor, row.rate.upper * factor, color, lw=2)
        ax.plot(row.rate.value * factor, place, "o", color=color, clip_on=False)
    ax.axvline(fleet.value * factor, color=GREY, linestyle="--", lw=1)
    ax.set_yticks(range(len(rows)), [short_name(row.group, 26) for row in rows], fontsize="small")
    # The wide interval of a small group must not squeeze all the others.
    widest, highest = max(r.rate.upper for r in rows), max(r.rate.value for r in rows)
    ax.set(
        xlim=(0, factor * min(1.05 * widest, 2 * highest or widest)), ylim=(len(rows) - 0.4, -0.6)
    )
    if highest > _WIDE_RANGE * fleet.value:  # Logarithmic, but with room for a rate of 0.
        linear = 10 ** np.floor(np.log10(factor * fleet.value))
        ax.set_xscale("symlog", linthresh=linear, linscale=0.5)
    else:
        ax.locator_params(axis="x", nbins=4)
    ax.set_xlabel(literal(fleet.title))
    ax.xaxis.set_major_formatter("{x:,g}" + fleet.scale.unit)
    caption = f"With {level(ranking.confidence_level)} intervals. The dashed line is the fleet's."
    if len(rows) < len(seen):
        caption += f" Of {len(seen):,} groups, those that stand out or ran the longest are drawn."
    yield Picture("Failure rates", caption, url_of(ax))


def _curves(ranking: Ranking) -> Iterator[Picture]:
    fleet = ranking.whole.scope
    reach = ranking.shared_time or 1
    rows = [row for row in ranking.rows if row.scope.reach >= min(reach, fleet.span) > 0]
    drawn = sorted(rows, key=lambda row: -row.scope.observed.up_time)[: len(COLORS)]
    if len(drawn) < 2:
        return
    span = min(int(np.sort([row.scope.reach for row in drawn])[-2]), fleet.span)
    chart = Chart(fleet, span, ranking.confidence_level, fleet.start_age)
    for row in drawn:
        limits = len(drawn) <= _MOST_WITH_LIMITS
        chart.draw(row.scope.survival(span), short_name(row.group, 22), limits=limits)
    caption = "Each curve goes as far as its group's data."
    if len(drawn) < len(ranking.rows):
        caption += (
            f" Of {len(ranking.rows):,} groups, the {len(drawn)} largest with a curve are drawn."
        )
    title = "Units with no failure yet" if fleet.is_repaired else "Units that survive"
    yield Picture(title, caption, chart.finish(time_label(fleet), "Share of units", is_share=True))


def _rates_by_age(ranking: Ranking) -> Iterator[Picture]:
    """Groups that were watched at different ages share no survival curve, but have their rates."""
    fleet, rate = ranking.whole.scope, ranking.fleet_rate
    rows = [row for row in ranking.rows if row.scope.observed.failures >= _SOME_FAILURES]
    rows = [row for row in rows if row.scope.has_one_life]
    drawn = sorted(rows, key=lambda row: -row.scope.observed.up_time)[: len(COLORS)]
    if len(drawn) < 2:
        return
    is_down, level = fleet.fit._context.states.is_down, ranking.confidence_level
    exits = (row.scope.counts.transitions[fleet.working[0]][:, is_down].sum(1) for row in drawn)
    found = [
        binned_rates(own, row.scope.exposure, level, 0.05)
        for own, row in zip(exits, drawn, strict=True)
    ]
    chart = Chart(fleet, max(int(edges[-1]) for edges, _ in found), level)
    period = fleet.clock.steps_in("year") or fleet.rate_period
    for row, (edges, rates) in zip(drawn, found, strict=True):
        chart.draw_values(edges, short_name(row.group, 22), period * rates[0], None)
    caption = (
        f"The {len(drawn)} largest groups with failures, each over the middle 90% of its ages."
    )
    yield Picture("Failure rates, by age", caption, chart.finish("Age", rate.title, is_share=True))
