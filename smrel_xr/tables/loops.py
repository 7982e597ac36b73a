"""The few steps of a conversion that NumPy cannot do quickly."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from smrel_xr.jit import loop


@loop
def order_by_unit_and_time(
    unit: NDArray[Any], time: NDArray[Any], n_units: int
) -> NDArray[np.int64]:
    """A stable order: a counting sort by unit, then each unit's few rows by time."""
    ends = np.zeros(n_units + 1, np.int64)
    for u in unit:
        ends[u + 1] += 1
    for u in range(n_units):
        ends[u + 1] += ends[u]
    order, times = np.empty(len(unit), np.int64), np.empty(len(unit))
    for i in range(len(unit)):
        place = ends[unit[i]]
        order[place], times[place] = i, time[i]
        ends[unit[i]] += 1
    start = 0
    for stop in ends[:n_units]:
        _shell_sort(times[start:stop], order[start:stop])
        start = stop
    return order


@loop
def _shell_sort(times: NDArray[Any], order: NDArray[Any]) -> None:
    """Sort both by time, then order. It allocates nothing, and compiles in a moment."""
    gap = 1
    while gap < len(times) // 9:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(gap, len(times)):
            time, row, j = times[i], order[i], i
            while j >= gap and (
                times[j - gap] > time or (times[j - gap] == time and order[j - gap] > row)
            ):
                times[j], order[j] = times[j - gap], order[j - gap]
                j -= gap
            times[j], order[j] = time, row
        gap //= 3


@loop
def fill_rows(
    rows: NDArray[Any],
    time: NDArray[Any],
    row: NDArray[Any],
    unit: NDArray[Any],
    code: NDArray[Any],
) -> None:
    """Write records in one pass, where NumPy would take one for each field."""
    for i in range(len(rows)):
        rows[i].time, rows[i].stop, rows[i].row = time[i], 0.0, row[i]
        rows[i].unit, rows[i].code = unit[i], code[i]


@loop
def deal_into_batches(
    rows: NDArray[Any], size: int, offsets: NDArray[Any], out: NDArray[Any]
) -> None:
    """Sort rows by batches of `size` units, and add where each batch begins to zeroed `offsets`."""
    for i in range(len(rows)):
        offsets[np.uint32(rows[i].unit) // np.uint32(size) + 1] += 1
    for i in range(1, len(offsets)):
        offsets[i] += offsets[i - 1]
    places = offsets.copy()
    for i in range(len(rows)):
        batch = np.uint32(rows[i].unit) // np.uint32(size)
        out[places[batch]] = rows[i]
        places[batch] += 1


@loop
def codes_that_change(unit: NDArray[Any], code: NDArray[Any], n_units: int) -> NDArray[np.bool_]:
    """The rows whose code is not their unit's last. A negative code is passed over."""
    last, changes = np.full(n_units, -1, np.int32), np.zeros(len(unit), np.bool_)
    for i in range(len(unit)):
        if code[i] >= 0 and code[i] != last[unit[i]]:
            last[unit[i]], changes[i] = code[i], True
    return changes


@loop
def paint(
    first: NDArray[Any], last: NDArray[Any], code: NDArray[Any], rank: NDArray[Any], n_segments: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Let each interval in turn claim the free segments first..last - 1.

    Gives the owner of each segment, and for each interval one that it overlaps, if possible
    one of another code and the same rank. Both are -1 for none.
    """
    owner, rival = np.full(n_segments, -1), np.full(len(code), -1)
    for i in range(len(code)):
        for segment in range(first[i], last[i]):
            if owner[segment] < 0:
                owner[segment] = i
            elif rival[i] < 0 or code[rival[i]] == code[i] or rank[rival[i]] != rank[i]:
                rival[i] = owner[segment]
    return owner, rival
