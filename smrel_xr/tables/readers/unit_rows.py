"""Readers of tables in which a row is a unit's whole history."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import pandas as pd
import xarray as xr

from smrel_xr.errors import InputError, warn
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.schema import Label
from smrel_xr.tables.convert import convert
from smrel_xr.tables.files.parts import Table
from smrel_xr.tables.keywords import Column, Columns, Options
from smrel_xr.tables.layouts.event_times import Event, EventTimes
from smrel_xr.tables.layouts.lifetimes import Lifetimes
from smrel_xr.tables.layouts.step_names import StepNames
from smrel_xr.tables.layouts.wide import Wide, choose_steps
from smrel_xr.tables.options import Settings, as_columns
from smrel_xr.tables.parse.text import listing
from smrel_xr.tables.parse.times import TimeStyle, read_times
from smrel_xr.tables.readers.base import (
    check_distinct,
    column_or_none,
    read,
)
from smrel_xr.tables.time_grid import TableClock, read_duration


def from_lifetimes(
    table: Any,
    *,
    time: Column,
    failed: Column | None = None,
    entry: Column | None = None,
    count: Column | None = None,
    unit: Columns | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Read life data: a unit failed, or was still running, at this age.

    Parameters
    ----------
    table, **options
        As for `from_long`. `down` names the values of `failed` that are failures, where the
        column does not show: the other units are then taken as still running.
    time : str
        The column of ages. It may hold dates if `installed` says when each life began.
    failed : str, optional
        A flag (0 or 1, true or false), or text that names the failure mode and is empty for a unit
        that is still running. Without it, all units failed.
    entry : str, optional
        The age at which watching began. An empty cell is 0.
    count : str, optional
        How many units alike the row stands for.
    unit : str or list of str, optional
        The columns that name a unit. Without them, units keep the order of the rows.

    Returns
    -------
    xarray.Dataset
        A lazy panel whose time is age. Its states are "running", and "failed" or the modes, which
        are down and absorbing.

    Examples
    --------
    >>> import pandas as pd
    >>> fans = pd.DataFrame({"hours": [2, 3, 4], "failed": [1, 0, 0]})
    >>> from_lifetimes(fans, time="hours", failed="failed").state.values.tolist()
    [[0, 0, 1, 1, 1], [0, 0, 0, 0, -1], [0, 0, 0, 0, 0]]
    """
    check_distinct(time=time, failed=failed, entry=entry, count=count)
    optional = map(column_or_none, (failed, entry, count))
    return read(table, Lifetimes(as_columns(unit), str(time), *optional), options)


def from_event_times(
    table: Any,
    *,
    initial: Label,
    events: Mapping[Any, Column | Sequence[Column]],
    follow_up: Column,
    unit: Columns | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Read a survival table: a row for each unit, with the times of its events.

    Parameters
    ----------
    table, **options
        As for `from_long`.
    initial : label
        The state in which every unit starts.
    events : dict
        For each other state, its (time, status) columns: the unit enters it at that time if the
        status is 1. A time column alone is empty where the event did not happen. Of two events at
        one time, the later entry wins.
    follow_up : str
        The column of times up to which each unit was followed.
    unit : str or list of str, optional
        The columns that name a unit. Without them, units keep the order of the rows.

    Returns
    -------
    xarray.Dataset
        A lazy panel, whose states are `initial` and then those of `events`.

    Examples
    --------
    >>> import pandas as pd
    >>> trial = pd.DataFrame({"days": [2, 3, 4], "died": [1, 0, 0]})
    >>> from_event_times(
    ...     trial, initial="alive", events={"dead": ("days", "died")}, follow_up="days",
    ...     absorbing="dead",
    ... ).state.values.tolist()
    [[0, 0, 1, 1, 1], [0, 0, 0, 0, -1], [0, 0, 0, 0, 0]]
    """
    pairs = events.items() if isinstance(events, Mapping) else ()
    entries = {state: as_columns(columns) for state, columns in pairs}
    if not entries or any(len(columns) not in (1, 2) for columns in entries.values()):
        raise InputError(Option("events"), " must map each state to its (time, status) columns.")
    steps = tuple(Event(state, *columns) for state, columns in entries.items())
    return read(table, EventTimes(as_columns(unit), initial, steps, str(follow_up)), options)


def from_wide(
    table: Any,
    *,
    unit: Columns | None = None,
    columns: Columns | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Read a table with a row for each unit and a column for each step.

    Parameters
    ----------
    table, **options
        As for `from_long`. `step` and `origin` say what times the columns stand for.
    unit : str or list of str, optional
        The columns that name a unit. Without them, a named index does, or else units keep the
        order of the rows.
    columns : list of str, or "first:last", optional
        The steps, in order. By default, all the columns that no other argument names. Unless
        they are listed, columns that are named as dates are put in order.

    Returns
    -------
    xarray.Dataset
        A lazy panel. An empty cell is unobserved.

    Examples
    --------
    >>> import pandas as pd
    >>> sheet = pd.DataFrame({"id": [7, 8], "Jan": "ok", "Feb": ["ok", None], "Mar": ["bad", None]})
    >>> from_wide(sheet, unit="id", step="1 month").state.values.tolist()
    [[1, 1, 0], [1, -1, -1]]
    """
    settings = Settings.from_options(options)
    if settings.has_auto_step:
        raise InputError("Each column is a step, so ", Option("step", "auto"), " does not apply.")
    if settings.installed:
        raise InputError(
            "A wide table has no times to compare with ",
            Option("installed"),
            ".",
            Advice(" Use ", Option("initial_age"), "."),
        )
    if unit is None and isinstance(table, pd.DataFrame) and None not in table.index.names:
        unit = list(table.index.names)  # as a pivot leaves them
    opened = Table.open(table, settings)
    steps = choose_steps(opened, columns, [*as_columns(unit), *settings.named_columns])
    if len(steps) < 2 or len(set(steps)) < len(steps):
        raise InputError(
            f"A wide table needs two or more different columns as steps, not {listing(steps) or 0}."
        )
    clock, origin, n_steps = _clock_of_columns(settings)
    names, are_listed = StepNames.read(steps, settings), not isinstance(columns, str | None)
    names = names if are_listed else names.in_order()
    for doubt in names.at_odds_with(clock, origin, settings):
        warn(doubt)
    # The conversion counts steps from 0. The origin only labels the result.
    size, end = clock.step.size, clock.step.size * (n_steps or len(steps) - 1)
    in_steps = replace(settings, step=size, origin=0, end=end, time_unit=clock.step.unit)
    panel = convert(
        opened, Wide(as_columns(unit), names.names, are_listed, size, names.doubt), in_steps
    )
    panel["time"].attrs = clock.to_attrs(origin)
    return panel


def _clock_of_columns(settings: Settings) -> tuple[TableClock, float | None, int | None]:
    """The clock of a wide table, its origin, and its last step if `end` is given."""
    style = TimeStyle()
    if settings.origin is not None:
        style = read_times(pd.Series([settings.origin]), settings).style
    if not style.is_dates and settings.step is not None and settings.time_unit is None:
        settings = replace(settings, time_unit=read_duration(settings.step, "step").unit)
    clock = TableClock.for_table(style, settings)
    origin, end = clock.moment("origin", settings), clock.moment("end", settings)
    n_steps = None if end is None else int(clock.floor(end, origin or 0.0)[0])
    if n_steps is not None and n_steps < 1:
        raise InputError(
            Option("end", settings.end), " is less than a step after the first column."
        )
    return clock, origin, n_steps
