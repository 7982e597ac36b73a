"""The page's own words: diagnostics, checks and settings."""

from collections.abc import Iterator
from math import isfinite
from typing import NamedTuple

import numpy as np
import xarray as xr

from smrel_xr.display.scales import Clock
from smrel_xr.display.terminal import pvalue
from smrel_xr.display.words import counted, for_report, percent, records
from smrel_xr.fits.base import FitBase
from smrel_xr.fits.scope import Basis, Scope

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


def diagnostics(scope: Scope, confidence_level: float) -> list[str]:
    """The verdict, then the evidence."""
    fit, clock = scope.fit, scope.clock
    found = fit.diagnostics(confidence_level=confidence_level)
    up = [found.sel(state=state) for state in fit.states if state not in fit.down]
    if scope.has_one_life and scope.reach > 0:
        return _one_life(scope)
    return [_verdict(found), *(_stays(own, clock) for own in up), *_thinnest(found, clock)]


def _one_life(scope: Scope) -> list[str]:
    plain = Scope(scope.fit.assume("per-age"))
    if plain.reach < 1:
        return ["No: the ages seen give no survival curve."]
    alive, last = float(plain.curve[-1]), plain.start_age + plain.reach
    verdict = "Yes, for nearly all units." if alive <= _SMALL_TAIL else "Not for the mean life."
    found = [
        f"{verdict} The data reach an age of {scope.clock.text(last)}, which {percent(alive)} of "
        "the units outlast. Only an assumed shape can say more of those."
    ]
    if (few := scope.exposure[plain.start_age : last] < _FEW_UNITS).any():
        first = scope.clock.text(plain.start_age + int(few.argmax()))
        found.append(
            f"At {percent(few.mean())} of those ages, first at {first}, fewer than {_FEW_UNITS} "
            "units were at risk."
        )
    return found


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
        f"Not for the full mean time to failure. {chance}. So the full mean may be much "
        "longer than one within the window."
    )


def _stays(state: xr.Dataset, clock: Clock) -> str:
    name, oldest = repr(state["state"].item()), int(state["oldest_age"])
    if oldest < 0:
        return f"No stay in {name} was seen at a known age."
    longest = f"Stays in {name} were seen up to an age of {clock.text(oldest)}."
    hits, strip = float(state["strip_hits"]), clock.text(state.attrs["strip"])
    if not isfinite(hits):  # A known model has no units to count.
        return longest
    bound = float(state["strip_bound"])
    chance = f"; the chance of such a stay is at most {percent(bound)}" if bound < 1 else ""
    return (
        f"{longest} {counted(round(hits), 'unit')} had a stay within {strip} of the window's whole "
        f"length{chance}."
    )


def _thinnest(found: xr.Dataset, clock: Clock) -> Iterator[str]:
    units = found["exposed_units"].to_numpy()
    if np.isnan(units).any():
        return
    if thin := np.count_nonzero(units < _FEW_UNITS):
        first = found.isel(row=np.argmax(units < _FEW_UNITS))
        yield (
            f"Of the {len(units):,} ages in working states that the mean rests on, {thin:,} were "
            f"seen in fewer than {_FEW_UNITS} units, starting with {first['row_state'].item()!r} "
            f"at {clock.text(int(first['row_age']))}."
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
    """Those that the data allow."""
    found = []
    for row in (row for row in records(fit.check()) if row["df"]):
        question, doubt = _CHECKS[row["test"]]
        if doubt:
            answer = "No" if row["material"] else "No clear problem"
        else:
            answer = "Yes" if row["material"] else "Not clearly"
        finding = for_report(row["finding"])
        if row["test"] == "estimators":  # Its own words are in steps.
            ratio = f"{row['effect']:.3g} times the one seen directly"
            finding = f"The model's mean time to failure within the window is {ratio}."
        finding, advice = f"{finding} ({pvalue(row['pvalue'])})", for_report(row["advice"])
        found.append(Check(question, answer, doubt * bool(row["material"]), finding, advice))
    return found


def doubts(scope: Scope, found: list[Check]) -> list[str]:
    """Unless the summary's own check has said so already."""
    reasons = "; ".join(check.doubt for check in found if check.doubt)
    if not reasons or (scope.contradicts_model and not scope.fit.shapes):
        return []
    if scope.basis is not Basis.DIRECT:
        return [f"The model fits these data only roughly: {reasons}. Quote what happened."]
    if scope.has_one_life:
        return [f"The checks find that {reasons}. The estimates are an average over that."]
    return [f"The semi-Markov model fits only roughly: {reasons}. The figures above do not use it."]


def settings(scope: Scope, confidence_level: float) -> dict[str, str]:
    fit, attrs = scope.fit, scope.fit._context.labelled.notes
    origin = {name.capitalize(): attrs[name] for name in ("source", "group") if name in attrs}
    return origin | {
        "Window": scope.clock.text(fit.horizon),
        "Step": scope.clock.text(1),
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
