"""Estimates, panels, groups and horizons as text for a terminal."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import xarray as xr

from smrel_xr.arrays import Floats, Ints
from smrel_xr.display.words import (
    Wording,
    capitalized,
    duration,
    figure,
    level,
    limits_text,
    paragraph,
    table,
    unit_of,
    window,
)
from smrel_xr.errors import InputError, silenced
from smrel_xr.inference.wald import WaldTest
from smrel_xr.messages import Message, Option, printable
from smrel_xr.panel.from_dataset import read_panel

_MOST_GROUPS, _MOST_CONTRASTS, _ROWS_SHOWN = 40, 10, 10
ErrorsAt: TypeAlias = Callable[[Ints], Floats]


def describe_estimate(value: xr.DataArray, se: ErrorsAt | None, note: str | None) -> str:
    """`se` gives those at some flat places. It is None where that would take a pass."""
    unit = f" {unit_of(value.attrs)}".rstrip()
    heading = printable(f"<Estimate of the {value.attrs['long_name']}")
    if value.ndim == 0 and value.isnull():
        text = f"{heading}: not available>"
    elif value.ndim == 0:
        error = np.nan if se is None else float(se(np.zeros(1, int))[0])
        spread = "" if se is None else f", standard error {figure(error)}"
        text = f"{heading}: {figure(float(value), error)}{printable(unit)}{spread}>"
    else:
        sizes = ", ".join(f"{dim}: {size}" for dim, size in value.sizes.items())
        text = f"{heading} ({sizes})>\n{_entries(value, se)}"
    return f"{text}\n{paragraph(note)}" if note else text


def _entries(value: xr.DataArray, se: ErrorsAt | None) -> str:
    places = np.unique(np.linspace(0, value.size - 1, _ROWS_SHOWN).round().astype(int))
    if "parameter" in value.dims and len(exist := np.flatnonzero(value.notnull())):
        places = exist[: 3 * _ROWS_SHOWN]  # Most pairs of states have no parameters.
    rows, columns = [], [value.data.flat[places], *([se(places)] if se else [])]
    for row, index in enumerate(zip(*np.unravel_index(places, value.shape), strict=True)):
        point = [value[dim].to_numpy()[k] for dim, k in zip(value.dims, index, strict=True)]
        rows.append([*point, *(figure(column[row]) for column in columns)])
    header = [*map(str, value.dims), "value", *["se"] * (se is not None)]
    shown = f"\n  ({len(places)} of {value.size:,} entries)" if len(places) < value.size else ""
    return table(header, rows, ">" * len(header)) + shown


def describe_panel(dataset: xr.Dataset) -> str:
    try:
        with silenced():
            panel = read_panel(dataset)
    except InputError as error:
        return f"<smrel: not a panel as it is>\n{paragraph(str(error))}"
    states = panel.states
    size = window(panel.n_units, panel.n_times - 1, panel.step.units)
    roles = {"States": states.labels, "Down": states.down, "Absorbing": states.absorbing}
    facts = (f"{role}: {', '.join(map(repr, own)) or 'none named'}" for role, own in roles.items())
    heading = printable(f"<smrel panel of {size}>")
    return "\n".join([heading, *map(paragraph, facts)])


def _more(total: int, shown: int, remark: str) -> list[str]:
    return [f"  ... and {total - shown:,} more{remark}"] if total > shown else []


def _title(value: xr.DataArray) -> str:
    unit = unit_of(value.attrs)
    return printable(capitalized(value.attrs["long_name"]) + (f", in {unit}" if unit else ""))


def _cells(rows: xr.Dataset) -> list[tuple[str, str]]:
    columns = (rows[name].to_numpy() for name in ("value", "se", "lower", "upper"))
    return [
        (figure(value, se), limits_text(lower, upper, se) if upper > lower else "")
        for value, se, lower, upper in zip(*columns, strict=True)
    ]


def describe_comparison(
    groups: xr.Dataset, contrasts: xr.Dataset, test: WaldTest, word: Wording = str
) -> str:
    confidence = level(groups.attrs["confidence_level"])
    shown = groups.isel(group=slice(_MOST_GROUPS))
    rows = [
        (group, f"{units:,}", *cells, "" if compared else "not compared")
        for group, units, compared, cells in zip(
            *(shown[name].to_numpy() for name in ("group", "units", "compared")),
            _cells(shown),
            strict=True,
        )
    ]
    header = (groups.attrs["attribute"], "units", "estimate", f"{confidence} interval", "")
    lines = [_title(groups["value"]), table(header, rows, "<>><<")]
    lines += _more(groups.sizes["group"], _MOST_GROUPS, "")
    left_out = shown.isel(group=~shown["compared"].to_numpy())
    lines += [
        paragraph(f"{group}: {word(note)}", bullet="- ")
        for group, note in zip(
            left_out["group"].to_numpy(), left_out["note"].to_numpy(), strict=True
        )
    ]
    if test.df == 0:
        return "\n".join([*lines, "", "Fewer than two groups can be compared."])
    differ = test.pvalue < 1 - groups.attrs["confidence_level"]
    verdict = "The groups differ" if differ else "There is no clear difference between the groups"
    lines += [
        "",
        f"{verdict} (Wald {test.statistic:,.1f} on {test.df} df, {pvalue(test.pvalue)}).",
    ]
    return "\n".join(lines + _contrasts(contrasts, confidence))


def clearest(contrasts: xr.Dataset) -> xr.Dataset:
    """The few contrasts that lie the farthest from 0, as a multiple of the way to their limit."""
    value, lower, upper = (contrasts[name].to_numpy() for name in ("value", "lower", "upper"))
    with np.errstate(all="ignore"):
        strength = np.abs(value) / np.where(value > 0, value - lower, upper - value)
    strength = np.where(np.isnan(strength), (lower > 0) | (upper < 0), strength)
    return contrasts.isel(contrast=np.argsort(-strength, kind="stable")[:_MOST_CONTRASTS])


def _contrasts(contrasts: xr.Dataset, confidence: str) -> list[str]:
    shown, total = clearest(contrasts), contrasts.sizes["contrast"]
    pairs = zip(shown["first"].to_numpy(), shown["second"].to_numpy(), _cells(shown), strict=True)
    rows = [(f"{first} less {second}", *cells) for first, second, cells in pairs]
    header = ("difference", "estimate", f"{confidence} intervals, all at once")
    return [table(header, rows, "<><"), *_more(total, _MOST_CONTRASTS, ", all less clear")]


def pvalue(value: float) -> str:
    return "p < 0.0001" if value < 1e-4 else f"p = {value:.2g}"


def describe_horizons(
    rows: xr.Dataset, adequate: int | None, largest_admissible: int | None
) -> str:
    units = rows["horizon"].attrs["units"]
    if adequate is not None:
        verdict = f"The shortest adequate horizon is {duration(adequate, units)}."
    elif largest_admissible is not None:
        verdict = (
            "No horizon is adequate at these tolerances. The longest with enough data is "
            f"{duration(largest_admissible, units)}. Its estimate may still change."
        )
    else:
        verdict = "No horizon is admissible: none has enough data at every age that it needs."
    columns = (rows[name].to_numpy() for name in ("horizon", "value", "change_bound", "tail_bound"))
    cells = [
        (f"{horizon:,}", *map(figure, numbers)) for horizon, *numbers in zip(*columns, strict=True)
    ]
    heading, *body = table(
        ("horizon", "estimate", "may change by", "tail bound"), cells, ">>>>"
    ).splitlines()
    lines = [paragraph(verdict, ""), "", _title(rows["value"]), heading]
    lines += [f"{row}  {why}" for row, why in zip(body, rows["verdict"].to_numpy(), strict=True)]
    return "\n".join(lines)


def describe_choice(
    found: xr.Dataset, horizon: int, held_out: int, resamples: xr.Dataset | None, word: Wording
) -> str:
    """The estimate at the chosen horizon. `held_out` counts its units if others made the choice."""
    ((value, interval),) = _cells(found.expand_dims("row"))
    text = f"At that horizon the estimate is {value}" + (f" ({interval})" if interval else "")
    if held_out:
        text += f", from the {held_out:,} units that had no part in the choice."
    else:
        text += ". The interval does not allow for the choice; "
        text += word(Message("one with ", Option("split"), " does."))
    if resamples is not None:
        same = float((resamples["horizon"] == horizon).mean())
        text += (
            f" Of {resamples.sizes['resample']:,} resamples, {same:.0%} choose the same horizon, "
            f"and the estimate ranges over {figure(resamples.attrs['lower'])} to "
            f"{figure(resamples.attrs['upper'])}."
        )
    return paragraph(text, "")
