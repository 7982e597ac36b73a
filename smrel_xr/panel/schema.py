"""What a panel is: its states, its clock, and the Dataset that holds them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from re import sub
from typing import Any, Self, TypeAlias

import dask.config
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.indexes import refusing_other_labels

UNOBSERVED = -1
UNKNOWN_AGE = -1
NEVER_WRITTEN = -128
MAX_STATES = 127
BLOCK_CELLS = 2**23
KEPT_ATTR = "is_unit_attribute"  # Marks a column that only happens to be named as one of `AGES`.
# Where units have clocks of their own: the step that is the table's present, or -1 for one lost.
LATEST_STEP = "latest_step"
# The variables that say how old units were, with their attributes.
AGES: dict[str, dict[str, str]] = {
    "initial_age": {},
    "entry_age": {"long_name": "steps in its state when the unit was first observed"},
}

Label: TypeAlias = str | int | float | bool
Labels: TypeAlias = Label | Iterable[Label]


def as_labels(labels: Labels | None) -> tuple[Label, ...]:
    """One label or several, as a tuple of plain Python values."""
    if labels is None:
        return ()
    if isinstance(labels, np.ndarray | xr.DataArray):
        labels = np.atleast_1d(labels).tolist()
    several = [labels] if isinstance(labels, str) or not isinstance(labels, Iterable) else labels
    return tuple(label.item() if isinstance(label, np.generic) else label for label in several)


@dataclass(frozen=True)
class States:
    """The state labels in the order of their codes, and which are down or absorbing."""

    labels: tuple[Label, ...]
    down: tuple[Label, ...] = ()
    absorbing: tuple[Label, ...] = ()

    def __len__(self) -> int:
        return len(self.labels)

    def code(self, label: Label, argument: str) -> int:
        """The code of a label that the user gave as `argument`."""
        if label not in self.labels:
            raise InputError(
                Option(argument, label),
                " is not a state of this panel. "
                f"Its states are {', '.join(map(repr, self.labels))}.",
            )
        return self.labels.index(label)

    def with_roles(self, down: Labels | None = None, absorbing: Labels | None = None) -> Self:
        """These states, with the roles that are not None replaced."""
        return replace(
            self,
            down=self.down if down is None else self._select(down, "down"),
            absorbing=self.absorbing if absorbing is None else self._select(absorbing, "absorbing"),
        )

    def _select(self, labels: Labels, argument: str) -> tuple[Label, ...]:
        codes = {self.code(label, argument) for label in as_labels(labels)}
        return tuple(self.labels[code] for code in sorted(codes))

    def require_up_and_down(self) -> None:
        listed = ", ".join(map(repr, self.labels))
        if not self.down:
            raise InputError(
                "No state is marked as down.",
                Advice(f" Name one or more of {listed} with ", Option("down"), "."),
            )
        if len(self.down) == len(self.labels):
            raise InputError(
                f"Every state ({listed}) is down.",
                Advice(" Leave at least one out of ", Option("down"), "."),
            )

    @property
    def is_down(self) -> NDArray[np.bool_]:
        return np.array([label in self.down for label in self.labels])

    @property
    def is_absorbing(self) -> NDArray[np.bool_]:
        return np.array([label in self.absorbing for label in self.labels])

    def to_attrs(self) -> dict[str, Any]:
        """The attributes of the `state` variable. CF's meanings cannot hold every label exactly."""
        roles = {"down": list(self.down), "absorbing": list(self.absorbing)}
        return {
            "labels": list(self.labels),
            "flag_values": list(range(len(self))),
            "flag_meanings": " ".join(sub(r"\s+", "_", str(label)) or "_" for label in self.labels),
            **{role: labels for role, labels in roles.items() if labels},
        }

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> Self:
        states = cls(as_labels(attrs["labels"]))
        return states.with_roles(attrs.get("down"), attrs.get("absorbing"))


@dataclass(frozen=True)
class Step:
    """The time between two observations: `size` of `unit`, a singular noun such as "day"."""

    size: float = 1.0
    unit: str | None = None

    @property
    def units(self) -> str:
        """What one step is, as the `units` of a result: "day", "6 hour", or "step" if unknown."""
        if self.size == 1:
            return self.unit or "step"
        return f"{self.size:g} {self.unit or 'time unit'}"

    def to_attrs(self) -> dict[str, Any]:
        return {"step": self.size} | ({"step_unit": self.unit} if self.unit else {})

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> Self:
        return cls(float(attrs.get("step", 1.0)), attrs.get("step_unit"))


def rows_per_block(n_times: int) -> int:
    """Trajectories in a block. It depends on nothing but the number of times, so that
    sums of floats come out the same under any chunking."""
    return max(1, block_cells() // n_times)


def block_cells() -> int:
    return int(dask.config.get("smrel.block-cells", BLOCK_CELLS))


def make_panel(
    codes: Any,
    states: States,
    *,
    step: Step | None = None,
    initial_age: Any = None,
    entry_age: Any = None,
    ids: Any = None,
    attributes: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Wrap int8 codes (NumPy or Dask, trajectory by time) as a panel. It checks nothing."""
    clock = (step or Step()).to_attrs()
    variables: dict[str, Any] = {"state": (("trajectory", "time"), codes, states.to_attrs())}
    for name, ages in zip(AGES, (initial_age, entry_age), strict=True):
        if ages is not None:
            variables[name] = ("trajectory", ages, AGES[name])
    variables |= {name: ("trajectory", values) for name, values in (attributes or {}).items()}
    coords: dict[str, Any] = {"time": ("time", np.arange(codes.shape[1]), clock)}
    if ids is not None:
        coords["trajectory"] = ("trajectory", ids)
    return refusing_other_labels(xr.Dataset(variables, coords))
