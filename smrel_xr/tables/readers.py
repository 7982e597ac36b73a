"""The five readers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import pandas as pd
import xarray as xr

from smrel_xr.errors import InputError, warn
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.schema import Label, Labels, as_labels
from smrel_xr.tables.convert import convert
from smrel_xr.tables.files.parts import Table
from smrel_xr.tables.keywords import Column, Columns, Duration, Options
from smrel_xr.tables.layouts.base import Layout
from smrel_xr.tables.layouts.event_times import Event, EventTimes
from smrel_xr.tables.layouts.events import Events
from smrel_xr.tables.layouts.long import Long
from smrel_xr.tables.layouts.start_stop import Intervals
from smrel_xr.tables.layouts.step_names import StepNames
from smrel_xr.tables.layouts.wide import Wide, choose_steps
from smrel_xr.tables.options import Settings, as_columns
from smrel_xr.tables.parse.spellings import is_among
from smrel_xr.tables.parse.text import listing
from smrel_xr.tables.parse.times import TimeStyle, read_times
from smrel_xr.tables.time_grid import TableClock, read_duration
from smrel_xr.time_units import unit_noun


def from_long(
    table: Any,
    *,
    unit: Columns,
    time: Columns,
    state: Column,
    max_gap: Duration | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Read snapshots or a change log: from this time, the unit is in this state.

    Parameters
    ----------
    table : DataFrame, path or list of paths
        A data frame of pandas, Dask, Polars or any library that speaks Arrow, or CSV, TSV,
        JSON, JSON Lines, Parquet or Excel files.
        A path may be a folder, a pattern or an fsspec URL, and a file may be compressed.
    unit : str or list of str
        The column or columns that name a unit.
    time : str or pair of str
        The column of times (numbers or dates), or a column of dates and one of times of day.
    state : str
        The column of states. An empty state is unobserved.
    max_gap : number or str, optional
        How long a row can be trusted. After that its unit is unobserved until its next row.
    **options
        The other parameters, which every reader takes.

    Other Parameters
    ----------------
    step : number, timedelta or str, default 1, or "1D" for dates
        The time between observations, such as 0.5, "1/24", "6h", "1D" or "1 month".
    origin : number or date, optional
        Time 0 of a common clock. By default each unit's clock starts at its first row, outage
        and fault logs start at their earliest time, and event times at 0.
    end : number or date, optional
        The time up to which the table is complete. The last step is the last not after it.
    time_unit : str, optional
        What numeric times count, such as "day", "hour" or "cycle".
    rule : {"instant", "worst"}
        Whether a step has the state in force at that instant, or is down if the unit was down at
        any time since the step before.
    after : xarray.Dataset, optional
        A panel that this log continues, to make one for ``append_to(store, dim="time")``. It
        supplies the clock, the units and the state that each was last in.
    units : int, list of names or table, optional
        The whole fleet, as a count or a roster, for the units that have no rows.
    keep : str or list of str, optional
        Columns of the table or the roster to keep as unit attributes.
    installed : str, optional
        A column of the table or the roster that says when each unit entered service.
    initial_age : str, optional
        "unknown" for a fleet that was already running, or a column of ages, as steps or as
        lengths of time.
    down, absorbing : label or list of labels, optional
        The states that are failures, and those that a unit never leaves.
    labels : list of labels, optional
        All the states, in order. By default they are those in the table, sorted.
    missing : label or list of labels, optional
        Values that mean "not observed", besides an empty cell.
    conflicts : {"raise", "first", "last"}
        Which row of the table wins when two disagree.
    faulty : {"raise", "drop"}
        Whether a faulty history stops the conversion, or its unit is left out.
    timezone : str, optional
        Where times without an offset were taken, and whose calendar days and months follow.
    dayfirst : bool, optional
        Whether 03/04/2024 is in April, where the table itself does not show.
    repeated_hour : {"raise", "first", "last"}
        Which is meant by a local time that happens twice.
    decimal : {".", ","}, optional
        The decimal mark, where the table itself does not show.
    encoding, sheet : str, optional
        The encoding of text files, and the sheet of a workbook.
    storage_options : dict, optional
        Passed to fsspec to open URLs.

    Returns
    -------
    xarray.Dataset
        A lazy panel. ``attrs["account"]`` says, as JSON, what was read and what was left out.

    Examples
    --------
    >>> import pandas as pd
    >>> log = pd.DataFrame({"pump": "A", "day": [0, 1.5, 3], "status": ["ok", "failed", "ok"]})
    >>> panel = from_long(log, unit="pump", time="day", state="status", end=4)
    >>> panel.state.attrs["labels"], panel.state.values.tolist()
    (['failed', 'ok'], [[1, 1, 0, 1, 1]])
    """
    return _read(table, Long(_named(unit), _timed("time", time), str(state), max_gap), options)


def from_intervals(
    table: Any,
    *,
    unit: Columns,
    start: Columns,
    stop: Columns | None = None,
    duration: Column | None = None,
    duration_unit: str | None = None,
    state: Column | None = None,
    otherwise: Label | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Read outages or other intervals: the unit was in this state over [start, stop).

    Parameters
    ----------
    table, unit, **options
        As for `from_long`.
    start, stop : str or pair of str
        The columns of times, or of dates and times of day. An empty stop is still open, and so
        is one such as "infinity" or 9999-12-31. Timedeltas beside dated starts are durations.
    duration : str, optional
        In place of `stop`: a column of numbers, timedeltas, or text such as "2h 30min".
    duration_unit : str, optional
        What the numbers in `duration` count, such as "minute". By default, what the starts count.
    state : str, optional
        The column of states. Without it the rows are outages, and the states "up" and "down".
    otherwise : label, optional
        The state of a unit outside its intervals. With `state` and without this, it is unobserved.

    Returns
    -------
    xarray.Dataset
        A lazy panel.

    Examples
    --------
    >>> import pandas as pd
    >>> tickets = pd.DataFrame({"lift": ["A", "A"], "out": [1, 4], "back": [3, None]})
    >>> panel = from_intervals(
    ...     tickets, unit="lift", start="out", stop="back", origin=0, end=5, units=["A", "B"]
    ... )
    >>> panel.state.values.tolist()
    [[0, 1, 1, 0, 1, 1], [0, 0, 0, 0, 0, 0]]
    """
    if (stop is None) == (duration is None):
        raise InputError("Give either ", Option("stop"), " or ", Option("duration"), ".")
    if duration is None and duration_unit is not None:
        raise InputError(Option("duration_unit"), " needs ", Option("duration"), ".")
    name = "stop" if duration is None else "duration"
    first = _timed("start", start)
    last = _timed(name, stop) if duration is None else (str(duration),)
    if first == last:
        raise InputError(Option("start"), " and ", Option(name), f" both name {listing(first)}.")
    column = None if state is None else str(state)
    lengths = duration is not None, unit_noun(duration_unit)
    return _read(table, Intervals(_named(unit), first, last, column, otherwise, *lengths), options)


def from_events(
    table: Any,
    *,
    unit: Columns,
    time: Columns,
    event: Column,
    opens: Labels,
    closes: Labels,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Read a fault log: a unit is "down" while any of its faults is open, and otherwise "up".

    Parameters
    ----------
    table, unit, **options
        As for `from_long`.
    time, event : str
        The columns that say when, and what happened. `time` may be a pair, as for `from_long`.
    opens, closes : label or list of labels
        The events that start a fault, and those that end one. Others are counted and ignored.

    Returns
    -------
    xarray.Dataset
        A lazy panel.

    Examples
    --------
    >>> import pandas as pd
    >>> log = pd.DataFrame({"node": "A", "t": [1, 2, 3, 4], "what": ["on", "on", "off", "off"]})
    >>> from_events(
    ...     log, unit="node", time="t", event="what", opens="on", closes="off", origin=0, units=1
    ... ).state.values.tolist()
    [[0, 1, 1, 1, 0]]
    """
    opens, closes = as_labels(opens), as_labels(closes)
    if not opens or not closes or is_among(map(str, opens), closes).any():
        raise InputError(
            Option("opens"),
            " and ",
            Option("closes"),
            " must each name an event, and not the same one.",
        )
    return _read(
        table, Events(_named(unit), _timed("time", time), str(event), opens, closes), options
    )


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
    return _read(table, EventTimes(as_columns(unit), initial, steps, str(follow_up)), options)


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
    steps = choose_steps(opened, columns, [*as_columns(unit), *settings.unit_columns])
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


def _named(unit: Columns) -> tuple[str, ...]:
    if not (columns := as_columns(unit)):
        raise InputError(
            Option("unit"), " must name the column that says which unit a row is about."
        )
    return columns


def _timed(argument: str, time: Columns | None) -> tuple[str, ...]:
    if len(columns := as_columns(time)) not in (1, 2):
        raise InputError(Option(argument), " must name one column, or a date and a time of day.")
    return columns


def _read(table: Any, layout: Layout, options: Options) -> xr.Dataset:
    settings = Settings.from_options(options)
    return convert(Table.open(table, settings), layout, settings)
