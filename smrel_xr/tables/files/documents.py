"""Tables in JSON, JSON Lines and spreadsheets."""

import json
import re
from collections.abc import Sequence
from io import BytesIO
from typing import IO, Any

import pandas as pd

from smrel_xr.errors import InputError
from smrel_xr.tables.files.delimited import HEAD_ROWS, find_header
from smrel_xr.tables.parse.text import TEXT, fold, listing


def is_json(head: str) -> bool:
    return re.match(r'\s*(\{\s*["}]|\[\s*[\[{\]])', head) is not None


def is_lines(text: str) -> bool:
    """Whether JSON text has one record a line."""
    return re.match(r"\s*\{[^\r\n]*\}[ \t]*[\r\n]\s*\{", text) is not None


def read_json(text: str, lines_before: int, name: str) -> pd.DataFrame:
    """Records as rows, numbered from 1. A nested field is the column "outer.inner"."""
    lines = is_lines(text)
    if lines:
        text = "[" + re.sub(r"(?m)^[ \t]*$", "{}", "\n".join(re.split("\r\n?", text.rstrip())))
        text = text.replace("\n", ",\n") + "]"
    try:
        frame = _flatten(_tabulate(json.loads(text)))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name} is not valid JSON at line {lines_before + error.lineno}: {error.msg}."
        ) from None
    except (ValueError, TypeError, RecursionError):
        raise InputError(f"{name} is JSON, but not a list of records.") from None
    frame.index = pd.RangeIndex(len(frame)) + lines_before + 1
    return frame.rename(columns=str)


def _tabulate(document: Any) -> pd.DataFrame:
    if isinstance(document, list):
        if document and all(isinstance(row, list) for row in document):
            return pd.DataFrame(document[1:], columns=document[0], dtype=object)
        return pd.DataFrame(document, dtype=object)
    if {"columns", "data"} <= document.keys():
        return pd.DataFrame(document["data"], columns=document["columns"], dtype=object)
    lists = [value for value in document.values() if isinstance(value, list) and value]
    records = [value for value in lists if isinstance(value[0], dict)]
    if len(records) == 1:
        return _tabulate(records[0])
    by_column = all(isinstance(value, list | dict) for value in document.values())
    return pd.DataFrame(document if by_column else [document], dtype=object)


def _flatten(frame: pd.DataFrame) -> pd.DataFrame:
    columns: dict[Any, pd.Series] = {}
    for name, values in frame.items():
        if len(known := values.dropna()) and set(map(type, known)) == {dict}:
            inner = _flatten(pd.DataFrame(known.tolist(), index=known.index, dtype=object))
            columns |= dict(inner.add_prefix(f"{name}.").items())
        else:
            columns[name] = values.astype(TEXT)
    return pd.DataFrame(columns, index=frame.index)


def read_excel(
    stream: IO[bytes], sheet: str | None, hints: Sequence[str], name: str
) -> pd.DataFrame:
    """The one sheet that has the hinted columns, as text, with its own row numbers."""
    sheets = _read_sheets(stream, name)
    if sheet is not None:
        chosen = {title: cells for title, cells in sheets.items() if fold(title) == fold(sheet)}
        if not chosen:
            raise InputError(f"{name} has no sheet {sheet!r}. Its sheets are {listing(sheets)}.")
        sheets = chosen
    if not sheets:
        raise InputError(f"{name} is empty.")
    headers = {
        title: find_header(cells[:HEAD_ROWS].to_numpy().tolist(), hints)
        for title, cells in sheets.items()
    }
    most = max(hits for _, hits in headers.values())
    best = [title for title, (_, hits) in headers.items() if hits == most]
    if len(best) > 1:
        raise InputError(f"{name} has the sheets {listing(best)}. Choose one with sheet=.")
    cells, (place, _) = sheets[best[0]], headers[best[0]]
    body = cells[place + 1 :].set_axis(list(cells.iloc[place].str.strip()), axis=1)
    return body.set_axis(body.index + 1)


def _read_sheets(stream: IO[bytes], name: str) -> dict[str, pd.DataFrame]:
    try:
        from python_calamine import CalamineError
    except ImportError:
        raise InputError(
            f"Reading {name} needs the `excel` extra: pip install python-calamine."
        ) from None
    try:
        sheets = pd.read_excel(
            BytesIO(stream.read()),
            None,
            header=None,
            dtype=object,
            na_filter=False,
            engine="calamine",
        )
    except CalamineError as error:
        raise InputError(f"{name} cannot be read as a spreadsheet: {error}") from error
    return {title: cells.astype(TEXT).fillna("") for title, cells in sheets.items() if len(cells)}
