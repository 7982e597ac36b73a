"""How the empirical estimators follow a unit: from when, on which clock, and how far."""

import numpy as np

from smrel_xr.arrays import Ints, Mask
from smrel_xr.jit import bare_loop, inline
from smrel_xr.runs.base import BRIDGED, Runs, sojourn

# What entering a state means for a unit's first failure. An up state that absorbs is safe: its
# units are never censored, so Kaplan-Meier would be biased if it kept them at risk.
AT_RISK, FAILED, SAFE = FATES = range(3)


def fates(down: Mask, absorbing: Mask) -> Ints:
    return np.select([down, absorbing], [FAILED, SAFE], AT_RISK)


@inline
def first_seen(runs: Runs, unit: int) -> int:
    """The unit's first observed run, or its sentinel if it has none."""
    return int(runs.offsets[unit] + (runs.states[runs.offsets[unit]] < 0))


@inline
def starting_state(runs: Runs, unit: int, absorbing: Mask) -> int:
    """The state with which a unit counts in the mix of starting states, or -1.

    A unit that was absorbed some time before we first saw it did not start there.
    """
    run = first_seen(runs, unit)
    state, is_on_time = int(runs.states[run]), run == runs.offsets[unit]
    if not runs.by_age:
        return state if is_on_time else -1
    if state < 0 or runs.ages[run] == 0:
        return state
    return state if not absorbing[state] and (is_on_time or runs.ages[run] > 0) else -1


@inline
def follow_from(runs: Runs, unit: int) -> tuple[int, int]:
    """The run from which a unit is followed, or -1; and what its clock is ahead of the panel's."""
    run = first_seen(runs, unit)
    if not runs.by_age:
        return (run if run == runs.offsets[unit] else -1), 0
    is_dated = runs.states[run] >= 0 and runs.ages[run] >= 0
    return (run if is_dated else -1), runs.ages[run] - runs.starts[run]


@inline
def next_followed(runs: Runs, run: int) -> int:
    """The next observed run, or -1 if the record ends or has a gap that is not bridged."""
    if runs.states[run + 1] == BRIDGED:
        return run + 2
    return run + 1 if runs.states[run + 1] >= 0 else -1


@inline
def on_clock(runs: Runs, run: int, ahead: int) -> tuple[int, int, int]:
    """Like `sojourn`, with the time on the unit's clock for the age, and cut at the horizon."""
    _, steps, to = sojourn(runs, run)
    time = runs.starts[run] + ahead
    if time + steps > runs.horizon:
        return time, runs.horizon - time, runs.states[run]
    return time, steps, to


@bare_loop
def stretch_at_risk(runs: Runs, run: int, ahead: int, fate: Ints) -> tuple[int, int, int, int]:
    """From `run` to the first failure or the next gap, on the unit's clock.

    Returns the time at its start, its steps, its outcome, and the run at which the unit is next
    at risk of its first failure, or -1. A failure within a gap counts as little as survival does.
    """
    begin = runs.starts[run] + ahead
    while runs.states[run + 1] >= 0 and fate[runs.states[run + 1]] == AT_RISK:
        run += 1
    time, steps, to = on_clock(runs, run, ahead)
    goes_on = runs.states[run + 1] == BRIDGED and fate[runs.states[run + 2]] == AT_RISK
    return begin, time + steps - begin, fate[to], run + 2 if goes_on else -1
