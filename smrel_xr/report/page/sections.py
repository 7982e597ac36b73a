"""The page's own words: the lead, diagnostics, checks, groups and settings."""

from collections.abc import Iterator
from dataclasses import replace
from math import isclose, isfinite
from typing import NamedTuple

import numpy as np
import xarray as xr

from smrel_xr.display.terminal import clearest, pvalue
from smrel_xr.display.words import (
    capitalized,
    counted,
    duration,
    for_report,
    percent,
    records,
    unit_name,
    unit_of,
)
from smrel_xr.fits import catalogue
from smrel_xr.fits.base import FitBase
from smrel_xr.fits.comparison import Comparison
from smrel_xr.report.findings import Findings, Line
from smrel_xr.time_units import SECONDS_IN

_SMALL_TAIL, _FEW_UNITS = 0.01, 10
# By test: its question, and the doubt that a material finding raises.
_CHECKS = {
    "estimators": (
        "Does the model match what was seen directly?",
        "it does not match what was seen directly",
    ),
    "first_sojourns": (
        "Does a unit behave the same each time that it returns to a state?",
        "units behave differently when they return to a state",
    ),
    "calendar_time": ("Did conditions stay the same?", "conditions changed during the window"),
    "age": ("Does the time already spent in a state matter?", ""),
    "shape": ("Does the assumed hazard fit the counts?", "the assumed hazard does not fit"),
}


def lead(fit: FitBase, found: Findings) -> list[str]:
    """The main findings in a sentence each, from direct estimates where there are any."""
    lines = {line.key: line for line in found.lines if line.available}
    mean = lines.get("empirical_truncated_mttf") or lines.get("truncated_mttf")
    if mean is None:
        return ["These data do not give a time to failure. The reasons are below."]
    estimator = "empirical" if "empirical_truncated_mttf" in lines else "matrix"
    last = fit.reliability(estimator=estimator).sel(time=fit.horizon)
    free = last.interval(found.confidence_level)
    share, most, least = (percent(1 - float(free[name])) for name in ("value", "lower", "upper"))
    sentences = [
        f"{capitalized(share)} of the units fail within {_span(fit.horizon, fit.units)}.",
        f"The plausible range is {least} to {most}.",
        f"On average, a unit runs for {_span(mean.value, fit.units)} of that window before its "
        "first failure.",
    ]
    if repair := lines.get("mttr"):
        lost = max(catalogue.still_down(fit, *catalogue.repairable(fit)), repair.unexposed_mass)
        cut_off = "at least " if lost >= catalogue.NEGLIGIBLE else ""
        sentences.append(f"A repair takes {cut_off}{_span(repair.value, fit.units)} on average.")
    return sentences if isfinite(float(free["lower"])) else sentences[2:]


def _span(steps: float, units: str) -> str:
    """A rounded time, also in days where that is easier to grasp."""
    text = duration(round(steps), units) if steps >= 100 or steps % 1 == 0 else None
    text = text or f"{steps:.3g} {unit_name(units)}"
    days_a_step = SECONDS_IN.get(units, 0) / SECONDS_IN["day"]
    days = steps * days_a_step
    return f"{text} ({days:,.0f} days)" if days_a_step < 1 and days >= 3 else text


def for_page(found: Findings) -> Findings:
    """Without a repeated number, and without advice on what to type."""
    lines = {line.key: line for line in found.lines}
    if isclose(lines["mttf"].value, lines["truncated_mttf"].value):
        del lines["mttf"]
    return replace(found, lines=list(lines.values())).worded(for_report)


def diagnostics(fit: FitBase, confidence_level: float) -> list[str]:
    """The verdict, then the evidence."""
    found = fit.diagnostics(confidence_level=confidence_level)
    up = [found.sel(state=state) for state in fit.states if state not in fit.down]
    return [_verdict(found), *(_stays(own, fit) for own in up), *_thinnest(found, fit)]


def _verdict(found: xr.Dataset) -> str:
    tail = float(found["tail_bound"])
    chance = (
        f"By the model, up to about {percent(tail)} of the units outlast the ages that were seen"
    )
    if not isfinite(tail):
        return "These data cannot tell: no unit was seen at time 0."
    if float(found["spectral_radius"]) >= 1 - 1e-9:
        return (
            "Not for the full mean time to failure. Units can pass between working states for "
            "ever, as far as these data show, because no failure was seen from them."
        )
    if tail <= _SMALL_TAIL:
        return f"Yes, for nearly all units. {chance}. The data say nothing of those few."
    return (
        f"Not for the full mean time to failure. {chance}. So the times to failure above "
        "are lower bounds, and the full mean may be much longer."
    )


def _stays(state: xr.Dataset, fit: FitBase) -> str:
    name, oldest = repr(state["state"].item()), int(state["oldest_age"])
    if oldest < 0:
        return f"No stay in {name} was seen at a known age."
    longest = f"Stays in {name} were seen up to an age of {duration(oldest, fit.units)}."
    hits, strip = float(state["strip_hits"]), duration(state.attrs["strip"], fit.units)
    if not isfinite(hits):  # A known model has no units to count.
        return longest
    bound = float(state["strip_bound"])
    chance = f"; the chance of such a stay is at most {percent(bound)}" if bound < 1 else ""
    return (
        f"{longest} {counted(round(hits), 'unit')} had a stay within {strip} of the window's whole "
        f"length{chance}."
    )


def _thinnest(found: xr.Dataset, fit: FitBase) -> Iterator[str]:
    units = found["exposed_units"].to_numpy()
    if np.isnan(units).any():
        return
    if thin := np.count_nonzero(units < _FEW_UNITS):
        first = found.isel(row=np.argmax(units < _FEW_UNITS))
        yield (
            f"Of the {len(units):,} ages in working states that the mean rests on, {thin:,} were "
            f"seen in fewer than {_FEW_UNITS} units, starting with {first['row_state'].item()!r} "
            f"at {duration(int(first['row_age']), fit.units)}."
        )
    elif len(units):
        yield f"Every age that the mean rests on was seen in at least {units.min():,.0f} units."


class Check(NamedTuple):
    question: str
    answer: str
    doubt: str
    finding: str
    advice: str


def checks(fit: FitBase) -> list[Check]:
    found = []
    for row in records(fit.check()):
        question, doubt = _CHECKS[row["test"]]
        if row["df"] == 0:
            answer = "Unknown"
        elif doubt:
            answer = "No" if row["material"] else "No clear problem"
        else:
            answer = "Yes" if row["material"] else "Not clearly"
        finding = for_report(row["finding"]) + (f" ({pvalue(row['pvalue'])})" if row["df"] else "")
        advice = for_report(row["advice"])
        found.append(Check(question, answer, doubt * bool(row["material"]), finding, advice))
    return found


def doubts(found: list[Check]) -> str:
    reasons = "; ".join(check.doubt for check in found if check.doubt)
    return f"The model fits these data only roughly: {reasons}." if reasons else ""


class Compared(NamedTuple):
    attribute: str
    indicator: str
    confidence_level: float
    verdict: str
    groups: list[Line]
    contrasts: list[Line]
    n_contrasts: int


def compared(comparison: Comparison) -> Compared:
    table, contrasts, test = comparison.table, comparison.contrasts, comparison.test
    confidence, attrs = table.attrs["confidence_level"], table["value"].attrs
    unit = unit_of(attrs)
    if test.df == 0:
        verdict = "Fewer than two groups can be compared."
    elif test.pvalue < 1 - confidence:
        verdict = f"The groups differ by more than chance explains ({pvalue(test.pvalue)})."
    else:
        verdict = f"There is no clear difference between the groups ({pvalue(test.pvalue)})."

    def line(title: str, remark: str, row: dict[str, float]) -> Line:
        return Line(title, title, unit, remark, row["value"], row["se"], row["lower"], row["upper"])

    groups = [
        line(
            f"{row['group']} ({counted(row['units'], 'unit')})",
            "" if row["compared"] else f"Not compared. {for_report(row['note'])}",
            row,
        )
        for row in records(table)
    ]
    pairs = [
        line(f"{row['first']} less {row['second']}", "", row)
        for row in records(clearest(contrasts))
    ]
    attribute, indicator = table.attrs["attribute"], attrs["long_name"]
    return Compared(
        attribute, indicator, confidence, verdict, groups, pairs, contrasts.sizes["contrast"]
    )


def settings(fit: FitBase, confidence_level: float) -> dict[str, str]:
    attrs = fit.counts.attrs
    origin = {name.capitalize(): attrs[name] for name in ("source", "group") if name in attrs}
    return origin | {
        "Horizon": duration(fit.horizon, fit.units),
        "Down states": ", ".join(map(repr, fit.down)),
        "Absorbing states": ", ".join(map(repr, fit.absorbing)) or "none",
        "Largest unexposed mass allowed": f"{fit.max_unexposed:g}",
        "Confidence level": f"{confidence_level:g}",
    }


def python_call(fit: FitBase, confidence_level: float) -> str:
    return (
        f"panel.smrel.estimate(down={list(fit.down)}, absorbing={list(fit.absorbing)}, "
        f"horizon={fit.horizon}, max_unexposed={fit.max_unexposed})"
        f".report(path, confidence_level={confidence_level})"
    )
