"""Sums over each unit's bins: influence vectors, and the products behind the ratio bias."""

import numpy as np

from smrel_xr.arrays import Floats, Ints, tail_sums
from smrel_xr.counting.histogram import UnitBins
from smrel_xr.jit import bare_loop, loop


@bare_loop
def add_rows(bins: UnitBins, units: Ints, rows: Ints, table: Floats, out: Floats) -> None:
    """Add table[bin] to out[rows[k]], for each bin of each unit units[k]."""
    for k in range(len(units)):
        total = out[rows[k]]
        for position in range(bins.offsets[units[k]], bins.offsets[units[k] + 1]):
            row = table[bins.index[position]]
            for point in range(len(total)):
                total[point] += row[point]


def sum_squares(bins: UnitBins, table: Floats) -> Floats:
    """The sum over units of the square of each one's summed table rows."""
    scratch, total = np.zeros((2, table.shape[1]))
    _sum_squares(bins, table, scratch, total)
    return np.asarray(total)


@bare_loop
def _sum_squares(bins: UnitBins, table: Floats, effect: Floats, total: Floats) -> None:
    for unit in range(len(bins.offsets) - 1):
        for position in range(bins.offsets[unit], bins.offsets[unit + 1]):
            row = table[bins.index[position]]
            for point in range(len(effect)):
                effect[point] += row[point]
        for point in range(len(effect)):
            total[point] += effect[point] ** 2
            effect[point] = 0


def exposure_products(bins: UnitBins, shape: tuple[int, int, int]) -> Ints:
    """[state, age, to]: the sum over units of A_xy B_x, which over `to` adds up to B_x^2."""
    n_states, n_ages, _ = shape
    products = np.zeros((n_states, n_ages, n_states), np.int64)
    square_changes = np.zeros((n_states, n_ages), np.int64)
    _exposure_products(bins, products, square_changes)
    states = np.arange(n_states)
    products[states, :, states] = tail_sums(square_changes, 1) - products.sum(-1)
    return products


@loop
def _exposure_products(bins: UnitBins, jump_products: Ints, square_changes: Ints) -> None:
    s, n_ages = square_changes.shape
    for unit in range(len(bins.offsets) - 1):
        own = np.sort(bins.index[bins.offsets[unit] : bins.offsets[unit + 1]])
        # From the oldest age down, B_x rises where a sojourn ended and falls where one came in.
        stop, exposure = len(own), 0
        while stop > 0:
            row, first = own[stop - 1] // (s + 1), stop
            while first > 0 and own[first - 1] // (s + 1) == row:
                first -= 1
            state, age = row // n_ages, row % n_ages
            ends = np.searchsorted(own[first:stop], row * (s + 1) + s)
            square_changes[state, age] += (exposure + ends) ** 2 - exposure**2
            exposure += ends
            for slot in own[first : first + ends]:
                if slot % (s + 1) != state:
                    jump_products[state, age, slot % (s + 1)] += exposure
            if age > 0:
                late = stop - first - ends
                square_changes[state, age - 1] += (exposure - late) ** 2 - exposure**2
                exposure -= late
            if first > 0 and own[first - 1] // ((s + 1) * n_ages) != state:
                exposure = 0
            stop = first
