"""How long a unit had been in its state when the panel first shows it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.panel.schema import UNKNOWN_AGE, UNOBSERVED
from smrel_xr.tables.account import Account, Count
from smrel_xr.tables.size_checks import max_steps
from smrel_xr.tables.spells import Batch, Rows, Spells, ends, has_role, keep, starts
from smrel_xr.tables.time_grid import FAR

_FEW_UNITS = 20  # Among fewer, no age stands out.
_LONGEST_STRAY = 100_000  # steps. The counts have a row for each age up to the oldest.


def initial_ages(runs: Rows, batch: Batch) -> NDArray[np.int32]:
    """How long the spell in force at time 0 had lasted, as far as the table shows."""
    first = starts(runs, "unit")
    current = (runs["step"] <= 0) & (ends(runs, "unit") | (np.roll(runs["step"], -1) > 0))
    current &= runs["code"] >= 0
    since_ever = runs["step"] == -FAR
    undated = since_ever & has_role(batch.plan.vocabulary.states.is_down, runs)
    if batch.plan.settings.installed:
        undated |= since_ever
    undated |= ~first & (np.roll(runs["code"], 1) == UNOBSERVED)
    age = np.where(undated, UNKNOWN_AGE, np.where(since_ever, 0, -runs["step"]))
    ages = np.zeros(batch.n_units, dtype=np.int32)
    ages[runs["unit"][current]] = age[current]
    return ages


def entry_ages(
    changes: Rows, heads: Rows, initial: NDArray[Any], spells: Spells, batch: Batch
) -> NDArray[np.int32]:
    """The age of each unit's first run in the panel, which `heads` holds."""
    ages = np.full(batch.n_units, UNKNOWN_AGE, np.int32)
    if batch.age is None and spells.born is None and not batch.plan.settings.installed:
        return ages
    changes = keep(changes, changes["code"] >= 0)
    changes = keep(changes, starts(changes, "unit", "code"))
    first, units = starts(changes, "unit"), heads["unit"]
    origins, position = batch.origins(spells, units), batch.plan.clock.position
    seen, changed = (
        position(batch.per_unit(keep(changes, which), "time", np.inf)[units], origins)
        for which in (first, np.roll(first, 1) & ~first)
    )
    if batch.age is None:
        birth = batch.installed if spells.born is None else spells.born
        born = position(birth[units], origins)
    else:
        read_at = position(batch.aged_at[units], origins)
        born = np.where(np.isfinite(read_at), read_at, seen.clip(min=0)) - batch.age[units]
    dated = np.floor(heads["step"] - born + 1e-9).clip(max=FAR)
    # A later spell is dated by its change. Were it called new, it would pass for a unit's first.
    has_ended = has_role(batch.plan.vocabulary.states.is_absorbing, heads) & ~(born >= 0)
    later = np.where((heads["step"] == 0) & ~has_ended, initial[units], UNKNOWN_AGE)
    is_first = changed > heads["step"]
    ages[units] = np.where(is_first, np.where(dated >= 0, dated, UNKNOWN_AGE), later)
    if batch.age is not None:
        is_new = True if batch.carried is None else batch.carried[units] < 0
        batch.account.add(Count.NO_AGE, (is_first & ~(dated >= 0) & is_new).sum())
    return ages


def without_strays(ages: NDArray[Any], n_steps: int, names: Any, account: Account) -> NDArray[Any]:
    """Say which ages lie far beyond the others, and take as unknown those that no count holds."""
    known = ages[ages >= 0]
    if len(known) and np.quantile(known, 0.5, method="lower") > max_steps():
        raise InputError(
            f"The units are up to {known.max():,} steps old, and the limit is {max_steps():,}.",
            Advice(" Use a longer ", Option("step"), ", or check ", Option("age_unit"), "."),
        )
    usual = max_steps()
    if len(known) >= _FEW_UNITS:
        usual = min(usual, 3 * (int(np.quantile(known, 0.99, method="lower")) + n_steps))
    is_stray = ages > usual
    is_impossible = is_stray & (ages > min(_LONGEST_STRAY, max_steps()))
    for line, found in (
        (Count.STRAY_AGES, is_stray & ~is_impossible),
        (Count.IMPOSSIBLE_AGES, is_impossible),
    ):
        if found.any():
            oldest = int(np.where(found, ages, -1).argmax())
            name = "" if names is None else f", unit {names[oldest].as_py()!r},"
            account.add(line, found.sum())
            account.details[line] = Message(f" The oldest{name} is at {ages[oldest]:,} steps.")
    return np.where(is_impossible, UNKNOWN_AGE, ages).astype(np.int32)
