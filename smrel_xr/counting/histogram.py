"""A trajectory as a short list of histogram bins, in which every estimator is a ratio of sums.

A histogram has shape (states, ages, states + 1):

- [i, a, j]: a sojourn in i was last exposed at age a, and j followed (j == i if censored);
- [i, a, -1], a > 0: a sojourn in i was first exposed at age a;
- [i, 0, -1]: the unit started in i.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from smrel_xr.arrays import Array, Ints, Mask, row_sums, tail_sums
from smrel_xr.counting.coverage import further_spans, span_of
from smrel_xr.counting.follow_up import (
    AT_RISK,
    FATES,
    fates,
    follow_from,
    next_followed,
    on_clock,
    starting_state,
    stretch_at_risk,
)
from smrel_xr.jit import bare_loop, inline
from smrel_xr.runs.base import Runs, sojourn

ANY_STATE = -1


class UnitBins(NamedTuple):
    """Unit u adds 1 to each of the flat bins index[offsets[u] : offsets[u + 1]]."""

    offsets: Ints
    index: Ints  # type: ignore[assignment]


@dataclass(frozen=True)
class CountingScheme:
    """One way to read trajectories as bins.

    sojourns
        The paper's counts.
    first_visits
        The same, of each unit's first sojourn in each state.
    coverage
        The ages that a unit exposes at all, so that its exposure is D_x.
    calendar
        Age is calendar time, for Aalen-Johansen.
    first_failure
        The states are the `FATES`, for Kaplan-Meier, but for the last if no unit can meet it.
    first_mode
        The same, but each down state is a fate of its own, after all three.
    recurrences
        Age is the panel's time. State 0 is being watched, and a jump to 1 is any failure.

    The three before the last take the units that `follow_up` follows, from the state `start`.
    """

    kind: Literal[
        "sojourns",
        "first_visits",
        "coverage",
        "calendar",
        "first_failure",
        "first_mode",
        "recurrences",
    ]
    horizon: int
    n_ages: int
    absorbing: tuple[bool, ...]
    down: tuple[bool, ...] = ()
    start: int = ANY_STATE

    @property
    def shape(self) -> tuple[int, int, int]:
        can_be_safe = any(a and not d for a, d in zip(self.absorbing, self.down, strict=False))
        own = {
            "first_failure": len(FATES) - (not can_be_safe),
            "first_mode": len(FATES) + sum(self.down),
            "recurrences": 2,
        }
        n_states = own.get(self.kind, len(self.absorbing))
        return n_states, self.n_ages, n_states + 1

    def bins(self, runs: Runs) -> UnitBins:
        bins = UnitBins(np.zeros_like(runs.offsets), np.empty(2 * len(runs.starts), np.int32))
        down, absorbing = np.array(self.down, bool), np.array(self.absorbing)
        if self.kind in ("first_failure", "first_mode"):
            fate = fates(down, absorbing)
            if self.kind == "first_mode":
                fate[down] = np.arange(len(FATES), self.shape[0])
            _first_failure_bins(runs, fate, self.shape[0], self.start, bins)
        elif self.kind == "recurrences":
            _recurrence_bins(runs, down, absorbing, bins)
        elif self.kind == "calendar":
            _calendar_bins(runs, self.start, bins)
        elif self.kind == "coverage":
            scratch = np.zeros(runs.n_states, np.int64), np.zeros(runs.horizon + 1, np.int64)
            _coverage_bins(runs, self.n_ages, *scratch, bins)
        else:
            visitors = np.full(runs.n_states, -1)
            _sojourn_bins(runs, absorbing, self.n_ages, self.kind == "first_visits", visitors, bins)
        return UnitBins(bins.offsets, bins.index[: bins.offsets[-1]])

    def histogram(self, runs: Runs) -> Ints:
        size = np.prod(self.shape)
        return np.bincount(self.bins(runs).index, minlength=size).reshape(self.shape)


def unfold(histogram: Array) -> tuple[Array, Array]:
    """The initial counts and N_xy of a histogram. Leading axes are kept."""
    ends, late = histogram[..., :-1], histogram[..., -1]
    exposure = tail_sums(row_sums(ends), -1)
    exposure[..., :-1] -= tail_sums(late[..., 1:], -1)
    transitions = ends.astype(exposure.dtype)
    stays = np.einsum("...iai->...ia", transitions)
    stays[...] = 0
    stays[...] = exposure - row_sums(transitions)
    return late[..., 0], transitions


def fold(initial: Array, transitions: Array, late_entries: Array) -> Array:
    """The histogram that `unfold` turns into these counts."""
    histogram = np.concatenate([transitions, late_entries[..., None]], axis=-1)
    continued = row_sums(transitions) - late_entries
    states = np.arange(len(initial))
    histogram[states, :-1, states] -= continued[:, 1:]
    histogram[:, 0, -1] = initial
    return histogram


@inline
def _bin(n_states: int, n_ages: int, state: int, age: int, last: int) -> int:
    return (state * n_ages + age) * (n_states + 1) + last


@inline
def _add_span(
    index: Ints, n: int, s: int, n_ages: int, state: int, age: int, steps: int, to: int
) -> int:
    """Write the bins of `steps` steps in `state` from `age` on, and return the next place."""
    if steps > 0:
        index[n] = _bin(s, n_ages, state, age + steps - 1, to)
        n += 1
        if age > 0:
            index[n] = _bin(s, n_ages, state, age, s)
            n += 1
    return n


@bare_loop
def _sojourn_bins(
    runs: Runs,
    absorbing: Mask,
    n_ages: int,
    first_visits_only: bool,
    last_visitor: Ints,
    bins: UnitBins,
) -> None:
    s, n = runs.n_states, 0
    for unit in range(len(runs.offsets) - 1):
        first = runs.offsets[unit]
        initial = starting_state(runs, unit, absorbing)
        if initial >= 0:
            bins.index[n] = _bin(s, n_ages, initial, 0, s)
            n += 1
        for run in range(first, runs.offsets[unit + 1] - 1):
            state = runs.states[run]
            if state < 0 or (first_visits_only and last_visitor[state] == unit):
                continue
            last_visitor[state] = unit
            age, steps, to = sojourn(runs, run)
            if age >= 0:
                n = _add_span(bins.index, n, s, n_ages, state, age, steps, to)
        bins.offsets[unit + 1] = n


@bare_loop
def _coverage_bins(runs: Runs, n_ages: int, longest: Ints, spans: Ints, bins: UnitBins) -> None:
    s, n = runs.n_states, 0
    for unit in range(len(runs.offsets) - 1):
        first = runs.offsets[unit]
        longest[:] = 0
        for run in range(first, runs.offsets[unit + 1] - 1):
            age, steps, _ = sojourn(runs, run)
            if runs.states[run] >= 0 and age == 0:
                longest[runs.states[run]] = max(longest[runs.states[run]], steps)
        for state in range(s):
            n = _add_span(bins.index, n, s, n_ages, state, 0, longest[state], state)
        for k in range(further_spans(runs, unit, n_ages, longest, spans)):
            state, age, steps = span_of(spans[k], n_ages)
            n = _add_span(bins.index, n, s, n_ages, state, age, steps, state)
        bins.offsets[unit + 1] = n


@bare_loop
def _calendar_bins(runs: Runs, start: int, bins: UnitBins) -> None:
    s, n = runs.n_states, 0
    for unit in range(len(runs.offsets) - 1):
        run, ahead = follow_from(runs, unit)
        if run >= 0 and start in (ANY_STATE, runs.states[run] + 0):
            if runs.starts[run] + ahead == 0:
                bins.index[n] = _bin(s, runs.horizon, runs.states[run], 0, s)
                n += 1
            while run >= 0:
                time, steps, to = on_clock(runs, run, ahead)
                n = _add_span(bins.index, n, s, runs.horizon, runs.states[run], time, steps, to)
                run = next_followed(runs, run)
        bins.offsets[unit + 1] = n


@bare_loop
def _first_failure_bins(runs: Runs, fate: Ints, s: int, start: int, bins: UnitBins) -> None:
    n = 0
    for unit in range(len(runs.offsets) - 1):
        run, ahead = follow_from(runs, unit)
        if run >= 0 and start in (ANY_STATE, runs.states[run] + 0):
            if runs.starts[run] + ahead == 0:
                bins.index[n] = _bin(s, runs.horizon, fate[runs.states[run]], 0, s)
                n += 1
            while run >= 0 and fate[runs.states[run]] == AT_RISK:
                time, steps, outcome, run = stretch_at_risk(runs, run, ahead, fate)
                n = _add_span(bins.index, n, s, runs.horizon, AT_RISK, time, steps, outcome)
        bins.offsets[unit + 1] = n


@bare_loop
def _recurrence_bins(runs: Runs, down: Mask, absorbing: Mask, bins: UnitBins) -> None:
    n = 0
    for unit in range(len(runs.offsets) - 1):
        for run in range(runs.offsets[unit], runs.offsets[unit + 1] - 1):
            state = runs.states[run]
            if state >= 0 and not absorbing[state]:
                time, steps, to = on_clock(runs, run, 0)
                fails = int(down[to] and not down[state])
                n = _add_span(bins.index, n, 2, runs.horizon, 0, time, steps, fails)
        bins.offsets[unit + 1] = n
