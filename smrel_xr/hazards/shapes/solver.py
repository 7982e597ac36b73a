"""Newton's method for any penalised likelihood, with the penalties' weights chosen by REML."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from smrel_xr.arrays import Floats
from smrel_xr.hazards.shapes.base import Penalty

_MOST_STEPS, _MOST_HALVINGS, _MOST_ROUNDS = 100, 30, 12
_LONGEST_STEP = 4.0
_CLOSE_ENOUGH = 1e-10  # The squared distance from the maximum, in standard errors.
_WEIGHTS = np.geomspace(1e7, 1e-2, 55)
# With few events, plain REML often finds no roughness at all, and the errors then leave no room for
# a bend. So the roughness's standard deviation has a weak prior: itself, to this power.
_DOUBT = 0.75


class Likelihood(NamedTuple):
    """A log-likelihood, its gradient, and minus its second derivatives."""

    value: float
    score: Floats
    information: Floats


Objective: TypeAlias = Callable[[Floats], Likelihood]
Penalties: TypeAlias = Sequence[tuple[slice, Penalty]]  # Each with its place in theta.


class Maximum(NamedTuple):
    """`likelihood` is without the penalty, which is half of theta' precision theta."""

    theta: Floats
    likelihood: Likelihood
    precision: Floats
    converged: bool

    @property
    def root(self) -> Floats:
        """R with R'R the covariance: the inverse of the penalised information."""
        return inverse_root(self.likelihood.information + self.precision)

    @property
    def degrees_of_freedom(self) -> float:
        """The number of parameters, less what the penalty takes from them."""
        root = self.root
        return float(len(self.theta) - np.sum(root @ self.precision * root))


def maximise(objective: Objective, guess: Floats, penalties: Penalties = ()) -> Maximum:
    """Start smooth, and alternate between the maximum and the weights that are best near it."""
    weights, tried = (float(_WEIGHTS[0]),) * len(penalties), set()
    while True:
        found = _newton(objective, guess, _penalty_root(len(guess), penalties, weights))
        tried.add(weights)
        guess, weights = found.theta, _best_weights(found, penalties)
        if weights in tried or len(tried) == _MOST_ROUNDS:
            return found


def inverse_root(information: Floats) -> Floats:
    """R with R'R the inverse. A direction without information gets a huge variance."""
    scale = np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-30))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    # Far from the maximum the curvature may have the wrong sign, and we still want to go uphill.
    return np.asarray((vectors / np.sqrt(np.maximum(np.abs(values), 1e-14))).T / scale)


def _newton(objective: Objective, theta: Floats, penalty_root: Floats) -> Maximum:
    def penalised(likelihood: Likelihood, at: Floats) -> float:
        return likelihood.value - float(np.sum((penalty_root @ at) ** 2)) / 2

    precision, here = penalty_root.T @ penalty_root, objective(theta)
    for _ in range(_MOST_STEPS):
        root = inverse_root(here.information + precision)
        distance = root @ (here.score - penalty_root.T @ (penalty_root @ theta))
        step = distance @ root
        step /= max(1, np.abs(step).max(initial=0) / _LONGEST_STEP)
        to_beat = penalised(here, theta) - 1e-11 * (1 + abs(here.value))
        for _ in range(_MOST_HALVINGS):
            there = objective(theta + step)
            if penalised(there, theta + step) >= to_beat and np.isfinite(there.information).all():
                theta, here = theta + step, there
                break
            step /= 2
        else:
            return Maximum(theta, here, precision, bool(distance @ distance < 1e-6))
        if distance @ distance < _CLOSE_ENOUGH:
            return Maximum(theta, here, precision, True)
    return Maximum(theta, here, precision, False)


def _penalty_root(size: int, penalties: Penalties, weights: Sequence[float]) -> Floats:
    parts = [np.zeros((0, size))]
    for (place, penalty), weight in zip(penalties, weights, strict=True):
        own = np.vstack([np.sqrt(weight) * penalty.roughness, penalty.fixed])
        parts.append(own @ np.eye(size)[place])
    return np.vstack(parts)


def _best_weights(found: Maximum, penalties: Penalties) -> tuple[float, ...]:
    """Each by REML, taking the likelihood as quadratic and other penalised entries as known."""
    best, whole = [], found.likelihood.information
    is_free = ~found.precision.any(axis=0)
    shared = inverse_root(whole[is_free][:, is_free]) @ whole[is_free]
    for place, penalty in penalties:
        information = whole[place, place] - shared[:, place].T @ shared[:, place]
        pull = information @ found.theta[place] + found.likelihood.score[place]
        roughness = penalty.roughness.T @ penalty.roughness
        # In the basis that makes both matrices diagonal, each weight costs only a sum.
        root = inverse_root(information + penalty.fixed.T @ penalty.fixed + roughness)
        values, vectors = np.linalg.eigh(root @ roughness @ root.T)
        values, vectors = values[-len(penalty.roughness) :], vectors[:, -len(penalty.roughness) :]
        diagonal = 1 + (_WEIGHTS[:, None] - 1) * np.clip(values, 0, 1)
        terms = (pull @ root.T @ vectors) ** 2 / diagonal - np.log(diagonal / _WEIGHTS[:, None])
        criterion = terms.sum(axis=1) - _DOUBT * np.log(_WEIGHTS)
        best.append(float(_WEIGHTS[criterion.argmax()]))
    return tuple(best)
