"""The units: those of the table and of the roster, in order, with their attributes."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from smrel_xr.errors import InputError, warn
from smrel_xr.messages import Option
from smrel_xr.tables.account import Account, Count
from smrel_xr.tables.data_rows import Sieve, Units, is_doubtful
from smrel_xr.tables.files.base import MARGIN, Sheet
from smrel_xr.tables.files.frames import is_frame
from smrel_xr.tables.files.parts import Table
from smrel_xr.tables.lookalikes import review_units
from smrel_xr.tables.memory import require_memory
from smrel_xr.tables.options import Settings, as_columns
from smrel_xr.tables.parse.text import as_text, header_key, listing, matches, to_arrow
from smrel_xr.tables.parse.unit_names import settled, sorted_names, unit_names
from smrel_xr.tables.row_filter import RowFilter, holds
from smrel_xr.tables.unit_values import UnitValues

MAX_COUNT = 100_000_000  # each unit that a count adds gets a name, which takes memory
UNNAMED = "unnamed"
_UNIT_BYTES = 180  # its name, in Arrow and in Python, and what is known of its history


@dataclass(frozen=True)
class Roster:
    """What `units=` says: how many there are, or their names, or a table of them."""

    count: int | None = None
    sheet: Sheet | None = None
    is_list: bool = False  # of names that the caller typed, which are taken as they are
    earlier: pa.Array | None = None  # the units of a panel that the table continues

    @classmethod
    def read(cls, settings: Settings, unit: Sequence[str]) -> Self:
        units = settings.units
        if units is None:
            return cls()
        if not unit:
            raise InputError(
                Option("units"), " needs ", Option("unit"), ", the column that names the units."
            )
        if isinstance(units, Integral) and not isinstance(units, bool):
            if not 0 < int(units) <= MAX_COUNT:
                raise InputError(Option("units", units), f" is not between 1 and {MAX_COUNT:,}.")
            return cls(count=int(units))
        from_file = isinstance(units, str | os.PathLike)
        if from_file or is_frame(units):
            sheet = Table.open(units, settings).read_whole([*unit, *settings.named_columns])
            frame = _with_title(sheet.frame, unit) if from_file else sheet.frame
            return cls(sheet=replace(sheet, frame=frame))
        return cls(sheet=Sheet(_from_list(units, unit)), is_list=True)

    @property
    def vouched(self) -> frozenset[str]:
        """The names that are known to be units, though they look like totals or empty cells."""
        lists = [] if self.earlier is None else [self.earlier]
        if self.sheet and self.is_list:
            lists += [unit_names(self.sheet.frame[[title]]) for title in self.sheet.frame]
        return frozenset(n for names in lists for n in names.filter(is_doubtful(names)).to_pylist())

    @property
    def is_given(self) -> bool:
        return any(part is not None for part in (self.count, self.sheet, self.earlier))

    def has(self, column: str) -> bool:
        return self._find(column) is not None

    def _find(self, column: str) -> Any:
        titles = self.sheet.frame.columns if self.sheet else []
        return next((title for title in titles if header_key(title) == header_key(column)), None)

    def selected(self, unit: Sequence[str], settings: Settings) -> tuple[Self, RowFilter]:
        """The roster of the units that `where` selects, and the filter for the table."""
        selection = RowFilter(settings.where or {})
        if self.sheet is None or self.is_list:
            return self, selection
        frame = self.sheet.frame
        found = {
            name: holds(frame[self._find(name)], values)
            for name, values in selection.values.items()
            if self.has(name)
        }
        # A column with none of the values means something else than the table's of that name.
        if not (found := {name: rows for name, rows in found.items() if rows.any()}):
            return self, selection
        wanted = np.all(list(found.values()), axis=0)
        others = None
        if all(map(self.has, unit)):
            names = unit_names(frame[[self._find(name) for name in unit]])
            others = names.filter(~wanted & ~np.asarray(pc.is_in(names, names.filter(wanted))))
        on_roster = () if others is None else tuple(found)
        selection = replace(selection, on_roster=on_roster, other_units=others)
        return replace(self, sheet=replace(self.sheet, frame=frame[wanted])), selection

    def entries(
        self, unit: Sequence[str], seen: pa.Array, settings: Settings, account: Account
    ) -> tuple[pa.Array, UnitValues]:
        """The names on the roster, and what it says about them."""
        assert self.sheet is not None
        sheet = replace(self.sheet, account=Account.total([self.sheet.account]))
        titles = self._name_columns(sheet.frame, unit, seen, account)
        if self.is_list:
            units = Units.of(sheet.frame)
        else:
            others = [title for title in sheet.frame if title not in titles]
            sheet.frame = sheet.frame.copy(deep=False)
            sheet.frame[MARGIN] = sheet.frame.iloc[:, 0]
            units = Sieve(titles, others, self.vouched, names_suffice=True).named_rows(sheet)
            account.add(Count.ROSTER_NO_UNIT, (units.places < 0).sum())
        if not len(units.names):
            raise InputError("The roster names no unit.")
        skipped = (Count.BLANK, Count.SUMMARIES)
        account.add(Count.ROSTER_SKIPPED, sum(sheet.account.counts[line] for line in skipped))
        account.add(Count.EMPTY_FILES, sheet.account.counts[Count.EMPTY_FILES])
        account.facts = sheet.account.facts | account.facts
        account.warnings |= {f"roster: {k}": text for k, text in sheet.account.warnings.items()}
        wanted = (*settings.unit_columns, *as_columns(settings.age))
        columns = {name: self._find(name) for name in wanted if self.has(name)}
        cells = sheet.frame[list(columns.values())].set_axis(list(columns), axis=1)
        named = units.places >= 0
        return units.names, UnitValues.of(units.names, units.places[named], cells[named])

    def _name_columns(
        self, table: pd.DataFrame, unit: Sequence[str], seen: pa.Array, account: Account
    ) -> list[Any]:
        if all(map(self.has, unit)):
            return [self._find(name) for name in unit]
        titles = list(table.columns)
        if len(titles) == len(unit):
            return titles
        shared = [_count_shared(unit_names(table[[title]]), seen) for title in titles]
        if len(unit) > 1 or not any(shared) or shared.count(max(shared)) > 1:
            raise InputError(
                f"The roster has no column {listing(unit)}. Its columns are {listing(titles)}. "
                "Give the one that names the units the same title as in the table."
            )
        account.facts["roster column"] = str(titles[np.argmax(shared)])
        return [titles[np.argmax(shared)]]


def _from_list(units: Any, unit: Sequence[str]) -> pd.DataFrame:
    if not isinstance(units, Iterable):
        raise InputError(Option("units", units), " is not a count, a list of names or a table.")
    values = np.asarray(units) if hasattr(units, "__array__") else None
    if values is not None and values.dtype.kind not in "fO":
        table = pd.DataFrame(values)
    else:  # as objects, since long numbers beside a gap would be rounded to floats
        listed = getattr(units, "to_pylist", None) or getattr(units, "to_list", None)
        entries = listed() if listed else list(units if values is None else values)
        table = pd.DataFrame(entries, dtype=object)
    if table.shape[1] != len(unit):
        raise InputError(
            "Each entry of ", Option("units"), f" must have a value for {listing(unit)}."
        )
    return table.set_axis(list(unit), axis=1)


def _with_title(roster: pd.DataFrame, unit: Sequence[str]) -> pd.DataFrame:
    """A plain list of names may have no title, and its first name must not be lost as one."""
    [title, *others] = roster.columns
    if others or len(unit) > 1 or header_key(title) == header_key(unit[0]):
        return roster
    names = as_text(roster[title])
    is_name = ~is_doubtful(to_arrow(names).cast(pa.large_string())) & ~matches(names, "")
    is_numbered = matches(names, ".*[0-9].*")
    if any(map(str.isdigit, title)) and (is_numbered | ~is_name).all():
        return pd.DataFrame({unit[0]: [title, *names]})
    warn(
        f"The roster's first line, {title!r}, is taken as its title and not as a unit. "
        f"Put the title {unit[0]!r} at its top to be sure."
    )
    return roster


def _count_shared(names: pa.Array, others: pa.Array) -> int:
    names, others = settled([names.drop_null(), others])
    return int(pc.sum(pc.is_in(others, names), min_count=0).as_py())


@dataclass(frozen=True)
class Fleet:
    """All the units, sorted by name. Those that only a count speaks of come last."""

    names: pa.Array
    values: UnitValues

    @classmethod
    def gather(
        cls,
        seen: pa.Array,
        values: UnitValues,
        roster: Roster,
        unit: Sequence[str],
        settings: Settings,
        account: Account,
    ) -> Self:
        """The units that have names."""
        listed = seen[:0]
        if roster.sheet is not None:
            listed, described = roster.entries(unit, seen, settings, account)
            values = UnitValues.merge([values, described])
        seen, listed, earlier = settled([seen, listed, roster.earlier or seen[:0]])
        names = pa.chunked_array([seen, listed]).unique() if len(listed) else seen
        if roster.sheet is not None:
            account.add(Count.OFF_ROSTER, len(names) - len(listed))
            if len(seen) and len(names) == len(seen) + len(listed):
                raise InputError(
                    f"No unit of the table ({listing(seen[:3].to_pylist())}, ...) is on the roster "
                    f"({listing(listed[:3].to_pylist())}, ...). Write their names in the same way."
                )
        names = sorted_names(pa.chunked_array([names, earlier]).unique() if len(earlier) else names)
        review_units(names, [listed, earlier] if roster.is_list else [earlier], account)
        if roster.count is not None and roster.count < len(names):
            raise InputError(
                Option("units", roster.count),
                f" is fewer than the {len(names):,} units in the table.",
            )
        account.add(Count.NO_ROWS, (roster.count or len(names)) - len(seen))
        return cls(names, values)

    def made_up_to(self, count: int) -> Self:
        if count == len(self.names):
            return self
        advice = "Check the count, or convert the fleet in parts."
        require_memory(_UNIT_BYTES * count, "A fleet of ", Option("units", count), advice=advice)
        numbers = pa.array(np.arange(len(self.names), count) + 1).cast(pa.large_string())
        padded = pc.utf8_lpad(numbers, len(str(count)), "0")
        unnamed = pc.utf8_replace_slice(padded, 0, 0, f"{UNNAMED} ")
        return replace(self, names=pa.concat_arrays([self.names.cast(pa.large_string()), unnamed]))

    def column(self, name: str) -> pd.Series:
        return self.values.column(name, self.names)
