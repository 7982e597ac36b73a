"""Which rows of a log or a roster hold data: not blank rows, headers, totals and notes.

Each of those shows in the unit's cell, so only the distinct names are looked at, and then the
other cells of the few rows that they cast doubt on.
"""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from smrel_xr.messages import Advice, Message, Option
from smrel_xr.tables.account import Count
from smrel_xr.tables.files.base import MARGIN, Sheet
from smrel_xr.tables.parse.text import (
    NULLS,
    PLACEHOLDERS,
    as_text,
    header_key,
    is_blank,
    is_number,
    listing,
    matches,
)
from smrel_xr.tables.parse.unit_names import distinct_names, is_serial, unit_names

Mask = NDArray[np.bool_]

_TOTAL = (
    r"(?i:((.+ |sub-?|grand)?totals?|sum|average|avg|mean|median|count"
    r"|totals? (for .+|of .+|[0-9]+ [a-z]+|units|rows|records|count|hours|general|général|geral)"
    r"|summe|gesamt(summe|ergebnis)?|totaal|totale|итого|合计|合計|総計) ?([:(=].*)?)"
)
_NOTE = (
    r"(?i:(report |data )?(generated|exported|printed|created|extracted|downloaded|updated)"
    r"(:.*| (on|at|by|from) .*| [0-9]+[-./][0-9].*)|generated|exported|printed"
    r"|(source|notes?|filters?|applied filters) ?:.*|page [0-9]+( of [0-9]+)?"
    r"|\(?[0-9,.]+ (rows?|records?|row\(s\))( .*|\)|\.)?"
    r"|[-=* ]*end of (report|file|data|export|list)[-=*. ]*"
    r"|[-=_*+|` ]{3,}|[#*]+ [a-z].*|(©|copyright ).*|confidential)"
)
_NO_NAME = (*NULLS, "None")
_DOUBTFUL = "|".join(map(re.escape, _NO_NAME)) + f"|{_TOTAL}|{_NOTE}"
_LONGEST_NOTE = 10  # rows


def is_doubtful(names: pa.Array, title: str | None = None) -> Mask:
    """Which names may be something else, or hold something else if they join several columns."""
    if not pa.types.is_large_string(names.type):
        return np.zeros(len(names), dtype=bool)
    titles = [] if title is None else [rf'"?{_title_pattern(title)}"?']
    pattern = "|".join([_DOUBTFUL, r"N\\/A|\\\\N", *titles])
    asked = ~is_serial(names) | any(map(str.isdigit, title or ""))
    found = pc.match_substring_regex(names.filter(asked), f"(?i)(^|/)({pattern})($|/)")
    return _spread(np.asarray(found.fill_null(False)), asked)


def _title_pattern(title: str) -> str:
    words = (re.sub(r"([!-/:-@[-`{-~])", r"\\\1", word) for word in header_key(title).split(" "))
    return "[ _-]+".join(words).replace(r"\/", r"\\?/")


@dataclass(frozen=True)
class Units:
    """The distinct names, and each row's place among them, or -1 if it names no unit."""

    names: pa.Array
    places: NDArray[np.int32]

    @classmethod
    def of(cls, columns: pd.DataFrame, nameless: Mask | None = None) -> "Units":
        if nameless is None:
            names = unit_names(columns)
            nameless, names = np.asarray(names.is_null()), names.drop_null()
        else:
            names = unit_names(columns[~nameless])
        distinct, places = distinct_names(names)
        if nameless.any():
            named, places = places, np.full(len(nameless), -1, dtype=np.int32)
            places[~nameless] = named
        return cls(distinct, places)


@dataclass(frozen=True)
class Sieve:
    """Drops the rows of a sheet that are not data, and puts them in its account."""

    unit: Sequence[Any]
    history: Sequence[Any]  # the other columns that a row of data fills
    vouched: Collection[str] = ()  # names that the caller gave, whatever they look like
    names_suffice: bool = False  # as on a roster

    def named_rows(self, sheet: Sheet, margin: Callable[[], Any] | None = None) -> Units:
        """Sift, and name each remaining row's unit. `margin` reads the table's first column."""
        units = Units.of(sheet.frame[list(self.unit)])
        doubted = np.append(is_doubtful(units.names, str(self.unit[0])), True)[units.places]
        in_margin = self._labelled_in_margin(sheet.frame)
        doubted |= in_margin | (self.unit[0] in sheet.supplied)
        if len(doubted) and not doubted[-1]:
            doubted[-1] = " " in str(units.names[units.places[-1]])  # it may be a note
        if not doubted.any():
            return units
        frame = sheet.frame
        labels = [as_text(frame[name][doubted]) for name in self.unit]
        labels = [text.mask(text.isin(self.vouched), "unit") for text in labels]
        nameless = _spread(np.any([t.isin(["", *_NO_NAME]) for t in labels], axis=0), doubted)
        blank = self._blank(sheet, doubted)
        if (nameless & ~blank).any():
            # The word "Total" may stand in any column of a row without a unit.
            others = [frame[name] for name in self.history if frame[name].dtype.kind == "O"]
            if margin and (first_column := margin()) is not None:
                others.append(first_column)
            labels += [as_text(cells[doubted]).where(nameless[doubted], "") for cells in others]
        if in_margin.any():
            labels.append(as_text(frame[MARGIN][doubted]).where(in_margin[doubted], ""))
        keep = self._sift(sheet, doubted, blank, labels)
        if keep.all() and np.array_equal(nameless, units.places < 0):
            return units
        return Units.of(sheet.frame[list(self.unit)], nameless[keep])

    def unnamed_rows(self, sheet: Sheet, *, keep_blank: bool) -> None:
        """Sift a table whose units are known by their places alone."""
        frame = sheet.frame
        blank = self._blank(sheet, np.full(len(frame), not keep_blank))
        doubted = self._labelled_in_margin(frame)
        labels = [as_text(frame[MARGIN][doubted])] if doubted.any() else []
        self._sift(sheet, doubted, blank, labels)

    def _labelled_in_margin(self, frame: pd.DataFrame) -> Mask:
        """Rows that the first column calls totals or notes, where a sum may stand for the unit."""
        if MARGIN not in frame.columns or frame[MARGIN].dtype.kind != "O":
            return np.zeros(len(frame), dtype=bool)
        text = as_text(frame[MARGIN])
        found = matches(text, f"{_TOTAL}|{_NOTE}")
        # A word that many rows have, such as the "Total" of total and partial, is a value.
        found = _spread(~text[found].duplicated(keep=False).to_numpy(), found)
        found &= ~text.isin(self.vouched).to_numpy(bool)
        return _all_cells(frame[list(self.unit)], found, _is_figure)

    def _own(self, sheet: Sheet) -> pd.DataFrame:
        """The named columns that its file has, the unit's first."""
        named = [name for name in sheet.frame.columns if isinstance(name, str)]
        own = dict.fromkeys(name for name in [*self.unit, *named] if name not in sheet.supplied)
        return sheet.frame[list(own)]

    def _blank(self, sheet: Sheet, among: Mask) -> Mask:
        """Rows that are empty, or that repeat the header, as in files joined end to end."""
        unread = [name for name in sheet.frame.columns if name in (MARGIN, *sheet.supplied)]
        blank = _all_cells(sheet.frame.drop(columns=unread), among, lambda _, c: is_blank(c))
        own = self._own(sheet)
        if self.unit:
            titled = _all_cells(own.iloc[:, :1], among & ~blank, _is_title)
            blank |= _all_cells(own, titled, lambda name, c: _is_title(name, c) | is_blank(c))
        elif own.shape[1] > 3 or not is_number(as_text(own.columns.to_series())).any():
            blank |= _all_cells(own, among & ~blank, _is_title)
        return blank

    def _sift(self, sheet: Sheet, doubted: Mask, blank: Mask, labels: list[pd.Series]) -> Mask:
        """`labels` are the cells of the doubted rows that may say what they are."""
        frame = sheet.frame
        history = frame[[name for name in self.history if name not in sheet.supplied]]
        total, note = np.zeros_like(blank), np.zeros_like(blank)
        shown: dict[int, str] = {}
        for text in labels:
            for found, pattern in ((total, _TOTAL), (note, _NOTE)):
                hits = matches(text, pattern)
                found[doubted] |= hits
                shown = dict(text[hits].items()) | shown
        if self.unit:
            foot = self._notes_by_place(frame[self.unit[0]], history, blank, note | total)
            note |= foot
            shown |= dict(as_text(frame[self.unit[0]][foot]).items())
        # With a date or the name of a state, a row is about a unit that is called "Total".
        summary = (note | _all_cells(history, total, _is_figure)) & ~blank
        sheet.account.add(Count.BLANK, blank.sum())
        sheet.account.add(Count.SUMMARIES, summary.sum())
        empty = _all_cells(history, summary, lambda _, cells: is_blank(cells))
        if (like_data := summary if self.names_suffice else summary & ~empty).any():
            names = listing(dict.fromkeys(shown[row] for row in frame.index[like_data]), most=5)
            sheet.account.warnings["totals"] = Message(
                f"Rows that read {names} are taken as totals or notes, and skipped.",
                Advice(" If one is a unit, rename it, or list all units in ", Option("units"), "."),
            )
        keep = ~(blank | summary)
        if not keep.all():
            sheet.frame = frame[keep]
        return keep

    def _notes_by_place(
        self, names: pd.Series, history: pd.DataFrame, blank: Mask, labelled: Mask
    ) -> Mask:
        """Lone cells with more words than any unit's name, at the foot or just above a gap."""
        if history.shape[1]:
            lone = _all_cells(history, ~blank, lambda _, cells: is_blank(cells))
        else:  # in a bare list of names, only a blank row sets a note off
            gaps = np.flatnonzero(blank[: len(blank) - np.argmin(blank[::-1])])
            lone = ~blank & (np.arange(len(blank)) > gaps.max(initial=-1)) & bool(len(gaps))
        data = ~(lone | blank | labelled)
        if not lone.any() or not data.any():
            return np.zeros_like(blank)
        text = as_text(names)
        spaces = text.str.count(" ").to_numpy(int)
        wordy = lone & (spaces > spaces[data].max()) & ~text.isin(self.vouched).to_numpy(bool)
        notes = np.zeros_like(blank)
        for _ in range(_LONGEST_NOTE):
            notes = wordy & np.append((notes | blank | labelled)[1:], True)
        return notes


def _spread(values: Any, among: Mask) -> Mask:
    full = np.zeros_like(among)
    full[among] = values
    return full


def _all_cells(frame: pd.DataFrame, among: Mask, test: Callable[[Any, pd.Series], Mask]) -> Mask:
    """The rows whose cells all pass a test. Few outlast the first column, so text comes last."""
    passes = among.copy()
    if passes.any():
        for name, cells in sorted(frame.items(), key=lambda column: column[1].dtype.kind == "O"):
            passes[passes] = test(name, cells if passes.all() else cells[passes])
            if not passes.any():
                break
    return passes


def _is_title(name: str, cells: pd.Series) -> Mask:
    if cells.dtype.kind != "O":
        return np.zeros(len(cells), dtype=bool)
    return matches(as_text(cells), f'(?i:"?{_title_pattern(name)}"?)')


def _is_figure(name: Any, cells: pd.Series) -> Mask:
    text = as_text(cells).str.lower()
    is_label = matches(text, f"{_TOTAL}|[0-9]+ [a-z]{{4,}}s")  # or a count, as "12 units"
    is_empty = text.isin(["", *PLACEHOLDERS])
    return np.asarray(is_number(text.str.rstrip("% ")) | is_label | is_empty)
