"""``smrel forecast``."""

from collections.abc import Iterator
from math import isfinite
from typing import TYPE_CHECKING

import click

from smrel_xr.cli import flags
from smrel_xr.cli.inputs import Analysis, Inputs, source_options
from smrel_xr.cli.printing import echo_account, echo_json, tell
from smrel_xr.display.words import counted, duration, figure, paragraph, percent, table, unit_name
from smrel_xr.messages import printable

if TYPE_CHECKING:
    from smrel_xr.forecasts.fleet_totals import FleetOutlook

_REASONS = {
    "down": "already down",
    "unobserved": "not observed at the last step",
    "age_unknown": "in their state for an unknown time",
    "beyond_data": "would stay in a state for longer than the data cover",
}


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
    "--fit", "fit_path", metavar="FILE", help="Take the rates from this saved fit, not these units."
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
    max_unexposed: float | None,
    bridge: int | None,
    fill: bool | None,
    as_json: bool,
    output: str | None,
    overwrite: bool,
) -> None:
    """List the units most likely to fail next, and the failures to expect.

    Each unit starts from its state at the last step, and from how long it has been in it.
    """
    from smrel_xr.forecasts.fleet_totals import fleet_outlook
    from smrel_xr.forecasts.writing import check_destination, save_forecast
    from smrel_xr.tables.account import read_account

    if output is not None:
        check_destination(source.output(output), overwrite=overwrite)
    if fit_path is not None and (counting := flags.given(bridge=bridge, fill=fill)):
        raise source.does_not_apply(next(iter(counting)), "saved fit")
    fit = None if fit_path is None else source.saved_fit(fit_path, max_unexposed)
    panel = source.panel()
    if fit is None:
        settings = flags.given(max_unexposed=max_unexposed, bridge=bridge, fill=fill)
        ahead = panel.smrel.estimate(**settings).forecast(within)
    else:
        ahead = fit.forecast(within, panel)
    outlook = fleet_outlook(ahead, top=top)
    if output is not None:
        options = source.options_for(output)
        save_forecast(ahead, output, overwrite=overwrite, storage_options=options)
        tell(f"Wrote {counted(ahead.sizes['trajectory'], 'unit')} to {output}.")
    if as_json:
        return echo_json(
            {
                **ahead.attrs,
                "trajectories": ahead.sizes["trajectory"],
                "statuses": outlook.units,
                "expected_failing_units": outlook.expected_failing_units,
                "expected_failures": outlook.expected_failures,
                "most_at_risk": outlook.most_at_risk.to_dict("records"),
            }
        )
    echo_account(read_account(panel.attrs))
    return click.echo("\n".join(_describe(outlook, within, ahead.attrs["units"])))


def _describe(outlook: "FleetOutlook", within: int, units: str) -> Iterator[str]:
    total, known = sum(outlook.units.values()), outlook.units["ok"]
    yield printable(f"Forecast for {counted(total, 'unit')}: the next {duration(within, units)}")
    if known:
        yield paragraph(_expectation(outlook))
    else:
        yield paragraph("No unit has a forecast.")
    if known < total:
        marked = [
            (f"{n:,}", _REASONS[why]) for why, n in outlook.units.items() if why != "ok" and n
        ]
        yield f"\nMarked, and left out of the sums\n{table(('units', 'why'), marked, '><')}"
    if len(outlook.most_at_risk):
        yield f"\nMost at risk\n{_leaders(outlook, units)}"


def _expectation(outlook: "FleetOutlook") -> str:
    failing, failures = outlook.expected_failing_units, outlook.expected_failures
    text = f"Of the {counted(outlook.units['ok'], 'unit')} with a forecast, {figure(failing)} are "
    if not isfinite(failures):
        return text + "expected to fail. The data do not tell how often they would fail again."
    return text + f"expected to fail. With repeated failures, that makes {figure(failures)} in all."


def _leaders(outlook: "FleetOutlook", units: str) -> str:
    steps = unit_name(units)
    header = ("unit", "state", f"{steps} in it", "chance of failing", f"expected {steps} up")
    rows = [
        (
            unit.trajectory,
            unit.state,
            f"{unit.age:,}",
            percent(unit.failure_probability),
            figure(unit.expected_up_time),
        )
        for unit in outlook.most_at_risk.itertuples()
    ]
    return table(header, rows, "<<>>>")
