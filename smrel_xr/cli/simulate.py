"""``smrel demo`` and ``smrel simulate``."""

from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import click

from smrel_xr.cli.cluster import cluster_options
from smrel_xr.cli.demo_fleet import DAYS, drive_fleet, fleet_model, true_survival
from smrel_xr.cli.printing import tell, worded
from smrel_xr.cli.table_flags import storage_option
from smrel_xr.display.words import counted, percent
from smrel_xr.fits.scope import Question
from smrel_xr.messages import printable

_units = click.option(
    "--units",
    type=click.IntRange(1),
    metavar="N",
    default=1_000_000,
    show_default=True,
    help="The size of the fleet.",
)


@click.command()
@_units
@cluster_options
def demo(units: int) -> None:
    """Simulate a fleet of drives into a temporary store, and analyse it by vendor."""
    import smrel_xr as smrel
    from smrel_xr.report.ranking import Ranking
    from smrel_xr.report.summary import describe_ranking

    with TemporaryDirectory(prefix="smrel-demo-") as folder:
        store = Path(folder, "fleet.zarr")
        tell(
            f"Simulating {DAYS} days of {counted(units, 'drive')} of mixed ages, with late "
            "arrivals and gaps, into a temporary store."
        )
        drive_fleet(units).smrel.to_zarr(store)
        started = perf_counter()
        groups = smrel.open_panel(store).smrel.estimate_by("vendor")
        tell(
            f"Read and counted its {units * (DAYS + 1):,} observations in "
            f"{perf_counter() - started:.1f} s. A first run also compiles the loops.\n"
        )
    ranking = Ranking.of(groups, Question(), 0.95, worded)
    click.echo(f"{describe_ranking(ranking)}\n")
    if days := ranking.shared_time:
        truth = ", ".join(f"{name} {percent(true_survival(name, days))}" for name in groups)
        click.echo(f"The true survival to {ranking.whole.scope.clock.text(days)} is: {truth}.")
    click.echo("For your own data, start with: smrel estimate FILE")


@click.command()
@click.argument("store")
@_units
@click.option(
    "--horizon",
    type=click.IntRange(1),
    metavar="M",
    default=DAYS,
    show_default=True,
    help="The days after day 0.",
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    metavar="S",
    default=0,
    show_default=True,
    help="The same seed gives the same fleet.",
)
@click.option("--overwrite", is_flag=True, help="Replace the store if there is one.")
@storage_option
@cluster_options
def simulate(store: str, units: int, horizon: int, seed: int, **writing: Any) -> None:
    """Write a simulated fleet to a Zarr store.

    Its machines are ok, degraded, critical or failed, and a failed one is repaired.
    """
    fleet_model().simulate(units, horizon, rng=seed).smrel.to_zarr(store, **writing)
    click.echo(
        printable(f"Wrote {store}: {counted(units, 'unit')} over {counted(horizon, 'day')}.")
    )
