"""``STORE|FILE...``: a store, some tables or a saved fit, and the flags that say how to read it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, wraps
from glob import has_magic
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from smrel_xr.cli.cluster import cluster_options
from smrel_xr.cli.table_flags import read_tables, table_options
from smrel_xr.errors import StoreError

if TYPE_CHECKING:
    import xarray as xr

    from smrel_xr.api.fit import Fit
    from smrel_xr.api.regressing import Regression
    from smrel_xr.io.location import Location
    from smrel_xr.panel.schema import Label

Kind = Literal["store", "table", "saved fit"]

_FOR_ALL = ("down", "storage_options")
_FOR_PANELS = ("absorbing", "labels")
_FOR_STORES = ("var", "time_dim")
_TABLE_FLAGS = tuple(str(p.name) for p in click.command()(table_options(lambda: None)).params)
_FOR_TABLES = tuple(name for name in _TABLE_FLAGS if name not in (*_FOR_ALL, *_FOR_PANELS))
_APPLICABLE = {
    "saved fit": _FOR_ALL,
    "store": (*_FOR_ALL, *_FOR_PANELS, *_FOR_STORES),
    "table": _TABLE_FLAGS,
}
_NETCDF_SIGNS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


class Analysis(click.Command):
    """A command whose help keeps the many flags for tables apart from its own."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Options": [], "Options for tables": []}
        for option in self.get_params(ctx):
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                sections["Options" + " for tables" * (option.name in _FOR_TABLES)].append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


def source_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the argument and the flags of a `Inputs`, which the command gets as `source`."""

    @wraps(command)
    def gather(*, paths: Sequence[str], **arguments: Any) -> None:
        flags = {name: arguments.pop(name) for name in (*_TABLE_FLAGS, *_FOR_STORES)}
        command(source=Inputs(paths, flags), **arguments)

    run = cluster_options(gather)
    run = click.option("--time-dim", metavar="NAME", help="Its time dimension.")(run)
    run = click.option("--var", metavar="NAME", help="The states, in another tool's store.")(run)
    return click.argument("paths", metavar="STORE|FILE...", nargs=-1, required=True)(
        table_options(run)
    )


@dataclass(frozen=True)
class Inputs:
    paths: Sequence[str]
    flags: Mapping[str, Any]

    def options_for(self, path: str) -> dict[str, Any] | None:
        """The storage options are for the URLs among the paths: a local one takes none."""
        return self.flags["storage_options"] if "://" in path else None

    @cached_property
    def kind(self) -> Kind:
        kinds = [_kind_of(path, self.options_for(path)) for path in self.paths]
        if len(kinds) > 1 and set(kinds) != {"table"}:
            raise click.UsageError("Give one store, one saved fit, or any number of tables.")
        given = (name for name, value in self.flags.items() if value not in (None, ()))
        for name in given:
            if name not in _APPLICABLE[kinds[0]]:
                raise self.does_not_apply(name, kinds[0])
        return kinds[0]

    def does_not_apply(self, name: str, kind: Kind) -> click.UsageError:
        flag = f"--{name.replace('_', '-')}"
        return click.UsageError(f"{self.paths[0]!r} is a {kind}, so {flag} does not apply.")

    def panel(self, *, keep: str | Sequence[str] = ()) -> "xr.Dataset":
        """The panel in our own schema, with its down and absorbing states as the flags say."""
        if self.kind == "saved fit":
            raise click.UsageError(
                f"{self.paths[0]!r} is a saved fit, which holds counts and no units. "
                "Give the store or the tables that it was made from."
            )
        if self.kind == "store":
            return self._stored_panel()
        flags = {name: self.flags[name] for name in _TABLE_FLAGS}
        wanted = [keep] if isinstance(keep, str) else keep
        flags["keep"] = tuple(dict.fromkeys([*flags["keep"], *wanted]))
        return read_tables(self.paths, **flags)

    def _stored_panel(self) -> "xr.Dataset":
        from smrel_xr.io.zarr_revision import REVISION_ATTR
        from smrel_xr.panel.from_dataset import read_panel
        from smrel_xr.store.opening import open_panel

        dataset = open_panel(self.paths[0], storage_options=self.options_for(self.paths[0]))
        names = {name: self.flags[name] for name in _FOR_STORES}
        labels = _as_numbers(self.flags["labels"]) or None
        panel = read_panel(dataset, labels=labels, **names)
        states = panel.states.with_roles(
            self._states("down", panel.states.labels),
            self._states("absorbing", panel.states.labels),
        )
        if REVISION_ATTR in dataset.attrs and not labels and not any(names.values()):
            dataset["state"].attrs |= states.to_attrs()
            return dataset
        attributes = {name: v for name, v in panel.others.items() if v.dims == panel.dims[:1]}
        return replace(panel, states=states, others=attributes).to_dataset()

    def output(self, path: str) -> "Location":
        """Where `path` is. Not even --overwrite replaces an input, or writes into a store."""
        from smrel_xr.io.location import Location

        target = Location.of(path, self.options_for(path))
        for own in map(Location.of, self.paths):
            if target.url == own.url or (self.kind == "store" and target.url.startswith(f"{own}/")):
                raise click.UsageError(f"{path!r} is the input, or inside it. Choose another path.")
        return target

    def saved_fit(self, path: str, max_unexposed: float | None = None) -> "Fit":
        import smrel_xr as smrel

        fit: Fit = smrel.load(path, storage_options=self.options_for(path))
        if isinstance(fit, smrel.Regression):
            raise click.UsageError(f"{path!r} is a saved regression. Give it to `smrel regress`.")
        if not self.flags["down"] and max_unexposed is None:
            return fit
        if type(fit) is not smrel.Fit:
            raise click.UsageError(f"{path!r} comes from a regression, and keeps its settings.")
        return smrel.Fit(
            fit.counts,
            down=self._states("down", fit.states) or fit.down,
            max_unexposed=fit.max_unexposed if max_unexposed is None else max_unexposed,
        ).assume(fit.shapes)

    def saved_regression(self, path: str) -> "Regression | None":
        """None if the file holds a plain fit."""
        import smrel_xr as smrel

        found = smrel.load(path, storage_options=self.options_for(path))
        return found if isinstance(found, smrel.Regression) else None

    def _states(self, role: str, labels: "Sequence[Label]") -> "tuple[Label, ...] | None":
        """The states that a flag names: on a command line, the label 2 is the text "2"."""
        if not self.flags[role]:
            return None
        from smrel_xr.tables.parse.spellings import match_labels

        return match_labels(self.flags[role], labels)


def _as_numbers(words: Sequence[str]) -> "Sequence[Label]":
    try:
        return [int(word) for word in words]
    except ValueError:
        return words


def _kind_of(path: str, storage_options: Mapping[str, Any] | None) -> Kind:
    """By what is there, not by its name, unless nothing else tells."""
    from smrel_xr.io.location import METADATA, WRITING, Location

    if path.rstrip("/").endswith((".zarr", ".nc", ".nc4")):
        return "store"
    location = Location.of(path, storage_options)
    filesystem, name = location.filesystem()
    if (kind := location.kind()) == "file":
        head = filesystem.cat_file(name, start=0, end=40)
        if path.endswith(".fit") or (head.startswith(b"PK") and head.endswith(b"header.npy")):
            return "saved fit"
        return "store" if head.startswith(_NETCDF_SIGNS) else "table"
    if location.is_local and kind != "directory" and Path(path).exists():
        return "table"  # A pipe, which the readers refuse.
    if has_magic(path) and kind is None:
        return "table"
    if kind != "directory":
        raise StoreError(f"There is no store, table or saved fit at {path!r}. Check the path.")
    return "store" if location.names() & {METADATA, ".zgroup", WRITING} else "table"
