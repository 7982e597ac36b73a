"""The second pass's shuffle: from parts in any order to groups of neighbouring units.

A small table moves through memory. A large one goes through temporary files on one machine,
and through Dask's own shuffle on a cluster, so that no task holds more than a part or a group.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import dask.config
import numpy as np
import pandas as pd
import pyarrow as pa
from dask.base import get_scheduler
from dask.delayed import delayed
from numpy.typing import NDArray

from smrel_xr.errors import StoreError
from smrel_xr.tables.spells import ROW, Rows


def on_a_cluster() -> bool:
    return hasattr(getattr(get_scheduler(), "__self__", None), "scheduler_info")


@dataclass(frozen=True)
class Groups:
    """How the units are divided."""

    n_units: int
    size: int

    @classmethod
    def of(cls, n_units: int, n_rows: int, rows_in_a_group: int) -> Self:
        n_groups = -(-(n_rows + n_units) // rows_in_a_group)
        return cls(n_units, -(-n_units // n_groups))

    def __len__(self) -> int:
        return -(-self.n_units // self.size)

    def units(self, group: int) -> slice:
        return slice(group * self.size, min((group + 1) * self.size, self.n_units))


@contextmanager
def regrouped(parts: Sequence[Any], groups: Groups, *, in_memory: bool) -> Iterator[list[Any]]:
    """From delayed rows by part, a function and its delayed argument for each group.

    The function gives the group's rows, in the table's order. It is left for the task that uses
    them to call: as a task of its own it could run ahead, until the whole table was in memory.
    """
    if in_memory:
        yield _through_memory(parts, groups)
    elif on_a_cluster():
        yield _through_cluster(parts, groups)
    else:
        parent = dask.config.get("temporary-directory", None)
        with TemporaryDirectory(prefix="smrel-", dir=parent) as folder:
            yield _through_files(parts, groups, Path(folder))


@dataclass(frozen=True)
class Pile:
    """A part's rows sorted by group, in memory or in a file."""

    rows: Rows | Path
    offsets: NDArray[Any]

    def __sizeof__(self) -> int:
        return self.offsets.nbytes + (0 if isinstance(self.rows, Path) else self.rows.nbytes)

    def take(self, group: int) -> Rows:
        start, stop = self.offsets[group : group + 2]
        if isinstance(self.rows, Path):
            return np.fromfile(self.rows, ROW, count=stop - start, offset=start * ROW.itemsize)
        return self.rows[start:stop]


def _pile(rows: Rows, groups: Groups, path: Path | None) -> Pile:
    group = (rows["unit"] // groups.size).astype(np.min_scalar_type(len(groups)))
    offsets = np.append(0, np.bincount(group, minlength=len(groups)).cumsum())
    if len(groups) > 1:
        rows = rows.take(np.argsort(group, kind="stable"))
    if path is None:
        return Pile(rows, offsets)
    try:
        rows.tofile(path)
    except OSError as error:
        raise StoreError(
            f"The table's rows could not be sorted in {path.parent} ({error}). They need "
            f"{ROW.itemsize} bytes each: set DASK_TEMPORARY_DIRECTORY to a folder with room."
        ) from error
    return Pile(path, offsets)


def _join(pieces: Sequence[Rows]) -> Rows:
    # As bytes, since NumPy copies records field by field.
    return np.concatenate([rows.view(np.uint8) for rows in pieces]).view(ROW)


def _gather(piles: Sequence[Pile], group: int) -> Rows:
    return _join([pile.take(group) for pile in piles])


def _through_memory(parts: Sequence[Any], groups: Groups) -> list[Any]:
    piles = [delayed(_pile)(rows, groups, None) for rows in parts]
    return [(_join, [pile.take(group) for pile in piles]) for group in range(len(groups))]


def _through_files(parts: Sequence[Any], groups: Groups, folder: Path) -> list[Any]:
    piles = [delayed(_pile)(rows, groups, folder / f"{n}.rows") for n, rows in enumerate(parts)]
    every_pile = delayed(list)(piles)  # one node, or the graph would have parts x groups edges
    return [(partial(_gather, group=group), every_pile) for group in range(len(groups))]


def _through_cluster(parts: Sequence[Any], groups: Groups) -> list[Any]:
    import dask.dataframe as dd

    frames = [delayed(_as_parcels)(rows, number, groups) for number, rows in enumerate(parts)]
    empty = _as_parcels(np.zeros(0, ROW), 0, groups)[:0]
    table = dd.from_delayed(frames, meta=empty, verify_meta=False)
    shuffled = table.set_index("group", divisions=list(range(len(groups) + 1)))
    return [(_unpacked, parcels) for parcels in shuffled.to_delayed()]


def _as_parcels(rows: Rows, part: int, groups: Groups) -> pd.DataFrame:
    """A part's rows for each group as one cell of bytes, which Dask moves without a look."""
    pile = _pile(rows, groups, None)
    assert isinstance(pile.rows, np.ndarray)
    buffers = [None, *map(pa.py_buffer, (pile.offsets * ROW.itemsize, pile.rows.view(np.uint8)))]
    parcels = pd.arrays.ArrowExtensionArray(
        pa.Array.from_buffers(pa.large_binary(), len(groups), buffers)
    )
    return pd.DataFrame({"group": np.arange(len(groups)), "part": part, "rows": parcels})


def _unpacked(parcels: pd.DataFrame) -> Rows:
    cells = pa.array(parcels["rows"])
    in_order = np.argsort(parcels["part"].to_numpy())
    return _join([np.frombuffer(cells[place].as_buffer(), ROW) for place in in_order])
