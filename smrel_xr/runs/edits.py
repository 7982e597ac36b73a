"""Making, cutting and joining runs as they are recorded, at a step a run."""

from collections.abc import Sequence

import numpy as np

from smrel_xr.arrays import Ints, Mask
from smrel_xr.jit import bare_loop
from smrel_xr.runs.base import Runs, ScanError, recorded


def from_changes(units: Ints, times: Ints, states: Ints, last: Ints, horizon: int) -> Runs:
    """The runs of changes of state, sorted by unit and time. Unit u is unobserved before its
    first change, which is to an observed state, and after the time last[u]."""
    counts = np.bincount(units, minlength=len(last))
    stops, is_seen = counts.cumsum(), counts > 0
    is_late, is_lost = ~is_seen, is_seen & (last < horizon)
    is_late[is_seen] = times[(stops - counts)[is_seen]] > 0
    is_lost[is_seen] &= states[stops[is_seen] - 1] >= 0
    offsets = np.append(0, (counts + is_late + is_lost + 1).cumsum())
    starts, found = np.zeros(offsets[-1], np.int32), np.full(offsets[-1], -1, np.int8)
    places = np.arange(len(units)) + (offsets[:-1] + is_late - stops + counts)[units]
    starts[places], found[places] = times, states
    starts[offsets[1:][is_lost] - 2] = last[is_lost] + 1
    starts[offsets[1:] - 1] = horizon + 1
    return recorded(offsets, starts, found, horizon)


def unobserved(n_units: int, horizon: int) -> Runs:
    starts = np.tile(np.array([0, horizon + 1], np.int32), n_units)
    return recorded(2 * np.arange(n_units + 1), starts, np.full(len(starts), -1, np.int8), horizon)


def until(runs: Runs, horizon: int) -> Runs:
    """The histories up to a time that is no later than their end."""
    if horizon == runs.horizon:
        return runs
    offsets, starts, states = runs[:3]
    dropped = np.flatnonzero((starts > horizon) & (starts <= runs.horizon))
    if len(dropped):
        offsets = offsets - dropped.searchsorted(offsets)
        starts, states = np.delete(starts, dropped), np.delete(states, dropped)
    return recorded(offsets, np.minimum(starts, horizon + 1), states, horizon)


def between(runs: Runs, rows: slice) -> Runs:
    start, stop, _ = rows.indices(runs.n_units)
    if stop - start == runs.n_units:
        return runs
    offsets = runs.offsets[start : stop + 1]
    own = slice(offsets[0], offsets[-1])
    return recorded(offsets - offsets[0], runs.starts[own], runs.states[own], runs.horizon)


def taken(runs: Runs, rows: Ints) -> Runs:
    counts = runs.offsets[rows + 1] - runs.offsets[rows]
    offsets = np.append(0, counts.cumsum())
    own = np.arange(offsets[-1]) + np.repeat(runs.offsets[rows] - offsets[:-1], counts)
    return recorded(offsets, runs.starts[own], runs.states[own], runs.horizon)


def joined(parts: Sequence[Runs]) -> Runs:
    """The units of each part in turn."""
    if len(parts) == 1:
        return parts[0]
    before = np.cumsum([0, *(len(part.starts) for part in parts[:-1])])
    ends = [part.offsets[1:] + n for part, n in zip(parts, before, strict=True)]
    starts = np.concatenate([part.starts for part in parts])
    states = np.concatenate([part.states for part in parts])
    return recorded(np.append(0, np.concatenate(ends)), starts, states, parts[0].horizon)


def spliced(parts: Sequence[Runs], rows: Sequence[slice]) -> Runs:
    return joined(list(map(between, parts, rows)))


def overlaid(old: Runs, new: Runs, shift: int, absorbing: Mask) -> Runs:
    """What either record observed of the same units. The new one starts at time `shift`.

    A unit that is absorbed when one record ends stays so wherever the other does not observe it.
    Raises `ScanError` at the first cell that the two observed differently.
    """
    size, horizon = len(old.starts) + len(new.starts), max(old.horizon, shift + new.horizon)
    arrays = np.zeros_like(old.offsets), np.empty(size, np.int32), np.empty(size, np.int8)
    row, time = _overlay(old, new, shift, absorbing, recorded(*arrays, horizon))
    if row >= 0:
        raise ScanError(row, time)
    offsets, starts, states = arrays
    return recorded(offsets, starts[: offsets[-1]], states[: offsets[-1]], horizon)


@bare_loop
def _overlay(old: Runs, new: Runs, shift: int, absorbing: Mask, out: Runs) -> tuple[int, int]:
    n, end, first_end = 0, out.horizon + 1, min(old.horizon, shift + new.horizon) + 1
    for unit in range(len(old.offsets) - 1):
        a, b = old.offsets[unit], new.offsets[unit]
        time, ours, theirs, absorbed, before = 0, -1, -1, -1, -2
        while time < end:
            if a < old.offsets[unit + 1] and old.starts[a] == time:
                ours, a = old.states[a] + 0, a + 1
            if b < new.offsets[unit + 1] and new.starts[b] + shift == time:
                theirs, b = new.states[b] + 0, b + 1
            if ours >= 0 and theirs >= 0 and ours != theirs:
                return unit, time
            if time == first_end and before >= 0 and absorbing[before]:
                absorbed = before
            state = max(ours, theirs) if max(ours, theirs) >= 0 else absorbed
            if state != before:
                out.starts[n], out.states[n], before = time, state, state
                n += 1
            time = old.starts[a] + 0 if a < old.offsets[unit + 1] else end
            time = min(time, new.starts[b] + shift) if b < new.offsets[unit + 1] else time
        out.starts[n], out.states[n] = end, -1
        n += 1
        out.offsets[unit + 1] = n
    return -1, -1
