"""Recognising a panel in a Dataset, whichever tool wrote it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from operator import or_
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from smrel_xr.errors import InputError, StoreError, warn
from smrel_xr.panel.attributes import array_of
from smrel_xr.panel.blocks import Job, is_lazy, map_job, tree_reduce
from smrel_xr.panel.clock import read_clock
from smrel_xr.panel.codes import (
    AGE_NEVER_WRITTEN,
    Codebook,
    check_labels,
    fill_values,
    labels_among,
    plain,
    values_seen,
)
from smrel_xr.panel.faults import name_store
from smrel_xr.panel.passes import Panel
from smrel_xr.panel.schema import (
    MAX_STATES,
    NEVER_WRITTEN,
    UNKNOWN_AGE,
    Label,
    Labels,
    States,
    as_labels,
    rows_per_block,
)

FORMAT_VERSION = 1
FORMAT_ATTR = "smrel_format"
REVISION_ATTR = "smrel_revision"
TIME_NAMES = {"time", "t", "step", "date", "hour", "day", "week", "month", "year", "cycle", "dim_1"}
UNIT_NAMES = {"trajectory", "unit", "id", "asset", "machine", "patient", "subject"}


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
    dataset = _as_dataset(data, var)
    source = data.encoding.get("source")
    source = None if source is None else str(source)
    check_format(dataset.attrs, source)
    variables = dict(dataset.variables)
    state = variables.pop(find_states(variables, var))
    dims = find_dims(state, variables, time_dim)
    state = state if state.dims == dims else state.transpose(*dims)
    _check_shape(state)
    clock = read_clock(variables.pop(dims[1], None), str(dims[1]))
    age = variables.pop("initial_age", None)
    panel = Panel(
        cells=array_of(state, (rows_per_block(state.shape[1]), -1)),
        ages=_read_ages(age, state, clock.skipped),
        codebook=Codebook((), source=source),
        states=States(()),
        clock=clock,
        dims=dims,
        others=variables,
        coordinates=frozenset(dataset.coords),
        attrs={k: v for k, v in dataset.attrs.items() if k not in (FORMAT_ATTR, REVISION_ATTR)},
    )
    panel = _with_states(panel, state, age, None if labels is None else as_labels(labels))
    if labels is None:
        down = state.attrs.get("down") if down is None else down
        absorbing = state.attrs.get("absorbing") if absorbing is None else absorbing
    return replace(panel, states=panel.states.with_roles(down, absorbing))


def check_format(attrs: Mapping[Any, Any], source: str | None) -> None:
    version = attrs.get(FORMAT_ATTR, FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise StoreError(
            f"{name_store(source)} has format version {version!r}, but this smrel_xr reads "
            f"version {FORMAT_VERSION}. Upgrade smrel_xr to read a newer format."
        )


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
    choices = f" Choose among {', '.join(map(repr, tables))} with var=." if tables else ""
    raise InputError(f"{problem}. States need two dimensions, trajectory and time.{choices}")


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
            f"The states have dimensions {first!r} and {second!r}. {problem}: "
            "name one of them with time_dim=."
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


def _check_shape(state: xr.Variable) -> None:
    n_units, n_times = state.shape
    if n_units == 0:
        raise InputError("The panel has no trajectories. Check the selection that made it.")
    if n_times < 2:
        raise InputError(
            f"The panel has {'one time point' if n_times else 'no time points'}, and a step "
            "needs two. Its rows must be trajectories and its columns times."
        )
    if state.dtype.kind not in "iufbOSUT":
        raise InputError(f"States must be whole numbers or text, not {state.dtype}.")


def _read_ages(age: xr.Variable | None, state: xr.Variable, skipped: int) -> Any:
    if skipped:
        warn(
            f"This panel was cut to start at time {skipped}, where the ages of the sojourns are "
            "not known. Each trajectory's steps up to its first jump are left out. If you know "
            "the ages, pass the states' values and initial_age= to smrel.as_panel."
        )
        return (
            da.full(len(state), UNKNOWN_AGE, dtype=np.int32)
            if state.chunks
            else np.full(len(state), UNKNOWN_AGE, np.int32)
        )
    if age is None:
        return None
    if age.dims != state.dims[:1] or age.dtype.kind not in "iufO":
        raise InputError(
            f"initial_age must hold a number of steps for each {state.dims[0]!r}, "
            f"but it holds {age.dtype} on dimensions {age.dims}."
        )
    return array_of(age)


def _with_states(
    panel: Panel, state: xr.Variable, age: xr.Variable | None, given: tuple[Label, ...] | None
) -> Panel:
    missing, masked = fill_values(state.attrs), fill_values(state.encoding)
    labels, values = _declared(state, given) or _discover(panel, state, missing)
    check_labels(labels)
    # xarray masks the fill value even where it is a state, or our mark of a lost chunk.
    not_blank = (*values, NEVER_WRITTEN) if "labels" in state.attrs else values
    codebook = Codebook(
        values,
        missing=tuple(v for v in missing if v != NEVER_WRITTEN or "labels" not in state.attrs),
        masked=next((value for value in masked if value in not_blank), None),
        missing_ages=() if age is None else fill_values(age.attrs),
        masked_age_is_lost=age is not None and AGE_NEVER_WRITTEN in fill_values(age.encoding),
        age_stride=panel.clock.stride,
        source=panel.source,
    )
    return replace(panel, codebook=codebook, states=States(labels))


def _declared(
    state: xr.Variable, given: tuple[Label, ...] | None
) -> tuple[tuple[Label, ...], tuple[Any, ...]] | None:
    """The labels and the cell value of each, from the argument or else the attributes."""
    attrs = state.attrs
    flags = attrs.get("flag_values")
    flags = (
        [int(flag) for flag in flags.replace(",", " ").split()] if isinstance(flags, str) else flags
    )
    values = tuple(map(plain, as_labels(flags)))
    if given is not None:
        if not given:
            raise InputError("labels= is empty. Name the states, or leave it out.")
        if len(values) == len(given) and set(values) != set(given):
            return given, values
        are_codes = not _holds_text(state) and any(isinstance(label, str) for label in given)
        return given, tuple(range(len(given))) if are_codes else given
    if "labels" in attrs:
        labels = as_labels(attrs["labels"])
        values = values or tuple(range(len(labels)))
    else:
        meanings = attrs.get("flag_meanings", values)
        labels = as_labels(meanings.split() if isinstance(meanings, str) else meanings)
        values = values or tuple(range(len(labels)))
    if len(labels) != len(values) or len(set(values)) < len(values):
        raise InputError(
            f"The states' attributes name {list(labels)} for the flag_values {list(values)}. "
            "Each state needs one value of its own: correct them, or pass labels=."
        )
    if labels and _holds_text(state):
        return labels, labels
    blank = () if "labels" in attrs else (-1, *fill_values(attrs))
    kept = [pair for pair in zip(labels, values, strict=True) if pair[1] not in blank]
    return (tuple(k[0] for k in kept), tuple(k[1] for k in kept)) if kept else None


def _holds_text(state: xr.Variable) -> bool:
    if state.dtype.kind != "O":
        return state.dtype.kind in "SUT"
    return state.chunks is not None or any(isinstance(v, str | bytes) for v in state.values.flat)


def _discover(
    panel: Panel, state: xr.Variable, missing: tuple[Any, ...]
) -> tuple[tuple[Label, ...], tuple[Any, ...]]:
    """The values seen are the labels. For lazy cells this takes a pass."""
    if is_lazy(panel.cells) or panel.n_units > rows_per_block(panel.n_times):
        node = Job(_seen_in_block).as_node(scatter=False)
        with panel.explaining():
            seen = tree_reduce(map_job(node, panel.cells, (), shape=(), dtype=object), _union)
    else:
        seen = values_seen(panel.cells)
    if None in seen and 0 in fill_values(state.encoding) and "compressors" in state.encoding:
        warn(
            "The store's fill value is 0, so cells that hold 0 count as unobserved. If 0 is a "
            "state, name the states with labels=, or open the store with mask_and_scale=False."
        )
    labels = labels_among(seen, missing)
    return labels, labels


def _seen_in_block(index: int, parts: Any) -> set[Any]:
    return values_seen(parts[0])


def _union(seen: list[set[Any]]) -> set[Any]:
    return set(list(reduce(or_, seen))[: MAX_STATES * 4])
