"""The paper's plug-in covariance: independent multinomial rows, carried through the derivatives.

Each row's covariance Lambda_x / N_x is split into independent shifts of unit variance. The
derivatives along them are then a square root R of the estimate's covariance R'R.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from smrel_xr.arrays import Array, Floats, Ints, Mask, ratio, tail_sums
from smrel_xr.chain.differentiable import Differentiable
from smrel_xr.chain.law import INITIAL, Chain, RowChanges
from smrel_xr.errors import InputError

MAX_COVARIANCE_POINTS = 6_000
CACHE_SIZED, PRODUCT_SIZED = 2**16, 2**22
_ROUNDING = 1e-12


def sampling_shifts(chain: Chain, rows: Mask | None = None) -> list[RowChanges]:
    """Independent shifts whose outer products add up to the covariance of the chain's estimate."""
    exposure = chain.exposure if rows is None else chain.exposure * rows
    # One table of every row, from the oldest age of the last state down to the initial law.
    table = np.concatenate([chain.initial[None], *chain.rows])[::-1]
    places, changes = _break_sticks(table, np.append(chain.n_initial, exposure)[::-1])
    states, ages = np.divmod(len(table) - 2 - places, exposure.shape[1])
    ages[states == INITIAL] = 0
    edges = np.flatnonzero(np.diff(states, prepend=-2, append=-2)).tolist()
    return [RowChanges(int(states[i]), ages[i:j], changes[i:j]) for i, j in pairwise(edges)]


def _break_sticks(rows: Floats, sizes: Array) -> tuple[Ints, Floats]:
    """A multinomial is a series of binomials: each outcome against all the later ones."""
    later = tail_sums(rows[:, 1:], 1)
    places, outcomes = np.nonzero((rows[:, :-1] > 0) & (later > 0) & (sizes[:, None] > 0))
    own, rest = rows[places, outcomes], later[places, outcomes]
    changes = -rows[places] * (np.arange(rows.shape[1]) > outcomes[:, None]) / rest[:, None]
    changes[np.arange(len(places)), outcomes] = 1
    return places, changes * np.sqrt(own * rest / (own + rest) / sizes[places])[:, None]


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
    def of_model(cls, differentiable: Differentiable, chains: Sequence[Chain]) -> Self:
        """The plug-in covariance of a function of independent chains."""

        def blocks(size: int) -> Iterator[Floats]:
            for chain in chains:
                yield from along(differentiable, chain, sampling_shifts(chain), size)

        return cls(differentiable.value.size, blocks)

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
        for block in self.blocks(PRODUCT_SIZED):
            span = _span(block)
            scaled = ratio(block[:, span], scale[span]).T.astype(draws.dtype)
            scaled[np.abs(scaled) < 1e-12] = 0  # Subnormal numbers slow a product a hundredfold.
            for first in range(0, draws.shape[1], 2048):
                part = draws[span, first : first + 2048]
                part += scaled @ rng.standard_normal((len(block), part.shape[1]), draws.dtype)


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
    return np.where(se > _ROUNDING * differentiable.magnitude.ravel(), se, 0)


def check_covariance_size(n_points: int) -> None:
    if n_points > MAX_COVARIANCE_POINTS:
        raise InputError(
            f"This needs the full covariance matrix of {n_points:,} points "
            f"({8 * n_points**2 / 1e9:.1f} GB); the limit is {MAX_COVARIANCE_POINTS:,} points. "
            "Reduce them with bins() or sel(), or use a coarser step. Standard errors, "
            "intervals and the default band have no such limit."
        )
