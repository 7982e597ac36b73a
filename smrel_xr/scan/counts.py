"""The counting pass: tally each block, add the tallies, and finish once."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np

from smrel_xr.arrays import Array, Ints, Mask, sum_padded, tail_sums
from smrel_xr.errors import InputError
from smrel_xr.scan.cells import unfold
from smrel_xr.scan.compile import bare_loop
from smrel_xr.scan.runs import Runs, first_failure, sojourn

MAX_TALLY_CELLS = 2**28
_UNITS, _UNKNOWN_AGE_STEPS, _AGED_STARTS, _UNKNOWN_STARTS = range(4)


@dataclass(frozen=True)
class Counts:
    """All that one pass keeps. `results.counts_dataset` describes each field."""

    initial: Array
    transitions: Array
    late_entries: Array
    exposed_units: Array
    oldest_ages: Array
    first_failures: Array
    first_censored: Array
    followed: Array
    observed: Array
    trajectories: Array
    unknown_age_steps: Array
    aged_starts: Array
    unknown_starts: Array

    @property
    def horizon(self) -> int:
        return len(self.observed) - 1

    @property
    def exposure(self) -> Array:
        return np.asarray(self.transitions.sum(-1))

    @classmethod
    def total(cls, parts: Sequence[Self]) -> Self:
        names = [field.name for field in fields(cls)]
        return cls(*(sum_padded([getattr(part, name) for part in parts]) for name in names))


class Tally(NamedTuple):
    """Counts in the form that costs least to add to. The first axis is the group."""

    histogram: Ints
    coverage_changes: Ints  # [state, age]: D_x less that of the age before.
    oldest_ages: Ints  # [state, age + 1], with 0 for a state that was not seen.
    first_ends: Ints  # [initial state, time, failed]
    first_gaps: Ints  # [initial state, last time before the first gap]
    gap_changes: Ints  # [time]: unobserved units less those of the time before.
    totals: Ints

    def finish(self, group: int = 0) -> Counts:
        own = Tally(*(part[group].astype(np.int64) for part in self))
        initial, transitions = unfold(own.histogram)
        exposed_ages = np.flatnonzero(transitions.any(axis=(0, 2)))
        n_ages = max(len(own.gap_changes) - 2, exposed_ages.max(initial=0) + 1)
        late_entries = own.histogram[:, :n_ages, -1].copy()
        late_entries[:, 0] = 0
        return Counts(
            initial=initial,
            transitions=transitions[:, :n_ages],
            late_entries=late_entries,
            exposed_units=own.coverage_changes.cumsum(1)[:, :n_ages],
            oldest_ages=own.oldest_ages[:, 1:],
            first_failures=own.first_ends[..., 1],
            first_censored=own.first_ends[..., 0],
            followed=tail_sums(own.first_gaps, 1),
            observed=own.totals[_UNITS] - own.gap_changes.cumsum()[:-1],
            trajectories=own.totals[_UNITS, ...],
            unknown_age_steps=own.totals[_UNKNOWN_AGE_STEPS, ...],
            aged_starts=own.totals[_AGED_STARTS, ...],
            unknown_starts=own.totals[_UNKNOWN_STARTS, ...],
        )


def add_tallies(tallies: Sequence[Tally]) -> Tally:
    return Tally(*(sum_padded(parts) for parts in zip(*tallies, strict=True)))


def check_size(n_groups: int, n_states: int, horizon: int, oldest_start: int) -> None:
    size = n_groups * n_states * (horizon + oldest_start) * (n_states + 1)
    if size > MAX_TALLY_CELLS:
        raise InputError(
            f"{n_groups:,} group(s) of {n_states} states, with a horizon of {horizon:,} steps and "
            f"initial ages up to {oldest_start:,}, need {size:,} counts; the limit is "
            f"{MAX_TALLY_CELLS:,}. Check that initial ages are in steps, or use a coarser step, "
            "fewer states or fewer groups."
        )


def tally(runs: Runs, down: Mask, groups: Ints | None = None, n_groups: int = 1) -> Tally:
    """Count one block; `groups` numbers each unit's group."""
    s, times = runs.n_states, runs.horizon + 1
    oldest_start = int(runs.initial_age.max(initial=0))
    check_size(n_groups, s, runs.horizon, oldest_start)
    ages = runs.horizon + oldest_start
    shapes = (s, ages, s + 1), (s, ages + 1), (s, times), (s, times, 2), (s, times), (times + 1,)
    # A block has fewer than 2**31 cells; sums of blocks are 64 bits wide.
    result = Tally(*(np.zeros((n_groups, *shape), np.int32) for shape in (*shapes, (4,))))
    if groups is None:
        groups = np.zeros(len(runs.initial_age), np.intp)
    _tally(runs, down, groups, np.zeros(s, np.int64), np.zeros(s, np.int64), result)
    return result


@bare_loop
def _tally(runs: Runs, down: Mask, groups: Ints, longest: Ints, oldest: Ints, out: Tally) -> None:
    s, horizon, u = runs.n_states, runs.horizon, np.uint64  # Unsigned indices are faster.
    for unit in range(len(groups)):
        group, first = u(groups[unit]), runs.offsets[unit]
        first_gap = horizon + 1
        for run in range(first, runs.offsets[unit + 1] - 1):
            state = runs.states[u(run)]
            if state < 0:
                first_gap = min(first_gap, runs.starts[run])
                out.gap_changes[group, runs.starts[run]] += 1
                out.gap_changes[group, runs.starts[run + 1]] -= 1
                continue
            age, steps, to = sojourn(runs, unit, run)
            if age < 0:
                out.totals[group, _UNKNOWN_AGE_STEPS] += steps
                continue
            if steps > 0:
                out.histogram[group, u(state), u(age + steps - 1), u(to)] += 1
            if age == 0:
                longest[u(state)] = max(longest[u(state)], steps)
            if age < horizon:
                oldest[u(state)] = max(oldest[u(state)], age + steps + (to == state))

        initial = runs.states[first]
        if initial >= 0:
            time, failed = first_failure(runs, unit, down)
            out.histogram[group, u(initial), 0, u(s)] += 1
            out.first_ends[group, u(initial), u(time), u(failed)] += 1
            out.first_gaps[group, u(initial), u(first_gap - 1)] += 1
            age, steps, _ = sojourn(runs, unit, first)
            if age != 0:
                out.totals[group, _AGED_STARTS if age > 0 else _UNKNOWN_STARTS] += 1
            if age > 0 and steps > 0:
                out.histogram[group, initial, age, s] += 1
                # D_x gains the ages that no later sojourn of this unit exposed.
                out.coverage_changes[group, initial, max(age, longest[initial])] += 1
                out.coverage_changes[group, initial, max(age + steps, longest[initial])] -= 1

        out.totals[group, _UNITS] += 1
        for state in range(s):
            out.coverage_changes[group, u(state), 0] += 1
            out.coverage_changes[group, u(state), u(longest[state])] -= 1
            out.oldest_ages[group, u(state), u(min(oldest[state], horizon))] += 1
            longest[state] = oldest[state] = 0
