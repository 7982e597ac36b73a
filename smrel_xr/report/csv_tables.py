"""Tables as CSV files that are safe to open in a spreadsheet."""

from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import IO

import pandas as pd

from smrel_xr.display.words import for_report
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.fits import catalogue
from smrel_xr.fits.base import FitBase
from smrel_xr.io.atomic_file import writing
from smrel_xr.io.location import Location
from smrel_xr.io.safe_csv import as_text_among
from smrel_xr.report.findings import findings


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
    fit: FitBase, folder: str | PathLike[str], confidence_level: float = 0.95
) -> list[Path]:
    """Write the summary's indicators and each main curve into a folder, and return the files."""
    tables = {"indicators": _indicators(fit, confidence_level)}
    tables |= {c.key: _curve(own, confidence_level) for c, own in catalogue.curves(fit).items()}
    Path(folder).mkdir(parents=True, exist_ok=True)
    paths = [Path(folder) / f"{name}.csv" for name in tables]
    with ExitStack() as drafts:  # No table takes its place until all are written.
        for table, path in zip(tables.values(), paths, strict=True):
            file = drafts.enter_context(writing(Location.of(path), overwrite=True))
            write_csv(table, file)
            file.flush()
    return paths


def _indicators(fit: FitBase, confidence_level: float) -> pd.DataFrame:
    lines = pd.DataFrame(findings(fit, confidence_level).worded(for_report).lines)
    columns = ["key", "title", "value", "se", "lower", "upper", "unit", "unexposed_mass", "meaning"]
    return lines[columns].rename(columns={"key": "indicator", "meaning": "note"})


def _curve(curve: Estimate, confidence_level: float) -> pd.DataFrame:
    band = curve.band(confidence_level)
    table = curve.interval(confidence_level).assign(
        band_lower=band["lower"], band_upper=band["upper"], unexposed_mass=curve.unexposed_mass
    )
    return table.to_dataframe().reset_index()
