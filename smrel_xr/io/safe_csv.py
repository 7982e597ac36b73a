"""Text in CSV files that a spreadsheet takes for text, and never for a formula."""

from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

_FORMULA_START = r"^([=+\-@\t\r])"


def as_text(cells: Any) -> Any:
    """An Arrow column, with an apostrophe before each text that looks like a formula."""
    if not (pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)):
        return cells
    return pc.replace_substring_regex(cells, _FORMULA_START, r"'\1")


def as_text_among(cells: list[Any]) -> list[Any]:
    """The same for Python values of any types."""
    texts = pa.array([cell if isinstance(cell, str) else None for cell in cells], pa.string())
    escaped = as_text(texts).to_pylist()
    return [cell if text is None else text for cell, text in zip(cells, escaped, strict=True)]
