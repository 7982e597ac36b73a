"""Tests of the model, each with the size of its effect and what to do about it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from smrel_xr.arrays import Array
from smrel_xr.counting.histogram import unfold
from smrel_xr.display.scales import Clock
from smrel_xr.display.words import counted
from smrel_xr.errors import silenced
from smrel_xr.estimates import unit_passes
from smrel_xr.estimates.axes import labels
from smrel_xr.fits.context import FitContext
from smrel_xr.fits.indicators import Indicators
from smrel_xr.hazards.shapes.assumed import AssumedChain
from smrel_xr.hazards.shapes.misfit import compare_with_counts
from smrel_xr.inference.rate_tests import Finding, compare_ages, compare_parts
from smrel_xr.inference.wald import WaldTest, chi_square
from smrel_xr.panel.schema import States

SIGNIFICANT = 0.05
MATERIAL_MEAN_RATIO, MATERIAL_RATE_RATIO = 1.02, 1.2
# With fewer failures, no test finds even a gross fault in how they come about.
FEW_FAILURES = 20
_NO_TEST = chi_square(0.0, 0)
_ADVICE = {
    "estimators": (
        "Trust the empirical estimate up to the horizon, and treat what only the model gives, "
        "such as the age-restricted MTTF and forecasts, with care."
    ),
    "first_sojourns": (
        "Units differ, or a repair does not make them as good as new. Analyse groups apart, give "
        "repaired units a state of their own, or use the empirical estimator with robust errors."
    ),
    "calendar_time": (
        "Conditions changed during the window. Analyse the periods apart, or use "
        "the empirical estimator; do not extend these rates into the future."
    ),
    "age": "Age matters, so keep the semi-Markov model: constant rates would mislead.",
    "shape": (
        "The assumed shape does not fit these counts, so do not extrapolate it. Try the smooth "
        "shape, bins of age, or one probability for each age."
    ),
}


class _Row(NamedTuple):
    test: WaldTest
    effect: float
    threshold: float
    finding: str


def _untested(reason: str) -> _Row:
    return _Row(_NO_TEST, np.nan, MATERIAL_RATE_RATIO, f"Not tested: {reason}.")


_TOO_FEW_JUMPS = _untested("too few transitions to compare")


def check(context: FitContext, fit: Indicators) -> xr.Dataset:
    context.sample.require_trajectories()
    every, states, step = context.counts.transitions, context.states, context.labelled.step
    scheme, middle = context.sojourns.scheme, max(context.horizon // 2, 1)
    schemes = [replace(scheme, kind="first_visits"), replace(scheme, horizon=middle)]
    failures = round(float(every[~states.is_down][..., states.is_down].sum()))
    estimators = _estimators(context, fit, failures)
    first, early = (unfold(each)[1] for each in unit_passes.histograms(context.sample, schemes))
    # Until failures are many, it may be their scarcity that leaves two parts nothing in common.
    is_settled = failures >= FEW_FAILURES or not context.has_repairs

    def rates(earlier: Array, words: tuple[str, str], if_apart: str) -> _Row:
        shared = np.minimum(earlier.sum(axis=-1), (every - earlier).sum(axis=-1))
        if is_settled and not shared[~states.is_absorbing].any():
            return _untested(if_apart)
        return _rates(compare_parts(earlier, every - earlier), states, *words, failures)

    rows = {
        "estimators": estimators,
        "first_sojourns": rates(
            first,
            ("in later sojourns", "in a unit's first"),
            "no unit came back to a state, so there are no later sojourns to compare",
        ),
        "calendar_time": rates(
            early,
            (f"after {Clock(step.size, step.unit).text(middle)}", "before"),
            "no age was seen in both halves of the window, so time cannot be told from age",
        ),
        "age": _ages(compare_ages(every), states, failures),
    }
    if isinstance(fitted := context.sojourns.fitted, AssumedChain):
        rows["shape"] = _shape(fitted, states)
    return _table(rows, failures)


def _estimators(context: FitContext, fit: Indicators, failures: int) -> _Row:
    if context.counts.aged_starts + context.counts.unknown_starts:
        return _untested("not every unit starts at age 0, so the two estimators' targets differ")
    with silenced():
        matrix, empirical = (
            fit.mttf(restrict="calendar", estimator=name) for name in ("matrix", "empirical")
        )
    gap = matrix - empirical
    if np.isnan(float(gap)):
        return _untested("one of the two truncated means is not available")
    if float(gap.se) == 0:
        return _untested("on these data the two estimators are one and the same")
    if failures < FEW_FAILURES:
        return _untested(f"too few failures ({failures}) to tell the two estimators apart")
    finding = (
        f"The model's mean time to failure within the horizon is {float(matrix):.5g}, "
        f"and the one seen directly {float(empirical):.5g}."
    )
    test = chi_square((float(gap) / float(gap.se)) ** 2, 1)
    return _Row(test, float(matrix) / float(empirical), MATERIAL_MEAN_RATIO, finding)


def _rates(found: Finding, states: States, later: str, earlier: str, failures: int) -> _Row:
    if found.jump is None:
        apart = _untested("the two parts have hardly a transition at the ages that they share")
        return _TOO_FEW_JUMPS if failures < FEW_FAILURES else apart
    words = f"{_rate(found.jump, states)} {later} is {found.rate_ratio:.3g} times that {earlier}."
    return _Row(found.test, found.rate_ratio, MATERIAL_RATE_RATIO, words)


def _ages(found: Finding, states: States, failures: int) -> _Row:
    if found.jump is None:
        is_few = failures < FEW_FAILURES
        return _TOO_FEW_JUMPS if is_few else _untested("no transition is common at several ages")
    words = (
        f"{_rate(found.jump, states)} varies with age by a factor of {found.extremes:,.2f}, "
        f"and is {'higher' if found.rate_ratio > 1 else 'lower'} at older ages on the whole."
    )
    return _Row(found.test, found.extremes, MATERIAL_RATE_RATIO, words)


def _shape(fitted: AssumedChain, states: States) -> _Row:
    test, worst = compare_with_counts(fitted)
    if worst is None:
        return _TOO_FEW_JUMPS
    words = (
        f"{_rate((worst.state, worst.to), states)} fits worst at ages {worst.first:,} to "
        f"{worst.last:,}: {worst.observed:,.0f} transitions were seen, and the shape expects "
        f"{worst.expected:,.1f}."
    )
    return _Row(test, worst.observed / worst.expected, MATERIAL_RATE_RATIO, words)


def _rate(jump: tuple[int, int], states: States) -> str:
    return f"The rate from {states.labels[jump[0]]!r} to {states.labels[jump[1]]!r}"


def _is_large(row: _Row) -> bool:
    return not 1 / row.threshold <= row.effect <= row.threshold


def _is_material(row: _Row) -> bool:
    return row.test.pvalue < SIGNIFICANT and _is_large(row)


def _advice(name: str, row: _Row, failures: int) -> str:
    if _is_material(row):
        return _ADVICE[name]
    if failures < FEW_FAILURES:
        return (
            f"These data cannot tell, either way: with {counted(failures, 'failure')}, there are "
            "too few for a check to find anything about them."
        )
    if row.test.df == 0:
        return "These data cannot tell, either way."
    if _is_large(row):
        return "The effect may be chance, but these data are too few to rule it out."
    if name == "age":
        return "Age matters little, if at all: a plain Markov chain would do, with smaller errors."
    if row.test.pvalue < SIGNIFICANT:
        return "The effect is real but small. Nothing needs doing."
    return "There is no sign of a problem. Nothing needs doing."


def _table(rows: dict[str, _Row], failures: int) -> xr.Dataset:
    columns = {
        "statistic": [row.test.statistic if row.test.df else np.nan for row in rows.values()],
        "df": [row.test.df for row in rows.values()],
        "pvalue": [row.test.pvalue for row in rows.values()],
        "effect": [row.effect for row in rows.values()],
        "material": [_is_material(row) for row in rows.values()],
        "finding": [row.finding for row in rows.values()],
        "advice": [_advice(name, row, failures) for name, row in rows.items()],
    }
    variables = {name: labels("test", column) for name, column in columns.items()}
    return xr.Dataset(variables, {"test": labels("test", list(rows))})
