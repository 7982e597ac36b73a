"""What a user's function of single entries makes of their limits, and of their range."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smrel_xr.arrays import Floats
from smrel_xr.chain.differentiable import Differentiable
from smrel_xr.chain.transform import difference_steps, evaluate
from smrel_xr.estimates.ranges import Range
from smrel_xr.inference.contrasts import Limits

_SHARES = np.linspace(0, 1, 33)[1:-1, None] ** 2


@dataclass(frozen=True, eq=False)
class Image:
    """`centre` and `steps` are flat."""

    function: Callable[[Any], ArrayLike]
    shape: tuple[int, ...]
    centre: Floats
    steps: Floats

    def __call__(self, values: Floats) -> Floats:
        """NaN outside the function's domain, also where it raises there, as `math.log` does."""
        try:
            result = evaluate(self.function, values.reshape(self.shape))
        except (ArithmeticError, ValueError):
            return np.full(len(values), np.nan)
        return result.ravel() if result.shape == self.shape else np.full(len(values), np.nan)

    @property
    def slope(self) -> Floats:
        with np.errstate(all="ignore"):
            return (
                (self(self.centre + self.steps) - self(self.centre - self.steps)) / self.steps / 2
            )

    def limits(self, own: Limits) -> Limits:
        """The least and the greatest that the function is between the limits."""
        path, slope = self._path(own.lower, own.upper), self.slope
        value = self(own.value)
        value = np.where(np.isfinite(value + slope + own.value), value, np.nan)
        # Where the function ends before the limit does, it is taken to go on as it began.
        undefined = np.isnan(path[[0, -1]]) & ~np.isnan(value + own.lower)
        path[[0, -1]] = np.where(undefined, np.copysign(np.inf, [-slope, slope]), path[[0, -1]])
        path = np.vstack([path, value])
        limits = np.where(np.isnan(own.lower), np.nan, [np.fmin.reduce(path), np.fmax.reduce(path)])
        return Limits(value, np.where(np.isnan(value), np.nan, np.abs(slope) * own.se), *limits)

    def range(self, own: Range) -> Range:
        """Its values at the ends, if it rises or falls all the way between them."""
        with np.errstate(all="ignore"):
            path = self._path(*own.ends(self.shape))
        is_monotone = (path[1:] >= path[:-1]).all(axis=0) | (path[1:] <= path[:-1]).all(axis=0)
        low, high = np.where(is_monotone, np.sort(path[[0, -1]], axis=0), [[-np.inf], [np.inf]])
        return Range(low.reshape(self.shape), high.reshape(self.shape))

    def _path(self, low: Floats, high: Floats) -> Floats:
        """[place, entry]: the function from one end to the other, either of which may be open."""
        centre = np.where(np.isnan(self.centre), np.where(np.isinf(low), high, low), self.centre)
        centre = np.clip(centre, low, high)
        outwards = (np.abs(centre) + self.steps.clip(0)) * (1 / (1 - _SHARES) ** 4 - 1)
        below = np.where(np.isinf(low), centre - outwards, centre + (low - centre) * _SHARES)
        above = np.where(np.isinf(high), centre + outwards, centre + (high - centre) * _SHARES)
        return np.array([self(each) for each in (low, *below[::-1], centre, *above, high)])


def entrywise(function: Callable[[Any], ArrayLike], argument: Differentiable) -> Image | None:
    """The function, if each entry of its result depends on the same entry of its argument alone."""
    centre = argument.value.ravel()
    steps = difference_steps(centre, argument.magnitude.ravel())
    image = Image(function, argument.value.shape, centre, steps)
    if evaluate(function, argument.value).shape != image.shape:
        return None
    moved = centre + steps * np.linspace(1, 2, len(centre))
    before, after = image(centre), image(moved)
    # Any two entries differ in some bit of their places, and are then moved apart.
    for bit in range((len(centre) - 1).bit_length()):
        for side in range(2):
            chosen = (np.arange(len(centre)) >> bit) % 2 == side
            found, alone = image(np.where(chosen, moved, centre)), np.where(chosen, after, before)
            if not np.allclose(found, alone, rtol=1e-13, atol=0, equal_nan=True):
                return None
    return image
