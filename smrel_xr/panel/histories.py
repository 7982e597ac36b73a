"""The seam between the way that histories are kept and the analyses, which see only runs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from smrel_xr.arrays import Array, Ints
from smrel_xr.dask_bands import Heights, even_heights
from smrel_xr.dask_graphs import is_lazy
from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.codebook import Codebook
from smrel_xr.panel.faults import Trajectory, lost_chunk
from smrel_xr.panel.schema import AGES, NEVER_WRITTEN, UNOBSERVED, States, rows_per_block
from smrel_xr.runs.base import Runs, ScanError
from smrel_xr.runs.checking import checked


@dataclass(frozen=True)
class Block(ABC):
    """Consecutive whole histories, in memory."""

    start: int  # The number of its first unit.
    height: int  # The panel's `units_per_block`.
    initial_age: Ints | None
    entry_age: Ints | None
    attribute: Array | None  # Each unit's value of the attribute that the pass asked for.
    source: str | None

    @property
    def index(self) -> int:
        return self.start // self.height

    @property
    @abstractmethod
    def n_units(self) -> int: ...

    @property
    @abstractmethod
    def n_times(self) -> int: ...

    @abstractmethod
    def recorded(self, horizon: int) -> Runs:
        """The histories up to `horizon`, unchecked and without ages."""

    @abstractmethod
    def cells(self) -> NDArray[np.int8]:
        """The codes, unchecked and perhaps read-only."""

    def runs(self, horizon: int, states: States) -> Runs:
        """The histories up to `horizon`. A history that `states` rule out raises an error."""
        return self._checked(self.recorded(horizon), states)

    def checked_record(self, states: States) -> Runs:
        record = self.recorded(self.n_times - 1)
        self._checked(record, states)
        return record

    def _checked(self, recorded: Runs, states: States) -> Runs:
        try:
            return checked(recorded, states.is_absorbing, self.initial_age, self.entry_age)
        except ScanError as error:
            raise self._explain(states, *error.args) from None

    def checked_codes(self, states: States) -> NDArray[np.int8]:
        self.checked_record(states)
        return self.cells()

    def part(self, rows: slice) -> Self:
        columns = {name: getattr(self, name) for name in (*AGES, "attribute")}
        own = {name: column[rows] for name, column in columns.items() if column is not None}
        return replace(self, start=self.start + (rows.start or 0), **own)

    def _explain(self, states: States, row: int, time: int) -> Exception:
        """The error for the cell at which the scan stopped."""
        codes, unit = self.part(slice(row, row + 1)).cells()[0], self.start + int(row)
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
class Histories(ABC):
    """All the histories of a panel. The arrays are NumPy or Dask ones, as given, and the codebook
    translates them.

    Sums of floats are made block by block, and blocks depend only on the panel's shape. A pass
    reads a *load* at a time, which is one or more blocks.
    """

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
    def blocks(self) -> Heights:
        return even_heights(self.n_units, self.units_per_block)

    @property
    def arrays(self) -> Mapping[str, Any]:
        return {"state": self.cells, "initial_age": self.ages, "entry_age": self.entry_ages}

    @property
    @abstractmethod
    def loads(self) -> Heights: ...

    @property
    @abstractmethod
    def run_edges(self) -> Ints:
        """About how many runs there are before each load and in all, or else the most."""

    @property
    @abstractmethod
    def records(self) -> Any:
        """The array that a pass reads in place of the cells."""

    @abstractmethod
    def cut(self, heights: Heights) -> Any:
        """The records as a Dask array in chunks of `blocks` or of `loads`."""

    @property
    @abstractmethod
    def open_block(self) -> Callable[..., Block]:
        """A small function of the number of a first unit, and of the rows from there of the
        records, the two ages and the attribute."""

    @abstractmethod
    def cells_of(self, rows: Ints) -> Any: ...

    def subset(self, rows: Ints) -> dict[str, Any]:
        """The arrays of these units, as a `Panel` takes them."""
        ages, entry = (None if own is None else own[rows] for own in (self.ages, self.entry_ages))
        return {"cells": self.cells_of(rows), "ages": ages, "entry_ages": entry}

    def same_as(self, other: "Histories") -> bool:
        """Whether both are known to be the same, without reading them."""
        return all(map(_same_array, self.arrays.values(), other.arrays.values()))


def block_ages(codebook: Codebook, start: int, *ages: Any) -> tuple[Ints | None, Ints | None]:
    given = zip(AGES, ages, strict=True)
    initial, entry = (None if own is None else codebook.ages(n, own, start) for n, own in given)
    return initial, entry


def _same_array(first: Any, second: Any) -> bool:
    if is_lazy(first) and is_lazy(second):
        return bool(first.name == second.name)
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return first.__array_interface__ == second.__array_interface__
    return first is second
