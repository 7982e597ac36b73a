"""Counts, one cell at a time."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np


@dataclass
class Data:
    """A panel as plain arrays. The code -1 is unobserved, and so is the initial age -1."""

    codes: np.ndarray
    n_states: int
    down: tuple
    absorbing: tuple = ()
    initial_age: np.ndarray | None = None
    entry_age: np.ndarray | None = None
    bridge: int | None = None
    paths: list = field(init=False, repr=False)

    def __post_init__(self):
        self.codes = np.asarray(self.codes)
        self.n_units, self.horizon = len(self.codes), self.codes.shape[1] - 1
        self.up = tuple(i for i in range(self.n_states) if i not in self.down)
        self.by_age = self.entry_age is not None
        hides_nothing = self.n_states - len(self.absorbing) == 1 and self.bridge != 0
        self.reach = np.inf if hides_nothing else self.bridge or 0
        ages = self.entry_age if self.by_age else self.initial_age
        ages = [0] * self.n_units if ages is None else ages
        self.paths = [
            self.path(row, age) for row, age in zip(self.codes.tolist(), ages, strict=True)
        ]
        self.n_ages = self.horizon + max(0, *ages)

    def path(self, row, first_age):
        """(state, age) at each time, with None for what is not known."""
        path, state, age, gap = [], None, None, 0
        for time, code in enumerate(row):
            now = state if state in self.absorbing else code
            if now < 0:
                path.append((None, None))
                gap += 1
                continue
            if state is None:
                age = int(first_age) if first_age >= 0 and (time == 0 or self.by_age) else None
            elif gap > self.reach:
                age = None
            elif now != state:
                age = gap // 2
            elif age is not None:
                age += gap + 1
            state, gap = now, 0
            path.append((state, age))
        return path

    def starting_state(self, path):
        time, state, age = first_seen(path)
        if not self.by_age:
            return state if time == 0 else None
        return state if age == 0 or (state not in self.absorbing and (time == 0 or age)) else None

    def followed(self, path, by_age=None):
        """The state at each time of the unit's clock, up to its first gap that is not bridged."""
        first, state, age = first_seen(path)
        by_age = self.by_age if by_age is None else by_age
        if state is None or (age is None if by_age else first > 0):
            return {}
        states, last = {}, first
        for time, (state, _) in enumerate(path):
            if state is not None and time - last - 1 <= self.reach:
                states[time - first + (age if by_age else 0)], last = state, time
        return {time: state for time, state in states.items() if time <= self.horizon}

    def until(self, horizon):
        return replace(self, codes=self.codes[:, : horizon + 1])

    def take(self, units):
        ages = {name: getattr(self, name) for name in ("initial_age", "entry_age")}
        own = {name: values[units] for name, values in ages.items() if values is not None}
        return replace(self, codes=self.codes[units], **own)


def first_seen(path):
    return next(((t, *x) for t, x in enumerate(path) if x[0] is not None), (None, None, None))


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
        if (state := data.starting_state(path)) is not None:
            first[unit, state] = 1
    return a, first


def unit_totals(data):
    """[unit, total]: failures, repairs, up time and down time."""
    totals = np.zeros((data.n_units, 4), int)
    for own, path in zip(totals, data.paths, strict=True):
        for (state, _), (to, _) in pairwise(path):
            if None not in (state, to) and state not in data.absorbing:
                is_down = int(state in data.down)
                own[is_down] += is_down != (to in data.down)
                own[2 + is_down] += 1
    return totals


def until_first_failure(data, path):
    """`followed`, up to the first time that the unit is seen down or absorbed."""
    states = data.followed(path)
    ends = [time for time, state in states.items() if state in (*data.down, *data.absorbing)]
    return {time: state for time, state in states.items() if time <= min(ends, default=time)}


def strip_hits(data, state, width):
    """Units seen in this state at one of the last ages below the horizon."""
    strip = {(state, age) for age in range(data.horizon - width, data.horizon)}
    return sum(any(x in strip for x in path) for path in data.paths)


def oldest_age(data, state):
    ages = (u for path in data.paths for i, u in path if i == state and u is not None)
    return max((age for age in ages if age < data.horizon), default=-1)
