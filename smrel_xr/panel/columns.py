"""A unit attribute's values as codes."""

from typing import Any

import numpy as np
import pandas as pd

from smrel_xr.arrays import Array, Ints

_PROBED = 256


def factorize(values: Array) -> tuple[Ints, Array]:
    """Codes and sorted labels. A missing value or an empty text has the code -1.

    >>> factorize(np.array(["b", "", "a", "b"]))[0].tolist()
    [1, -1, 0, 1]
    """
    places: Any = slice(None)
    if (keys := _keys(values)) is not None:
        places, distinct = pd.factorize(keys)
        examples = np.empty(len(distinct), np.intp)
        examples[places] = np.arange(len(values))
        values = values[examples]
    codes, labels = pd.factorize(values, sort=True)
    if labels[:1].tolist() == [""]:
        codes, labels = np.maximum(codes - 1, -1), labels[1:]
    return codes[places], labels


def _keys(values: Array) -> Array | None:
    """Numbers that stand for texts and hash faster. Equal texts are often one object."""
    if values.dtype == object:
        addresses = np.frombuffer(values.tobytes(), np.intp)
        return addresses if len(np.unique(addresses[:_PROBED])) < _PROBED else None
    if values.dtype.kind == "U" and len(values) > _PROBED:
        letters = np.ascontiguousarray(values).view(np.uint32).reshape(len(values), -1)
        weights = np.random.default_rng(0).integers(2**64, size=letters.shape[1], dtype=np.uint64)
        return np.asarray(letters @ weights)
    return None
