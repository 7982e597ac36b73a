"""Units of time: their names and their lengths."""

import re
from datetime import timedelta
from typing import Any

SECONDS_IN = {
    "week": 604_800.0,
    "day": 86_400.0,
    "hour": 3_600.0,
    "minute": 60.0,
    "second": 1.0,
    "millisecond": 0.001,
}
MONTHS_IN = {"year": 12, "quarter": 3, "month": 1}
_NOUNS = {*SECONDS_IN, *MONTHS_IN, "microsecond", "nanosecond", "cycle", "shift", "step"}
_ABBREVIATIONS = {
    "year": ("y", "ys"),
    "quarter": ("q", "qs"),
    "month": ("mo", "me"),
    "week": ("w",),
    "day": ("d",),
    "hour": ("h", "hr"),
    "minute": ("min",),
    "second": ("s", "sec"),
    "millisecond": ("ms",),
}


def unit_noun(units: Any) -> str | None:
    """The singular noun for a unit of time. One that we do not know passes through.

    >>> unit_noun("h"), unit_noun("Days since 2020-01-01"), unit_noun("km"), unit_noun(None)
    ('hour', 'day', 'km', None)
    """
    name = str(units or "").partition(" since ")[0].strip()
    word = "month" if name == "MS" else name.lower()  # In pandas, MS is a month's start.
    word = next((noun for noun, short in _ABBREVIATIONS.items() if word in short), word)
    return word.removesuffix("s") if word.removesuffix("s") in _NOUNS else name or None


def units_in(unit: str | None, other: str | None) -> float | None:
    """How many of `other` make one `unit`, if that is a fixed number.

    >>> units_in("day", "hour"), units_in("cycle", "cycle"), units_in("month", "day")
    (24.0, 1.0, None)
    """
    for scale in (SECONDS_IN, MONTHS_IN):
        if unit and other and {unit, other} <= scale.keys():
            return scale[unit] / scale[other]
    return 1.0 if unit == other else None


def length_in_steps(length: Any, step_size: float, step_unit: str | None) -> float | None:
    """How many steps make a length of time, with 365 days to a year; None if that is unknown.

    >>> length_in_steps("year", 6, "hour"), length_in_steps("1000 km", 10, "km")
    (1460.0, 100.0)
    """
    if isinstance(length, timedelta):
        length = f"{length.total_seconds()} seconds"
    found = re.fullmatch(r"\s*([\d.]+(?:e[+-]?\d+)?)?\s*(\D.*?)\s*", str(length))
    size, unit = (float(found[1] or 1), unit_noun(found[2])) if found else (0.0, None)
    seconds = SECONDS_IN | {name: n * 365 * 86_400 / 12 for name, n in MONTHS_IN.items()}
    if size == 0 or unit == "step":
        return size or None
    if unit in seconds and step_unit in seconds:
        return size * seconds[unit] / (step_size * seconds[step_unit])
    return size / step_size if unit == step_unit else None


def zone_name(zone: Any) -> str | None:
    """The IANA name of a time zone of zoneinfo or pytz, if it has one."""
    return getattr(zone, "key", None) or getattr(zone, "zone", None)
