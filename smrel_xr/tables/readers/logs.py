"""Readers of logs, in which a unit has many rows."""

from typing import Any, Unpack

import xarray as xr

from smrel_xr.errors import InputError
from smrel_xr.messages import Option
from smrel_xr.panel.schema import Label, Labels, as_labels
from smrel_xr.tables.keywords import Column, Columns, Duration, Options
from smrel_xr.tables.layouts.events import Events
from smrel_xr.tables.layouts.failures import Failures
from smrel_xr.tables.layouts.long import Long
from smrel_xr.tables.layouts.start_stop import Intervals
from smrel_xr.tables.parse.spellings import is_among
from smrel_xr.tables.readers.base import (
    check_distinct,
    column_or_none,
    read,
    time_columns,
    unit_columns,
)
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
        "auto" is the coarsest round step that loses under 1% of the failures.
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
    where : dict, optional
        Keep only the rows that have this value in each column, or one of a list. A column of the
        roster selects units.
    keep : str or list of str, optional
        Columns of the table or the roster to keep as unit attributes.
    installed : str, optional
        A column of the table or the roster that says when each unit entered service.
    retired : str, optional
        A column that says when each unit left service. It is unobserved from then.
    initial_age : str, optional
        "unknown" for a fleet that was already running, or a column of ages, as steps or as
        lengths of time.
    age : str, optional
        A column of ages, such as power-on hours. It is read at each unit's first row, or from the
        roster, and curves then run on the units' ages.
    age_unit : str, optional
        What the numbers in `age` count, such as "hour". By default, what the times count.
    down, absorbing : label or list of labels, optional
        The states that are failures, and those that a unit never leaves.
    labels : list of labels, optional
        All the states, in order. By default they are those in the table, sorted.
    missing : label or list of labels, optional
        Values that mean "not observed", besides an empty cell.
    priority : list of labels, optional
        Where rows give a unit two states at once, the state listed first wins.
    conflicts : {"raise", "first", "last"}
        Which row of the table wins when two disagree.
    faulty : {"raise", "trim", "drop"}
        Whether a faulty history stops the conversion, ends at its last sound moment, or is left
        out whole.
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
    return read(
        table, Long(unit_columns(unit), time_columns("time", time), str(state), max_gap), options
    )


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
    first = time_columns("start", start)
    last = time_columns(name, stop) if duration is None else (str(duration),)
    check_distinct(**{"start": first, name: last})
    column = column_or_none(state)
    lengths = duration is not None, unit_noun(duration_unit)
    return read(
        table, Intervals(unit_columns(unit), first, last, column, otherwise, *lengths), options
    )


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
    return read(
        table,
        Events(unit_columns(unit), time_columns("time", time), str(event), opens, closes),
        options,
    )


def from_failures(
    table: Any,
    *,
    unit: Columns,
    time: Columns,
    event: Column | None = None,
    start: Columns | None = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """Read recurrent failures, such as warranty claims: the unit failed at this time, and went on.

    A failure is one "down" step, so there is no time to repair. Failures that are too close for
    the grid still count in ``fit.observed``.

    Parameters
    ----------
    table, unit, **options
        As for `from_long`. Watching begins at `installed` or `origin`, or else at 0 for numbers
        and at the earliest time for dates.
    time : str or pair of str
        The column of times, or of dates and times of day.
    event : str, optional
        A column that is 1 for a failure, and 0 for the end of watching. Without it every row is a
        failure, and `end` and `units` say who was watched.
    start : str or pair of str, optional
        With it, a row says that the unit was watched from `start` to `time`.

    Returns
    -------
    xarray.Dataset
        A lazy panel, whose states are "up" and "down".

    Examples
    --------
    >>> import pandas as pd
    >>> claims = pd.DataFrame({"van": ["A", "A", "B"], "day": [2, 5, 3], "claim": [1, 0, 0]})
    >>> from_failures(claims, unit="van", time="day", event="claim").state.values.tolist()
    [[0, 0, 1, 0, 0, 0], [0, 0, 0, 0, -1, -1]]
    """
    times = time_columns("time", time)
    starts = () if start is None else time_columns("start", start)
    check_distinct(time=times, start=starts, event=event)
    return read(table, Failures(unit_columns(unit), times, column_or_none(event), starts), options)
