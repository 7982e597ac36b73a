"""Steps as the hours, days or years that a reader thinks in, and figures on such scales."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from math import floor, isclose, isfinite, isnan, log10
from typing import NamedTuple

from smrel_xr.display.words import figure
from smrel_xr.time_units import length_in_steps

# Each unit of time, and the number of it from which the next reads better.
_LADDERS = (
    {"millisecond": 2000, "second": 120, "minute": 120, "hour": 48, "day": 730, "year": None},
    {"week": 104, "year": None},
    {"month": 24, "year": None},
    {"quarter": 8, "year": None},
)
_ROUND = {
    "second": (1, 2, 5, 10, 15, 30),
    "minute": (1, 2, 5, 10, 15, 30),
    "hour": (1, 2, 3, 6, 12),
    "day": (1, 2, 5, 10, 30, 50, 100, 200),
    "month": (1, 2, 3, 6),
    "quarter": (1, 2),
    "week": (1, 2, 4, 10, 26),
}
_MOST_MILESTONES = 4
_FINE = 50  # A round time of this many steps need not be a whole number of them.


class Scale(NamedTuple):
    """How to print a number: times `factor`, and then `unit`, a singular noun or "%"."""

    factor: float = 1.0
    unit: str = ""

    @property
    def units(self) -> str:
        return self.unit + "s" * (len(self.unit) > 2 and not self.unit.endswith("s"))

    def number(self, value: float, spread: float = 0.0) -> str:
        """Three digits, or as many as show `spread`. Rounding never makes a share 100%.

        >>> PERCENT.number(0.051231, 0.005), PERCENT.number(0.99996), Scale().number(2.0)
        ('5.12', '99.996', '2')
        """
        if self.unit == "%" and 0.99 < value < 1 - 1e-12:
            spread = min(spread if spread > 0 else 1, 1 - value)
        if self.unit == "%" and 0 < value < 1e-6:
            return "under 0.0001"
        value, spread = value * self.factor, spread * self.factor
        if not 1e-6 < abs(value) < 1e12:
            return figure(value)
        if isclose(value, round(value), rel_tol=1e-12):
            return f"{value:,.0f}"
        decimals = 2 - floor(log10(abs(value)))
        if spread > 0:
            decimals = max(decimals, min(-floor(log10(spread)), decimals + 6))
        return f"{value:,.{max(decimals, 0)}f}"

    def text(self, value: float, spread: float = 0.0) -> str:
        number = self.number(value, spread)
        if self.unit in ("", "%"):
            return number + self.unit
        return f"{number} {self.unit if number == '1' else self.units}"

    def interval(self, lower: float, upper: float) -> str:
        """Limits, either of which may be infinite.

        >>> PERCENT.interval(0.04244, 0.0613), Scale(1, "day").interval(54.21, float("inf"))
        ('4.24% to 6.13%', 'at least 54.2 days')
        """
        if isnan(lower) or isnan(upper):
            return "not available"
        if lower == upper and isfinite(lower):
            return "no variation was seen"
        if isfinite(lower) and isfinite(upper):
            spread = (upper - lower) / 4
            first = self.number(lower, spread) + "%" * (self.unit == "%")
            return f"{first} to {self.text(upper, spread)}"
        if isfinite(lower):
            return f"at least {self.text(lower)}"
        return f"at most {self.text(upper)}" if isfinite(upper) else "no limits"


PERCENT = Scale(100.0, "%")


@dataclass(frozen=True)
class Clock:
    """Steps of `size` units of time. With `keeps_unit`, times are told in that unit alone.

    >>> clock = Clock(10, "minute")
    >>> clock.text(21), clock.text(144 * 240), clock.text(144 * 1095), Clock(5, None).text(3)
    ('3.50 hours', '240 days', '3 years', '15 time units')
    """

    size: float
    unit: str | None
    keeps_unit: bool = False

    def steps_in(self, length: str) -> float | None:
        return length_in_steps(length, self.size, self.unit)

    def scale(self, steps: float) -> Scale:
        """The unit in which about so many steps read best."""
        for noun, limit in self._ladder.items():
            factor = 1 / (self.steps_in(noun) or 1)
            if limit is None or abs(steps) * factor < limit:
                return Scale(factor, noun)
        return Scale(self.size, self.unit or ("step" if self.size == 1 else "time unit"))

    def text(self, steps: float) -> str:
        whole = (noun for noun in self._ladder if isclose(steps, self.steps_in(noun) or 1))
        return f"1 {noun}" if (noun := next(whole, None)) else self.scale(steps).text(steps)

    def unit_time(self, steps: float) -> Scale:
        """The scale for time summed over units, such as unit-years."""
        factor, noun = self.scale(steps)
        return Scale(factor, f"unit-{noun}" if " " not in noun else noun)

    def milestones(self, span: int) -> list[int]:
        """Up to four round times within `span`, in steps.

        >>> Clock(1, "day").milestones(1601), Clock(1, "hour").milestones(2112)
        ([365, 730, 1095, 1460], [720, 1440])
        """
        spacing = next(own for own in self._spacings() if span < own * (_MOST_MILESTONES + 1))
        times = (round(spacing * k) for k in range(1, _MOST_MILESTONES + 1))
        return [time for time in times if time <= span]

    @property
    def _ladder(self) -> dict[str, int | None]:
        ladders = (ladder for ladder in _LADDERS if self.unit in ladder)
        return {} if self.keeps_unit else next(ladders, {})

    def _spacings(self) -> Iterator[float]:
        """Round lengths of time, shortest first, that the steps can show."""
        lengths = (
            n * (self.steps_in(noun) or 1) for noun in self._ladder for n in _ROUND.get(noun, ())
        )
        largest = 1 / self.scale(float("inf")).factor
        decades = (
            largest * n * 10.0**power
            for power in count()
            for n in ((1, 2, 2.5, 5) if power else (1, 2, 5))
        )
        for own in (lengths, decades):
            yield from (each for each in own if each >= _FINE or isclose(each, round(each)))
