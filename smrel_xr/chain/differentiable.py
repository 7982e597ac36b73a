"""A value with its derivatives, and arithmetic that applies the chain rule to both.

An indicator is built from a few primitives with this arithmetic. It then needs no
derivative of its own, and all of the inference works on it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce
from typing import Any, TypeAlias, cast

import numpy as np

from smrel_xr.arrays import Array, Floats, Mask
from smrel_xr.chain.law import Chain, Directions, RowChanges

Batches: TypeAlias = Sequence[RowChanges] | Sequence[Directions]
Derivatives: TypeAlias = Callable[[Chain, Batches], Iterator[Floats]]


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
    required
        The [state, age] rows of a chain that the value rests on.
    magnitude
        The size of the terms that made each entry, which bounds its rounding error.
    width
        The size of the largest array on the way to the value.
    """

    value: Floats
    unexposed_mass: Floats
    derivatives: Derivatives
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
        return _apply(lambda array: array.cumsum(axis + 1), [self], mass)

    def sum(self) -> "Differentiable":
        """The sum along the last axis."""
        return _apply(lambda array: array.sum(-1), [self], self.unexposed_mass.max(-1))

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
        return _combine(value, mass, magnitude, lambda change: change @ matrix.T, [self])


def primitive(
    chain: Chain,
    value: Floats,
    unexposed_mass: Floats,
    derivatives: Callable[[Sequence[RowChanges]], Iterator[Floats]],
    required: Callable[[], Mask],
    along: Callable[[Directions], Floats] | None = None,
) -> Differentiable:
    """A function of one chain, which no other chain affects.

    Only the hazards with shapes need the derivatives `along` directions.
    """

    def derivatives_in(other: Chain, batches: Batches) -> Iterator[Floats]:
        if other is not chain:
            return (np.zeros((len(batch.changes), *value.shape)) for batch in batches)
        if along and batches and isinstance(batches[0], Directions):
            return map(along, cast(Sequence[Directions], batches))
        return derivatives(cast(Sequence[RowChanges], batches))

    def required_of(other: Chain) -> Mask:
        if other is chain:
            return np.asarray(required() & ~chain.absorbing[:, None])
        return np.zeros_like(other.unexposed)

    mass = np.zeros_like(value) + np.minimum(unexposed_mass, 1)
    return Differentiable(
        value, mass, derivatives_in, cache(required_of), np.abs(value), value.size
    )


def entrywise(value: Array, *terms: tuple[Differentiable, Array | float]) -> Differentiable:
    """A function of each entry of some arguments, given (argument, partial derivative) pairs."""
    parents = [parent for parent, _ in terms]
    slopes = [np.where(np.isfinite(slope), slope, 0) for _, slope in terms]

    def chain_rule(*changes: Floats) -> Floats:
        return reduce(np.add, map(np.multiply, changes, slopes))

    mass = reduce(np.maximum, (parent.unexposed_mass for parent in parents), np.zeros_like(value))
    sizes = (
        np.abs(slope) * parent.magnitude for parent, slope in zip(parents, slopes, strict=True)
    )
    magnitude = np.fmax(np.abs(value), sum(sizes))
    if any(parent.value.shape != np.shape(value) for parent in parents):
        parents = [_broadcast(parent, np.shape(value)) for parent in parents]
    return _combine(np.where(np.isinf(value), np.nan, value), mass, magnitude, chain_rule, parents)


def stack(parts: Sequence[Differentiable]) -> Differentiable:
    """The parts along a new first axis."""
    return _apply(lambda *arrays: np.stack(arrays, axis=1), parts)


def _broadcast(part: Differentiable, shape: tuple[int, ...]) -> Differentiable:
    padded = (1,) * (len(shape) - part.value.ndim) + part.value.shape
    return _apply(lambda a: np.broadcast_to(a.reshape(-1, *padded), (len(a), *shape)), [part])


def _apply(
    function: Callable[..., Floats], parents: Sequence[Differentiable], mass: Floats | None = None
) -> Differentiable:
    """Apply a function that only moves or adds entries, and keeps a first axis of its own."""

    def of(name: str) -> Floats:
        return np.asarray(function(*(getattr(parent, name)[None] for parent in parents))[0])

    mass = of("unexposed_mass") if mass is None else mass
    return _combine(of("value"), mass, of("magnitude"), function, parents)


def _combine(
    value: Floats,
    mass: Floats,
    magnitude: Floats,
    chain_rule: Callable[..., Floats],
    parents: Sequence[Differentiable],
) -> Differentiable:
    def derivatives(chain: Chain, batches: Batches) -> Iterator[Floats]:
        return map(chain_rule, *(parent.derivatives(chain, batches) for parent in parents))

    return Differentiable(
        np.asarray(value),
        np.asarray(mass),
        derivatives,
        lambda chain: reduce(np.logical_or, (parent.required(chain) for parent in parents)),
        np.asarray(magnitude),
        max(np.size(value), *(parent.width for parent in parents)),
        next((parent.problem for parent in parents if parent.problem), None),
    )
