"""Later passes over the trajectories. Each function makes one, and only sums come back."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from smrel_xr.arrays import Array, Floats, Ints
from smrel_xr.counting.bootstrap_weights import LEAF, WeightedCounts, Weights
from smrel_xr.counting.histogram import CountingScheme, UnitBins
from smrel_xr.counting.unit_sums import add_rows, exposure_products, sum_squares
from smrel_xr.estimates.sample import FittedSample, Sample, Scanner
from smrel_xr.panel.histories import Block

_CACHE_SIZED, _PRODUCT_SIZED = 2**15, 2**21


class Reader(NamedTuple):
    """A source as a worker needs it. `table` has a row for each bin that the sample holds."""

    scanner: Scanner
    scheme: CountingScheme
    slots: Ints
    n_slots: int
    table: Floats

    def bins(self, block: Block) -> UnitBins:
        offsets, bins = self.scheme.bins(self.scanner(block))
        return UnitBins(offsets, self.slots[bins])


def _readers(
    sources: Sequence[FittedSample], tables: Sequence[Floats] | None = None
) -> list[Reader]:
    readers = []
    for k, source in enumerate(sources):
        slots = np.cumsum(source.histogram.ravel() != 0, dtype=np.int32) - np.int32(1)
        table = np.empty((0, 0)) if tables is None else tables[k]
        readers.append(Reader(source.sample.scanner, source.scheme, slots, slots[-1] + 1, table))
    return readers


def _add(parts: list[list[Array]]) -> list[Array]:
    totals = [array.astype(np.result_type(array, np.int64)) for array in parts[0]]
    for part in parts[1:]:
        for total, array in zip(totals, part, strict=True):
            total += array
    return totals


def histograms(sample: Sample, schemes: Sequence[CountingScheme]) -> list[Array]:
    return sample.panel.reduce(_histograms, _add, sample.scanner, schemes, exact=True)


def _histograms(block: Block, scanner: Scanner, schemes: Sequence[CountingScheme]) -> list[Array]:
    runs = scanner(block)
    shorter = {scheme.horizon for scheme in schemes} - {scanner.horizon}
    scans = {horizon: scanner.until(horizon)(block) for horizon in shorter}
    return [scheme.histogram(scans.get(scheme.horizon, runs)) for scheme in schemes]


def holds(sample: Sample, other: Sample) -> bool:
    """Whether one sample's panel holds the very trajectories that the other counted."""
    panel, scanner = sample.panel, other.scanner
    if panel.n_units != other.n_units or panel.n_times <= scanner.horizon:
        return False
    return panel.reduce(scanner.recognises, all, exact=True)


def products(source: FittedSample) -> Array:
    """The sums of A_xy B_x over trajectories."""
    sample = source.sample
    return sample.panel.reduce(_products, _add, sample.scanner, source.scheme, exact=True)[0]


def _products(block: Block, scanner: Scanner, scheme: CountingScheme) -> list[Array]:
    return [exposure_products(scheme.bins(scanner(block)), scheme.shape)]


def influence(sources: Sequence[FittedSample], tables: Sequence[Floats], scale: Floats) -> Any:
    """The lazy array [trajectory, point] of each unit's summed table rows, times `scale`."""
    readers, panel = _readers(sources, tables), sources[0].sample.panel
    return panel.map(_influence, readers, scale, shape=scale.shape, dtype=np.float64)


def _influence(block: Block, rows: slice, readers: list[Reader], scale: Floats) -> Floats:
    bins = [reader.bins(block) for reader in readers]
    effects = _effects(readers, bins, np.arange(block.n_units)[rows])
    return np.multiply(effects, scale.ravel(), out=effects).reshape(-1, *scale.shape)


def _effects(readers: list[Reader], bins: list[UnitBins], units: Ints) -> Floats:
    out = np.zeros((len(units), readers[0].table.shape[1]))
    for reader, own in zip(readers, bins, strict=True):
        add_rows(own, units, np.arange(len(units)), reader.table, out)
    return out


def _effects_in_pieces(readers: list[Reader], bins: list[UnitBins], size: int) -> Iterator[Floats]:
    n_units, step = len(bins[0].offsets) - 1, max(64, size // readers[0].table.shape[1])
    for first in range(0, n_units, step):
        yield _effects(readers, bins, np.arange(first, min(first + step, n_units)))


def squares(sources: Sequence[FittedSample], tables: Sequence[Floats]) -> Floats:
    """The sum over units of their squared effects."""
    return sources[0].sample.panel.reduce(_squares, _add, _readers(sources, tables))[0]


def _squares(block: Block, readers: list[Reader]) -> list[Array]:
    return [_sum_squares(readers, [reader.bins(block) for reader in readers])]


def _sum_squares(readers: list[Reader], bins: list[UnitBins]) -> Array:
    if len(readers) == 1:
        return sum_squares(bins[0], readers[0].table)
    pieces = _effects_in_pieces(readers, bins, _CACHE_SIZED)
    return np.asarray(sum(np.einsum("up,up->p", piece, piece) for piece in pieces))


def gram(sources: Sequence[FittedSample], tables: Sequence[Floats]) -> Floats:
    """The sum over units of the outer products of their effects."""
    return sources[0].sample.panel.reduce(_gram, _add, _readers(sources, tables))[0]


def _gram(block: Block, readers: list[Reader]) -> list[Array]:
    total = np.zeros((readers[0].table.shape[1],) * 2)
    for piece in _effects_in_pieces(readers, [r.bins(block) for r in readers], _PRODUCT_SIZED):
        total += piece.T @ piece
    return [total]


def cluster_sums(
    sources: Sequence[FittedSample], tables: Sequence[Floats], clusters: Ints
) -> tuple[Ints, Floats]:
    """The clusters present, and the sum of each one's effects."""
    readers, panel = _readers(sources, tables), sources[0].sample.panel
    return panel.reduce(_cluster_sums, add_cluster_sums, readers, attribute=clusters)


def _cluster_sums(block: Block, readers: list[Reader]) -> tuple[Ints, Floats]:
    present, rows = np.unique(np.asarray(block.attribute), return_inverse=True)
    sums = np.zeros((len(present), readers[0].table.shape[1]))
    for reader in readers:
        add_rows(reader.bins(block), np.arange(len(rows)), rows, reader.table, sums)
    return present, sums


def add_cluster_sums(parts: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
    present = np.unique(np.concatenate([clusters for clusters, _ in parts]))
    total = np.zeros((len(present), parts[0][1].shape[1]))
    for clusters, sums in parts:
        total[np.searchsorted(present, clusters)] += sums
    return present, total


def replicates(
    sources: Sequence[FittedSample], weights: Weights, clusters: Ints | None
) -> list[Array]:
    """Each source's weighted counts [bin, replicate]. A cluster's units share their weight."""
    panel = sources[0].sample.panel
    readers = _readers(sources)
    return panel.reduce(_replicates, _add, readers, weights, attribute=clusters, exact=True)


def replicates_and_squares(
    sources: Sequence[FittedSample], tables: Sequence[Floats], weights: Weights
) -> tuple[list[Array], Floats]:
    panel, readers = sources[0].sample.panel, _readers(sources, tables)
    *counts, total = panel.reduce(_replicates, _add, readers, weights)
    return counts, total


def _replicates(block: Block, readers: list[Reader], weights: Weights) -> list[Array]:
    bins = [reader.bins(block) for reader in readers]
    weighted = [WeightedCounts(reader.n_slots, weights.n_replicates) for reader in readers]
    for units, rows, leaf in _leaves(block, weights):
        for own, out in zip(bins, weighted, strict=True):
            out.add(own, units, rows, leaf)
    counts: list[Array] = [each.total() for each in weighted]
    return [*counts, _sum_squares(readers, bins)] if readers[0].table.shape[1] else counts


def _leaves(block: Block, weights: Weights) -> Iterator[tuple[Ints, Ints, Ints]]:
    """Some of a block's units, their rows in a leaf of weights, and that leaf."""
    members = block.attribute
    if members is None:
        members = np.arange(block.start, block.start + block.n_units)
    for number, units in weights.by_leaf(members):
        yield units, members[units] % LEAF, weights.leaf(number)


def replicate_grams(
    targets: Sequence[Sequence[FittedSample]], tables: Sequence[Sequence[Floats]], weights: Weights
) -> Floats:
    """[replicate, target, target]: each resample's sandwich covariance of some scalar targets.

    A table holds the effects [bin, replicate] under each resample's own estimate.
    """
    readers = [_readers(own, table) for own, table in zip(targets, tables, strict=True)]
    return targets[0][0].sample.panel.reduce(_replicate_grams, _add, readers, weights)[0]


def _replicate_grams(block: Block, targets: list[list[Reader]], weights: Weights) -> list[Array]:
    bins = [[reader.bins(block) for reader in readers] for readers in targets]
    total = np.zeros((weights.n_replicates, len(targets), len(targets)))
    for units, rows, leaf in _leaves(block, weights):
        effects = [_effects(*pair, units).T for pair in zip(targets, bins, strict=True)]
        stacked = np.stack(effects, axis=1)
        total += (stacked * leaf[rows].T[:, None]) @ stacked.transpose(0, 2, 1)
    return [total]
