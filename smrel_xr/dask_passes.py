"""A pass as a Dask graph. How the work is shared out never changes how the results are added.

A *load* is the rows that are in memory at once. It gives the results of one or more *leaves*,
and those are combined in a tree that depends only on their number.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from smrel_xr import dask_graphs
from smrel_xr.arrays import Ints
from smrel_xr.dask_bands import Bands, Cursor, Heights, edges_of
from smrel_xr.dask_graphs import FAN_IN, Job, is_lazy, map_job, reduce_keys, tree_reduce

# A longer task would hold up Ctrl-C, and would be much to do again if its worker died.
MOST_LOADS_A_TASK = 256
_BANDS_A_TASK = 16


class Node(NamedTuple):
    """The combined result of the leaves from `place` * FAN_IN ** `level` on."""

    level: int
    place: int
    value: Any


@dataclass(frozen=True)
class Tree:
    n_leaves: int
    combine: Callable[[list[Any]], Any]

    def grown(self, nodes: Iterable[Node]) -> list[Node]:
        """Consecutive nodes, with each whole family among them replaced by its parent."""
        stack: list[Node] = []
        for node in nodes:
            stack.append(node)
            while size := self._family_on(stack):
                value = self.combine([child.value for child in stack[-size:]])
                stack[-size:] = [Node(stack[-1].level + 1, stack[-1].place // FAN_IN, value)]
        return stack

    def merged(self, parts: list[list[Node]]) -> list[Node]:
        return self.grown(node for part in parts for node in part)

    def _family_on(self, stack: list[Node]) -> int:
        """The size of the whole family at the top of the stack, or 0."""
        level, place, _ = stack[-1]
        last, size = (self.n_leaves - 1) // FAN_IN**level, place % FAN_IN + 1
        is_youngest = last > 0 and (size == FAN_IN or place == last)
        has_eldest = len(stack) >= size and stack[-size][:2] == (level, place - size + 1)
        return size if is_youngest and has_eldest else 0


@dataclass(frozen=True)
class Pass:
    """`leaves(k, parts, *shared)` gives (place, result) for each leaf of load k, where `parts`
    are that load's rows of each array."""

    loads: Heights
    tree: Tree
    leaves: Callable[..., Iterable[tuple[int, Any]]]
    shared: tuple[Any, ...]

    def over(
        self,
        arrays: Sequence[Any],
        bands: Callable[[Any], Bands | None],
        cut_first: Callable[[Heights], Any],
    ) -> Any:
        """The result. `bands(array)` says how a task can read an array for itself, and
        `cut_first(heights)` gives the first array in chunks of those heights."""
        sources = [bands(array) or array for array in arrays]
        if any(map(is_lazy, sources)):
            node = Job(self._on_load).as_node(scatter=False)
            partials = map_job(node, [cut_first(self.loads), *arrays[1:]])
            return tree_reduce(partials, self.tree.merged)[0].value
        if len(self.loads) == 1 and not any(map(is_lazy, arrays)):
            return self._on_load(0, arrays)[0].value
        return self._in_spans(sources)[0].value

    def _nodes(self, load: int, parts: Sequence[Any]) -> Iterator[Node]:
        return (Node(0, *leaf) for leaf in self.leaves(load, parts, *self.shared))

    def _on_load(self, load: int, parts: Sequence[Any]) -> list[Node]:
        return self.tree.grown(self._nodes(load, parts))

    def _in_spans(self, sources: list[Any]) -> list[Node]:
        """A few tasks for each thread, each of which reads a span of loads for itself."""
        n_loads, edges, token = len(self.loads), edges_of(self.loads), uuid4().hex
        length = _span_length(edges, sources[0])
        bands = [source if isinstance(source, Bands) else None for source in sources]
        job = f"job-{token}"
        tasks: dict[Any, Any] = {job: DataNode(job, Job(self._on_span, bands))}
        keys: list[Any] = []
        for first in range(0, n_loads, length):
            own = edges[first : first + length + 1]
            given = [s[own[0] : own[-1]] if isinstance(s, np.ndarray) else None for s in sources]
            keys.append(key := (f"blocks-{token}", len(keys)))
            tasks[key] = Task(key, _run_span, TaskRef(job), _Span(first, own.tolist(), given))
        return reduce_keys(tasks, keys, self.tree.merged)

    def _on_span(self, span: "_Span", bands: list[Bands | None]) -> list[Node]:
        cursors, offset = [Cursor(own) if own else None for own in bands], span.edges[0]

        def parts(start: int, stop: int) -> Iterator[Any]:
            for cursor, given in zip(cursors, span.given, strict=True):
                if cursor:
                    yield cursor[start:stop]
                else:
                    yield None if given is None else given[start - offset : stop - offset]

        loads = enumerate(pairwise(span.edges), span.first)
        return self.tree.grown(n for k, ends in loads for n in self._nodes(k, [*parts(*ends)]))


def _span_length(edges: Ints, first: Any) -> int:
    """The loads in a task."""
    n_loads, n_threads = len(edges) - 1, dask_graphs.n_threads()
    share = n_loads // (dask_graphs.TASKS_A_THREAD * n_threads)
    length = 1 << max(share.bit_length() - 1, 0)  # A task then has at most two nodes to send.
    if isinstance(first, Bands) and not np.isin(edges, first.edges).all():
        # Two tasks read the band in which they meet, so they should meet seldom.
        rounds = max(1, (len(first.edges) - 1) // (_BANDS_A_TASK * n_threads))
        length = max(length, -(-n_loads // (rounds * n_threads)))
    return min(length, MOST_LOADS_A_TASK)


@dataclass(frozen=True)
class _Span:
    first: int  # Its first load.
    edges: list[int]
    given: list[Any]  # Its rows of those arrays that are in memory.


def _run_span(job: Job, span: _Span) -> Any:
    # Once glibc has freed an array this large, it keeps smaller ones' memory for the next load.
    # Otherwise a fifth of a pass over runs goes to page faults.
    np.empty(2**23, np.int8)
    return job.function(span, *job.shared)
