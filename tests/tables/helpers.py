import json

import pandas as pd

import smrel_xr as smrel


def histories(panel):
    """Each unit's states by their first letters, with "." for unobserved."""
    letters = [str(label)[0] for label in panel.state.attrs["labels"]] + ["."]
    names = panel.trajectory.values.tolist()
    rows = ("".join(letters[code] for code in row) for row in panel.state.values)
    return dict(zip(names, rows, strict=True))


def account(panel):
    return json.loads(panel.attrs["account"])


def frame(rows, columns):
    """A list of tuples as a data frame. Any other table passes through."""
    is_rows = isinstance(rows, list) and all(isinstance(row, tuple) for row in rows)
    return pd.DataFrame(rows, columns=columns) if is_rows else rows


def long(rows, **options):
    table = frame(rows, ["unit", "time", "state"])
    return smrel.from_long(table, unit="unit", time="time", state="state", **options)


def outages(rows, **options):
    table = frame(rows, ["unit", "start", "stop"])
    return smrel.from_intervals(table, unit="unit", start="start", stop="stop", **options)


def intervals(rows, **options):
    return outages(frame(rows, ["unit", "start", "stop", "state"]), state="state", **options)


def faults(rows, **options):
    table = frame(rows, ["unit", "time", "event"])
    return smrel.from_events(
        table, unit="unit", time="time", event="event", opens="on", closes="off", **options
    )


def patients(rows, **options):
    table = frame(rows, ["unit", "ill_time", "ill", "time", "dead"])
    events = {"ill": ("ill_time", "ill"), "dead": ("time", "dead")}
    return smrel.from_event_times(
        table, unit="unit", initial="well", events=events, follow_up="time", **options
    )
