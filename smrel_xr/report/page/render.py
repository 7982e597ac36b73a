"""Filling in the templates. Everything that goes into them is escaped."""

from functools import cache
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from smrel_xr.display.plots import require_matplotlib
from smrel_xr.display.words import level
from smrel_xr.errors import InputError, silenced
from smrel_xr.fits.base import FitBase
from smrel_xr.fits.comparison import Comparison
from smrel_xr.io.atomic_file import writing
from smrel_xr.io.location import Location
from smrel_xr.messages import printable
from smrel_xr.report.findings import findings
from smrel_xr.report.page import sections
from smrel_xr.report.page.ageing import ageing
from smrel_xr.report.page.figures import figures


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        finalize=_spelled_out,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["level"] = level
    return environment


def _spelled_out(value: Any) -> Any:
    """Escaping leaves control characters, some of which reverse the text that follows."""
    return value if isinstance(value, Markup) else printable(value)


def fit_html(fit: FitBase) -> str:
    """The summary, for a notebook. It takes no pass over the data and draws nothing."""
    return _templates().get_template("notebook.html").render(found=findings(fit))


def write_report(
    fit: FitBase,
    path: str | PathLike[str],
    *,
    title: str | None = None,
    confidence_level: float = 0.95,
    command: str | None = None,
    comparison: Comparison | None = None,
) -> None:
    """Write the page. With trajectories, the checks and the direct curves take three passes."""
    require_matplotlib()
    if Path(path).is_dir() or not Path(path).parent.is_dir():
        raise InputError(f"The report is one file in an existing folder, and {path} cannot be.")
    with silenced():
        found = sections.for_page(findings(fit, confidence_level))
        checks = sections.checks(fit) if fit.has_trajectories else []
        page = (
            _templates()
            .get_template("report.html")
            .render(
                title=title,
                found=found,
                lead=sections.lead(fit, found),
                doubts=sections.doubts(checks),
                comparison=None if comparison is None else sections.compared(comparison),
                figures=figures(fit, confidence_level),
                ageing=ageing(fit, confidence_level),
                diagnostics=sections.diagnostics(fit, confidence_level),
                checks=checks,
                settings=sections.settings(fit, confidence_level),
                command=command or sections.python_call(fit, confidence_level),
                version=version("smrel-xr"),
            )
        )
    with writing(Location.of(path), overwrite=True) as file:
        file.write(page.encode())
