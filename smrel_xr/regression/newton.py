"""Finding the maximum: in memory, and then by a Newton step a pass if units were left out of it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smrel_xr.arrays import Floats, Mask
from smrel_xr.hazards.shapes.solver import Likelihood, Maximum, inverse_root, maximise
from smrel_xr.regression.baselines import Baselines
from smrel_xr.regression.sandwich import Meat, Projection
from smrel_xr.regression.score_passes import Fleet, Found, Wanted
from smrel_xr.regression.spans import Rows
from smrel_xr.regression.step_sums import AFFECTED, G1W, WEIGHTED, Sums
from smrel_xr.regression.terms import NO_EVENT, Terms

MOST_PASSES, _PASSES_THAT_SMOOTH = 60, 3
# Squared distances from the maximum, in standard errors. Newton's step about squares a distance.
_NEAR, _NEAR_ENOUGH, _THERE = 0.25, 1e-3, 1e-10
_SAMPLE_PRIOR = 0.01  # A precision that keeps beta finite where the sample says nothing of it.
_LONGEST_STEP, _SETTLED, _UNBOUNDED = 4.0, 0.01, 1e3
_TINY = 1e-20  # At so low a rate, the information counts the steps at risk.


class Peak(NamedTuple):
    """Of all the parameters. `step` is the last that Newton's method proposed."""

    parameters: Floats
    likelihood: Likelihood
    precision: Floats  # Of theta.
    step: Floats
    converged: bool
    projection: Projection
    meat: Meat | None


@dataclass(frozen=True, eq=False)
class Problem:
    terms: Terms
    baselines: Baselines
    fleet: Fleet

    @cached_property
    def is_free(self) -> Mask:
        return np.append(np.ones(self.baselines.size, bool), self.terms.is_free)

    def without_effects(self, theta: Floats) -> Floats:
        return np.append(theta, NO_EVENT * self.terms.has_no_event)

    def of_rows(self, rows: Rows, parameters: Floats) -> Likelihood:
        at = self.baselines.at(parameters)
        effects = self.terms.effects(parameters[self.baselines.size :])
        return at.likelihood(Sums.of(rows, effects, at.tables))

    def _read(self, parameters: Floats, projection: Projection | None, with_sums: bool) -> Found:
        """One pass."""
        at = self.baselines.at(parameters)
        effects = self.terms.effects(parameters[self.baselines.size :])
        scores = [(at.tables, at.score_tables(projection.directions))] if projection else []
        return self.fleet.read(Wanted(effects, at.tables if with_sums else None, scores))

    def moments(self, rows: Rows | None, parameters: Floats) -> Floats:
        """The products of 1 and the columns, summed over the stays of some rows or of the fleet."""
        tables = self.baselines.at(parameters).tables
        hazards = np.zeros_like(tables.hazards)
        hazards[..., AFFECTED] = _TINY
        steps = np.indices(tables.cumulative.shape)[1] * _TINY
        tables = tables._replace(hazards=hazards, cumulative=steps)
        effects = self.terms.effects(parameters[self.baselines.size :])
        sums = (
            Sums.of(rows, effects, tables)
            if rows
            else self.fleet.read(Wanted(effects, tables)).sums
        )
        totals = np.einsum("pa,pac->c", steps, sums.changes[..., WEIGHTED:])
        totals[0] -= _TINY * sums.jumps[..., G1W].sum()
        moments = np.pad(sums.information + np.tril(sums.information, -1).T, (1, 0))
        moments[0] = moments[:, 0] = totals
        return moments

    def solve(self, rows: Rows, is_whole: bool, start: Floats) -> Peak:
        with np.errstate(all="ignore"):  # A trial step may overflow, and is then halved.
            found = self._in_memory(rows, start, 0 if is_whole else _SAMPLE_PRIOR)
            parameters = self._filled(start, found.theta)
            if not is_whole:
                return self._by_passes(parameters)
            likelihood, precision = self.of_rows(rows, parameters), self._of_theta(found)
        step, _ = self._step(parameters, likelihood, precision)
        projection = Projection.of(likelihood.information, precision)
        meat = self._read(parameters, projection, False).meat if found.converged else None
        return Peak(parameters, likelihood, precision, step, found.converged, projection, meat)

    def is_unbounded(self, peak: Peak, se: Floats) -> Mask:
        """By column. On the way to infinity, steps stay long although they gain nothing."""
        return np.asarray(self._still_moves(peak.step) | (se > _UNBOUNDED))

    def _still_moves(self, step: Floats) -> Mask:
        return np.abs(step[self.baselines.size :]) * self.terms.widths > _SETTLED

    def _in_memory(self, rows: Rows, start: Floats, prior: float) -> Maximum:
        ridge = prior * (np.arange(len(start)) >= self.baselines.size)[self.is_free]

        def objective(free: Floats) -> Likelihood:
            value, score, information = self._free(self.of_rows(rows, self._filled(start, free)))
            pull = ridge * free
            return Likelihood(value - pull @ free / 2, score - pull, information + np.diag(ridge))

        return maximise(objective, start[self.is_free], self.baselines.penalties)

    def _by_passes(self, parameters: Floats) -> Peak:
        """The pass that is expected to be the last also sums the sandwich."""
        last: Peak | None = None
        projection, step = None, np.zeros_like(parameters)
        for number in range(MOST_PASSES):
            found = self._read(parameters, projection, True)
            likelihood = self.baselines.at(parameters).likelihood(found.sums)
            meat = found.meat if projection else None
            if last and not _is_better(parameters, likelihood, last):
                step = step / 2
                parameters, projection = last.parameters + step, None
                continue
            smooths = last is None or (number < _PASSES_THAT_SMOOTH and not projection)
            precision = (
                self._smoothing(parameters, likelihood) if smooths or not last else last.precision
            )
            step, distance = self._step(parameters, likelihood, precision)
            own = projection or Projection.of(likelihood.information, precision)
            last = Peak(parameters, likelihood, precision, step, False, own, meat)
            is_settled = distance < _NEAR_ENOUGH and not self._still_moves(step).any()
            if meat and (is_settled or distance < _THERE):
                gain = step @ (likelihood.score - likelihood.information @ step / 2)
                best = likelihood._replace(value=likelihood.value + float(gain))
                return last._replace(parameters=parameters + step, likelihood=best, converged=True)
            projection = (
                Projection.of(likelihood.information, precision) if distance < _NEAR else None
            )
            step = step / max(1, np.abs(step).max() / _LONGEST_STEP)
            parameters = parameters + step
        assert last is not None
        return last

    def _smoothing(self, parameters: Floats, likelihood: Likelihood) -> Floats:
        """The penalty that REML chooses for the quadratic that touches the likelihood here."""
        _, score, information = self._free(likelihood)

        def quadratic(free: Floats) -> Likelihood:
            step = free - parameters[self.is_free]
            pull = information @ step
            return Likelihood(float(step @ (score - pull / 2)), score - pull, information)

        return self._of_theta(
            maximise(quadratic, parameters[self.is_free], self.baselines.penalties)
        )

    def _step(
        self, parameters: Floats, likelihood: Likelihood, precision: Floats
    ) -> tuple[Floats, float]:
        """Newton's, and its squared length in standard errors."""
        _, score, information = self._free(likelihood)
        whole = np.pad(precision, (0, len(score) - len(precision)))
        root = inverse_root(information + whole)
        distance = root @ (score - whole @ parameters[self.is_free])
        return self._filled(np.zeros_like(parameters), distance @ root), float(distance @ distance)

    def _free(self, likelihood: Likelihood) -> Likelihood:
        value, score, information = likelihood
        return Likelihood(value, score[self.is_free], information[self.is_free][:, self.is_free])

    def _filled(self, parameters: Floats, free: Floats) -> Floats:
        result = parameters.copy()
        result[self.is_free] = free
        return result

    def _of_theta(self, found: Maximum) -> Floats:
        return found.precision[: self.baselines.size, : self.baselines.size]


def _is_better(parameters: Floats, likelihood: Likelihood, last: Peak) -> bool:
    def penalised(at: Floats, value: float) -> float:
        theta = at[: len(last.precision)]
        return float(value - theta @ last.precision @ theta / 2)

    to_beat = penalised(last.parameters, last.likelihood.value)
    is_finite = bool(np.isfinite(likelihood.information).all())
    return is_finite and penalised(parameters, likelihood.value) >= to_beat - 1e-9 * abs(to_beat)
