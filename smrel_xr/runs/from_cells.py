"""The one scan over cells: it finds where the state changes. All else costs a step a run."""

import numpy as np

from smrel_xr.arrays import Ints
from smrel_xr.jit import bare_loop, inline
from smrel_xr.runs.base import Runs, recorded
from smrel_xr.runs.simd import WIDTH, changes, count_bits, lowest_bit

# Most words hold no more changes than this. Writing so many whatever the word holds
# spares the processor a branch that it cannot predict.
_UNROLLED = 4
_USUAL_RUNS = 32
_ONE = np.uint64(1)


def find_runs(codes: Ints, horizon: int) -> Runs:
    """Scan a block, whatever its codes are."""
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
    return recorded(offsets, starts[: offsets[-1]], states[: offsets[-1]], horizon)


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
