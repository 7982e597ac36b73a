"""Names that may not mean what they say. They are kept as written, with a warning."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from smrel_xr.tables.account import Account, Count
from smrel_xr.tables.parse.text import listing
from smrel_xr.tables.parse.unit_names import is_serial

_ROUNDED = r"^[0-9]([.,][0-9]+)?[eE]\+[0-9]+$"
_VAGUE = r"(?i)^(na|n\.a\.|nil|none|null|unknown|unassigned|tbd|all|(grand )?total|-+|\?+)$"
_PADDED = r"^0[0-9]+$|^[0-9]+\.0+$|\s\s|\t"


def review_units(names: pa.Array, vouched: Sequence[pa.Array], account: Account) -> None:
    if not pa.types.is_large_string(names.type):
        return
    if not names.equals(pc.utf8_upper(names)):
        account.add(Count.LOOKALIKES, len(names) - len(pc.utf8_lower(names).unique()))
    odd = _matching(names.filter(~is_serial(names)), f"{_ROUNDED}|{_PADDED}|{_VAGUE}")
    if rounded := _matching(odd, _ROUNDED).to_pylist():
        account.warnings["rounded names"] = (
            f"Units named as {listing(rounded, most=3)} look like long numbers that have lost "
            "their last digits, so several units may have become one. Save the names as text."
        )
    vague = _matching(odd, _VAGUE).to_pylist()
    if "NA" in vague and not 0 < len(_matching(names, "[0-9]")) == len(names) - len(vague):
        vague.remove("NA")  # among words, it may well be North America
    if vague := [name for name in vague if all(pc.index(v, name).as_py() < 0 for v in vouched)]:
        account.warnings["vague names"] = (
            f"{listing(vague)} is kept as the name of a unit. If it is none, empty those cells."
        )
    if len(padded := _matching(odd, _PADDED)) and (twins := _twins(padded, names)):
        account.warnings["padded names"] = (
            f"The units {listing(twins, most=6)} differ only in zeros or spaces, and are kept "
            "apart. If they are the same, write their names in one way."
        )


def _matching(names: pa.Array, pattern: str) -> pa.Array:
    return names.filter(pc.match_substring_regex(names, pattern))


def _twins(padded: pa.Array, names: pa.Array) -> list[str]:
    """The names that others equal but for padding, side by side."""
    bare = pc.replace_substring_regex(padded, r"^0*([0-9]+?)(\.0+)?$", r"\1")
    bare = pc.replace_substring_regex(bare, r"\s+", " ")
    unpadded = names.filter(pc.is_in(names, bare))
    if not len(unpadded) and len(bare.unique()) == len(bare):
        return []
    spellings = pd.Series(
        [*padded.to_pylist(), *unpadded.to_pylist()], [*bare.to_pylist(), *unpadded.to_pylist()]
    )
    return list(spellings[spellings.index.duplicated(keep=False)].sort_index(kind="stable"))


def review_groups(column: str, values: NDArray[Any], account: Account) -> None:
    if values.dtype != object:
        return
    distinct = pd.Series(pd.unique(values), dtype=str)
    keys = distinct.str.lower().str.replace(r"\s+", " ", regex=True).str.rstrip(".")
    keys = keys.str.replace(r"^([0-9]+)\.0$", r"\1", regex=True)
    if twins := list(distinct[keys[keys.duplicated(keep=False)].sort_values(kind="stable").index]):
        account.warnings[f"groups of {column}"] = (
            f"The values {listing(twins, most=6)} of {column!r} are spelled nearly alike, and make "
            "separate groups. If they are the same, write them in one way."
        )
