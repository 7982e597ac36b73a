"""The units: those of the table and of the roster, in order, with their attributes."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from smrel_xr.errors import InputError, warn
from smrel_xr.tables.account import Account, Count
from smrel_xr.tables.files.parts import Table
from smrel_xr.tables.options import Settings
from smrel_xr.tables.parse.text import (
    PLACEHOLDERS,
    as_text,
    header_key,
    is_blank,
    listing,
    matches,
    read_numbers,
)
from smrel_xr.tables.parse.unit_names import distinct_names, places_among, same_type, unit_names

MAX_COUNT = 100_000_000  # each unit that a count adds gets a name, which takes memory
UNNAMED = "unnamed"


@dataclass(frozen=True)
class UnitValues:
    """For each column that describes units, the distinct pairs of a name and a value."""

    pairs: dict[str, tuple[pa.Array, pd.Series]]

    @classmethod
    def of(cls, names: pa.Array, columns: pd.DataFrame) -> Self:
        return cls({name: _distinct_pairs(names, cells) for name, cells in columns.items()})

    @classmethod
    def merge(cls, several: Sequence[Self]) -> Self:
        pairs = {}
        for column in dict.fromkeys(column for values in several for column in values.pairs):
            found = [values.pairs[column] for values in several if column in values.pairs]
            names, cells = zip(*([pair for pair in found if len(pair[0])] or found), strict=True)
            pairs[column] = _distinct_pairs(pa.concat_arrays(same_type(names)), pd.concat(cells))
        return cls(pairs)

    def column(self, column: str, fleet: pa.Array) -> pd.Series:
        """The value of each unit of a fleet, empty where there is none."""
        names, cells = self.pairs[column]
        places = pd.Index(places_among(names, fleet))
        if places.has_duplicates:
            place = places[places.duplicated()][0]
            raise InputError(
                f"{column!r} must have one value for each unit, and unit {fleet[place].as_py()!r} "
                f"has {listing(cells[places == place].tolist(), most=3)}."
            )
        return cells.set_axis(places).reindex(range(len(fleet)))


def _distinct_pairs(names: pa.Array, cells: pd.Series) -> tuple[pa.Array, pd.Series]:
    cells = as_text(cells) if cells.dtype.kind == "O" else cells
    pairs = pd.DataFrame({"unit": distinct_names(names)[1], "value": cells.array})
    wanted = ~pairs.duplicated().to_numpy() & ~is_blank(cells)
    return names.filter(wanted), cells[wanted].reset_index(drop=True)


def as_attribute(cells: pd.Series, settings: Settings) -> NDArray[Any]:
    """A column as an array that a store can hold: numbers, dates, or text with "" for none."""
    if cells.dtype.kind == "M":
        return np.asarray(cells.dt.tz_convert(None) if cells.dt.tz else cells)
    if cells.dtype.kind in "iuf" and cells.isna().any():
        return np.asarray(cells.to_numpy(dtype=float, na_value=np.nan))
    if cells.dtype.kind != "O":
        return np.asarray(cells.tolist() if cells.dtype.kind == "b" else cells)
    text = as_text(cells)
    blank = np.asarray(text.str.lower().isin(["", *PLACEHOLDERS]))
    is_code = matches(text, r"0[0-9]+|[0-9]{16,}|[0-9]+[eE][0-9]+").any()
    if not is_code and not blank.all() and (blank | matches(text, r"[-+0-9.,eE]+")).all():
        numbers = read_numbers(text, settings.decimal, commas_likely=False)
        if (np.isnan(numbers) == blank).all():
            return numbers.astype(np.int64) if matches(text, r"-?[0-9]+").all() else numbers
    return np.asarray(text, dtype=object)


@dataclass(frozen=True)
class Roster:
    """What `units=` says: how many there are, or their names, or a table of them."""

    count: int | None = None
    table: pd.DataFrame | None = None
    earlier: pa.Array | None = None  # the units of a panel that the table continues

    @classmethod
    def read(cls, settings: Settings, unit: Sequence[str]) -> Self:
        units = settings.units
        if units is None:
            return cls()
        if not unit:
            raise InputError("units= needs unit=, the column that names the units.")
        if isinstance(units, Integral) and not isinstance(units, bool):
            if not 0 < int(units) <= MAX_COUNT:
                raise InputError(f"units={units} is not between 1 and {MAX_COUNT:,}.")
            return cls(count=int(units))
        if isinstance(units, str | os.PathLike) or hasattr(units, "columns"):
            table = Table.open(units, settings).read_whole(unit)
            from_file = isinstance(units, str | os.PathLike)
            return cls(table=_with_title(table, unit) if from_file else table)
        if not isinstance(units, Iterable):
            raise InputError(f"units={units!r} is not a count, a list of names or a table.")
        names = units.to_numpy() if hasattr(units, "to_numpy") else units
        table = pd.DataFrame(names if isinstance(names, np.ndarray) else list(names))
        if table.shape[1] != len(unit):
            raise InputError(f"Each entry of units= must have a value for {listing(unit)}.")
        return cls(table=table.set_axis(list(unit), axis=1))

    @property
    def is_given(self) -> bool:
        return any(part is not None for part in (self.count, self.table, self.earlier))

    def has(self, column: str) -> bool:
        return self._find(column) is not None

    def _find(self, column: str) -> Any:
        titles = [] if self.table is None else self.table.columns
        return next((title for title in titles if header_key(title) == header_key(column)), None)

    def entries(
        self, unit: Sequence[str], seen: pa.Array, settings: Settings, account: Account
    ) -> tuple[pa.Array, UnitValues]:
        """The names on the roster, and what it says about them."""
        assert self.table is not None
        names = unit_names(self.table[self._name_columns(unit, seen, account)])
        columns = {name: self._find(name) for name in settings.unit_columns if self.has(name)}
        cells = self.table[list(columns.values())].set_axis(list(columns), axis=1)
        named = names.drop_null()
        return named.unique(), UnitValues.of(named, cells[np.asarray(names.is_valid())])

    def _name_columns(self, unit: Sequence[str], seen: pa.Array, account: Account) -> list[Any]:
        assert self.table is not None
        if all(map(self.has, unit)):
            return [self._find(name) for name in unit]
        titles = list(self.table.columns)
        if len(titles) == len(unit):
            return titles
        shared = [_count_shared(unit_names(self.table[[title]]), seen) for title in titles]
        if len(unit) > 1 or not any(shared) or shared.count(max(shared)) > 1:
            raise InputError(
                f"The roster has no column {listing(unit)}. Its columns are {listing(titles)}. "
                "Give the one that names the units the same title as in the table."
            )
        account.facts["roster column"] = str(titles[np.argmax(shared)])
        return [titles[np.argmax(shared)]]


def _with_title(roster: pd.DataFrame, unit: Sequence[str]) -> pd.DataFrame:
    """A plain list of names may have no title, and its first name must not be lost as one."""
    [title, *others] = roster.columns
    if others or len(unit) > 1 or header_key(title) == header_key(unit[0]):
        return roster
    names = as_text(roster[title])
    if any(map(str.isdigit, title)) and matches(names, ".*[0-9].*").all():
        return pd.DataFrame({unit[0]: [title, *names]})
    warn(
        f"The roster's first line, {title!r}, is taken as its title and not as a unit. "
        f"Put the title {unit[0]!r} at its top to be sure."
    )
    return roster


def _count_shared(names: pa.Array, others: pa.Array) -> int:
    names, others = same_type([names, others])
    return int(pc.sum(pc.is_in(others, names), min_count=0).as_py())


@dataclass(frozen=True)
class Fleet:
    """All the units, sorted by name. Those that only a count speaks of come last."""

    names: pa.Array
    values: UnitValues

    @classmethod
    def gather(
        cls,
        seen: pa.Array,
        values: UnitValues,
        roster: Roster,
        unit: Sequence[str],
        settings: Settings,
        account: Account,
    ) -> Self:
        names = seen
        if roster.table is not None:
            listed, described = roster.entries(unit, seen, settings, account)
            names = pa.chunked_array(same_type([seen, listed])).unique()
            values = UnitValues.merge([values, described])
            account.add(Count.OFF_ROSTER, len(names) - len(listed))
            if len(seen) and len(names) == len(seen) + len(listed):
                raise InputError(
                    f"No unit of the table ({listing(seen[:3].to_pylist())}, ...) is on the roster "
                    f"({listing(listed[:3].to_pylist())}, ...). Write their names in the same way."
                )
        if roster.earlier is not None:
            names = pa.chunked_array(same_type([names, roster.earlier])).unique()
        names = names.sort()
        if pa.types.is_large_string(names.type):
            account.add(Count.LOOKALIKES, len(names) - len(pc.utf8_lower(names).unique()))
        if roster.count is not None:
            names = _made_up_to(roster.count, names)
        account.add(Count.NO_ROWS, len(names) - len(seen))
        return cls(names, values)

    def column(self, name: str) -> pd.Series:
        return self.values.column(name, self.names)


def _made_up_to(count: int, names: pa.Array) -> pa.Array:
    if count < len(names):
        raise InputError(f"units={count:,} is fewer than the {len(names):,} units in the table.")
    if count == len(names):
        return names
    numbers = pa.array(np.arange(len(names), count) + 1).cast(pa.large_string())
    padded = pc.utf8_lpad(numbers, len(str(count)), "0")
    unnamed = pc.utf8_replace_slice(padded, 0, 0, f"{UNNAMED} ")
    return pa.concat_arrays([names.cast(pa.large_string()), unnamed])
