"""Adding units or times to a store."""

import json
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from smrel_xr.dask_graphs import in_rows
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
from smrel_xr.panel.faults import Trajectory, name_units
from smrel_xr.panel.from_dataset import read_later_times, read_panel
from smrel_xr.panel.histories import Block
from smrel_xr.panel.schema import UNOBSERVED, States, rows_per_block
from smrel_xr.store import append_checks
from smrel_xr.store.joint_ages import joint_ages
from smrel_xr.store.joint_totals import joint_totals
from smrel_xr.store.opening import open_place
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
    arrays = list(map(str, stored.variables))
    try:
        joint = _joined(read_panel(stored), new, dim)
        replace_with(joint, place, partial(_check_unchanged, place, stored), arrays)
    except ReplacedError as error:
        if _revision_at(place) == stored.attrs[REVISION_ATTR]:
            raise  # It is the new data whose store was replaced.
        raise StoreError(
            f"Another writer replaced {place} meanwhile, so nothing was added.",
            Advice(" Append again."),
        ) from error


def _revision_at(place: Place) -> Any:
    return metadata_of(current(place)).get("attributes", {}).get(REVISION_ATTR)


def _check_unchanged(place: Place, stored: xr.Dataset) -> None:
    """Other arrays stay as they are, so none may have an entry for each unit or time."""
    if _revision_at(place) != stored.attrs[REVISION_ATTR]:
        raise replaced(place)
    for name in sorted(place.names() - {*stored.variables, METADATA}):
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
    n_times = max(old.n_times, start + new.n_times)
    height = rows_per_block(n_times)
    cells = da.map_blocks(
        _merge,
        _placed(_recoded(old, states), np.arange(old.n_units), n_units, height),
        _placed(_recoded(new, states), rows, n_units, height),
        start=start,
        states=states,
        chunks=da.core.normalize_chunks((height, -1), (n_units, n_times)),
        meta=np.empty((0, 0), np.int8),
    )
    others = _joint_attributes(old, new, rows, n_units)
    if ids is not None:
        others["trajectory"] = xr.Variable("trajectory", ids, old.others["trajectory"].attrs)
    joint = replace(
        old,
        cells=cells,
        **joint_ages(old, new, rows, start, n_units),
        codebook=Codebook(tuple(range(len(states)))),
        states=states,
        others=others,
        attrs=new.attrs | old.attrs | _joint_account(old.attrs, new.attrs),
    )
    totals = joint_totals(old, new, joint, rows, start if dim == "time" else None)
    return replace(joint, others=others | totals)


def _recoded(panel: Panel, states: States) -> Any:
    # The last entry is where the code -1 looks.
    table = np.array([*map(states.labels.index, panel.states.labels), UNOBSERVED], np.int8)
    return panel.map(_look_up, table, panel.states, shape=(panel.n_times,), dtype=np.int8)


def _look_up(block: Block, rows: slice, table: NDArray[np.int8], states: States) -> Any:
    try:
        codes = block.checked_codes(states)
    except (InputError, StoreError) as error:
        name_units(error, "trajectory {}".format)  # It is no row of the joint panel.
        raise
    unchanged = (table[:-1] == np.arange(len(table) - 1)).all()
    return codes[rows] if unchanged else table[codes[rows]]


def _placed(codes: Any, rows: NDArray[np.intp], n_units: int, height: int) -> Any:
    """The trajectories at these rows of the joint panel, with unobserved ones elsewhere."""

    def blank(count: int) -> Any:
        return da.full((count, codes.shape[1]), UNOBSERVED, dtype=np.int8, chunks=(height, -1))

    if (np.diff(rows) == 1).all():
        parts = [blank(int(rows[0])), codes, blank(n_units - 1 - int(rows[-1]))]
        return in_rows(da.concatenate([part for part in parts if len(part)]), height)
    order = np.full(n_units, len(rows))
    order[rows] = np.arange(len(rows))
    return in_rows(da.concatenate([codes, blank(1)])[order], height)


def _merge(
    old: NDArray[np.int8], new: NDArray[np.int8], start: int, states: States, block_info: Any = None
) -> NDArray[np.int8]:
    ends = sorted({old.shape[1], start + new.shape[1]})
    codes = np.full((len(old), ends[-1]), UNOBSERVED, np.int8)
    codes[:, : old.shape[1]] = old
    window = codes[:, start : start + new.shape[1]]
    clash = (window != new) & (window != UNOBSERVED) & (new != UNOBSERVED)
    if clash.any():
        row, time = np.argwhere(clash)[0].tolist()
        unit = block_info[0]["array-location"][0][0] + row
        raise InputError(
            f"At time {start + time} the store has ",
            Trajectory(unit),
            f" in {states.labels[window[row, time]]!r}, but the new data has it in "
            f"{states.labels[new[row, time]]!r}. Correct one of them.",
        )
    np.maximum(window, new, out=window)
    absorbed = np.isin(codes[:, ends[0] - 1], np.flatnonzero(states.is_absorbing))
    later, last = codes[:, ends[0] :], codes[:, ends[0] - 1 : ends[0]]
    np.copyto(later, last, where=absorbed[:, None] & (later == UNOBSERVED))
    return codes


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
