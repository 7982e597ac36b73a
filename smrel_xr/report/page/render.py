"""Filling in the templates. Everything that goes into them is escaped."""

from dataclasses import replace
from functools import cache
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from smrel_xr.display.plots import require_matplotlib
from smrel_xr.display.words import for_report, level
from smrel_xr.errors import InputError, silenced
from smrel_xr.fits.base import FitBase
from smrel_xr.fits.scope import Question, Scope
from smrel_xr.io.atomic_file import writing
from smrel_xr.io.location import Location
from smrel_xr.messages import printable
from smrel_xr.report.findings import Findings
from smrel_xr.report.page import sections
from smrel_xr.report.page.ageing import ageing
from smrel_xr.report.page.figures import figures
from smrel_xr.report.page.group_figures import group_figures
from smrel_xr.report.ranking import Compared, Ranking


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
    return _templates().get_template("notebook.html").render(found=Findings(Scope(fit)))


def write_report(
    fit: FitBase,
    path: str | PathLike[str],
    *,
    question: Question,
    title: str | None = None,
    confidence_level: float = 0.95,
    command: str | None = None,
    ranking: Ranking | None = None,
    comparison: Compared | None = None,
) -> None:
    """Write the page. With trajectories, the checks and the direct curves take a few passes."""
    check_page(path)
    with silenced():
        checks = sections.checks(fit._afresh()) if fit.has_trajectories else []
        failed = any(check.doubt for check in checks)
        scope = Scope(fit, question, may_pass=True, failed_checks=failed)
        pictures = figures(replace(scope, fit=fit._afresh()), confidence_level)
        by_age = ageing(fit, confidence_level)
        parts = {
            "title": title,
            "found": Findings(scope, confidence_level, for_report),
            "doubts": sections.doubts(scope, checks),
            "ranking": ranking,
            "group_figures": group_figures(ranking) if ranking else [],
            "comparison": comparison,
            "figures": pictures,
            "ageing": by_age,
            "diagnostics": sections.diagnostics(scope, confidence_level),
            "checks": checks,
            "settings": sections.settings(scope, confidence_level),
            "command": command or sections.python_call(fit, confidence_level),
        }
        write_page(path, "report.html", parts)


def check_page(path: str | PathLike[str]) -> None:
    require_matplotlib()
    if Path(path).is_dir() or not Path(path).parent.is_dir():
        raise InputError(f"The report is one file in an existing folder, and {path} cannot be.")


def write_page(path: str | PathLike[str], template: str, parts: dict[str, Any]) -> None:
    page = _templates().get_template(template).render(parts, version=version("smrel-xr"))
    with writing(Location.of(path), overwrite=True) as file:
        file.write(page.encode())
