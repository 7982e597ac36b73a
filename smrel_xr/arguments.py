"""Checks of the arguments that many methods share."""

from collections.abc import Collection
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from smrel_xr.errors import InputError
from smrel_xr.messages import Option

Rng: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None


def whole(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Real) or value % 1 != 0 or value < least:
        raise InputError(Option(name, value), f" must be a whole number, at least {least}.")
    return int(float(value))


def between(name: str, value: Any, low: float, high: float) -> float:
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(Option(name, value), f" must be a number from {low:g} to {high:g}.")
    return float(value)


def fraction(name: str, value: Any, example: float) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(
            Option(name, value), f" must lie strictly between 0 and 1, such as {example}."
        )
    return float(value)


def level(confidence_level: Any) -> float:
    return fraction("confidence_level", confidence_level, 0.95)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(Option(name, value), f" is not one of {', '.join(map(repr, choices))}.")
    return value


def generator(rng: Rng) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(
            Option("rng", rng), " must be a whole number of at least 0, a NumPy Generator, or None."
        ) from error
