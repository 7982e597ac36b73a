"""The options that every reader takes. Each is declared here, once, with its flag.

The command's help reads this file, so it imports no scientific library.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    Literal,
    TypeAlias,
    TypedDict,
    Union,
    get_args,
    get_origin,
)

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

    from smrel_xr.panel.schema import Labels

Column: TypeAlias = str | int
Columns: TypeAlias = Column | Iterable[Column]
Moment: TypeAlias = Union[float, str, date, "np.datetime64"]
Duration: TypeAlias = Union[float, str, timedelta, "np.timedelta64"]


@dataclass(frozen=True)
class Flag:
    """How an option is given on the command line, and its value when it is not given."""

    metavar: str | None
    help: str
    default: Any = None  # () for an option that takes several values
    choices: tuple[Any, ...] = ()  # filled in from a Literal
    opposite: str | None = None  # the flag that stands for False
    pairs: bool = False  # repeated as KEY=VALUE, for a dict


class Options(TypedDict, total=False):
    """The keywords shared by all readers. `from_long` describes them."""

    step: Annotated[
        Duration | None,
        Flag("LENGTH", "Time between observations: 1, 1/24, 6h, 1D, '1 month', auto."),
    ]
    origin: Annotated[Moment | None, Flag("TIME", "Time 0 of a common clock.")]
    end: Annotated[Moment | None, Flag("TIME", "The time up to which the table is complete.")]
    time_unit: Annotated[str | None, Flag("NAME", "What numeric times count: day, hour, cycle.")]
    rule: Annotated[
        Literal["instant", "worst"],
        Flag(None, "With worst, any down time makes its step down.", "instant"),
    ]
    units: Annotated[Any, Flag("COUNT|FILE", "The whole fleet, for units that have no rows.")]
    where: Annotated[
        Mapping[Any, Any] | None,
        Flag("COLUMN=VALUE", "Keep only such rows. Repeat it for other values.", pairs=True),
    ]
    keep: Annotated[Columns | None, Flag("COLUMN", "Keep it as a unit attribute.", ())]
    installed: Annotated[Column | None, Flag("COLUMN", "When each unit entered service.")]
    retired: Annotated[Column | None, Flag("COLUMN", "When each unit left service.")]
    initial_age: Annotated[Column | None, Flag("unknown|COLUMN", "Age at time 0, in steps.")]
    age: Annotated[
        Column | None, Flag("COLUMN", "The age at each unit's first row, such as power-on hours.")
    ]
    age_unit: Annotated[str | None, Flag("NAME", "What the ages count: hour, day, cycle.")]
    down: Annotated[
        "Labels | None", Flag("STATE", "A state that is a failure. Repeat it for several.", ())
    ]
    absorbing: Annotated["Labels | None", Flag("STATE", "A state that is never left.", ())]
    labels: Annotated[
        "Labels | None", Flag("STATE", "Repeat it to list all the states, in order.", ())
    ]
    missing: Annotated["Labels | None", Flag("VALUE", "A value that means 'not observed'.", ())]
    priority: Annotated[
        "Labels | None", Flag("STATE", "The state that wins an overlap. Repeat it, in order.", ())
    ]
    conflicts: Annotated[
        Literal["raise", "first", "last"], Flag(None, "Which row wins when two disagree.", "raise")
    ]
    faulty: Annotated[
        Literal["raise", "trim", "drop"],
        Flag(None, "Stop at a faulty history, end it at the fault, or drop its unit.", "raise"),
    ]
    timezone: Annotated[
        str | None, Flag("ZONE", "Where the times were taken, such as Europe/Paris.")
    ]
    dayfirst: Annotated[
        bool | None,
        Flag(None, "How to read 03/04/2024.", choices=(True, False), opposite="--monthfirst"),
    ]
    repeated_hour: Annotated[
        Literal["raise", "first", "last"],
        Flag(None, "For a local time that happens twice.", "raise"),
    ]
    decimal: Annotated[Literal[".", ","] | None, Flag(None, "The decimal mark.")]
    encoding: Annotated[str | None, Flag("NAME", "The encoding of text files.")]
    sheet: Annotated[str | None, Flag("NAME", "The sheet of a workbook.")]
    # These have no flag here: --append stands for the one, and all commands share the other's.
    after: "xr.Dataset | None"
    storage_options: Mapping[str, Any] | None


def _literals(kind: Any) -> tuple[Any, ...]:
    if get_origin(kind) is Literal:
        return get_args(kind)
    return tuple(value for member in get_args(kind) for value in _literals(member))


def _flag_of(kind: Any, flag: Flag) -> Flag:
    return replace(flag, choices=flag.choices or _literals(kind))


FLAGS = {
    name: _flag_of(*get_args(hint))
    for name, hint in Options.__annotations__.items()
    if hasattr(hint, "__metadata__")
}
DEFAULTS = dict.fromkeys(Options.__annotations__) | {
    name: flag.default for name, flag in FLAGS.items()
}
