"""What a conversion met on its way: counts, remarks and faults, which add up across tasks."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, Self

from smrel_xr.errors import InputError, warn
from smrel_xr.messages import Advice, Message, Option, Part


class Count(Enum):
    """A line of the account: its key, then what became of the things counted, and any `Advice`.

    Stores and users' programs hold the key, so it never changes. The remark may. A line with a
    remark is also a warning, and the summary lists it under what was left out.
    """

    key: str
    remark: Message

    def __new__(cls, key: str, *remark: Part) -> Self:
        line = object.__new__(cls)
        line._value_, line.key, line.remark = key, key, Message(*remark)
        return line

    ROWS = "rows read", ""
    BLANK = "blank rows and repeated headers skipped", ""
    SUMMARIES = "totals and notes skipped", ""
    HIDDEN_FILES = "hidden or temporary files skipped", ""
    REPEATED_FILES = "repeated files read once", ""
    EMPTY_FILES = "empty files skipped", "They have not even a header. The account names the first."
    SHORT_ROWS = "rows with fewer cells than the header", "The cells they lack are taken as empty."
    NO_UNIT = "rows dropped for naming no unit", "They belong to no trajectory."
    FILTERED = "rows not selected", ""
    DUPLICATES = "duplicate rows dropped", ""
    OTHER_EVENTS = (
        "rows of other events ignored",
        "They change no state.",
        Advice(
            " If some start or end a fault, add them to ",
            Option("opens"),
            " or ",
            Option("closes"),
            ".",
        ),
    )
    CONFLICTS = "conflicts settled", ""
    PRIORITY = "overlaps settled by priority", ""
    DOWN_OVERRULED = (
        "down intervals overruled by an up state",
        "Some or all of their time does not count as down.",
        Advice(" To let the down states win, list them in ", Option("priority"), "."),
    )
    TIES = "events overruled by another at the same time", ""
    OVERLAPS = "overlaps merged", ""
    OPEN = "outages or intervals still open", ""
    NO_DATE = "dates such as 9999-12-31 taken as empty", ""
    OPEN_BEFORE = (
        "faults that close without having opened",
        "Each is its unit's first event, so the unit is taken to be down from the start.",
    )
    TOO_SHORT = (
        "spells too short for the grid",
        "They lie between two steps and are not in the panel.",
    )
    TOO_SHORT_DOWN = "down spells among those too short", ""
    LOST_FAILURES = "failures lost to the grid", ""
    AFTER_RETIRED = "changes after retirement ignored", "Their units had left service."
    LATE = "changes after the last step", ""
    UNITS = "units", ""
    DROPPED = "units dropped as faulty", "Any failures of theirs are left out too."
    DROPPED_FAILED = "units with a failure among those dropped", ""
    TRIMMED = "faulty histories trimmed", "Each ends at its last sound moment."
    OFF_ROSTER = (
        "units not on the roster",
        "They are kept.",
        Advice(" Check the roster and the spelling."),
    )
    ROSTER_SKIPPED = "blank rows, headers, totals and notes skipped in the roster", ""
    ROSTER_NO_UNIT = "rows of the roster that name no unit", "They are not in the fleet."
    NO_ROWS = "units with no rows", ""
    LOOKALIKES = (
        "unit names that differ from another only in letter case",
        "They are kept as separate units.",
    )
    CARRIED = (
        "units whose snapshots stop before the end",
        "Their last state is carried on to the end.",
        Advice(" Give ", Option("max_gap"), " to censor them instead."),
    )
    NEVER_SEEN = "units never observed", "They add nothing to any estimate."
    ENTER_LATE = (
        "units first observed after time 0",
        "Their ages are unknown, so their steps count only from their first change of state.",
    )
    ENTER_DATED = "units that arrive after time 0 at a known age", ""
    NO_AGE = (
        "units whose first row has no usable age",
        "They count in the observed totals, and in curves only from their first change of state.",
    )
    STRAY_AGES = (
        "units far older than the rest",
        "Their ages are taken as given, and bear only on the curves at those ages.",
    )
    IMPOSSIBLE_AGES = "units too old to be believed", "Their ages are taken as unknown."
    NO_END = (
        "units with no row that ends their watching",
        "They are followed only to their last failure, which makes the fleet look worse.",
        Advice(" Give ", Option("end"), " if they were watched until then."),
    )
    GAPS = "gaps in observation", ""
    CENSORED = "units censored before the last step", ""
    UNKNOWN_AGE = "units of unknown age at time 0", ""


# The keys of facts, as fixed as those of the counts.
NO_ROSTER = "units that never failed"
NO_REPAIR_TIMES = "repair times"
RULE = "rule"
CHOSEN_STEP = "step chosen"
BETTER_STEP = "step that would do"
STEP_BIAS = "bias from rounding to steps"  # the relative error of the grid's failure rates

_OR_GIVE = Message(", or give ", Option("faulty", "trim"))
_OR_TRIM = Message(_OR_GIVE, " to end such histories at their last sound moment.")
_TRIM = Message("Mend the table", _OR_TRIM)
_FIRST, _LAST = Option("conflicts", "first"), Option("conflicts", "last")
_CHOOSE = Message("Say which row wins with ", _FIRST, " or ", _LAST, _OR_TRIM)
_RANK = Message("Or list the states in ", Option("priority"), ", the one that wins first.")


class Problem(Enum):
    """What can be wrong with a history, and what to do about it."""

    NO_UNIT = "no unit is named", Message("Mend the table", _OR_GIVE, " to leave such rows out.")
    BAD_TIME = "a time cannot be read", _TRIM
    BAD_STATUS = "a status is neither 0 nor 1", _TRIM
    BAD_COUNT = "a count is not a whole number of units", _TRIM
    BACKWARDS = "a stop comes before its start", _TRIM
    TWO_STATES = "two states hold at once", Message(_CHOOSE, "\n", _RANK)
    TWO_ROWS = "two rows give different histories", _CHOOSE
    AFTER_ABSORBING = "there is activity after an absorbing state", _TRIM
    STRAY_CLOSE = "a fault closes when none is open", _TRIM
    OUTSIDE_FOLLOW_UP = "an event lies outside the follow-up", _TRIM
    BEFORE_INSTALLED = "there is activity before the unit was installed", _TRIM


@dataclass(frozen=True)
class Fault:
    """The first case of a problem, and how many cases there are."""

    rows: tuple[int, ...]
    count: int
    unit: Any = None
    detail: str = ""


@dataclass
class Account:
    counts: Counter[Count | str] = field(default_factory=Counter)
    facts: dict[str, Any] = field(default_factory=dict)
    warnings: dict[str, str] = field(default_factory=dict)  # by topic, so that each comes once
    details: dict[Count, str] = field(default_factory=dict)  # to follow a line's remark
    faults: dict[Problem, Fault] = field(default_factory=dict)

    def add(self, line: Count | str, count: Any) -> None:
        """Count for a line. Plain text names a working figure that is not shown."""
        self.counts[line] += int(count)

    def add_fault(self, problem: Problem, fault: Fault) -> None:
        if known := self.faults.get(problem):
            first = min(known, fault, key=lambda case: case.rows)
            fault = replace(first, count=known.count + fault.count)
        self.faults[problem] = fault

    @classmethod
    def total(cls, accounts: Iterable[Self]) -> Self:
        total = cls()
        for account in accounts:
            total.counts.update(account.counts)
            total.facts = account.facts | total.facts
            total.warnings = account.warnings | total.warnings
            for problem, fault in account.faults.items():
                total.add_fault(problem, fault)
        return total

    def raise_faults(self, locate: Callable[[int], str]) -> None:
        """Stop at faulty histories, if there are any."""
        problems = [problem for problem in Problem if problem in self.faults]
        if problems:
            lines = [self._describe(problem, locate) for problem in problems]
            advice = dict.fromkeys(problem.value[1] for problem in problems)
            raise InputError("\n".join(lines), *(Message("\n", each) for each in advice))

    def _describe(self, problem: Problem, locate: Callable[[int], str]) -> str:
        fault = self.faults[problem]
        unit = "" if fault.unit is None else f"unit {fault.unit!r}, "
        rows = " and ".join(map(locate, dict.fromkeys(fault.rows)))
        detail = f" ({fault.detail})" if fault.detail else ""
        more = f" The table has {fault.count - 1:,} more like it." if fault.count > 1 else ""
        return f"In {unit}{rows}: {problem.value[0]}{detail}.{more}"

    def give_warnings(self) -> None:
        for message in self.warnings.values():
            warn(message)
        for line in Count:
            if line.remark and self.counts[line]:
                title = f"{line.key.capitalize()}: {self.counts[line]:,}. "
                warn(title, line.remark, self.details.get(line, ""))

    def to_json(self, locate: Callable[[int], str], *, trims: bool) -> str:
        lines: dict[str, int | str] = {
            line.key: self.counts[line] for line in Count if self.counts[line]
        }
        for problem, fault in self.faults.items():
            lines[f"{'trimmed' if trims else 'dropped'} because {problem.value[0]}"] = (
                f"{fault.count:,}, first in {locate(fault.rows[0])}"
            )
        return json.dumps(lines | self.facts)


def read_account(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """The account of a conversion, if these attributes hold one."""
    try:
        account = json.loads(attrs.get("account", "{}"))
    except (TypeError, ValueError):
        return {}
    return account if isinstance(account, dict) else {}


def entries(account: Mapping[str, Any], key: str) -> list[Any]:
    """A line's values, in the first conversion and in each addition to the store."""
    added = (f"addition {number + 1}: {key}" for number in range(account.get("additions", 0)))
    return [account[own] for own in (key, *added) if own in account]
