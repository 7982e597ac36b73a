"""The values that an estimate can take at all, and what sums and selections make of them."""

from dataclasses import dataclass, replace

import numpy as np

from smrel_xr.arrays import Floats, Ints
from smrel_xr.estimates.axes import Axes


@dataclass(frozen=True, eq=False)
class Range:
    """Each end broadcasts to the estimate's shape.

    Along the `exclusive` dimensions the entries are probabilities of events that exclude each
    other, so that their sums are probabilities too.
    """

    low: Floats | float = -np.inf
    high: Floats | float = np.inf
    exclusive: tuple[str, ...] = ()

    def ends(self, shape: tuple[int, ...]) -> Floats:
        """[end, entry], flat."""
        ends = [np.broadcast_to(end, shape).ravel() for end in (self.low, self.high)]
        return np.array(ends, float)

    def select(self, axes: Axes, index: Ints) -> "Range":
        low, high = self.ends(axes.shape)
        return replace(self, low=low[index], high=high[index])

    def cumsum(self, axes: Axes, axis: int) -> "Range":
        low, high = self.ends(axes.shape).reshape(2, *axes.shape).cumsum(axis + 1)
        return self._summed(low, high, axes.dims[axis], ())

    def bins(self, axes: Axes, axis: int, members: Floats) -> "Range":
        """`members[bin, entry]` is 1 for the entries of each bin, along the axis."""
        ends = self.ends(axes.shape).reshape(2, *axes.shape).swapaxes(axis + 1, -1)
        low, high = _weighted(ends, members).swapaxes(axis + 1, -1)
        return self._summed(low, high, axes.dims[axis], ("bin",))

    def _summed(self, low: Floats, high: Floats, dim: str, new: tuple[str, ...]) -> "Range":
        if dim not in self.exclusive:
            return Range(low, high)
        others = tuple(each for each in self.exclusive if each != dim)
        return Range(low, np.minimum(high, 1), others + new)

    def linear(self, axes: Axes, matrix: Floats, shape: tuple[int, ...]) -> "Range":
        if axes.dims and set(axes.dims) <= set(self.exclusive):
            ends = np.array([matrix.min(axis=1, initial=0), matrix.max(axis=1, initial=0)])
        else:
            own = self.ends(axes.shape)
            ends = _weighted(own, np.maximum(matrix, 0)) + _weighted(
                own[::-1], np.minimum(matrix, 0)
            )
        low, high = ends.reshape(2, *shape)
        return Range(low, high)

    def __sub__(self, other: "Range") -> "Range":
        return Range(np.subtract(self.low, other.high), np.subtract(self.high, other.low))


PROBABILITY, POSITIVE = Range(0, 1), Range(0, np.inf)


class OddsScale:
    """(value - low) / (high - value), or value - low where `high` is infinite."""

    def __init__(self, low: Floats, high: Floats) -> None:
        self._low, self._high, self._is_open = low, high, np.isinf(high)

    def odds(self, value: Floats) -> Floats:
        return (value - self._low) / np.where(self._is_open, 1, self._high - value)

    def closeness(self, value: Floats) -> Floats:
        """One over the distance to each end."""
        return 1 / np.array([value - self._low, self._high - value])

    def slope(self, value: Floats) -> Floats:
        """Of the log odds."""
        return np.asarray(self.closeness(value).sum(axis=0))

    def value(self, odds: Floats) -> Floats:
        share = (self._high - self._low) / (1 + 1 / odds)
        return self._low + np.where(self._is_open, odds, share)


def _weighted(ends: Floats, matrix: Floats) -> Floats:
    """ends @ matrix', where a weight of 0 takes no notice of an infinite end."""
    is_open = np.isinf(ends)
    signs = np.sign(ends) * is_open
    beyond = signs @ np.sign(matrix).T
    return np.where(beyond != 0, np.copysign(np.inf, beyond), np.where(is_open, 0, ends) @ matrix.T)
