"""A sample of a table, and the part that each of its columns seems to play."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from smrel_xr.errors import InputError, silenced
from smrel_xr.tables.files.base import Wanted
from smrel_xr.tables.files.parts import Table
from smrel_xr.tables.options import Settings
from smrel_xr.tables.parse.text import as_text, header_key
from smrel_xr.tables.parse.times import read_times

_MOST_PARTS, _MOST_ROWS, _ROWS_TRIED, _FEW_VALUES = 4, 100_000, 200, 12
_READING = Settings(dayfirst=True, decimal=".")
_WORDS = {
    "unit": r"\bid\b|serial|\b(unit|asset|machine|node|device|patient|subject|system|sys|vin)\b",
    "time": r"time|date|day|hour|hrs|week|month|year|cycle|\bkm|mile|life|\bt\b|dist|shock|surv",
    "start": r"start|begin|since|from|entry|enter|\bout\b|\boff\b|raised|open|down",
    "stop": r"\bend|stop|clos|back|\bto\b|until|restor|resolv|repair|clear|exit|\bon\b|\bup\b",
    "plan": r"estimat|expect|plan|schedul|\beta\b|due",
    "duration": r"duration|downtime|length|elapsed",
    "flag": r"fail|stat|event|death|die[ds]|dead|cens|delta|broke|fault|claim|suspend|default",
    "survived": r"censored|suspend|running|alive|survived",
    "mode": r"mode|cause|fail|status|outcome|event",
    "state": r"state|status|condition|health|mode|grade|rating",
    "count": r"^(n|count|qty|quantity|freq|frequency|number|units)$",
    "age": r"smart 9 raw|power on|\bpoh\b|\bage\b|(operating|run|running|service) (hours|days)",
    "installed": r"install|commission|deploy|in service|built|manufactur",
    "opens": r"\b(start|open|begin|raise|fail|down|on\b)",
    "closes": r"\b(end|clos|stop|clear|repair|resolv|restor|recover|up\b|off\b)",
    "down": r"fail|down|fault|broke|dead|died|death|bad|offline|error|outage|trip|default|^out",
}
_FLAGS = ({"0", "1"}, {"false", "true"}, {"no", "yes"}, {"s", "f"}, {"c", "f"})


def named_like(role: str, names: Iterable[str]) -> list[str]:
    return [name for name in names if re.search(_WORDS[role], header_key(_split_words(name)))]


def _split_words(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|\.", " ", name)


def first(*candidates: Iterable[str]) -> str | None:
    return next((name for names in candidates for name in names), None)


class Sample:
    """Some rows of a table. `is_whole` says whether they are all of them."""

    def __init__(self, frame: pd.DataFrame, is_whole: bool) -> None:
        self.frame, self.is_whole = frame.rename(columns=str), is_whole
        self.names: list[str] = list(self.frame.columns)
        self._text: dict[str, pd.Series] = {}

    @classmethod
    def read(cls, paths: Sequence[str], options: Mapping[str, Any]) -> Self:
        """From the first parts, with those of the options that concern files."""
        about_files = {name: options.get(name) for name in ("encoding", "sheet", "storage_options")}
        with silenced():
            parts = Table.open(list(paths), Settings.from_options(about_files)).parts
            titles = Counter(filter(None, parts[0].header(())))
            columns = [name for name in titles if titles[name] == 1]
            columns += [name for name in parts[0].partitions if name not in titles]
            frames: list[pd.DataFrame] = []
            while len(frames) < min(len(parts), _MOST_PARTS) and sum(map(len, frames)) < _MOST_ROWS:
                frames.append(parts[len(frames)].read(Wanted(columns, optional=columns)).frame)
        frame = pd.concat(frames, ignore_index=True)[columns]
        return cls(frame, len(frames) == len(parts))

    def text(self, name: str) -> pd.Series:
        if name not in self._text:
            self._text[name] = as_text(self.frame[name]).str.replace(r"\.0$", "", regex=True)
        return self._text[name]

    def values(self, name: str) -> list[str]:
        return [value for value in self.text(name).unique() if value]

    def times(self, name: str) -> pd.Series:
        """Dates are in microseconds."""
        try:
            return pd.Series(read_times(self.frame[name], Settings(decimal=".")).values)
        except InputError:
            return pd.Series(read_times(self.frame[name], _READING).values)

    @cached_property
    def kinds(self) -> dict[str, str]:
        """Whether each column holds "dates", "numbers" or "text"."""
        return {name: _kind(self.frame[name].dropna()[:_ROWS_TRIED]) for name in self.names}

    def of_kind(self, kind: str) -> list[str]:
        return [name for name in self.names if self.kinds[name] == kind and name != self.unit]

    def _counts_rows(self, name: str) -> bool:
        top = self.text(name)[:_ROWS_TRIED].tolist()
        return len(top) > 2 and top == [str(int(top[0] == "1") + k) for k in range(len(top))]

    @cached_property
    def unit(self) -> str | None:
        """By its name, or else the first column, unless that is something else."""
        names = [name for name in self.names if self.kinds[name] != "dates"]
        if named := first(named_like("unit", names)):
            return named
        names = [name for name in names if not self._counts_rows(name)][:1]
        taken = [
            name for role in ("time", "flag", "start", "age") for name in named_like(role, names)
        ]
        is_text = bool(names) and self.kinds[names[0]] == "text"
        return first(name for name in names if name not in taken and (is_text or self.of_dates))

    @property
    def of_dates(self) -> bool:
        return "dates" in self.kinds.values()

    @property
    def repeats_units(self) -> bool:
        return self.unit is not None and not self.text(self.unit).is_unique

    def is_flag(self, name: str) -> bool:
        values = {value.lower() for value in self.values(name)}
        return bool(values) and any(values <= pair for pair in _FLAGS)

    def has_few_values(self, name: str) -> bool:
        return self.kinds[name] != "dates" and 0 < len(self.values(name)) <= _FEW_VALUES

    @cached_property
    def flag(self) -> str | None:
        """The column that says whether a row is a failure: the last, if there are several."""
        named = [name for name in named_like("flag", self.names) if name != self.unit]
        coded = [name for name in named if set(self.values(name)) <= {"0", "1", "2"}]
        after_time = [b for a, b in pairwise(self.names) if named_like("time", [a]) and b in coded]
        return first(after_time[::-1], filter(self.is_flag, named), filter(self.values, coded))

    @cached_property
    def numeric_times(self) -> list[str]:
        """Those that are named like times, or else any numbers that are no codes."""
        numbers = [name for name in self.of_kind("numbers") if name != self.flag]
        named = {name for role in ("time", "start", "stop") for name in named_like(role, numbers)}
        plain = (name for name in numbers if not (self.is_flag(name) or self._counts_rows(name)))
        return [name for name in numbers if name in named] or [
            name for name in plain if not named_like("state", [name])
        ][:2]

    @cached_property
    def time_columns(self) -> list[str]:
        """Dates that change within a unit, or else numbers."""
        dates = [name for name in self.of_kind("dates") if not named_like("plan", [name])]
        if self.repeats_units and self.unit:
            units = self.text(self.unit)
            changing = [n for n in dates if self.text(n).groupby(units).nunique().max() > 1]
            dates = changing or dates * (not self.numeric_times)
        return dates or self.numeric_times

    @cached_property
    def span(self) -> tuple[str, str] | None:
        """A start and a stop: two times of which the second is never the earlier."""
        times = self.time_columns
        if self.kinds.get(first(times) or "") == "numbers":
            starts, stops = named_like("start", times)[:1], named_like("stop", times)
        else:
            starts, stops = times[:1], [*named_like("stop", times[1:]), *times[1:]]
        pairs = ((a, b) for a in starts for b in stops if a != b)
        return next(
            ((a, b) for a, b in pairs if (self.times(b) < self.times(a)).mean() < 0.05), None
        )

    def spacing(self, time: str) -> float | None:
        """The time between a unit's rows, if that is nearly always the same."""
        rows = pd.DataFrame({"unit": self.text(self.unit or time), "time": self.times(time)})
        gaps = rows.sort_values("time").groupby("unit")["time"].diff().dropna().round(6)
        if gaps.empty or (usual := float(gaps.median())) <= 0:
            return None
        return usual if np.isclose(gaps, usual, rtol=0.11).mean() > 0.7 else None

    def is_last_row(self, time: str) -> pd.Series:
        times = self.times(time)
        return times == times.groupby(self.text(self.unit or time)).transform("max")

    @cached_property
    def steps(self) -> list[str]:
        """The last columns, as far back as each shares its few values with those after it."""
        steps: list[str] = []
        states: set[str] = set()
        for name in reversed([name for name in self.names if name != self.unit]):
            values = set(self.values(name))
            if len(values) > _FEW_VALUES or (states and not values & states):
                break
            steps.insert(0, name)
            states |= values
        return steps


def _kind(cells: pd.Series) -> str:
    try:
        times = read_times(as_text(cells), _READING)
    except InputError:
        return "text"
    if not times.style.kinds or times.unreadable.mean() > 0.3:
        return "text"
    return "dates" if times.style.is_dates else "numbers"
