"""A covariance as its square root R, whose rows are derivatives along independent errors."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from smrel_xr.arrays import Floats, ratio
from smrel_xr.chain.differentiable import Differentiable
from smrel_xr.chain.law import Chain, RowChanges
from smrel_xr.errors import InputError

MAX_COVARIANCE_POINTS = 6_000
MAX_TABLE_ENTRIES = 2**28
CACHE_SIZED, PRODUCT_SIZED = 2**16, 2**22
_ROUNDING = 1e-12


def along(
    differentiable: Differentiable, chain: Chain, shifts: Sequence[RowChanges], size: int
) -> Iterator[Floats]:
    """The derivatives [shift, point], in blocks of about `size` numbers."""
    step = max(1, size // differentiable.width)
    batches = [
        RowChanges(state, ages[first : first + step], changes[first : first + step])
        for state, ages, changes in shifts
        for first in range(0, len(ages), step)
    ]
    return (block.reshape(len(block), -1) for block in differentiable.derivatives(chain, batches))


@dataclass(frozen=True)
class CovarianceRoot:
    """A covariance as the blocks of rows of its square root, made when they are needed."""

    n_points: int
    blocks: Callable[[int], Iterable[Floats]]

    @classmethod
    def total(cls, n_points: int, parts: Sequence["CovarianceRoot"]) -> Self:
        """The sum of the covariances of independent errors."""
        return cls(n_points, lambda size: (block for part in parts for block in part.blocks(size)))

    @classmethod
    def of_covariance(cls, covariance: Floats) -> Self:
        return cls(len(covariance), lambda _: [square_root(covariance)])

    def variance(self) -> Floats:
        squares = (np.einsum("kp,kp->p", block, block) for block in self.blocks(CACHE_SIZED))
        return sum(squares, np.zeros(self.n_points))

    def covariance(self) -> Floats:
        check_covariance_size(self.n_points)
        total = np.zeros((self.n_points, self.n_points))
        for block in self.blocks(PRODUCT_SIZED):
            span = _span(block)
            total[span, span] += block[:, span].T @ block[:, span]
        return total

    def add_draws(self, draws: Floats, scale: Floats, rng: np.random.Generator) -> None:
        """Add a Gaussian vector with this covariance, over `scale`, to each draws[:, k]."""
        inverse = ratio(np.ones(()), scale)
        for block in self.blocks(PRODUCT_SIZED):
            span = _span(block)
            scaled = np.empty(block[:, span].shape, draws.dtype)
            np.multiply(block[:, span], inverse[span], out=scaled, casting="same_kind")
            scaled *= np.abs(scaled) > 1e-12  # Subnormal numbers slow a product a hundredfold.
            for first in range(0, draws.shape[1], 2048):
                part = draws[span, first : first + 2048]
                part += scaled.T @ rng.standard_normal((len(block), part.shape[1]), draws.dtype)


def _span(block: Floats) -> slice:
    """The columns outside which a block is zero; old ages say nothing of early times."""
    used = np.flatnonzero(block.any(axis=0))
    return slice(used[0], used[-1] + 1) if len(used) else slice(0)


def square_root(covariance: Floats) -> Floats:
    """R[rank, point] with R'R = covariance. The rank is judged on the correlations,
    since the points' scales may differ by many orders."""
    se = np.sqrt(np.diag(covariance))
    varies = se > 0
    correlation = covariance[np.ix_(varies, varies)] / np.outer(se[varies], se[varies])
    values, vectors = np.linalg.eigh(correlation)
    kept = values > values.max(initial=0) * _ROUNDING
    root = np.zeros((kept.sum(), len(se)))
    root[:, varies] = (vectors[:, kept] * np.sqrt(values[kept])).T * se[varies]
    return root


def standard_errors(variance: Floats, differentiable: Differentiable) -> Floats:
    """Flat, and exactly 0 where only rounding keeps them from it."""
    se = np.sqrt(variance)
    return np.where(se <= _ROUNDING * differentiable.magnitude.ravel(), 0, se)


def check_covariance_size(n_points: int) -> None:
    if n_points > MAX_COVARIANCE_POINTS:
        raise InputError(
            f"This needs the full covariance matrix of {n_points:,} points "
            f"({8 * n_points**2 / 1e9:.1f} GB); the limit is {MAX_COVARIANCE_POINTS:,} points. "
            "Reduce them with bins() or sel(), or use a coarser step. Standard errors, "
            "intervals and the default band have no such limit."
        )


def check_table_size(n_rows: int, n_points: int, rows_are: str) -> None:
    if n_rows * n_points > MAX_TABLE_ENTRIES:
        raise InputError(
            f"This needs a table of {n_rows:,} {rows_are} by {n_points:,} "
            f"({8 * n_rows * n_points / 1e9:.1f} GB); the limit is {MAX_TABLE_ENTRIES:,} entries. "
            "Take fewer points with bins() or sel(), fewer resamples, or a coarser step."
        )
