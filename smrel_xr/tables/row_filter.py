"""The rows and the units that `where` selects."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.messages import Message, Option
from smrel_xr.panel.schema import Label
from smrel_xr.tables.account import Count
from smrel_xr.tables.files.base import Part, Sheet
from smrel_xr.tables.parse.spellings import is_among
from smrel_xr.tables.parse.text import as_text, listing
from smrel_xr.tables.parse.unit_names import settled

_EXAMPLES = 8


def holds(cells: pd.Series, values: Collection[Label]) -> NDArray[np.bool_]:
    """Values match as states do: whatever their letter case, and 2 matches "2.0"."""
    places, distinct = pd.factorize(cells, use_na_sentinel=False)
    return np.asarray(is_among(as_text(pd.Series(distinct)), values)[places])


@dataclass(frozen=True)
class RowFilter:
    values: Mapping[str, tuple[Label, ...]]
    on_roster: tuple[str, ...] = ()  # the columns that the table need not have,
    other_units: pa.Array | None = None  # and the units that they leave out

    def select_rows(self, sheet: Sheet, part: Part) -> frozenset[tuple[str, str]]:
        """Drop the other rows. Give some of the values for which they were dropped."""
        examples: set[tuple[str, str]] = set()
        for name, values in self.values.items():
            if name in sheet.supplied and name in self.on_roster and not part.partition_value(name):
                continue
            wanted = holds(sheet.frame[name], values)
            sheet.account.add(f"where {name}", wanted.sum())
            others = as_text(sheet.frame[name][~wanted].drop_duplicates()[:_EXAMPLES])
            examples |= {(name, text) for text in others}
            sheet.account.add(Count.ROWS, (~wanted).sum())
            _drop_others(sheet, wanted)
        return frozenset(examples)

    def select_units(
        self, sheet: Sheet, names: pa.Array, places: NDArray[Any]
    ) -> tuple[pa.Array, NDArray[Any]]:
        """Drop the rows of the units that the roster leaves out."""
        if self.other_units is None:
            return names, places
        wanted = ~np.asarray(pc.is_in(*settled([names, self.other_units.drop_null()])))
        _drop_others(sheet, wanted[places])
        return names.filter(wanted), (np.cumsum(wanted, dtype=np.int32) - 1)[places[wanted[places]]]

    def require_rows(self, counts: Mapping[Any, int], seen: Collection[tuple[str, str]]) -> None:
        """A value that no row has is more likely a slip than a fleet without failures."""
        for name, values in self.values.items():
            others = sorted(text for column, text in seen if column == name)
            if others and not counts.get(f"where {name}") and name not in self.on_roster:
                raise InputError(
                    Message("No row is left after ", Option("where"), f": {name!r} is never "),
                    f"{' or '.join(map(repr, values))}. It has {listing(others, most=_EXAMPLES)}.",
                )


def _drop_others(sheet: Sheet, wanted: NDArray[np.bool_]) -> None:
    sheet.account.add(Count.FILTERED, (~wanted).sum())
    sheet.frame = sheet.frame[wanted]
