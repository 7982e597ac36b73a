"""From the spellings in a column of states to the panel's labels and codes."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.panel.schema import MAX_STATES, UNOBSERVED, Label, States
from smrel_xr.tables.account import Account
from smrel_xr.tables.options import Settings
from smrel_xr.tables.parse.text import PLACEHOLDERS, as_text, distinct_cells, fold, listing

MAX_SPELLINGS = 1000
_NUMBER = re.compile(r"[+-]?(0|[1-9][0-9]{0,17})([.,][0-9]+)?")
_LABELS, _MISSING = Option("labels"), Option("missing")
_UNSEEN = "that a unit was not observed"


def spell_out(
    cells: pd.Series, what: str, *, known: int = 0
) -> tuple[NDArray[np.int16], list[str]]:
    """A column as its distinct spellings, "" for an empty cell, and each cell's place in them."""
    try:
        places, distinct = distinct_cells(cells)
    except (TypeError, NotImplementedError):
        raise InputError(f"{what} holds lists or records. A state is text or a number.") from None
    filled = distinct.dropna()
    _check_count(max(len(filled), known), filled.iloc[:5], MAX_SPELLINGS, what)
    renumbered = np.full(len(distinct), len(filled), np.int16)
    renumbered[filled.index] = np.arange(len(filled))
    return renumbered.take(places), [*as_text(filled), ""]


def _check_count(count: int, some: Iterable[Any], limit: int, what: str) -> None:
    if count > limit:
        raise InputError(
            f"There are {count:,} different values in {what} ({listing(map(str, some))}, ...), "
            f"and a panel can have {MAX_STATES} states. Is that the right column? "
            "If it is a measurement, group its values into a few states first."
        )


def meaning(spelling: Label) -> Label:
    """What spellings of one state share: 2 for "2" and 2.0, "failed" for "FAILED"."""
    text = fold(spelling)
    if _NUMBER.fullmatch(text):
        whole, _, fraction = text.replace(",", ".").partition(".")
        return float(f"{whole}.{fraction}") if fraction.strip("0") else int(whole)
    return text


def is_among(spellings: Iterable[str], labels: Iterable[Label]) -> NDArray[np.bool_]:
    meanings = set(map(meaning, labels))
    return np.array([meaning(spelling) in meanings for spelling in spellings], dtype=bool)


def match_labels(wanted: Iterable[Label], labels: Iterable[Label]) -> tuple[Label, ...]:
    """Each wanted label as `labels` spells it: 2 for "2". One that they lack is left as it is."""
    exact = {str(label): label for label in labels}
    loose = {meaning(label): label for label in exact.values()}
    return tuple(exact.get(str(label), loose.get(meaning(label), label)) for label in wanted)


@dataclass(frozen=True)
class Vocabulary:
    """The panel's states, and the code of each spelling in the table."""

    states: States
    codes: dict[str, int]

    @classmethod
    def gather(
        cls, seen: Counter[str], declared: States, settings: Settings, account: Account
    ) -> Self:
        """`declared` has the states that the layout brings, which the table need not show."""
        absent = is_among(seen, ("", *settings.missing))
        spellings = Counter(
            {s: n for (s, n), no in zip(seen.items(), absent, strict=True) if not no}
        )
        listed = tuple(label for label in settings.labels if label is not ...)
        named = (*settings.down, *settings.absorbing, *declared.labels, *listed)
        labels = listed
        if not listed or ... in settings.labels:
            labels = _labels_of(spellings, listed or declared.labels, named)
        if not labels:
            raise InputError("No row of the table has a state. Is the right column named?")
        _check_count(len(labels), labels[:5], MAX_STATES, "the states")
        if len(set(labels)) < len(labels):
            raise InputError(f"The states {listing(labels)} must all differ.")
        known = [*spellings, *map(str, (*declared.labels, *listed))]
        matched = dict(zip(known, match_labels(known, labels), strict=True))
        if strangers := [spelling for spelling, label in matched.items() if label not in labels]:
            raise InputError(
                Message(f"The table has the states {listing(strangers)}, which ", _LABELS),
                " does not list.",
                Advice(" Add them, or name them in ", _MISSING, f" if they mean {_UNSEEN}."),
            )
        _remark(spellings, matched, named, account)
        states = States(labels).with_roles(
            match_labels(settings.down or declared.down, labels),
            match_labels(settings.absorbing, labels),
        )
        return cls(states, {spelling: labels.index(label) for spelling, label in matched.items()})

    def code(self, spelling: Label) -> int:
        return self.codes.get(str(spelling), UNOBSERVED)


def _labels_of(
    spellings: Counter[str], declared: tuple[Label, ...], named: tuple[Label, ...]
) -> tuple[Label, ...]:
    """One label for each meaning: as the caller spells it, or else as the table mostly does."""
    by_use = sorted(spellings, key=lambda spelling: (spellings[spelling], spelling))
    chosen: dict[Label, Label] = {meaning(label): label for label in (*by_use, *declared)}
    if all(any(meaning(label) == key for label in declared) for key in chosen):
        return declared
    if not any(isinstance(key, str) for key in chosen):
        return tuple(sorted(chosen))
    if chosen.keys() <= {"true", "false"}:
        return tuple(sorted(key == "true" for key in chosen))
    chosen |= {meaning(label): label for label in named if meaning(label) in chosen}
    return tuple(sorted(map(str, chosen.values())))


def _remark(
    spellings: Counter[str], matched: dict[str, Label], named: tuple[Label, ...], account: Account
) -> None:
    uses = Counter(matched[spelling] for spelling in spellings)
    if merged := sorted(spelling for spelling in spellings if uses[matched[spelling]] > 1):
        account.facts["spellings merged"] = listing(merged)
    bare = {label: re.sub(r"[\W_]+", "", fold(label)) for label in uses if isinstance(label, str)}
    twins = Counter(bare.values())
    if (alike := sorted(label for label in bare if twins[bare[label]] > 1)) and not set(
        alike
    ) <= set(named):
        account.warnings["alike"] = Message(
            f"The states {listing(alike)} are spelled nearly alike, and are kept apart.",
            Advice(" Mend the table if they are the same, or confirm the states in ", _LABELS, "."),
        )
    fractions = {s.replace(",", "."): matched[s] for s in merged if isinstance(meaning(s), float)}
    if len(fractions) > len(set(fractions.values())):
        account.warnings["fractions"] = Message(
            f"The states {listing(fractions)} are read as numbers, so some are one state.",
            Advice(" If they differ, as versions do, list the states as text in ", _LABELS, "."),
        )
    doubtful = is_among(spellings, PLACEHOLDERS) & ~is_among(spellings, named)
    if all(not isinstance(meaning(label), str) for label in uses) and uses:
        doubtful |= is_among(spellings, [UNOBSERVED]) & ~is_among(spellings, named)
    if doubtful.any():
        names = listing(sorted(np.array(list(spellings), dtype=object)[doubtful]))
        account.warnings["placeholder"] = Message(
            f"{names} is kept as a state.",
            Advice(f" If it means {_UNSEEN}, give it as ", _MISSING, "."),
            Advice(" If it is a state, list the states in ", _LABELS, "."),
        )
