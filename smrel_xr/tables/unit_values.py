"""Columns that describe units: one value for each, as text until it proves to be a number."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.tables.loops import codes_that_change
from smrel_xr.tables.options import Settings
from smrel_xr.tables.parse.text import (
    NULLS,
    PLACEHOLDERS,
    as_name,
    as_text,
    distinct_cells,
    holds_text,
    is_blank,
    listing,
    matches,
    read_numbers,
)
from smrel_xr.tables.parse.unit_names import joint_names, places_among

_WHOLE_AS_FLOAT = r"^(-?[0-9]+)\.0$"


@dataclass(frozen=True)
class Pairs:
    """The distinct pairs of a unit's name and a value, which is given by its place in `values`."""

    names: pa.Array
    codes: NDArray[np.int32]
    values: pd.Series

    @classmethod
    def of(
        cls, names: pa.Array, places: NDArray[Any], codes: NDArray[Any], values: pd.Series
    ) -> Self:
        """From a place among the names and one among the values for each row. Blanks are none."""
        if values.dtype.kind == "O":
            values = as_name(as_text(values))
            values = values.mask(values.isin(NULLS), "")
        merged, values = distinct_cells(values)
        codes = np.where(is_blank(values)[merged], -1, merged).astype(np.int32).take(codes)
        rows = _first_of_each_pair(places, codes, len(names))
        is_every_name = len(rows) == len(names) and (places[rows] == np.arange(len(rows))).all()
        return cls(names if is_every_name else names.take(places[rows]), codes[rows], values)

    @classmethod
    def merge(cls, several: Sequence[Self], numbered: Callable[[list[pa.Array]], Any]) -> Self:
        several = [pairs for pairs in several if len(pairs.names)] or several
        starts = np.cumsum([0, *(len(pairs.values) for pairs in several)], dtype=np.int32)
        codes = np.concatenate([p.codes + start for p, start in zip(several, starts, strict=False)])
        names, places = numbered([pairs.names for pairs in several])
        return cls.of(names, places, codes, pd.concat([pairs.values for pairs in several]))


def _first_of_each_pair(units: NDArray[Any], codes: NDArray[Any], n_units: int) -> NDArray[Any]:
    rows = np.flatnonzero(codes_that_change(units.astype(np.int32), codes, n_units))
    if np.bincount(units[rows]).max(initial=0) > 1:
        rows = rows[~pd.DataFrame({"unit": units[rows], "code": codes[rows]}).duplicated()]
    return rows


@dataclass(frozen=True)
class UnitValues:
    """What each column that describes units says."""

    pairs: dict[str, Pairs]

    @classmethod
    def of(cls, names: pa.Array, places: NDArray[Any], columns: pd.DataFrame) -> Self:
        """Each row's unit is given by its place among the names."""
        return cls({name: Pairs.of(names, places, *_coded(own)) for name, own in columns.items()})

    @classmethod
    def merge(
        cls, several: Sequence[Self], numbered: Callable[[list[pa.Array]], Any] = joint_names
    ) -> Self:
        """`numbered` stands for `joint_names`, where the caller may have its answer already."""
        columns = dict.fromkeys(column for values in several for column in values.pairs)
        found = {
            name: [own.pairs[name] for own in several if name in own.pairs] for name in columns
        }
        return cls({name: Pairs.merge(pairs, numbered) for name, pairs in found.items()})

    def column(self, column: str, fleet: pa.Array) -> pd.Series:
        """The value of each unit of a fleet, empty where there is none."""
        pairs = self.pairs[column]
        names, cells = pairs.names, pairs.values.take(pairs.codes)
        places = pd.Index(places_among(names, fleet))
        if places.has_duplicates:
            plain = as_text(cells).str.replace(_WHOLE_AS_FLOAT, r"\1", regex=True)
            distinct = ~pd.DataFrame({"unit": places, "value": plain.array}).duplicated().to_numpy()
            places, cells = places[distinct], cells[distinct]
        if places.has_duplicates:
            place = places[places.duplicated()][0]
            raise InputError(
                f"{column!r} must have one value for each unit, and unit {fleet[place].as_py()!r} "
                f"has {listing(cells[places == place].tolist(), most=3)}."
            )
        if len(cells) < len(fleet) and _too_long_for_floats(cells):
            cells = as_text(cells)
        return cells.set_axis(places).reindex(range(len(fleet)))


def _coded(cells: pd.Series) -> tuple[NDArray[Any], pd.Series]:
    """Python's objects become text first: a list has no hash, and 1 would pass for True."""
    return distinct_cells(
        as_text(cells) if cells.dtype.kind == "O" and not holds_text(cells) else cells
    )


def _too_long_for_floats(cells: pd.Series) -> bool:
    return cells.dtype.kind in "iu" and bool((cells.abs() > 2**53).any())


def as_attribute(cells: pd.Series, settings: Settings) -> NDArray[Any]:
    """A column as an array that a store can hold: numbers, dates, or text with "" for none."""
    if cells.dtype.kind == "M":
        return np.asarray(cells.dt.tz_convert(None) if cells.dt.tz else cells)
    if cells.dtype.kind in "iuf" and cells.isna().any():
        return np.asarray(cells.to_numpy(dtype=float, na_value=np.nan))
    if cells.dtype.kind != "O":
        return np.asarray(cells.tolist() if cells.dtype.kind == "b" else cells)
    places, distinct = distinct_cells(as_text(cells))
    text = as_text(distinct)
    numbers = _as_numbers(text, settings)
    return np.asarray((np.asarray(text, dtype=object) if numbers is None else numbers)[places])


def _as_numbers(text: pd.Series, settings: Settings) -> NDArray[Any] | None:
    """Distinct spellings as numbers, unless they are codes or versions."""
    blank = np.asarray(text.str.lower().isin(["", *PLACEHOLDERS]))
    is_code = matches(text, r"0[0-9]+|[0-9]{16,}|[0-9]+[eE][0-9]+").any()
    if is_code or blank.all() or not (blank | matches(text, r"[-+0-9.,eE]+")).all():
        return None
    numbers = read_numbers(text, settings.decimal, commas_likely=False)
    if (np.isnan(numbers) != blank).any() or _are_versions(text[numbers % 1 > 0]):
        return None
    return numbers.astype(np.int64) if matches(text, r"-?[0-9]+").all() else numbers


def _are_versions(fractions: pd.Series) -> bool:
    """Numbers end in a zero only to fill a fixed count of decimals: 2.10 beside 2.9 is none."""
    plain = fractions[matches(fractions, r"[0-9]+[.,][0-9]+")]
    decimals = plain.str.replace(".*[.,]", "", regex=True)
    return bool(decimals.str.endswith("0").any() and decimals.str.len().nunique() > 1)
