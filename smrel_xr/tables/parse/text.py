"""Cells as people type them, read as text, headers and numbers."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Option
from smrel_xr.tables.parse.text_bytes import distinct_texts, is_ascii, is_trimmed

TEXT = pd.StringDtype("pyarrow")
# How other programs write "no value". In a column of times they are empty cells; in a column
# of states they may be real states, so there we only ask.
PLACEHOLDERS = ("na", "n/a", "#n/a", "nan", "nat", "null", "none", "<na>", "\\n", "-", "?")
# Those spellings that only programs write, and that nothing is named.
NULLS = (
    *("NULL", "null", "(null)", "\\N", "NaN", "nan", "NaT", "<NA>", "N/A", "n/a"),
    *("#N/A", "#REF!", "#VALUE!", "(blank)"),
)

_PADDING = " \t\r\n\xa0\u2007\u202f\u3000\u200b\ufeff"
_WITH_POINT = (
    r"[+-]?(([0-9]+|[1-9][0-9]{0,2}([, '][0-9]{3})+)(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?"
)
_WITH_COMMA = r"[+-]?(([0-9]+|[1-9][0-9]{0,2}([. '][0-9]{3})+)(,[0-9]*)?|,[0-9]+)([eE][+-]?[0-9]+)?"


def fold(text: Any) -> str:
    """A name without what typing varies: letter case, spacing and how accents are composed."""
    return " ".join(unicodedata.normalize("NFKC", str(text)).strip(_PADDING).casefold().split())


def listing(names: Iterable[Any], most: int = 20) -> str:
    """Names for a message, quoted, and cut short if they are many."""
    shown = [repr(name[:60] if isinstance(name, str) else name) for name in names]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def header_key(name: Any) -> str:
    return re.sub(r"[ _-]+", " ", fold(name))


def find_columns(header: Sequence[str], wanted: Iterable[str], source: str) -> list[int]:
    """The place of each wanted column. An exact name beats one in another case or spacing."""
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for place, name in enumerate(header):
        exact.setdefault(name, []).append(place)
        loose.setdefault(header_key(name), []).append(place)
    places = []
    for name in wanted:
        found = exact.get(name) or loose.get(header_key(name), [])
        if not found:
            raise InputError(f"{source} has no column {name!r}. Its columns are {listing(header)}.")
        if len(found) > 1:
            raise InputError(f"{source} has {len(found)} columns named {name!r}. Rename one.")
        places.append(found[0])
    return places


def as_text(values: pd.Series) -> pd.Series:
    """Trimmed text, with "" for an empty cell."""
    text = values.astype(TEXT)
    return text if all(map(is_trimmed, _chunks(text))) else text.fillna("").str.strip(_PADDING)


def _chunks(text: pd.Series) -> list[pa.Array]:
    array = pa.array(text).cast(pa.large_string())
    return list(array.chunks) if isinstance(array, pa.ChunkedArray) else [array]


def holds_text(cells: pd.Series) -> bool:
    """Whether Arrow holds the cells as text, as it does those of any file."""
    return isinstance(cells.dtype, pd.StringDtype) and cells.dtype.storage == "pyarrow"


def distinct_cells(cells: pd.Series) -> tuple[NDArray[Any], pd.Series]:
    """Each cell's place among the different ones, of which an empty cell may be one."""
    if holds_text(cells) and not (text := to_arrow(cells)).null_count:
        distinct, places = distinct_texts(text.cast(pa.large_string()))
        return places, pd.Series(pd.array(distinct, cells.dtype))
    places, distinct = pd.factorize(cells, use_na_sentinel=False)
    return places, pd.Series(distinct, dtype=cells.dtype)


def as_name(text: pd.Series) -> pd.Series:
    """Trimmed text in which what looks the same is the same: accents, and kinds of space."""
    if all(map(is_ascii, _chunks(text))):
        return text
    text = text.str.replace("[\xad\u200b\u200e\u200f\u2060\ufeff]", "", regex=True)
    text = text.str.replace("[\xa0\u2000-\u200a\u202f\u205f\u3000]", " ", regex=True)
    return text.str.normalize("NFC").astype(TEXT).str.strip()


def is_blank(values: pd.Series) -> NDArray[np.bool_]:
    blank = as_text(values) == "" if values.dtype.kind == "O" else values.isna()
    return np.asarray(blank, dtype=bool)


def matches(text: pd.Series, pattern: str) -> NDArray[np.bool_]:
    return np.asarray(text.str.fullmatch(f"(?:{pattern})"), dtype=bool)


def is_number(text: pd.Series) -> NDArray[np.bool_]:
    """With either decimal mark."""
    return matches(text, f"{_WITH_POINT}|{_WITH_COMMA}")


def to_arrow(values: pd.Series) -> pa.Array:
    array = pa.array(values)
    if not isinstance(array, pa.ChunkedArray):
        return array
    return array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()


def read_numbers(text: pd.Series, decimal: str | None, *, commas_likely: bool) -> NDArray[Any]:
    """Numbers from trimmed text, NaN where there is none. The column settles its decimal mark."""
    text = text.str.replace("[\xa0\u202f\u2009]", " ", regex=True).str.replace("\u2212", "-")
    if decimal is None:
        decimal = _decimal_mark(text, commas_likely)
    pattern, grouping = (_WITH_POINT, "[, ']") if decimal == "." else (_WITH_COMMA, "[. ']")
    plain = text.where(matches(text, pattern)).str.replace(grouping, "", regex=True)
    numbers = to_arrow(plain.str.replace(",", ".")).cast(pa.float64())
    values = numbers.to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(values), values, np.nan)


def _decimal_mark(text: pd.Series, commas_likely: bool) -> str:
    with_point, with_comma = matches(text, _WITH_POINT), matches(text, _WITH_COMMA)
    if (with_point != with_comma).any():
        # Any cells that use the other mark are then reported as unreadable.
        return "." if with_point.sum() >= with_comma.sum() else ","
    doubtful = text[with_point & matches(text, ".*[.,].*" if commas_likely else ".*,.*")]
    if len(doubtful):
        marks = Option("decimal", "."), " or ", Option("decimal", ",")
        raise InputError(
            f"{doubtful.iloc[0]!r} could be a fraction or a number of thousands.",
            Advice(" Give the decimal mark with ", *marks, "."),
        )
    return "."
