"""Random bits as a function of a seed and a position, so that chunking cannot change them."""

import numpy as np

from smrel_xr.jit import inline


@inline
def branch(key: np.uint64, position: int) -> np.uint64:
    """Word number `position` of the SplitMix64 stream `key`. It can key a stream in turn."""
    word = key + np.uint64(position + 1) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def uniform(key: np.uint64, position: int) -> float:
    """A number in [0, 1)."""
    return float(np.int64(branch(key, position) >> np.uint64(11))) * 2.0**-53


def draw_key(rng: np.random.Generator) -> np.uint64:
    return rng.integers(2**64, dtype=np.uint64)
