"""``smrel convert`` and ``smrel info``."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import click

from smrel_xr.cli.cluster import cluster_options
from smrel_xr.cli.printing import echo_account, echo_facts, tell
from smrel_xr.cli.table_flags import layout_of, read_tables, storage_option, table_options

if TYPE_CHECKING:
    import xarray as xr

_DIMENSIONS: dict[str, Literal["trajectory", "time"]] = {"units": "trajectory", "time": "time"}
_MANY_CELLS, _CELLS_A_RUN = 10**6, 200  # From here on, a store of runs is worth advising.


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.argument("store")
@click.option("--overwrite", is_flag=True, help="Replace the store if there is one.")
@click.option(
    "--append",
    type=click.Choice(list(_DIMENSIONS)),
    help="Add new units or new steps to the store.",
)
@click.option(
    "--store",
    "kept_as",
    type=click.Choice(["cells", "runs"]),
    help="Keep a cell for each unit and step (the default), or only the changes of state.",
)
@table_options
@cluster_options
def convert(
    files: tuple[str, ...],
    store: str,
    overwrite: bool,
    append: str | None,
    kept_as: Literal["cells", "runs"] | None,
    **flags: Any,
) -> None:
    """Turn tables into a panel in a Zarr store.

    A FILE is CSV, TSV, JSON, JSON Lines, Parquet or Excel, or a folder, pattern or URL of them.
    Without flags, the command shows the columns and suggests some.
    """
    if overwrite and append:
        raise click.UsageError("Give --overwrite or --append, not both.")
    from smrel_xr.io.atomic_folder import check_target
    from smrel_xr.io.location import Location
    from smrel_xr.store.opening import LAYOUT, open_panel

    # The options are for the URLs among the paths: a local folder takes none.
    options = flags["storage_options"] if "://" in store else None
    if append:
        stored = open_panel(store, storage_options=options)
        if kept_as not in (None, layout := stored.encoding[LAYOUT]):
            raise click.UsageError(f"{store!r} holds {layout}, and --append keeps that layout.")
        panel = read_tables(files, **flags | _flags_from(stored, append, flags))
        panel.smrel.append_to(store, dim=_DIMENSIONS[append], storage_options=options)
    else:
        check_target(Location.of(store, options), overwrite=overwrite)  # before the long part
        panel = read_tables(files, **flags)
        if kept_as is None:
            _advise_runs(panel)
        layout = kept_as or "cells"
        panel.smrel.to_zarr(store, overwrite=overwrite, layout=layout, storage_options=options)
    _describe(f"{'Added to' if append else 'Wrote'} {store}", panel)


def _advise_runs(panel: "xr.Dataset") -> None:
    from smrel_xr.panel.from_dataset import read_panel

    n_cells, n_runs = panel["state"].size, read_panel(panel).histories.run_edges[-1]
    if n_cells >= max(_MANY_CELLS, _CELLS_A_RUN * n_runs):
        tell(
            f"The state seldom changes in these {n_cells:,} cells. With --store runs, the store "
            "is smaller, and far quicker to write and to count."
        )


def _flags_from(stored: "xr.Dataset", append: str, flags: Mapping[str, Any]) -> dict[str, Any]:
    """What a store settles for the table that is added to it."""
    from smrel_xr.panel.from_dataset import read_panel

    if append == "time" and layout_of(flags) != "wide":
        return {"after": stored}
    return {"labels": flags["labels"] or (*read_panel(stored).states.labels, ...)}


@click.command()
@click.argument("store")
@storage_option
def info(store: str, storage_options: Mapping[str, Any] | None) -> None:
    """Describe the panel in a store."""
    from smrel_xr.store.opening import open_panel

    _describe(store, open_panel(store, storage_options=storage_options))


def _describe(title: str, panel: "xr.Dataset") -> None:
    from smrel_xr.tables.account import read_account

    echo_facts(title, _description(panel))
    echo_account(read_account(panel.attrs))


def _description(dataset: "xr.Dataset") -> dict[str, Any]:
    from smrel_xr.panel.from_dataset import read_panel
    from smrel_xr.store.opening import LAYOUT

    panel = read_panel(dataset)
    states, clock = panel.states, panel.clock.to_attrs()
    step = f"{clock['step']:g} {clock.get('step_unit', '')}"
    attributes = panel.attribute_names
    lines = {
        "units": panel.n_units,
        "times": f"{panel.n_times:,} (steps 0 to {panel.n_times - 1:,})",
        "step": step.strip(),
        "origin": str(clock.get("origin", "")),
        "time zone": clock.get("timezone"),
        "states": ", ".join(map(repr, states.labels)),
        "down": ", ".join(map(repr, states.down)) or "not set",
        "absorbing": ", ".join(map(repr, states.absorbing)),
        "initial ages": "given for each unit" if panel.checked_ages() else "all 0",
        "stored as": "runs" if dataset.encoding.get(LAYOUT) == "runs" else None,
        "attributes": ", ".join(str(name) for name in attributes if name != panel.dims[0]),
    }
    return {name: value for name, value in lines.items() if value not in (None, "")}
