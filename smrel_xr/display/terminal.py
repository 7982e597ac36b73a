"""Groups and horizons, compared, as text for a terminal."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from smrel_xr.display.text_safety import printable
from smrel_xr.display.words import counted, duration, figure, paragraph, table, unit_name

if TYPE_CHECKING:
    from smrel_xr.api.groups import Groups
    from smrel_xr.api.horizon_selection import HorizonSelection
    from smrel_xr.fits.comparison import Comparison

_MOST_GROUPS, _MOST_CONTRASTS = 40, 10


def describe_groups(groups: "Groups") -> str:
    rows = [(group, f"{fit.trajectories:,}") for group, fit in groups.items()]
    lines = [
        printable(f"<{counted(len(groups), 'group')} by {groups.attribute}>"),
        table((groups.attribute, "units"), rows[:_MOST_GROUPS], "<>"),
        *_more(len(rows), _MOST_GROUPS, ""),
    ]
    if groups.ungrouped:
        lines.append(paragraph(f"In no group: {counted(groups.ungrouped, 'unit')}."))
    return "\n".join(lines)


def _more(total: int, shown: int, remark: str) -> list[str]:
    return [f"  ... and {total - shown:,} more{remark}"] if total > shown else []


def _title(value: xr.DataArray) -> str:
    name, units = value.attrs["long_name"], value.attrs.get("units", "1")
    return printable(
        name[:1].upper() + name[1:] + ("" if units == "1" else f", in {unit_name(units)}")
    )


def _cells(rows: xr.Dataset) -> list[tuple[str, str]]:
    columns = (rows[name].to_numpy() for name in ("value", "se", "lower", "upper"))
    return [
        (figure(value, se), f"{figure(lower, se)} to {figure(upper, se)}" if se > 0 else "")
        for value, se, lower, upper in zip(*columns, strict=True)
    ]


def describe_comparison(comparison: "Comparison") -> str:
    groups, test = comparison.table, comparison.test
    level = f"{100 * groups.attrs['confidence_level']:g}%"
    shown = groups.isel(group=slice(_MOST_GROUPS))
    rows = [
        (group, f"{units:,}", *cells, "" if compared else "not compared")
        for group, units, compared, cells in zip(
            *(shown[name].to_numpy() for name in ("group", "units", "compared")),
            _cells(shown),
            strict=True,
        )
    ]
    header = (groups.attrs["attribute"], "units", "estimate", f"{level} interval", "")
    lines = [_title(groups["value"]), table(header, rows, "<>><<")]
    lines += _more(groups.sizes["group"], _MOST_GROUPS, "")
    left_out = shown.isel(group=~shown["compared"].to_numpy())
    lines += [
        paragraph(f"{group}: {note}", bullet="- ")
        for group, note in zip(
            left_out["group"].to_numpy(), left_out["note"].to_numpy(), strict=True
        )
    ]
    if test.df == 0:
        return "\n".join([*lines, "", "Fewer than two groups can be compared."])
    differ = test.pvalue < 1 - groups.attrs["confidence_level"]
    verdict = "The groups differ" if differ else "There is no clear difference between the groups"
    lines += ["", f"{verdict} (Wald {test.statistic:,.1f} on {test.df} df, {pvalue(test.pvalue)})."]
    return "\n".join(lines + _contrasts(comparison.contrasts, level))


def clearest(contrasts: xr.Dataset) -> xr.Dataset:
    """The few contrasts that lie the most standard errors from 0."""
    strength = np.abs(contrasts["value"].to_numpy()) / contrasts["se"].to_numpy()
    return contrasts.isel(contrast=np.argsort(-strength, kind="stable")[:_MOST_CONTRASTS])


def _contrasts(contrasts: xr.Dataset, level: str) -> list[str]:
    shown, total = clearest(contrasts), contrasts.sizes["contrast"]
    pairs = zip(shown["first"].to_numpy(), shown["second"].to_numpy(), _cells(shown), strict=True)
    rows = [(f"{first} less {second}", *cells) for first, second, cells in pairs]
    header = ("difference", "estimate", f"{level} intervals, all at once")
    return [table(header, rows, "<><"), *_more(total, _MOST_CONTRASTS, ", all less clear")]


def pvalue(value: float) -> str:
    return "p < 0.0001" if value < 1e-4 else f"p = {value:.2g}"


def describe_selection(selection: "HorizonSelection") -> str:
    rows, units = selection.table, selection.table["horizon"].attrs["units"]
    if selection.horizon is not None:
        verdict = f"The shortest adequate horizon is {duration(selection.horizon, units)}."
    elif selection.largest_admissible is not None:
        verdict = (
            "No horizon is adequate at these tolerances. The longest with enough data is "
            f"{duration(selection.largest_admissible, units)}, and is reported with no such claim."
        )
    else:
        verdict = "No horizon is admissible: none has enough data in every row that it needs."
    columns = (rows[name].to_numpy() for name in ("horizon", "value", "change_bound", "tail_bound"))
    cells = [
        (f"{horizon:,}", *map(figure, numbers)) for horizon, *numbers in zip(*columns, strict=True)
    ]
    heading, *body = table(
        ("horizon", "estimate", "may change by", "tail bound"), cells, ">>>>"
    ).splitlines()
    lines = [paragraph(verdict, ""), "", _title(rows["value"]), heading]
    lines += [f"{row}  {why}" for row, why in zip(body, rows["verdict"].to_numpy(), strict=True)]
    return "\n".join(lines + _after_selection(selection))


def _after_selection(selection: "HorizonSelection") -> list[str]:
    if selection.fit is None or selection.estimate is None:
        return []
    ((value, interval),) = _cells(
        selection.estimate.interval(selection.table.attrs["confidence_level"]).expand_dims("row")
    )
    text = f"At that horizon the estimate is {value}" + (f" ({interval})" if interval else "")
    if selection.held_out:
        text += f", from the {selection.fit.trajectories:,} units that had no part in the choice."
    else:
        text += ". The interval does not allow for the choice; one with split= does."
    if selection.resamples is not None:
        resamples = selection.resamples
        same = float((resamples["horizon"] == selection.fit.horizon).mean())
        text += (
            f" Of {resamples.sizes['resample']:,} resamples, {same:.0%} choose the same horizon, "
            f"and the estimate ranges over {figure(resamples.attrs['lower'])} to "
            f"{figure(resamples.attrs['upper'])}."
        )
    return ["", paragraph(text, "")]
