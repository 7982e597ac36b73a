"""From a table to a panel: survey the parts, regroup their rows by unit, and lay out the spells."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import dask
import dask.array as da
import dask.config
import numpy as np
import pandas as pd
import pyarrow as pa
import xarray as xr
from dask import delayed
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.panel.schema import UNKNOWN_AGE, make_panel, rows_per_block
from smrel_xr.tables import exchange
from smrel_xr.tables.account import Account, Count
from smrel_xr.tables.clock import FAR, Clock
from smrel_xr.tables.fleet import Fleet, Roster, as_attribute
from smrel_xr.tables.grid import Outcome, Runs, put_on_grid
from smrel_xr.tables.labels import Vocabulary
from smrel_xr.tables.layouts.base import Layout
from smrel_xr.tables.limits import Limits, max_steps
from smrel_xr.tables.options import Settings
from smrel_xr.tables.sources import Table, part_rows
from smrel_xr.tables.spells import UNREADABLE, Group, Plan, Rows, keep
from smrel_xr.tables.survey import Parsed, Survey, parse
from smrel_xr.tables.times import read_times

_PARTS_IN_MEMORY = 8  # a table of more parts' worth of rows is read twice instead of being held
_FAN_IN = 8
_FEW_RUNS = 500_000  # these travel in the panel's graph, so that it outlives a cluster


def convert(table: Table, layout: Layout, settings: Settings) -> xr.Dataset:
    """The panel of a table, with its account."""
    roster = Roster.read(settings, layout.unit)
    _check_roles(layout, settings)
    with _scheduling(table):
        return _Conversion(table, layout, settings, roster).run()


def _check_roles(layout: Layout, settings: Settings) -> None:
    if layout.unit and (both := set(layout.unit) & set(layout.columns)):
        raise InputError(f"{both.pop()!r} cannot name the units and hold their histories too.")
    if settings.rule == "worst" and not (settings.down or layout.states.down):
        raise InputError("rule='worst' needs down=, the states that are worst.")


def _scheduling(table: Table) -> Any:
    """A data frame that is already here is not worth sending to a cluster."""
    return dask.config.set({"scheduler": "threads"} if table.is_in_memory else {})


def _as_node(value: Any) -> Any:
    """One task that holds a value, which Dask need not search or hash."""
    return delayed(partial(_identity, value), pure=False)()


def _identity(value: Any) -> Any:
    return value


@dataclass
class _Conversion:
    table: Table
    layout: Layout
    settings: Settings
    roster: Roster

    def run(self) -> xr.Dataset:
        settings, locate = self.settings, self.table.locate
        is_small = sum(part.n_rows for part in self.table.parts) <= _PARTS_IN_MEMORY * part_rows()
        parsed = dask.persist(*self._parse()) if is_small else self._parse()
        survey = _merged([part.survey for part in parsed]).compute()
        account = Account.total([survey.account])
        if settings.faulty == "raise":
            account.raise_faults(locate)
        fleet = Fleet.gather(
            survey.names, survey.values, self.roster, self.layout.unit, settings, account
        )
        plan = self._plan(survey, len(fleet.names), account)
        limits = Limits(plan, survey, locate)
        limits.check_dates()
        if (n_steps := self._known_steps(plan)) is not None:
            limits.check_size(len(fleet.names), n_steps)

        runs, outcomes = self._lay_out(parsed, is_small, survey, fleet, plan)
        account = self._total(account, outcomes, fleet)
        if n_steps is None:
            n_steps = self._observed_steps(outcomes)
            limits.check_size(len(fleet.names), n_steps)
        limits.check_silence([outcome.change_steps for outcome in outcomes], n_steps, account)
        self.layout.review(account, plan)
        return self._panel(_lazy_cells(runs, outcomes, n_steps + 1), outcomes, fleet, plan, account)

    def _parse(self) -> list[Any]:
        own = replace(
            self.settings,
            units=None,
            keep=tuple(name for name in self.settings.unit_columns if not self.roster.has(name)),
            installed=None,
            initial_age=None,
        )
        reader = _as_node(partial(parse, layout=self.layout, settings=own))
        parts = [
            task if dask.is_dask_collection(task) else _as_node(task) for task in self.table.tasks
        ]
        return [delayed(_apply)(reader, part, number) for number, part in enumerate(parts)]

    def _plan(self, survey: Survey, n_units: int, account: Account) -> Plan:
        settings = replace(self.settings, units=None)
        (earliest, _), (latest, _) = survey.earliest, survey.latest
        style = survey.style
        if not np.isfinite(earliest):
            style = self._without_rows(n_units, account)
        clock = Clock.for_table(style, settings)
        origin, end = clock.moment("origin", settings), clock.moment("end", settings)
        if origin is not None and end is not None and end <= origin:
            raise InputError(f"end={settings.end!r} is not after origin={settings.origin!r}.")
        if origin is not None and not np.isfinite(earliest):
            earliest = latest = origin
        if style.shifted and settings.timezone is None and clock.follows_calendar:
            account.warnings["zone"] = (
                "The times have offsets from UTC, and days are counted in UTC. "
                "Give timezone= to follow the local calendar, or timezone='UTC' to confirm."
            )
        vocabulary = Vocabulary.gather(survey.spellings, self.layout.states, settings, account)
        return Plan(settings, vocabulary, clock, origin, end, earliest, latest)

    def _without_rows(self, n_units: int, account: Account) -> Any:
        """How times are written in a table that has none. An empty outage log is good news."""
        settings = self.settings
        account.raise_faults(self.table.locate)
        if not (
            self.layout.covers_fleet and n_units and None not in (settings.origin, settings.end)
        ):
            raise InputError("The table has no rows below its header.")
        return read_times(pd.Series([settings.origin]), settings).style

    def _known_steps(self, plan: Plan) -> int | None:
        """The last step, where the clock alone settles it."""
        origin = plan.origin
        if origin is None and self.layout.covers_fleet and not plan.settings.installed:
            origin = plan.earliest
        end = plan.latest if plan.end is None and self.layout.covers_fleet else plan.end
        return None if origin is None or end is None else int(plan.clock.floor(end, origin)[0])

    def _observed_steps(self, outcomes: Sequence[Outcome]) -> int:
        last = max(int(outcome.last_seen.max(initial=-1)) for outcome in outcomes)
        # At a step that follow-up ends just short of, only the units with an event would be seen.
        ragged = any(outcome.ragged_step == last for outcome in outcomes)
        return last - (ragged and self.layout.trims_ragged_end)

    def _lay_out(
        self, parsed: Sequence[Any], is_small: bool, survey: Survey, fleet: Fleet, plan: Plan
    ) -> tuple[Sequence[Any], Sequence[Outcome]]:
        """Each group's runs, which stay where they were made, and its outcome."""
        n_units = len(fleet.names)
        n_groups = max(1, -(-(survey.n_statements + n_units) // part_rows()))
        groups = exchange.Groups(n_units, -(-n_units // n_groups))
        installed = np.full(n_units, np.nan)
        if self.settings.installed:
            installed = plan.clock.read(
                fleet.column(self.settings.installed), "installed", self.settings
            )
        names, shared = _as_node(fleet.names), _as_node((self.layout, plan))
        by_part = [delayed(_encode)(part, names, shared) for part in parsed]
        with _regrouped(by_part, groups, is_small) as by_group:
            results = []
            for number, rows in enumerate(by_group):
                units = groups.units(number)
                dates = _as_node(installed[units]) if self.settings.installed else None
                results.append(delayed(_convert_group)(rows, units, dates, shared))
            results = list(dask.persist(*results))
            outcomes = dask.compute(*(result[1] for result in results))
        runs = [result[0] for result in results]
        if sum(outcome.n_runs + len(outcome.kept) for outcome in outcomes) <= _FEW_RUNS:
            runs = [_as_node(local) for local in dask.compute(*runs)]
        return runs, outcomes

    def _total(self, account: Account, outcomes: Sequence[Outcome], fleet: Fleet) -> Account:
        found = Account.total(outcome.account for outcome in outcomes)
        for problem, fault in found.faults.items():
            name = fleet.names[fault.unit].as_py() if self.layout.unit else None
            found.faults[problem] = replace(fault, unit=name)
        account = Account.total([account, found])
        if self.settings.faulty == "raise" or not any(outcome.kept.any() for outcome in outcomes):
            account.raise_faults(self.table.locate)
        return account

    def _panel(
        self, cells: Any, outcomes: Sequence[Outcome], fleet: Fleet, plan: Plan, account: Account
    ) -> xr.Dataset:
        settings, layout = self.settings, self.layout
        kept, last_seen, absorbed_at, ages = (
            np.concatenate([getattr(outcome, name) for outcome in outcomes])
            for name in ("kept", "last_seen", "absorbed_at", "initial_age")
        )
        ages = _initial_ages(ages, kept, fleet, settings)
        last = cells.shape[1] - 1
        account.add(Count.UNITS, kept.sum())
        account.add(Count.DROPPED, (~kept).sum())
        account.add(Count.NEVER_SEEN, (last_seen < 0).sum())
        account.add(
            Count.CENSORED, ((last_seen >= 0) & (last_seen < last) & (absorbed_at > last)).sum()
        )
        account.add(Count.UNKNOWN_AGE, (ages == UNKNOWN_AGE).sum())
        account.add(Count.LATE, ((absorbed_at > last) & (absorbed_at < FAR)).sum())
        origin = plan.origin
        if origin is None and layout.covers_fleet and not settings.installed:
            origin = plan.earliest
        if layout.covers_fleet and settings.units is None:
            account.warnings["roster"] = (
                "Without units=, the fleet is taken to be the units in this log. Units that never "
                "failed are then missing, which biases every figure. Give a roster or a count."
            )
        if layout.covers_fleet and not (settings.initial_age or settings.installed):
            account.facts["age at time 0"] = "taken as 0, unless an earlier row dates it"
        panel = make_panel(
            cells,
            plan.vocabulary.states,
            step=plan.clock.step,
            origin=None if origin is None else plan.clock.show(origin),
            initial_age=ages if ages.any() else None,
            ids=fleet.names.filter(kept).to_numpy(zero_copy_only=False) if layout.unit else None,
            attributes={
                name: as_attribute(fleet.column(name), settings)[kept] for name in settings.keep
            },
        )
        account.give_warnings()
        return panel.assign_attrs(account=account.to_json(self.table.locate))


def _apply(function: Any, *arguments: Any) -> Any:
    return function(*arguments)


def _merged(surveys: list[Any]) -> Any:
    while len(surveys) > 1:
        starts = range(0, len(surveys), _FAN_IN)
        surveys = [delayed(Survey.merge)(surveys[start : start + _FAN_IN]) for start in starts]
    return surveys[0]


def _encode(part: Parsed, names: pa.Array, shared: tuple[Layout, Plan]) -> Rows:
    return part.encode(names, shared[1].vocabulary)


@contextmanager
def _regrouped(by_part: list[Any], groups: exchange.Groups, is_small: bool) -> Iterator[list[Any]]:
    if is_small:
        yield exchange.through_piles(by_part, groups, None)
    elif exchange.cluster_client() is not None:
        yield exchange.through_cluster(by_part, groups)
    else:
        parent = dask.config.get("temporary-directory", None)
        with TemporaryDirectory(prefix="smrel-", dir=parent) as folder:
            yield exchange.through_piles(by_part, groups, Path(folder))


def _convert_group(
    rows: Rows, units: slice, installed: Any, shared: tuple[Layout, Plan]
) -> tuple[Runs, Outcome]:
    layout, plan = shared
    n_units = units.stop - units.start
    group = Group(
        plan, units.start, n_units, np.full(n_units, np.nan) if installed is None else installed
    )
    rows = rows.view(np.uint8).copy().view(rows.dtype)
    rows["unit"] -= units.start
    group.is_faulty[rows["unit"][rows["code"] == UNREADABLE]] = True
    return put_on_grid(layout.spells(keep(rows, ~group.is_faulty[rows["unit"]]), group), group)


def _lazy_cells(runs: Sequence[Any], outcomes: Sequence[Outcome], n_times: int) -> Any:
    """The panel's cells, made block by block from the runs whenever they are asked for."""
    height, pieces, done = rows_per_block(n_times), [], 0
    for group, outcome in zip(runs, outcomes, strict=True):
        n_units = len(outcome.last_seen)
        cuts = sorted({0, *range(-done % height, n_units, height), n_units})
        pieces += [
            da.from_delayed(
                delayed(Runs.cells)(group, start, stop, n_times), (stop - start, n_times), np.int8
            )
            for start, stop in pairwise(cuts)
        ]
        done += n_units
    return da.concatenate(pieces).rechunk((height, n_times), method="tasks")


def _initial_ages(
    ages: NDArray[Any], kept: NDArray[np.bool_], fleet: Fleet, settings: Settings
) -> NDArray[Any]:
    if settings.initial_age == "unknown":
        return np.full_like(ages, UNKNOWN_AGE)
    if settings.age_column:
        given = as_attribute(fleet.column(settings.age_column), settings)[kept]
        if given.dtype.kind in "iuf":
            given = np.where(np.isnan(given), UNKNOWN_AGE, given)
        if given.dtype.kind not in "iuf" or ((given % 1 != 0) | (given < UNKNOWN_AGE)).any():
            raise InputError(
                f"initial_age={settings.age_column!r} must hold whole numbers of steps, "
                "with an empty cell where the age is unknown. For dates, use installed=."
            )
        ages = given
    if ages.max(initial=0) > max_steps():
        raise InputError(
            f"A unit would be {int(ages.max()):,} steps old at time 0, and the limit is "
            f"{max_steps():,}. Look for a stray date, or give initial_age='unknown'."
        )
    return ages.astype(np.int32)
