"""Recognising a panel in a Dataset, whichever tool wrote it."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smrel_xr.errors import InputError, StoreError, warn
from smrel_xr.io.zarr_revision import REVISION_ATTR
from smrel_xr.io.zarr_xarray import CHECKED, checked_variables
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.attributes import array_of
from smrel_xr.panel.base import Panel
from smrel_xr.panel.codebook import (
    AGE_NEVER_WRITTEN,
    Codebook,
    fill_values,
)
from smrel_xr.panel.exact_totals import EXACT
from smrel_xr.panel.faults import name_store
from smrel_xr.panel.fill_values import with_zeros
from smrel_xr.panel.schema import (
    AGES,
    KEPT_ATTR,
    LATEST_STEP,
    UNKNOWN_AGE,
    Label,
    Labels,
    States,
    Step,
    as_labels,
    rows_per_block,
)
from smrel_xr.panel.state_names import likely_labels, read_states
from smrel_xr.panel.time_axis import DURATIONS, read_clock
from smrel_xr.time_units import unit_noun

FORMAT_ATTR = "smrel_format"
# The formats whose variables, as xarray reads them, are those of a panel.
PLAIN_FORMATS = (1,)
RUNS_FORMAT = 2
TIME_NAMES = {"time", "t", "step", "date", "hour", "day", "week", "month", "year", "cycle", "dim_1"}
UNIT_NAMES = {"trajectory", "unit", "id", "asset", "machine", "patient", "subject"}
_UNKNOWN = np.array(UNKNOWN_AGE, np.int32)


def read_panel(
    data: xr.Dataset | xr.DataArray,
    *,
    down: Labels | None = None,
    absorbing: Labels | None = None,
    var: str | None = None,
    time_dim: str | None = None,
    labels: Labels | None = None,
) -> Panel:
    """Validate a Dataset as a panel. Cells are read only if nothing names the states."""
    panel = _read(data, var, time_dim, labels, min_times=2)
    if skipped := panel.clock.skipped:
        warn(
            f"This panel was cut to start at time {skipped}, where the ages of the sojourns are "
            "not known. Each unit's steps up to its first change of state are left out.",
            Advice(
                " If you know the ages, pass the cells and initial_age= to smrel.as_panel.",
                command="",
            ),
        )
        panel = replace(panel, ages=np.broadcast_to(_UNKNOWN, panel.n_units), entry_ages=None)
    return replace(panel, states=panel.states.with_roles(down, absorbing))


def guessed_labels(data: Any, var: str | None, *roles: Labels | None) -> Labels | None:
    """What the labels probably are, where it would take a pass to know. See `likely_labels`."""
    with suppress(Exception):  # Reading the panel says what is wrong with it.
        variables = _as_dataset(data, var).variables
        named = tuple(label for role in roles for label in as_labels(role))
        return likely_labels(variables[find_states(variables, var)], named)
    return None


def read_later_times(data: xr.Dataset | xr.DataArray) -> Panel:
    """A panel that continues another, so that it may start late and have one time point."""
    return _read(data, None, None, None, min_times=1)


def _read(
    data: Any, var: str | None, time_dim: str | None, labels: Labels | None, *, min_times: int
) -> Panel:
    dataset = _as_dataset(data, var)
    source = data.encoding.get("source")
    source = None if source is None else str(source)
    if not data.encoding.get(CHECKED):
        require_plain(dataset.attrs, source)
    variables = {name: with_zeros(name, own) for name, own in checked_variables(dataset).items()}
    state = variables.pop(find_states(variables, var))
    # xarray spreads a reader's own variables over time in `where` and `concat`, which voids them.
    spread = {
        name for name in (*EXACT, LATEST_STEP) if name in variables and variables[name].ndim > 1
    }
    variables = {name: own for name, own in variables.items() if name not in spread}
    dims = find_dims(state, variables, time_dim)
    state = state if state.dims == dims else state.transpose(*dims)
    _check_shape(state, min_times)
    clock = read_clock(variables.pop(dims[1], None), str(dims[1]))
    age = variables.pop("initial_age", None)
    entry = variables.pop("entry_age") if _holds_entry_ages(variables, dataset.attrs) else None
    panel = Panel(
        cells=array_of(state, (rows_per_block(state.shape[1]), -1)),
        ages=None if age is None else _read_ages("initial_age", age, dims[0], clock.step),
        entry_ages=None if entry is None else _read_ages("entry_age", entry, dims[0], clock.step),
        codebook=Codebook((), source=source),
        states=States(()),
        clock=clock,
        dims=dims,
        others=variables,
        coordinates=frozenset(dataset.coords),
        attrs={k: v for k, v in dataset.attrs.items() if k not in (FORMAT_ATTR, REVISION_ATTR)},
    )
    return _with_states(
        panel, state, entry if age is None else age, None if labels is None else as_labels(labels)
    )


def require_plain(attrs: Mapping[Any, Any], source: str | None) -> None:
    if format_of(attrs, source, (*PLAIN_FORMATS, RUNS_FORMAT)) == RUNS_FORMAT:
        raise StoreError(
            f"{name_store(source)} holds runs, which xarray does not turn into cells.",
            Advice(" Open the Zarr store that smrel wrote with smrel.open_panel."),
        )


def format_of(attrs: Mapping[Any, Any], source: str | None, known: Collection[int]) -> int:
    """A store's format version, which must be a known one. Another tool's store is read as 1."""
    version = attrs.get(FORMAT_ATTR, 1)
    if version not in list(known):
        raise StoreError(
            f"{name_store(source)} has format version {version!r}, but this smrel_xr reads up to "
            f"version {max(known)}.",
            Advice(" Upgrade smrel_xr to read a newer format."),
        )
    return int(version)


def _as_dataset(data: Any, var: str | None) -> xr.Dataset:
    if isinstance(data, xr.Dataset):
        return data
    if isinstance(data, xr.DataArray):
        return data.to_dataset(name=var or ("state" if "state" not in data.coords else "state_"))
    raise InputError(
        f"A panel is an xarray Dataset or DataArray, not a {type(data).__name__}. Use "
        "smrel.as_panel for an array, smrel.open_panel for a store, or a smrel.from_* reader."
    )


def find_states(variables: Mapping[Any, xr.Variable], var: str | None) -> Any:
    """The name of the variable that holds the states."""
    tables = [name for name, variable in variables.items() if variable.ndim == 2]
    name = var or ("state" if "state" in tables or len(tables) != 1 else tables[0])
    if name in tables:
        return name
    if name in variables:
        problem = f"The variable {name!r} has dimensions {variables[name].dims}"
    else:
        problem = f"The dataset has no variable {name!r}"
    choices = Advice(f" Choose among {', '.join(map(repr, tables))} with ", Option("var"), ".")
    problem += ". States need two dimensions, trajectory and time."
    raise InputError(problem, choices if tables else "")


def find_dims(
    state: xr.Variable, variables: Mapping[Any, xr.Variable], time_dim: Any
) -> tuple[Any, Any]:
    """The dimensions of the trajectories and of time."""
    first, second = state.dims
    time_dim = guess_time_dim(state.dims, variables) if time_dim is None else time_dim
    if time_dim not in state.dims:
        problem = (
            "It is not clear which is time" if time_dim is None else f"{time_dim!r} is neither"
        )
        raise InputError(
            f"The states have dimensions {first!r} and {second!r}. {problem}.",
            Advice(" Name one of them with ", Option("time_dim"), "."),
        )
    return (first, second) if time_dim == second else (second, first)


def guess_time_dim(dims: tuple[Any, ...], variables: Mapping[Any, xr.Variable]) -> Any:
    """The first clue that fits exactly one dimension decides."""
    names = {dim: str(dim).lower().removesuffix("s") for dim in dims}
    clues = (
        lambda dim: dim == "time",
        lambda dim: dim != "trajectory",
        lambda dim: dim in variables and variables[dim].dtype.kind in "Mm",
        lambda dim: names[dim] in TIME_NAMES,
        lambda dim: names[dim] not in UNIT_NAMES,
    )
    fitting = (list(filter(clue, dims)) for clue in clues)
    return next((found[0] for found in fitting if len(found) == 1), None)


def _check_shape(state: xr.Variable, min_times: int) -> None:
    n_units, n_times = state.shape
    if n_units == 0:
        raise InputError("The panel has no trajectories. Check the selection that made it.")
    if n_times < min_times:
        raise InputError(
            f"The panel has {'one time point' if n_times else 'no time points'}, and a step "
            "needs two. Its rows must be trajectories and its columns times."
        )
    if state.dtype.kind not in "iufbOSUT":
        raise InputError(f"States must be whole numbers or text, not {state.dtype}.")


def _holds_entry_ages(variables: Mapping[Any, xr.Variable], attrs: Mapping[Any, Any]) -> bool:
    """A column that a reader kept, or that a store held as an attribute, may have the name too."""
    if (variable := variables.get("entry_age")) is None or variable.attrs.get(KEPT_ATTR):
        return False
    is_stored = REVISION_ATTR in attrs and bool(variable.encoding)
    return not is_stored or variable.attrs.get("long_name") == AGES["entry_age"]["long_name"]


def _read_ages(name: str, age: xr.Variable, unit_dim: Any, step: Step) -> Any:
    if step.unit in DURATIONS:
        length = pd.Timedelta(step.size, DURATIONS[step.unit])
        if age.dtype.kind == "m":
            age = age / length.to_timedelta64()
        elif (unit := unit_noun(age.attrs.get("units"))) in DURATIONS:
            steps = age / (length / pd.Timedelta(1, DURATIONS[unit]))
            age = age.copy(data=np.where(age.data < 0, age.data, steps.data))
    if age.dims != (unit_dim,) or age.dtype.kind not in "iufO":
        raise InputError(
            f"{name} must hold a number of steps for each {unit_dim!r}, "
            f"but it holds {age.dtype} on dimensions {age.dims}."
        )
    return array_of(age)


def _with_states(
    panel: Panel, state: xr.Variable, age: xr.Variable | None, given: tuple[Label, ...] | None
) -> Panel:
    states, codebook = read_states(panel, state, given)
    codebook = replace(
        codebook,
        missing_ages=() if age is None else fill_values(age.attrs),
        masked_age_is_lost=age is not None and AGE_NEVER_WRITTEN in fill_values(age.encoding),
        age_stride=panel.clock.stride,
    )
    return replace(panel, codebook=codebook, states=states)
