"""Snapshots that say nothing new, dropped before any other work is done on them."""

import numpy as np
from numpy.typing import NDArray

from smrel_xr.jit import loop
from smrel_xr.tables.spells import Rows

# Of a unit's consecutive rows: all pairs, those of one state, those further apart than a pause,
# and the pauses that are unlike the wait before them.
NOTES = ("pairs", "repeats", "pauses", "irregular")


@loop
def mark_news(
    rows: Rows,
    installed: NDArray[np.float64],
    short_wait: float,
    pause: float,
    notes: NDArray[np.int64],
    is_news: NDArray[np.bool_],
) -> bool:
    """Mark the rows that matter, set the `stop` of each to its unit's next time, and take `NOTES`.

    A row matters if it is its unit's first or last, changes the state, comes before `installed`,
    or borders on more than a `short_wait`. Units may be interleaved. Gives False, and nothing
    of use, unless each unit's times rise.
    """
    latest, waits = np.full(len(installed), -1), np.full(len(installed), np.nan)
    pairs = repeats = pauses = irregular = 0
    for i in range(len(rows)):
        unit, time = rows[i].unit, rows[i].time
        before, latest[unit] = latest[unit], i
        rows[i].stop, is_news[i] = time, True
        if before >= 0:
            wait, is_repeat = time - rows[before].time, rows[i].code == rows[before].code
            if not wait > 0:
                return False
            rows[before].stop = time
            is_news[before] |= wait > short_wait
            is_news[i] = not is_repeat or wait > short_wait or time < installed[unit]
            pairs, repeats, pauses = pairs + 1, repeats + is_repeat, pauses + (wait > pause)
            irregular += (wait > pause) & (abs(wait - waits[unit]) > wait / 8)
            waits[unit] = wait
    for i in latest:
        if i >= 0:
            is_news[i] = True
    notes[0], notes[1], notes[2], notes[3] = pairs, repeats, pauses, irregular
    return True
