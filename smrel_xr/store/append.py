"""Adding units or times to a store."""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from smrel_xr.errors import InputError, StoreError, warn
from smrel_xr.io.atomic_folder import current, metadata_of, settle
from smrel_xr.io.location import METADATA, Place, place_of
from smrel_xr.io.storage_errors import ReplacedError, failing_as, replaced
from smrel_xr.io.zarr_revision import REVISION_ATTR
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.attributes import restored
from smrel_xr.panel.base import Panel
from smrel_xr.panel.codebook import Codebook
from smrel_xr.panel.exact_totals import EXACT
from smrel_xr.panel.from_dataset import read_later_times, read_panel
from smrel_xr.store import append_checks, format2
from smrel_xr.store.joint_ages import joint_ages
from smrel_xr.store.joint_runs import joint_runs
from smrel_xr.store.joint_totals import joint_totals
from smrel_xr.store.opening import LAYOUT, open_place
from smrel_xr.store.replacing import replace_with


def append(
    dataset: xr.Dataset | xr.DataArray,
    target: Any,
    *,
    dim: str = "trajectory",
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """See ``ds.smrel.append_to``."""
    if dim not in ("trajectory", "time"):
        choices = " must be 'trajectory' for new units or 'time' for new times."
        raise InputError(Option("dim", dim), choices)
    place = place_of(target, storage_options)
    with failing_as(f"The store {place} could not be written"):
        settle(place)
    stored = open_place(place)
    if REVISION_ATTR not in stored.attrs:
        raise StoreError(
            f"Another tool wrote {place}.",
            Advice(" Convert it with ds.smrel.to_zarr before appending."),
        )
    new = read_panel(dataset) if dim == "trajectory" else read_later_times(dataset)
    layout, arrays = stored.encoding[LAYOUT], set(map(str, stored.variables))
    if layout == "runs":
        arrays = arrays - {"state"} | {*format2.ARRAYS}
    try:
        joint = _joined(read_panel(stored), new, dim)
        check = partial(_check_unchanged, place, stored.attrs[REVISION_ATTR], arrays)
        replace_with(joint, place, layout, check, arrays)
    except ReplacedError as error:
        if _revision_at(place) == stored.attrs[REVISION_ATTR]:
            raise  # It is the new data whose store was replaced.
        raise StoreError(
            f"Another writer replaced {place} meanwhile, so nothing was added.",
            Advice(" Append again."),
        ) from error


def _revision_at(place: Place) -> Any:
    return metadata_of(current(place)).get("attributes", {}).get(REVISION_ATTR)


def _check_unchanged(place: Place, revision: str, arrays: set[str]) -> None:
    """Other arrays stay as they are, so none may have an entry for each unit or time."""
    if _revision_at(place) != revision:
        raise replaced(place)
    for name in sorted(place.names() - {*arrays, METADATA}):
        if {"trajectory", "time"} & set(metadata_of(place / name).get("dimension_names") or ()):
            raise StoreError(
                f"The store {place} holds an array {name!r} that its metadata did not list, so "
                "nothing was added.",
                Advice(" Run zarr.consolidate_metadata on the store, and append again."),
            )


def _joined(old: Panel, new: Panel, dim: str) -> Panel:
    states = append_checks.joint_states(old.states, new.states)
    append_checks.check_step(old, new)
    if dim == "trajectory":
        append_checks.check_origin(old.clock, new.clock)
    start = 0 if dim == "trajectory" else append_checks.first_new_time(old, new)
    ids, rows = append_checks.match_units(old, new, dim)
    n_units = max(old.n_units, int(rows.max()) + 1)
    others = _joint_attributes(old, new, rows, n_units)
    if ids is not None:
        others["trajectory"] = xr.Variable("trajectory", ids, old.others["trajectory"].attrs)
    joint = replace(
        old,
        cells=joint_runs(old, new, rows, start, states).cells(),
        **joint_ages(old, new, rows, start, n_units),
        codebook=Codebook(tuple(range(len(states)))),
        states=states,
        others=others,
        attrs=new.attrs | old.attrs | _joint_account(old.attrs, new.attrs),
    )
    totals = joint_totals(old, new, joint, rows, start if dim == "time" else None)
    return replace(joint, others=others | totals)


def _joint_attributes(
    old: Panel, new: Panel, rows: NDArray[np.intp], n_units: int
) -> dict[Any, xr.Variable]:
    ours, theirs = _unit_attributes(old), _unit_attributes(new)
    joint = {
        k: v
        for k, v in {**new.others, **old.others}.items()
        if k not in (*old.dims, *new.dims, *EXACT)
    }
    for name in ours | theirs:
        known = ours.get(name, pd.Series([], dtype=object)).dropna()
        arrived = theirs[name].set_axis(rows).dropna() if name in theirs else known[:0]
        both = known.index.intersection(arrived.index)
        if changed := int((known[both].astype(object) != arrived[both].astype(object)).sum()):
            warn(f"{name!r} differs in the new data for {changed} units. The store's values stay.")
        parts = [part for part in (known, arrived.drop(both)) if len(part)]
        if len({part.dtype for part in parts}) > 1 and all(p.dtype.kind == "M" for p in parts):
            parts = _in_one_unit(parts)
        values = pd.concat(parts or [known]).reindex(range(n_units))
        attrs = {k: v for k, v in restored(joint[name]).attrs.items() if k != "categories"}
        joint[name] = xr.Variable("trajectory", values.to_numpy(), attrs)
    return joint


def _in_one_unit(dates: list[Any]) -> list[Any]:
    """pandas joins dates in the finest unit, and nanoseconds end in the year 2262."""
    try:
        return [part.dt.as_unit("ns") for part in dates]
    except pd.errors.OutOfBoundsDatetime:
        return [part.dt.as_unit("us") for part in dates]


def _unit_attributes(panel: Panel) -> dict[Any, Any]:
    attributes = {}
    for name, variable in panel.others.items():
        if name in EXACT:
            continue
        if variable.dims == panel.dims[:1] and name != panel.dims[0]:
            values = np.asarray(panel.attribute(name))
            attributes[name] = pd.Series(
                values.astype(object) if values.dtype.kind in "SUT" else values
            )
        elif name != panel.dims[0] and set(variable.dims) & set(panel.dims):
            raise InputError(
                f"Only states and unit attributes can be appended, and {name!r} has dimensions "
                f"{variable.dims}. Drop it first."
            )
    return attributes


def _joint_account(old: Mapping[Any, Any], new: Mapping[Any, Any]) -> dict[str, str]:
    """The store's account, followed by the lines of each addition under its number."""
    if "account" not in new:
        return {}
    lines = json.loads(old.get("account", "{}"))
    number = lines["additions"] = lines.get("additions", 0) + 1
    lines |= {f"addition {number}: {k}": v for k, v in json.loads(new["account"]).items()}
    return {"account": json.dumps(lines)}
