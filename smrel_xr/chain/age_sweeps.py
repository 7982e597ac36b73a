"""A renewal curve's derivatives in the rows of one state, from the oldest age down.

Both sweeps read table[curve, to, lag]: what a jump to `to` adds to the curve so many steps later,
summed over the times at which the sojourn may have begun. At the state itself it holds what a stay
adds. `onward` is what a sojourn adds if it has reached the present age. Its recursion never mixes
two times, so a sweep can keep to the times that are wanted.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from smrel_xr.arrays import Floats, Ints
from smrel_xr.chain.convolution import convolved
from smrel_xr.chain.law import Chain, RowChanges
from smrel_xr.chain.weighted_sums import Sums
from smrel_xr.jit import bare_loop

_MOST_TABLE_ENTRIES = 2**27


class Readings(NamedTuple):
    """Weighted sums, each as a filtered curve read at its last time.

    Sums whose weights differ only by a shift in time and a factor, as those of single times or of
    equal bins do, read the same filtered curve.
    """

    filters: list[Floats]  # [curve, lag]
    filter_of: Ints
    times: Ints  # -1 for an empty sum
    factors: Floats

    @classmethod
    def of(cls, sums: Sums, shape: tuple[int, ...], n_states: int) -> "Readings | None":
        """None if the sums are of so many kinds that the filtered curves would not fit."""
        (n_curves, n_times), n_sums = shape, sums.shape[0]
        sums = sums.sorted_indices()
        curves, times = np.divmod(sums.indices, n_times)
        found = cls([], np.zeros(n_sums, np.int64), np.full(n_sums, -1), np.zeros(n_sums))
        known: dict[tuple[bytes, ...], int] = {}
        for k in np.flatnonzero(np.diff(sums.indptr)):
            own = slice(*sums.indptr[k : k + 2])
            weights = sums.data[own]
            found.times[k], found.factors[k] = times[own].max(), np.abs(weights).max()
            lags, weights = found.times[k] - times[own], weights / found.factors[k]
            key = curves[own].tobytes(), lags.tobytes(), weights.tobytes()
            found.filter_of[k] = known.setdefault(key, len(known))
            if len(known) > len(found.filters):
                if len(known) > 1 and len(known) * n_states * n_times > _MOST_TABLE_ENTRIES:
                    return None
                found.filters.append(np.zeros((n_curves, lags.max() + 1)))
                found.filters[-1][curves[own], lags] = weights
        return found

    def filtered(self, curves: Floats) -> Floats:
        """[filter, to, time], from [curve, to, time]."""
        result = np.zeros((len(self.filters), *curves.shape[1:]))
        for total, weights in zip(result, self.filters, strict=True):
            for curve in np.flatnonzero(weights.any(axis=1)):
                total += convolved(curves[curve], weights[curve])
        return result


def at_all_times(
    chain: Chain, state: int, table: Floats, batches: Iterable[RowChanges]
) -> Iterator[Floats]:
    """[shift, curve, time] for each batch."""
    (n_curves, _, n_times), reach = table.shape, chain.survival[state]
    age, onward = _oldest(reach, n_times - 1), np.zeros((n_curves, n_times))
    onward[:, age:] = table[:, state, : n_times - age]
    for _, ages, changes in batches:
        out = np.zeros((len(ages), n_curves, n_times))
        age = _sweep(chain.rows[state], state, reach, table, onward, age, ages, changes, out)
        yield out


def at_readings(
    chain: Chain, state: int, table: Floats, readings: Readings, batches: Iterable[RowChanges]
) -> Iterator[Floats]:
    """[shift, sum] for each batch. The table's curves are the filtered ones."""
    (_, filter_of, times, factors), reach = readings, chain.survival[state]
    age = _oldest(reach, max(int(times.max()), 0))
    onward = np.where(times >= age, table[filter_of, state, np.maximum(times - age, 0)], 0)
    places, rows = filter_of * table[0].size + times, chain.rows[state]
    flat = table.ravel(), table.shape[2]
    for _, ages, changes in batches:
        out = np.zeros((len(ages), len(times)))
        age = _sweep_some(
            rows, state, reach, *flat, places, times, factors, onward, age, ages, changes, out
        )
        yield out


def _oldest(reach: Floats, last_time: int) -> int:
    """Nothing is reached past the last age with survival, so a sweep starts there."""
    return min(last_time, int(np.count_nonzero(reach)))


@bare_loop
def _sweep(
    rows: Floats,
    state: int,
    reach: Floats,
    table: Floats,
    onward: Floats,
    age: int,
    ages: Ints,
    changes: Floats,
    out: Floats,
) -> int:
    """Fill out[shift, curve, time], moving from `age` down, and return the age reached."""
    n_curves, s, n_times = table.shape
    for shift in range(len(ages)):
        if ages[shift] >= age:
            continue
        while age > ages[shift] + 1:
            age -= 1
            for curve in range(n_curves):
                now, stay, earned = onward[curve, age:], rows[age, state], table[curve, state]
                for lag in range(len(now)):
                    now[lag] = earned[lag] + stay * now[lag]
                for to in range(s):
                    if to != state and rows[age, to] != 0:
                        later, weight, gain = now[1:], rows[age, to], table[curve, to]
                        for lag in range(len(later)):
                            later[lag] += weight * gain[lag]
        for curve in range(n_curves):
            for to in range(s):
                weight, total = reach[age - 1] * changes[shift, to], out[shift, curve, age:]
                if weight != 0:
                    gain = onward[curve, age:] if to == state else table[curve, to]
                    for lag in range(n_times - age):
                        total[lag] += weight * gain[lag]
    return age


@bare_loop
def _sweep_some(
    rows: Floats,
    state: int,
    reach: Floats,
    flat: Floats,
    n_times: int,
    places: Ints,
    times: Ints,
    factors: Floats,
    onward: Floats,
    age: int,
    ages: Ints,
    changes: Floats,
    out: Floats,
) -> int:
    """`_sweep` for out[shift, sum]. In the flat table, `places` are the sums' times at to = 0."""
    s = rows.shape[1]
    for shift in range(len(ages)):
        if ages[shift] >= age:
            continue
        while age > ages[shift] + 1:
            age -= 1
            stay, offset = rows[age, state], state * n_times - age
            for k in range(len(times)):
                if times[k] >= age:
                    onward[k] = flat[np.uint64(places[k] + offset)] + stay * onward[k]
            for to in range(s):
                weight, offset = rows[age, to], to * n_times - age - 1
                for k in range(len(times) if to != state and weight != 0 else 0):
                    if times[k] > age:
                        onward[k] += weight * flat[np.uint64(places[k] + offset)]
        total = out[shift]
        for to in range(s):
            weight, offset = reach[age - 1] * changes[shift, to], to * n_times - age
            for k in range(len(times) if to == state else 0):
                total[k] += weight * onward[k] * factors[k]
            for k in range(len(times) if to != state and weight != 0 else 0):
                if times[k] >= age:
                    total[k] += weight * flat[np.uint64(places[k] + offset)] * factors[k]
    return age
