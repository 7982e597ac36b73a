"""The histories of a store and of what is appended to it, as one panel's, at a step a run."""

import dask.array as da
import numpy as np

from smrel_xr.arrays import Ints
from smrel_xr.dask_bands import edges_of
from smrel_xr.dask_graphs import block_numbers
from smrel_xr.errors import InputError
from smrel_xr.panel.base import Panel
from smrel_xr.panel.faults import Trajectory
from smrel_xr.panel.lazy_runs import LazyRuns, loads_of
from smrel_xr.panel.schema import UNOBSERVED, States
from smrel_xr.runs import edits
from smrel_xr.runs.base import Runs, ScanError
from smrel_xr.runs.to_cells import to_cells


def joint_runs(old: Panel, new: Panel, rows: Ints, start: int, states: States) -> LazyRuns:
    """`new` has the units `rows` of the joint panel, from time `start` on."""
    n_units, n_times = max(old.n_units, int(rows.max()) + 1), max(old.n_times, start + new.n_times)
    places = np.full((2, n_units), -1)
    places[0, : old.n_units], places[1, rows] = np.arange(old.n_units), np.arange(len(rows))
    earlier, later = old.recorded(), new.recorded()
    before = earlier.runs_of(places[0]) + later.runs_of(places[1])
    heights = loads_of(np.arange(n_units + 1), before, n_times)
    # The last entry is where the code -1 looks.
    tables = [[*map(states.labels.index, own.states.labels), UNOBSERVED] for own in (old, new)]
    pieces = da.blockwise(
        _Merger(tables, start, states, edges_of(heights)).merged,
        "ij",
        *(earlier.take(places[0], heights).pieces, "ij"),
        *(later.take(places[1], heights).pieces, "ij"),
        *(block_numbers(len(heights)), "i"),
        adjust_chunks={"i": heights, "j": n_times},
        align_arrays=False,
        meta=np.empty((0, 0), object),
    )
    return LazyRuns(pieces, before[edges_of(heights)])


class _Merger:
    def __init__(self, tables: list[list[int]], start: int, states: States, edges: Ints) -> None:
        self.tables = [np.array(table, np.int8) for table in tables]
        self.start, self.states, self.edges = start, states, edges

    def merged(self, old: Runs, new: Runs, place: tuple[slice]) -> Runs:
        pairs = zip((old, new), self.tables, strict=True)
        old, new = (runs._replace(states=table[runs.states]) for runs, table in pairs)
        try:
            return edits.overlaid(old, new, self.start, self.states.is_absorbing)
        except ScanError as error:
            row, time = error.args
            ours, theirs = self._label(old, row, time), self._label(new, row, time - self.start)
            raise InputError(
                f"At time {time} the store has ",
                Trajectory(self.edges[place[0].start] + row),
                f" in {ours!r}, but the new data has it in {theirs!r}. Correct one of them.",
            ) from None

    def _label(self, runs: Runs, row: int, time: int) -> object:
        return self.states.labels[to_cells(edits.between(runs, slice(row, row + 1)))[0, time]]
