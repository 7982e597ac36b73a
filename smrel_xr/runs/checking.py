"""From runs as they were recorded to runs that the loops can count."""

from smrel_xr.arrays import Ints, Mask
from smrel_xr.jit import bare_loop
from smrel_xr.runs.ages import ages_at_starts
from smrel_xr.runs.base import Runs, ScanError


def checked(runs: Runs, absorbing: Mask, initial_age: Ints | None, entry_age: Ints | None) -> Runs:
    """The runs with their ages. Their states are checked here, since the loops check no bounds."""
    offsets, starts, states = runs[:3]
    if runs.n_units and (states.min() < -1 or states.max() >= len(absorbing)):
        run = int(((states < -1) | (states >= len(absorbing))).argmax())
        raise ScanError(int(offsets.searchsorted(run, "right")) - 1, int(starts[run]))
    # A record may serve other passes. And read-only arrays would need loops of their own.
    if absorbing.any() or not all(array.flags.writeable for array in runs[:3]):
        offsets, starts, states = offsets.copy(), starts.copy(), states.copy()
    if absorbing.any():
        row, time = _stay_absorbed(offsets, starts, states, absorbing)
        if row >= 0:
            raise ScanError(row, time)
        starts, states = starts[: offsets[-1]], states[: offsets[-1]]
    ages = ages_at_starts(offsets, states, initial_age, entry_age)
    by_age = entry_age is not None and initial_age is None
    return Runs(offsets, starts, states, ages, runs.horizon, len(absorbing), by_age)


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
