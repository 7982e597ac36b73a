"""``smrel convert`` and ``smrel info``."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import click

from smrel_xr.cli.cluster import cluster_options
from smrel_xr.cli.table_flags import layout_of, read_tables, storage_option, table_options

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["convert", "info", "read_tables", "storage_option", "table_options"]

_DIMENSIONS: dict[str, Literal["trajectory", "time"]] = {"units": "trajectory", "time": "time"}


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.argument("store")
@click.option("--overwrite", is_flag=True, help="Replace the store if there is one.")
@click.option(
    "--append",
    type=click.Choice(list(_DIMENSIONS)),
    help="Add new units or new steps to the store.",
)
@table_options
@cluster_options
def convert(
    files: tuple[str, ...], store: str, overwrite: bool, append: str | None, **flags: Any
) -> None:
    """Turn tables into a panel in a Zarr store.

    A FILE is CSV, TSV, JSON, JSON Lines, Parquet or Excel, or a folder, pattern or URL of them.
    Without flags, the command shows the columns and suggests some.
    """
    if overwrite and append:
        raise click.UsageError("Give --overwrite or --append, not both.")
    from smrel_xr.panel.location import Location
    from smrel_xr.panel.staging import check_target
    from smrel_xr.panel.store import open_panel, to_zarr

    # The options are for the URLs among the paths: a local folder takes none.
    options = flags["storage_options"] if "://" in store else None
    if append:
        from smrel_xr.panel.append import append as append_to

        stored = open_panel(store, storage_options=options)
        panel = read_tables(files, **flags | _flags_from(stored, append, flags))
        append_to(panel, store, dim=_DIMENSIONS[append], storage_options=options)
    else:
        check_target(Location.of(store, options), overwrite=overwrite)  # before the long part
        panel = read_tables(files, **flags)
        to_zarr(panel, store, overwrite=overwrite, storage_options=options)
    _echo(f"{'Added to' if append else 'Wrote'} {store}", _description(panel))
    _echo("Account of the conversion", json.loads(panel.attrs["account"]))


def _flags_from(stored: "xr.Dataset", append: str, flags: Mapping[str, Any]) -> dict[str, Any]:
    """What a store settles for the table that is added to it."""
    from smrel_xr.panel import read_panel

    if append == "time" and layout_of(flags) != "wide":
        return {"after": stored}
    return {"labels": flags["labels"] or (*read_panel(stored).states.labels, ...)}


@click.command()
@click.argument("store")
@storage_option
def info(store: str, storage_options: Mapping[str, Any] | None) -> None:
    """Describe the panel in a store."""
    from smrel_xr.panel.store import open_panel

    panel = open_panel(store, storage_options=storage_options)
    _echo(store, _description(panel))
    if account := _account(panel):
        _echo("Account of the conversion", account)


def _description(dataset: "xr.Dataset") -> dict[str, Any]:
    from smrel_xr.panel import read_panel

    panel = read_panel(dataset)
    states, clock = panel.states, panel.clock.to_attrs()
    step = f"{clock['step']:g} {clock.get('step_unit', '')}"
    attributes = [name for name, values in panel.others.items() if values.dims == panel.dims[:1]]
    lines = {
        "units": panel.n_units,
        "times": f"{panel.n_times:,} (steps 0 to {panel.n_times - 1:,})",
        "step": step.strip(),
        "origin": clock.get("origin"),
        "time zone": clock.get("timezone"),
        "states": ", ".join(map(repr, states.labels)),
        "down": ", ".join(map(repr, states.down)) or "not set",
        "absorbing": ", ".join(map(repr, states.absorbing)),
        "initial ages": "all 0" if panel.ages is None else "given for each unit",
        "attributes": ", ".join(str(name) for name in attributes if name != panel.dims[0]),
    }
    return {name: value for name, value in lines.items() if value not in (None, "")}


def _account(dataset: "xr.Dataset") -> Mapping[str, Any]:
    """The account of a panel that we converted. Another tool may use the name for anything."""
    try:
        account = json.loads(dataset.attrs["account"])
    except (KeyError, TypeError, ValueError):
        return {}
    return account if isinstance(account, dict) else {}


def _echo(title: str, lines: Mapping[str, Any]) -> None:
    from smrel_xr.report.text_safety import printable

    click.echo(printable(title))
    width = max(map(len, lines))
    for name, value in lines.items():
        shown = f"{value:,}" if isinstance(value, int) and name != "origin" else value
        click.echo(printable(f"  {name:<{width}}  {shown}"))
