"""The batches' runs and outcomes, joined into one lazy panel."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import xarray as xr
from dask.base import compute
from dask.delayed import delayed
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.exact_totals import SINCE, UNTIL, exact_variables, state_words
from smrel_xr.panel.lazy_runs import LazyRuns
from smrel_xr.panel.schema import KEPT_ATTR, LATEST_STEP, UNKNOWN_AGE, make_panel
from smrel_xr.runs.fingerprints import fingerprints
from smrel_xr.tables.account import Account, Count
from smrel_xr.tables.first_ages import without_strays
from smrel_xr.tables.layouts.base import Layout
from smrel_xr.tables.lookalikes import review_groups
from smrel_xr.tables.roster import Fleet
from smrel_xr.tables.size_checks import max_steps
from smrel_xr.tables.spells import Plan
from smrel_xr.tables.time_grid import FAR
from smrel_xr.tables.to_runs import Outcome
from smrel_xr.tables.unit_values import as_attribute


def assemble(
    runs: Sequence[Any],
    outcomes: Sequence[Outcome],
    n_steps: int,
    fleet: Fleet,
    layout: Layout,
    plan: Plan,
    account: Account,
) -> xr.Dataset:
    """The panel. What can be counted only once the last step is known goes into the account."""
    settings = plan.settings
    kept, last_seen, absorbed_at = (
        _joined(outcomes, name) for name in ("kept", "last_seen", "absorbed_at")
    )
    names = fleet.names.filter(kept)
    ages = _initial_ages(_joined(outcomes, "initial_age"), kept, fleet, plan)
    entry = _entry_ages(outcomes, ages, n_steps, names if layout.unit else None, plan, account)
    censored = (last_seen >= 0) & (last_seen < n_steps) & (absorbed_at > n_steps)
    account.add(Count.UNITS, kept.sum())
    account.add(Count.DROPPED, (~kept).sum())
    account.add(Count.NEVER_SEEN, (last_seen < 0).sum())
    account.add(Count.CENSORED, censored.sum())
    account.add(Count.LATE, ((absorbed_at > n_steps) & (absorbed_at < FAR)).sum())
    attributes = {name: as_attribute(fleet.column(name), settings)[kept] for name in settings.keep}
    for name, values in attributes.items():
        review_groups(name, values, account)
    if entry is not None and "entry_age" in attributes:
        raise InputError(
            Option("keep", "entry_age"),
            " clashes with the panel's own 'entry_age'.",
            Advice(" Rename it."),
        )
    panel = make_panel(
        _lazy_cells(runs, outcomes, n_steps + 1),
        plan.vocabulary.states,
        initial_age=ages if ages.any() and not settings.age else None,
        entry_age=entry,
        ids=_ids(names),
        attributes=attributes,
    )
    panel["time"].attrs = plan.clock.to_attrs(plan.origin)
    if "entry_age" in attributes:
        panel["entry_age"].attrs[KEPT_ATTR] = 1
    ours = _exact_totals(runs, outcomes, n_steps, plan) if layout.has_times else {}
    if plan.origin is None and (layout.can_continue or layout.ends_now):
        is_current = (_joined(outcomes, "is_current") | layout.ends_now) & (last_seen >= 0)
        if (is_current & censored).any():
            latest = np.where(is_current, last_seen.clip(max=n_steps), -1)
            meaning = {"long_name": "the step of the unit's own clock at which the table ends"}
            ours[LATEST_STEP] = xr.Variable("trajectory", latest, meaning)
    return panel.assign({name: own for name, own in ours.items() if name not in attributes})


def _joined(outcomes: Sequence[Outcome], name: str) -> NDArray[Any]:
    return np.concatenate([getattr(outcome, name) for outcome in outcomes])


def _exact_totals(
    runs: Sequence[Any], outcomes: Sequence[Outcome], n_steps: int, plan: Plan
) -> dict[str, xr.Variable]:
    if not (states := plan.vocabulary.states).down:
        return {}
    words, window = state_words(states), {}
    prints = compute(*(delayed(fingerprints)(own, n_steps, words) for own in runs))
    if plan.origin is not None:
        end = float(plan.clock.position(plan.table_end, plan.origin)[0])
        window = {SINCE: plan.since, UNTIL: max(float(n_steps), end)}
    return exact_variables(_joined(outcomes, "totals"), np.concatenate(prints), window)


def _entry_ages(
    outcomes: Sequence[Outcome],
    initial: NDArray[Any],
    n_steps: int,
    names: Any,
    plan: Plan,
    account: Account,
) -> NDArray[Any] | None:
    """The ages at which the units are first seen, if `age` gives them or they date a latecomer."""
    ages, is_late = _joined(outcomes, "entry_age"), _joined(outcomes, "first_seen") > 0
    if plan.settings.age:
        ages = without_strays(ages, n_steps, names, account)
    else:
        ages = np.where(is_late, np.where(ages > max_steps(), UNKNOWN_AGE, ages), initial)
        account.add(Count.UNKNOWN_AGE, (initial == UNKNOWN_AGE).sum())
    is_dated = is_late & (ages != UNKNOWN_AGE)
    account.add(Count.ENTER_DATED, is_dated.sum())
    account.add(Count.ENTER_LATE, (is_late & ~is_dated).sum())
    return ages if plan.settings.age or is_dated.any() else None


def _ids(names: pa.Array) -> Any:
    try:
        return names.to_numpy(zero_copy_only=False)
    except pa.ArrowException as error:  # Arrow does not say why a Python string could not be made.
        raise MemoryError(f"The names of {len(names):,} units do not fit.") from error


def _lazy_cells(runs: Sequence[Any], outcomes: Sequence[Outcome], n_times: int) -> Any:
    """The panel's cells, which are made only if they are asked for. Analyses take the runs."""
    batches = [
        (own, len(outcome.last_seen), outcome.n_runs + 2 * len(outcome.last_seen))
        for own, outcome in zip(runs, outcomes, strict=True)
        if outcome.kept.any()
    ]
    pieces, heights, n_runs = zip(*batches, strict=True)
    return LazyRuns.of(pieces, heights, n_runs, n_times - 1).cells()


def _initial_ages(
    ages: NDArray[Any], kept: NDArray[np.bool_], fleet: Fleet, plan: Plan
) -> NDArray[Any]:
    settings = plan.settings
    if settings.initial_age == "unknown":
        return np.full_like(ages, UNKNOWN_AGE)
    if settings.age_column:
        cells = fleet.column(settings.age_column)
        in_steps = plan.clock.ages(cells, settings)
        ages = (as_attribute(cells, settings) if in_steps is None else in_steps)[kept]
        if ages.dtype.kind in "iuf":
            ages = np.where(np.isnan(ages), UNKNOWN_AGE, ages)
        if ages.dtype.kind not in "iuf" or ((ages % 1 != 0) | (ages < UNKNOWN_AGE)).any():
            raise InputError(
                Option("initial_age", settings.age_column),
                " must hold whole numbers of steps, with an empty cell where the age is unknown.",
                Advice(" For dates, use ", Option("installed"), "."),
            )
    if ages.max(initial=0) > max_steps():
        raise InputError(
            f"A unit would be {int(ages.max()):,} steps old at time 0, and the limit is "
            f"{max_steps():,}.",
            Advice(" Look for a stray date, or give ", Option("initial_age", "unknown"), "."),
        )
    return ages.astype(np.int32)
