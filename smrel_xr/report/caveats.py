"""What a reader must know to trust the figures: cautions, and what was left out."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from smrel_xr.arrays import Array
from smrel_xr.display.words import counted, percent
from smrel_xr.fits import assuming
from smrel_xr.fits.checks import MATERIAL_RATE_RATIO, SIGNIFICANT
from smrel_xr.fits.scope import Scope
from smrel_xr.hazards.shapes.assumed import AssumedChain
from smrel_xr.hazards.shapes.misfit import compare_with_counts
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.report.grid_losses import grid_cautions
from smrel_xr.tables.account import NO_ROSTER, Count, entries, read_account

_COSTLY = 0.02  # A loss of this share of the failures, or of the time at risk, is worth a caution.
_MOST_GAPS = 0.99
_SOME_UNITS, _FEW_UNITS = 5, 10


def account_of(scope: Scope) -> dict[str, Any]:
    return read_account(scope.fit._context.labelled.notes)


def failures_among(scope: Scope, transitions: Array) -> float:
    """Of some counts by [state, to]. Those that an older fit lacks are NaN."""
    is_down = scope.fit._context.states.is_down
    return float(transitions[~is_down][:, is_down].sum())


def _time_among(scope: Scope, transitions: Array) -> float:
    return float(transitions[scope.working].sum())


def about_totals(scope: Scope) -> Iterator[str]:
    """Cautions that touch every figure."""
    if entries(account_of(scope), NO_ROSTER):
        yield Message(
            "The log came with no list or count of the fleet. Units that never failed are "
            "therefore missing, and the fleet looks worse than it is.",
            Advice(" Give the roster or the count with ", Option("units"), "."),
        )
    if scope.observed.note:
        yield scope.observed.note
    if scope.fit._context.has_repairs and not scope.is_repaired:
        yield Message(
            "No repair was seen, so failures are told as final.",
            Advice(" If they are, name the down states with ", Option("absorbing"), "."),
        )
    yield from _failures_in_gaps(scope)
    yield from grid_cautions(scope, account_of(scope), about_totals=True)


def about_estimates(scope: Scope) -> Iterator[str]:
    """Cautions that touch the curves and the model, and not the totals."""
    yield from grid_cautions(scope, account_of(scope), about_totals=False)
    yield from _ages_lost_in_gaps(scope)
    yield from _lost_time(scope)
    yield from _unknown_ages(scope)
    yield from _thin_start(scope)
    yield from _model_against_data(scope)
    yield from assuming.notes(scope.fit._context)
    yield from _shape_against_counts(scope)


def _gap_steps(scope: Scope) -> float:
    """A gap of n unobserved times takes n + 1 steps."""
    counts = scope.counts
    gaps = np.nan_to_num(counts.open_gaps) + counts.bridged_gaps * (not _is_filled(scope))
    return float(gaps @ np.arange(1, len(gaps) + 1))


def _is_filled(scope: Scope) -> bool:
    return scope.fit._context.labelled.bridging.fill


def _failures_in_gaps(scope: Scope) -> Iterator[str]:
    """Leaving gaps out is fair only if units fail no more often in them than at other times."""
    hidden, seen = failures_among(scope, scope.counts.across_gaps), scope.observed
    if not hidden > _COSTLY * (seen.failures + hidden) or not seen.up_time:
        return
    expected = seen.failures * _gap_steps(scope) / seen.up_time
    if hidden - expected > max(3 * np.sqrt(expected + 1), _COSTLY * seen.failures):
        found = Advice(" If failures are always found afterwards, count them with ", _FILL, ".")
        yield Message(
            f"Another {counted(round(hidden), 'failure')} came to light after gaps in the records, "
            f"where this rate would give {expected:,.1f}. They are not counted, so the fleet "
            "looks better than it is.",
            *[found] * (not scope.is_repaired and not scope.counts.open_gaps.any()),
        )


_FILL = Option("fill", True)


def _shares_lost(scope: Scope, lost: Array) -> tuple[float, float]:
    every = scope.counts.all_transitions
    return (
        failures_among(scope, lost) / max(failures_among(scope, every), 1),
        _time_among(scope, lost) / max(_time_among(scope, every), 1),
    )


def _cost(scope: Scope, lost: Array) -> str:
    """The shares lost, in words, if they matter."""
    failures, time = _shares_lost(scope, lost)
    words = f"{percent(failures)} of the failures and {percent(time)} of the time at risk"
    return words if max(failures, time) > _COSTLY else ""


def _ages_lost_in_gaps(scope: Scope) -> Iterator[str]:
    gaps = scope.counts.open_gaps
    if not (cost := _cost(scope, scope.counts.after_gap_transitions)) or not gaps.sum() > 0:
        return
    bridge = int(np.searchsorted(gaps.cumsum(), _MOST_GAPS * gaps.sum()))
    seen, every = scope.observed, "" if gaps[bridge + 1 :].sum() == 0 else "nearly all "
    advice = Advice(
        " To keep " + (f"{every}of " if every else "") + "them, give ",
        Option("bridge", bridge),
        ".",
    )
    repair = seen.down_time / seen.repairs if seen.repairs else np.inf
    if bridge > repair:
        advice = Advice(
            advice.python,
            f" But gaps longer than a repair ({scope.clock.text(repair)}) can hide outages, and "
            "bridging them makes the ages too high.",
        )
    yield Message(
        f"After a gap in its record a unit's age is unknown, so the estimates leave out {cost}.",
        advice,
    )


def _lost_time(scope: Scope) -> Iterator[str]:
    """A gap that all units share at one age cuts the curve there, though they go on after it."""
    counts, hole = scope.counts, scope.start_age + max(scope.reach, 0)
    if not counts.bridged_gaps.any() or _is_filled(scope) or scope.fit.shapes:
        return
    longest = int(counts.bridged_gaps.nonzero()[0][-1])
    at_risk = scope.exposure if scope.estimator == "matrix" else counts.observed
    after = at_risk[hole : hole + longest + 2]
    if len(after) and after.min() == 0 and after[after.argmin() :].max() >= _SOME_UNITS:
        yield Message(
            f"The curves stop at {scope.clock.text(hole)}, where a gap in the records leaves no "
            "unit in sight, though units were seen after it.",
            Advice(" If failures are always found afterwards, go on with ", _FILL, "."),
        )


def _unknown_ages(scope: Scope) -> Iterator[str]:
    counts = scope.counts
    from_the_start = counts.unknown_age_transitions - counts.after_gap_transitions
    give_ages = Advice(" Give the ages with ", Option("age"), " or ", Option("installed"), ".")
    if scope.running and scope.estimator == "empirical":
        yield Message(
            f"The fleet was already running ({counted(scope.running, 'unit')} not known to be "
            "new), so times to failure count from the start of the records, and not from new.",
            *[give_ages] * (not scope.is_repaired),
        )
    elif scope.estimator == "matrix" and (cost := _cost(scope, from_the_start)):
        yield Message(
            f"Some units' ages are unknown, so the estimates leave out {cost}.",
            *[give_ages] * (not scope.is_repaired),
        )


def _thin_start(scope: Scope) -> Iterator[str]:
    """With late entry, a failure among the few young units pulls down the curve of all the rest."""
    if not scope.has_one_life or scope.fit.shapes or scope.reach < 1:
        return
    at_risk = scope.exposure[scope.start_age :]
    is_thin = (at_risk < _FEW_UNITS) & (_FEW_UNITS * at_risk <= at_risk.max())
    is_thin[at_risk.argmax() :] = False
    drops = np.flatnonzero(is_thin[: scope.reach] & (np.diff(scope.curve)[: len(is_thin)] < 0))
    if len(drops):
        age = scope.start_age + int(drops[0])
        enough = scope.start_age + int(np.flatnonzero(is_thin)[-1]) + 1
        yield Message(
            f"A unit failed at an age of {scope.clock.text(age + 1)}, when only "
            f"{scope.exposure[age]:,.0f} were at risk. That alone pulls down all later survival.",
            Advice(
                f" Start the curve later, as in fit.reliability(start_age={enough}).",
                command=Message(" Start the curve later, with ", Option("start_age", enough), "."),
            ),
        )


def _model_against_data(scope: Scope) -> Iterator[str]:
    if not scope.contradicts_model or scope.means is None:
        return
    model, seen = map(float, scope.means)
    window = scope.clock.text(scope.fit.horizon)
    causes = "Units differ, conditions changed, or a repaired unit is not like a new one. "
    is_shown = scope.estimator == "matrix"
    yield Message(
        f"The model does not fit: its mean time to failure within {window} is "
        f"{percent(abs(model - seen) / seen)} {'above' if model > seen else 'below'} the one seen "
        "directly",
        f", {scope.clock.text(seen)}. " if is_shown else ". ",
        causes * (not scope.has_one_life),
        "Take these estimates as rough."
        if is_shown
        else "Quote the direct figures; the model's are not shown.",
    )


def _shape_against_counts(scope: Scope) -> Iterator[str]:
    if not isinstance(fitted := scope.fit._context.sojourns.fitted, AssumedChain):
        return
    test, worst = compare_with_counts(fitted)
    if worst is None or not test.pvalue < SIGNIFICANT:
        return
    if not 1 / MATERIAL_RATE_RATIO <= worst.observed / worst.expected <= MATERIAL_RATE_RATIO:
        ages = scope.clock.scale(worst.last + 1).interval(worst.first, worst.last + 1)
        yield Message(
            f"The shape does not fit: at ages {ages}, {worst.observed:,.0f} units went from "
            f"{scope.fit.states[worst.state]!r} to {scope.fit.states[worst.to]!r}, and it expects "
            f"{worst.expected:,.1f}. Quote the estimates without a shape, and do not extrapolate."
        )


def left_out(scope: Scope) -> Iterator[str]:
    counts, account = scope.counts, account_of(scope)
    for line in Count:
        if line.remark and (found := entries(account, line.key)):
            yield f"In reading the table, {line.key}: {sum(found):,}. {line.remark.for_report()}"
    if steps := _gap_steps(scope):
        n_gaps = np.nansum(counts.open_gaps) + counts.bridged_gaps.sum() * (not _is_filled(scope))
        failures = round(np.nan_to_num(failures_among(scope, counts.across_gaps)))
        yield (
            f"{counted(int(n_gaps), 'gap')} in the records, of "
            f"{scope.clock.unit_time(steps).text(steps)} in all"
            + f", and the {counted(failures, 'failure')} in them" * bool(failures)
            + "."
        )
    if gone := int(counts.trajectories - counts.observed[-1]):
        yield (
            f"What became of {counted(gone, 'unit')} not seen at the end. Each counts for as long "
            "as it was seen, and leaving is taken to say nothing about failing."
        )
    if not scope.is_by_age and (late := int(counts.trajectories - counts.observed[0])):
        yield f"From the direct estimates, {counted(late, 'unit')} not seen at time 0."
    if unknown := int(counts.unknown_age_steps):
        yield (
            f"From the model, {scope.clock.unit_time(unknown).text(unknown)} at an unknown age: "
            "after a gap, or where a record starts, until the next change of state."
        )
