"""Fits, estimates and panels as text for a terminal."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from smrel_xr.display.text_safety import printable
from smrel_xr.display.words import counted, duration, figure, paragraph, table, unit_name
from smrel_xr.errors import InputError, silenced
from smrel_xr.panel.from_dataset import read_panel
from smrel_xr.report.findings import Findings, findings

if TYPE_CHECKING:
    from smrel_xr.api.fit import Fit

_ROWS_SHOWN = 10


def describe_fit(fit: "Fit") -> str:
    return describe_findings(findings(fit))


def describe_findings(found: Findings) -> str:
    missing = [f"{line.title}. {line.meaning}" for line in found.lines if not line.available]
    parts = [
        printable(f"Reliability of {found.title}"),
        *map(paragraph, found.analysed),
        *_section("Left out", found.left_out or ["Nothing."]),
        *_estimates(found),
        *_section("Not available from these data", missing),
        *_section("Take care", found.cautions),
    ]
    return "\n".join(parts)


def _section(heading: str, items: list[str]) -> list[str]:
    bullet = "- " if len(items) > 1 else ""
    return ["", heading, *(paragraph(item, bullet=bullet) for item in items)] if items else []


def _estimates(found: Findings) -> list[str]:
    lines = [line for line in found.lines if line.available]
    header = ("", "estimate", f"{100 * found.confidence_level:g}% interval")
    cells = [(line.title, line.value_text, line.interval_text) for line in lines]
    heading, *rows = table(header, cells, "<<<").splitlines()
    text = ["", "Estimates" + heading[len("Estimates") :]]
    for line, row in zip(lines, rows, strict=True):
        text += [row, paragraph(line.meaning, "      ")] if line.meaning else [row]
    return text if lines else []


def describe_estimate(value: xr.DataArray, se: xr.DataArray | None, note: str | None) -> str:
    """`se` is None where it would take a pass over the data."""
    units = value.attrs.get("units", "1")
    unit = "" if units == "1" else f" {units if units.endswith('^2') else unit_name(units)}"
    heading = printable(f"<Estimate of the {value.attrs['long_name']}")
    errors = np.full(value.shape, np.nan) if se is None else se.to_numpy()
    if value.ndim == 0 and value.isnull():
        text = f"{heading}: not available>"
    elif value.ndim == 0:
        spread = "" if se is None else f", standard error {figure(float(errors))}"
        text = f"{heading}: {figure(float(value), float(errors))}{printable(unit)}{spread}>"
    else:
        sizes = ", ".join(f"{dim}: {size}" for dim, size in value.sizes.items())
        text = f"{heading} ({sizes})>\n{_entries(value, None if se is None else errors)}"
    return f"{text}\n{paragraph(note)}" if note else text


def _entries(value: xr.DataArray, se: np.ndarray | None) -> str:
    places = np.unique(np.linspace(0, value.size - 1, _ROWS_SHOWN).round().astype(int))
    rows = []
    for index in zip(*np.unravel_index(places, value.shape), strict=True):
        point = [value[dim].to_numpy()[k] for dim, k in zip(value.dims, index, strict=True)]
        numbers = [value.data[index]] if se is None else [value.data[index], se[index]]
        rows.append([*point, *map(figure, numbers)])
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
    window = duration(panel.n_times - 1, panel.step.units)
    roles = {"States": states.labels, "Down": states.down, "Absorbing": states.absorbing}
    facts = (f"{role}: {', '.join(map(repr, own)) or 'none named'}" for role, own in roles.items())
    heading = printable(f"<smrel panel of {counted(panel.n_units, 'unit')} over {window}>")
    return "\n".join([heading, *map(paragraph, facts)])
