"""The names of units, as Arrow arrays of integers or of text."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from smrel_xr.tables.parse.text import as_name, as_text, to_arrow
from smrel_xr.tables.parse.text_bytes import (
    DIGIT,
    LETTER,
    TextIndex,
    distinct_texts,
    kinds_of_bytes,
    sorted_texts,
)

_WHOLE = r"0|-?[1-9][0-9]{0,17}"
_SAVED_AS_FLOAT = rf"^({_WHOLE})\.0$"  # as a column of whole numbers with a gap often is


def unit_names(columns: pd.DataFrame) -> pa.Array:
    """Each row's unit, null where there is none. Several columns are joined by "/"."""
    names = [_names(column) for _, column in columns.items()]
    if len(names) == 1:
        return names[0]
    texts = [without_point_zero(name.cast(pa.string())) for name in names]
    escaped = [pc.replace_substring_regex(text, r"[\\/]", r"\\\0") for text in texts]
    return pc.binary_join_element_wise(*escaped, "/").cast(pa.large_string())


def _names(values: pd.Series) -> pa.Array:
    """Integers if that loses nothing, so that a CSV file and a data frame agree; else text."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes = values.cat.codes.to_numpy()
        return _names(values.cat.categories.to_series()).take(pa.array(codes, mask=codes < 0))
    if values.dtype.kind in "iuf":
        with suppress(pa.ArrowInvalid):
            return to_arrow(values).cast(pa.int64()) if _are_exact(values) else _rounded(values)
    text = to_arrow(as_name(as_text(values))).cast(pa.large_string())
    if pc.min(pc.binary_length(text)).as_py() == 0:
        text = pc.if_else(pc.equal(text, ""), None, text)
    return text.cast(pa.int64()) if _all_whole(text) else text


def _are_exact(numbers: pd.Series) -> bool:
    """Whether their type tells each from the next whole number."""
    if numbers.dtype.kind != "f":
        return True
    return not (numbers.abs() > 2 ** (53 if numbers.dtype.itemsize == 8 else 24)).any()


def _rounded(numbers: pd.Series) -> pa.Array:
    """Floats that have lost digits, written so that it shows."""
    values = numbers.to_numpy(float, na_value=np.nan).tolist()
    return pa.array([None if x != x else f"{x:.16E}" for x in values], pa.large_string())


def _all_whole(text: pa.Array) -> bool:
    return all(
        pc.all(pc.match_substring_regex(sample, f"^({_WHOLE})$"), min_count=0).as_py()
        for sample in (text[:100], text)
    )


def is_serial(text: pa.Array) -> NDArray[np.bool_]:
    """Letters and digits mixed, as most names are. They need no slower look."""
    return np.asarray((kinds_of_bytes(text) == LETTER + DIGIT) & np.asarray(text.is_valid()))


def without_point_zero(text: pa.Array) -> pa.Array:
    if not pc.any(pc.ends_with(text, ".0")).as_py():
        return text
    return pc.replace_substring_regex(text, _SAVED_AS_FLOAT, r"\1")


def settled(lists: Sequence[pa.Array]) -> list[pa.Array]:
    """All the lists of a fleet's distinct names, in one type and spelling.

    Only the whole fleet can show that "1.0" is the unit 1: it is not, beside a "1.1".
    """
    lists = same_type(lists)
    every = pa.concat_arrays(lists)
    if pa.types.is_integer(every.type):
        return lists
    if (plain := without_point_zero(every)) is not every:
        if pc.any(pc.match_substring_regex(plain, r"^-?[0-9]+\.[0-9]+$")).as_py():
            return lists
        lists = [without_point_zero(names).unique() for names in lists]
    return [names.cast(pa.int64()) for names in lists] if _all_whole(plain) else lists


def distinct_names(names: pa.Array) -> tuple[pa.Array, NDArray[np.int32]]:
    """The different names, and the place among them of each one given."""
    if pa.types.is_large_string(names.type) and not names.null_count:
        return distinct_texts(names)
    if not _are_dense(names):
        encoded = names.dictionary_encode()
        return encoded.dictionary, encoded.indices.to_numpy()
    numbers = names.to_numpy()
    low = numbers.min()
    distinct = pa.array(np.flatnonzero(np.bincount(numbers - low)) + low)
    return distinct, places_among(names, distinct)


def sorted_names(names: pa.Array) -> pa.Array:
    return sorted_texts(names) if pa.types.is_large_string(names.type) else names.sort()


def joint_names(lists: Sequence[pa.Array]) -> tuple[pa.Array, NDArray[np.int32]]:
    """`distinct_names` of several lists, one after the other."""
    return distinct_names(pa.concat_arrays(same_type(lists)))


def places_among(names: pa.Array, distinct: pa.Array) -> NDArray[np.int32]:
    """Where each name is in an array of distinct ones, or -1."""
    if pa.types.is_large_string(distinct.type):
        names = names.cast(distinct.type)
        index = TextIndex(distinct)
        places = index.find(names)
        return (
            np.where(places < 0, index.find(without_point_zero(names)), places)
            if (places < 0).any()
            else places
        )
    if pa.types.is_large_string(names.type):
        names = without_point_zero(names).cast(distinct.type)
    if not _are_dense(distinct):
        return np.asarray(pc.index_in(names, distinct).fill_null(-1))
    numbers = distinct.to_numpy()
    below = numbers.min() - 1
    places = np.full(numbers.max() - below + 2, -1, dtype=np.int32)
    places[numbers - below] = np.arange(len(numbers))
    return np.asarray(places.take(names.to_numpy() - below, mode="clip"))


class Numbering:
    """The fleet's numbers for the names in each part, found among those of the whole table."""

    def __init__(self, seen: pa.Array, fleet: pa.Array) -> None:
        self._fleet, self._index = fleet, None
        if pa.types.is_large_string(seen.type):
            # The table's own order is nearer to a part's than the fleet's is.
            self._index, self._numbers = TextIndex(seen), np.append(places_among(seen, fleet), -1)

    def of(self, names: pa.Array) -> NDArray[Any]:
        """-1 for a name that was not seen."""
        if self._index is None:
            return places_among(names, self._fleet)
        return self._numbers.take(self._index.find(names.cast(pa.large_string())))


def _are_dense(names: pa.Array) -> bool:
    """Whether names are integers close enough to index an array, which beats hashing them."""
    if not pa.types.is_integer(names.type) or len(names) == 0:
        return False
    low, high = (bound.as_py() for bound in pc.min_max(names).values())
    return bool(low > -(2**62) and high - low < 4 * len(names))


def same_type(names: Sequence[pa.Array]) -> list[pa.Array]:
    """Unit names from several places: all integers, or else all text."""
    if len({array.type for array in names}) == 1:
        return list(names)
    return [array.cast(pa.large_string()) for array in names]
