"""Sequence tables: a row for each unit, and a column for each step."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.tables.files.parts import Table
from smrel_xr.tables.keywords import Columns
from smrel_xr.tables.layouts.base import Layout, Reading, Statements
from smrel_xr.tables.options import as_columns
from smrel_xr.tables.parse.spellings import meaning, spell_out
from smrel_xr.tables.parse.text import find_columns, header_key
from smrel_xr.tables.spells import Batch, Rows, Spells, keep, one_row_a_unit, starts


@dataclass(frozen=True)
class Wide(Layout):
    steps: tuple[str, ...]
    are_listed: bool  # by the caller, one by one, so that they need no second look
    step_size: float = 1.0
    doubt: str | None = None  # about the names of the steps

    can_continue = False
    columns_may_differ = True
    has_times = False
    unsuited = ("priority", "retired")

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
        doubt = self.doubt or _doubt_about_cells(self.steps, by_column)
        if doubt and not self.are_listed:
            reading.sheet.account.warnings["steps"] = Message(
                f"{doubt}. Each column is taken as one step.",
                Advice(" List them in order in ", Option("columns"), " to confirm."),
            )
        changes = np.ones(cells.shape, dtype=bool)
        changes[1:] = cells[1:] != cells[:-1]
        source, step = np.nonzero(changes.T)
        time = np.asarray(step * self.step_size, dtype=np.float64)
        return Statements(time, cells[step, source], list(places), source=source)

    def spells(self, rows: Rows, batch: Batch) -> Spells:
        rows = rows.take(np.argsort(rows["unit"], kind="stable"))
        rows = one_row_a_unit(keep(rows, starts(rows, "row", "code")), batch)
        until = np.full(batch.n_units, (len(self.steps) - 1) * self.step_size)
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
            raise InputError(
                Option("columns", text), f" runs backwards: {last!r} comes before {first!r}."
            )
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
