"""The first times at which a falling curve's default limits are at or below some levels.

On a long curve, limits at every time would cost the square of its length. But the curve itself is
known at every time, and a limit's margin from it changes slowly. So limits are made at a few times,
and then only between two of them where the curve, with the smaller margin, reaches a level.
"""

from dataclasses import dataclass, field

import numpy as np

from smrel_xr.arrays import Floats, Ints
from smrel_xr.estimates import derived
from smrel_xr.estimates.default_limits import limits_of
from smrel_xr.estimates.quantity import Quantity

# Up to this many times, one round with all of them is quicker than a search.
ALL_TIMES = 2500
_ROUNDING, _FIRST_TIMES = 1e-12, 8
_AROUND_A_GUESS = np.array([-1024, -128, -16, -4, -2, -1, 0, 1, 3, 16, 128, 1024])


def first_at_most(curve: Floats, levels: Floats) -> Floats:
    """For each level, the first place of the curve that is not above it, or infinity."""
    reached = curve <= levels[:, None] + _ROUNDING
    return np.where(reached.any(axis=1), reached.argmax(axis=1), np.inf)


@dataclass(frozen=True, eq=False)
class Crossings:
    """`curve` is a reliability on the times 0, 1, and so on."""

    curve: Quantity
    levels: Floats
    _found: dict[float, Floats] = field(default_factory=dict)

    def __call__(self, critical_value: float) -> tuple[Floats, Floats]:
        """The times of the lower limit, and of the upper."""
        if critical_value not in self._found:
            self._found[critical_value] = self._search(critical_value)
        lower, upper = self._found[critical_value].copy()
        return lower, upper

    def _search(self, critical_value: float) -> Floats:
        statistic = self.curve.statistic
        if np.isnan(statistic.value[0]):
            return np.full((2, len(self.levels)), np.nan)
        value = statistic.value[
            : max(np.count_nonzero(statistic.available & statistic.supported), 1)
        ]
        limits, is_made = np.full((2, len(value)), np.nan), np.zeros(len(value), bool)
        times = self._first_times(value)
        while len(times):
            limits[:, times], is_made[times] = self._limits(times, critical_value), True
            made = np.flatnonzero(is_made)
            wanted = [
                _next_times(value, made, side[made], q) for side in limits for q in self.levels
            ]
            times = np.unique(np.concatenate(wanted))
        return np.array([first_at_most(side, self.levels) for side in limits])

    def _first_times(self, value: Floats) -> Ints:
        if len(value) <= ALL_TIMES:
            return np.arange(len(value))
        own = np.minimum(first_at_most(value, self.levels), len(value) - 1)
        return np.union1d(np.linspace(0, len(value) - 1, _FIRST_TIMES).astype(int), own.astype(int))

    def _limits(self, times: Ints, critical_value: float) -> Floats:
        is_whole = len(times) == len(self.curve.statistic.value)
        some = self.curve if is_whole else derived.select(self.curve, {"time": times})
        return np.array(limits_of(some)(critical_value)[2:])


def _next_times(value: Floats, made: Ints, limit: Floats, level: float) -> Ints:
    """More times in those gaps between the times `made` that may hold the first crossing."""
    margin, levels = limit - value[made], np.array([level])
    least = value[made[1:] - 1] + np.fmin(margin[:-1], margin[1:])
    is_open = (least <= level + _ROUNDING) | (limit[1:] <= level + _ROUNDING)
    is_open &= (np.diff(made) > 1) & (np.arange(len(least)) < first_at_most(limit, levels))
    if not is_open.any():
        return made[:0]
    likely = value + np.interp(np.arange(len(value)), made, margin)
    guesses = int(min(first_at_most(likely, levels)[0], len(value))) + _AROUND_A_GUESS
    times = np.setdiff1d(np.append(guesses, (made[:-1] + made[1:]) // 2), made)
    return np.asarray(times[np.r_[False, is_open, False][np.searchsorted(made, times)]])
