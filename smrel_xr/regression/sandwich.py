"""The robust covariance: sums of products of the scores of units, or of clusters."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from smrel_xr.arrays import Array, Floats, Ints, Mask, ratio
from smrel_xr.hazards.shapes.solver import inverse_root
from smrel_xr.inference.covariance import square_root
from smrel_xr.jit import bare_loop
from smrel_xr.panel.columns import factorize

# A direction of a spline that owes more than this share of its precision to the penalty keeps the
# model's variance. Leaving those out makes the pass several times faster.
_MOSTLY_PRIOR = 0.5


class Meat(NamedTuple):
    """The sum of the units' products [direction, direction], or each of the `clusters`' sums."""

    sums: Floats
    clusters: Array | None = None

    @classmethod
    def of(cls, scores: Iterable[Floats], width: int, clusters: tuple[Ints, Array] | None) -> Self:
        """`scores` are those of consecutive units. One with the cluster -1 has none."""
        if clusters is None:
            return cls(sum((piece.T @ piece for piece in scores), np.zeros((width, width))))
        present, places = np.unique(clusters[0], return_inverse=True)
        sums, first = np.zeros((len(present), width)), 0
        for piece in scores:
            _add_rows(piece, places[first : first + len(piece)], sums)
            first += len(piece)
        return cls(sums[present >= 0], clusters[1][present[present >= 0]])

    @classmethod
    def total(cls, parts: Sequence[Self]) -> Self:
        if parts[0].clusters is None:
            return cls(np.sum([part.sums for part in parts], axis=0))
        places, clusters = factorize(np.concatenate([np.asarray(own.clusters) for own in parts]))
        sums = np.zeros((len(clusters), parts[0].sums.shape[1]))
        _add_rows(np.vstack([part.sums for part in parts]), places, sums)
        return cls(sums, clusters)

    @property
    def products(self) -> Floats:
        return self.sums if self.clusters is None else self.sums.T @ self.sums


@bare_loop
def _add_rows(rows: Floats, places: Ints, sums: Floats) -> None:
    for row in range(len(rows)):
        for k in range(rows.shape[1]):
            sums[places[row], k] += rows[row, k]


@dataclass(frozen=True)
class Projection:
    """The directions in which a pass takes each unit's score.

    The first are beta's, less what the baseline explains of them. The others are the baseline's
    own, each of variance 1 under the model, and the data decide the first `n_own` of those.
    """

    explained: Floats  # [theta, beta]
    baseline: Floats  # [direction, theta]
    n_own: int

    @classmethod
    def of(cls, information: Floats, precision: Floats) -> Self:
        """`information` is of all the parameters, and the penalty's `precision` of theta."""
        n = len(precision)
        root = inverse_root(information[:n, :n] + precision)
        shares, turns = np.linalg.eigh(root @ precision @ root.T)
        n_own = int(np.count_nonzero(shares < _MOSTLY_PRIOR))
        return cls(root.T @ root @ information[:n, n:], turns.T @ root, n_own)

    @property
    def directions(self) -> Floats:
        """[theta, direction]"""
        return np.hstack([-self.explained, self.baseline[: self.n_own].T])

    def root(self, meat: Meat, precision: Floats, model_covariance: Floats) -> Floats:
        """Of the covariance of all the parameters, given the model's of beta."""
        effects = block_diag(model_covariance, np.eye(self.n_own))
        prior = self.directions.T @ precision @ self.directions
        covariance = effects @ (meat.products + prior) @ effects
        np.fill_diagonal(covariance, np.maximum(np.diag(covariance), 0))
        beta, own = np.split(square_root(covariance), [len(model_covariance)], axis=1)
        theta = own @ self.baseline[: self.n_own] - beta @ self.explained.T
        rest = np.pad(self.baseline[self.n_own :], [(0, 0), (0, len(model_covariance))])
        return np.vstack([np.hstack([theta, beta]), rest])


def degrees_of_freedom(meat: Meat, model_covariance: Floats) -> Floats:
    """Of each coefficient's variance, by Satterthwaite: few if a few clusters make most of it."""
    if meat.clusters is None:
        return np.full(len(model_covariance), np.inf)
    squares = (meat.sums[:, : len(model_covariance)] @ model_covariance) ** 2
    spread = ((squares - squares.mean(axis=0)) ** 2).sum(axis=0)
    found = np.where(spread > 0, ratio(2 * squares.sum(axis=0) ** 2, spread), np.inf)
    return np.asarray(np.clip(found, 1, len(squares) - 1))


def model_root(information: Floats, precision: Floats, is_free: Mask) -> Floats:
    """Of the inverse penalised information, with columns of 0 for the fixed parameters."""
    whole = information + np.pad(precision, (0, len(information) - len(precision)))
    root = np.zeros((np.count_nonzero(is_free), len(is_free)))
    root[:, is_free] = inverse_root(whole[np.ix_(is_free, is_free)])
    return root
