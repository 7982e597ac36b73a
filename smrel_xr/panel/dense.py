"""Histories that are kept as cells: a state for each unit and time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from smrel_xr.arrays import Array, Ints
from smrel_xr.dask_graphs import in_blocks, is_lazy
from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.codebook import Codebook
from smrel_xr.panel.faults import Trajectory, lost_chunk
from smrel_xr.panel.histories import Histories
from smrel_xr.panel.schema import AGES, NEVER_WRITTEN, UNOBSERVED, States, rows_per_block
from smrel_xr.runs.base import Runs
from smrel_xr.runs.from_cells import ScanError, find_runs


@dataclass(frozen=True)
class CellBlock:
    """`codes` may be read-only, and may hold values that are no state: `runs` checks them."""

    index: int
    start: int
    codes: NDArray[np.int8]
    initial_age: Ints | None
    entry_age: Ints | None
    attribute: Array | None
    source: str | None

    @property
    def n_units(self) -> int:
        return len(self.codes)

    def runs(self, horizon: int, states: States) -> Runs:
        try:
            ages = self.initial_age, self.entry_age
            return find_runs(self.codes, horizon, states.is_absorbing, *ages)
        except ScanError as error:
            raise self._explain(states, *error.args) from None

    def checked_codes(self, states: States) -> NDArray[np.int8]:
        self.runs(self.codes.shape[1] - 1, states)
        return self.codes

    def part(self, rows: slice) -> Self:
        columns = {n: getattr(self, n) for n in ("codes", "initial_age", "entry_age", "attribute")}
        own = {name: column[rows] for name, column in columns.items() if column is not None}
        return replace(self, start=self.start + (rows.start or 0), **own)

    def _explain(self, states: States, row: int, time: int) -> Exception:
        """The error for the cell at which the scan stopped."""
        codes, unit = self.codes[row], self.start + int(row)
        where = f" in {self.source}" if self.source else ""
        if codes[time] == NEVER_WRITTEN:
            return lost_chunk(self.source, f"the state at time {time}", unit)
        if not UNOBSERVED <= codes[time] < len(states):
            return InputError(
                f"The code {codes[time]} of ",
                Trajectory(unit),
                f" at time {time}{where} is not a state. "
                f"Codes run from 0 to {len(states) - 1}, for "
                f"{', '.join(map(repr, states.labels))}, and -1 is unobserved.",
                Advice(" Correct the cell, or name every state in ", Option("labels"), "."),
            )
        entered = int(np.isin(codes, np.flatnonzero(states.is_absorbing)).argmax())
        absorbing, other = states.labels[codes[entered]], states.labels[codes[time]]
        return InputError(
            f"The state {absorbing!r} is absorbing, but ",
            Trajectory(unit),
            f"{where} enters it at time {entered} and is in {other!r} at time {time}.",
            Advice(
                f" Correct the record, or leave {absorbing!r} out of ", Option("absorbing"), "."
            ),
        )


@dataclass(frozen=True, eq=False)
class CellHistories:
    """The arrays are NumPy or Dask ones, as given. The codebook translates each block."""

    cells: Any
    ages: Any
    entry_ages: Any
    codebook: Codebook

    @property
    def n_units(self) -> int:
        return int(self.cells.shape[0])

    @property
    def n_times(self) -> int:
        return int(self.cells.shape[1])

    @property
    def units_per_block(self) -> int:
        return rows_per_block(self.n_times)

    @property
    def arrays(self) -> Mapping[str, Any]:
        return {"state": self.cells, "initial_age": self.ages, "entry_age": self.entry_ages}

    @property
    def open_block(self) -> Callable[..., CellBlock]:
        return partial(_open_block, self.codebook, self.units_per_block)

    def subset(self, rows: Array) -> Self:
        cells = in_blocks(self.cells, self.units_per_block) if is_lazy(self.cells) else self.cells
        ages, entry = (None if own is None else own[rows] for own in (self.ages, self.entry_ages))
        return replace(self, cells=cells[rows], ages=ages, entry_ages=entry)

    def same_as(self, other: Histories) -> bool:
        return isinstance(other, CellHistories) and all(
            map(_same_array, self.arrays.values(), other.arrays.values())
        )


def _open_block(
    codebook: Codebook, height: int, index: int, cells: Array, ages: Any, entry: Any, attribute: Any
) -> CellBlock:
    start = index * height
    codes = codebook.codes(cells, start)
    given = zip(AGES, (ages, entry), strict=True)
    ages, entry = (None if own is None else codebook.ages(n, own, start) for n, own in given)
    return CellBlock(index, start, codes, ages, entry, attribute, codebook.source)


def _same_array(first: Any, second: Any) -> bool:
    if is_lazy(first) and is_lazy(second):
        return bool(first.name == second.name)
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return first.__array_interface__ == second.__array_interface__
    return first is second
