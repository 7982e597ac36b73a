"""The counting pass: tally each block, add the tallies, and finish once."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np

from smrel_xr.arrays import Array, Ints, sum_padded, tail_sums
from smrel_xr.counting.coverage import further_spans, span_of
from smrel_xr.counting.histogram import AT_RISK, FAILED, SAFE, unfold
from smrel_xr.errors import InputError
from smrel_xr.jit import bare_loop, inline
from smrel_xr.runs.base import Runs, sojourn

MAX_TALLY_BINS = 2**28
_UNITS, _UNKNOWN_AGE_STEPS, _AGED_STARTS, _UNKNOWN_STARTS = range(4)


@dataclass(frozen=True)
class Counts:
    """All that one pass keeps. `fits.counts` describes each field."""

    initial: Array
    transitions: Array
    late_entries: Array
    exposed_units: Array
    oldest_ages: Array
    first_failures: Array
    first_censored: Array
    first_safe: Array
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
    coverage_changes: Ints  # [state, age]: D_x less that of the age before, or less L.
    oldest_ages: Ints  # [state, age + 1], with 0 for a state that was not seen.
    first_ends: Ints  # [initial state, time, fate]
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
            exposed_units=own.totals[_UNITS] + own.coverage_changes.cumsum(1)[:, :n_ages],
            oldest_ages=own.oldest_ages[:, 1:],
            first_failures=own.first_ends[..., FAILED],
            first_censored=own.first_ends[..., AT_RISK],
            first_safe=own.first_ends[..., SAFE],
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
    if size > MAX_TALLY_BINS:
        raise InputError(
            f"{n_groups:,} group(s) of {n_states} states, with a horizon of {horizon:,} steps and "
            f"initial ages up to {oldest_start:,}, need {size:,} counts; the limit is "
            f"{MAX_TALLY_BINS:,}. Check that initial ages are in steps, or use a coarser step, "
            "fewer states or fewer groups."
        )


def tally(runs: Runs, fate: Ints) -> Tally:
    """Count one block, as one group."""
    return tally_groups([(runs, np.zeros(runs.n_units, np.intp))], fate, 1)


def tally_groups(blocks: Sequence[tuple[Runs, Ints]], fate: Ints, n_groups: int) -> Tally:
    """Count some blocks, given the number of each unit's group and the `fates` of the states."""
    s, times = len(fate), blocks[0][0].horizon + 1
    oldest_start = max(int(runs.ages.max(initial=0)) for runs, _ in blocks)
    check_size(n_groups, s, times - 1, oldest_start)
    ages = times - 1 + oldest_start
    shapes = (s, ages, s + 1), (s, ages + 1), (s, times), (s, times, 3), (s, times), (times + 1,)
    # These count runs, of which the blocks in memory hold fewer than 2**31.
    tables: list[Ints] = [np.zeros((n_groups, *shape), np.int32) for shape in shapes]
    result = Tally._make([*tables, np.zeros((n_groups, 4), np.int64)])
    ends = np.where(fate == AT_RISK, 4 * times, fate)
    for runs, groups in blocks:
        longest, oldest, spans = (np.zeros(size, np.int64) for size in (s, s, times))
        _tally(runs, ends, groups, longest, oldest, spans, result)
    return result


@bare_loop
def _tally(
    runs: Runs, ends: Ints, groups: Ints, longest: Ints, oldest: Ints, spans: Ints, out: Tally
) -> None:
    """`longest` and `oldest`, by state, and `spans` are a unit's scratch space.

    A branch on a unit's first end could not be predicted. So 4 * time + ends[state] holds the
    time and the fate in one number, which is past the horizon for a state that ends nothing.
    """
    s, horizon, u = runs.n_states, runs.horizon, np.uint64  # Unsigned indices are faster.
    for unit in range(len(groups)):
        group, first = u(groups[unit]), runs.offsets[unit]
        histogram = out.histogram[group]
        first_gap, first_end = horizon + 1, 4 * (horizon + 1)
        plain, enters_late = first, False
        if runs.states[first] >= 0 and runs.ages[first] == 0:
            # Nearly all sojourns are seen from their start to their jump, and need no other test.
            while runs.states[u(plain + 1)] >= 0:
                state, to = runs.states[u(plain)], runs.states[u(plain + 1)]
                start = runs.starts[u(plain)]
                steps = runs.starts[u(plain + 1)] - start
                first_end = min(first_end, 4 * start + ends[u(state)])
                histogram[u(state), u(steps - 1), u(to)] += 1
                longest[u(state)] = max(longest[u(state)], steps)
                plain += 1
        for run in range(plain, runs.offsets[unit + 1] - 1):
            state, start = runs.states[u(run)], runs.starts[u(run)]
            if state < 0:
                first_gap = min(first_gap, start)
                out.gap_changes[group, start] += 1
                out.gap_changes[group, runs.starts[run + 1]] -= 1
                continue
            first_end = min(first_end, 4 * start + ends[u(state)])
            age, steps, to = sojourn(runs, run)
            if age < 0:
                out.totals[group, _UNKNOWN_AGE_STEPS] += steps
            elif steps > 0:
                histogram[u(state), u(age + steps - 1), u(to)] += 1
                if age == 0:
                    longest[u(state)] = max(longest[u(state)], steps)
                else:
                    histogram[u(state), u(age), u(s)] += 1
                    enters_late = True
            if 0 <= age < horizon:  # The last observation is one age past the last step.
                oldest[u(state)] = max(oldest[u(state)], age + steps + (to == state))

        initial = runs.states[first]
        if initial >= 0:
            time, outcome = first_end // 4, first_end % 4
            if time >= first_gap:
                time, outcome = first_gap - 1, AT_RISK
            histogram[u(initial), 0, u(s)] += 1
            out.first_ends[group, u(initial), u(time), u(outcome)] += 1
            out.first_gaps[group, u(initial), u(first_gap - 1)] += 1
            if runs.ages[first] != 0:
                out.totals[group, _AGED_STARTS if runs.ages[first] > 0 else _UNKNOWN_STARTS] += 1
        if enters_late:
            _tally_late_entries(runs, unit, groups[unit], longest, spans, out)

        out.totals[group, _UNITS] += 1
        for state in range(s):
            reached = min(max(oldest[state], longest[state]), horizon)
            out.coverage_changes[group, u(state), u(longest[state])] -= 1
            out.oldest_ages[group, u(state), u(reached)] += 1
            longest[state] = oldest[state] = 0


@inline
def _tally_late_entries(
    runs: Runs, unit: int, group: int, longest: Ints, spans: Ints, out: Tally
) -> None:
    """Add the ages that only the runs that start above age 0 exposed."""
    n_ages = out.histogram.shape[2]
    for k in range(further_spans(runs, unit, n_ages, longest, spans)):
        state, age, steps = span_of(spans[k], n_ages)
        out.coverage_changes[group, state, age] += 1
        out.coverage_changes[group, state, age + steps] -= 1
