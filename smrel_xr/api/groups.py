"""A fit for each group of a fleet, and comparisons between them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from inspect import signature
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from smrel_xr import arguments
from smrel_xr.api.fit import Fit
from smrel_xr.api.fitting import check_settings
from smrel_xr.arguments import Rng
from smrel_xr.counting.counts import Counts
from smrel_xr.display.plots import plot_groups
from smrel_xr.errors import InputError, silenced, warn
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.fits import assuming
from smrel_xr.fits.catalogue import Use, indicators
from smrel_xr.fits.comparison import Comparison, compare
from smrel_xr.fits.context import FitContext
from smrel_xr.fits.first_pass import checked_horizon, warn_of_long_gaps
from smrel_xr.fits.group_pass import Group, count_groups
from smrel_xr.fits.indicators import Indicators
from smrel_xr.fits.labelled_counts import LabelledCounts
from smrel_xr.panel.base import Panel
from smrel_xr.report.ranking import Ranking
from smrel_xr.report.summary import describe_ranking

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Indicator: TypeAlias = str | Callable[[Fit], Estimate]


def as_function(indicator: Indicator, argument: str) -> Callable[[Fit], Estimate]:
    """An indicator given as a method's name, a key of the catalogue, or a function of a fit."""
    if callable(indicator):
        return indicator
    names = [name for name in dir(Indicators) if not name.startswith("_")]
    listed = indicators(Use.COMPARE | Use.HORIZON)
    numbers = {key: each.of for key, each in listed.items() if key not in names}
    if arguments.one_of(argument, indicator, [*names, *numbers]) in numbers:
        return numbers[indicator]
    method: Callable[[Fit], Estimate] = getattr(Fit, indicator)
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

    def assume(self, shape: assuming.Shapes) -> "Groups":
        """Fit a shape of hazard to each group by itself.

        Parameters
        ----------
        shape : str, list of int, or dict
            As for `Fit.assume`.

        Returns
        -------
        Groups

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> panel = model.simulate(1000, 30, rng=0)
        >>> panel["vendor"] = ("trajectory", ["Acme", "Bolt"] * 500)
        >>> panel.smrel.estimate_by("vendor").assume("weibull")["Acme"].shapes
        {0: 'weibull', 1: 'weibull'}
        """
        contexts = {name: assuming.with_shapes(fit._context, shape) for name, fit in self.items()}
        said = [
            f"{self.attribute} {name}: {note}"
            for name, own in contexts.items()
            for note in assuming.notes(own)
        ]
        if said:
            warn(said[0], f" There are {len(said) - 1:,} more such cases." * (len(said) > 1))
        fits = {name: Fit._of(context) for name, context in contexts.items()}
        return Groups(self.attribute, fits, self.ungrouped)

    def compare(
        self,
        indicator: Indicator = "mttf",
        *,
        reference: Any = None,
        confidence_level: float = 0.95,
        min_units: int = 10,
        method: str = "beta",
        rng: Rng = 0,
    ) -> Comparison:
        """Compare one number across the groups.

        Parameters
        ----------
        indicator : str or callable
            A method's name such as "mttf", a key of the summary's JSON, or a function from a `Fit`
            to an `Estimate` of one number.
        reference : optional
            Contrast each group with this one. By default, every pair is contrasted.
        confidence_level : float
            The probability that the limits hold the true value.
        min_units : int
            Smaller groups are listed but not compared.
        method : {"beta", "gaussian"}
            Each group's default limits, which a group without a failure has too; or normal limits
            and Wald's test, which need dozens of failures in every group.
        rng : int or numpy.random.Generator, optional
            A seed, which makes the random draws repeatable.

        Returns
        -------
        Comparison

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> panel = model.simulate(1000, 30, rng=0)
        >>> panel["vendor"] = ("trajectory", ["Acme", "Bolt"] * 500)
        >>> groups = panel.smrel.estimate_by("vendor")
        >>> groups.compare(lambda fit: fit.observed.afr("step")).table.value.values.round(2)
        array([0.1, 0.1])
        """
        level, function = arguments.level(confidence_level), as_function(indicator, "indicator")
        min_units = arguments.whole("min_units", min_units)
        with silenced():
            estimates = {
                name: require_scalar(function(fit), "indicator") for name, fit in self.items()
            }
        return compare(
            self.attribute,
            estimates,
            [fit.trajectories for fit in self.values()],
            reference=reference,
            level=level,
            min_units=min_units,
            method=method,
            rng=rng,
        )

    def plot(
        self,
        indicator: Indicator = "reliability",
        ax: "Axes | None" = None,
        *,
        confidence_level: float = 0.95,
    ) -> "Axes":
        """Overlay the groups' curves. Needs matplotlib.

        Parameters
        ----------
        indicator : str or callable
            A method's name, or a function from a `Fit` to an `Estimate`.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        confidence_level : float
            The probability that the limits hold the true value.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> from matplotlib.figure import Figure
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> panel = model.simulate(1000, 30, rng=0)
        >>> panel["vendor"] = ("trajectory", ["Acme", "Bolt"] * 500)
        >>> panel.smrel.estimate_by("vendor").plot(ax=Figure().add_subplot()).get_xlabel()
        'Time (steps)'
        """
        function = as_function(indicator, "indicator")
        estimates = {group: function(fit) for group, fit in self.items() if fit.trajectories}
        values = {group: each._axes.with_edges(each.value) for group, each in estimates.items()}
        return plot_groups(
            values, lambda group: estimates[group]._drawn(confidence_level), self.attribute, ax
        )

    def __repr__(self) -> str:
        return describe_ranking(Ranking.of(self))


def estimate_by(panel: Panel, attribute: str, horizon: int | None, max_unexposed: float) -> Groups:
    check_settings(panel, max_unexposed)
    if not isinstance(attribute, str):
        raise InputError("Groups are the values of one unit attribute. Give its name.")
    counts, ungrouped = count_groups(panel, attribute, checked_horizon(panel, horizon))
    if not counts:
        raise InputError(f"No unit has a value of {attribute!r}.")
    if ungrouped:
        warn(f"{ungrouped:,} units have no {attribute!r}, and are in no group.")
    warn_of_long_gaps(Counts.total(list(counts.values())), panel)
    fits = {}
    for label, own in counts.items():
        labelled = LabelledCounts.of_panel(panel, own)
        labelled = replace(labelled, notes={**labelled.notes, "group": f"{attribute} = {label}"})
        sample = Group(int(own.trajectories), panel, attribute, label, own)
        fits[label] = Fit._of(FitContext.of(labelled, sample, max_unexposed))
    return Groups(attribute, fits, ungrouped)
