"""The counting pass: tally each block, add the tallies, and finish once."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from smrel_xr.arrays import Ints, Mask, sum_padded, tail_sums
from smrel_xr.counting.counts import TOTALS, Counts
from smrel_xr.counting.coverage import further_spans, span_of
from smrel_xr.counting.follow_up import (
    AT_RISK,
    FAILED,
    FATES,
    SAFE,
    fates,
    follow_from,
    starting_state,
    stretch_at_risk,
)
from smrel_xr.counting.histogram import unfold
from smrel_xr.counting.moments import PLACES, UnitTotals, from_digits
from smrel_xr.errors import InputError
from smrel_xr.jit import bare_loop, inline
from smrel_xr.runs.base import BRIDGED, Runs, sojourn

MAX_TALLY_BINS = 2**28
_UNITS, _BY_AGE, _AGED_STARTS, _UNKNOWN_STARTS = range(4)
_UNKNOWN_AGE, _AFTER_GAP, _ACROSS_GAP = range(3)
_ENTRY = len(FATES)
_LOW = 2**32 - 1
Scanned = tuple[Runs, Ints, UnitTotals | None]


class Roles(NamedTuple):
    """What each state means to the tally. Two totals share a number: down and up, high and low."""

    absorbing: Mask
    fate: Ints
    time: Ints  # [state]: a step's down time and up time. An absorbed unit has neither.
    events: Ints  # [state, to]: repairs and failures.

    @classmethod
    def of(cls, down: Mask, absorbing: Mask) -> Self:
        unit = np.where(down, _LOW + 1, 1)
        events = unit[:, None] * (down[:, None] != down)
        return cls(absorbing, fates(down, absorbing), unit * ~absorbing, events)


class Tally(NamedTuple):
    """Counts in the form that costs least to add to. The first axis is the group."""

    histogram: Ints
    coverage_changes: Ints  # [state, age]: exposed units less those of the age before, or less all.
    oldest_ages: Ints  # [state, age + 1], with 0 for a state that was not seen.
    first_ends: Ints  # [initial state, time, fate or _ENTRY]
    first_gaps: Ints  # [initial state, last time before the first open gap]
    gap_changes: Ints  # [time]: unobserved units less those of the time before.
    gap_lengths: Ints  # [whether bridged, length]
    left_out: Ints  # [why, state, to]
    unit_products: Ints  # Only its upper triangle.
    totals: Ints
    exact_moments: Ints  # The digits of the sums of products of 1 and a unit's exact totals.

    def finish(self, group: int = 0) -> Counts:
        own = Tally._make(part[group].astype(np.int64) for part in self)
        exact = from_digits(own.exact_moments)
        initial, transitions = unfold(own.histogram)
        exposed_ages = np.flatnonzero(transitions.any(axis=(0, 2)))
        n_ages = max(len(own.gap_changes) - 2, exposed_ages.max(initial=0) + 1)
        late_entries = own.histogram[:, :n_ages, -1].copy()
        late_entries[:, 0] = 0
        return Counts(
            initial=initial.copy(),  # A view would keep the whole histogram.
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
            unknown_age_steps=np.asarray(own.left_out[_UNKNOWN_AGE].sum()),
            aged_starts=own.totals[_AGED_STARTS, ...],
            unknown_starts=own.totals[_UNKNOWN_STARTS, ...],
            first_entries=own.first_ends[..., _ENTRY],
            units_by_age=own.totals[_BY_AGE, ...],
            unknown_age_transitions=own.left_out[_UNKNOWN_AGE],
            after_gap_transitions=own.left_out[_AFTER_GAP],
            across_gaps=own.left_out[_ACROSS_GAP],
            bridged_gaps=own.gap_lengths[1],
            open_gaps=own.gap_lengths[0],
            unit_products=own.unit_products + np.triu(own.unit_products, 1).T,
            exact_units=np.asarray(round(float(exact[0, 0]))),
            exact_totals=exact[0, 1:],
            exact_products=exact[1:, 1:],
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


def tally(runs: Runs, roles: Roles, exact: UnitTotals | None = None) -> Tally:
    """Count one block, as one group."""
    return tally_groups([(runs, np.zeros(runs.n_units, np.intp), exact)], roles, 1)


def tally_groups(blocks: Sequence[Scanned], roles: Roles, n_groups: int) -> Tally:
    """Count some blocks, given the number of each unit's group, and any exact totals."""
    s, times = len(roles.fate), blocks[0][0].horizon + 1
    oldest_start = max(_oldest_at_time_0(runs) for runs, *_ in blocks)
    check_size(n_groups, s, times - 1, oldest_start)
    ages = times - 1 + oldest_start
    # These count runs, of which the blocks in memory hold fewer than 2**31.
    of_runs = (s, ages, s + 1), (s, ages + 1), (s, times), (s, times, _ENTRY + 1), (s, times)
    tables = [np.zeros((n_groups, *n), np.int32) for n in (*of_runs, (times + 1,), (2, times))]
    sums = [np.zeros((n_groups, *n), np.int64) for n in ((3, s, s), (len(TOTALS),) * 2, (4,))]
    moments = np.zeros((n_groups, len(TOTALS) + 1, len(TOTALS) + 1, len(PLACES)), np.int64)
    result = Tally._make([*tables, *sums, moments])
    ends = np.where(roles.fate == AT_RISK, 4 * times, roles.fate)
    for runs, groups, exact in blocks:
        longest, oldest, spans = (np.zeros(size, np.int64) for size in (s, s, times))
        _tally(runs, roles, ends, groups, longest, oldest, spans, result)
        if exact is not None:
            exact.add_moments(groups, moments)
    return result


def _oldest_at_time_0(runs: Runs) -> int:
    return int((runs.ages - runs.starts).max(initial=0)) if runs.ages.max(initial=0) else 0


@bare_loop
def _tally(
    runs: Runs,
    roles: Roles,
    ends: Ints,
    groups: Ints,
    longest: Ints,
    oldest: Ints,
    spans: Ints,
    out: Tally,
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
        plain, enters_late, is_bridged, time, events = first, False, False, 0, 0
        if runs.states[first] >= 0 and runs.ages[first] == 0:
            # Nearly all sojourns are seen from their start to their jump, and need no other test.
            while runs.states[u(plain + 1)] >= 0:
                state, to = runs.states[u(plain)], runs.states[u(plain + 1)]
                start = runs.starts[u(plain)]
                steps = runs.starts[u(plain + 1)] - start
                first_end = min(first_end, 4 * start + ends[u(state)])
                histogram[u(state), u(steps - 1), u(to)] += 1
                longest[u(state)] = max(longest[u(state)], steps)
                time += steps * roles.time[u(state)]
                events += roles.events[u(state), u(to)]
                plain += 1
        lost_in_gap = False
        for run in range(plain, runs.offsets[unit + 1] - 1):
            state, start = runs.states[u(run)], runs.starts[u(run)]
            if state < 0:
                _tally_gap(runs, run, groups[unit], out)
                is_bridged |= state == BRIDGED
                lost_in_gap |= state != BRIDGED and start > 0
                first_gap = first_gap if state == BRIDGED else min(first_gap, start)
                continue
            first_end = min(first_end, 4 * start + ends[u(state)])
            age, steps, to = sojourn(runs, run)
            time += steps * roles.time[u(state)]
            events += roles.events[u(state), u(to)]
            if age < 0:
                _tally_unknown_age(state, steps, to, out.left_out[group, _UNKNOWN_AGE])
                if lost_in_gap:
                    _tally_unknown_age(state, steps, to, out.left_out[group, _AFTER_GAP])
            elif steps > 0:
                histogram[u(state), u(age + steps - 1), u(to)] += 1
                if age == 0:
                    longest[u(state)] = max(longest[u(state)], steps)
                else:
                    histogram[u(state), u(age), u(s)] += 1
                    enters_late = True
            if 0 <= age < horizon:  # The last observation is one age past the last step.
                oldest[u(state)] = max(oldest[u(state)], age + steps + (to == state))

        initial = starting_state(runs, unit, roles.absorbing)
        if initial >= 0:
            histogram[u(initial), 0, u(s)] += 1
        initial = runs.states[first] + 0
        if initial >= 0:
            out.first_gaps[group, u(initial), u(first_gap - 1)] += 1
            if runs.ages[first] != 0:
                out.totals[group, _AGED_STARTS if runs.ages[first] > 0 else _UNKNOWN_STARTS] += 1
        if is_bridged or runs.by_age:
            _tally_first_failure(runs, unit, roles.fate, out.first_ends[group])
        elif initial >= 0:
            last, outcome = first_end // 4, first_end % 4
            if last >= first_gap:
                last, outcome = first_gap - 1, AT_RISK
            out.first_ends[group, u(initial), u(last), u(outcome)] += 1
        if enters_late:
            _tally_late_entries(runs, unit, groups[unit], longest, spans, out)
        _tally_products(time, events, out.unit_products[group])

        out.totals[group, _UNITS] += 1
        out.totals[group, _BY_AGE] += runs.by_age
        for state in range(s):
            reached = min(max(oldest[state], longest[state]), horizon)
            out.coverage_changes[group, u(state), u(longest[state])] -= 1
            out.oldest_ages[group, u(state), u(reached)] += 1
            longest[state] = oldest[state] = 0


@bare_loop
def _tally_late_entries(
    runs: Runs, unit: int, group: int, longest: Ints, spans: Ints, out: Tally
) -> None:
    """Add the ages that only the runs that start above age 0 exposed."""
    n_ages = out.histogram.shape[2]
    for k in range(further_spans(runs, unit, n_ages, longest, spans)):
        state, age, steps = span_of(spans[k], n_ages)
        out.coverage_changes[group, state, age] += 1
        out.coverage_changes[group, state, age + steps] -= 1


@inline
def _tally_gap(runs: Runs, run: int, group: int, out: Tally) -> None:
    start, stop = runs.starts[run], runs.starts[run + 1]
    out.gap_changes[group, start] += 1
    out.gap_changes[group, stop] -= 1
    if start > 0 and stop <= runs.horizon:
        out.gap_lengths[group, int(runs.states[run] == BRIDGED), stop - start] += 1
        out.left_out[group, _ACROSS_GAP, runs.states[run - 1], runs.states[run + 1]] += 1


@inline
def _tally_unknown_age(state: int, steps: int, to: int, transitions: Ints) -> None:
    transitions[state, state] += steps - 1
    transitions[state, to] += 1


@bare_loop
def _tally_first_failure(runs: Runs, unit: int, fate: Ints, first_ends: Ints) -> None:
    run, ahead = follow_from(runs, unit)
    if run < 0:
        return
    initial = runs.states[run]
    if fate[initial] != AT_RISK:
        first_ends[initial, 0, fate[initial]] += runs.starts[run] + ahead == 0
        return
    while run >= 0:
        time, steps, outcome, run = stretch_at_risk(runs, run, ahead, fate)
        if steps > 0 or time == 0:
            first_ends[initial, time + steps, outcome] += 1
            first_ends[initial, time, _ENTRY] += time > 0


@inline
def _tally_products(time: int, events: int, products: Ints) -> None:
    totals = events & _LOW, events >> 32, time & _LOW, time >> 32
    for i in range(4):
        for j in range(i, 4):
            products[i, j] += totals[i] * totals[j]
