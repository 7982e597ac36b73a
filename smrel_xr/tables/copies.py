"""Rows that stand for several units alike."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from smrel_xr.tables.files.parts import row_reference
from smrel_xr.tables.memory import require_memory
from smrel_xr.tables.parse.unit_names import distinct_names

_COPY_BYTES = 400  # at the peak of a conversion


def copied_units(
    copies: NDArray[np.int64], names: pa.Array | None, part: int, has_several_parts: bool
) -> tuple[NDArray[np.intp], pa.Array, NDArray[Any]]:
    """Each unit's row, the units' names, and each one's place in them.

    The units of rows named "A" are "A/1", "A/2" and so on, or "A/3.1" in a table's third part.
    """
    total = int(copies.sum(dtype=float))
    advice = "Check the column of counts."
    require_memory(_COPY_BYTES * total, f"A fleet of {total:,} units", advice=advice)
    rows = np.repeat(np.arange(len(copies)), copies)
    if names is None:
        return rows, *distinct_names(pa.array(row_reference(part, np.arange(total))))
    lots = distinct_names(names)[1][rows]
    numbers = pa.array(pd.Series(lots).groupby(lots).cumcount() + 1)
    between = pa.scalar(f"/{part + 1}." if has_several_parts else "/", pa.large_string())
    pieces = (own.cast(pa.large_string()) for own in (names.take(rows), numbers))
    return rows, *distinct_names(pc.binary_join_element_wise(*pieces, between))
