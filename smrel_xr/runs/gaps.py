"""Carrying a sojourn's age across the gaps in a record."""

from typing import NamedTuple

import numpy as np

from smrel_xr.arrays import Ints, Mask
from smrel_xr.jit import bare_loop
from smrel_xr.runs.base import BRIDGED, Runs
from smrel_xr.runs.splitmix import uniform


class Bridging(NamedTuple):
    """Which gaps to bridge, and whether to `fill` them, so that their steps count too.

    With only one state that can be left, a gap can hide nothing, and is bridged however long it
    is. Other gaps are bridged up to `longest` unobserved steps. A `longest` of 0 bridges none.
    """

    longest: int | None = None
    fill: bool = False

    def reach(self, absorbing: Mask, horizon: int) -> int:
        """The longest gap that is bridged."""
        hides_nothing = np.count_nonzero(~absorbing) == 1
        return horizon if hides_nothing and self.longest != 0 else self.longest or 0

    def apply(self, runs: Runs, absorbing: Mask, numbers: Ints) -> Runs:
        """`numbers` are the units' places in their fleet, which decide where `fill` puts a jump."""
        reach = self.reach(absorbing, runs.horizon)
        if reach == 0 or np.count_nonzero(runs.states < 0) == runs.n_units:
            return runs
        offsets, starts, states, ages = map(np.zeros_like, runs[:4])
        result = Runs(offsets, starts, states, ages, *runs[4:])
        _bridge(runs, reach, self.fill, numbers, result)
        n = offsets[-1]
        return result._replace(starts=starts[:n], states=states[:n], ages=ages[:n])


@bare_loop
def _bridge(runs: Runs, reach: int, fill: bool, numbers: Ints, out: Runs) -> None:
    n = 0
    for unit in range(len(numbers)):
        first = runs.offsets[unit]
        for run in range(first, runs.offsets[unit + 1]):
            state, start, age = runs.states[run], runs.starts[run] + 0, runs.ages[run] + 0
            follows_gap = run > first + 1 and state >= 0 and runs.states[run - 1] < 0
            length = start - runs.starts[run - 1]
            if follows_gap and length <= reach:
                before, stayed = n - 2, out.states[n - 2] == state
                out.states[n - 1] = BRIDGED
                if fill:
                    n -= 1
                    if stayed:
                        continue
                    place = uniform(np.uint64(start), numbers[unit])
                    start, age = start - int(place * (length + 1)), 0
                elif not stayed:
                    age = length // 2
                elif out.ages[before] >= 0:
                    age = out.ages[before] + start - out.starts[before]
            out.states[n], out.starts[n], out.ages[n] = state, start, age
            n += 1
        out.offsets[unit + 1] = n
