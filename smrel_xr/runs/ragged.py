"""Runs as a store holds them: a count for each unit, and no sentinels."""

from typing import Any

import numpy as np

from smrel_xr.arrays import Ints
from smrel_xr.jit import bare_loop
from smrel_xr.runs.base import Runs, recorded


def start_type(horizon: int) -> Any:
    return np.int16 if horizon < 2**15 else np.int32


def counts(runs: Runs) -> Ints:
    return (np.diff(runs.offsets) - 1).astype(np.int32)


def starts(runs: Runs) -> Ints:
    return np.asarray(runs.starts[runs.starts <= runs.horizon], start_type(runs.horizon))


def states(runs: Runs) -> Ints:
    return runs.states[runs.starts <= runs.horizon]


def unpacked(counts: Ints, starts: Ints, states: Ints, horizon: int) -> Runs | None:
    """None unless each unit has runs, which start at 0, rise to `horizon` at most, and differ."""
    if {counts.dtype.kind, starts.dtype.kind} != {"i"} or states.dtype != np.int8:
        return None
    if counts.min() < 1 or counts.sum() != len(starts) or starts.max() > horizon:
        return None
    size = len(starts) + len(counts)
    arrays = np.zeros(len(counts) + 1, np.int64), np.empty(size, np.int32), np.empty(size, np.int8)
    runs = recorded(*arrays, horizon)
    return runs if _unpack(counts, starts, states, runs) else None


@bare_loop
def _unpack(counts: Ints, starts: Ints, states: Ints, out: Runs) -> bool:
    """One loop over all runs, with no branch on where a unit ends: it could not be predicted."""
    u, n, faults = np.uint64, 0, 0
    for unit in range(len(counts)):
        faults += starts[u(n - unit)] != 0
        n += counts[unit] + 1
        out.offsets[unit + 1] = n
        out.starts[u(n - 1)], out.states[u(n - 1)] = out.horizon + 1, -1
    n_zeros = 1
    for run in range(1, len(starts)):
        start, state = starts[u(run)], states[u(run)]
        n_zeros += start == 0
        faults += (start != 0) & ((start <= starts[u(run - 1)]) | (state == states[u(run - 1)]))
    if faults or n_zeros != len(counts):
        return False
    n = -1
    for run in range(len(starts)):
        start = starts[u(run)]
        n += start == 0
        out.starts[u(run + n)], out.states[u(run + n)] = start, states[u(run)]
    return True
