"""The second pass's shuffle: from parts in any order to batches of neighbouring units.

A small table moves through memory. A large one goes through temporary files on one machine,
and through Dask's own shuffle on a cluster, so that no task holds more than a part or a batch.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
from dask.delayed import delayed
from numpy.typing import NDArray

from smrel_xr.dask_graphs import current_client
from smrel_xr.tables.loops import deal_into_batches
from smrel_xr.tables.set_aside import needing_room, private_folder
from smrel_xr.tables.spells import ROW, Rows

_SMALLER, _MANY_BATCHES = 4, 64


@dataclass(frozen=True)
class Batches:
    """How the units are divided."""

    n_units: int
    size: int

    @classmethod
    def of(cls, n_units: int, n_rows: int, most_rows: int) -> Self:
        """Small batches stay in the processor's cache, but each takes a piece of every part."""
        size = n_rows + n_units
        n_batches = max(-(-size // most_rows), min(_SMALLER * size // most_rows, _MANY_BATCHES))
        return cls(n_units, -(-n_units // n_batches))

    def __len__(self) -> int:
        return -(-self.n_units // self.size)

    def units(self, batch: int) -> slice:
        return slice(batch * self.size, min((batch + 1) * self.size, self.n_units))


@contextmanager
def regrouped(parts: Sequence[Any], batches: Batches, *, in_memory: bool) -> Iterator[list[Any]]:
    """From delayed rows by part, a function and its delayed argument for each batch.

    The function gives the batch's rows, in the table's order and in a new array. It is left for
    the task that uses them to call: as a task of its own it could run ahead, until the whole
    table was in memory.
    """
    if in_memory:
        yield _through_memory(parts, batches)
    elif current_client():
        yield _through_cluster(parts, batches)
    else:
        with private_folder() as folder:
            yield _through_files(parts, batches, folder)


@dataclass(frozen=True)
class Pile:
    """A part's rows sorted by batch, in memory or in a file."""

    rows: Rows | Path
    offsets: NDArray[Any]

    def __sizeof__(self) -> int:
        return self.offsets.nbytes + (0 if isinstance(self.rows, Path) else self.rows.nbytes)

    def take(self, batch: int) -> Rows:
        start, stop = self.offsets[batch : batch + 2]
        if isinstance(self.rows, Path):
            return np.fromfile(self.rows, ROW, count=stop - start, offset=start * ROW.itemsize)
        return self.rows[start:stop]


def _pile(rows: Rows, batches: Batches, path: Path | None) -> Pile:
    offsets, dealt = np.zeros(len(batches) + 1, np.int64), np.empty_like(rows)
    deal_into_batches(rows, batches.size, offsets, dealt)
    if path is None:
        return Pile(dealt, offsets)
    with needing_room(path):
        dealt.tofile(path)
    return Pile(path, offsets)


def _join(pieces: Sequence[Rows]) -> Rows:
    # As bytes, since NumPy copies records field by field.
    return np.concatenate([rows.view(np.uint8) for rows in pieces]).view(ROW)


def _gather(piles: Sequence[Pile], batch: int) -> Rows:
    return _join([pile.take(batch) for pile in piles])


def _through_memory(parts: Sequence[Any], batches: Batches) -> list[Any]:
    piles = [delayed(_pile)(rows, batches, None) for rows in parts]
    return [(_join, [pile.take(batch) for pile in piles]) for batch in range(len(batches))]


def _through_files(parts: Sequence[Any], batches: Batches, folder: Path) -> list[Any]:
    piles = [delayed(_pile)(rows, batches, folder / f"{n}.rows") for n, rows in enumerate(parts)]
    every_pile = delayed(list)(piles)  # one node, or the graph would have parts x batches edges
    return [(partial(_gather, batch=batch), every_pile) for batch in range(len(batches))]


def _through_cluster(parts: Sequence[Any], batches: Batches) -> list[Any]:
    import dask.dataframe as dd

    frames = [delayed(_as_parcels)(rows, number, batches) for number, rows in enumerate(parts)]
    empty = _as_parcels(np.zeros(0, ROW), 0, batches)[:0]
    table = dd.from_delayed(frames, meta=empty, verify_meta=False)
    shuffled = table.set_index("batch", divisions=list(range(len(batches) + 1)))
    return [(_unpacked, parcels) for parcels in shuffled.to_delayed()]


def _as_parcels(rows: Rows, part: int, batches: Batches) -> pd.DataFrame:
    """A part's rows for each batch as one cell of bytes, which Dask moves without a look."""
    pile = _pile(rows, batches, None)
    assert isinstance(pile.rows, np.ndarray)
    buffers = [None, *map(pa.py_buffer, (pile.offsets * ROW.itemsize, pile.rows.view(np.uint8)))]
    parcels = pd.arrays.ArrowExtensionArray(
        pa.Array.from_buffers(pa.large_binary(), len(batches), buffers)
    )
    return pd.DataFrame({"batch": np.arange(len(batches)), "part": part, "rows": parcels})


def _unpacked(parcels: pd.DataFrame) -> Rows:
    cells = pa.array(parcels["rows"])
    in_order = np.argsort(parcels["part"].to_numpy())
    return _join([np.frombuffer(cells[place].as_buffer(), ROW) for place in in_order])
