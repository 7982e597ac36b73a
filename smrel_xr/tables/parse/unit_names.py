"""The names of units, as Arrow arrays of integers or of text."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from smrel_xr.tables.parse.text import TEXT, as_text, to_arrow

_WHOLE = r"(0|-?[1-9][0-9]{0,17})(\.0)?"  # a column with a gap is often saved as floats


def unit_names(columns: pd.DataFrame) -> pa.Array:
    """Each row's unit, null where there is none. Several columns are joined by "/"."""
    names = [_names(column) for _, column in columns.items()]
    if len(names) == 1:
        return names[0]
    escaped = [
        pc.replace_substring_regex(name.cast(pa.string()), r"[\\/]", r"\\\0") for name in names
    ]
    return pc.binary_join_element_wise(*escaped, "/").cast(pa.large_string())


def _names(values: pd.Series) -> pa.Array:
    """Integers if that loses nothing, so that a CSV file and a data frame agree; else text."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes = values.cat.codes.to_numpy()
        return _names(values.cat.categories.to_series()).take(pa.array(codes, mask=codes < 0))
    if values.dtype.kind in "iuf":
        try:
            return to_arrow(values).cast(pa.int64())
        except pa.ArrowInvalid:
            pass
    text = to_arrow(as_text(values)).cast(pa.large_string())
    text = pc.if_else(pc.equal(text, ""), None, text)
    if all(_all_whole(sample) for sample in (text[:100], text)):
        return pc.replace_substring(text, ".0", "").cast(pa.int64())
    return text if pc.all(pc.string_is_ascii(text)).as_py() else _composed(text)


def _all_whole(text: pa.Array) -> bool:
    return bool(pc.all(pc.match_substring_regex(text, f"^({_WHOLE})$"), min_count=0).as_py())


def _composed(text: pa.Array) -> pa.Array:
    """Text in which an accented letter has one spelling."""
    return to_arrow(pd.Series(text, dtype=TEXT).str.normalize("NFC")).cast(pa.large_string())


def distinct_names(names: pa.Array) -> tuple[pa.Array, NDArray[np.int32]]:
    """The different names, and the place among them of each one given."""
    if not _are_dense(names):
        encoded = names.dictionary_encode()
        return encoded.dictionary, encoded.indices.to_numpy()
    numbers = names.to_numpy()
    low = numbers.min()
    distinct = pa.array(np.flatnonzero(np.bincount(numbers - low)) + low)
    return distinct, places_among(names, distinct)


def places_among(names: pa.Array, distinct: pa.Array) -> NDArray[np.int32]:
    """Where each name is in an array of distinct ones, or -1."""
    names = names.cast(distinct.type)
    if not _are_dense(distinct):
        return np.asarray(pc.index_in(names, distinct).fill_null(-1))
    numbers = distinct.to_numpy()
    below = numbers.min() - 1
    places = np.full(numbers.max() - below + 2, -1, dtype=np.int32)
    places[numbers - below] = np.arange(len(numbers))
    return np.asarray(places.take(names.to_numpy() - below, mode="clip"))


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
