"""A validated panel, and passes over its blocks."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, Self, TypeVar
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from smrel_xr.arrays import Ints
from smrel_xr.dask_bands import Bands, edges_of, origin_of
from smrel_xr.dask_graphs import Job, is_lazy, map_job, map_pieces, stripe_height
from smrel_xr.dask_passes import Pass, Tree
from smrel_xr.errors import InputError, StoreError
from smrel_xr.io.storage_errors import is_from_storage
from smrel_xr.io.zarr_xarray import bands_in
from smrel_xr.panel.attributes import array_of, restored
from smrel_xr.panel.codebook import Codebook, plain
from smrel_xr.panel.dense import CellHistories
from smrel_xr.panel.exact_totals import EXACT, has_exact_totals
from smrel_xr.panel.faults import name_units, unreadable
from smrel_xr.panel.histories import Block, Histories
from smrel_xr.panel.indexes import refusing_other_labels, with_ids
from smrel_xr.panel.lazy_runs import LazyRuns
from smrel_xr.panel.run_length import RunHistories
from smrel_xr.panel.schema import AGES, LATEST_STEP, States, Step
from smrel_xr.panel.time_axis import Clock
from smrel_xr.runs.base import Runs
from smrel_xr.runs.gaps import Bridging

T = TypeVar("T")

PIECE_BYTES = 2**26


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Trajectories, ready for a pass. `cells` and `ages` are NumPy or Dask arrays as they were
    given; the codebook translates them block by block."""

    cells: Any
    ages: Any
    codebook: Codebook
    states: States
    clock: Clock
    dims: tuple[Any, Any] = ("trajectory", "time")
    others: Mapping[Any, xr.Variable] = field(default_factory=dict)
    coordinates: frozenset[Any] = frozenset()
    attrs: dict[Any, Any] = field(default_factory=dict)
    entry_ages: Any = None
    bridging: Bridging = Bridging()
    whole: "Panel | None" = None  # The panel of which this is a subset,
    rows: NDArray[np.intp] | None = None  # and its rows there.
    token: str = field(default_factory=lambda: uuid4().hex)  # Unlike id(), it survives pickling.

    @property
    def histories(self) -> Histories:
        """What the passes read: the runs that the cells stand for, if they do, or the cells."""
        given = self.cells, self.ages, self.entry_ages, self.codebook
        lazy = origin_of(self.cells, LazyRuns)
        if lazy and self.codebook.is_plain(self.cells.dtype):
            return RunHistories(*given, lazy)
        return CellHistories(*given)

    @property
    def n_units(self) -> int:
        return int(self.cells.shape[0])

    @property
    def n_times(self) -> int:
        return int(self.cells.shape[1])

    @property
    def step(self) -> Step:
        return self.clock.step

    @property
    def source(self) -> str | None:
        return self.codebook.source

    @property
    def ids(self) -> Any:
        return self.attribute(self.dims[0]) if self.dims[0] in self.others else None

    @property
    def exact_totals(self) -> tuple[Any, ...]:
        """The arrays of `EXACT`, if a reader gave them. They may be stale: see `vouched_totals`."""
        if not has_exact_totals(self.others, self.dims[0]):
            return ()
        return tuple(array_of(self._other(name)) for name in EXACT)

    @property
    def attribute_names(self) -> list[Any]:
        """The user's own variables that have a value for each unit, and the ids."""
        ours = (*EXACT, LATEST_STEP)
        return [k for k, v in self.others.items() if v.dims == self.dims[:1] and k not in ours]

    def attribute(self, name: str) -> Any:
        """A unit attribute, as a NumPy or a Dask array."""
        known = self.attribute_names
        if name in AGES and (ages := self.histories.arrays[name]) is not None:
            return ages
        if name not in self.others or self.others[name].dims != self.dims[:1]:
            choices = f"It has {', '.join(map(repr, known))}." if known else "It has none."
            raise InputError(f"{name!r} is not a unit attribute of this panel. {choices}")
        return array_of(restored(self._other(name)))

    def _other(self, name: Any) -> xr.Variable:
        other = self.others[name]
        if self.rows is None:
            return other
        return other.isel({self.dims[0]: self.rows}, missing_dims="ignore")

    def name_unit(self, row: int) -> str:
        """A trajectory's number and id, for messages."""
        number = int(row if self.rows is None else self.rows[row])
        if self.dims[0] not in self.others:
            return f"trajectory {number}"
        return f"trajectory {number} ({plain(self.others[self.dims[0]][number].values[()])!r})"

    def same_trajectories(self, other: "Panel") -> bool:
        """Whether both are known to hold the same cells and ages, whatever the states' roles."""
        if self.whole is not None and other.whole is not None:
            same_rows = np.array_equal(np.asarray(self.rows), np.asarray(other.rows))
            return same_rows and self.whole.same_trajectories(other.whole)
        return self.token == other.token or self.histories.same_as(other.histories)

    def subset(self, rows: NDArray[np.intp]) -> Self:
        """The trajectories with these sorted numbers."""
        if len(rows) == 0:
            raise InputError("The selection has no trajectories.")
        return replace(
            self,
            **self.histories.subset(rows),
            whole=self.whole or self,
            token=uuid4().hex,
            rows=rows if self.rows is None else self.rows[rows],
        )

    def reduce(
        self,
        chunk: Callable[..., T],
        combine: Callable[[list[T]], T],
        *shared: Any,
        attribute: Any = None,
        columns: Sequence[Any] | Mapping[str, Any] = (),
        exact: bool = False,
    ) -> T:
        """`chunk(block, *shared)` of each block, combined in block order in a fixed tree.

        `attribute` is a unit attribute's name, or an array with a value for each trajectory.
        The block's part of each of the `columns`, which are such arrays too, follows `shared`.
        They are the exact totals, unless they have names.
        If the results are `exact`, as whole numbers are, `chunk` may get several blocks as one.
        """
        values = self.attribute(attribute) if isinstance(attribute, str) else attribute
        if values is not None and len(values) != self.n_units:
            raise InputError(f"There are {len(values)} values for {self.n_units} trajectories.")
        histories = self.histories
        named = columns if isinstance(columns, Mapping) else dict(zip(EXACT, columns, strict=False))
        arrays = histories.records, self.ages, self.entry_ages, values, *named.values()
        loads = histories.loads
        tree = Tree(len(loads if exact else histories.blocks), combine)
        job = (histories.open_block, edges_of(loads), exact, chunk, *shared)
        suspects = {attribute if isinstance(attribute, str) else "attribute": values}
        with self.explaining({**suspects, **named}):
            result: T = Pass(loads, tree, _leaves, job).over(arrays, self._bands, histories.cut)
        return result

    def _bands(self, array: Any) -> Bands | None:
        """How a task can read this array for itself, if it can."""
        if not is_lazy(array):
            return None
        rows = self.histories.units_per_block
        most = stripe_height(array, rows) if array.ndim > 1 else max(rows, array.chunksize[0])
        return origin_of(array, Bands) or bands_in(array, rows, most)

    def map(
        self,
        func: Callable[..., Any],
        *shared: Any,
        shape: tuple[int, ...],
        dtype: Any,
        columns: Iterable[Any] = (),
    ) -> da.Array:
        """The lazy array of `func(block, rows, *shared)`, the result for `block.part(rows)`.

        A block is cut into as many slices `rows` as keep the result's chunks small. The whole
        block's part of each of the `columns` follows `shared`.
        """
        histories = self.histories
        parts = histories.cut(histories.blocks), self.ages, self.entry_ages, None, *columns
        rows, open_block = histories.units_per_block, histories.open_block
        piece = max(1, PIECE_BYTES // max(1, prod(shape) * np.dtype(dtype).itemsize))
        if shape and piece >= min(rows, self.n_units):
            job = Job(_on_block, open_block, rows, _on_all_rows, func, *shared)
            return map_job(job.as_node(scatter=True), parts, shape=shape, dtype=dtype)
        node = Job(_on_block, open_block, rows, _itself).as_node(scatter=False)
        blocks = map_job(node, parts)
        return map_pieces(
            Job(_on_rows, func, *shared).as_node(scatter=True), blocks, piece, shape, dtype
        )

    @contextmanager
    def explaining(self, arrays: Mapping[str, Any] | None = None) -> Iterator[None]:
        """Give errors of a computation on this panel the unit's id, or the damaged chunk."""
        try:
            yield
        except (InputError, StoreError) as error:
            with suppress(Exception):  # The ids may be damaged too.
                name_units(error, self.name_unit)
            raise
        except Exception as error:
            suspects = {**self.histories.arrays, **(arrays or {})}
            if is_from_storage(error) and (found := unreadable(error, self.source, suspects)):
                raise found from error
            raise

    def codes(self, *, checked: bool) -> Any:
        """The int8 codes, lazy if the cells are. Codes that need no translation are only
        validated if `checked`."""
        if not checked and self.codebook.is_plain(self.cells.dtype):
            return self.cells
        if is_lazy(self.cells):
            return self.map(_checked_rows, self.states, shape=(self.n_times,), dtype=np.int8)
        rows, open_block = self.histories.units_per_block, self.histories.open_block
        with self.explaining():
            blocks = [
                open_block(index * rows, cells, None, None, None).checked_codes(self.states)
                for index, cells in enumerate(np.split(self.cells, range(rows, self.n_units, rows)))
            ]
        return self.cells if self.codebook.is_plain(self.cells.dtype) else np.concatenate(blocks)

    def recorded(self) -> LazyRuns:
        """The runs as they are recorded, checked. An error in them names no id."""
        histories = self.histories
        job = Job(_record_of_load, histories.open_block, edges_of(histories.loads), self.states)
        arrays = [histories.cut(histories.loads)]
        pieces = map_job(job.as_node(scatter=False), arrays, shape=(self.n_times,))
        return LazyRuns(pieces, histories.run_edges)

    def checked_ages(self) -> dict[str, Any]:
        """Those of `AGES` that the panel has, as int32 steps; lazy if they were given so."""
        given = {name: own for name in AGES if (own := self.histories.arrays[name]) is not None}
        meta = np.empty(0, np.int32)
        with self.explaining():
            return {
                name: own.map_blocks(_ages_of_chunk, name, self.codebook, meta=meta)
                if is_lazy(own)
                else self.codebook.ages(name, own, 0)
                for name, own in given.items()
            }

    def to_dataset(self, *, checked: bool = False) -> xr.Dataset:
        """The panel in our own schema, with every other variable that it came with."""
        names = dict(zip(self.dims, ("trajectory", "time"), strict=True))
        codes = self.codes(checked=checked)
        data: dict[Any, Any] = {"state": (("trajectory", "time"), codes, self.states.to_attrs())}
        data |= {name: ("trajectory", own, AGES[name]) for name, own in self.checked_ages().items()}
        coords: dict[Any, Any] = {"time": ("time", np.arange(self.n_times), self.clock.to_attrs())}
        for key in self.others:
            other = restored(self._other(key).to_base_variable())
            other.dims = tuple(names.get(dim, dim) for dim in other.dims)
            name = names.get(key, key)
            if name in data or name in coords or (key == "trajectory" and key != self.dims[0]):
                raise InputError(f"A panel needs the name {name!r}. Rename your variable {key!r}.")
            (coords if key in self.coordinates else data)[name] = other
        ids = coords.pop("trajectory") if is_lazy(self.ids) else None
        dataset = xr.Dataset(data, coords, dict(self.attrs))
        if ids is not None:
            dataset = dataset.assign_coords(with_ids("trajectory", ids))
        dataset = refusing_other_labels(dataset)
        dataset.encoding = {"source": self.source} if self.source else {}
        return dataset


def _leaves(
    load: int,
    parts: Any,
    open_block: Callable[..., Block],
    edges: Ints,
    exact: bool,
    function: Callable[..., T],
    *shared: Any,
) -> Iterator[tuple[int, T]]:
    whole, columns = open_block(int(edges[load]), *parts[:4]), parts[4:]
    if exact:
        yield load, function(whole, *shared, *columns)
        return
    for start in range(0, whole.n_units, whole.height):
        rows = slice(start, start + whole.height)
        block = whole.part(rows)
        yield block.index, function(block, *shared, *(column[rows] for column in columns))


def _on_block(
    index: int,
    parts: Any,
    open_block: Callable[..., Block],
    height: int,
    function: Callable[..., T],
    *shared: Any,
) -> T:
    return function(open_block(index * height, *parts[:4]), *shared, *parts[4:])


def _on_all_rows(block: Block, function: Callable[..., T], *shared: Any) -> T:
    return function(block, slice(0, block.n_units), *shared)


def _itself(block: Block, *columns: Any) -> tuple[Any, ...]:
    return block, *columns


def _on_rows(loaded: tuple[Any, ...], rows: slice, function: Callable[..., T], *shared: Any) -> T:
    return function(loaded[0], rows, *shared, *loaded[1:])


def _checked_rows(block: Block, rows: slice, states: States) -> NDArray[np.int8]:
    return block.part(rows).checked_codes(states)


def _record_of_load(
    load: int, parts: Any, open_block: Callable[..., Block], edges: Ints, states: States
) -> Runs:
    try:
        return open_block(int(edges[load]), *parts, None, None, None).checked_record(states)
    except (InputError, StoreError) as error:
        name_units(error, "trajectory {}".format)  # It may be no row of the panel that is written.
        raise


def _ages_of_chunk(
    ages: NDArray[Any], name: str, codebook: Codebook, block_info: Any = None
) -> Any:
    return codebook.ages(name, ages, block_info[0]["array-location"][0][0])
