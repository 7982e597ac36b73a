"""``smrel horizon``."""

from typing import TYPE_CHECKING, Any

import click

from smrel_xr.cli import flags
from smrel_xr.cli.inputs import Analysis, Inputs, source_options
from smrel_xr.cli.printing import echo_account, echo_json, worded
from smrel_xr.display.words import paragraph, records
from smrel_xr.fits.catalogue import Use, indicators

if TYPE_CHECKING:
    from smrel_xr.api.horizon_selection import HorizonSelection

_TARGETS = list(indicators(Use.HORIZON))
_GRID_POINTS = 8


def _grid(context: click.Context, flag: click.Parameter, text: str | None) -> list[int] | None:
    try:
        return None if text is None else [int(word) for word in text.split(",")]
    except ValueError:
        raise click.BadParameter("write whole numbers of steps, such as 30,90,180.") from None


def _setting(name: str, metavar: str, kind: Any, default: float, text: str) -> flags.Decorator:
    return click.option(
        name, metavar=metavar, type=kind, default=default, show_default=True, help=text
    )


@click.command(cls=Analysis)
@click.option(
    "--grid",
    metavar="M,M,...",
    callback=_grid,
    help=f"The horizons to try. By default {_GRID_POINTS}, evenly spaced up to the last step.",
)
@click.option(
    "--target",
    type=click.Choice(_TARGETS),
    metavar="INDICATOR",
    default="mttf",
    show_default=True,
    help=f"One of {', '.join(_TARGETS)}.",
)
@_setting("--tolerance", "STEPS", float, 1, "How far the target may still move.")
@_setting(
    "--tail-tolerance",
    "P",
    float,
    0.01,
    "How likely it may be that a unit stays in one state for longer than the horizon.",
)
@_setting("--min-exposure", "N", int, 1, "Steps needed at each state and age that matter.")
@_setting("--min-trajectories", "N", int, 1, "Units needed at each state and age that matter.")
@_setting("--spectral-margin", "GAP", float, 1e-6, "How far below 1 the spectral radius must be.")
@click.option(
    "--split",
    type=float,
    metavar="SHARE",
    help="Choose on this share of the units, and estimate on the others.",
)
@click.option(
    "--resamples",
    "n_resamples",
    type=int,
    metavar="N",
    help="Repeat the whole choice on N resamples of the units.",
)
@_setting("--seed", "S", click.IntRange(0), 0, "For --split and --resamples.")
@flags.confidence_level
@flags.max_unexposed
@flags.bridge
@flags.fill
@flags.as_json
@source_options
def horizon(source: Inputs, grid: list[int] | None, seed: int, as_json: bool, **rule: Any) -> None:
    """Find out whether the units were watched for long enough.

    It chooses the shortest horizon past which the target no longer changes, or says that the
    data support none.
    """
    from smrel_xr.tables.account import read_account

    panel = source.panel()
    last = panel.sizes["time"] - 1
    grid = grid or [max(1, last * k // _GRID_POINTS) for k in range(1, _GRID_POINTS + 1)]
    selection = panel.smrel.select_horizon(grid, rng=seed, **flags.given(**rule))
    if as_json:
        return echo_json(_as_json(selection))
    echo_account(read_account(panel.attrs))
    click.echo(selection._describe(worded))
    legend = (
        "'May change by' bounds how far the estimate could still move at the longer horizons "
        f"(--tolerance {rule['tolerance']:g}). 'Tail bound' bounds the probability that a unit "
        "stays in one state past the horizon, or past what was seen, before it fails "
        f"(--tail-tolerance {rule['tail_tolerance']:g})."
    )
    return click.echo(f"\n{paragraph(legend, '')}")


def _as_json(selection: "HorizonSelection") -> dict[str, Any]:
    table, resamples, estimate = selection.table, selection.resamples, None
    if selection.estimate is not None:
        interval = selection.estimate.interval(table.attrs["confidence_level"])
        estimate = {name: float(number) for name, number in interval.items()}
    return {
        "horizon": selection.horizon,
        "largest_admissible": selection.largest_admissible,
        "units": table["horizon"].attrs["units"],
        "estimate": estimate,
        "held_out": selection.held_out,
        "settings": table.attrs,
        "table": records(table),
        "resamples": None if resamples is None else resamples.attrs | {"rows": records(resamples)},
    }
