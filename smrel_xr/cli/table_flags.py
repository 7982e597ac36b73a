"""The flags that mirror the table readers, and the call that they stand for."""

import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import click

from smrel_xr.cli.printing import worded
from smrel_xr.messages import printable
from smrel_xr.tables.keywords import FLAGS, Flag

if TYPE_CHECKING:
    import xarray as xr

Command = TypeVar("Command", bound=Callable[..., Any])

# For each layout, the flags that it needs and those that it may have.
LAYOUTS = {
    "long": (("unit", "time", "state"), ("max_gap",)),
    "intervals": (("unit", "start", "stop"), ("duration", "duration_unit", "state", "otherwise")),
    "events": (("unit", "time", "event", "opens", "closes"), ()),
    "event-times": (("initial", "events", "follow_up"), ("unit",)),
    "wide": ((), ("unit", "columns")),
    "lifetimes": (("time",), ("failed", "entry", "count", "unit")),
    "failures": (("unit", "time"), ("event", "start")),
}
_LAYOUT_FLAGS = {
    "unit": Flag("COLUMN", "Names the unit. Repeat it for several columns.", ()),
    "time": Flag(
        "COLUMN", "When the row applies; lifetimes: the age. Repeat it for a date and a time.", ()
    ),
    "state": Flag("COLUMN", "long, intervals: the state."),
    "max_gap": Flag("LENGTH", "long: how long a row can be trusted."),
    "start": Flag(
        "COLUMN", "intervals, failures: when it starts. Repeat it for a date and a time.", ()
    ),
    "stop": Flag("COLUMN", "intervals: when it stops; empty if it is still open.", ()),
    "duration": Flag("COLUMN", "intervals: how long it lasts, in place of --stop."),
    "duration_unit": Flag("NAME", "intervals: what the durations count: minute, hour, day."),
    "otherwise": Flag("STATE", "intervals: the state outside them."),
    "event": Flag("COLUMN", "events: what happened; failures: 1, or 0 for the end of watching."),
    "opens": Flag("VALUE", "events: an event that starts a fault.", ()),
    "closes": Flag("VALUE", "events: an event that ends a fault.", ()),
    "initial": Flag("STATE", "event-times: the state in which units start."),
    "events": Flag(
        "STATE=TIME,STATUS",
        "event-times: a state and its columns. Repeat it for each state.",
        pairs=True,
    ),
    "follow_up": Flag("COLUMN", "event-times: how long the unit was followed."),
    "failed": Flag("COLUMN", "lifetimes: 1 or 0, or the failure mode."),
    "entry": Flag("COLUMN", "lifetimes: the age at which watching began."),
    "count": Flag("COLUMN", "lifetimes: how many units the row stands for."),
    "columns": Flag("FIRST:LAST", "wide: the steps. Or repeat it for each.", ()),
}


def _pairs(context: click.Context, flag: click.Parameter, given: Sequence[str]) -> Any:
    if not all("=" in text for text in given):
        raise click.BadParameter(f"write it as {flag.metavar}.")
    return dict(text.split("=", 1) for text in given) or None


def _values(context: click.Context, flag: click.Parameter, given: Sequence[str]) -> Any:
    """Like `_pairs`, with all the values of a key that is repeated."""
    values: dict[str, list[str]] = {key: [] for key in _pairs(context, flag, given) or ()}
    for key, _, value in (text.partition("=") for text in given):
        values[key].append(value)
    return values or None


def _storage_options(context: click.Context, flag: click.Parameter, given: Sequence[str]) -> Any:
    words = {"true": True, "false": False}
    pairs = _pairs(context, flag, given) or {}
    return {key: words.get(value.lower(), value) for key, value in pairs.items()} or None


def _as_option(name: str, flag: Flag) -> Any:
    if flag.opposite:
        return click.option(f"{_spelled(name)}/{flag.opposite}", default=None, help=flag.help)
    return click.option(
        _spelled(name),
        metavar=flag.metavar,
        type=click.Choice(flag.choices) if flag.choices else None,
        multiple=flag.pairs or flag.default == (),
        callback=(_values if name == "where" else _pairs) if flag.pairs else None,
        help=flag.help,
    )


storage_option = click.option(
    "--storage-option",
    "storage_options",
    metavar="KEY=VALUE",
    multiple=True,
    callback=_storage_options,
    help="An option for opening URLs, such as endpoint_url=... Repeat it for several.",
)


def table_options(command: Command) -> Command:
    """Add the flags whose values `read_tables` takes."""
    command = storage_option(command)
    layout = Flag(None, "What a row says. The other flags usually show it.", choices=(*LAYOUTS,))
    for name, flag in reversed(({"layout": layout} | _LAYOUT_FLAGS | FLAGS).items()):
        command = _as_option(name, flag)(command)
    return command


def read_tables(files: Sequence[str], **flags: Any) -> "xr.Dataset":
    """The panel of some files, by the reader that the flags describe."""
    import smrel_xr as smrel

    layout = layout_of(flags)
    given = {name: value for name, value in flags.items() if _is_set(value) and name != "layout"}
    if not flags.get("layout") and _is_list_of_lifetimes(files, given):
        layout = "lifetimes"
    needed, optional = _flags_of(layout, given)
    missing = [name for name in needed if name not in given]
    if layout is None or missing:
        raise click.UsageError(_what_to_try(files, layout, missing, given))
    if foreign := sorted((_LAYOUT_FLAGS.keys() & given) - {*needed, *optional}):
        raise click.UsageError(f"{_spelled(foreign[0])} does not apply to --layout {layout}.")
    if "events" in given:
        given["events"] = {state: text.split(",") for state, text in given["events"].items()}
    if layout == "lifetimes":
        if len(given["time"]) > 1:
            raise click.UsageError("--layout lifetimes takes one --time, the column of ages.")
        given["time"] = given["time"][0]
    if len(given.get("columns", ())) == 1:
        given["columns"] = given["columns"][0]
    if re.fullmatch(r"-?[0-9]+", given.get("units", "")):
        given["units"] = int(given["units"])
    panel: xr.Dataset = getattr(smrel, f"from_{layout.replace('-', '_')}")(list(files), **given)
    return panel


def _is_list_of_lifetimes(files: Sequence[str], given: Mapping[str, Any]) -> bool:
    """--time alone says that all units failed, if the table has nothing else but their names."""
    if given.keys() & _LAYOUT_FLAGS.keys() != {"time"}:
        return False
    from smrel_xr.tables.guess_columns import Sample

    sample = Sample.read(files[:1], given).frame
    others = sample.drop(columns=list(given["time"]), errors="ignore")
    return others.shape[1] <= 1 and all(cells.is_unique for _, cells in others.items())


def _flags_of(layout: str | None, given: Mapping[str, Any]) -> tuple[Sequence[str], Sequence[str]]:
    """The flags that a layout needs and those that it may have. --duration replaces --stop."""
    needed, optional = LAYOUTS.get(layout or "", ((), ()))
    if layout == "intervals" and "duration" in given:
        return [name for name in needed if name != "stop"], ["stop", *optional]
    return needed, optional


def _spelled(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _is_set(value: Any) -> bool:
    return value is not None and not (isinstance(value, tuple) and not value)


def layout_of(flags: Mapping[str, Any]) -> str | None:
    """The layout that was named, or else the one that the other flags show."""
    given = {name for name, value in flags.items() if _is_set(value)}
    signs = {
        "wide": {"columns"},
        "event-times": {"initial", "events", "follow_up"},
        "lifetimes": {"failed", "entry", "count"},
        "intervals": {"start", "stop", "duration", "duration_unit", "otherwise"},
        "events": {"event", "opens", "closes"},
        "long": {"time", "max_gap"},
    }
    # Flags that other layouts have too show recurrent failures only if nothing else is given.
    own = given & _LAYOUT_FLAGS.keys()
    says_who = own & {"event", "start"} or given & {"end", "units"}
    is_recurrent = {"unit", "time"} <= own <= {"unit", "time", "event", "start"} and says_who
    if is_recurrent and "down" not in given:
        signs = {"failures": own}
    shown = (layout for layout, names in signs.items() if names & given)
    return flags.get("layout") or next(shown, None)


def _what_to_try(
    files: Sequence[str], layout: str | None, missing: Sequence[str], given: Mapping[str, Any]
) -> str:
    from smrel_xr.tables.guess import guess
    from smrel_xr.tables.guess_columns import Sample
    from smrel_xr.tables.parse.text import listing

    sample = Sample.read(files, given)
    guessed = guess(sample, layout, files)
    needed, _ = _flags_of(guessed.layout, {**guessed.arguments, **given})
    words = [*command_so_far(files), *([] if layout else ["--layout", guessed.layout])]
    arguments = dict.fromkeys(needed) | guessed.arguments
    if words[1] == "convert" and not arguments.get("down"):  # A store can do without.
        arguments.pop("down", None)
    for name in (name for name in arguments if name not in given):
        values = arguments[name] or _PLACEHOLDERS.get(name, "COLUMN")
        for value in [values] if isinstance(values, str) else values:
            words += [_spelled(name), value]
    problem = "Say what the table's columns mean."
    if missing:
        problem = f"--layout {layout} needs {' and '.join(map(_spelled, missing))}."
    in_command = click.get_current_context(silent=True) is not None
    lines = [
        problem,
        f"{files[0]} has the columns {listing(sample.names, most=30)}.",
        *(f"- {worded(note) if in_command else note}" for note in guessed.notes),
        "Check this guess, and try it:",
        f"  {shlex.join(words)}",
    ]
    return "\n".join(map(printable, lines))


_PLACEHOLDERS = {
    "down": "STATE",
    "opens": "VALUE",
    "closes": "VALUE",
    "initial": "STATE",
    "events": "STATE=TIME,STATUS",
}


def _as_typed(pairs: Mapping[str, Any]) -> list[str]:
    lists = {key: own if isinstance(own, list) else [own] for key, own in pairs.items()}
    return [f"{key}={value}" for key, values in lists.items() for value in values]


def command_so_far(files: Sequence[str]) -> list[str]:
    """The command as it was typed, without the storage options, which may be secret."""
    context = click.get_current_context(silent=True)
    if context is None:
        return ["smrel", "estimate", *files]
    words = ["smrel", context.info_name or ""]
    for parameter in sorted(context.command.params, key=lambda p: isinstance(p, click.Option)):
        name = parameter.name or ""
        value = context.params.get(name)
        if context.get_parameter_source(name) is not click.core.ParameterSource.COMMANDLINE:
            continue
        values = _as_typed(value) if isinstance(value, dict) else value
        values = list(values) if isinstance(values, list | tuple) else [values]
        if isinstance(parameter, click.Argument):
            words += map(str, values)
        elif isinstance(value, bool):
            words.append((parameter.opts if value else parameter.secondary_opts)[0])
        elif name != "storage_options":
            words += [word for each in values for word in (parameter.opts[-1], str(each))]
    return words
