"""Which states a variable holds: from an argument, from its attributes, or from its cells."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import xarray as xr
from dask.base import compute
from dask.delayed import delayed

from smrel_xr.dask_graphs import Job, in_blocks, is_lazy, map_job, tree_reduce
from smrel_xr.errors import InputError, warn
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.base import Panel
from smrel_xr.panel.codebook import (
    EMPTY_CELLS,
    Codebook,
    check_labels,
    fill_values,
    labels_among,
    plain,
    values_seen,
)
from smrel_xr.panel.histories import Block
from smrel_xr.panel.schema import (
    MAX_STATES,
    NEVER_WRITTEN,
    UNOBSERVED,
    Label,
    States,
    as_labels,
)

# Each state's label, and the value that stands for it in the cells.
Naming = tuple[tuple[Label, ...], tuple[Any, ...]]


def read_states(
    panel: Panel, state: xr.Variable, given: tuple[Label, ...] | None
) -> tuple[States, Codebook]:
    """The states, with the roles stored for them, and what the cells mean."""
    attrs = state.attrs
    lost = (NEVER_WRITTEN,) if "labels" in attrs else ()
    missing = tuple(value for value in fill_values(attrs) if value not in lost)
    naming = _from_attrs(attrs, missing) if given is None else _from_argument(given, attrs)
    labels, values = naming or _from_cells(panel, state, missing)
    check_labels(labels)
    values = labels if _holds_text(panel.cells) else values
    # xarray masks the fill value even where it is a state, or our mark of a lost chunk.
    masked = next((v for v in fill_values(state.encoding) if v in (*values, *lost)), None)
    roles = [as_labels(attrs.get(role)) for role in ("down", "absorbing")]
    if given is not None:
        roles = [_renamed(role, as_labels(attrs.get("labels")), labels) for role in roles]
    return States(labels).with_roles(*roles), Codebook(values, missing, masked, source=panel.source)


def _renamed(
    role: tuple[Label, ...], old: tuple[Label, ...], new: tuple[Label, ...]
) -> tuple[Label, ...]:
    names = dict(zip(old, new, strict=True)) if _renames(old, new) else {}
    return tuple(names.get(label, label) for label in role if label in names or label in new)


def _renames(old: tuple[Any, ...], new: tuple[Label, ...]) -> bool:
    return len(old) == len(new) and set(old) != set(new)


def _flag_values(attrs: Mapping[Any, Any]) -> tuple[Any, ...]:
    flags = attrs.get("flag_values")
    if isinstance(flags, str):
        flags = [int(flag) for flag in flags.replace(",", " ").split()]
    return tuple(map(plain, as_labels(flags)))


def _from_argument(given: tuple[Label, ...], attrs: Mapping[Any, Any]) -> Naming:
    if not given:
        raise InputError(Option("labels"), " is empty. Name the states, or leave it out.")
    known, values = _from_attrs(attrs, fill_values(attrs)) or ((), ())
    if known and set(known) <= set(given) and known != values:
        # The cells keep their meaning. A state that is new has a value that no cell holds.
        return given, tuple(values[known.index(k)] if k in known else str(k) for k in given)
    if _renames(values, given):
        return given, values
    are_codes = any(isinstance(label, str) for label in given)
    return given, tuple(range(len(given))) if are_codes else given


def _from_attrs(attrs: Mapping[Any, Any], missing: tuple[Any, ...]) -> Naming | None:
    values = _flag_values(attrs)
    meanings = attrs.get("flag_meanings", values)
    labels = as_labels(
        attrs.get("labels", meanings.split() if isinstance(meanings, str) else meanings)
    )
    values = values or tuple(range(len(labels)))
    if len(labels) != len(values) or len(set(values)) < len(values):
        raise InputError(
            f"The states' attributes name {list(labels)} for the flag_values {list(values)}. "
            "Each state needs one value of its own: correct the attributes."
        )
    kept = [i for i, value in enumerate(values) if value not in (UNOBSERVED, *missing)]
    return (tuple(labels[i] for i in kept), tuple(values[i] for i in kept)) if kept else None


def _holds_text(cells: Any) -> bool:
    if cells.dtype.kind != "O":
        return cells.dtype.kind in "SUT"
    return is_lazy(cells) or any(isinstance(value, str | bytes) for value in cells.flat)


def _from_cells(panel: Panel, state: xr.Variable, missing: tuple[Any, ...]) -> Naming:
    """The values seen are the labels. For lazy cells this takes a pass."""
    if is_lazy(panel.cells) or panel.n_units > panel.histories.units_per_block:
        node = Job(_seen_in_block).as_node(scatter=False)
        with panel.explaining():
            blocks = in_blocks(panel.cells, panel.histories.units_per_block)
            seen = tree_reduce(map_job(node, [blocks]), _union)
    else:
        seen = values_seen(panel.cells)
    if None in seen and 0 in fill_values(state.encoding) and "compressors" in state.encoding:
        warn(
            "The store's fill value is 0, so cells that hold 0 count as unobserved.",
            Advice(" If 0 is a state, name the states with ", Option("labels"), "."),
            Advice(" Or open the store with mask_and_scale=False.", command=""),
        )
    seen -= {*EMPTY_CELLS, *missing}
    for word in sorted(seen & {"None", "NaN", "NaT", "NA", "N/A", "NULL", "null"}):
        warn(f"The text {word!r} is kept as a state. If it means unobserved, empty those cells.")
    if not seen:
        raise InputError("No cell of the panel is observed: all are -1, NaN, None or empty.")
    labels = labels_among(seen)
    if len(labels) < len(seen) and len(labels) <= MAX_STATES:
        # Some value is no state. Reading the cells says where it is.
        strict = replace(panel, codebook=Codebook(labels, missing, source=panel.source))
        strict.reduce(_check, any, States(labels))
    return labels, labels


def likely_labels(state: xr.Variable, named: tuple[Label, ...]) -> tuple[Label, ...] | None:
    """For lazy numbers that nothing names: those in two chunks, and those `named`. A pass that
    meets no other, and meets them all, shows that they are the labels."""
    cells: Any = state.data if state.chunks else None
    missing, is_masked = fill_values(state.attrs), 0 in fill_values(state.encoding)
    if cells is None or cells.dtype.kind not in "iuf" or cells.npartitions < 3 or is_masked:
        return None
    named += as_labels(state.attrs.get("down")) + as_labels(state.attrs.get("absorbing"))
    if _from_attrs(state.attrs, missing) or not all(type(label) is int for label in named):
        return None
    corners = (cells.blocks[0, k].to_delayed().item() for k in {0, cells.numblocks[1] - 1})
    sampled = compute(*map(delayed(values_seen), corners))
    seen = set(named).union(*sampled) - {*EMPTY_CELLS, *missing}
    labels = labels_among(seen)
    return labels if len(labels) == len(seen) > 0 else None


def _seen_in_block(index: int, parts: Any) -> set[Any]:
    return values_seen(parts[0])


def _union(seen: list[set[Any]]) -> set[Any]:
    return set(islice(set().union(*seen), 4 * MAX_STATES))


def _check(block: Block, states: States) -> bool:
    block.checked_codes(states)
    return True
