"""A column of ages, such as power-on hours, which counts at each unit's first row."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Option
from smrel_xr.tables.options import Settings
from smrel_xr.tables.parse.lengths import read_lengths
from smrel_xr.tables.time_grid import TableClock
from smrel_xr.time_units import length_in_steps, unit_noun


@dataclass(frozen=True)
class AgeReadings:
    """For each unit: when its age was read, and that age as a plain number or in seconds."""

    time: NDArray[Any]
    numbers: NDArray[Any]
    seconds: NDArray[Any]

    @classmethod
    def of(cls, cells: pd.Series, times: Any, settings: Settings, commas: bool = False) -> Self:
        unit = unit_noun(settings.age_unit)
        lengths = read_lengths(cells, settings.decimal, unit or "hour", commas_likely=commas)
        return cls(np.broadcast_to(times, len(cells)), lengths.numbers, lengths.seconds)

    @classmethod
    def merge(cls, several: Sequence[Self], units: NDArray[Any], n_units: int) -> Self:
        """`units` numbers the readings of all, one after the other."""
        joint = cls(*map(np.concatenate, zip(*(vars(s).values() for s in several), strict=True)))
        return joint.take(earliest_of_each(units, joint.time, n_units))

    def take(self, places: NDArray[Any]) -> Self:
        """With no reading where the place is -1."""
        return type(self)(*(np.append(own, np.nan)[places] for own in vars(self).values()))

    def in_steps(self, clock: TableClock, settings: Settings) -> NDArray[Any]:
        """NaN where the age is missing, unreadable or negative."""
        steps = np.full(len(self.time), np.nan)
        for amounts, unit in ((self.numbers, settings.age_unit), (self.seconds, "second")):
            if not np.isnan(amounts).all():
                steps = np.fmax(steps, amounts * _steps_in(unit, clock))
        if not (steps >= 0).any() and settings.since is None:
            raise InputError(
                Option("age", settings.age),
                " holds no age in any unit's first row. An age is a number or a length of time.",
                Advice(" For dates, use ", Option("installed"), "."),
            )
        return np.where(steps >= 0, steps, np.nan)


def earliest_of_each(units: NDArray[Any], times: NDArray[Any], n_units: int) -> NDArray[np.intp]:
    """The place of each unit's earliest time, or -1 if it has none."""
    least, places = np.full(n_units, np.inf), np.full(n_units, -1)
    np.fmin.at(least, units, times)
    found = np.flatnonzero(times == least[units])[::-1]
    places[units[found]] = found
    return places


def _steps_in(unit: str | None, clock: TableClock) -> float:
    if unit is None and not clock.dates:
        return 1 / clock.length(clock.step, "step")
    if unit is None:
        raise InputError(
            "The times are dates, and the ages are numbers of no unit of time.",
            Advice(" Say what they count, as in ", Option("age_unit", "hour"), "."),
        )
    if steps := length_in_steps(unit, clock.step.size, clock.step.unit):
        return steps
    hint = Advice(" Say what the times count with ", Option("time_unit"), ".")
    raise InputError(
        f"Ages in {unit!r} cannot be converted to steps of {clock.step.units!r}.",
        "" if clock.step.unit else hint,
    )
