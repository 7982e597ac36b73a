"""Life data: a unit failed, or was still running, at this age."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.schema import Label, States
from smrel_xr.tables.account import Account, Problem
from smrel_xr.tables.layouts.base import NO, YES, Layout, Reading, Statements
from smrel_xr.tables.layouts.event_times import entry_times
from smrel_xr.tables.options import Settings
from smrel_xr.tables.parse.spellings import Vocabulary, is_among, meaning, spell_out
from smrel_xr.tables.parse.text import PLACEHOLDERS, as_text, listing, read_numbers
from smrel_xr.tables.spells import Batch, Rows, Spells, keep, one_row_a_unit

RUNNING, FAILED = "running", "failed"
_EMPTY = "(empty)"  # An empty spelling would be unobserved.
_STILL_RUNNING = (
    *(RUNNING, _EMPTY, *PLACEHOLDERS, "ok", "working", "operating", "in service", "active"),
    *("alive", "survived", "censored", "right censored", "right-censored", "suspended"),
    *("suspension", "no failure", "not failed", "unfailed", "still running"),
)


@dataclass(frozen=True)
class Lifetimes(Layout):
    time: str
    failed: str | None
    entry: str | None
    count: str | None

    trims_ragged_end = True
    can_continue = False
    stops_are_times = True
    ends_now = True
    unsuited = ("age", "initial_age", "priority", "retired")

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(name for name in (self.time, self.failed, self.entry, self.count) if name)

    @property
    def states(self) -> States:
        return States((RUNNING, FAILED), down=(FAILED,))

    def copies(self, reading: Reading) -> NDArray[np.int64] | None:
        if self.count is None:
            return None
        sheet = reading.sheet
        text, decimal = as_text(sheet.frame[self.count]), reading.settings.decimal
        with reading.about(self.count):
            counts = read_numbers(text, decimal, commas_likely=sheet.commas_likely)
        is_whole = (counts >= 0) & (counts == np.floor(counts)) & (counts < 2**53)
        reading.flag(Problem.BAD_COUNT, self.count, ~is_whole)
        return np.where(is_whole, counts, 1).astype(np.int64)

    def read(self, reading: Reading) -> Statements:
        time, *entry = reading.times(*filter(None, (self.time, self.entry)), required=[True])
        stop = entry[0] if entry else np.full(len(time), np.nan)
        if self.failed is None:
            return Statements(time, np.zeros(len(time), np.int16), [FAILED], stop)
        places, spellings = spell_out(reading.sheet.frame[self.failed], repr(self.failed))
        is_empty, says_no = is_among(spellings, [""]), is_among(spellings, NO[:-1])
        if says_no.any() and (is_empty | is_among(spellings, (*YES, *NO))).all():
            # Beside flags that say "running", an empty cell says nothing.
            reading.flag(Problem.BAD_STATUS, self.failed, is_empty[places])
        return Statements(time, places, [text or _EMPTY for text in spellings], stop)

    def vocabulary(self, seen: Counter[str], settings: Settings, account: Account) -> Vocabulary:
        modes = self._modes(seen, settings)
        named = Counter({mode: seen[spelling] for spelling, mode in modes.items()})
        others = seen.keys() - modes.keys() - {_EMPTY}
        if running := sorted(text for text in others if meaning(text) not in NO):
            account.facts["taken as still running"] = listing(running, most=8)
        own = replace(settings, down=(), absorbing=(), missing=())
        found = Vocabulary.gather(named or Counter([FAILED]), States(()), own, account)
        failures = tuple(str(label) for label in found.states.labels if label != RUNNING)
        states = States((RUNNING, *failures), failures, failures)
        codes = {
            spelling: states.labels.index(str(found.states.labels[found.code(mode)]))
            for spelling, mode in modes.items()
        }
        return Vocabulary(states, dict.fromkeys(seen, 0) | codes)

    def _modes(self, seen: Counter[str], settings: Settings) -> dict[str, str]:
        """The failure mode of each spelling that stands for one."""
        values = set(map(meaning, seen))
        chosen = [label for label in settings.down if meaning(label) in values]
        if strangers := [d for d in settings.down if d not in chosen and meaning(d) != FAILED]:
            raise InputError(
                Option("down", strangers[0]),
                f" is not among the values of {self.failed!r}: {listing(sorted(seen), most=8)}.",
            )
        if chosen:
            failing = [spelling for spelling in seen if is_among([spelling], chosen)[0]]
        else:
            running: tuple[Label, ...] = (*_STILL_RUNNING, *settings.missing, *self._noes(values))
            failing = [spelling for spelling in seen if not is_among([spelling], running)[0]]
        kinds = set(map(meaning, failing))
        are_codes = not any(isinstance(kind, str) for kind in kinds)
        if are_codes and kinds - {1} and not chosen:
            raise InputError(
                f"{self.failed!r} holds {listing(sorted(seen), most=8)}, and not only 0 and 1.",
                Advice(" Name each value that means a failure with ", Option("down"), "."),
            )
        is_flag = len(kinds) == 1 and (are_codes or kinds <= {*YES, "f"})
        return {spelling: FAILED if is_flag else spelling for spelling in failing}

    def _noes(self, values: set[Label]) -> tuple[Label, ...]:
        """F is "false" beside T, and "failed" beside S or C, for suspended or censored."""
        letters = values - {_EMPTY}
        if "f" in letters and letters - {"f"} in ({"s"}, {"c"}):
            return "s", "c"
        if letters == {"f"}:
            raise InputError(
                f"In {self.failed!r}, 'F' could be 'failed' or 'false'.",
                Advice(" Give ", Option("down", "F"), " if it is 'failed', or else write 0."),
            )
        return (*NO[:3], *(NO[3:] if letters <= {*YES, *NO} else ()))

    def spells(self, rows: Rows, batch: Batch) -> Spells:
        rows = rows.take(np.argsort(rows["unit"], kind="stable"))
        rows = one_row_a_unit(batch.evened(rows, "time", "stop"), batch)
        born = entry_times(batch)
        entries = rows.copy()
        entries["time"], entries["code"] = np.fmax(rows["stop"], born[rows["unit"]]), 0
        batch.report(Problem.BACKWARDS, rows[rows["time"] < entries["time"]])
        changes: NDArray[Any] = np.empty(2 * len(rows), rows.dtype)
        changes[0::2], changes[1::2] = entries, rows
        has_failed = np.zeros(batch.n_units, dtype=bool)
        has_failed[keep(rows, rows["code"] > 0)["unit"]] = True
        until = batch.per_unit(rows, "time", -np.inf)
        dated = born if self.entry else None
        return Spells(changes, born, until, has_failed, born=dated, may_fail_at_once=True)
