"""Where all covariates are factors, units of the same levels add up to one row of counts."""

from collections.abc import Sequence
from math import prod

import numpy as np

from smrel_xr.arrays import Floats, Ints
from smrel_xr.jit import bare_loop
from smrel_xr.regression.spans import Rows, Spans

MOST_BINS = 2**23


def table_size(parts: Sequence[Rows], n_levels: Sequence[int], n_states: int) -> int:
    return prod(_shape(parts, n_levels, n_states))


def _shape(parts: Sequence[Rows], n_levels: Sequence[int], n_states: int) -> tuple[int, ...]:
    n_from = max(int(part.spans.states.max(initial=0)) for part in parts) + 1
    n_ages = max(int(part.spans.exits.max(initial=0)) for part in parts) + 1
    return prod(n_levels), n_from, n_ages, n_states


def added_up(parts: Sequence[Rows], n_levels: Sequence[int], n_states: int) -> Rows:
    """A row for each combination of levels. All its spans start at age 0.

    A span that started later is one from 0 to its exit, less one from 0 to its entry.
    """
    table = np.zeros(_shape(parts, n_levels, n_states))
    for part in parts:
        _add(part.spans, part.levels, np.array(n_levels), table)
    spans = Spans.empty(len(table), int(np.count_nonzero(table)))
    _list(table, spans)
    cells = np.flatnonzero(spans.sizes)
    levels = np.array(np.unravel_index(cells, np.maximum(n_levels, 1)), np.int32, order="C")
    spans = spans._replace(offsets=np.append(0, spans.offsets[cells + 1]))
    return Rows(spans, np.zeros((0, len(cells))), levels)


@bare_loop
def _add(spans: Spans, levels: Ints, n_levels: Ints, table: Floats) -> None:
    u = np.uint64
    for row in range(levels.shape[1]):
        cell = 0
        for factor in range(len(n_levels)):
            cell = cell * n_levels[factor] + levels[factor, row]
        for k in range(spans.offsets[row], spans.offsets[row + 1]):
            state, count = u(spans.states[u(k)]), spans.counts[u(k)]
            table[u(cell), state, u(spans.exits[u(k)]), u(spans.targets[u(k)])] += count
            if spans.entries[u(k)] > 0:
                table[u(cell), state, u(spans.entries[u(k)]), state] -= count


@bare_loop
def _list(table: Floats, spans: Spans) -> None:
    n = 0
    for cell in range(table.shape[0]):
        for state in range(table.shape[1]):
            for age in range(table.shape[2]):
                for to in range(table.shape[3]):
                    if table[cell, state, age, to] != 0:
                        spans.states[n], spans.entries[n], spans.exits[n] = state, 0, age
                        spans.targets[n], spans.counts[n] = to, table[cell, state, age, to]
                        n += 1
        spans.offsets[cell + 1] = n
