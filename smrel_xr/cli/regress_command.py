"""``smrel regress``."""

import shlex
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from smrel_xr.cli import flags, hazard_flag
from smrel_xr.cli.inputs import Analysis, Inputs, source_options
from smrel_xr.cli.printing import echo_account, echo_json, tell, worded
from smrel_xr.cli.table_flags import command_so_far
from smrel_xr.errors import silenced

if TYPE_CHECKING:
    from smrel_xr.api.regressing import Regression


@click.command(cls=Analysis)
@click.option(
    "--covariates",
    "--covariate",
    "covariates",
    metavar="ATTRIBUTE",
    multiple=True,
    help="A unit attribute that the rate may depend on. Repeat it, or use commas, for several.",
)
@click.option(
    "--factor",
    "factors",
    metavar="ATTRIBUTE",
    multiple=True,
    help="A covariate whose numbers are codes, each with a ratio of its own.",
)
@click.option(
    "--baseline",
    metavar="SHAPE",
    multiple=True,
    callback=hazard_flag.checked,
    help="How rates depend on age: smooth (the default), weibull, lognormal, exponential, or ages "
    "in steps such as 0,30,365. Repeat it as STATE=SHAPE for single states.",
)
@click.option(
    "--on", metavar="JUMPS", help="What to explain: failure (the default), repair, or FROM,TO."
)
@click.option(
    "--cluster",
    metavar="ATTRIBUTE",
    help="Allow for units that share this value, such as a rack, to fail together.",
)
@click.option(
    "--reference",
    metavar="ATTRIBUTE=LEVEL",
    multiple=True,
    help="The level to compare with. By default the one with the most units.",
)
@click.option("--horizon", type=click.IntRange(1), metavar="M", help="Use steps 0 to M only.")
@flags.confidence_level
@flags.max_unexposed
@flags.bridge
@flags.fill
@flags.as_json
@click.option("--report", metavar="FILE", help="Write an HTML page, with a forest plot.")
@click.option("--output", metavar="FILE", help="Save the regression, for `smrel forecast --fit`.")
@flags.overwrite
@source_options
def regress(
    source: Inputs,
    confidence_level: float,
    as_json: bool,
    report: str | None,
    output: str | None,
    overwrite: bool,
    **model: Any,
) -> None:
    """Find what the failure rate depends on, with age allowed for.

    Text gets a hazard ratio for each of its levels, and a number one for each rise of 1. The input
    is a store, tables, or a regression saved with --output.
    """
    from smrel_xr.report.regression_summary import describe_regression

    _check_outputs(source, report, output, overwrite)
    model = {name: value for name, value in model.items() if value not in (None, ())}
    regression = _saved(source, model) if source.kind == "saved fit" else _fitted(source, **model)
    found = replace(regression._findings(confidence_level), wording=worded)
    if output is not None:
        regression.save(output, overwrite=overwrite, storage_options=source.options_for(output))
        tell(f"Saved the regression as {output}.")
    if report is not None:
        command = shlex.join(command_so_far(source.paths))
        regression.report(report, confidence_level=confidence_level, command=command)
        tell(f"Wrote the report {report}.")
    if as_json:
        return echo_json(found.to_json())
    echo_account(found.account)
    return click.echo(describe_regression(found))


def _check_outputs(source: Inputs, report: str | None, output: str | None, overwrite: bool) -> None:
    from smrel_xr.display.plots import require_matplotlib
    from smrel_xr.io.atomic_file import check_file

    targets = [source.output(path) for path in (report, output) if path is not None]
    if len({target.url for target in targets}) < len(targets):
        raise click.UsageError("Give --output and --report a different path each.")
    if report is not None:
        if "://" in report:
            raise click.UsageError("--report takes a local path, not a URL.")
        require_matplotlib()
    for target in targets:
        check_file(target, overwrite=overwrite)


def _saved(source: Inputs, model: dict[str, Any]) -> "Regression":
    if unused := [*model, *["down"] * bool(source.flags["down"])]:
        raise source.does_not_apply(unused[0].replace("factors", "factor"), "saved fit")
    if (regression := source.saved_regression(source.paths[0])) is None:
        raise click.UsageError(
            f"{source.paths[0]!r} is a saved fit, which holds no attributes of units. Give the "
            "store or the tables that it was made from."
        )
    return regression


def _fitted(
    source: Inputs,
    covariates: tuple[str, ...] = (),
    factors: tuple[str, ...] = (),
    baseline: tuple[str, ...] = (),
    on: str = "failure",
    reference: tuple[str, ...] = (),
    **options: Any,
) -> "Regression":
    from smrel_xr.panel.schema import as_labels
    from smrel_xr.tables.parse.spellings import match_labels

    names = list(dict.fromkeys(_split(covariates) + _split(factors)))
    if not names:
        raise click.UsageError("Name what the rate may depend on, as in --covariate model.")
    panel = source.panel(keep=[*names, *filter(None, [options.get("cluster")])])
    labels, pair = as_labels(panel["state"].attrs["labels"]), on.split(",")
    with silenced():  # The summary says it all.
        found: Regression = panel.smrel.regress(
            names,
            baseline=dict.fromkeys(labels, "smooth") | hazard_flag.shapes(baseline, labels),
            on=[match_labels([own], labels)[0] for own in pair] if len(pair) == 2 else on,
            reference=_references(reference),
            factors=_split(factors),
            **options,
        )
    return found


def _split(texts: tuple[str, ...]) -> list[str]:
    return list(dict.fromkeys(name.strip() for text in texts for name in text.split(",")))


def _references(texts: tuple[str, ...]) -> dict[str, str] | str | None:
    if len(texts) == 1 and "=" not in texts[0]:
        return texts[0]
    if not all("=" in text for text in texts):
        raise click.BadParameter("Give each as ATTRIBUTE=LEVEL.", param_hint="--reference")
    return {name: own for name, _, own in (text.partition("=") for text in texts)}
