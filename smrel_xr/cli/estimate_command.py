"""``smrel estimate``."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from smrel_xr.cli import by_group, flags, hazard_flag
from smrel_xr.cli.inputs import Analysis, Inputs, source_options
from smrel_xr.cli.printing import echo_account, echo_json, tell, worded
from smrel_xr.cli.table_flags import command_so_far
from smrel_xr.errors import InputError

if TYPE_CHECKING:
    from smrel_xr.api.fit import Fit
    from smrel_xr.fits.comparison import Comparison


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
    help=f"What --by compares: {', '.join(by_group.INDICATORS)}. By default the first, or the "
    "second if more groups have it.",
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
    as_json: bool,
    **files: Any,
) -> None:
    """Estimate times to failure, availability and repair times.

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
        comparison = by_group.compare(fits, compare, confidence_level)
        if outputs.paths:
            whole = hazard_flag.assumed(panel.smrel.estimate(**settings), hazard)
            outputs.write(whole, confidence_level, comparison)
        return by_group.echo(fits, comparison, as_json=as_json)
    if source.kind != "saved fit":
        fit = source.panel().smrel.estimate(**settings)
    elif not counting:
        fit = source.saved_fit(source.paths[0], max_unexposed)
    else:
        raise source.does_not_apply(next(iter(counting)), "saved fit")
    fit = hazard_flag.assumed(fit, hazard)
    outputs.write(fit, confidence_level)  # First, so that a closed pipe loses no file.
    return echo_findings(fit, confidence_level, as_json=as_json)


def echo_findings(fit: "Fit", confidence_level: float = 0.95, *, as_json: bool = False) -> None:
    from smrel_xr.report.findings import findings
    from smrel_xr.report.summary import describe_findings

    found = findings(fit, confidence_level).worded(worded)
    if as_json:
        return echo_json(found.to_json())
    echo_account(found.account)
    return click.echo(describe_findings(found))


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

    def write(self, fit: "Fit", level: float, comparison: "Comparison | None" = None) -> None:
        if self.output is not None:
            options = self.source.options_for(self.output)
            fit.save(self.output, overwrite=self.overwrite, storage_options=options)
            tell(f"Saved the fit as {self.output}.")
        if self.csv is not None:
            from smrel_xr.report.csv_tables import write_tables

            tell(f"Wrote {len(write_tables(fit, self.csv, level))} tables into {self.csv}.")
        if self.report is not None:
            command = shlex.join(command_so_far(self.source.paths))
            fit.report(self.report, confidence_level=level, command=command, comparison=comparison)
            tell(f"Wrote the report {self.report}.")
