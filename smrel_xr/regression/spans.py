"""The rows of a regression: units, or groups of like units, with their spans of age at risk."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from smrel_xr.arrays import Floats, Ints, Mask
from smrel_xr.jit import bare_loop
from smrel_xr.runs.base import Runs, sojourn


class Spans(NamedTuple):
    """Row r has the spans offsets[r]..offsets[r + 1] - 1, and each stands for `counts` alike.

    A span stays in its state at the ages from `entries` up to, but not at, `exits`. At that age
    it jumps to its target, unless the target is its own state.
    """

    offsets: Ints
    states: Ints
    entries: Ints
    exits: Ints
    targets: Ints
    counts: Floats

    @classmethod
    def empty(cls, n_rows: int, n_spans: int) -> Self:
        kinds = np.int8, np.int32, np.int32, np.int8, np.float64
        return cls._make([np.zeros(n_rows + 1, np.int64), *(np.empty(n_spans, k) for k in kinds)])

    @classmethod
    def of(cls, runs: Runs, is_wanted: Mask, is_complete: Mask) -> Self:
        """The sojourns of known age in the wanted states, of the units that are complete."""
        spans = cls.empty(runs.n_units, len(runs.starts) - runs.n_units)
        _collect(runs, is_wanted, is_complete, spans)
        return cls._make([spans.offsets, *(column[: spans.offsets[-1]] for column in spans[1:])])

    @property
    def sizes(self) -> Ints:
        return np.diff(self.offsets)


class Rows(NamedTuple):
    """`numbers` is [number, row], and `levels` has the codes [factor, row]."""

    spans: Spans
    numbers: Floats
    levels: Ints

    @property
    def n_rows(self) -> int:
        return len(self.spans.offsets) - 1

    def pieces(self, size: int) -> Iterator[tuple[int, int]]:
        return ((first, min(first + size, self.n_rows)) for first in range(0, self.n_rows, size))

    def take(self, chosen: Ints, weights: Floats) -> Self:
        """These rows, each standing for so many."""
        sizes = self.spans.sizes[chosen]
        offsets = np.append(0, sizes.cumsum())
        places = np.repeat(self.spans.offsets[chosen] - offsets[:-1], sizes)
        places += np.arange(len(places))
        spans = Spans._make([offsets, *(column[places] for column in self.spans[1:])])
        spans.counts[:] *= weights.repeat(sizes)
        return type(self)(spans, self.numbers.take(chosen, 1), self.levels.take(chosen, 1))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        offsets = np.concatenate([[0], *(part.spans.sizes for part in parts)]).cumsum()
        columns = zip(*(part.spans[1:] for part in parts), strict=True)
        return cls(
            Spans(offsets, *map(np.concatenate, columns)),
            np.hstack([part.numbers for part in parts]),
            np.hstack([part.levels for part in parts]),
        )


@bare_loop
def _collect(runs: Runs, is_wanted: Mask, is_complete: Mask, spans: Spans) -> None:
    n, u = 0, np.uint64
    for unit in range(len(is_complete)):
        for run in range(runs.offsets[unit], runs.offsets[unit + 1] - 1):
            state = runs.states[u(run)]
            if state >= 0 and is_wanted[u(state)] and is_complete[unit]:
                age, steps, to = sojourn(runs, run)
                spans.states[u(n)], spans.targets[u(n)], spans.counts[u(n)] = state, to, 1.0
                spans.entries[u(n)], spans.exits[u(n)] = age, age + steps - (to != state)
                n += age >= 0 and steps > 0
        spans.offsets[unit + 1] = n


@bare_loop
def count_events(spans: Spans, affected: Mask, events: Floats) -> None:
    """Each row's jumps of the kinds `affected[state, to]`."""
    u = np.uint64
    for row in range(len(events)):
        total = 0.0
        for k in range(spans.offsets[row], spans.offsets[row + 1]):
            total += affected[u(spans.states[u(k)]), u(spans.targets[u(k)])]
        events[row] = total
