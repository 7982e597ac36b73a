"""Bootstrap weights, and the one loop that adds them into a histogram."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from smrel_xr.arrays import Ints
from smrel_xr.counting.histogram import UnitBins
from smrel_xr.jit import bare_loop, loop
from smrel_xr.runs.splitmix import branch, uniform

LEAF = 1024
_BYTE_BITS = np.unpackbits(np.arange(256, dtype=np.uint8), bitorder="little").view(np.uint64)


@dataclass(frozen=True)
class Weights:
    """A weight for each of `population` members in each replicate, made a leaf at a time.

    "coins" are 0 or 1. "multinomial" weights resample the whole population with replacement.
    """

    kind: Literal["coins", "multinomial"]
    key: np.uint64
    population: int
    n_replicates: int

    def leaf(self, number: int) -> Ints:
        """The weights [member, replicate] of the members from number * LEAF on."""
        first = number * LEAF
        size = min(LEAF, self.population - first)
        if self.kind == "coins":
            words = np.empty((size, _padded(self.n_replicates) // 8), np.uint64)
            _toss(self.key, first, _BYTE_BITS, words)
            return words.view(np.uint8)
        weights = np.zeros((size, self.n_replicates), np.uint8)
        _scatter(self.key, number, self._leaf_totals(number), weights)
        return weights

    def _leaf_totals(self, number: int) -> Ints:
        """How many draws land in a leaf. Binomial halving makes the whole exactly multinomial."""
        totals = np.full(self.n_replicates, self.population)
        low, high = 0, -(-self.population // LEAF)
        while high - low > 1:
            middle = (low + high) // 2
            share = (middle - low) * LEAF / (min(high * LEAF, self.population) - low * LEAF)
            left = np.random.default_rng([int(self.key), low, high]).binomial(totals, share)
            totals, low, high = (
                (left, low, middle) if number < middle else (totals - left, middle, high)
            )
        return totals

    def by_leaf(self, members: Ints) -> list[tuple[int, Ints]]:
        """Each leaf that these members touch, with their positions."""
        order = np.argsort(members, kind="stable")
        leaves, firsts = np.unique(members[order] // LEAF, return_index=True)
        return list(zip(leaves.tolist(), np.split(order, firsts[1:]), strict=True))


class WeightedCounts:
    """Counts [bin, replicate]. They grow in bytes, which is faster, and spill when full."""

    def __init__(self, n_bins: int, n_replicates: int) -> None:
        self._spilled = np.zeros((n_bins, n_replicates), np.int32)
        self._bytes = np.zeros((n_bins, _padded(n_replicates)), np.uint8)
        self._bounds = np.zeros(n_bins, np.int64)

    def add(self, bins: UnitBins, units: Ints, rows: Ints, leaf: Ints) -> None:
        """Add leaf[rows[k]] to each bin of each unit units[k]."""
        _add(bins, units, rows, leaf, int(leaf.max()), self._bytes, self._bounds, self._spilled)

    def total(self) -> Ints:
        return np.asarray(self._spilled + self._bytes[:, : self._spilled.shape[1]])


def _padded(n_replicates: int) -> int:
    return 64 * -(-n_replicates // 64)


@bare_loop
def _add(
    bins: UnitBins,
    units: Ints,
    rows: Ints,
    leaf: Ints,
    largest: int,
    small: Ints,
    bounds: Ints,
    spilled: Ints,
) -> None:
    for k in range(len(units)):
        weight = leaf[rows[k]]
        for position in range(bins.offsets[units[k]], bins.offsets[units[k] + 1]):
            slot = bins.index[position]
            total, large = small[slot], spilled[slot]
            if bounds[slot] + largest > 255:
                for replicate in range(len(large)):
                    large[replicate] += total[replicate]
                    total[replicate] = 0
                bounds[slot] = 0
            bounds[slot] += largest
            for replicate in range(len(weight)):
                total[replicate] += weight[replicate]


@loop
def _toss(key: np.uint64, first: int, byte_bits: Ints, words: Ints) -> None:
    for member in range(len(words)):
        stream = branch(key, first + member)
        for word in range(words.shape[1] // 8):
            bits = branch(stream, word)
            for byte in range(8):
                eight = (bits >> np.uint64(8 * byte)) & np.uint64(255)
                words[member, 8 * word + byte] = byte_bits[eight]


@loop
def _scatter(key: np.uint64, leaf: int, totals: Ints, weights: Ints) -> None:
    for replicate in range(len(totals)):
        stream = branch(branch(key, leaf), replicate)
        for draw in range(totals[replicate]):
            weights[np.uint64(uniform(stream, draw) * len(weights)), replicate] += 1
