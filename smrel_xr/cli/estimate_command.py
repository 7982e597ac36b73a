"""``smrel estimate``."""

import shlex
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from smrel_xr.cli import by_group, flags, hazard_flag
from smrel_xr.cli.inputs import Analysis, Inputs, source_options
from smrel_xr.cli.printing import echo_account, echo_json, tell, worded
from smrel_xr.cli.table_flags import command_so_far
from smrel_xr.display.words import for_report
from smrel_xr.errors import InputError
from smrel_xr.fits.scope import Question, Scope

if TYPE_CHECKING:
    from smrel_xr.api.fit import Fit
    from smrel_xr.report.findings import Findings


@click.command(cls=Analysis)
@click.option("--horizon", type=click.IntRange(1), metavar="M", help="Use steps 0 to M only.")
@flags.confidence_level
@hazard_flag.option
@flags.max_unexposed
@flags.bridge
@flags.fill
@click.option("--by", metavar="ATTRIBUTE", help="Compare the groups of units that share a value.")
@click.option(
    "--compare",
    type=click.Choice(list(by_group.INDICATORS)),
    metavar="INDICATOR",
    help=f"With --by, also compare one of {', '.join(by_group.INDICATORS)}.",
)
@click.option(
    "--until",
    metavar="TIME",
    help="Give survival up to this time: steps, or a length such as '3 years'. It may be past the "
    "window.",
)
@click.option("--start-age", metavar="TIME", help="Describe units that have reached this age.")
@click.option(
    "--quantile",
    "quantiles",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    metavar="SHARE",
    multiple=True,
    help="Give the time by which this share have failed; by default 0.1 and 0.5. Repeat it for "
    "several.",
)
@flags.as_json
@click.option("--report", metavar="FILE", help="Write a self-contained HTML page.")
@click.option("--output", metavar="FILE", help="Save the fit, to use in place of the data.")
@click.option("--csv", metavar="FOLDER", help="Write the indicators and the curves as CSV.")
@flags.overwrite
@source_options
def estimate(
    source: Inputs,
    horizon: int | None,
    confidence_level: float,
    hazard: tuple[str, ...],
    max_unexposed: float | None,
    bridge: int | None,
    fill: bool | None,
    by: str | None,
    compare: str | None,
    until: str | None,
    start_age: str | None,
    quantiles: tuple[float, ...],
    as_json: bool,
    **files: Any,
) -> None:
    """Estimate failure rates, lifetimes, repair times and availability.

    The input is a Zarr store or NetCDF file, a fit saved with --output, or tables. Give a table
    without flags to see its columns and a command to try.
    """
    if compare and by is None:
        raise click.UsageError("--compare needs --by, the attribute that makes the groups.")
    outputs = _Outputs(source, **files)
    outputs.check()
    counting = flags.given(horizon=horizon, bridge=bridge, fill=fill)
    settings = counting | flags.given(max_unexposed=max_unexposed)
    if by is not None:
        panel = source.panel(keep=by)
        fits = hazard_flag.assumed(panel.smrel.estimate_by(by, **settings), hazard)
        question = _question(next(iter(fits.values())), until, start_age, quantiles)
        grouped = by_group.Grouped(fits, question, confidence_level, compare)
        if outputs.paths:
            whole = hazard_flag.assumed(panel.smrel.estimate(**settings), hazard)
            outputs.write(findings_of(whole, question, confidence_level), grouped)
        return grouped.echo(as_json=as_json)
    if source.kind != "saved fit":
        fit = source.panel().smrel.estimate(**settings)
    elif not counting:
        fit = source.saved_fit(source.paths[0], max_unexposed)
    else:
        raise source.does_not_apply(next(iter(counting)), "saved fit")
    fit = hazard_flag.assumed(fit, hazard)
    found = findings_of(fit, _question(fit, until, start_age, quantiles), confidence_level)
    outputs.write(found)  # First, so that a closed pipe loses no file.
    return echo_findings(found, as_json=as_json)


def _question(
    fit: "Fit", until: str | None, start_age: str | None, quantiles: tuple[float, ...]
) -> Question:
    last, first = _steps(fit, "--until", until, 1), _steps(fit, "--start-age", start_age, 0)
    return Question(last, first, tuple(dict.fromkeys(quantiles)))


def _steps(fit: "Fit", flag: str, text: str | None, least: int) -> int | None:
    if text is None:
        return None
    clock = Scope(fit).clock
    steps = int(text) if text.isdecimal() else clock.steps_in(text)
    if steps is None or round(steps) < least:
        raise click.UsageError(
            f"{flag} {text!r} must be a whole number of steps, or a length of time with its unit, "
            f"such as {clock.text(10)!r}. A step is {clock.text(1)}."
        )
    return round(steps)


def findings_of(fit: "Fit", question: Question, confidence_level: float) -> "Findings":
    from smrel_xr.report.findings import Findings

    return Findings(Scope(fit, question, may_pass=True), confidence_level, worded)


def echo_findings(found: "Findings", *, as_json: bool = False) -> None:
    from smrel_xr.report.summary import describe_findings

    if as_json:
        return echo_json(found.to_json())
    click.echo(describe_findings(found) + "\n" * bool(found.account))
    return echo_account(found.account)


@dataclass(frozen=True)
class _Outputs:
    source: Inputs
    report: str | None
    output: str | None
    csv: str | None
    overwrite: bool

    @property
    def paths(self) -> list[str]:
        return [path for path in (self.output, self.csv, self.report) if path is not None]

    def check(self) -> None:
        from smrel_xr.io.atomic_file import check_file

        if len({self.source.output(path).url for path in self.paths}) < len(self.paths):
            raise click.UsageError("Give --output, --csv and --report a different path each.")
        if "://" in f"{self.report} {self.csv}":
            raise click.UsageError("--report and --csv take local paths, not URLs.")
        for path in (self.output, self.report):
            if path is not None:
                check_file(self.source.output(path), overwrite=self.overwrite)
        if self.csv is not None:
            self._check_csv(Path(self.source.output(self.csv).url))
        if self.report is not None:
            from smrel_xr.display.plots import require_matplotlib

            require_matplotlib()

    def _check_csv(self, folder: Path) -> None:
        from smrel_xr.io.atomic_file import check_folder

        if folder.is_file():
            raise InputError(f"{folder} is a file, and --csv takes a folder. Choose another path.")
        check_folder(folder if folder.exists() else folder.parent)
        if any(folder.glob("*.csv")) and not self.overwrite:
            raise InputError(
                f"{folder} holds CSV files. Pass --overwrite to replace those of the same names."
            )

    def write(self, found: "Findings", grouped: by_group.Grouped | None = None) -> None:
        fit = found.scope.fit
        if self.output is not None:
            options = self.source.options_for(self.output)
            fit.save(self.output, overwrite=self.overwrite, storage_options=options)
            tell(f"Saved the fit as {self.output}.")
        if self.csv is not None:
            from smrel_xr.report.csv_tables import write_tables

            ranking = grouped.ranking if grouped else None
            tell(f"Wrote {len(write_tables(found, self.csv, ranking))} tables into {self.csv}.")
        if self.report is not None:
            from smrel_xr.report.page import write_report

            write_report(
                fit,
                self.report,
                question=found.scope.question,
                confidence_level=found.confidence_level,
                command=shlex.join(command_so_far(self.source.paths)),
                ranking=replace(grouped.ranking, word=for_report) if grouped else None,
                comparison=grouped.compared(for_report) if grouped else None,
            )
            tell(f"Wrote the report {self.report}.")
