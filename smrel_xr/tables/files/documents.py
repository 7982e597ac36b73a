"""Tables in JSON and JSON Lines."""

import json
import re
from typing import Any

import pandas as pd

from smrel_xr.errors import InputError
from smrel_xr.tables.parse.text import TEXT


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
        # A hook in Python lets Ctrl-C through, which one long call in C would hold up.
        document = json.loads(text, parse_float=_as_written, object_hook=lambda record: record)
        frame = _flatten(_tabulate(document))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name} is not valid JSON at line {lines_before + error.lineno}: {error.msg}."
        ) from None
    except (ValueError, TypeError, RecursionError):
        raise InputError(f"{name} is JSON, but not a list of records.") from None
    frame.index = pd.RangeIndex(len(frame)) + lines_before + 1
    return frame.rename(columns=str)


def _as_written(number: str) -> str | float:
    """Version 2.10 keeps its zero."""
    return float(number) if "e" in number.lower() else number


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
