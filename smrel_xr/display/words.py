"""Numbers, units and tables in words that people read."""

from collections.abc import Callable, Mapping, Sequence
from math import floor, isfinite, isnan, log10
from textwrap import fill
from typing import TYPE_CHECKING, Any, TypeAlias

from smrel_xr.errors import message_of
from smrel_xr.messages import printable

if TYPE_CHECKING:
    import xarray as xr

WIDTH = 100
# A spreadsheet runs a cell that starts with one of these.
# Puts a text that may be a `Message` in its reader's terms. For Python's users that is `str`.
Wording: TypeAlias = Callable[[str], str]


def for_report(text: str) -> str:
    return message_of(text).for_report()


def unit_name(units: str) -> str:
    """What a number of steps is a number of.

    >>> unit_name("day"), unit_name("6 hour"), unit_name("step")
    ('days', 'steps of 6 hours', 'steps')
    """
    plural = units if units.endswith("s") else f"{units}s"
    return f"steps of {plural}" if units[:1].isdigit() else plural


def unit_of(attrs: Mapping[Any, Any]) -> str:
    """The unit of a labelled array, or nothing for a pure number."""
    units: str = attrs.get("units", "1")
    return "" if units == "1" else units if units.endswith("^2") else unit_name(units)


def window(n_units: int, horizon: int, units: str) -> str:
    return f"{counted(n_units, 'unit')} over {duration(horizon, units)}"


def capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]


def level(confidence_level: float) -> str:
    return f"{100 * confidence_level:g}%"


def duration(steps: int, units: str) -> str:
    return f"{steps:,} {units if steps == 1 and not units[:1].isdigit() else unit_name(units)}"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def figure(value: float, spread: float = 0.0) -> str:
    """A number with enough digits to show `spread`, and at least four.

    >>> figure(1222.537, 16.8), figure(0.99912, 0.0002), figure(float("nan"))
    ('1,223', '0.99912', 'n/a')
    """
    if not isfinite(value):
        return "n/a"
    if value == 0 or not 1e-6 < abs(value) < 1e12:
        return f"{value:.3g}"
    decimals = 3 - floor(log10(abs(value)))
    if spread > 0:
        decimals = max(decimals, min(1 - floor(log10(spread)), decimals + 6))
    return f"{value:,.{max(decimals, 0)}f}"


def limits_text(lower: float, upper: float, se: float) -> str:
    """An interval, which may be open at either end.

    >>> limits_text(0.9908, 1, 0), limits_text(54.2, float("inf"), float("nan"))
    ('0.9908 to 1.0000', 'at least 54.20')
    """
    if isnan(lower) or isnan(upper):
        return "not available"
    if isfinite(lower) and isfinite(upper):
        spread = se if se > 0 else (upper - lower) / 4
        return f"{figure(lower, spread)} to {figure(upper, spread)}"
    if isfinite(lower):
        return f"at least {figure(lower, se)}"
    return f"at most {figure(upper, se)}" if isfinite(upper) else "no limits"


def percent(share: float) -> str:
    """A probability, which rounding never turns into a certainty.

    >>> percent(0.5764), percent(0.99998), percent(2e-9), percent(0)
    ('57.6%', 'over 99.9%', 'under 0.01%', '0%')
    """
    if not isfinite(share):
        return "unknown"
    if 0.9995 <= share < 1 - 1e-12:
        return "over 99.9%"
    return "under 0.01%" if 0 < share < 1e-4 else f"{100 * share:.3g}%"


def paragraph(text: str, indent: str = "  ", bullet: str = "") -> str:
    return fill(
        printable(text),
        WIDTH,
        initial_indent=indent + bullet,
        subsequent_indent=indent + " " * len(bullet),
        break_on_hyphens=False,
    )


def table(header: Sequence[str], rows: Sequence[Sequence[object]], align: str) -> str:
    """Columns for a terminal; `align` has < or > for each."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = (
        "  ".join(
            f"{cell:{side}{width}}" for cell, side, width in zip(row, align, widths, strict=True)
        )
        for row in cells
    )
    return "\n".join(f"  {line}".rstrip() for line in lines)


def records(rows: "xr.Dataset") -> list[dict[str, Any]]:
    """A Dataset of one dimension, as a row for each entry."""
    columns = {str(name): rows[name].to_numpy().tolist() for name in (*rows.coords, *rows)}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
