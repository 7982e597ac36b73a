"""The batches' runs and outcomes, joined into one lazy panel."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np
import pyarrow as pa
import xarray as xr
from dask.delayed import delayed
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.schema import UNKNOWN_AGE, make_panel, rows_per_block
from smrel_xr.tables.account import Account, Count
from smrel_xr.tables.lookalikes import review_groups
from smrel_xr.tables.roster import Fleet
from smrel_xr.tables.size_checks import max_steps
from smrel_xr.tables.spells import Plan
from smrel_xr.tables.time_grid import FAR
from smrel_xr.tables.to_runs import Outcome, PackedRuns
from smrel_xr.tables.unit_values import as_attribute


def assemble(
    runs: Sequence[Any],
    outcomes: Sequence[Outcome],
    n_steps: int,
    fleet: Fleet,
    plan: Plan,
    account: Account,
) -> xr.Dataset:
    """The panel. What can be counted only once the last step is known goes into the account."""
    settings = plan.settings
    kept, last_seen, absorbed_at, ages = (
        np.concatenate([getattr(outcome, name) for outcome in outcomes])
        for name in ("kept", "last_seen", "absorbed_at", "initial_age")
    )
    ages = _initial_ages(ages, kept, fleet, plan)
    censored = (last_seen >= 0) & (last_seen < n_steps) & (absorbed_at > n_steps)
    account.add(Count.UNITS, kept.sum())
    account.add(Count.DROPPED, (~kept).sum())
    account.add(Count.NEVER_SEEN, (last_seen < 0).sum())
    account.add(Count.CENSORED, censored.sum())
    account.add(Count.UNKNOWN_AGE, (ages == UNKNOWN_AGE).sum())
    account.add(Count.LATE, ((absorbed_at > n_steps) & (absorbed_at < FAR)).sum())
    attributes = {name: as_attribute(fleet.column(name), settings)[kept] for name in settings.keep}
    for name, values in attributes.items():
        review_groups(name, values, account)
    panel = make_panel(
        _lazy_cells(runs, outcomes, n_steps + 1),
        plan.vocabulary.states,
        initial_age=ages if ages.any() else None,
        ids=_ids(fleet.names.filter(kept)),
        attributes=attributes,
    )
    panel["time"].attrs = plan.clock.to_attrs(plan.origin)
    return panel


def _ids(names: pa.Array) -> Any:
    try:
        return names.to_numpy(zero_copy_only=False)
    except pa.ArrowException as error:  # Arrow does not say why a Python string could not be made.
        raise MemoryError(f"The names of {len(names):,} units do not fit.") from error


def _lazy_cells(runs: Sequence[Any], outcomes: Sequence[Outcome], n_times: int) -> Any:
    """The panel's cells, made block by block from the runs whenever they are asked for."""
    height, pieces, done = rows_per_block(n_times), [], 0
    for batch, outcome in zip(runs, outcomes, strict=True):
        n_units = len(outcome.last_seen)
        cuts = sorted({0, *range(-done % height, n_units, height), n_units})
        for start, stop in pairwise(cuts):
            cells = delayed(PackedRuns.cells)(batch, start, stop, n_times)
            pieces.append(da.from_delayed(cells, (stop - start, n_times), np.int8))
        done += n_units
    return da.concatenate(pieces).rechunk((height, n_times), method="tasks")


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
