"""A value with its derivatives, and arithmetic that applies the chain rule to both.

An indicator is built from a few primitives with this arithmetic. It then needs no
derivative of its own, and all of the inference works on it.

Each step gives the rule both ways: forward, from its arguments' derivatives to its own; and back,
from weighted sums of its entries to sums of theirs. Where a step keeps little of a long curve, it
goes back, and the curve's other derivatives are never made.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from itertools import pairwise
from math import prod
from typing import Any, TypeAlias, cast

import numpy as np
from scipy import sparse

from smrel_xr.arrays import Array, Floats, Mask
from smrel_xr.chain import weighted_sums
from smrel_xr.chain.law import Chain, Directions, RowChanges
from smrel_xr.chain.weighted_sums import Batches, Derivatives, DerivativesOfSums, Sums

RowDerivatives: TypeAlias = Callable[[Sequence[RowChanges]], Iterator[Floats]]

# A step goes back if its arguments have this many entries, and so many times as many as it has.
LONG, NARROWING = 1500, 6


@dataclass(frozen=True, eq=False)
class Differentiable:
    """A smooth function of one or more chains, evaluated at them.

    Attributes
    ----------
    value
        NaN where it does not exist; `problem` then says why.
    unexposed_mass
        For each entry, the probability of reaching an unexposed row that it depends on.
    derivatives
        For each batch of shifts to a chain, the finite array [shift, *value.shape] of
        derivatives along them. Batches keep a long curve's Jacobian from existing whole.
    of_sums
        The same for weighted sums of the entries: a new array [shift, sum] for each batch.
    required
        The [state, age] rows of a chain that the value rests on.
    magnitude
        The size of the terms that made each entry, which bounds its rounding error.
    width
        The size of the largest array on the way to the derivatives, for each shift.
    """

    value: Floats
    unexposed_mass: Floats
    derivatives: Derivatives
    of_sums: DerivativesOfSums
    required: Callable[[Chain], Mask]
    magnitude: Floats
    width: int
    problem: str | None = None

    def __add__(self, other: "Differentiable | Array | float") -> "Differentiable":
        if isinstance(other, Differentiable):
            return entrywise(self.value + other.value, (self, 1.0), (other, 1.0))
        return entrywise(self.value + other, (self, 1.0))

    def __sub__(self, other: "Differentiable") -> "Differentiable":
        return entrywise(self.value - other.value, (self, 1.0), (other, -1.0))

    def __mul__(self, other: "Differentiable | Array | float") -> "Differentiable":
        if isinstance(other, Differentiable):
            return entrywise(self.value * other.value, (self, other.value), (other, self.value))
        return entrywise(self.value * other, (self, other))

    def __pow__(self, power: float) -> "Differentiable":
        with np.errstate(all="ignore"):
            return entrywise(self.value**power, (self, power * self.value ** (power - 1)))

    def __getitem__(self, index: Any) -> "Differentiable":
        key = (slice(None), *(index if isinstance(index, tuple) else (index,)))
        return _apply(lambda array: array[key], [self])

    def over(self, other: "Differentiable", if_zero: str) -> "Differentiable":
        """The ratio, which is NaN for the reason `if_zero` where `other` is zero."""
        bottom = np.where(other.value == 0, np.nan, other.value)
        value = self.value / bottom
        result = entrywise(value, (self, 1 / bottom), (other, -value / bottom))
        return result.with_problem(if_zero) if (other.value == 0).any() else result

    def with_problem(self, problem: str) -> "Differentiable":
        return replace(self, problem=self.problem or problem)

    def reshape(self, shape: tuple[int, ...]) -> "Differentiable":
        return _apply(lambda array: array.reshape(len(array), *shape), [self])

    def flat(self) -> "Differentiable":
        return self.reshape((self.value.size,))

    def swap_last(self, axis: int) -> "Differentiable":
        """Exchange an axis with the last."""
        return _apply(lambda array: array.swapaxes(axis + 1, -1), [self])

    def cumsum(self, axis: int = -1) -> "Differentiable":
        axis %= self.value.ndim
        mass = np.maximum.accumulate(self.unexposed_mass, axis)

        def of_sums(sums: Sums) -> Derivatives:
            if axis < self.value.ndim - 1:
                return self.swap_last(axis).cumsum().swap_last(axis).of_sums(sums)
            return weighted_sums.of_running_sums(sums, self.value.shape[-1], self.of_sums)

        value, magnitude = self.value.cumsum(axis), self.magnitude.cumsum(axis)
        return _combine(value, mass, magnitude, partial(np.cumsum, axis=axis + 1), of_sums, [self])

    def sum(self) -> "Differentiable":
        """The sum along the last axis."""
        of_sums = partial(self._of_products, np.ones((1, self.value.shape[-1])))
        value, mass = self.value.sum(-1), self.unexposed_mass.max(-1)
        return _combine(value, mass, self.magnitude.sum(-1), lambda a: a.sum(-1), of_sums, [self])

    def linear(self, matrix: Floats) -> "Differentiable":
        """The last axis times matrix[out, in]. An entry with no weight has no say at all."""
        missing = np.isnan(self.value)
        value = np.where(missing, 0, self.value) @ matrix.T
        if missing.any():
            value = np.where(missing @ (matrix != 0).T, np.nan, value)
        mass = np.zeros_like(value)
        if self.unexposed_mass.any():
            masses = [self.unexposed_mass[..., row != 0].max(-1, initial=0) for row in matrix]
            mass = np.stack(masses, axis=-1)
        magnitude = np.where(missing, 0, self.magnitude) @ np.abs(matrix).T
        of_sums = partial(self._of_products, matrix)
        return _combine(value, mass, magnitude, lambda change: change @ matrix.T, of_sums, [self])

    def _of_products(self, matrix: Floats, sums: Sums) -> Derivatives:
        lines = sparse.eye_array(self.value.size // matrix.shape[1])
        return self.of_sums(sums @ sparse.kron(lines, sparse.csr_array(matrix), "csr"))


def primitive(
    chain: Chain,
    value: Floats,
    unexposed_mass: Floats,
    derivatives: RowDerivatives,
    required: Callable[[], Mask],
    along: Callable[[Directions], Floats] | None = None,
    of_sums: Callable[[Sums], RowDerivatives | None] = lambda sums: None,
) -> Differentiable:
    """A function of one chain, which no other chain affects.

    Only the hazards with shapes need the derivatives `along` directions. A long curve gives those
    `of_sums` of its entries, or None for sums that it has no quick way to.
    """

    def derivatives_in(other: Chain, batches: Batches) -> Iterator[Floats]:
        if other is not chain:
            return (np.zeros((len(batch.changes), *value.shape)) for batch in batches)
        if along and batches and isinstance(batches[0], Directions):
            return map(along, cast(Sequence[Directions], batches))
        return derivatives(cast(Sequence[RowChanges], batches))

    def derivatives_of(sums: Sums) -> Derivatives:
        quick = of_sums(sums)

        def of_chain(other: Chain, batches: Batches) -> Iterator[Floats]:
            if other is not chain or not sums.nnz:
                return (np.zeros((len(batch.changes), sums.shape[0])) for batch in batches)
            if quick and batches and isinstance(batches[0], RowChanges):
                return quick(cast(Sequence[RowChanges], batches))
            return weighted_sums.from_entries(derivatives_in, value.size, sums)(chain, batches)

        return of_chain

    def required_of(other: Chain) -> Mask:
        if other is chain:
            return np.asarray(required() & ~chain.absorbing[:, None])
        return np.zeros_like(other.unexposed)

    mass = np.zeros_like(value) + np.minimum(unexposed_mass, 1)
    return Differentiable(
        value, mass, derivatives_in, derivatives_of, cache(required_of), np.abs(value), value.size
    )


def entrywise(value: Array, *terms: tuple[Differentiable, Array | float]) -> Differentiable:
    """A function of each entry of some arguments, given (argument, partial derivative) pairs."""
    parents = [parent for parent, _ in terms]
    slopes = [np.where(np.isfinite(slope), slope, 0) for _, slope in terms]

    def chain_rule(*changes: Floats) -> Floats:
        return reduce(np.add, map(np.multiply, changes, slopes))

    def of_sums(sums: Sums) -> Derivatives:
        by_term = (np.broadcast_to(slope, np.shape(value)).flat[sums.indices] for slope in slopes)
        own = (weighted_sums.moved(sums, sums.indices, np.size(value), each) for each in by_term)
        return _total(parents, own)

    mass = reduce(np.maximum, (parent.unexposed_mass for parent in parents), np.zeros_like(value))
    sizes = (
        np.abs(slope) * parent.magnitude for parent, slope in zip(parents, slopes, strict=True)
    )
    magnitude = np.fmax(np.abs(value), sum(sizes))
    if any(parent.value.shape != np.shape(value) for parent in parents):
        parents = [_broadcast(parent, np.shape(value)) for parent in parents]
    finite = np.where(np.isinf(value), np.nan, value)
    return _combine(finite, mass, magnitude, chain_rule, of_sums, parents)


def stack(parts: Sequence[Differentiable]) -> Differentiable:
    """The parts along a new first axis."""
    return _apply(lambda *arrays: np.stack(arrays, axis=1), parts)


def _broadcast(part: Differentiable, shape: tuple[int, ...]) -> Differentiable:
    padded = (1,) * (len(shape) - part.value.ndim) + part.value.shape
    return _apply(lambda a: np.broadcast_to(a.reshape(-1, *padded), (len(a), *shape)), [part])


def _apply(function: Callable[..., Array], parents: Sequence[Differentiable]) -> Differentiable:
    """Apply a function that only moves entries, and keeps a first axis of its own."""

    def of(name: str) -> Floats:
        return np.asarray(function(*(getattr(parent, name)[None] for parent in parents))[0])

    def of_sums(sums: Sums) -> Derivatives:
        # Number the parents' entries in one run, and see where the function puts the numbers.
        edges = np.cumsum([0, *(parent.value.size for parent in parents)])
        spans = list(pairwise(edges))
        numbers = (
            np.arange(*span).reshape(1, *p.value.shape)
            for span, p in zip(spans, parents, strict=True)
        )
        places = function(*numbers).flat[sums.indices]
        return _total(parents, (weighted_sums.moved(sums, places - a, b - a) for a, b in spans))

    return _combine(of("value"), of("unexposed_mass"), of("magnitude"), function, of_sums, parents)


def _total(parents: Sequence[Differentiable], sums: Iterable[Sums]) -> Derivatives:
    """Of sums that have a part in each parent."""
    parts = [parent.of_sums(own) for parent, own in zip(parents, sums, strict=True)]
    return _chained(lambda *blocks: reduce(np.add, blocks), parts)


def _chained(rule: Callable[..., Floats], parts: Sequence[Derivatives]) -> Derivatives:
    return lambda chain, batches: map(rule, *(part(chain, batches) for part in parts))


def _combine(
    value: Floats,
    mass: Floats,
    magnitude: Floats,
    chain_rule: Callable[..., Floats],
    of_sums: DerivativesOfSums,
    parents: Sequence[Differentiable],
) -> Differentiable:
    size, widest = np.size(value), max(parent.width for parent in parents)
    if widest >= max(LONG, NARROWING * size) and size:
        derivatives, width = _going_back(of_sums, np.shape(value)), size
    else:
        derivatives = _chained(chain_rule, [parent.derivatives for parent in parents])
        width = max(size, widest)
    return Differentiable(
        np.asarray(value),
        np.asarray(mass),
        derivatives,
        of_sums,
        lambda chain: reduce(np.logical_or, (parent.required(chain) for parent in parents)),
        np.asarray(magnitude),
        width,
        next((parent.problem for parent in parents if parent.problem), None),
    )


def _going_back(of_sums: DerivativesOfSums, shape: tuple[int, ...]) -> Derivatives:
    """Each entry is a sum of itself alone."""

    @cache
    def flat() -> Derivatives:
        return of_sums(sparse.eye_array(prod(shape), format="csr"))

    def derivatives(chain: Chain, batches: Batches) -> Iterator[Floats]:
        return (block.reshape(len(block), *shape) for block in flat()(chain, batches))

    return derivatives
