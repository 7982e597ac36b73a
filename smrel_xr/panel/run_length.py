"""Histories that are kept as runs, by a reader or a store. A pass over them makes no cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from smrel_xr.arrays import Array, Ints
from smrel_xr.dask_bands import Heights, edges_of
from smrel_xr.panel.codebook import Codebook
from smrel_xr.panel.histories import Block, Histories, block_ages
from smrel_xr.panel.lazy_runs import LazyRuns
from smrel_xr.runs import edits
from smrel_xr.runs.base import Runs
from smrel_xr.runs.to_cells import to_cells


@dataclass(frozen=True)
class RunBlock(Block):
    record: Runs

    @property
    def n_units(self) -> int:
        return self.record.n_units

    @property
    def n_times(self) -> int:
        return self.record.horizon + 1

    def recorded(self, horizon: int) -> Runs:
        return edits.until(self.record, horizon)

    def cells(self) -> NDArray[np.int8]:
        return to_cells(self.record)

    def part(self, rows: slice) -> Self:
        return replace(super().part(rows), record=edits.between(self.record, rows))


@dataclass(frozen=True, eq=False)
class RunHistories(Histories):
    """`cells` are those of `lazy`, and are never computed here."""

    lazy: LazyRuns

    @property
    def loads(self) -> Heights:
        return self.lazy.loads

    @property
    def run_edges(self) -> Ints:
        before = np.interp(edges_of(self.loads), self.lazy.edges, self.lazy.run_edges)
        return np.asarray(before, np.int64)

    @property
    def records(self) -> Any:
        return self.lazy.pieces

    def cut(self, heights: Heights) -> Any:
        return self.lazy.cut(heights)

    @property
    def open_block(self) -> Callable[..., RunBlock]:
        return partial(_open_block, self.codebook, self.units_per_block)

    def cells_of(self, rows: Ints) -> Any:
        return self.lazy.take(rows).cells()


def _open_block(
    codebook: Codebook, height: int, start: int, runs: Runs, ages: Any, entry: Any, attribute: Array
) -> RunBlock:
    own = block_ages(codebook, start, ages, entry)
    return RunBlock(start, height, *own, attribute, codebook.source, runs)
