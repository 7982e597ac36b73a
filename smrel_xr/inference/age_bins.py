"""Pooling consecutive ages, where single ones hold too little."""

from collections.abc import Iterable

import numpy as np

from smrel_xr.arrays import Array


def bin_starts(weights: Array, edges: Iterable[int], least: float) -> list[int]:
    """0, and those of the rising `edges` that leave each bin a weight of at least `least`.

    >>> bin_starts(np.array([4, 1, 5, 5, 2]), [1, 2, 3, 4], least=5)
    [0, 2, 3]
    """
    before, starts = np.append(0, weights.cumsum()), [0]
    for edge in edges:
        if min(before[edge] - before[starts[-1]], before[-1] - before[edge]) >= least:
            starts.append(int(edge))
    return starts
