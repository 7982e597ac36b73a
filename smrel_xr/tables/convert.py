"""From a table to a panel: survey the parts, regroup their rows by unit, and lay out the spells."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask.config
import numpy as np
import pandas as pd
import xarray as xr
from dask.base import compute, is_dask_collection, persist
from dask.delayed import delayed

from smrel_xr.dask_graphs import computing, current_client
from smrel_xr.errors import InputError, silenced
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.runs.base import Runs
from smrel_xr.tables.account import CHOSEN_STEP, NO_ROSTER, Account, Count
from smrel_xr.tables.age_column import AgeReadings
from smrel_xr.tables.assemble import assemble
from smrel_xr.tables.continuation import Previous
from smrel_xr.tables.endings import readable_rows
from smrel_xr.tables.files.base import part_rows
from smrel_xr.tables.files.parts import Table
from smrel_xr.tables.files.text_files import TextPart
from smrel_xr.tables.layouts.base import Layout
from smrel_xr.tables.options import Settings
from smrel_xr.tables.parse.times import read_times
from smrel_xr.tables.parse.unit_names import Numbering
from smrel_xr.tables.roster import Fleet, Roster
from smrel_xr.tables.set_aside import bring_back, private_folder, set_aside
from smrel_xr.tables.shuffle import Batches, regrouped
from smrel_xr.tables.size_checks import SizeChecks
from smrel_xr.tables.spells import Batch, Plan, Rows, has_role
from smrel_xr.tables.step_choice import Trials, as_argument, pilot, with_step, with_trials
from smrel_xr.tables.survey import Parsed, Request, Survey, parse
from smrel_xr.tables.time_checks import TimeChecks
from smrel_xr.tables.time_grid import TableClock
from smrel_xr.tables.to_runs import Outcome, put_on_grid

_PARTS_IN_MEMORY = 12  # a table of more rows than these hold is not kept in memory
_FAN_IN = 8
_FEW_RUNS = 500_000  # these travel in the panel's graph, so that it outlives a cluster


def convert(table: Table, layout: Layout, settings: Settings) -> xr.Dataset:
    """The panel of a table, with its account."""
    _check_options(layout, settings)
    roster, selection = Roster.read(settings, layout.unit).selected(layout.unit, settings)
    previous = None
    if settings.after is not None:
        previous = Previous.read(settings)
        roster, settings = replace(roster, earlier=previous.names), previous.continued(settings)
    # A data frame is not worth sending to other processes, and an unpacked file cannot be sent.
    elsewhere = current_client() or dask.config.get("scheduler", None) == "processes"
    here = {"scheduler": "threads"} if table.is_here and elsewhere else {}
    with computing(), dask.config.set(here):
        request = Request.of(layout, replace(settings, units=None), table, roster, selection)
        with _first_pass(table, request) as (parsed, survey):
            return _convert(table, request, roster, previous, parsed, survey)


def _check_options(layout: Layout, settings: Settings) -> None:
    if both := set(layout.unit) & set(layout.columns):
        raise InputError(f"{both.pop()!r} cannot name the units and hold their histories too.")
    if settings.rule == "worst" and not (settings.down or layout.states.down):
        raise InputError(
            Option("rule", "worst"), " needs ", Option("down"), ", the states that are worst."
        )
    if settings.after is not None and not layout.can_continue:
        raise InputError(
            Option("after"), " continues logs with times. This layout has whole histories."
        )
    for name in layout.unsuited:
        if getattr(settings, name):
            raise InputError(Option(name), " does not apply to a table of this layout.")


def _convert(
    table: Table,
    request: Request,
    roster: Roster,
    previous: Previous | None,
    parsed: Sequence[Any],
    survey: Survey,
) -> xr.Dataset:
    layout, settings = request.layout, request.settings
    account = Account.total([table.account, survey.account])
    request.selection.require_rows(account.counts, survey.passed_over)
    if settings.faulty == "raise" or not np.isfinite(survey.earliest[0]):
        account.raise_faults(table.locate)
    fleet = Fleet.gather(survey.names, survey.values, roster, layout.unit, settings, account)
    n_units = roster.count or len(fleet.names)
    plan = _plan(survey, layout, settings, n_units, account)
    TimeChecks(plan, survey, table.locate).check_dates()
    second_pass = partial(_second_pass, table, parsed, survey, layout, previous)
    if settings.has_auto_step:
        plan = _with_chosen_step(plan, partial(second_pass, fleet.made_up_to(n_units)), account)
    times = TimeChecks(plan, survey, table.locate)
    times.review(account)
    limits = SizeChecks(plan, times.span)
    if (n_steps := _steps_by_the_clock(plan, layout)) is not None:
        limits.check_size(n_units, n_steps)

    fleet = fleet.made_up_to(n_units)
    runs, outcomes = second_pass(fleet, with_trials(plan))
    account = Account.total([account, _with_names(outcomes, fleet, layout)])
    if settings.faulty == "raise" or not any(outcome.kept.any() for outcome in outcomes):
        account.raise_faults(table.locate)
    if n_steps is None:
        n_steps = _steps_observed(outcomes, layout, plan)
        limits.check_size(n_units, n_steps)
    times.check_silence([outcome.change_steps for outcome in outcomes], n_steps, account)
    layout.review(account, plan)
    Trials.of(plan, outcomes).review(plan, account)
    panel = assemble(runs, outcomes, n_steps, fleet, layout, plan, account)
    _review_fleet(layout, settings, roster, account)
    account.give_warnings()
    panel = panel if layout.unit else panel.drop_vars("trajectory")
    return panel.assign_attrs(
        account=account.to_json(table.locate, trims=settings.faulty == "trim")
    )


def _with_chosen_step(plan: Plan, second_pass: Callable[[Plan], Any], account: Account) -> Plan:
    if not plan.vocabulary.states.down:
        raise InputError(
            Option("step", "auto"), " needs ", Option("down"), ", to count the failures lost."
        )
    trial = pilot(plan)
    with silenced():  # The real pass says it all again.
        trials = Trials.of(trial, second_pass(trial)[1], choosing=True)
    step = trials.best() or trials.finest()
    account.facts[CHOSEN_STEP] = str(as_argument(step))
    return with_step(plan, step)


def _fits_in_memory(table: Table) -> bool:
    rows = sum(part.n_rows for part in table.parts)
    parts = _PARTS_IN_MEMORY // (4 if current_client() else 1)  # a worker may have little memory
    return table.is_in_memory or rows <= parts * part_rows()


def _node(value: Any) -> Any:
    """One task that holds a value, which Dask then need not search or hash."""
    return value if is_dask_collection(value) else delayed(partial(_same, value))()


def _same(value: Any) -> Any:
    return value


@contextmanager
def _first_pass(table: Table, request: Request) -> Iterator[tuple[Sequence[Any], Survey]]:
    """The parts, parsed or as functions that give them so, and what they hold between them."""
    if optional := request.optional(table.parts[0]):
        table.require(optional)
    shared = _node(request)
    jobs = [(_node(part), number, shared) for number, part in enumerate(table.tasks)]
    if _fits_in_memory(table):
        results = persist(*(delayed(parse)(*job) for job in jobs))
        yield [result[1] for result in results], _merged([r[0] for r in results]).compute()
    elif isinstance(table.parts[0], TextPart) and not current_client():
        with private_folder() as folder:  # Text costs more to parse again than to bring back.
            paths = [folder / f"{number}.part" for number in range(len(jobs))]
            surveys = [delayed(_survey)(*job, path) for job, path in zip(jobs, paths, strict=True)]
            yield [_node(partial(bring_back, path)) for path in paths], _merged(surveys).compute()
    else:
        # A parsed part never leaves its task, so no scheduler can pile them up.
        surveys = [delayed(_survey)(*job) for job in jobs]
        yield [delayed(partial)(_parsed, *job) for job in jobs], _merged(surveys).compute()


def _merged(surveys: list[Any]) -> Any:
    while len(surveys) > 1:
        starts = range(0, len(surveys), _FAN_IN)
        surveys = [delayed(Survey.merge)(surveys[start : start + _FAN_IN]) for start in starts]
    return surveys[0]


def _survey(part: Any, number: int, request: Request, path: Path | None = None) -> Survey:
    survey, parsed = parse(part, number, request)
    if path:
        set_aside(parsed, path)
    return survey


def _parsed(part: Any, number: int, request: Request) -> Parsed:
    return parse(part, number, request)[1]


def _plan(
    survey: Survey, layout: Layout, settings: Settings, n_units: int, account: Account
) -> Plan:
    (earliest, _), (latest, _), style = survey.earliest, survey.latest, survey.style
    is_empty = not np.isfinite(earliest)
    if is_empty:
        # An empty log is good news, if the fleet and the period are known.
        if not n_units or None in (settings.origin, settings.end):
            raise InputError("The table has no rows below its header.")
        style = read_times(pd.Series([settings.origin]), settings).style
    stepped = replace(settings, step=None) if settings.has_auto_step else settings
    clock = TableClock.for_table(style, stepped)
    origin, end = clock.moment("origin", settings), clock.moment("end", settings)
    if origin is not None and end is not None and end <= origin:
        raise InputError(
            Option("end", settings.end), " is not after ", Option("origin", settings.origin), "."
        )
    if origin is not None and is_empty:
        earliest = latest = origin
    if origin is None and not settings.installed:
        origin = layout.common_origin(earliest, dates=clock.dates)
    vocabulary = layout.vocabulary(survey.spellings, settings, account)
    return Plan(settings, vocabulary, clock, origin, end, earliest, latest)


def _steps_by_the_clock(plan: Plan, layout: Layout) -> int | None:
    """The last step, where it does not depend on the histories."""
    end = plan.latest if plan.end is None and layout.covers_fleet else plan.end
    if plan.origin is None or end is None:
        return None
    return int(plan.clock.floor(end, plan.origin)[0])


def _steps_observed(outcomes: Sequence[Outcome], layout: Layout, plan: Plan) -> int:
    if plan.end is not None:
        return max(outcome.end_step for outcome in outcomes)
    last = max(int(outcome.last_seen.max(initial=-1)) for outcome in outcomes)
    # At a step that all follow-up ends short of, only the units with an event would be seen.
    ragged = any(outcome.ragged_step == last for outcome in outcomes)
    ragged &= all(outcome.reached_step < last for outcome in outcomes)
    return last - (ragged and layout.trims_ragged_end)


def _known_of_units(
    fleet: Fleet, ages: AgeReadings | None, plan: Plan, previous: Previous | None
) -> dict[str, Any]:
    """What is known of each unit apart from its rows, as fields of a `Batch`."""
    settings, known = plan.settings, {}
    if settings.installed:
        known["installed"] = plan.clock.installations(fleet.column(settings.installed), settings)
    if settings.retired:
        known["retired"] = plan.clock.retirements(fleet.column(settings.retired), settings)
    if settings.age:
        ages = ages or AgeReadings.of(fleet.column(settings.age), np.nan, settings)
        known |= {"age": ages.in_steps(plan.clock, settings), "aged_at": ages.time}
    if previous:
        known["carried"] = previous.last_codes(fleet.names, plan.vocabulary)
    return known


def _second_pass(
    table: Table,
    parsed: Sequence[Any],
    survey: Survey,
    layout: Layout,
    previous: Previous | None,
    fleet: Fleet,
    plan: Plan,
) -> tuple[Sequence[Any], Sequence[Outcome]]:
    known = _known_of_units(fleet, survey.ages_of(fleet.names), plan, previous)
    batches = Batches.of(len(fleet.names), survey.n_statements, part_rows())
    names, shared = _node(Numbering(survey.names, fleet.names)), _node((layout, plan))
    by_part = [delayed(_encode)(part, names, shared) for part in parsed]
    with regrouped(by_part, batches, in_memory=_fits_in_memory(table)) as by_batch:
        return _convert_batches(by_batch, batches, known, shared)


def _convert_batches(
    by_batch: Sequence[Any], batches: Batches, known: dict[str, Any], shared: Any
) -> tuple[Sequence[Any], Sequence[Outcome]]:
    """Each batch's runs, which stay where they were made, and its outcome."""
    tasks = []
    for number, (load, source) in enumerate(by_batch):
        units = batches.units(number)
        own = _node({name: values[units] for name, values in known.items()})
        tasks.append(delayed(_convert_batch)(load, source, units, own, shared))
    results = persist(*tasks)
    outcomes = compute(*(result[1] for result in results))
    runs = [result[0] for result in results]
    if sum(outcome.n_runs + len(outcome.kept) for outcome in outcomes) <= _FEW_RUNS:
        runs = [_node(local) for local in compute(*runs)]
    return runs, outcomes


def _encode(
    part: Parsed | Callable[[], Parsed], names: Numbering, shared: tuple[Layout, Plan]
) -> Rows:
    return (part() if callable(part) else part).encode(names, shared[1].vocabulary)


def _convert_batch(
    load: Callable[[Any], Rows],
    source: Any,
    units: slice,
    known: dict[str, Any],
    shared: tuple[Layout, Plan],
) -> tuple[Runs, Outcome]:
    layout, plan = shared
    rows = load(source)
    n_units = units.stop - units.start
    known = {"installed": np.full(n_units, np.nan), **known}
    batch = Batch(plan, units.start, n_units, **known)
    rows["unit"] -= units.start
    stated = rows[:0] if plan.settings.faulty == "raise" else rows[rows["code"] >= 0]
    failed = np.unique(stated["unit"][has_role(plan.vocabulary.states.is_down, stated)])
    rows = readable_rows(rows, batch, is_log=layout.can_continue)
    result = put_on_grid(layout.spells(rows, batch), batch)
    batch.account.add(Count.DROPPED_FAILED, batch.is_faulty[failed].sum())
    return result


def _with_names(outcomes: Sequence[Outcome], fleet: Fleet, layout: Layout) -> Account:
    """The batches' account, in which faults name their units instead of numbering them."""
    account = Account.total(outcome.account for outcome in outcomes)
    for problem, fault in account.faults.items():
        name = fleet.names[fault.unit].as_py() if layout.unit else None
        account.faults[problem] = replace(fault, unit=name)
    return account


def _review_fleet(layout: Layout, settings: Settings, roster: Roster, account: Account) -> None:
    if failed := account.counts[Count.DROPPED_FAILED]:
        trim = Advice(" Give ", Option("faulty", "trim"), " to keep their sound part.")
        account.details[Count.DROPPED] = Message(
            f" Of them, {failed:,} failed, so the fleet may look better than it is.",
            trim if settings.faulty == "drop" else "",
        )
    if roster.earlier is not None:  # the earlier panel holds the beginnings
        for line in (Count.ENTER_LATE, Count.ENTER_DATED, Count.NEVER_SEEN, Count.UNKNOWN_AGE):
            del account.counts[line]
        return
    if layout.covers_fleet and not roster.is_given:
        account.facts[NO_ROSTER] = "missing, as no roster or count was given"
        account.warnings["roster"] = Message(
            Message("Without ", Option("units"), ", the fleet is taken to be the units in this "),
            "log. Units that never failed are then missing, which biases every figure.",
            Advice(" Give a roster or a count."),
        )
    if layout.covers_fleet and not (settings.initial_age or settings.installed or settings.age):
        account.facts["age at time 0"] = "taken as 0, unless an earlier row dates it"
