"""``smrel forecast``."""

import shlex
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

import click

from smrel_xr.cli import flags, hazard_flag
from smrel_xr.cli.forecast_text import Briefing
from smrel_xr.cli.inputs import Analysis, Inputs, source_options
from smrel_xr.cli.printing import echo_account, echo_json, tell
from smrel_xr.cli.table_flags import command_so_far
from smrel_xr.display.words import counted
from smrel_xr.errors import InputError, silenced

if TYPE_CHECKING:
    import xarray as xr

# An unasked backtest needs a past of at least this share of its window.
_LEAST_PAST = 0.25


@click.command(cls=Analysis)
@click.option(
    "--within", type=click.IntRange(1), metavar="H", required=True, help="The steps to look ahead."
)
@click.option(
    "--top",
    type=click.IntRange(0),
    metavar="N",
    default=10,
    show_default=True,
    help="How many of the units most at risk to list.",
)
@click.option(
    "--fit", "fit_path", metavar="FILE", help="Take the rates from this saved fit or regression."
)
@hazard_flag.option
@click.option("--history", is_flag=True, help="Scale each unit's rate by its own past failures.")
@click.option(
    "--last-seen",
    is_flag=True,
    help="Start each unit from its own last observation.",
)
@flags.confidence_level
@click.option(
    "--service-level",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    metavar="LEVEL",
    default=0.95,
    show_default=True,
    help="The probability with which the spares cover all failures.",
)
@click.option(
    "--windows",
    type=click.IntRange(0),
    metavar="N",
    help="Backtest the forecast on so many past windows. By default 1, if the data allow.",
)
@flags.max_unexposed
@flags.bridge
@flags.fill
@flags.as_json
@click.option("--output", metavar="PATH", help="Write every unit, to .zarr, .parquet or .csv.")
@flags.overwrite
@source_options
def forecast(
    source: Inputs,
    within: int,
    top: int,
    fit_path: str | None,
    hazard: tuple[str, ...],
    history: bool,
    last_seen: bool,
    confidence_level: float,
    service_level: float,
    windows: int | None,
    max_unexposed: float | None,
    bridge: int | None,
    fill: bool | None,
    as_json: bool,
    output: str | None,
    overwrite: bool,
) -> None:
    """List the units most likely to fail next, and the failures to expect.

    Each unit starts from its state at the last step, and from how long it has been in it. For
    most fleets, give --hazard smooth.
    """
    from smrel_xr.fits.assuming import shapes, shapes_in_words
    from smrel_xr.forecasts.advice import per_age_faults
    from smrel_xr.forecasts.fleet_totals import fleet_outlook
    from smrel_xr.forecasts.writing import check_destination, save_forecast
    from smrel_xr.tables.account import read_account

    if output is not None:
        check_destination(source.output(output), overwrite=overwrite)
    counting = flags.given(bridge=bridge, fill=fill)
    if fit_path is not None and (unused := flags.given(**counting, windows=windows or None)):
        raise source.does_not_apply(next(iter(unused)), "saved fit")
    settings = flags.given(max_unexposed=max_unexposed, **counting)
    if fit_path is not None and (regression := source.saved_regression(fit_path)):
        if hazard or history or settings:
            raise click.UsageError(
                "A saved regression takes no --hazard, --history or --max-unexposed."
            )
        panel, context = source.panel(keep=regression.covariates), regression._solution.context
        ahead = regression.forecast(within, panel, last_seen=last_seen)
    else:
        saved = None if fit_path is None else source.saved_fit(fit_path, max_unexposed)
        panel = source.panel()
        fit = hazard_flag.assumed(saved or panel.smrel.estimate(**settings), hazard)
        ahead = fit.forecast(within, panel if saved else None, history=history, last_seen=last_seen)
        context = fit._context
    outlook = fleet_outlook(ahead, top=top)
    settings |= {"shape": shapes(context), "history": history, "confidence_level": confidence_level}
    briefing = Briefing(
        ahead,
        outlook,
        shapes_in_words(context),
        confidence_level,
        service_level,
        None
        if fit_path or (last_seen and not windows)
        else _backtest(panel, within, windows, settings),
        per_age_faults(context, outlook, within),
        shlex.join([*command_so_far(source.paths), "--hazard", "smooth"]),
    )
    if output is not None:
        options = source.options_for(output)
        save_forecast(ahead, output, overwrite=overwrite, storage_options=options)
        tell(f"Wrote {counted(ahead.sizes['trajectory'], 'unit')} to {output}.")
    if as_json:
        return echo_json(briefing.to_json())
    echo_account(read_account(panel.attrs))
    return click.echo("\n".join(briefing.lines()))


def _backtest(
    panel: "xr.Dataset", within: int, windows: int | None, settings: dict[str, Any]
) -> "xr.Dataset | None":
    from smrel_xr.panel.schema import LATEST_STEP

    is_short = panel.sizes["time"] - 1 < (1 + _LEAST_PAST) * within
    if windows == 0 or (windows is None and (is_short or LATEST_STEP in panel)):
        return None
    try:
        # Unasked, it would only repeat what the forecast's own fit has said.
        with nullcontext() if windows else silenced():
            found: xr.Dataset = panel.smrel.backtest(within, windows=windows or 1, **settings)
    except InputError:
        if windows:
            raise
        return None  # No unit had been seen by then.
    return found if found["units"].any() else None
