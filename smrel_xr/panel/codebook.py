"""From the cells and ages that other tools wrote to our int8 codes and int32 ages."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.jit import bare_loop
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.panel.faults import Trajectory, lost_chunk
from smrel_xr.panel.schema import (
    MAX_STATES,
    NEVER_WRITTEN,
    UNKNOWN_AGE,
    UNOBSERVED,
    Label,
    as_labels,
)

AGE_NEVER_WRITTEN = -(2**31)
MAX_AGE = 2**30
NOT_A_STATE = -127
EMPTY_CELLS = (None, "", UNOBSERVED, "nan", "<NA>")  # `astype(str)` leaves the last two


def plain(value: Any) -> Any:
    """A cell as a Python value: text for bytes, an integer for a whole float, None if missing."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return None if pd.isna(value) is True else value


def fill_values(attrs: Mapping[Any, Any]) -> tuple[Any, ...]:
    """What CF attributes, or a variable's encoding, declare to be missing."""
    declared = (as_labels(attrs.get(name)) for name in ("_FillValue", "missing_value"))
    return tuple(plain(value) for values in declared for value in values)


def distinct(cells: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each cell's position among the distinct values, or -1 if it is missing, and those values."""
    flat = cells.ravel()
    flat = flat.astype(flat.dtype.newbyteorder("=") if flat.dtype.kind in "iufb" else object)
    try:
        positions, values = pd.factorize(flat)
    except TypeError as error:
        raise InputError(f"Each cell must be one state, a number or text ({error}).") from None
    return positions.reshape(cells.shape), values


def values_seen(cells: NDArray[Any]) -> set[Any]:
    """The distinct values, or enough of them to show that there are too many."""
    if cells.dtype.kind in "iu" and (high := int(cells.max())) - (low := int(cells.min())) < 16:
        return {value for value in range(low, high + 1) if (cells == value).any()}
    positions, values = distinct(cells)
    return {*map(plain, values[: 2 * MAX_STATES]), *([None] if positions.min() < 0 else [])}


def labels_among(values: set[Any]) -> tuple[Label, ...]:
    """The values that can be states without being named as such, sorted."""
    text = sorted(value for value in values if isinstance(value, str))
    numbers = sorted(value for value in values if isinstance(value, int) and value >= 0)
    return (*numbers, *text)


def check_labels(labels: tuple[Label, ...]) -> None:
    if len(labels) > MAX_STATES:
        raise InputError(
            f"The panel has more than the {MAX_STATES} states allowed: "
            f"{', '.join(map(repr, labels[:5]))} and so on. If the cells are measurements, "
            "group them into a few states first."
        )
    for position, label in enumerate(labels):
        if not isinstance(label, str | Real) or label != label:
            raise InputError(f"The label {label!r} is not text or a number. Give it a name.")
        if label in labels[:position]:
            raise InputError(f"The label {label!r} is given twice. Give each state its own.")


@dataclass(frozen=True)
class Codebook:
    """What cells mean: `values[code]` stands for that state, and `missing` for unobserved.

    `masked` is the value that xarray turned into NaN, where that value does not mean unobserved.
    `age_stride` is the number of the initial ages' steps in one step of the panel.
    """

    values: tuple[Any, ...]
    missing: tuple[Any, ...] = ()
    masked: Any = None
    missing_ages: tuple[Any, ...] = ()
    masked_age_is_lost: bool = False
    age_stride: int = 1
    source: str | None = None

    def is_plain(self, dtype: np.dtype[Any]) -> bool:
        """Whether cells of this type are our codes already."""
        return dtype == np.int8 and self._counts_from_zero and set(self.missing) <= {UNOBSERVED}

    @property
    def _counts_from_zero(self) -> bool:
        return self.values == tuple(range(len(self.values)))

    def codes(self, cells: NDArray[Any], start: int) -> NDArray[np.int8]:
        """The codes of a block's cells. `start` is the number of its first trajectory."""
        if self.is_plain(cells.dtype):
            return np.ascontiguousarray(cells)
        codes = self._translate(cells)
        if codes.min() < UNOBSERVED:
            row, time = np.argwhere(codes < UNOBSERVED)[0].tolist()
            raise self._not_a_state(plain(cells[row, time]), start + row, time)
        return np.ascontiguousarray(codes)

    def _translate(self, cells: NDArray[Any]) -> NDArray[np.int8]:
        if self.is_plain(np.dtype(np.int8)) and cells.dtype.kind in "iu" and cells.dtype.isnative:
            codes, flat = np.empty(cells.shape, np.int8), cells.ravel().view()
            flat.flags.writeable = False  # One compiled version then serves all.
            _narrow(flat, len(self.values), codes.ravel())
            return codes
        meaning: dict[Any, int] = dict.fromkeys((*EMPTY_CELLS, *self.missing), UNOBSERVED)
        meaning |= {value: code for code, value in enumerate(self.values)}
        if self.masked is not None:
            meaning[None] = meaning.get(self.masked, NOT_A_STATE)
        if cells.dtype.kind in "iufb" and len(self.values) <= 16:
            return _by_comparison(cells, meaning)
        positions, values = distinct(cells)
        table = [meaning.get(plain(value), NOT_A_STATE) for value in (*values, None)]
        return np.asarray(np.array(table, np.int8)[positions])

    def _not_a_state(self, value: Any, row: int, time: int) -> Exception:
        if value is None or (value == NEVER_WRITTEN and self.source and self._counts_from_zero):
            return lost_chunk(self.source, f"the state at time {time}", row)
        where = f" at time {time}" + (f" in {self.source} " if self.source else " ")
        if isinstance(value, float):
            advice = "is not a whole number, so it is no state. Group measurements into states."
        else:
            advice = Message(
                f"is not a state. Cells may be {''.join(f'{value!r}, ' for value in self.values)}"
                "or -1 or NaN for unobserved.",
                Advice(" Correct the cell, or name every state in ", Option("labels"), "."),
            )
        return InputError(f"The value {value!r} of ", Trajectory(row), where, advice)

    def ages(self, name: str, given: NDArray[Any], start: int) -> NDArray[np.int32]:
        """A block's initial or entry ages, checked, in steps of the panel."""
        if given.dtype != np.int32 or self.missing_ages:
            given = _as_floats(name, given)
            blank = AGE_NEVER_WRITTEN if self.masked_age_is_lost else UNKNOWN_AGE
            given[np.isin(given, self.missing_ages)] = UNKNOWN_AGE
            given[np.isnan(given)] = blank
        bad = (given < UNKNOWN_AGE) | (given > MAX_AGE) | (given != np.floor(given))
        if bad.any():
            raise self._not_an_age(name, plain(given[bad][0]), start + int(bad.argmax()))
        # A change lands on the next grid point, so an age on a coarser grid rounds down.
        return np.ascontiguousarray(given // self.age_stride, np.int32)

    def _not_an_age(self, name: str, value: Any, row: int) -> Exception:
        if value == AGE_NEVER_WRITTEN:
            return lost_chunk(self.source, f"the {name.replace('_', ' ')}", row)
        return InputError(
            f"The {name} of ",
            Trajectory(row),
            f" is {value!r}. It must be a whole number of steps from 0 to {MAX_AGE}, or -1 or NaN "
            "if it is unknown.",
        )


def _as_floats(name: str, ages: NDArray[Any]) -> NDArray[np.float64]:
    try:
        return np.where(pd.isna(ages), np.nan, ages).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers of steps ({error}).") from None


@bare_loop
def _narrow(cells: NDArray[Any], n_states: int, codes: NDArray[np.int8]) -> None:
    for place in range(len(cells)):
        cell = cells[place]
        codes[place] = np.int8(cell) if UNOBSERVED <= cell < n_states else np.int8(NOT_A_STATE)


def _by_comparison(cells: NDArray[Any], meaning: Mapping[Any, int]) -> NDArray[np.int8]:
    """For a few numbers, one vectorised comparison each is much faster than hashing the cells."""
    cells = cells.view(np.uint8) if cells.dtype == bool else cells
    codes = np.full_like(cells, NOT_A_STATE, dtype=np.int8).view(np.uint8)
    for value, code in meaning.items():
        if value is None and cells.dtype.kind == "f":
            codes += np.isnan(cells) * np.uint8(code - NOT_A_STATE)
        elif isinstance(value, Real):
            codes += (cells == value) * np.uint8(code - NOT_A_STATE)
    return codes.view(np.int8)
