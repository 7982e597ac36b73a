"""The hazard model of `fit.assume`: a shape for some states, and the others by age."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from smrel_xr.arrays import Array, Floats, Ints, Mask
from smrel_xr.chain.differentiable import Differentiable
from smrel_xr.chain.law import Chain, Directions
from smrel_xr.hazards.base import FittedChain
from smrel_xr.hazards.per_age.plug_in import PerAge, PerAgeChain
from smrel_xr.hazards.shapes.likelihood import Increments, Steps
from smrel_xr.hazards.shapes.state_law import Choice, StateLaw, fit_state, range_seen, steps_from
from smrel_xr.inference.covariance import PRODUCT_SIZED, CovarianceRoot, check_table_size

# Far out, a row stands for a span of ages of this relative width. That moves a mean by 2e-7 of
# itself. Past the old age, spans are ten times as wide, and move it by 2e-5.
_SPAN_WIDTH, _OLD_AGE, _LAST_AGE = 1e-3, 1e7, 1e18


def endless_edges(n_ages: int) -> Floats:
    """The ages at which rows begin and end: each step up to `n_ages`, and then ever wider spans."""
    single = max(n_ages, round(1 / _SPAN_WIDTH))
    first, old, last = np.log([single, max(single, _OLD_AGE), _LAST_AGE])
    logs = np.append(np.arange(first, old, _SPAN_WIDTH), np.arange(old, last, 10 * _SPAN_WIDTH))
    return np.unique(np.append(np.arange(single), np.exp(logs).round()))


@dataclass(frozen=True, eq=False)
class AssumedChain(FittedChain):
    """`laws` and `increments` are by state, for the states that have a shape."""

    laws: Mapping[int, StateLaw]
    increments: Mapping[int, Increments]

    @property
    def by_age(self) -> Mask:
        return ~np.isin(np.arange(self.chain.n_states), list(self.laws))

    @cached_property
    def unshaped(self) -> PerAgeChain:
        """The same chain, with the errors of its initial law and of the other states alone."""
        transitions = self.transitions.copy()
        transitions[list(self.laws)] = 0
        return PerAgeChain(self.chain, transitions, self.n_initial)

    @cached_property
    def seen(self) -> Chain:
        known, ages = np.ones_like(self.chain.known), np.arange(self.chain.known.shape[1])
        for state, law in self.laws.items():
            first, last = range_seen(law.steps)
            known[state] = (first <= ages) & (ages <= last)
        return replace(self.chain, known=known)

    def with_trends(self) -> "AssumedChain":
        rows, laws, increments = self.chain.rows.copy(), dict(self.laws), dict(self.increments)
        for state, law in self.laws.items():
            if (shapes := [shape.with_trend() for shape in law.shapes]) != law.shapes:
                laws[state] = replace(law, shapes=shapes)
                increments[state] = laws[state].increments(np.arange(rows.shape[1]))
                rows[state] = _rows(state, law.targets, increments[state], len(rows))
        if laws == self.laws:
            return self
        return replace(self, chain=replace(self.chain, rows=rows), laws=laws, increments=increments)

    def error_root(self, differentiable: Differentiable) -> CovarianceRoot:
        n_points = differentiable.value.size
        own = CovarianceRoot(
            n_points,
            lambda _: (
                block for state in self.laws for block in self.sensitivities(differentiable, state)
            ),
        )
        return CovarianceRoot.total(n_points, [self.unshaped.error_root(differentiable), own])

    def sensitivities(self, differentiable: Differentiable, state: int) -> Iterator[Floats]:
        """The derivatives [row, point] along the rows of one state's covariance root, in blocks."""
        root = self.laws[state].root
        if not differentiable.required(self.chain)[state].any():
            yield np.zeros((len(root), differentiable.value.size))
            return
        size = max(1, PRODUCT_SIZED // max(self.chain.rows[state].size, differentiable.width))
        for first in range(0, len(root), size):
            directions = self._directions(state, root[first : first + size])
            (block,) = differentiable.derivatives(self.chain, [directions])
            yield block.reshape(len(block), -1)

    def _directions(self, state: int, moves: Floats) -> Directions:
        """How the state's rows change as its theta makes each of the moves [move, theta]."""
        found = self.increments[state]
        total = moves @ found.total_slopes.T
        changes = np.zeros((len(moves), *self.chain.rows[state].shape))
        changes[..., state] = -found.stay_probability * total
        for k, to in enumerate(self.laws[state].targets):
            relative = moves[:, found.places[k]] @ found.slopes[k].T + found.g[1] * total
            changes[..., to] = found.jump_probabilities[k] * relative
        return Directions(state, changes)

    def influence_table(self, differentiable: Differentiable, histogram: Array) -> Floats:
        states, ages, lasts = np.nonzero(histogram)
        check_table_size(len(states), differentiable.value.size, "kinds of sojourn")
        is_start = (lasts == self.chain.n_states) & (ages == 0)
        by_age = is_start | self.by_age[states]
        others = np.zeros_like(histogram)
        others[states[by_age], ages[by_age], lasts[by_age]] = 1
        table = np.zeros((len(states), differentiable.value.size))
        table[by_age] = self.unshaped.influence_table(differentiable, others)
        for state, law in self.laws.items():
            if len(law.targets):
                own = (states == state) & ~by_age
                moves = self.scores(state, ages[own], lasts[own]) @ law.root.T
                table[own] = moves @ np.vstack(list(self.sensitivities(differentiable, state)))
        return table

    def scores(self, state: int, ages: Ints, lasts: Ints) -> Floats:
        """[bin, theta]: what one count in each of these bins of a state adds to its score."""
        found, law = self.increments[state], self.laws[state]
        # No stay is counted at an age without exposure, where a steep hazard would drown the rest.
        stays = -found.total_slopes[law.steps.ages]
        before = np.vstack([np.zeros(stays.shape[1]), stays.cumsum(axis=0)])
        scores = before[np.searchsorted(law.steps.ages, ages + (lasts == state))]
        scores[lasts == self.chain.n_states] *= -1
        for k, to in enumerate(law.targets):
            scores[lasts == to] += found.jump_scores(k, ages[lasts == to])
        return np.asarray(scores)


@dataclass(frozen=True)
class Assumed:
    """`choices` has a shape or None for each state.

    With `endless_from`, the rows are the spans of `endless_edges(endless_from)`.
    """

    choices: tuple[Choice | None, ...]
    absorbing: tuple[bool, ...]
    endless_from: int | None = None
    # Each state's first fit. Longer chains of the same counts need no second search.
    _solved: dict[int, tuple[Steps, StateLaw | None]] = field(default_factory=dict, compare=False)

    def fit(self, histogram: Array) -> AssumedChain:
        plain = PerAge(self.absorbing).fit(histogram)
        rows, known = plain.chain.rows.copy(), plain.chain.known.copy()
        is_endless = self.endless_from is not None
        edges = endless_edges(self.endless_from or 0) if is_endless else np.arange(len(known.T) + 1)
        laws, increments = {}, {}
        for state, choice in enumerate(self.choices):
            if choice is None or not (law := self._law(state, choice, plain.transitions[state])):
                continue
            found = law.increments(edges[:-1], np.diff(edges))
            rows[state], known[state] = _rows(state, law.targets, found, len(rows)), True
            laws[state], increments[state] = law, found
        durations = (edges[:-1] + edges[1:] + 1) / 2 if is_endless else None
        chain = replace(plain.chain, rows=rows, known=known, durations=durations)
        return AssumedChain(chain, plain.transitions, plain.n_initial, laws, increments)

    def _law(self, state: int, choice: Choice, transitions: Array) -> StateLaw | None:
        steps, targets = steps_from(state, transitions)
        if state in self._solved:
            earlier, law = self._solved[state]
            same_targets = law is None or np.array_equal(law.targets, targets)
            if same_targets and all(map(np.array_equal, earlier, steps)):
                return law
        law = fit_state(choice, steps, targets)
        self._solved.setdefault(state, (steps, law))
        return law


def _rows(state: int, targets: Ints, increments: Increments, n_states: int) -> Floats:
    rows = np.zeros((len(increments.total), n_states))
    rows[:, targets], rows[:, state] = increments.jump_probabilities.T, increments.stay_probability
    return rows


def goodness(fitted: FittedChain) -> tuple[float, float]:
    """The log-likelihood of the steps counted, and the number of parameters that it took.

    A state by age has one for each age seen and each transition seen.
    """
    laws = fitted.laws if isinstance(fitted, AssumedChain) else {}
    value = sum(law.maximum.likelihood.value for law in laws.values())
    n_parameters = sum(law.maximum.degrees_of_freedom for law in laws.values())
    for state in sorted(set(range(fitted.chain.n_states)) - set(laws)):
        counts, rows = fitted.transitions[state], fitted.chain.rows[state]
        value += xlogy(np.where(rows > 0, counts, 0), rows).sum()
        n_parameters += counts.any(axis=1).sum() * max(counts.any(axis=0).sum() - 1, 0)
    return float(value), float(n_parameters)
