"""Which attributes are numbers and which are factors, and their values in a block."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from smrel_xr.arrays import Array, Floats, Ints, Mask
from smrel_xr.dask_graphs import is_lazy
from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.attributes import NUMBERS
from smrel_xr.panel.base import Panel
from smrel_xr.panel.codebook import plain
from smrel_xr.panel.columns import factorize
from smrel_xr.panel.schema import Label

MOST_LEVELS = 500


class Values(NamedTuple):
    """Of a block's units. A missing number is NaN, and a missing level or cluster has the code -1.

    The codes are the block's own, and `labels` says for each factor what they stand for.
    """

    numbers: Floats  # [number, unit]
    levels: Ints  # [factor, unit]
    labels: list[tuple[Label, ...]]
    clusters: tuple[Ints, Array] | None

    @property
    def missing(self) -> list[Mask]:
        """For each number, then each factor, then the cluster."""
        codes = [*self.levels, *(self.clusters or ())[:1]]
        return [*np.isnan(self.numbers), *(own < 0 for own in codes)]

    @property
    def is_complete(self) -> Mask:
        return np.asarray(~np.logical_or.reduce(self.missing))

    def recoded(self, labels: Sequence[Sequence[Label]]) -> Self:
        """With the codes of other labels. A level that they lack is missing."""
        return self._replace(levels=recode(self.levels, self.labels, labels))


def recode(levels: Ints, old: Sequence[Sequence[Label]], new: Sequence[Sequence[Label]]) -> Ints:
    result = np.empty_like(levels)
    for codes, own, other, out in zip(levels, old, new, result, strict=True):
        places = {label: place for place, label in enumerate(other)}
        np.array([*(places.get(label, -1) for label in own), -1], np.int32).take(codes, out=out)
    return result


@dataclass(frozen=True)
class Covariates:
    """`names` are in the user's order. `categories` has the labels of arrays that hold codes."""

    names: tuple[str, ...]
    factors: tuple[str, ...]
    cluster: str | None
    categories: dict[str, Array]

    @classmethod
    def of(cls, panel: Panel, names: Any, factors: Any, cluster: str | None) -> Self:
        names, forced = as_names("covariates", names), as_names("factors", factors or ())
        if not names:
            raise InputError("A regression needs at least one covariate: a unit attribute's name.")
        if strays := [name for name in forced if name not in names]:
            raise InputError(Option("factors", strays[0]), " is not among the covariates.")
        if panel.dims[0] in names:
            raise too_many_levels(panel.dims[0], "a value for each unit")
        found = tuple(name for name in names if name in forced or _is_factor(panel, name))
        if cluster in names:
            raise InputError(
                f"{cluster!r} is both a covariate and the cluster. Each value would be a single "
                "cluster, which says nothing of its error. Use it as only one of the two."
            )
        # Each unit is its own cluster anyway.
        return cls(names, found, None if cluster == panel.dims[0] else cluster, {}).on(panel)

    def on(self, panel: Panel) -> Self:
        """The same covariates, as another panel holds them."""
        held = {name: _categorical(panel, name) for name in self.read if name not in self.numbers}
        categories = {n: own.categories.to_numpy() for n, own in held.items() if own is not None}
        return type(self)(self.names, self.factors, self.cluster, categories)

    @property
    def numbers(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in self.factors)

    @property
    def read(self) -> tuple[str, ...]:
        return (*self.numbers, *self.factors, *([] if self.cluster is None else [self.cluster]))

    def arrays(self, panel: Panel) -> dict[str, Any]:
        """What a pass must read."""
        return {
            name: _categorical(panel, name).codes
            if name in self.categories
            else panel.attribute(name)
            for name in self.read
        }

    def values(self, arrays: Sequence[Array]) -> Values:
        """Of a block's part of the `arrays`."""
        columns, n_units = dict(zip(self.read, arrays, strict=True)), len(arrays[0])
        numbers = np.empty((len(self.numbers), n_units))
        for k, name in enumerate(self.numbers):
            numbers[k] = _as_floats(name, columns[name])
        levels, labels = np.empty((len(self.factors), n_units), np.int32), []
        for k, name in enumerate(self.factors):
            levels[k], own = self._codes(name, columns[name])
            labels.append(tuple(map(_as_label, own)))
        clusters = (
            None if self.cluster is None else self._codes(self.cluster, columns[self.cluster])
        )
        return Values(numbers, levels, labels, clusters)

    def _codes(self, name: str, values: Array) -> tuple[Ints, Array]:
        return (values, self.categories[name]) if name in self.categories else factorize(values)


def as_names(argument: str, names: Any) -> tuple[str, ...]:
    several = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if not all(isinstance(name, str) for name in several):
        raise InputError(f"The {argument} are names of unit attributes, such as ['model', 'site'].")
    if twice := [name for name in several if several.count(name) > 1]:
        raise InputError(f"{twice[0]!r} is named twice among the {argument}. Name it once.")
    return tuple(map(str, several))


def too_many_levels(name: str, what: str) -> InputError:
    return InputError(
        f"{name!r} has {what}, so it looks like an id, which cannot be a covariate. Leave it out, "
        "or pool its values. If they are numbers held as text, convert them.",
        Advice(" To allow for units that share one, use ", Option("cluster", name), "."),
    )


def _categorical(panel: Panel, name: str) -> Any:
    """An attribute that pandas holds as codes, or None."""
    variable = panel.others.get(name)
    if variable is None or variable.dims != panel.dims[:1] or panel.rows is not None:
        return None
    return pd.Categorical(variable.data) if variable.dtype == "category" else None


def _is_factor(panel: Panel, name: str) -> bool:
    variable = panel.others.get(name)
    if _categorical(panel, name) is not None:
        return True
    values = panel.attribute(name)
    if variable is not None and "categories" in variable.attrs:
        return True
    if values.dtype == object and not is_lazy(values):
        is_text = isinstance(values[0], str)
        return is_text or pd.api.types.infer_dtype(values[pd.notna(values)]) not in NUMBERS - {
            "boolean"
        }
    if values.dtype.kind in "mMc":
        raise InputError(
            f"{name!r} holds values of the type {values.dtype}. Convert it to plain numbers, such "
            "as years.",
            Advice(" For a ratio for each value, use ", Option("factors", name), "."),
        )
    return values.dtype.kind not in "iuf"


def _as_floats(name: str, values: Array) -> Array:
    if values.dtype.kind in "iuf":
        return values
    try:
        return np.where(pd.isna(values), np.nan, values).astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name!r} must hold numbers: {error}.") from None


def _as_label(value: Any) -> Label:
    """As JSON can hold it. Whole numbers are floats only because some were missing."""
    if type(value) is str:
        return value
    if isinstance(value, np.datetime64 | np.timedelta64):
        return str(pd.Index([value])[0]).removesuffix(" 00:00:00")
    value = plain(value)
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value if isinstance(value, str | int | float) else str(value)
