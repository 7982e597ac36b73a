"""The second pass's shuffle: from parts in any order to groups of neighbouring units.

A small table moves through memory. A large one goes through temporary files on one machine,
and through Dask's own shuffle on a cluster, so that no task holds more than a part or a group.
"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from dask import delayed
from numpy.typing import NDArray

from smrel_xr.errors import StoreError
from smrel_xr.tables.spells import ROW, Rows


def cluster_client() -> Any:
    """The `distributed.Client` that Dask would use, if there is one."""
    if "distributed" not in sys.modules:
        return None
    from dask.base import get_scheduler

    return getattr(get_scheduler(), "__self__", None)


@dataclass(frozen=True)
class Groups:
    """How the units are divided."""

    n_units: int
    size: int

    def __len__(self) -> int:
        return -(-self.n_units // self.size)

    def units(self, group: int) -> slice:
        return slice(group * self.size, min((group + 1) * self.size, self.n_units))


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


def _gather(piles: Sequence[Pile], group: int) -> Rows:
    # Joined as bytes, since NumPy copies records field by field.
    return np.concatenate([pile.take(group).view(np.uint8) for pile in piles]).view(ROW)


def through_piles(parts: Sequence[Any], groups: Groups, folder: Path | None) -> list[Any]:
    """Delayed rows by part in, delayed rows by group out, each in the table's order."""
    piles = delayed(list)(
        [
            delayed(_pile)(rows, groups, folder and folder / f"{number}.rows")
            for number, rows in enumerate(parts)
        ]
    )
    return [delayed(_gather)(piles, group) for group in range(len(groups))]


def through_cluster(parts: Sequence[Any], groups: Groups) -> list[Any]:
    """The same, with the rows passed between the workers."""
    import dask.dataframe as dd

    frames = [delayed(_as_frame)(rows, groups) for rows in parts]
    table = dd.from_delayed(frames, meta=_as_frame(np.zeros(0, ROW), groups), verify_meta=False)
    shuffled = table.set_index("group", divisions=list(range(len(groups) + 1)))
    return [delayed(_as_rows)(frame) for frame in shuffled.to_delayed()]


def _as_frame(rows: Rows, groups: Groups) -> pd.DataFrame:
    group = rows["unit"].astype(np.int64) // groups.size
    return pd.DataFrame(rows).assign(group=group, place=np.arange(len(rows), dtype=np.int32))


def _as_rows(frame: pd.DataFrame) -> Rows:
    order = np.lexsort((frame["place"], frame["row"]))
    rows = np.zeros(len(frame), ROW)
    for name in ROW.names or ():
        rows[name] = frame[name].to_numpy()[order]
    return rows
