"""An indicator's figures, as a line that a reader can take in."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isfinite, nan
from typing import Any

from smrel_xr.display.scales import PERCENT, Scale
from smrel_xr.display.words import percent
from smrel_xr.errors import InputError, message_of, silenced
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.fits import catalogue
from smrel_xr.fits.indicator_record import NEGLIGIBLE, Indicator, Kind, Use
from smrel_xr.fits.scope import Basis, Scope
from smrel_xr.messages import Message

NUMBERS = ("value", "se", "lower", "upper")
_NOTABLY_EXTRAPOLATED = 0.01


@dataclass(frozen=True)
class Line:
    """Its numbers are in steps or fractions. `meaning` goes beside the value, or says why none."""

    key: str
    title: str
    meaning: str = ""
    scale: Scale = Scale()  # noqa: RUF009
    value: float = nan
    se: float = nan
    lower: float = nan
    upper: float = nan
    unexposed_mass: float = nan
    kind: Kind = Kind.NUMBER
    basis: Basis = Basis.OBSERVED

    @property
    def available(self) -> bool:
        """Without a failure, a mean time has no value, but a lower limit that is worth telling."""
        return isfinite(self.value) or 0 < self.lower < float("inf")

    @property
    def value_text(self) -> str:
        if not isfinite(self.value):
            return "unknown"
        spread = (self.upper - self.lower) / 4
        return self.scale.text(self.value, spread if isfinite(spread) else 0)

    @property
    def interval_text(self) -> str:
        return self.scale.interval(self.lower, self.upper)


def lines_of(scope: Scope, confidence_level: float, *, suited: bool) -> Iterator[Line]:
    """Those of the catalogue that suit the fleet, or else all the others."""
    for indicator in catalogue.indicators(Use.SUMMARY).values():
        with silenced():
            cases = indicator.each(scope) if indicator.suits(scope) == suited else []
            lines = [line_of(scope, confidence_level, indicator, *case) for case in cases]
        yield from lines


def line_of(
    scope: Scope, confidence_level: float, indicator: Indicator, key: str, case: tuple[Any, ...]
) -> Line:
    title = indicator.title(scope, *case)
    facts: dict[str, Any] = {"kind": indicator.kind, "basis": indicator.basis(scope)}
    if reason := indicator.lacks(scope, *case):
        return Line(key, title, reason, **facts)
    try:
        estimate = indicator.estimate(scope, *case)
    except InputError as error:
        return Line(key, title, message_of(error), **facts)
    interval, mass = estimate.interval(confidence_level), float(estimate.unexposed_mass)
    facts |= {name: float(interval[name]) for name in NUMBERS}
    if isfinite(facts["value"]):
        meaning = " ".join(filter(None, [indicator.meaning(scope, *case), *_limits(estimate)]))
    elif mass > scope.fit.max_unexposed:
        meaning = (
            f"With probability {percent(mass)}, it depends on a state and age at which no unit "
            "was seen."
        )
    else:
        meaning = Message(estimate._problem)
    size = facts["value"] if isfinite(facts["value"]) else facts["lower"]
    scale = scale_of(scope, indicator.kind, size)
    return Line(key, title, meaning, scale, unexposed_mass=mass, **facts)


def _limits(estimate: Estimate) -> Iterator[str]:
    """Where a value goes beyond the ages seen."""
    if (mass := float(estimate.unexposed_mass)) >= 10 * NEGLIGIBLE and float(estimate.se) > 0:
        yield f"It leaves out a {percent(mass)} chance of meeting an age that was not seen."
    if (mass := float(estimate.extrapolated_mass)) > _NOTABLY_EXTRAPOLATED:
        yield f"Extrapolated: {percent(mass)} of the units reach ages outside the range seen."


def scale_of(scope: Scope, kind: Kind, size: float) -> Scale:
    """The scale on which a value of about this size reads best."""
    if kind is Kind.TIME:
        return scope.clock.scale(size if isfinite(size) else scope.fit.horizon)
    is_share = kind is Kind.SHARE or (kind is not Kind.NUMBER and not scope.is_repaired)
    factor, unit = PERCENT if is_share else Scale()
    return Scale(factor * (scope.rate_period if kind is Kind.RATE_PER_STEP else 1), unit)
