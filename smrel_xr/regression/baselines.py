"""The baseline hazards of the states whose jumps depend on covariates, and the whole likelihood.

The parameters are one vector: each state's theta in turn, and then beta for every column.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from smrel_xr.arrays import Array, Floats, Ints, Mask, tail_sums
from smrel_xr.hazards.shapes.base import Shape
from smrel_xr.hazards.shapes.lifetime_laws import Lognormal
from smrel_xr.hazards.shapes.likelihood import Increments, Steps, places
from smrel_xr.hazards.shapes.solver import Likelihood, Penalties
from smrel_xr.hazards.shapes.state_law import Choice, designs, increments, shape_for, steps_from
from smrel_xr.regression import step_sums as column
from smrel_xr.regression.step_sums import AFFECTED, OTHER, AgeTables, ScoreTables, Sums


@dataclass(frozen=True, eq=False)
class Baseline:
    """Of one state. `shapes`, `flattened` and `is_affected` are by target, as in a `StateLaw`."""

    state: int
    steps: Steps
    targets: Ints
    shapes: Sequence[Shape]
    flattened: Mask
    is_affected: Mask

    @classmethod
    def of(
        cls, state: int, transitions: Array, choice: Choice, flattened: Mask, affected: Mask
    ) -> Self:
        steps, targets = steps_from(state, transitions[state])
        shapes = [
            shape_for("exponential" if flat else choice, steps, jumps)
            for flat, jumps in zip(flattened, steps.jumps, strict=True)
        ]
        return cls(state, steps, targets, shapes, flattened, affected[state, targets])

    @cached_property
    def designs(self) -> list[Floats]:
        return designs(self.shapes, self.steps.ages)

    @cached_property
    def places(self) -> list[slice]:
        return places([len(shape.first_guess(1.0)) for shape in self.shapes])

    def increments(self, theta: Floats) -> Increments:
        return increments(self.shapes, theta, self.designs)

    def by_kind(self, found: Increments) -> tuple[Floats, Floats]:
        """The hazards [kind, age] of the AFFECTED jumps and the OTHER, and their slopes."""
        kinds = np.array([self.is_affected, ~self.is_affected])
        of_theta = kinds.repeat([own.stop - own.start for own in self.places], axis=1)
        return kinds @ found.each, found.total_slopes * of_theta[:, None]


class Baselines:
    def __init__(self, each: Sequence[Baseline], affected: Mask, n_ages: int) -> None:
        self.each, self.affected, self.n_ages = each, affected, n_ages
        self.places = places([own.places[-1].stop for own in each])
        self.size = self.places[-1].stop

    @property
    def is_regressed(self) -> Mask:
        return np.isin(np.arange(len(self.affected)), [own.state for own in self.each])

    @property
    def has_lognormal(self) -> bool:
        """Alone among the shapes, a multiple of its hazard is not of its own family."""
        return any(isinstance(shape, Lognormal) for own in self.each for shape in own.shapes)

    @property
    def penalties(self) -> Penalties:
        return [
            (slice(whole.start + place.start, whole.start + place.stop), shape.penalty)
            for own, whole in zip(self.each, self.places, strict=True)
            for shape, place in zip(own.shapes, own.places, strict=True)
            if shape.penalty
        ]

    def at(self, parameters: Floats, weights: Floats | None = None) -> "BaselinesAt":
        ones = np.ones((len(self.each), self.n_ages + 1))
        return BaselinesAt(self, parameters[: self.size], ones if weights is None else weights)


@dataclass(frozen=True, eq=False)
class BaselinesAt:
    """At one value of theta. The log-likelihood of a step counts `weights[place, age]` times."""

    baselines: Baselines
    theta: Floats
    weights: Floats

    @cached_property
    def _states(self) -> list[tuple[Baseline, slice, Increments, Floats, Floats]]:
        states = []
        for own, place in zip(self.baselines.each, self.baselines.places, strict=True):
            found = own.increments(self.theta[place])
            states.append((own, place, found, *own.by_kind(found)))
        return states

    @cached_property
    def tables(self) -> AgeTables:
        hazards, is_regressed = np.zeros((*self.weights.shape, 2)), self.baselines.is_regressed
        for table, (own, _, _, by_kind, _) in zip(hazards, self._states, strict=True):
            table[own.steps.ages] = by_kind.T
        cumulative = _before(hazards[..., AFFECTED] * self.weights, 1)
        numbers = np.where(is_regressed, is_regressed.cumsum() - 1, -1)
        return AgeTables(numbers, self.baselines.affected, hazards, self.weights, cumulative)

    def score_tables(self, directions: Floats) -> ScoreTables:
        """For the scores along `directions[theta, direction]`."""
        n_kinds, n = 1 + self.tables.hazards[..., OTHER].any(), directions.shape[1]
        slopes, of_jumps = np.zeros((n_kinds, *self.weights.shape, n)), list[Floats]()
        transitions = np.zeros(self.baselines.affected.shape, np.int64)
        for k, (own, place, found, _, by_kind) in enumerate(self._states):
            slopes[:, k][:, own.steps.ages] = by_kind[:n_kinds] @ directions[place]
            for to, of_log, part in zip(own.targets, found.slopes, own.places, strict=True):
                transitions[own.state, to] = len(of_jumps)
                of_jumps.append(np.zeros(slopes.shape[2:]))
                of_jumps[-1][own.steps.ages] = of_log @ directions[place][part]
        return ScoreTables(_before(slopes, 2), np.array(of_jumps), transitions)

    def likelihood(self, sums: Sums) -> Likelihood:
        """From the sums that some rows gave on `tables`."""
        n, value = self.baselines.size, float(sums.value[0])
        score = np.append(np.zeros(n), sums.score)
        information = np.pad(sums.information + np.tril(sums.information, -1).T, (n, 0))
        for k, (_, place, *_) in enumerate(self._states):
            own, with_beta = self._of_state(k, sums)
            value, score[place], information[place, place] = value + own.value, *own[1:]
            information[place, n:], information[n:, place] = with_beta, with_beta.T
        return Likelihood(value, score, information)

    def _of_state(self, k: int, sums: Sums) -> tuple[Likelihood, Floats]:
        """One state's part in theta alone, and the information [theta, beta]."""
        own, place, found, hazards, (affected, other) = self._states[k]
        ages, weights = own.steps.ages, self.weights[k, own.steps.ages, None]
        stays = tail_sums(sums.changes[k], 0)[ages + 1] * weights
        at_jumps = (sums.jumps[k, ages] * weights).T
        jumps = at_jumps[column.TARGETS + own.targets]
        expected = found.each * np.where(
            own.is_affected[:, None],
            stays[:, column.WEIGHTED] - at_jumps[column.G1W],
            stays[:, column.STAYS] - at_jumps[column.G1],
        )
        value = (jumps * np.where(jumps != 0, found.logs, 0)).sum()
        value -= stays[:, column.STAYS] @ hazards[OTHER]
        score, information = (
            np.zeros(len(affected.T)),
            -(affected.T * at_jumps[column.G2WW]) @ affected,
        )
        with_beta = affected.T @ stays[:, column.TERMS :]
        if len(sums.of_others):
            mixed = (affected.T * at_jumps[column.G2W]) @ other
            information -= mixed + mixed.T + (other.T * at_jumps[column.G2]) @ other
            with_beta -= other.T @ (sums.of_others[k, ages] * weights)
        for j, (part, slopes) in enumerate(zip(own.places, found.slopes, strict=True)):
            residuals = jumps[j] - expected[j]
            score[part] = residuals @ slopes
            information[part, part] += (slopes.T * expected[j]) @ slopes
            information[part, part] -= own.shapes[j].curvature(
                self.theta[place][part], own.designs[j], residuals
            )
        return Likelihood(float(value), score, information), with_beta


def _before(values: Floats, axis: int) -> Floats:
    """The sum of all earlier entries."""
    return np.asarray(np.roll(values, 1, axis).cumsum(axis))  # The last age is never exposed.
