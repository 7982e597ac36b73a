"""Histories that are kept as cells: a state for each unit and time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from smrel_xr.arrays import Array, Ints
from smrel_xr.dask_bands import Heights, edges_of
from smrel_xr.dask_graphs import in_blocks, is_lazy
from smrel_xr.panel.codebook import Codebook
from smrel_xr.panel.histories import Block, Histories, block_ages
from smrel_xr.runs.base import Runs
from smrel_xr.runs.from_cells import find_runs


@dataclass(frozen=True)
class CellBlock(Block):
    codes: NDArray[np.int8]

    @property
    def n_units(self) -> int:
        return len(self.codes)

    @property
    def n_times(self) -> int:
        return int(self.codes.shape[1])

    def recorded(self, horizon: int) -> Runs:
        return find_runs(self.codes, horizon)

    def cells(self) -> NDArray[np.int8]:
        return self.codes

    def part(self, rows: slice) -> Self:
        return replace(super().part(rows), codes=self.codes[rows])


class CellHistories(Histories):
    @property
    def loads(self) -> Heights:
        return self.blocks

    @property
    def run_edges(self) -> Ints:
        return edges_of(self.blocks) * self.n_times

    @property
    def records(self) -> Any:
        return self.cells

    def cut(self, heights: Heights) -> Any:
        return in_blocks(self.cells, self.units_per_block)

    @property
    def open_block(self) -> Callable[..., CellBlock]:
        return partial(_open_block, self.codebook, self.units_per_block)

    def cells_of(self, rows: Ints) -> Any:
        return (self.cut(self.blocks) if is_lazy(self.cells) else self.cells)[rows]


def _open_block(
    codebook: Codebook, height: int, start: int, cells: Array, ages: Any, entry: Any, attribute: Any
) -> CellBlock:
    codes, own = codebook.codes(cells, start), block_ages(codebook, start, ages, entry)
    return CellBlock(start, height, *own, attribute, codebook.source, codes)
