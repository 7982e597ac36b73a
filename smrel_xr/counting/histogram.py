"""A trajectory as a short list of histogram bins, in which every estimator is a ratio of sums.

A histogram has shape (states, ages, states + 1):

- [i, a, j]: a sojourn in i was last exposed at age a, and j followed (j == i if censored);
- [i, a, -1], a > 0: a sojourn in i was first exposed at age a;
- [i, 0, -1]: the unit was in i at time 0.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from smrel_xr.arrays import Array, Ints, Mask, tail_sums
from smrel_xr.counting.coverage import further_spans, span_of
from smrel_xr.jit import bare_loop, inline
from smrel_xr.runs.base import Runs, sojourn

ANY_STATE = -1
# What entering a state means for a unit's first failure. An up state that absorbs is safe: its
# units are never censored, so Kaplan-Meier would be biased if it kept them at risk.
AT_RISK, FAILED, SAFE = FATES = range(3)


def fates(down: Mask, absorbing: Mask) -> Ints:
    return np.select([down, absorbing], [FAILED, SAFE], AT_RISK)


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
        The states are the `FATES`, for Kaplan-Meier.

    The last two take the units seen at time 0 (in `start`), up to their first gap.
    """

    kind: Literal["sojourns", "first_visits", "coverage", "calendar", "first_failure"]
    horizon: int
    n_ages: int
    absorbing: tuple[bool, ...]
    down: tuple[bool, ...] = ()
    start: int = ANY_STATE

    @property
    def shape(self) -> tuple[int, int, int]:
        n_states = len(FATES) if self.kind == "first_failure" else len(self.absorbing)
        return n_states, self.n_ages, n_states + 1

    def bins(self, runs: Runs) -> UnitBins:
        bins = UnitBins(np.zeros_like(runs.offsets), np.empty(2 * len(runs.starts), np.int32))
        if self.kind == "first_failure":
            _first_failure_bins(
                runs, fates(np.array(self.down), np.array(self.absorbing)), self.start, bins
            )
        elif self.kind == "calendar":
            _calendar_bins(runs, self.start, bins)
        elif self.kind == "coverage":
            scratch = np.zeros(runs.n_states, np.int64), np.zeros(runs.horizon + 1, np.int64)
            _coverage_bins(runs, self.n_ages, *scratch, bins)
        else:
            visitors = np.full(runs.n_states, -1)
            _sojourn_bins(runs, self.n_ages, self.kind == "first_visits", visitors, bins)
        return UnitBins(bins.offsets, bins.index[: bins.offsets[-1]])

    def histogram(self, runs: Runs) -> Ints:
        size = np.prod(self.shape)
        return np.bincount(self.bins(runs).index, minlength=size).reshape(self.shape)


def unfold(histogram: Array) -> tuple[Array, Array]:
    """The initial counts and N_xy of a histogram. Leading axes are kept."""
    ends, late = histogram[..., :-1], histogram[..., -1]
    exposure = tail_sums(ends.sum(-1), -1)
    exposure[..., :-1] -= tail_sums(late[..., 1:], -1)
    stays = np.eye(ends.shape[-1], dtype=bool)[:, None, :]
    jumps = np.where(stays, 0, ends)
    return late[..., 0], np.where(stays, (exposure - jumps.sum(-1))[..., None], jumps)


def fold(initial: Array, transitions: Array, late_entries: Array) -> Array:
    """The histogram that `unfold` turns into these counts."""
    histogram = np.concatenate([transitions, late_entries[..., None]], axis=-1)
    continued = transitions.sum(-1) - late_entries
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
    runs: Runs, n_ages: int, first_visits_only: bool, last_visitor: Ints, bins: UnitBins
) -> None:
    s, n = runs.n_states, 0
    for unit in range(len(runs.offsets) - 1):
        first = runs.offsets[unit]
        if runs.states[first] >= 0:
            bins.index[n] = _bin(s, n_ages, runs.states[first], 0, s)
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
        run = runs.offsets[unit]
        if runs.states[run] >= 0 and start in (ANY_STATE, runs.states[run] + 0):
            bins.index[n] = _bin(s, runs.horizon, runs.states[run], 0, s)
            n += 1
            while runs.states[run] >= 0:
                _, steps, to = sojourn(runs, run)
                state, time = runs.states[run], runs.starts[run]
                n = _add_span(bins.index, n, s, runs.horizon, state, time, steps, to)
                run += 1
        bins.offsets[unit + 1] = n


@bare_loop
def _first_failure_bins(runs: Runs, fate: Ints, start: int, bins: UnitBins) -> None:
    s, n = SAFE + 1, 0
    for unit in range(len(runs.offsets) - 1):
        run = runs.offsets[unit]
        if runs.states[run] >= 0 and start in (ANY_STATE, runs.states[run] + 0):
            bins.index[n] = _bin(s, runs.horizon, fate[runs.states[run]], 0, s)
            while runs.states[run] >= 0 and fate[runs.states[run]] == AT_RISK:
                run += 1
            ended = runs.states[run] >= 0
            steps, to = runs.starts[run] - 1 + ended, fate[runs.states[run]] if ended else AT_RISK
            n = _add_span(bins.index, n + 1, s, runs.horizon, AT_RISK, 0, steps, to)
        bins.offsets[unit + 1] = n
