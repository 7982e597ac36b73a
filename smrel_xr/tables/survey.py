"""The first pass: read each part, and learn the units, the states and the span of the whole."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import Any, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.tables.account import Account, Count, Fault, Problem
from smrel_xr.tables.age_column import AgeReadings, earliest_of_each
from smrel_xr.tables.copies import copied_units
from smrel_xr.tables.data_rows import Sieve
from smrel_xr.tables.files.base import MARGIN, Part, Sheet, Wanted
from smrel_xr.tables.files.frames import ArrowPart, FramePart
from smrel_xr.tables.files.parts import Table, row_reference
from smrel_xr.tables.layouts.base import Layout, Reading, Statements
from smrel_xr.tables.loops import fill_rows
from smrel_xr.tables.options import Settings, as_columns
from smrel_xr.tables.parse.spellings import Vocabulary
from smrel_xr.tables.parse.text import as_text, listing
from smrel_xr.tables.parse.times import TimeStyle
from smrel_xr.tables.parse.unit_names import Numbering, distinct_names, joint_names, places_among
from smrel_xr.tables.roster import Roster
from smrel_xr.tables.row_filter import RowFilter
from smrel_xr.tables.spells import ROW, UNREADABLE, Rows
from smrel_xr.tables.unit_values import UnitValues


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
    ages: AgeReadings | None  # of each of the `names`
    passed_over: frozenset[tuple[str, str]]  # some columns and values of the rows not selected

    @classmethod
    def merge(cls, surveys: Sequence[Self]) -> Self:
        if len(surveys) == 1:
            return surveys[0]
        lists = [survey.names for survey in surveys]
        names, places = joint_names(lists)

        def numbered(others: list[pa.Array]) -> Any:
            return (names, places) if others == lists else joint_names(others)

        ages = [survey.ages for survey in surveys if survey.ages is not None]
        return cls(
            names,
            UnitValues.merge([survey.values for survey in surveys], numbered),
            sum((survey.spellings for survey in surveys), Counter()),
            reduce(or_, (survey.style for survey in surveys)),
            min(survey.earliest for survey in surveys),
            max(survey.latest for survey in surveys),
            sum(survey.n_statements for survey in surveys),
            Account.total(survey.account for survey in surveys),
            AgeReadings.merge(ages, places, len(names)) if ages else None,
            frozenset().union(*(survey.passed_over for survey in surveys)),
        )

    def ages_of(self, fleet: pa.Array) -> AgeReadings | None:
        if self.ages is None:
            return None
        places = np.full(len(fleet), -1)
        places[places_among(self.names, fleet)] = np.arange(len(self.names))
        return self.ages.take(places)


@dataclass(frozen=True)
class Parsed:
    """A part's statements. Units and states are places in the part's own lists."""

    names: pa.Array
    statements: Statements
    unit: NDArray[np.int32]
    row: NDArray[np.int64]
    is_unreadable: NDArray[np.bool_]

    def __sizeof__(self) -> int:
        return int(len(self.row) * ROW.itemsize + self.names.nbytes)

    def encode(self, numbering: Numbering, vocabulary: Vocabulary) -> Rows:
        """The statements as records, with the whole table's numbers for units and states."""
        numbers = numbering.of(self.names)
        if (numbers < 0).any():
            raise InputError("The table changed while it was being read. Convert it again.")
        statements = self.statements
        codes = np.array([vocabulary.code(text) for text in statements.spellings], dtype=np.int8)
        codes = np.where(self.is_unreadable, np.int8(UNREADABLE), codes.take(statements.spelling))
        rows, units = np.empty(len(self.row), ROW), numbers.astype(np.int32).take(self.unit)
        fill_rows(
            rows,
            np.require(statements.time, float, ["C", "W"]),
            np.require(self.row, int, ["C", "W"]),
            units,
            codes,
        )
        if statements.stop is not None:
            rows["stop"] = statements.stop
        return rows


@dataclass(frozen=True)
class Request:
    """What to read from every part."""

    layout: Layout
    settings: Settings
    described: tuple[str, ...]  # the columns that have one value a unit
    vouched: frozenset[str]  # names that are units, whatever they look like
    has_several_parts: bool
    age: tuple[str, ...]  # the column of ages, if it is the table's
    selection: RowFilter

    @classmethod
    def of(
        cls, layout: Layout, settings: Settings, table: Table, roster: Roster, selection: RowFilter
    ) -> Self:
        described, age = (
            tuple(name for name in names if not roster.has(name))
            for names in (settings.unit_columns, as_columns(settings.age))
        )
        several = len(table.parts) > 1
        return cls(layout, settings, described, roster.vouched, several, age, selection)

    def optional(self, part: Part) -> tuple[str, ...]:
        """The columns that a part may lack, as long as another has them."""
        if not self.has_several_parts:
            return ()
        may_differ = self.layout.columns_may_differ or part.omits_empty_columns
        return self.described + self.age + (self.layout.columns if may_differ else ())

    def wanted(self, part: Part) -> Wanted:
        layout = self.layout
        named = (*self.described, *self.age, *self.selection.values)
        columns = list(dict.fromkeys([*layout.unit, *layout.columns, *named]))
        optional = (*self.optional(part), *self.selection.on_roster)
        # Where a row is a whole history, a row of sums would pass for one.
        margin = not layout.can_continue
        return Wanted(columns, optional, layout.reads_every_column, margin)


def parse(part: Part, number: int, request: Request) -> tuple[Survey, Parsed]:
    """Read the `number`th part of a table."""
    layout, settings = request.layout, request.settings
    sheet = part.read(request.wanted(part))
    passed_over = request.selection.select_rows(sheet, part)
    units, places = _units_of_data_rows(sheet, part, number, request)
    units, places = request.selection.select_units(sheet, units, places)
    _note_missing_cells(sheet, part, layout)
    references = row_reference(number, sheet.frame.index.to_numpy(np.int64))
    reading = Reading(sheet, settings)
    statements, copies = layout.read(reading), layout.copies(reading)
    is_unreadable = _report_cells(reading, units if layout.unit else None, places, references)
    described = sheet.frame[list(request.described)]
    if copies is not None:
        names = units.take(places) if layout.unit else None
        rows, units, places = copied_units(copies, names, number, request.has_several_parts)
        statements, described = statements.take(rows), described.iloc[rows]
        references, is_unreadable = references[rows], is_unreadable[rows]

    source = slice(None) if statements.source is None else statements.source
    row, is_unreadable = references[source], is_unreadable[source]
    uses = np.bincount(statements.spelling, minlength=len(statements.spellings))
    spellings: Counter[str] = Counter()
    for spelling, count in zip(statements.spellings, uses.tolist(), strict=True):
        spellings += {spelling: count}
    times = [statements.time, *([statements.stop] if layout.stops_are_times else [])]
    survey = Survey(
        units,
        UnitValues.of(units, places, described),
        spellings,
        reading.style,
        *_span(times, row, is_unreadable),
        len(row),
        sheet.account,
        _first_ages(reading, statements, places[source], len(units)) if request.age else None,
        passed_over,
    )
    return survey, Parsed(units, statements, places[source], row, is_unreadable)


def _first_ages(
    reading: Reading, statements: Statements, units: NDArray[Any], n_units: int
) -> AgeReadings:
    sheet, settings = reading.sheet, reading.settings
    first = earliest_of_each(units, statements.time, n_units)
    found = first[first >= 0]
    rows = found if statements.source is None else statements.source[found]
    cells = sheet.frame[settings.age].iloc[rows]
    with reading.about(settings.age):
        ages = AgeReadings.of(cells, statements.time[found], settings, sheet.commas_likely)
    return ages.take(np.where(first >= 0, np.cumsum(first >= 0) - 1, -1))


def _units_of_data_rows(
    sheet: Sheet, part: Part, number: int, request: Request
) -> tuple[pa.Array, NDArray[np.int32]]:
    """Drop from the sheet the rows that hold no data. Give the units, and each row's among them."""
    layout = request.layout
    sieve = Sieve(layout.unit, layout.columns, request.vouched)
    if not layout.unit:
        # In a data frame whose units are known only by their places, an empty row is a unit too.
        sieve.unnamed_rows(sheet, keep_blank=isinstance(part, FramePart | ArrowPart))
        sheet.account.add(Count.ROWS, len(sheet.frame))
        return distinct_names(pa.array(row_reference(number, sheet.frame.index.to_numpy(np.int64))))
    with_margin = replace(request.wanted(part), others=False, margin=True)
    units = sieve.named_rows(sheet, lambda: part.read(with_margin).frame.get(MARGIN))
    sheet.account.add(Count.ROWS, len(sheet.frame))
    if (nameless := units.places < 0).any():
        first = sheet.frame[list(layout.unit)][nameless][:1]
        written = [text for name in first if (text := as_text(first[name]).iloc[0])]
        detail = f"its name is {listing(written)}" if len(written) == len(layout.unit) else ""
        row = row_reference(number, int(first.index[0]))
        sheet.account.add_fault(Problem.NO_UNIT, Fault((row,), int(nameless.sum()), None, detail))
        sheet.account.add(Count.NO_UNIT, nameless.sum())
        sheet.frame = sheet.frame[~nameless]
    return units.names, units.places[~nameless]


def _note_missing_cells(sheet: Sheet, part: Part, layout: Layout) -> None:
    if len(sheet.short_rows):
        sheet.account.add(Count.SHORT_ROWS, sheet.frame.index.isin(sheet.short_rows).sum())
    lacking = [name for name in sheet.supplied if part.partition_value(name) is None]
    if (lacking := [name for name in lacking if name in layout.columns]) and len(sheet.frame):
        sheet.account.warnings["lacking"] = (
            f"{part.name} has no column {listing(lacking, most=5)}, which other parts of the "
            "table have. Its cells there are taken as empty."
        )


def _report_cells(
    reading: Reading, names: pa.Array | None, places: NDArray[Any], references: NDArray[Any]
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
            unit = None if names is None else names[places[first]].as_py()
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
