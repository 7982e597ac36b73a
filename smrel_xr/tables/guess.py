"""A guess at how to read a table. It is only ever shown, never acted on."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from math import isclose
from pathlib import Path

import numpy as np
import pandas as pd

from smrel_xr.errors import InputError
from smrel_xr.messages import Message, Option
from smrel_xr.tables.guess_columns import Sample, first, named_like
from smrel_xr.tables.parse.text import header_key, listing
from smrel_xr.wall_clock import DAY

_LONGEST_GRID, _MOST_NEIGHBOURS, _LARGEST_ROSTER = 20_000, 20, 50_000_000
_TIME_UNITS = r"(second|minute|hour|day|week|month|year|cycle|km|mile)"
_STEPS = {"1min": DAY / 1440, "1h": DAY / 24, "1D": DAY, "1W": 7 * DAY, "1 month": 30.4 * DAY}


@dataclass
class Guess:
    """The layout, its arguments as they are typed, and what the user should check."""

    layout: str
    arguments: dict[str, str | list[str] | None] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add(self, **arguments: str | list[str] | None) -> None:
        self.arguments |= {name: value for name, value in arguments.items() if value}


def guess(sample: Sample, layout: str | None, paths: Sequence[str]) -> Guess:
    """Of the layout that is given, or else of the likeliest one."""
    found = Guess(layout or _likely_layout(sample))
    _ARGUMENTS[found.layout](sample, found)
    if found.layout in ("intervals", "events", "failures") and not _lists_all_units(found):
        _roster(sample, found, paths)
    return found


def _likely_layout(sample: Sample) -> str:
    time = first(sample.time_columns)
    is_dated = time is not None and sample.kinds[time] == "dates"
    has_life = sample.flag is not None and bool(named_like("time", sample.numeric_times))
    if len(sample.steps) > 2 and not (sample.repeats_units or is_dated or has_life):
        return "wide"
    if _event_column(sample):
        return "events"
    if sample.span and sample.flag:
        is_final = sample.is_last_row(sample.span[1])[_failed_rows(sample)].all()
        return "failures" if sample.repeats_units and not is_final else "lifetimes"
    if sample.span or (is_dated and named_like("duration", sample.names)):
        return "intervals"
    if time is None or not (sample.repeats_units or is_dated):
        return "lifetimes" if time else "long"
    if sample.flag and sample.repeats_units and sample.is_flag(sample.flag):
        if _ends_with_survival(sample, time):
            return "failures"
        return "long" if is_dated or sample.spacing(time) else "lifetimes"
    return "long" if sample.flag or _state_column(sample) else "failures"


def _failed_rows(sample: Sample) -> pd.Series:
    return sample.text(sample.flag or "").str.lower().isin(["1", "true", "yes", "f"])


def _ends_with_survival(sample: Sample, time: str) -> bool:
    """In a list of failures, a 0 marks the end of watching, and so is a unit's last row."""
    survived = ~_failed_rows(sample)
    return bool(survived.any() and sample.is_last_row(time)[survived].mean() > 0.95)


def _event_column(sample: Sample) -> tuple[str, list[str], list[str]] | None:
    for name in filter(sample.has_few_values, sample.of_kind("text")):
        closes = named_like("closes", sample.values(name))
        opens = [value for value in named_like("opens", sample.values(name)) if value not in closes]
        if opens and closes and not named_like("state", [name]):
            return name, opens, closes
    return None


def _state_column(sample: Sample) -> str | None:
    """One that is named so, or else text with a value that sounds like a failure."""
    names = [name for name in sample.names if name not in (sample.unit, *sample.time_columns[:1])]
    names = list(filter(sample.has_few_values, names))
    telling = (name for name in names if 0 < len(_down(sample, name)) < len(sample.values(name)))
    return first(named_like("state", names), telling)


def _down(sample: Sample, column: str) -> list[str]:
    return named_like("down", sample.values(column))


def _time_unit(name: str) -> str | None:
    found = re.search(_TIME_UNITS, header_key(name).replace("hrs", "hour"))
    return found[1] if found else None


def _numeric_clock(sample: Sample, found: Guess, time: str) -> None:
    """The unit of times that are numbers, and a step where 1 will not do."""
    if sample.kinds[time] == "dates":
        return
    times = sample.times(time).dropna()
    found.add(time_unit=_time_unit(time))
    if not _time_unit(time):
        found.notes.append(
            Message(f"Say what {time!r} counts, as in ", Option("time_unit", "day"), ".")
        )
    if found.layout != "long" and (longest := times.max()) > 0:
        # A power of ten that keeps the grid short, and fine enough for times between whole numbers.
        is_whole = np.allclose(times, times.round())
        if longest > _LONGEST_GRID or (longest < _LONGEST_GRID / 10 and not is_whole):
            found.add(step=f"{10 ** np.ceil(np.log10(longest / _LONGEST_GRID)):g}")


def _say_down(found: Guess, down: list[str], states: Iterable[str]) -> None:
    found.add(down=down)
    if not down:
        found.arguments["down"] = None
        which = Message(
            "The states are ", listing(states), ". Name the failures with ", Option("down")
        )
        found.notes.append(Message(which, "."))


def _long(sample: Sample, found: Guess) -> None:
    time, flag = first(sample.time_columns), sample.flag
    is_flag = flag is not None and sample.is_flag(flag)
    others = (name for name in sample.names if name not in (sample.unit, time))
    state = flag if is_flag else _state_column(sample) or flag or first(others)
    found.add(unit=sample.unit, time=time, state=state)
    if not (time and state and sample.unit):
        return
    down = _down(sample, state)
    if is_flag and not named_like("state", [state]):
        down = [first(sample.text(state)[_failed_rows(sample)]) or "1"]
    _say_down(found, down, sample.values(state))
    is_down = sample.text(state).isin(down)
    is_final = bool(down) and _stays_down(sample, time, is_down)
    found.add(absorbing=down if is_final else None)
    _numeric_clock(sample, found, time)
    _long_clock(sample, found, time, is_final)
    _ages(sample, found, time)


def _stays_down(sample: Sample, time: str, is_down: pd.Series) -> bool:
    times = sample.times(time)
    failed_at = times.where(is_down).groupby(sample.text(sample.unit or time)).transform("min")
    return not ((times > failed_at) & ~is_down).any()


def _long_clock(sample: Sample, found: Guess, time: str, is_final: bool) -> None:
    """Snapshots come at a step. A log of changes holds up to its end, for every unit."""
    spacing, is_dated = sample.spacing(time), sample.kinds[time] == "dates"
    if spacing is None and sample.repeats_units:
        found.add(step="auto" if found.arguments.get("down") else None)
        found.add(
            end=_moment(sample, time, sample.times(time).max(), up=True)
            if sample.is_whole
            else None
        )
        found.notes.append(
            Message("Rows seem to be changes of state. ", Option("end"), " is when the log ends.")
        )
    elif spacing is not None:
        step = f"{spacing:g}"
        if is_dated:
            named = (
                name for name, length in _STEPS.items() if isclose(spacing, length, rel_tol=0.04)
            )
            step = first(named) or f"{spacing / 1e6:.0f}s"
        # A gap can hide no failure that is final, so only the others need to be left out.
        found.add(step=None if step in ("1", "1D") else step, max_gap=None if is_final else step)


def _ages(sample: Sample, found: Guess, time: str) -> None:
    others = [name for name in sample.names if name != time]
    if installed := first(
        named_like("installed", (n for n in others if sample.kinds[n] == "dates"))
    ):
        return found.add(installed=installed)
    for age in named_like("age", (name for name in others if sample.kinds[name] == "numbers")):
        unit = "hour" if re.search("smart 9|poh", header_key(age)) else _time_unit(age)
        if unit and (sample.kinds[time] == "dates" or found.arguments.get("time_unit")):
            return found.add(age=age, age_unit=unit)
    new = "Each unit counts as new at its first row. If it was not, give "
    return found.notes.append(Message(new, Option("age"), " or ", Option("installed"), "."))


def _moment(sample: Sample, column: str, time: float, *, up: bool = False) -> str:
    """Dates are rounded to days."""
    if sample.kinds[column] != "dates":
        return f"{time:.12g}"
    day = np.ceil(time / DAY) if up else np.floor(time / DAY)
    return str(np.datetime64(int(day), "D"))


def _common_clock(sample: Sample, found: Guess, time: str) -> None:
    """A few outages that began long before the others were open when the log began."""
    _numeric_clock(sample, found, time)
    found.add(step="auto")
    times = sample.times(time).dropna()
    if not sample.is_whole or times.empty:
        return
    low, high = times.quantile([0.01, 0.99])
    if len(times) >= 200 and low - times.min() > 0.1 * (high - low):
        found.add(origin=_moment(sample, time, low, up=True))
    elif sample.kinds[time] == "dates":
        found.add(origin=_moment(sample, time, times.min()))
    elif 0 <= times.min() <= 0.2 * times.max():
        found.add(origin="0")
    covers = "The time at risk runs from ", Option("origin"), " to ", Option("end")
    found.notes.append(Message(*covers, ", by default the first and the last time in the log."))


def _intervals(sample: Sample, found: Guess) -> None:
    start, stop = sample.span or [*sample.time_columns, None, None][:2]
    duration = None if stop else first(named_like("duration", sample.names))
    found.add(unit=sample.unit, start=start, stop=stop, duration=duration)
    found.add(duration_unit=_time_unit(duration or ""))
    states = filter(sample.has_few_values, named_like("state", sample.of_kind("text")))
    if state := first(name for name in states if _down(sample, name)):
        found.add(state=state, down=_down(sample, state), step="auto")
    elif start:
        _common_clock(sample, found, start)


def _events(sample: Sample, found: Guess) -> None:
    event, opens, closes = _event_column(sample) or (None, None, None)
    time = first(sample.time_columns)
    found.add(unit=sample.unit, time=time, event=event, opens=opens, closes=closes)
    if time:
        _common_clock(sample, found, time)


def _failures(sample: Sample, found: Guess) -> None:
    start, time = sample.span or (None, first(sample.time_columns))
    found.add(unit=sample.unit, time=time, event=sample.flag, start=start)
    if time and sample.flag:
        _numeric_clock(sample, found, time)
    elif time:
        _common_clock(sample, found, time)


def _life(sample: Sample) -> tuple[str | None, str | None]:
    """The columns of the age and of the outcome. The age is most often just before its flag."""
    modes = filter(sample.has_few_values, named_like("mode", sample.of_kind("text")))
    failed, times = sample.flag or first(modes), sample.numeric_times
    before = sample.names[: sample.names.index(failed)][-1:] if failed else []
    return first(
        (name for name in before if name in times), named_like("time", times), times
    ), failed


def _lifetimes(sample: Sample, found: Guess) -> None:
    time, failed = _life(sample)
    start, time = sample.span or (None, time)
    count = first(named_like("count", (n for n in sample.of_kind("numbers") if n != time)))
    is_count = count is not None and sample.unit is None
    found.add(time=time, failed=failed, count=count if is_count else None)
    found.add(**{"installed" if sample.kinds.get(start or "") == "dates" else "entry": start})
    if sample.repeats_units:
        found.notes.append(f"{sample.unit!r} repeats, and each row is taken as a life of its own.")
    if failed is None:
        found.notes.append("No column seems to mark survivors, so every row is taken as a failure.")
    elif not sample.is_flag(failed) and sample.kinds[failed] == "numbers":
        found.add(down=[max(sample.values(failed))])
        found.notes.append(
            Message("Check that ", Option("down"), f" is the code of a failure in {failed!r}.")
        )
    elif (
        named_like("survived", [failed])
        and (codes := sample.text(failed)[~_failed_rows(sample)]).size
    ):
        found.add(down=[codes.iloc[0]])
    if time:
        _numeric_clock(sample, found, time)


def _event_times(sample: Sample, found: Guess) -> None:
    time, failed = _life(sample)
    if time and failed:
        found.add(
            unit=sample.unit,
            initial="ok",
            events="=".join(["failed", f"{time},{failed}"]),
            follow_up=time,
        )
        found.add(down=["failed"], absorbing=["failed"])


def _wide(sample: Sample, found: Guess) -> None:
    found.add(unit=sample.unit)
    if len(steps := sample.steps) > 1:
        found.add(columns=f"{steps[0]}:{steps[-1]}")
        states = list(dict.fromkeys(value for name in steps for value in sample.values(name)))
        _say_down(found, named_like("down", states), states)


def _lists_all_units(found: Guess) -> bool:
    return "state" in found.arguments or (found.layout == "failures" and "event" in found.arguments)


def _roster(sample: Sample, found: Guess, paths: Sequence[str]) -> None:
    if sample.unit is None:
        return
    units = set(sample.values(sample.unit))
    if roster := first(path for path in _neighbours(paths) if _lists(path, units)):
        found.add(units=roster)
        found.notes.append(f"{roster} seems to list the fleet.")
    else:
        named = f"The log names {'' if sample.is_whole else 'at least '}{len(units):,} units. "
        fleet = "Those that never failed count only if you give the fleet's size or its list with "
        found.notes.append(Message(named, fleet, Option("units"), "."))


def _neighbours(paths: Sequence[str]) -> list[str]:
    """Other small tables in the folder of a single local file."""
    if len(paths) > 1 or not (own := Path(paths[0])).is_file():
        return []
    tables = sorted(own.parent.glob(f"*{own.suffix}"))
    small = (path for path in tables if path.is_file() and path.stat().st_size < _LARGEST_ROSTER)
    return [str(path) for path in small if path != own][:_MOST_NEIGHBOURS]


def _lists(path: str, units: set[str]) -> bool:
    """Whether a column names most of these units, and each once. Any table has row numbers."""
    if all(map(str.isdecimal, units)) and not re.search("roster|fleet|invent", Path(path).name):
        return False
    try:
        other = Sample.read([path], {})
    except (InputError, OSError):
        return False
    columns = (other.text(name) for name in other.names)
    return any(
        2 * len(units & set(own)) > len(units) and own.nunique() > 0.95 * len(own)
        for own in columns
    )


_ARGUMENTS: dict[str, Callable[[Sample, Guess], None]] = {
    "long": _long,
    "intervals": _intervals,
    "events": _events,
    "failures": _failures,
    "lifetimes": _lifetimes,
    "event-times": _event_times,
    "wide": _wide,
}
