"""A fleet's runs in a Dask graph, and the lazy cells that stand for them in a Dataset."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import List, Task, TaskRef

from smrel_xr.arrays import Ints
from smrel_xr.dask_bands import Heights, Origin, edges_of, even_heights, overlaps
from smrel_xr.panel.schema import block_cells, rows_per_block
from smrel_xr.runs import edits
from smrel_xr.runs.base import Runs
from smrel_xr.runs.to_cells import to_cells

_CELLS_A_RUN = 8  # A load of runs then takes about as much memory as a block and its scan.
# A tally has some twenty counts for each time, and should not cost more than the runs that fill it.
_RUNS_A_TIME = 16


def loads_of(unit_edges: Ints, run_edges: Ints, n_times: int) -> Heights:
    """Heights, in whole blocks, that hold about equally many runs. Before the unit unit_edges[k]
    there are run_edges[k] runs."""
    n_units, size = int(unit_edges[-1]), max(block_cells() // _CELLS_A_RUN, _RUNS_A_TIME * n_times)
    starts = np.arange(0, n_units, rows_per_block(n_times))
    loads = np.interp(starts, unit_edges, run_edges) // size
    return tuple(np.diff([*starts[np.diff(loads, prepend=-1) > 0], n_units]).tolist())


@dataclass(frozen=True, eq=False)
class LazyRuns:
    """`pieces` has the shape of the cells, but each of its chunks is a `Runs`, as recorded.
    There are about run_edges[k] runs before piece k."""

    pieces: da.Array
    run_edges: Ints

    @classmethod
    def of(cls, pieces: Sequence[Any], heights: Heights, n_runs: Sequence[int], end: int) -> Self:
        """From a delayed `Runs` for each height, up to the time `end`."""
        name = f"runs-{uuid4().hex}"
        tasks = [(edits.until, TaskRef(piece.key), end) for piece in pieces]
        return cls(_array(name, tasks, heights, end + 1, pieces), edges_of(n_runs))

    @property
    def n_times(self) -> int:
        return int(self.pieces.shape[1])

    @property
    def edges(self) -> Ints:
        return edges_of(self.pieces.chunks[0])

    @property
    def loads(self) -> Heights:
        if (self.edges[:-1] % rows_per_block(self.n_times)).any() or self.pieces.npartitions == 1:
            return loads_of(self.edges, self.run_edges, self.n_times)
        return tuple(self.pieces.chunks[0])

    def cut(self, heights: Heights) -> da.Array:
        """The pieces, with these heights."""
        if heights == self.pieces.chunks[0]:
            return self.pieces
        edges = self.edges
        parts = (overlaps(edges, *ends) for ends in pairwise(edges_of(heights)))
        tasks = [(edits.spliced, List(*map(self._piece, own)), [*own.values()]) for own in parts]
        name = f"cut-{tokenize(self.pieces.name, heights)}"
        return _array(name, tasks, heights, self.n_times, [self.pieces])

    def cells(self) -> da.Array:
        """The int8 codes, in whose graph `origin_of` finds these runs again."""
        blocks = self.cut(even_heights(len(self.pieces), rows_per_block(self.n_times)))
        name = f"cells-{tokenize(blocks.name)}"
        cells: da.Array = da.blockwise(
            _cells_of,
            "ij",
            *(blocks, "ij"),
            *(Origin(name, blocks.npartitions, self), "i"),
            name=name,
            align_arrays=False,
            adjust_chunks={"i": blocks.chunks[0]},
            meta=np.empty((0, 0), np.int8),
        )
        return cells

    def runs_of(self, rows: Ints) -> Ints:
        """About how many runs there are before each of these units, and in all of them."""
        each = np.diff(self.run_edges) / self.pieces.chunks[0]
        own = np.append(each, 2)[self._places(rows)]
        return np.append(0, own.cumsum()).astype(np.int64)

    def take(self, rows: Ints, heights: Heights | None = None) -> Self:
        """These units, in any order. The row -1 gives a unit that is never observed."""
        name, edges, before = f"take-{uuid4().hex}", self.edges, self.runs_of(rows)
        heights = heights or loads_of(np.arange(len(before)), before, self.n_times)
        picks: dict[Any, Any] = {}
        tasks = []
        for number, own in enumerate(np.split(rows, edges_of(heights)[1:-1])):
            places, parts = self._places(own), []
            order = np.argsort(places, kind="stable")
            for group in np.split(order, np.flatnonzero(np.diff(places[order])) + 1):
                place = int(places[group[0]])
                key = (f"pick-{name}", number, place)
                if place < 0:
                    picks[key] = Task(key, edits.unobserved, len(group), self.n_times - 1)
                else:
                    picks[key] = Task(key, *self._pick(place, own[group] - edges[place]))
                parts.append(TaskRef(key))
            is_sorted = (np.diff(places) >= 0).all()
            tasks.append((_gathered, List(*parts), None if is_sorted else np.argsort(order)))
        pieces = _array(name, tasks, heights, self.n_times, [self.pieces], picks)
        return type(self)(pieces, before[edges_of(heights)])

    def _pick(self, place: int, rows: Ints) -> tuple[Any, ...]:
        if (np.diff(rows) == 1).all():
            return edits.between, self._piece(place), slice(int(rows[0]), int(rows[-1]) + 1)
        return edits.taken, self._piece(place), rows

    def _places(self, rows: Ints) -> Ints:
        return self.edges.searchsorted(rows, "right") - 1

    def _piece(self, place: int) -> Any:
        return TaskRef((self.pieces.name, place, 0))


def _array(
    name: str,
    calls: Sequence[tuple[Any, ...]],
    heights: Heights,
    n_times: int,
    inputs: Sequence[Any],
    others: dict[Any, Any] | None = None,
) -> da.Array:
    tasks = {(name, k, 0): Task((name, k, 0), *call) for k, call in enumerate(calls)}
    graph = HighLevelGraph.from_collections(name, tasks | (others or {}), dependencies=inputs)
    return da.Array(graph, name, (heights, (n_times,)), meta=np.empty((0, 0), object))


def _cells_of(runs: Runs, index: int) -> Any:
    return to_cells(runs)


def _gathered(parts: list[Runs], order: Ints | None) -> Runs:
    runs = edits.joined(parts)
    return runs if order is None else edits.taken(runs, order)
