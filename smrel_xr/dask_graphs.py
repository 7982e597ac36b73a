"""Cutting arrays into blocks of whole trajectories, and running a job over them with Dask."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeVar
from uuid import uuid4

import dask.array as da
import dask.config
import numpy as np
from dask.base import get_scheduler
from dask.delayed import Delayed, delayed
from dask.highlevelgraph import HighLevelGraph
from dask.layers import ArraySliceDep
from dask.local import get_sync
from dask.sizeof import sizeof
from dask.system import CPU_COUNT
from dask.task_spec import List, Task, TaskRef
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

# Partial results can be tens of megabytes, and each level of the tree holds up to this many.
FAN_IN = 4
TASKS_A_THREAD = 4  # With fewer, threads would idle at the end of a pass.
# Of one-byte cells that are chunked along time, this many blocks are gathered at once.
STRIPE_BLOCKS = 4
LARGE_ARGUMENT_BYTES = 2**22


def is_lazy(array: Any) -> bool:
    return isinstance(array, da.Array)


def block_numbers(n_blocks: int) -> Any:
    """An argument of `blockwise` that gives block k the value (slice(k, k + 1),), with no task."""
    return ArraySliceDep(((1,) * n_blocks,))


def in_rows(array: Any, rows: int | tuple[int, ...]) -> Any:
    """The array as a Dask array whose chunks are `rows` whole rows, or have these heights."""
    chunks = (rows, *array.shape[1:])
    if is_lazy(array):
        return array.rechunk(chunks, method="tasks")
    if len(array) == 0:
        return da.from_array(array, chunks=-1, name=False)
    # Views, because `from_array` would copy the whole array and hash it.
    name, corner = f"rows-{uuid4().hex}", (0,) * (array.ndim - 1)
    sizes = da.core.normalize_chunks(chunks, array.shape)
    views = np.split(array, np.cumsum(sizes[0][:-1], dtype=int))
    graph = {(name, i, *corner): view for i, view in enumerate(views)}
    return da.Array(graph, name, sizes, dtype=array.dtype)


def in_blocks(cells: Any, rows: int) -> Any:
    """Cells as a Dask array of blocks of `rows`, which can be computed in bounded memory."""
    if not is_lazy(cells) or cells.numblocks[1] == 1:
        return in_rows(cells, rows)
    height = stripe_height(cells, rows)
    if max(cells.chunks[0]) <= height or _is_on_workers(cells):
        return in_rows(in_rows(cells, max(rows, cells.chunksize[0])), rows)
    return in_rows(_in_stripes(cells, height), rows)


def stripe_height(cells: Any, rows: int) -> int:
    return int(rows * max(1, STRIPE_BLOCKS // cells.dtype.itemsize))


def _in_stripes(cells: Any, height: int) -> Any:
    """A tall chunk feeds every stripe, so Dask would hold the whole panel. Instead each stripe
    is one task, which reads the chunks again and keeps only its own rows."""
    heights = da.core.normalize_chunks(height, (len(cells),))[0]
    return da.blockwise(
        _run_stripe,
        "ij",
        *(Job(_read_stripe, cells, height).as_node(scatter=False), None),
        *(block_numbers(len(heights)), "i"),
        name=f"stripe-{height}-{cells.name}",
        new_axes={"j": cells.shape[1]},
        adjust_chunks={"i": heights},
        align_arrays=False,
        meta=cells._meta,
    )


def _run_stripe(job: "Job", place: tuple[slice]) -> Any:
    return job.function(place[0].start, *job.shared)


def _read_stripe(index: int, cells: Any, height: int) -> Any:
    stripe = cells[index * height : (index + 1) * height].map_blocks(np.copy, meta=cells._meta)
    return stripe.compute(scheduler=get_sync, callbacks=())


def _is_on_workers(array: Any) -> bool:
    return current_client() is not None and bool(sys.modules["distributed"].futures_of(array))


def current_client() -> Any:
    """The distributed Client that would run a computation now, if any."""
    if "distributed" not in sys.modules:
        return None
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


class Job:
    """A function and its shared arguments, in a form that Dask does not look into or hash."""

    def __init__(self, function: Callable[..., Any], *shared: Any) -> None:
        self.function, self.shared = function, shared

    def __sizeof__(self) -> int:
        return int(sum(map(sizeof, self.shared)))

    def as_node(self, *, scatter: bool) -> Any:
        """One node of the graph. The scheduler keeps it, so it outlives any worker. A graph
        that the user computes would draw Dask's warning on its size; hence `scatter`."""
        if scatter and sizeof(self) > LARGE_ARGUMENT_BYTES and (client := current_client()):
            return delayed(client.scatter(self, broadcast=True, hash=False))
        return delayed(self, name=f"job-{uuid4().hex}", traverse=False)


def _run(job: Job, place: tuple[slice], *parts: Any) -> Any:
    return job.function(place[0].start, parts, *job.shared)


def map_job(
    node: Any,
    arrays: Sequence[Any],
    *,
    shape: tuple[int, ...] = (1,),
    dtype: Any = object,
) -> da.Array:
    """Call the job with each block's number and its rows of each array. The first array is a
    Dask one, whose chunks are the blocks.

    Dask fuses this with the reading of the first array only if no axis is dropped, so the first
    axis of `shape` takes the place of time.
    """
    cells, columns = arrays[0], arrays[1:]
    arguments = [node, None, block_numbers(cells.numblocks[0]), (0,), cells, (0, 1)]
    for column in columns:
        arguments += [None, None] if column is None else [in_rows(column, cells.chunks[0]), (0,)]
    new_axes = dict(enumerate(shape[1:], start=2))
    mapped: da.Array = da.blockwise(
        _run,
        (0, 1, *new_axes),
        *arguments,
        name=f"block-{uuid4().hex}",
        new_axes=new_axes,
        adjust_chunks={0: cells.chunks[0], 1: shape[0]},
        align_arrays=False,
        meta=np.empty((0,) * (1 + len(shape)), dtype),
    )
    return mapped


def _run_piece(job: Job, block: Any, rows: slice) -> Any:
    return job.function(block, rows, *job.shared)


def map_pieces(node: Any, blocks: Any, piece: int, shape: tuple[int, ...], dtype: Any) -> da.Array:
    """Call the job with each block that is a chunk of `blocks`, `piece` rows at a time."""
    name, corner = f"piece-{uuid4().hex}", (0,) * len(shape)
    pieces = [
        ((blocks.name, index, 0), slice(start, min(start + piece, size)))
        for index, size in enumerate(blocks.chunks[0])
        for start in range(0, size, piece)
    ]
    tasks: dict[Any, Any] = {
        (name, i, *corner): (_run_piece, node.key, *args) for i, args in enumerate(pieces)
    }
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=[node, blocks])
    chunks = (tuple(rows.stop - rows.start for _, rows in pieces), *((size,) for size in shape))
    return da.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def tree_reduce(partials: Any, combine: Callable[[list[T]], T]) -> T:
    """Combine the chunks of `partials`, which may be any objects, in order."""
    leaves = partials.to_delayed().ravel()  # This fuses reading with the job.
    keys: list[Any] = [leaf.key for leaf in leaves]
    # A block takes little more than its scheduling. Where there are plenty, a task does several.
    fuses = len(keys) >= FAN_IN * TASKS_A_THREAD * n_threads()
    return reduce_keys(dict(leaves[0].dask), keys, combine, fuses=fuses)


def reduce_keys(
    tasks: dict[Any, Any], keys: list[Any], combine: Callable[[list[T]], T], *, fuses: bool = False
) -> T:
    """Compute these keys of a graph, and combine their results in order."""
    token, level = uuid4().hex, 0
    while len(keys) > 1:
        groups = [keys[start : start + FAN_IN] for start in range(0, len(keys), FAN_IN)]
        # With a name for each level, the scheduler sees the first as roots, and spreads them.
        keys = [(f"combine-{level}-{token}", i) for i in range(len(groups))]
        for key, group in zip(keys, groups, strict=True):
            tasks[key] = Task(key, combine, List(*map(TaskRef, group)))
            if fuses and level == 0 and all(isinstance(tasks[leaf], Task) for leaf in group):
                tasks[key] = Task.fuse(*map(tasks.pop, group), tasks[key], key=key)
        level += 1
    with computing():
        result: T = Delayed(keys[0], tasks).compute()
    return result


def n_threads() -> int:
    client = current_client()
    return max(CPU_COUNT, sum(client.nthreads().values()) if client else 0)


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> Any:
    """Finding the libraries is slow, and only an import can bring a new one."""
    return ThreadpoolController()


@contextmanager
def computing() -> Iterator[None]:
    """The settings under which we compute: Dask supplies the threads, and large nodes are meant."""
    quiet = {"distributed.admin.large-graph-warning-threshold": "1 PB"} if current_client() else {}
    with dask.config.set(quiet), _thread_pools(len(sys.modules)).limit(limits=1, user_api="blas"):
        yield
