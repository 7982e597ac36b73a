"""What a reader of a regression must be told."""

from collections.abc import Iterator, Sequence

import numpy as np

from smrel_xr.display.words import counted
from smrel_xr.estimates.statistic import FEW_CLUSTERS
from smrel_xr.fits.assuming import choice_in_words
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.regression.solution import Solution
from smrel_xr.regression.terms import term_name

_LISTED, _WILD, _MATERIAL, _FEW_FOR_A_BASE = 6, 50, 0.02, 10


def warnings(solution: Solution) -> Iterator[str]:
    """Those cautions that a program must not pass over in silence."""
    yield from _missing_values(solution)
    yield from _unknown_ages(solution, _MATERIAL)
    yield from of_terms(solution)
    yield from _of_model(solution)


def cautions(solution: Solution) -> Iterator[str]:
    yield from of_terms(solution)
    yield from _of_model(solution)
    for factor in solution.terms.factors:
        own, busiest = factor.events[factor.base], int(np.argmax(factor.events))
        if own < _FEW_FOR_A_BASE and 4 * own <= factor.events[busiest] and len(factor.labels) > 2:
            better = Option("reference", {factor.name: factor.labels[busiest]})
            yield Message(
                f"The base level of {factor.name!r} has only {counted(own, solution.event)}, "
                "which widens the limits of all its ratios.",
                Advice(" For narrower ones, use ", better, "."),
            )
    for number in solution.terms.numbers:
        if number.highest - number.lowest > _WILD * number.scale:
            yield (
                f"{number.name!r} runs from {number.lowest:,.4g} to {number.highest:,.4g}, far "
                "beyond its usual values, so a few units may decide its ratio. Its logarithm, or "
                "classes of it, may fit better."
            )


def left_out(solution: Solution) -> Iterator[str]:
    yield from _missing_values(solution)
    yield from _unknown_ages(solution, 0)


def of_terms(solution: Solution) -> Iterator[str]:
    terms, event = solution.terms, solution.event
    if names := [terms.labels[k] for k in np.flatnonzero(terms.has_no_event)]:
        yield (
            f"No {event} was seen for {_listed(names)}. The hazard ratio of such a level has only "
            "an upper limit."
        )
    for factor in terms.factors:
        largest = int(np.argmax(factor.units))
        if not factor.events[largest]:
            yield (
                f"{term_name(factor.name, factor.labels[largest])} has the most units, but no "
                f"{event}, so the base level is {factor.labels[factor.base]}."
            )
    if names := [terms.labels[k] for k in np.flatnonzero(solution.is_unbounded)]:
        numbers = [number.name for number in terms.numbers if number.name in names]
        yield Message(
            f"The effect of {_listed(names)} does not converge, and is not given. The data set it "
            f"no bound, as when every {event} comes at one end of a number's range, or in the "
            "first step.",
            Advice(" If it has few values, ", Option("factors", numbers[0]), " gives a limit.")
            if numbers
            else "",
        )


def _of_model(solution: Solution) -> Iterator[str]:
    context = solution.context
    for own in solution.baselines.each:
        for to in own.targets[own.flattened]:
            yield (
                f"The {choice_in_words(context.shapes[own.state])} baseline from "
                f"{context.states.labels[own.state]!r} to {context.states.labels[to]!r} has no "
                "best fit to so few transitions, or to these ages. A constant rate stands in."
            )
    far = [own.name for own in solution.terms.numbers if not own.lowest <= 0 <= own.highest]
    if solution.baselines.has_lognormal and far:
        yield (
            f"The lognormal baseline is that of a unit whose {far[0]!r} is 0, and no unit's is. A "
            "multiple of its hazard is not lognormal, so the ratios depend on where that 0 lies. "
            "Subtract a usual value, or use another baseline."
        )
    if solution.n_clusters and solution.n_clusters < FEW_CLUSTERS:
        yield (
            f"With only {solution.n_clusters} clusters, the standard errors are too small on "
            "average. The default limits allow for that, and are wide."
        )


def _missing_values(solution: Solution) -> Iterator[str]:
    if solution.missing:
        n_units, n_events = solution.left_out
        lacking = ", ".join(f"{n:,} without {name!r}" for name, n in solution.missing.items())
        yield (
            f"Left out for missing values: {counted(n_units, 'unit')} with "
            f"{counted(n_events, solution.event)} ({lacking})."
        )


def _unknown_ages(solution: Solution, least_share: float) -> Iterator[str]:
    counts, affected = solution.context.counts, solution.baselines.affected
    at_risk, unknown = affected.any(axis=1), counts.unknown_age_transitions
    n_steps, n_events = int(unknown[at_risk].sum()), int(unknown[affected].sum())
    every = counts.all_transitions
    if max(n_steps / every[at_risk].sum(), n_events / every[affected].sum()) > least_share:
        yield Message(
            f"Left out because the age is unknown: {counted(n_steps, 'step')} at risk, with "
            f"{counted(n_events, solution.event)}.",
            Advice(" To carry ages across gaps, use ", Option("bridge"), ".")
            if counts.after_gap_transitions[at_risk].any()
            else "",
        )


def _listed(names: Sequence[str]) -> str:
    rest = len(names) - _LISTED
    return ", ".join(names[:_LISTED]) + (f" and {rest} more" if rest > 0 else "")
