"""A guess at what a table's columns mean. It is only ever shown, never acted on."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import pandas as pd

from smrel_xr.errors import InputError
from smrel_xr.tables.files.base import Wanted
from smrel_xr.tables.files.parts import Table
from smrel_xr.tables.options import Settings
from smrel_xr.tables.parse.text import as_text, header_key
from smrel_xr.tables.parse.times import read_times

_WORDS = {
    "unit": "id|unit|serial|asset|machine|node|device|patient|name",
    "state": "state|status|condition|mode|health",
    "event": "event|action|type",
    "opens": "start|open|begin|raise|fail|down|on",
    "closes": "end|clos|stop|clear|repair|resolv|up|off",
    "stop": "end|stop|clos|back|to|until|restor|resolv|repair",
}


def first_rows(path: str, options: Mapping[str, Any]) -> pd.DataFrame:
    """The top of a table, opened with those of the options that concern files."""
    about_files = {name: options.get(name) for name in ("encoding", "sheet", "storage_options")}
    part = Table.open(path, Settings.from_options(about_files)).parts[0]
    header = part.header(())
    titles = Counter(filter(None, header))
    columns = [name for name in titles if titles[name] == 1]
    columns += [name for name in part.partitions if name not in titles]
    return part.read(Wanted(columns)).frame[:200]


def guess_arguments(sample: pd.DataFrame, layout: str | None) -> tuple[str, dict[str, str]]:
    """A likely layout, unless one is given, and likely values for its arguments."""
    text = {str(name): as_text(cells) for name, cells in sample.items()}
    unit = _named_like("unit", text) or next(iter(text), "")
    kinds = {name: _time_kind(cells) for name, cells in text.items() if name != unit}
    times = [name for name in kinds if kinds[name] == "dates"]
    times = times or [name for name in kinds if kinds[name] and not _named_like("state", [name])]
    others = [name for name in kinds if name not in times]
    event = _named_like("event", others)
    happenings = text[event].unique() if event else []
    state = _named_like("state", others)
    guesses = {
        "unit": unit,
        "time": next(iter(times), None),
        "start": next(iter(times), None),
        "stop": _named_like("stop", times[1:]) or next(iter(times[1:]), None),
        "event": event,
        "opens": _named_like("opens", happenings),
        "closes": _named_like("closes", happenings),
    }
    steps = _steps_at_the_end({name: text[name] for name in kinds})
    if len(steps) > 2:
        guesses["columns"] = f"{steps[0]}:{steps[-1]}"
    flags = [name for name in times if set(text[name]) <= {"0", "1"}]
    pairs = [(time, flag) for time, flag in pairwise(times) if flag in flags and time not in flags]
    if pairs:
        time, status = pairs[-1]
        guesses |= {"initial": "ok", "events": f"failed={time},{status}", "follow_up": time}
    if layout is None:
        layout = "long"
        if len(steps) > 2:
            layout = "wide"
        elif pairs and text[unit].is_unique:
            layout = "event-times"
        elif guesses["opens"] and guesses["closes"]:
            layout = "events"
        elif len(times) > 1:
            layout = "intervals"
    guesses["state"] = state or (next(iter(others), None) if layout == "long" else None)
    return layout, {name: value for name, value in guesses.items() if value}


def _named_like(role: str, names: Iterable[str]) -> str | None:
    return next(
        (name for name in names if re.search(rf"\b({_WORDS[role]})", header_key(name))), None
    )


def _time_kind(cells: pd.Series) -> str | None:
    try:
        times = read_times(cells, Settings(dayfirst=True, decimal="."))
    except InputError:
        return None
    if not times.style.kinds or times.unreadable.mean() > 0.7:
        return None
    return "dates" if times.style.is_dates else "numbers"


def _steps_at_the_end(text: Mapping[str, pd.Series]) -> list[str]:
    """The last columns, as far back as each shares its few values with those after it."""
    steps: list[str] = []
    states: set[str] = set()
    for name in reversed(list(text)):
        values = set(text[name].unique()) - {""}
        if len(values) > 12 or (states and not values & states):
            break
        steps.insert(0, name)
        states |= values
    return steps
