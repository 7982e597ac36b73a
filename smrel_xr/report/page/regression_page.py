"""The pages of a regression, and of one kind of unit in it."""

from dataclasses import replace
from os import PathLike

from smrel_xr.display.plots.forest import forest_size, plot_forest
from smrel_xr.display.words import for_report
from smrel_xr.report.page.figures import new_axes, page_style, url_of
from smrel_xr.report.page.render import check_page, write_page
from smrel_xr.report.profile_summary import ProfileFindings
from smrel_xr.report.regression_summary import RegressionFindings


def write_regression_report(
    found: RegressionFindings, path: str | PathLike[str], title: str | None, command: str | None
) -> None:
    check_page(path)
    with page_style():
        ax = plot_forest(found.trees, found.axis, new_axes(forest_size(len(found.trees))))
        ax.grid(False, axis="y")
        url = url_of(ax)
    found = replace(found, wording=for_report)
    parts = {"found": found, "fleet": found, "title": title, "command": command, "chart": url}
    write_page(path, "regression.html", parts)


def write_profile_report(
    found: ProfileFindings, path: str | PathLike[str], title: str | None, command: str | None
) -> None:
    check_page(path)
    with page_style():
        url = url_of(
            found.curve.plot(
                new_axes((8, 3.5)), confidence_level=found.confidence_level, band=False
            )
        )
    fleet = RegressionFindings(found.solution, None, found.confidence_level, for_report)
    parts = {"found": found, "fleet": fleet, "title": title, "command": command, "chart": url}
    write_page(path, "regression.html", parts)
