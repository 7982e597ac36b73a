"""Columns that describe units: one value for each, as text until it proves to be a number."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.tables.options import Settings
from smrel_xr.tables.parse.text import (
    NULLS,
    PLACEHOLDERS,
    as_name,
    as_text,
    is_blank,
    listing,
    matches,
    read_numbers,
)
from smrel_xr.tables.parse.unit_names import distinct_names, places_among, same_type

_WHOLE_AS_FLOAT = r"^(-?[0-9]+)\.0$"


@dataclass(frozen=True)
class UnitValues:
    """For each column that describes units, the distinct pairs of a name and a value."""

    pairs: dict[str, tuple[pa.Array, pd.Series]]

    @classmethod
    def of(cls, names: pa.Array, places: NDArray[Any], columns: pd.DataFrame) -> Self:
        """Each row's unit is given by its place among the names."""
        return cls({name: _distinct_pairs(names, places, cells) for name, cells in columns.items()})

    @classmethod
    def merge(cls, several: Sequence[Self]) -> Self:
        pairs = {}
        for column in dict.fromkeys(column for values in several for column in values.pairs):
            found = [values.pairs[column] for values in several if column in values.pairs]
            names, cells = zip(*([pair for pair in found if len(pair[0])] or found), strict=True)
            units = distinct_names(pa.concat_arrays(same_type(names)))
            pairs[column] = _distinct_pairs(*units, pd.concat(cells))
        return cls(pairs)

    def column(self, column: str, fleet: pa.Array) -> pd.Series:
        """The value of each unit of a fleet, empty where there is none."""
        names, cells = self.pairs[column]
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


def _distinct_pairs(
    names: pa.Array, places: NDArray[Any], cells: pd.Series
) -> tuple[pa.Array, pd.Series]:
    if cells.dtype.kind == "O":
        cells = as_name(as_text(cells))
        cells = cells.mask(cells.isin(NULLS), "")
    pairs = pd.DataFrame({"unit": places, "value": cells.array})
    wanted = ~pairs.duplicated().to_numpy() & ~is_blank(cells)
    return names.take(places[wanted]), cells[wanted].reset_index(drop=True)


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
    places, distinct = pd.factorize(as_text(cells))
    text = as_text(pd.Series(distinct))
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
