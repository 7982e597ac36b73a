"""What a layout must do, and the help that it gets with reading cells."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smrel_xr.errors import InputError, message_of
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.panel.schema import States
from smrel_xr.tables.account import Account, Count, Problem
from smrel_xr.tables.files.base import Sheet
from smrel_xr.tables.options import Settings
from smrel_xr.tables.parse.date_codes import DECADE, is_early_stand_in, is_implausible, is_last_date
from smrel_xr.tables.parse.dates import join_date_and_time
from smrel_xr.tables.parse.spellings import Vocabulary, is_among
from smrel_xr.tables.parse.text import as_text
from smrel_xr.tables.parse.times import TimeStyle, is_plain_numbers, read_times
from smrel_xr.tables.spells import Batch, Plan, Rows, Spells
from smrel_xr.wall_clock import to_index

UP_AND_DOWN = States(("up", "down"), down=("down",))
YES, NO = (1, "true", "yes", "y", "t"), (0, "false", "no", "n", "f")


@dataclass
class Statements:
    """What the rows of a part say, before units and states have their final numbers."""

    time: NDArray[np.float64]
    spelling: NDArray[np.int16]  # a place in `spellings`
    spellings: list[str]
    stop: NDArray[np.float64] | None = None
    source: NDArray[np.intp] | None = None  # each statement's row, unless there is one a row

    def take(self, rows: NDArray[np.intp]) -> "Statements":
        """Of a layout that has one statement a row."""
        stop = None if self.stop is None else self.stop[rows]
        return Statements(self.time[rows], self.spelling[rows], self.spellings, stop)


@dataclass
class Reading:
    """The cells of a part, and what was found in them."""

    sheet: Sheet
    settings: Settings
    style: TimeStyle = field(default_factory=TimeStyle)
    problems: list[tuple[Problem, str, NDArray[np.bool_]]] = field(default_factory=list)

    def joined(self, columns: Sequence[str]) -> str:
        """The name of one column of times, made from a date and a time of day if two are given."""
        name, frame = " + ".join(columns), self.sheet.frame
        if len(columns) > 1:
            self.sheet.frame = frame.assign(**{name: join_date_and_time(*map(frame.get, columns))})
        return name

    @contextmanager
    def about(self, *columns: str) -> Iterator[None]:
        """Name the columns in any refusal."""
        try:
            yield
        except InputError as error:
            where = f"In {' and '.join(map(repr, columns))}: "
            raise InputError(where, message_of(error)) from None

    def times(self, *columns: str, required: Sequence[Any] = ()) -> list[NDArray[np.float64]]:
        """Columns of times. They are read together, so that one can settle another's dates.

        `required` says, for each of the first columns, which cells count; they may not be empty.
        Where it is None or stops, a cell may be empty but not unreadable.
        """
        cells = [self.sheet.frame[column] for column in columns]
        alike = all(each.dtype.kind == "O" for each in cells) or all(map(is_plain_numbers, cells))
        pieces = [pd.concat(cells, ignore_index=True)] if alike and len(cells) > 1 else cells
        with self.about(*columns):
            read = [
                read_times(piece, self.settings, commas_likely=self.sheet.commas_likely)
                for piece in pieces
            ]
        for times in read:
            self.style |= times.style
        values = np.split(np.concatenate([times.values for times in read]), len(columns))
        unreadable = np.split(np.concatenate([times.unreadable for times in read]), len(columns))
        for place, needed in enumerate(required):
            if needed is not None:
                unreadable[place] = np.isnan(values[place]) & needed
        for column, bad in zip(columns, unreadable, strict=True):
            self.flag(Problem.BAD_TIME, column, bad)
        return values

    def without_placeholders(
        self, column: str, times: NDArray[Any], beside: NDArray[Any], *, are_stops: bool
    ) -> NDArray[Any]:
        """Empty the dates that stand for "not yet", going by the real times `beside` them."""
        if not self.style.is_dates:
            return times
        certain = is_implausible(times) & ~is_implausible(beside)
        far = np.flatnonzero((np.abs(times - beside) > DECADE) & ~certain)
        # With `end`, a late date that lies after it does no harm, and one before it is real.
        is_late = is_last_date(times[far]) & (self.settings.end is None)
        is_early = is_early_stand_in(times[far]) & are_stops  # An event may well be that early.
        likely = far[np.where(times[far] > beside[far], is_late, is_early)]
        self.sheet.account.add(Count.NO_DATE, certain.sum() + len(likely))
        if len(likely):
            self.sheet.account.warnings[f"placeholders in {column}"] = Message(
                f"In {column!r}, dates such as {to_index(times[likely])[0].date()} are taken to "
                "mean 'not yet', as an empty cell does.",
                Advice(" If they are real, give ", Option("end"), ".") if is_late.any() else "",
            )
        certain[likely] = True
        return np.where(certain, np.nan, times)

    def flags(self, column: str) -> NDArray[np.bool_]:
        """A column of 0 and 1, or of words for them."""
        places, spellings = pd.factorize(self.sheet.frame[column], use_na_sentinel=False)
        text = as_text(pd.Series(spellings[:1000]))
        yes, no = (
            np.append(is_among(text, words), False)[places.clip(max=len(text))]
            for words in (YES, NO)
        )
        self.flag(Problem.BAD_STATUS, column, ~yes & ~no)
        return np.asarray(yes)

    def flag(self, problem: Problem, column: str, bad: NDArray[np.bool_]) -> None:
        if bad.any():
            self.problems.append((problem, column, bad))


@dataclass(frozen=True)
class Layout(ABC):
    """The columns that hold the histories, and what their rows mean."""

    unit: tuple[str, ...]

    reads_every_column: ClassVar[bool] = False
    columns_may_differ: ClassVar[bool] = False  # between files
    trims_ragged_end: ClassVar[bool] = False
    can_continue: ClassVar[bool] = True
    stops_are_times: ClassVar[bool] = False
    has_times: ClassVar[bool] = True  # finer than the steps, from which to take exact totals
    ends_now: ClassVar[bool] = False  # whether every record ends at the table's present
    unsuited: ClassVar[tuple[str, ...]] = ()  # the options that mean nothing for it

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]:
        """The columns that it reads, besides those of the unit."""

    @property
    def states(self) -> States:
        """States that it has whatever the table holds."""
        return States(())

    @property
    def covers_fleet(self) -> bool:
        """Whether it follows all units from one time, and a unit without rows is a quiet one."""
        return False

    def common_origin(self, earliest: float, *, dates: bool) -> float | None:
        """Time 0 of all units where no option gives one, or None for clocks of their own."""
        return earliest if self.covers_fleet else None

    def copies(self, reading: Reading) -> NDArray[np.int64] | None:
        """How many units each row stands for, if not one."""
        return None

    def vocabulary(self, seen: Counter[str], settings: Settings, account: Account) -> Vocabulary:
        """The states, from the spellings of the whole table."""
        return Vocabulary.gather(seen, self.states, settings, account)

    @abstractmethod
    def read(self, reading: Reading) -> Statements:
        """Turn a part's cells into statements."""

    @abstractmethod
    def spells(self, rows: Rows, batch: Batch) -> Spells:
        """Turn all the statements about some units, in the table's order, into spells."""

    def review(self, account: Account, plan: Plan) -> None:  # noqa: B027
        """Add what can be told only from the whole table."""
