"""Names for the kinds of array that every layer passes around."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]


def sum_padded(parts: Sequence[Array]) -> Array:
    """Add arrays whose shapes may differ, as if the short ones ended in zeros."""
    shape = tuple(map(max, zip(*(part.shape for part in parts), strict=True)))
    total = np.zeros(shape, np.result_type(np.int64, *parts))
    for part in parts:
        total[tuple(map(slice, part.shape))] += part
    return total


def tail_sums(values: Array, axis: int) -> Array:
    """The sum of each entry and all those after it."""
    backwards = (*[slice(None)] * (axis % values.ndim), slice(None, None, -1))
    return values[backwards].cumsum(axis)[backwards]


def row_sums(values: Array) -> Array:
    """Along a short last axis, over which NumPy's own sum is ten times as slow."""
    total = np.zeros(values.shape[:-1], np.result_type(values, np.int64))
    for k in range(values.shape[-1]):
        total += values[..., k]
    return total


def ratio(top: Array, bottom: Array) -> Floats:
    """top / bottom, and 0 where bottom is 0."""
    result = np.zeros(np.broadcast(top, bottom).shape)
    np.divide(top, bottom, out=result, where=bottom != 0)
    return result
