"""Format 2: each history as its runs, in a contiguous ragged array as CF describes it."""

from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from smrel_xr.arrays import Ints
from smrel_xr.dask_bands import Bands, Cursor, bands_of, edges_of
from smrel_xr.errors import InputError, StoreError
from smrel_xr.io.storage_errors import REMEDY
from smrel_xr.io.zarr_revision import CHECKSUMS_ATTR, REVISION_ATTR, Revision
from smrel_xr.messages import Advice
from smrel_xr.panel.base import Panel
from smrel_xr.panel.from_dataset import FORMAT_ATTR, RUNS_FORMAT
from smrel_xr.panel.histories import Block
from smrel_xr.panel.lazy_runs import LazyRuns, loads_of
from smrel_xr.panel.schema import States, block_cells
from smrel_xr.runs import edits, ragged
from smrel_xr.runs.base import Runs
from smrel_xr.store import format1

ARRAYS = COUNT, START, STATE = "run_count", "run_start", "run_state"
RUN = "run"
# Attributes of COUNT: the units and the runs in each piece, so that a task can find its own.
PIECE_UNITS, PIECE_RUNS = "piece_units", "piece_runs"
_CELLS_A_RUN, _CELLS_A_UNIT = 64, 128  # These give chunks of 2^17 runs, and of about 2^16 units.


def opened(dataset: xr.Dataset, revision: Revision) -> xr.Dataset:
    """The panel that format 1 would give. Its cells stand for the runs."""
    dataset, source = format1.opened(dataset, revision), revision.source
    count, start, state = (dataset.variables[name] for name in ARRAYS)
    units, runs = edges_of(count.attrs[PIECE_UNITS]), edges_of(count.attrs[PIECE_RUNS])
    if (units[-1], runs[-1], runs[-1]) != (count.size, start.size, state.size):
        raise ValueError(f"the attributes of {COUNT} do not fit the arrays")
    n_times, columns = dataset.sizes["time"], [own.data for own in (count, start, state)]
    reader = _Reader(source, n_times - 1, units, runs, *map(bands_of, columns))
    name = f"runs-{tokenize(*(column.name for column in columns), n_times)}"
    pieces = Bands(units, reader.read, edits.spliced).as_array(name, n_times, object)
    attrs = {key: value for key, value in state.attrs.items() if key != CHECKSUMS_ATTR}
    cells = xr.Variable(("trajectory", "time"), LazyRuns(pieces, runs).cells(), attrs)
    variables = {k: v for k, v in dataset.variables.items() if k not in ARRAYS}
    # A copy that xarray writes of these variables has cells.
    return format1.like(dataset, {"state": cells} | variables, dataset.attrs | {FORMAT_ATTR: 1})


@dataclass(frozen=True, eq=False)
class _Reader:
    source: str
    horizon: int
    unit_edges: Ints
    run_edges: Ints
    counts: Bands
    starts: Bands
    states: Bands

    def read(self, piece: int) -> Runs:
        units, runs = (slice(*own[piece : piece + 2]) for own in (self.unit_edges, self.run_edges))
        arrays = Cursor(self.counts)[units], Cursor(self.starts)[runs], Cursor(self.states)[runs]
        if (found := ragged.unpacked(*arrays, self.horizon)) is None:
            raise StoreError(
                f"The store {self.source} is damaged: the runs of trajectories {units.start} to "
                f"{units.stop - 1} are not those of histories from time 0 to {self.horizon}.",
                REMEDY,
            )
        return found


def stored(panel: Panel, separator: str) -> xr.Dataset:
    """The panel as a new revision. Zarr needs the number of runs first, which takes a pass."""
    dataset, height = panel.to_dataset(), panel.histories.units_per_block
    if taken := {*ARRAYS, RUN} & {*dataset.variables, *dataset.dims}:
        problem = f"A store of runs needs the name {min(map(str, taken))!r}."
        raise InputError(problem, Advice(" Rename your variable."))
    blocks = edges_of(panel.histories.blocks)
    sizes: Any = panel.reduce(_runs_in_block, np.concatenate, panel.states)
    before = edges_of(sizes)

    def runs_in(heights: tuple[int, ...]) -> list[int]:
        return list(np.diff(before[blocks.searchsorted(edges_of(heights))]).tolist())

    loads, pieces = loads_of(blocks, before, panel.n_times), panel.recorded().pieces
    count, start, state = _columns(pieces, runs_in(pieces.chunks[0]))
    index = {"sample_dimension": RUN, PIECE_UNITS: loads, PIECE_RUNS: runs_in(loads)}
    variables = {
        COUNT: ("trajectory", count, {"long_name": "runs of this trajectory", **index}),
        START: (RUN, start, {"long_name": "first time of the run"}),
        STATE: (RUN, state, dataset.variables["state"].attrs),
    }
    rows = height * max(1, block_cells() // _CELLS_A_UNIT // height)
    chunks = {"trajectory": rows, RUN: max(1, block_cells() // _CELLS_A_RUN)}
    dataset = dataset.drop_vars("state").assign(variables)
    dataset = format1.encoded(dataset, chunks, separator, ARRAYS)
    return dataset.assign_attrs({FORMAT_ATTR: RUNS_FORMAT, REVISION_ATTR: uuid4().hex})


def _runs_in_block(block: Block, states: States) -> Ints:
    return np.array([len(block.checked_record(states).starts) - block.n_units])


def _columns(pieces: Any, sizes: list[int]) -> list[da.Array]:
    """The three arrays, from pieces that hold so many runs each."""
    types = np.int32, ragged.start_type(pieces.shape[1] - 1), np.int8
    columns = []
    for column, chunks in enumerate([pieces.chunks[0], sizes, sizes]):
        name = f"{ARRAYS[column]}-{uuid4().hex}"
        tasks: dict[Any, Any] = {
            (name, k): Task((name, k), _column, TaskRef((pieces.name, k, 0)), column, size)
            for k, size in enumerate(chunks)
        }
        graph = HighLevelGraph.from_collections(name, tasks, dependencies=[pieces])
        columns.append(da.Array(graph, name, (tuple(chunks),), meta=np.empty(0, types[column])))
    return columns


def _column(runs: Runs, column: int, size: int) -> Any:
    values = (ragged.counts, ragged.starts, ragged.states)[column](runs)
    if len(values) != size:
        raise InputError("The panel changed while it was written, so nothing was written.")
    return values
