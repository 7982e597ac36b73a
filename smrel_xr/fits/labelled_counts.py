"""Counts as a labelled Dataset, which is all that a fit needs."""

from collections.abc import Callable, Iterable, Iterator, Mapping, ValuesView
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import xarray as xr

from smrel_xr.arrays import Floats
from smrel_xr.counting.counts import DECLARATIONS, TOTALS, Counts
from smrel_xr.errors import InputError
from smrel_xr.estimates.axes import labels, state_coords, steps
from smrel_xr.panel.base import Panel
from smrel_xr.panel.schema import States, Step, as_labels
from smrel_xr.runs.gaps import Bridging

_MAY_BE_NAN = {"exposed_units", "oldest_ages"}  # In a model's expected counts.
_SEVERAL = (list, tuple, Iterator, ValuesView)
_OWN_ATTRS = ("down", "absorbing", "horizon", "step", "step_unit")


@dataclass(frozen=True)
class LabelledCounts:
    """Counts with their meaning. `known_rows` are a model's own, where the counts are expected."""

    counts: Counts
    states: States
    step: Step
    notes: Mapping[str, Any] = field(default_factory=dict)
    known_rows: Floats | None = None

    @classmethod
    def of_panel(cls, panel: Panel, counts: Counts) -> Self:
        """With what a reader will want to know of where the counts came from."""
        notes = {"source": panel.source, "account": panel.attrs.get("account")}
        texts = {name: note for name, note in notes.items() if isinstance(note, str)}
        settings = {"bridge": panel.bridging.longest, "fill": int(panel.bridging.fill) or None}
        given = {name: setting for name, setting in settings.items() if setting is not None}
        return cls(counts, panel.states, panel.step, texts | given)

    @property
    def bridging(self) -> Bridging:
        return Bridging(self.notes.get("bridge"), bool(self.notes.get("fill")))

    def to_dataset(self) -> xr.Dataset:
        counts, horizon = self.counts, self.counts.horizon
        variables = {
            name: (dims, getattr(counts, name).copy(), {"long_name": meaning})
            for name, (dims, meaning, _) in DECLARATIONS.items()
        }
        exposure = {"long_name": "steps at risk in this state, at this age"}
        variables["exposure"] = (("state", "age"), counts.exposure, exposure)
        if self.known_rows is not None:
            known = {"long_name": "the model's own p[state, age, to]"}
            variables["known_rows"] = (("state", "age", "to"), self.known_rows.copy(), known)
        coords = state_coords(self.states) | {
            "age": steps("age", 0, counts.transitions.shape[1], self.step),
            "oldest_age": steps("oldest_age", 0, horizon, self.step),
            "time": steps("time", 0, horizon + 1, self.step),
            **{dim: labels(dim, TOTALS) for dim in ("total", "total_2")},
        }
        roles = {"down": list(self.states.down), "absorbing": list(self.states.absorbing)}
        attrs = {**self.notes, **roles, "horizon": horizon, **self.step.to_attrs()}
        return xr.Dataset(variables, coords, attrs)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        _check(dataset)
        arrays = {
            name: dataset.variables[name].transpose(*dims).to_numpy().copy()
            for name, (dims, *_) in DECLARATIONS.items()
            if name in dataset
        }
        states = States(as_labels(dataset["state"])).with_roles(
            dataset.attrs.get("down"), dataset.attrs.get("absorbing")
        )
        notes = {key: note for key, note in dataset.attrs.items() if key not in _OWN_ATTRS}
        known = dataset.get("known_rows")
        rows = None if known is None else known.transpose("state", "age", "to").to_numpy()
        return cls(Counts.of(arrays), states, Step.from_attrs(dataset.attrs), notes, rows)


def _check(dataset: Any) -> None:
    remedy = "Use counts as ds.smrel.counts(), fit.counts or smrel.merge() return them."
    if not isinstance(dataset, xr.Dataset):
        raise InputError(f"Counts are a Dataset, not a {type(dataset).__name__}. {remedy}")
    needed = [name for name, declared in DECLARATIONS.items() if declared.if_absent is None]
    present = {name: own.dims for name, own in DECLARATIONS.items() if name in dataset}
    if missing := [name for name in (*needed, "exposure") if name not in dataset]:
        raise InputError(f"These are not counts: they lack {', '.join(missing)}. {remedy}")
    sizes, variables = dataset.sizes, dataset.variables
    faults: dict[str, Callable[[], Any]] = {
        "a dimension was dropped": lambda: any(
            set(variables[name].dims) != set(dims) for name, dims in present.items()
        ),
        "`state` and `to` differ": lambda: as_labels(dataset["state"]) != as_labels(dataset["to"]),
        "times or ages were cut": lambda: (
            not sizes["age"]
            >= sizes["oldest_age"]
            == sizes["time"] - 1
            == dataset.attrs.get("horizon")
        ),
        "times or ages are not 0, 1, 2 and so on": lambda: any(
            not np.array_equal(dataset[dim], np.arange(sizes[dim]))
            for dim in ("age", "oldest_age", "time")
        ),
        "a count is negative or missing": lambda: any(
            (variables[name] < 0).any()
            or (name in set(needed) - _MAY_BE_NAN and variables[name].isnull().any())
            for name in present
        ),
        "the transitions do not add up to the exposure": lambda: (
            abs(variables["transitions"].sum("to") - variables["exposure"])
            > 1e-12 * variables["exposure"]
        ).any(),
    }
    for fault, found in faults.items():
        if found():
            raise InputError(f"These counts are not whole: {fault}. {remedy}")


def merge(*counts: xr.Dataset | Iterable[xr.Dataset]) -> xr.Dataset:
    """Add up the counts of separate fleets, as if they were one panel.

    Parameters
    ----------
    *counts : xarray.Dataset
        From ``ds.smrel.counts()`` or ``fit.counts``, with the same horizon and step. States are
        matched by label.

    Returns
    -------
    xarray.Dataset
        Counts, for `Fit`.

    Examples
    --------
    >>> import smrel_xr as smrel
    >>> east = smrel.as_panel([["ok", "ok", "bad"]], down="bad").smrel.counts()
    >>> west = smrel.as_panel([["ok", "bad", "ok"]], down="bad").smrel.counts()
    >>> smrel.Fit(smrel.merge(east, west)).trajectories
    2
    """
    several: Iterable[Any] = (part if isinstance(part, _SEVERAL) else [part] for part in counts)
    datasets = [dataset for part in several for dataset in part]
    labelled_parts = [LabelledCounts.from_dataset(dataset) for dataset in datasets]
    if not labelled_parts:
        raise InputError("merge() needs at least one set of counts.")
    states = _joint_states([labelled.states for labelled in labelled_parts])
    for number, labelled in enumerate(labelled_parts):
        _check_mergeable(labelled_parts[0], labelled, states, number)
    order = list(states.labels)
    for number, dataset in enumerate(datasets):
        if labelled_parts[number].states.labels != states.labels:
            aligned = dataset.reindex(state=order, to=order, fill_value=0)
            labelled_parts[number] = LabelledCounts.from_dataset(aligned)
    _check_clocks([labelled.counts for labelled in labelled_parts])
    total = Counts.total([labelled.counts for labelled in labelled_parts])
    return LabelledCounts(total, states, labelled_parts[0].step).to_dataset()


def _check_clocks(parts: list[Counts]) -> None:
    running = (part.aged_starts + part.unknown_starts and not part.units_by_age for part in parts)
    if any(part.units_by_age for part in parts) and any(running):
        raise InputError(
            "Some of these counts follow units by their age (entry_age), and others a running "
            "fleet from time 0 (initial_age). Give every panel an entry_age, and no initial_age."
        )


def _joint_states(parts: list[States]) -> States:
    names = tuple(dict.fromkeys(label for part in parts for label in part.labels))
    if len({isinstance(label, str) for label in names}) > 1:
        raise InputError(
            f"The states {names} mix text and numbers. Give each panel the same labels."
        )
    down = [label for part in parts for label in part.down]
    return States(names).with_roles(down, [label for part in parts for label in part.absorbing])


def _check_mergeable(
    first: LabelledCounts, labelled: LabelledCounts, states: States, number: int
) -> None:
    if labelled.known_rows is not None:
        raise InputError(
            f"Counts number {number} are a model's expected ones, and cannot be merged."
        )
    own = labelled.states
    settings = {
        "horizon": (labelled.counts.horizon, first.counts.horizon),
        "step": (labelled.step.units, first.step.units),
        "down": (set(own.down), set(states.down) & set(own.labels)),
        "absorbing": (set(own.absorbing), set(states.absorbing) & set(own.labels)),
    }
    for name, (found, expected) in settings.items():
        if found != expected:
            raise InputError(
                f"Counts number {number} have {name}={found!r}, and others {expected!r}. "
                f"Count every panel with the same {name}."
            )
