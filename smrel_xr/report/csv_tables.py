"""Tables as CSV files that are safe to open in a spreadsheet."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import IO

import pandas as pd

from smrel_xr.display.words import for_report, unit_name
from smrel_xr.errors import silenced
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.fits.catalogue import Kind, repairable
from smrel_xr.fits.scope import Scope
from smrel_xr.io.atomic_file import writing
from smrel_xr.io.location import Location
from smrel_xr.io.safe_csv import as_text_among
from smrel_xr.report.findings import Findings
from smrel_xr.report.lines import NUMBERS
from smrel_xr.report.ranking import Ranking


def write_csv(frame: pd.DataFrame, file: Path | IO[bytes]) -> None:
    """Write UTF-8 without the index. Text that looks like a formula gets an apostrophe first."""
    safe = frame.set_axis(as_text_among(list(frame.columns)), axis=1)
    for place, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OSU":
            cells = as_text_among(frame.iloc[:, place].tolist())
            safe.isetitem(place, pd.Series(cells, frame.index, object).to_numpy())
    # Only with CR in the terminator does Python quote a cell that holds one.
    safe.to_csv(file, index=False, encoding="utf-8", lineterminator="\r\n")


def write_tables(
    found: Findings, folder: str | PathLike[str], ranking: Ranking | None = None
) -> list[Path]:
    """Write the indicators and each main curve into a folder, and return the files."""
    tables = {"indicators": _indicators(replace(found, word=for_report))}
    with silenced():
        tables |= {key: _curve(own, found.confidence_level) for key, own in _curves(found.scope)}
    if ranking:
        tables["groups"] = pd.json_normalize(ranking.to_json()["table"], sep="_")
    Path(folder).mkdir(parents=True, exist_ok=True)
    paths = [Path(folder) / f"{name}.csv" for name in tables]
    with ExitStack() as drafts:  # No table takes its place until all are written.
        for table, path in zip(tables.values(), paths, strict=True):
            file = drafts.enter_context(writing(Location.of(path), overwrite=True))
            write_csv(table, file)
            file.flush()
    return paths


def _indicators(found: Findings) -> pd.DataFrame:
    steps = unit_name(found.scope.fit.units)
    rows = (
        {"indicator": line.key, "title": line.title}
        | {name: getattr(line, name) for name in NUMBERS}
        | {"unit": steps * (line.kind is Kind.TIME), "unexposed_mass": line.unexposed_mass}
        | {"note": line.meaning, "basis": line.basis.value}
        for line in found.lines
    )
    return pd.DataFrame(rows)


def _curves(scope: Scope) -> Iterator[tuple[str, Estimate]]:
    """The model's over the window, and then the summary's own."""
    fit = scope.fit
    yield from {"reliability": fit.reliability(), "intensity": fit.intensity()}.items()
    if repairable(fit):
        yield "availability", fit.availability()
        yield "expected_failures", fit.intensity().cumsum()
    if scope.span > 0:
        yield "survival", scope.survival(scope.span)


def _curve(curve: Estimate, confidence_level: float) -> pd.DataFrame:
    band = curve.band(confidence_level)
    table = curve.interval(confidence_level).assign(
        band_lower=band["lower"], band_upper=band["upper"], unexposed_mass=curve.unexposed_mass
    )
    return table.to_dataframe().reset_index()
