"""Sequence tables: a row for each unit, and a column for each step."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.tables.files.parts import Table
from smrel_xr.tables.keywords import Columns
from smrel_xr.tables.layouts.base import Layout, Reading, Statements
from smrel_xr.tables.options import Settings, as_columns
from smrel_xr.tables.parse.spellings import meaning, spell_out
from smrel_xr.tables.parse.text import TEXT, find_columns, header_key, listing
from smrel_xr.tables.parse.times import read_times
from smrel_xr.tables.spells import Batch, Rows, Spells, keep, one_row_a_unit, starts


@dataclass(frozen=True)
class Wide(Layout):
    steps: tuple[str, ...]
    are_listed: bool  # by the caller, one by one, so that they need no second look

    can_continue = False

    @property
    def columns(self) -> tuple[str, ...]:
        return self.steps

    def read(self, reading: Reading) -> Statements:
        frame = reading.sheet.frame
        places: dict[str, int] = {}
        by_column = []
        cells = np.empty((len(self.steps), len(frame)), dtype=np.int16)
        for column, name in enumerate(self.steps):
            spelling, spellings = spell_out(frame[name], repr(name), known=len(places))
            shared = np.array([places.setdefault(text, len(places)) for text in spellings])
            cells[column] = shared[spelling]
            by_column.append(spellings)
        doubt = _doubt_about_names(self.steps) or _doubt_about_cells(self.steps, by_column)
        if doubt and not self.are_listed:
            reading.sheet.account.warnings["steps"] = (
                f"{doubt}. Each column is taken as one step: list them in columns= to confirm."
            )
        changes = np.ones(cells.shape, dtype=bool)
        changes[1:] = cells[1:] != cells[:-1]
        source, step = np.nonzero(changes.T)
        return Statements(step.astype(float), cells[step, source], list(places), source=source)

    def spells(self, rows: Rows, batch: Batch) -> Spells:
        rows = rows.take(np.argsort(rows["unit"], kind="stable"))
        rows = one_row_a_unit(keep(rows, starts(rows, "row", "code")), batch)
        until = np.full(batch.n_units, len(self.steps) - 1.0)
        return Spells(rows, np.zeros(batch.n_units), until)


def choose_steps(table: Table, columns: Columns | None, taken: Sequence[str]) -> tuple[str, ...]:
    """The columns that are steps: those listed, a range "first:last", or all that are not taken."""
    if columns is not None and not isinstance(columns, str):
        return as_columns(columns)
    text = columns or ""
    # A name may have a colon of its own, as a time of day does.
    ranges = [(text[:place], text[place + 1 :]) for place, c in enumerate(text) if c == ":"]
    header = table.header([*taken, *(name for pair in ranges for name in pair if name)])
    keys = set(map(header_key, header))
    if columns is not None:
        if not ranges or header_key(text) in keys:
            return (text,)
        fitting = [pair for pair in ranges if set(map(header_key, filter(None, pair))) <= keys]
        first, last = (fitting or ranges)[0]
        start, stop = find_columns(header, [first or header[0], last or header[-1]], "The table")
        if stop < start:
            raise InputError(f"columns={text!r} runs backwards: {last!r} comes before {first!r}.")
        header = header[start : stop + 1]
    left_out = {"", *map(header_key, taken)}
    return tuple(name for name in header if header_key(name) not in left_out)


def _doubt_about_cells(steps: Sequence[str], spellings: Sequence[list[str]]) -> str | None:
    """A first or last column that shares no value with the others is probably not a step."""
    states = [set(map(meaning, column)) - {""} for column in spellings]
    uses = Counter(state for column in states for state in column)
    for place in (0, -1):
        alone = all(uses[state] == 1 for state in states[place])
        if alone and len(states[place]) > 1 and len(steps) > 2:
            return f"The column {steps[place]!r} shares no value with the other steps"
    return None


def _doubt_about_names(steps: Sequence[str]) -> str | None:
    """What is odd about the steps' names, if most of them tell a time."""
    times = _times_in(steps)
    if 2 * np.isnan(times).sum() >= len(steps):
        return None
    if np.isnan(times).any():
        odd = np.array(steps, dtype=object)[np.isnan(times)]
        return f"Most columns are named as times, but not {listing(odd)}"
    gaps = np.diff(times)
    # Months differ in length by a tenth.
    uneven = np.flatnonzero((gaps <= 0) | (np.abs(gaps - np.median(gaps)) > 0.15 * np.median(gaps)))
    if len(uneven):
        return f"The columns do not rise evenly at {listing(steps[uneven[0] : uneven[0] + 2])}"
    return None


def _times_in(names: Sequence[str]) -> NDArray[np.float64]:
    """Times from names such as "2024-03-01", "7", "day 7" or "Mar"; NaN for any other."""
    text = pd.Series(names, dtype=TEXT)
    month = r"(?i)^(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:[a-z]*$|[^a-z]+\d\d$)"
    months = pd.to_datetime(text.str.extract(month)[0], format="%b").dt.month.to_numpy(float)
    if 2 * np.isfinite(months).sum() > len(months):
        return np.asarray(months + 12 * np.cumsum(np.diff(months, prepend=0) < 0))
    numbered = text.str.extract(r"^([A-Za-z_ .]+)(\d+)$")
    if numbered[0].nunique() == 1:
        text = numbered[1].fillna("")
    try:
        return read_times(text, Settings()).values
    except InputError:
        return np.full(len(names), np.nan)
