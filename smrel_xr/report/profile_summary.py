"""What a regression says of one kind of unit."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from math import floor, log10

import numpy as np

from smrel_xr.display.words import (
    capitalized,
    duration,
    figure,
    level,
    limits_text,
    paragraph,
    table,
)
from smrel_xr.errors import silenced
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.fits.base import FitBase
from smrel_xr.messages import printable
from smrel_xr.panel.schema import Label
from smrel_xr.regression.solution import Solution
from smrel_xr.report.regression_summary import RegressionFindings


@dataclass(frozen=True)
class ProfileFindings:
    """Of the fit of one kind of unit."""

    fit: FitBase
    solution: Solution
    values: Mapping[str, Label]
    confidence_level: float = 0.95

    @property
    def title(self) -> str:
        pairs = (
            f"{name} {own:g}" if isinstance(own, float) else f"{name} {own}"
            for name, own in self.values.items()
        )
        return f"A unit with {', '.join(pairs)}"

    @property
    def analysed(self) -> str:
        return f"By a regression on {RegressionFindings(self.solution, None).analysed}"

    @cached_property
    def curve(self) -> Estimate:
        """From new, in the commonest up state, over the ages that nearly all the steps were at."""
        context = self.solution.context
        exposure = (
            context.counts.exposure
            * ~(context.states.is_down | context.states.is_absorbing)[:, None]
        )
        total = exposure.sum(axis=0).cumsum()
        until = int(np.searchsorted(total, 0.999 * total[-1])) + 1
        start = context.states.labels[
            np.lexsort([exposure.sum(axis=1), context.counts.initial * exposure.any(axis=1)])[-1]
        ]
        with silenced():
            return self.fit.reliability(start=start, until=until)

    @property
    def header(self) -> list[str]:
        return [
            "from new, no failure in",
            "probability",
            f"{level(self.confidence_level)} interval",
        ]

    @property
    def rows(self) -> list[list[str]]:
        last = self.curve.value.size - 1
        size = 10 ** max(floor(log10(last)) - 1, 0)
        times = sorted({max(last // share // size * size, 1) for share in (10, 2, 1)})
        found = self.curve.sel(time=times).interval(self.confidence_level)
        columns = (found[name].data for name in ("value", "se", "lower", "upper"))
        return [
            [duration(time, self.fit.units), figure(value, se), limits_text(lower, upper, se)]
            for time, value, se, lower, upper in zip(times, *columns, strict=True)
        ]


def describe_profile(found: ProfileFindings) -> str:
    heading = f"{printable(capitalized(found.title))}\n{paragraph(found.analysed)}"
    return f"{heading}\n\n{table(found.header, found.rows, '<><')}"
