"""Weighted sums of a value's entries, and how they read in terms of the entries it was made from.

This is reverse-mode differentiation. A few sums of a long curve are handed back through each step
of its formula, so that the primitive at the start differentiates those sums, and not every entry.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from smrel_xr.arrays import Floats, Ints, tail_sums
from smrel_xr.chain.law import Chain, Directions, RowChanges

Batches: TypeAlias = Sequence[RowChanges] | Sequence[Directions]
Derivatives: TypeAlias = Callable[[Chain, Batches], Iterator[Floats]]
Sums: TypeAlias = csr_array  # [sum, flat entry]
DerivativesOfSums: TypeAlias = Callable[[Sums], Derivatives]

_FEW_SUMS, _PIECE_SIZED = 8, 2**20


def picks(places: Ints, size: int, weights: Floats | None = None) -> Sums:
    """A sum of a single entry for each place, and an empty one for a place outside 0..size-1."""
    inside = (places >= 0) & (places < size)
    data = np.ones(np.count_nonzero(inside)) if weights is None else weights[inside]
    return csr_array((data, places[inside], np.append(0, inside.cumsum())), (len(places), size))


def moved(sums: Sums, places: Ints, size: int, slopes: Floats | None = None) -> Sums:
    """The sums in terms of an argument, where the entry of each term is the argument's entry at
    its place, times its slope. Both are given by term; a place outside 0..size-1 drops it."""
    by_term = csr_array((sums.data, np.arange(sums.nnz), sums.indptr), (sums.shape[0], sums.nnz))
    return by_term @ picks(places, size, slopes)


def applied(sums: Sums, block: Floats) -> Floats:
    """[shift, sum], from the derivatives [shift, ...] of the entries."""
    return np.asarray((sums @ block.reshape(len(block), sums.shape[1]).T).T)


def from_entries(derivatives: Derivatives, width: int, sums: Sums) -> Derivatives:
    """The plain way: differentiate every entry, a few shifts at a time, and then add up."""
    return _in_pieces(derivatives, width, lambda block: applied(sums, block))


def of_running_sums(sums: Sums, length: int, of_terms: DerivativesOfSums) -> Derivatives:
    """For entries that are the running sums of some terms, along lines of this `length`."""
    n_sums, size = sums.shape
    if n_sums <= _FEW_SUMS:
        lines = sums.toarray().reshape(n_sums, -1, length)
        return of_terms(csr_array(tail_sums(lines, 2).reshape(n_sums, size)))
    # Add up the stretch between each wanted entry and the one before, and then the stretches.
    ends = np.unique(sums.indices)
    firsts = np.maximum(np.append(0, ends[:-1] + 1), ends - ends % length)[: len(ends)]
    edges = np.append(0, np.cumsum(ends + 1 - firsts))
    members = np.arange(edges[-1]) + np.repeat(firsts - edges[:-1], np.diff(edges))
    stretches = csr_array((np.ones(len(members)), members, edges), (len(ends), size))
    new_lines, wanted = np.flatnonzero(np.diff(ends // length)) + 1, sums[:, ends]
    is_plain = n_sums == len(ends) and not (wanted != picks(np.arange(n_sums), n_sums)).nnz

    def finish(block: Floats) -> Floats:
        for line in np.split(block, new_lines, axis=1):
            line.cumsum(axis=1, out=line)
        return block if is_plain else applied(wanted, block)

    return _in_pieces(of_terms(stretches), len(ends), finish)


def _in_pieces(
    derivatives: Derivatives, width: int, finish: Callable[[Floats], Floats]
) -> Derivatives:
    """Batches are sized for the few sums, and may be far too large for the many entries."""
    step = max(_PIECE_SIZED // max(width, 1), 1)

    def pieces_of(batch: Any) -> list[Any]:
        cuts = range(0, max(len(batch.changes), 1), step)
        return [type(batch)(batch.state, *(a[k : k + step] for a in batch[1:])) for k in cuts]

    def joined(chain: Chain, batches: Batches) -> Iterator[Floats]:
        pieces = [pieces_of(batch) for batch in batches]
        blocks = map(finish, derivatives(chain, [piece for own in pieces for piece in own]))
        for own in pieces:
            yield next(blocks) if len(own) == 1 else np.concatenate(list(islice(blocks, len(own))))

    return joined
