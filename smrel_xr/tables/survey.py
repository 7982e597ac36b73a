"""The first pass: read each part, and learn the units, the states and the span of the whole."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.tables.account import Account, Count, Fault, Problem
from smrel_xr.tables.files.parts import FramePart, Part, Sheet, row_reference
from smrel_xr.tables.layouts.base import Layout, Reading, Statements
from smrel_xr.tables.options import Settings
from smrel_xr.tables.parse.spellings import Vocabulary
from smrel_xr.tables.parse.text import as_text, header_key, is_blank
from smrel_xr.tables.parse.times import TimeStyle
from smrel_xr.tables.parse.unit_names import distinct_names, places_among, same_type, unit_names
from smrel_xr.tables.roster import UnitValues
from smrel_xr.tables.spells import ROW, UNREADABLE, Rows


@dataclass(frozen=True)
class Survey:
    """What some parts hold. Surveys merge, in any grouping."""

    names: pa.Array
    values: UnitValues
    spellings: Counter[str]
    style: TimeStyle
    earliest: tuple[float, int]  # a time and its row
    latest: tuple[float, int]
    n_statements: int
    account: Account

    @classmethod
    def merge(cls, surveys: Sequence[Self]) -> Self:
        if len(surveys) == 1:
            return surveys[0]
        return cls(
            distinct_names(pa.concat_arrays(same_type([survey.names for survey in surveys])))[0],
            UnitValues.merge([survey.values for survey in surveys]),
            sum((survey.spellings for survey in surveys), Counter()),
            reduce(or_, (survey.style for survey in surveys)),
            min(survey.earliest for survey in surveys),
            max(survey.latest for survey in surveys),
            sum(survey.n_statements for survey in surveys),
            Account.total(survey.account for survey in surveys),
        )


@dataclass(frozen=True)
class Parsed:
    """A part's statements. Units and states are places in the part's own lists."""

    survey: Survey
    statements: Statements
    unit: NDArray[np.int32]
    row: NDArray[np.int64]
    is_unreadable: NDArray[np.bool_]

    def __sizeof__(self) -> int:
        return int(len(self.row) * ROW.itemsize + self.survey.names.nbytes)

    def encode(self, names: pa.Array, vocabulary: Vocabulary) -> Rows:
        """The statements as records, with the whole table's numbers for units and states."""
        numbers = places_among(self.survey.names, names)
        if (numbers < 0).any():
            raise InputError("The table changed while it was being read. Convert it again.")
        statements = self.statements
        codes = np.array([vocabulary.code(text) for text in statements.spellings], dtype=np.int8)
        rows = np.zeros(len(self.row), ROW)
        rows["unit"], rows["row"] = numbers[self.unit], self.row
        rows["time"], rows["code"] = statements.time, codes[statements.spelling]
        rows["code"][self.is_unreadable] = UNREADABLE
        if statements.stop is not None:
            rows["stop"] = statements.stop
        return rows


def parse(
    part: Part, number: int, layout: Layout, settings: Settings, described: Sequence[str]
) -> Parsed:
    """Read the `number`th part of a table. The columns `described` have one value a unit."""
    columns = list(dict.fromkeys([*layout.unit, *layout.columns, *described]))
    sheet = part.read(columns, others=layout.reads_every_column)
    # In a data frame whose units are known only by their places, an empty row is a unit too.
    names = _names_of_real_rows(
        sheet, number, layout, skip=bool(layout.unit) or not isinstance(part, FramePart)
    )
    references = row_reference(number, sheet.frame.index.to_numpy(np.int64))
    reading = Reading(sheet, settings)
    statements = layout.read(reading)
    is_unreadable = _report_cells(reading, names if layout.unit else None, references)

    source = slice(None) if statements.source is None else statements.source
    units, places = distinct_names(names)
    row, is_unreadable = references[source], is_unreadable[source]
    uses = np.bincount(statements.spelling, minlength=len(statements.spellings))
    spellings: Counter[str] = Counter()
    for spelling, count in zip(statements.spellings, uses.tolist(), strict=True):
        spellings += {spelling: count}
    times = [statements.time, *([statements.stop] if layout.stops_are_times else [])]
    survey = Survey(
        units,
        UnitValues.of(names, sheet.frame[list(described)]),
        spellings,
        reading.style,
        *_span(times, row, is_unreadable),
        len(row),
        sheet.account,
    )
    return Parsed(survey, statements, places[source], row, is_unreadable)


def _names_of_real_rows(sheet: Sheet, number: int, layout: Layout, *, skip: bool) -> pa.Array:
    """Drop from the sheet the rows that hold no data, and name the units of the others."""
    empty = _all_cells(sheet.frame, lambda name, cells: is_blank(cells))
    named = [name for name in sheet.frame.columns if isinstance(name, str)]
    # Files that were joined end to end repeat their header.
    if layout.unit or len(named) > 3:
        empty |= _all_cells(sheet.frame[named], _is_own_name)
    empty &= skip
    sheet.account.add(Count.BLANK, empty.sum())
    sheet.account.add(Count.ROWS, (~empty).sum())
    if empty.any():
        sheet.frame = sheet.frame[~empty]
    references = row_reference(number, sheet.frame.index.to_numpy(np.int64))
    if not layout.unit:
        return pa.array(references)
    names = unit_names(sheet.frame[list(layout.unit)])
    if names.null_count:
        nameless = np.asarray(names.is_null())
        fault = Fault((int(references[nameless][0]),), names.null_count)
        sheet.account.add_fault(Problem.NO_UNIT, fault)
        sheet.account.add(Count.NO_UNIT, names.null_count)
        sheet.frame = sheet.frame[~nameless]
    return names.drop_null()


def _all_cells(frame: pd.DataFrame, test: Any) -> NDArray[np.bool_]:
    """The rows whose cells all pass a test. Few outlast the first column, so text comes last."""
    passes = np.ones(len(frame), dtype=bool)
    for name, cells in sorted(frame.items(), key=lambda column: column[1].dtype.kind == "O"):
        if not passes.any():
            break
        passes[passes] = test(name, cells if passes.all() else cells[passes])
    return passes


def _is_own_name(name: str, cells: pd.Series) -> NDArray[np.bool_]:
    if cells.dtype.kind != "O":
        return np.zeros(len(cells), dtype=bool)
    return np.asarray(as_text(cells).str.lower().isin([name.lower(), header_key(name)]))


def _report_cells(
    reading: Reading, names: pa.Array | None, references: NDArray[Any]
) -> NDArray[np.bool_]:
    """Put the cells that could not be read in the account, and mark their rows."""
    marked = np.zeros(len(references), dtype=bool)
    for problem, column, bad in reading.problems:
        if (new := bad & ~marked).any():
            first = int(new.argmax())
            text = as_text(reading.sheet.frame[column].iloc[first : first + 1]).iloc[0]
            detail = f"{column!r} is {text[:60]!r}" if text else f"{column!r} is empty"
            if reading.settings.timezone and text and problem is Problem.BAD_TIME:
                detail += f", which may not exist in {reading.settings.timezone}"
            unit = None if names is None else names[first].as_py()
            fault = Fault((int(references[first]),), int(new.sum()), unit, detail)
            reading.sheet.account.add_fault(problem, fault)
            marked |= new
    return marked


def _span(
    columns: list[Any], row: NDArray[Any], ignored: NDArray[np.bool_]
) -> tuple[tuple[float, int], tuple[float, int]]:
    earliest, latest = (np.inf, 0), (-np.inf, 0)
    for times in columns:
        if (usable := np.isfinite(times) & ~ignored).any():
            low = np.where(usable, times, np.inf).argmin()
            high = np.where(usable, times, -np.inf).argmax()
            earliest = min(earliest, (float(times[low]), int(row[low])))
            latest = max(latest, (float(times[high]), int(row[high])))
    return earliest, latest
