"""Sums of products of floats, in a form that adds up to the same bits in any order."""

from typing import NamedTuple

import numpy as np

from smrel_xr.arrays import Floats, Ints
from smrel_xr.jit import bare_loop

# A sum is kept as whole multiples of these. The last is far below a nanosecond of a daily step.
PLACES = 2.0 ** np.arange(60, -91, -30)


class UnitTotals(NamedTuple):
    """`values` is [unit, total]. Floats are added only within each `height` units."""

    values: Floats
    height: int

    def add_moments(self, groups: Ints, digits: Ints) -> None:
        """Add the products of each unit's totals to digits[group, total, total, place]."""
        _add_moments(self.values, groups, self.height, np.zeros(digits.shape[:3]), digits)


def from_digits(digits: Ints) -> Floats:
    upper = (digits * PLACES)[..., ::-1].sum(-1)
    return np.asarray(upper + np.triu(upper, 1).T)


@bare_loop
def _add_moments(values: Floats, groups: Ints, height: int, sums: Floats, digits: Ints) -> None:
    n = values.shape[1]
    for first in range(0, len(groups), height):
        for unit in range(first, min(first + height, len(groups))):
            for i in range(n):
                for j in range(i, n):
                    sums[groups[unit], i, j] += values[unit, i] * values[unit, j]
        for group in range(len(sums)):
            for i in range(n):
                for j in range(i, n):
                    for place in range(len(PLACES)):
                        digit = int(sums[group, i, j] / PLACES[place])
                        digits[group, i, j, place] += digit
                        sums[group, i, j] -= digit * PLACES[place]
                    sums[group, i, j] = 0
