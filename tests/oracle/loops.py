"""Counts, one cell at a time."""

from dataclasses import dataclass, field, replace

import numpy as np


@dataclass
class Data:
    """A panel as plain arrays. The code -1 is unobserved, and so is the initial age -1."""

    codes: np.ndarray
    n_states: int
    down: tuple
    absorbing: tuple = ()
    initial_age: np.ndarray | None = None
    paths: list = field(init=False, repr=False)

    def __post_init__(self):
        self.codes = np.asarray(self.codes)
        self.n_units, self.horizon = len(self.codes), self.codes.shape[1] - 1
        self.up = tuple(i for i in range(self.n_states) if i not in self.down)
        ages = [0] * self.n_units if self.initial_age is None else self.initial_age
        self.paths = [
            coupled_path(row, age, self.absorbing)
            for row, age in zip(self.codes.tolist(), ages, strict=True)
        ]
        self.n_ages = self.horizon + max(0, *ages)

    def until(self, horizon):
        return replace(self, codes=self.codes[:, : horizon + 1])

    def take(self, units):
        ages = None if self.initial_age is None else self.initial_age[units]
        return replace(self, codes=self.codes[units], initial_age=ages)


def coupled_path(row, initial_age, absorbing=()):
    """(state, age) at each time, with None for what is not known."""
    path, state, age = [], None, None
    for time, code in enumerate(row):
        now = state if state in absorbing else None if code < 0 else code
        if now is None:
            age = None
        elif time == 0:
            age = None if initial_age < 0 else int(initial_age)
        elif state is None:
            age = None
        elif now != state:
            age = 0
        elif age is not None:
            age += 1
        state = now
        path.append((state, age))
    return path


def counted_steps(path):
    """(time, state, age, to) for each step with both ends observed and a known age."""
    for time in range(len(path) - 1):
        (state, age), (to, _) = path[time], path[time + 1]
        if age is not None and to is not None:
            yield time, state, age, to


def unit_counts(data):
    """The paper's A[unit, state, age, to], and the indicator of each unit's state at time 0."""
    a = np.zeros((data.n_units, data.n_states, data.n_ages, data.n_states), int)
    first = np.zeros((data.n_units, data.n_states), int)
    for unit, path in enumerate(data.paths):
        for _, state, age, to in counted_steps(path):
            a[unit, state, age, to] += 1
        if path[0][0] is not None:
            first[unit, path[0][0]] = 1
    return a, first


def until_first_gap(path):
    states = [state for state, _ in path]
    return states[: states.index(None)] if None in states else states


def strip_hits(data, state, width):
    """Units seen in this state at one of the last ages below the horizon."""
    strip = {(state, age) for age in range(data.horizon - width, data.horizon)}
    return sum(any(x in strip for x in path) for path in data.paths)


def oldest_age(data, state):
    ages = (u for path in data.paths for i, u in path if i == state and u is not None)
    return max((age for age in ages if age < data.horizon), default=-1)
