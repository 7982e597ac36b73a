"""``smrel estimate``."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from smrel_xr.cli import flags
from smrel_xr.cli.inputs import Analysis, Source, source_options
from smrel_xr.cli.messages import echo_json, rephrased

if TYPE_CHECKING:
    from smrel_xr.results.fit import Fit


@click.command(cls=Analysis)
@flags.horizon
@flags.max_unexposed
@flags.confidence_level
@flags.as_json
@source_options
def estimate(
    source: Source,
    horizon: int | None,
    max_unexposed: float | None,
    confidence_level: float,
    as_json: bool,
) -> None:
    """Estimate times to failure, availability and repair times."""
    from smrel_xr.report.findings import findings

    if source.kind == "saved fit":
        fit = source.saved_fit(source.paths[0], max_unexposed)
    else:
        fit = source.panel().smrel.estimate(
            **flags.given(horizon=horizon, max_unexposed=max_unexposed)
        )
    if as_json:
        echo_json(findings(fit, confidence_level).to_json())
    else:
        echo_findings(fit, confidence_level)


def echo_findings(fit: "Fit", confidence_level: float = 0.95) -> None:
    from smrel_xr.report.findings import findings
    from smrel_xr.report.summary import describe_findings

    found = findings(fit, confidence_level)
    click.echo(describe_findings(replace(found, cautions=list(map(rephrased, found.cautions)))))
