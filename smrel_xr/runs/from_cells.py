"""The one scan over cells: it finds where the state changes. All else costs a step a run."""

from typing import NamedTuple
from zlib import crc32

import numpy as np

from smrel_xr.arrays import Ints, Mask
from smrel_xr.jit import bare_loop, inline
from smrel_xr.runs.simd import WIDTH, changes, count_bits, lowest_bit

# Most words hold no more changes than this. Writing so many whatever the word holds
# spares the processor a branch that it cannot predict.
_UNROLLED = 4
_USUAL_RUNS = 32
_ONE = np.uint64(1)


class Runs(NamedTuple):
    """The runs of equal cells in a block, over times 0..horizon.

    Unit u has runs offsets[u]..offsets[u + 1] - 1. The last of them is a sentinel, unobserved
    and starting at horizon + 1, so every true run has a successor. State -1 is a gap.
    """

    offsets: Ints
    starts: Ints
    states: Ints
    initial_age: Ints
    horizon: int
    n_states: int


class ScanError(Exception):
    """The (row, time) of a cell that no history can hold. The caller words the error."""


def find_runs(codes: Ints, initial_age: Ints | None, horizon: int, absorbing: Mask) -> Runs:
    """Scan a block. Its codes are checked here, since the loops that follow check no bounds."""
    n_units, n_times = codes.shape
    cells = np.ascontiguousarray(codes, np.int8).reshape(-1)
    # The loop reads past a row's end, so the last rows are scanned from a padded copy.
    n_safe = max(0, (len(cells) - WIDTH) // n_times)
    body, tail = cells.view(), np.append(cells[n_safe * n_times :], np.zeros(WIDTH, np.int8))
    body.flags.writeable = tail.flags.writeable = False  # One compiled version then serves all.
    pieces = (body, slice(n_safe + 1)), (tail, slice(n_safe, None))
    offsets = np.zeros(n_units + 1, np.int64)
    # Room for a run in every cell would be fresh memory each time, which is slow to touch.
    for runs_a_unit in (min(_USUAL_RUNS, horizon + 2), horizon + 2):
        starts = np.empty(n_units * runs_a_unit + horizon + 2 + _UNROLLED, np.int32)
        states = np.empty(len(starts), np.int8)
        if all(
            _scan(own, n_times, horizon, offsets[units], starts, states) for own, units in pieces
        ):
            break

    found = states[: offsets[-1]]
    if n_units and (found.min() < -1 or found.max() >= len(absorbing)):
        run = int(np.argmax((found < -1) | (found >= len(absorbing))))
        raise ScanError(int(np.searchsorted(offsets, run, "right")) - 1, int(starts[run]))
    if absorbing.any():
        row, time = _stay_absorbed(offsets, starts, states, absorbing)
        if row >= 0:
            raise ScanError(row, time)
    ages = np.zeros(n_units, np.int32) if initial_age is None else np.array(initial_age, np.int32)
    return Runs(
        offsets, starts[: offsets[-1]], states[: offsets[-1]], ages, horizon, len(absorbing)
    )


def digest(runs: Runs) -> int:
    """A fingerprint, by which a later pass knows that it sees the same block."""
    ages = crc32(runs.initial_age.data) if runs.initial_age.any() else 0
    return int(_digest(runs.starts, runs.states)) ^ ages


@inline
def sojourn(runs: Runs, unit: int, run: int) -> tuple[int, int, int]:
    """An observed run as (age at its start, steps with both ends seen, state after them).

    The age is -1 if unknown. The state after is the run's own if it was censored.
    """
    here, after = np.uint64(run), np.uint64(run + 1)
    jumped = runs.states[after] >= 0
    steps = runs.starts[after] - runs.starts[here] - 1 + jumped
    to = runs.states[after] if jumped else runs.states[here]
    if runs.starts[here] == 0:
        return runs.initial_age[unit] + 0, steps, to
    return (0 if runs.states[np.uint64(run - 1)] >= 0 else -1), steps, to


@bare_loop
def _scan(
    cells: Ints, n_times: int, horizon: int, offsets: Ints, starts: Ints, states: Ints
) -> bool:
    """Fill in the runs from offsets[0] on, and return whether there was room for them.

    It reads up to WIDTH cells past the last row.
    """
    n = offsets[0]
    for unit in range(len(offsets) - 1):
        if n + horizon + 2 + _UNROLLED > len(starts):
            return False
        row = unit * n_times
        starts[n], states[n] = 0, cells[row]
        n += 1
        for time in range(1, horizon + 1, WIDTH):
            word = changes(cells, row + time)
            if horizon + 1 - time < WIDTH:
                word &= (_ONE << np.uint64(horizon + 1 - time)) - _ONE
            place, n = n, n + count_bits(word)
            for k in range(_UNROLLED):
                word = _note_change(word, cells, row, time, starts, states, place + k)
            place += _UNROLLED
            while word:
                word = _note_change(word, cells, row, time, starts, states, place)
                place += 1
        starts[n], states[n] = horizon + 1, -1
        n += 1
        offsets[unit + 1] = n
    return True


@inline
def _note_change(
    word: np.uint64, cells: Ints, row: int, time: int, starts: Ints, states: Ints, n: int
) -> np.uint64:
    # Unsigned indices spare Numba its test for negative ones.
    change = time + lowest_bit(word)
    starts[np.uint64(n)], states[np.uint64(n)] = change, cells[np.uint64(row + change)]
    return word & (word - _ONE)


@bare_loop
def _stay_absorbed(offsets: Ints, starts: Ints, states: Ints, absorbing: Mask) -> tuple[int, int]:
    """Extend each absorbed run to the horizon, in place. Returns the first breach, or -1s."""
    n = first = 0
    for unit in range(len(offsets) - 1):
        stop, absorbed = offsets[unit + 1], -1
        for run in range(first, stop):
            state = states[run]
            if absorbed < 0 or run == stop - 1:
                starts[n], states[n] = starts[run], state
                n += 1
                if state >= 0 and absorbing[state]:
                    absorbed = state
            elif state >= 0 and state != absorbed:
                return unit, starts[run]
        first, offsets[unit + 1] = stop, n
    return -1, -1


@bare_loop
def _digest(starts: Ints, states: Ints) -> np.uint64:
    total = np.uint64(0)
    for run in range(len(starts)):
        word = np.uint64((run << 36) ^ (starts[run] << 8) ^ (states[run] + 1))
        word *= np.uint64(0x9E3779B97F4A7C15)
        total += (word ^ (word >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return total
