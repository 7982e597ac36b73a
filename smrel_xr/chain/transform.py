"""The delta method for a function that the user wrote, by central differences."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from smrel_xr.arrays import Floats
from smrel_xr.chain.differentiable import Differentiable
from smrel_xr.errors import InputError

_RELATIVE_STEP = 1e-5
_MAX_JACOBIAN_ENTRIES = 2**27


def evaluate(function: Callable[[Any], ArrayLike], value: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(function(value.copy()[()]), float)


def transformed(
    differentiable: Differentiable, function: Callable[[Any], ArrayLike]
) -> Differentiable:
    value = evaluate(function, differentiable.value)
    if value.size * differentiable.value.size > _MAX_JACOBIAN_ENTRIES:
        raise InputError(
            f"A function from {differentiable.value.size:,} entries to {value.size:,} has too "
            "large a Jacobian. Reduce them first, with sel() or bins()."
        )
    jacobian = np.zeros((value.size, differentiable.value.size))
    for entry, step in enumerate(
        difference_steps(differentiable.value.ravel(), differentiable.magnitude.ravel())
    ):
        if np.isfinite(step):
            shift = (
                np.eye(1, differentiable.value.size, entry).reshape(differentiable.value.shape)
                * step
            )
            ahead, behind = (
                evaluate(function, differentiable.value + sign * shift) for sign in (1, -1)
            )
            with np.errstate(invalid="ignore"):
                jacobian[:, entry] = (ahead - behind).ravel() / (2 * step)
    defined = np.isfinite(value.ravel()) & np.isfinite(jacobian).all(axis=1)
    jacobian[~defined] = 0
    result = differentiable.flat().linear(jacobian)
    return replace(result, value=np.where(defined, value.ravel(), np.nan)).reshape(value.shape)


def difference_steps(values: Floats, magnitudes: Floats) -> Floats:
    """Small beside the distance from 0 and 1, where logs blow up, but large beside rounding."""
    distance = np.maximum(np.minimum(np.abs(values), np.abs(1 - values)), 1e-4 * magnitudes)
    return _RELATIVE_STEP * np.where(distance == 0, 1e-3, distance)
