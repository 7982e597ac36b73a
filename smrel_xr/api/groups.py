"""A fit for each group of a fleet, and comparisons between them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from inspect import signature
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from smrel_xr import arguments
from smrel_xr.api.fit import Fit, record_of
from smrel_xr.api.fitting import check_settings
from smrel_xr.arguments import Rng
from smrel_xr.arrays import Array
from smrel_xr.counting.tally import Counts
from smrel_xr.errors import InputError, silenced, warn
from smrel_xr.estimates.axes import labels
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.estimates.sample import CHANGED, Sample, Scanner
from smrel_xr.fits.first_pass import checked_horizon, count
from smrel_xr.fits.group_pass import count_groups
from smrel_xr.fits.indicators import Indicators
from smrel_xr.inference.contrasts import contrast_critical_value, equal_values
from smrel_xr.inference.critical_values import two_sided
from smrel_xr.inference.wald import WaldTest
from smrel_xr.panel.histories import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Indicator: TypeAlias = str | Callable[[Fit], Estimate]


def as_function(indicator: Indicator, argument: str) -> Callable[[Fit], Estimate]:
    """An indicator given by its method's name, or as a function of a fit."""
    if callable(indicator):
        return indicator
    names = [name for name in vars(Indicators) if not name.startswith("_")]
    method: Callable[[Fit], Estimate] = getattr(Fit, arguments.one_of(argument, indicator, names))
    _, *own = signature(method).parameters.values()
    if needed := [each.name for each in own if each.default is each.empty]:
        raise InputError(
            f"{argument}={indicator!r} needs its argument {needed[0]!r}. Give a function, "
            f"such as lambda fit: fit.{indicator}(1)."
        )
    return method


def require_scalar(estimate: Estimate, argument: str) -> Estimate:
    if not isinstance(estimate, Estimate) or estimate.value.ndim:
        raise InputError(
            f"{argument} must give an Estimate of one number, such as 'mttf' or "
            "lambda fit: fit.reliability().sel(time=30). For whole curves, subtract the two "
            "estimates and call band()."
        )
    return estimate


@dataclass(frozen=True, repr=False)
class Comparison:
    """One indicator across groups.

    Attributes
    ----------
    table
        By `group`: `units`, `value`, `se`, pointwise `lower` and `upper`, whether it was
        `compared`, and a `note` on why not.
    contrasts
        By `contrast`: `first` less `second`, with limits that hold for all contrasts at once.
    test
        The Wald test that the compared groups are all equal.
    """

    table: xr.Dataset
    contrasts: xr.Dataset
    test: WaldTest

    def __repr__(self) -> str:
        from smrel_xr.display.terminal import describe_comparison

        return describe_comparison(self)


class Groups(Mapping[Any, Fit]):
    """The fits of ``ds.smrel.estimate_by(attribute)``, by group.

    Attributes
    ----------
    attribute
    ungrouped
        The number of units that have no value of the attribute, and are in no group.
    """

    def __init__(self, attribute: str, fits: dict[Any, Fit], ungrouped: int) -> None:
        self.attribute, self._fits, self.ungrouped = attribute, fits, ungrouped

    def __getitem__(self, group: Any) -> Fit:
        group = pd.Timestamp(group) if isinstance(group, np.datetime64) else group
        if group not in self._fits:
            known = ", ".join(map(repr, list(self)[:10])) + (", ..." if len(self) > 10 else "")
            raise KeyError(f"{group!r} is no {self.attribute}. The groups are {known}.")
        return self._fits[group]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def compare(
        self,
        indicator: Indicator = "mttf",
        *,
        reference: Any = None,
        confidence_level: float = 0.95,
        min_units: int = 10,
        rng: Rng = 0,
    ) -> Comparison:
        """Compare one number across the groups.

        Parameters
        ----------
        indicator
            A method's name, or a function from a `Fit` to an `Estimate` of one number.
        reference
            Contrast each group with this one; by default, every pair.
        min_units
            Smaller groups are listed but not compared: their standard errors are unreliable.
        """
        level, function = arguments.level(confidence_level), as_function(indicator, "indicator")
        min_units = arguments.whole("min_units", min_units)
        with silenced():
            estimates = [require_scalar(function(fit), "indicator") for fit in self.values()]
        table = self._table(estimates, level, min_units)
        compared = table.isel(group=table["compared"].to_numpy())
        if left_out := len(self) - compared.sizes["group"]:
            warn(f"{left_out} of {len(self)} groups are not compared; the table says why.")
        contrasts = _contrasts(compared, reference, level, arguments.generator(rng))
        return Comparison(
            table, contrasts, equal_values(compared["value"].data, compared["se"].data)
        )

    def _table(self, estimates: list[Estimate], level: float, min_units: int) -> xr.Dataset:
        units = np.array([fit.trajectories for fit in self.values()])
        value, se = np.array([(float(each), float(each.se)) for each in estimates]).T
        notes = [_note(*row, min_units) for row in zip(units, estimates, se, strict=True)]
        attrs = estimates[0].value.attrs
        variables = {
            "units": ("group", units),
            **_with_limits("group", value, se, two_sided(level), attrs),
            "compared": ("group", (units >= min_units) & (se > 0)),
            "note": labels("group", notes),
        }
        settings = {
            "attribute": self.attribute,
            "indicator": estimates[0].name,
            "confidence_level": level,
        }
        return xr.Dataset(variables, {"group": labels("group", list(self))}, settings)

    def plot(
        self,
        indicator: Indicator = "reliability",
        ax: "Axes | None" = None,
        *,
        confidence_level: float = 0.95,
    ) -> "Axes":
        """Overlay the groups' curves of an indicator. Needs matplotlib."""
        from smrel_xr.display.plots import plot_groups

        function = as_function(indicator, "indicator")
        estimates = {group: function(fit) for group, fit in self.items() if fit.trajectories}
        return plot_groups(estimates, self.attribute, ax, confidence_level=confidence_level)

    def __repr__(self) -> str:
        from smrel_xr.display.terminal import describe_groups

        return describe_groups(self)


def _note(units: int, estimate: Estimate, se: float, min_units: int) -> str:
    if units == 0:
        return "The group has no units."
    if np.isnan(se):
        return estimate.note or "The indicator is not available."
    if units < min_units:
        return f"Fewer than {min_units} units."
    return (
        "No variation was seen, so there is no standard error." if se == 0 else estimate.note or ""
    )


def _with_limits(
    dim: str, value: Any, se: Any, critical_value: float, attrs: Any
) -> dict[str, Any]:
    half = critical_value * se
    columns = {"value": value, "se": se, "lower": value - half, "upper": value + half}
    return {name: (dim, column, attrs) for name, column in columns.items()}


def _contrasts(
    groups: xr.Dataset, reference: Any, level: float, rng: np.random.Generator
) -> xr.Dataset:
    names, value, se = groups["group"].to_numpy(), groups["value"].data, groups["se"].data
    if reference is None:
        first, second = np.triu_indices(len(names), 1)
    elif reference in (listed := names.tolist()):
        first = np.delete(np.arange(len(names)), listed.index(reference))
        second = np.full_like(first, listed.index(reference))
    else:
        raise InputError(
            f"reference={reference!r} is not among the compared groups, {listed[:10]}."
        )
    critical_value = contrast_critical_value(se, first, second, level, rng)
    gap, gap_se = value[first] - value[second], np.hypot(se[first], se[second])
    return xr.Dataset(
        _with_limits("contrast", gap, gap_se, critical_value, groups["value"].attrs),
        {"first": ("contrast", names[first]), "second": ("contrast", names[second])},
        {"critical_value": critical_value, "confidence_level": level},
    )


@dataclass(frozen=True, eq=False, repr=False)
class Group(Sample):
    """The trajectories with one value of an attribute. They are picked out on first need."""

    _fleet: Panel
    attribute: str
    label: Any
    counts: Counts

    @property
    def fleet(self) -> Panel:
        return self._fleet

    @cached_property
    def rows(self) -> Array:
        values = pd.Series(np.asarray(self.fleet.attribute(self.attribute)))
        return np.flatnonzero(values == self.label)

    @cached_property
    def panel(self) -> Panel:
        return self.fleet.subset(self.rows)

    @cached_property
    def scanner(self) -> Scanner:
        ((counts, whole),) = count(self.panel, [self.counts.horizon])
        if not all(map(np.array_equal, vars(counts).values(), vars(self.counts).values())):
            raise InputError(CHANGED.format(""))
        return whole.scanner

    def _shared_units(self, other: Sample) -> int | None:
        """How many units are in both, if that is known."""
        if not isinstance(other, Group) or not self.fleet.same_trajectories(other.fleet):
            return None
        if self.fleet is other.fleet:  # They come from one pass, so the labels tell.
            return self.n_units if self.label == other.label else 0
        return len(np.intersect1d(self.rows, other.rows, assume_unique=True))

    def is_same(self, other: Sample) -> bool:
        return self._shared_units(other) == self.n_units == other.n_units

    def is_disjoint(self, other: Sample) -> bool:
        return self._shared_units(other) == 0


def estimate_by(panel: Panel, attribute: str, horizon: int | None, max_unexposed: float) -> Groups:
    check_settings(panel, max_unexposed)
    if not isinstance(attribute, str):
        raise InputError("Groups are the values of one unit attribute. Give its name.")
    counts, ungrouped = count_groups(panel, attribute, checked_horizon(panel, horizon))
    if not counts:
        raise InputError(f"No unit has a value of {attribute!r}.")
    if ungrouped:
        warn(f"{ungrouped:,} units have no {attribute!r}, and are in no group.")
    fits = {}
    for label, own in counts.items():
        record = record_of(panel, own)
        record = replace(record, notes={**record.notes, "group": f"{attribute} = {label}"})
        sample = Group(int(own.trajectories), panel, attribute, label, own)
        fits[label] = Fit._of(record, sample, max_unexposed)
    return Groups(attribute, fits, ungrouped)
