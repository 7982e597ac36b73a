"""A fitted regression as plain numbers, and as a saved fit holds it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from os import PathLike
from typing import Any, Self

import numpy as np
from scipy.special import ndtr, stdtrit

from smrel_xr.arrays import Floats, Mask
from smrel_xr.errors import InputError
from smrel_xr.estimates.sample import Sample, Scanner
from smrel_xr.fits import saving
from smrel_xr.fits.assuming import shapes
from smrel_xr.fits.context import FitContext
from smrel_xr.panel.base import Panel
from smrel_xr.regression.baselines import Baseline, Baselines
from smrel_xr.regression.terms import Factor, Number, Terms

FEW_EVENTS = 20  # The sandwich of a term with fewer is often far too small.
NO_UNITS = (
    "This is an estimate of a regression, whose errors are robust already. It has no influence "
    "vectors or bootstrap, and cannot be paired with another estimate. To compare two kinds of "
    "unit, use the regression's coefficients."
)


class Regressed(Sample):
    """The units of a regression. Its estimates bring their own errors, and take no pass."""

    @property
    def panel(self) -> Panel:
        raise InputError(NO_UNITS)

    @property
    def scanner(self) -> Scanner:
        raise InputError(NO_UNITS)

    @property
    def has_trajectories(self) -> bool:
        return False

    def require_trajectories(self) -> None:
        raise InputError(NO_UNITS)


@dataclass(frozen=True, eq=False)
class Solution:
    """`context` has the counts of the units that were used, and the shapes of all the states.

    The parameters are as `Baselines` orders them, and other arrays are by column of the terms.
    """

    context: FitContext
    terms: Terms
    baselines: Baselines
    event: str  # "failure", "repair" or "transition".
    log_likelihood: float
    aic: float
    missing: dict[str, int]  # The units that lack each attribute,
    left_out: list[int]  # and all those units, with their events.
    cluster: str | None
    n_clusters: int | None
    parameters: Floats
    root: Floats
    model_root: Floats
    degrees_of_freedom: Floats
    is_unbounded: Mask
    # Of a level with no event: those expected at the base level's rate, as if units were alike,
    # and the number of events that would make that figure as sure as it is.
    expected: Floats
    support: Floats

    @property
    def beta(self) -> Floats:
        return self.parameters[self.baselines.size :]

    @property
    def is_estimated(self) -> Mask:
        return self.terms.is_free & ~self.is_unbounded

    @property
    def n_events(self) -> int:
        return int(self.context.counts.transitions.sum(axis=1)[self.baselines.affected].sum())

    def of_beta(self, root: Floats) -> Floats:
        return root[:, self.baselines.size :]

    @cached_property
    def floored_root(self) -> Floats:
        """The sandwich, but where it rests on little, at least the model's variance."""
        terms, events = self.terms, np.full(len(self.terms), self.n_events)
        for factor, code, column in terms.levels():
            events[column] = min(factor.events[code], factor.events[factor.base])
        model, robust = (
            (self.of_beta(root) ** 2).sum(axis=0) for root in (self.model_root, self.root)
        )
        is_doubtful = (events < FEW_EVENTS) | (self.cluster is not None)
        shortfall = np.maximum(model - robust, 0) * (is_doubtful & self.is_estimated)
        more = np.diag(np.sqrt(shortfall))[shortfall > 0]
        return np.vstack([self.root, np.pad(more, [(0, 0), (self.baselines.size, 0)])])

    @property
    def few_clusters_factor(self) -> float:
        """A sandwich over clusters is too small on average by this factor."""
        return float(np.sqrt(self.n_clusters / (self.n_clusters - 1))) if self.n_clusters else 1.0

    def widening(self, critical_value: float, degrees_of_freedom: Any) -> Floats:
        """Student's critical value in place of the normal one, with that factor."""
        student = -stdtrit(np.minimum(degrees_of_freedom, 1e15), ndtr(-critical_value))
        return np.asarray(student * self.few_clusters_factor)

    def upper_ratios(self, critical_value: float) -> Floats:
        """The ratio at which no event is just unlikely, by the exact test of two Poisson counts."""
        with np.errstate(all="ignore"):
            count = self.support * np.expm1(-np.log(ndtr(-critical_value)) / self.support)
            return np.where(self.expected > 0, count / self.expected, np.inf)

    def save(
        self,
        more: dict[str, Any],
        path: str | PathLike[str],
        overwrite: bool,
        storage_options: dict[str, Any] | None,
    ) -> None:
        """As a saved fit of the fleet's counts, with `more` among its settings."""
        context = self.context
        settings = {"down": list(context.states.down), "max_unexposed": context.max_unexposed}
        settings |= {"shapes": list(shapes(context).items()), "regression": self._to_settings()}
        saving.save(context.labelled, settings | more, path, overwrite, storage_options)

    def _to_settings(self) -> dict[str, Any]:
        plain = {own.name: getattr(self, own.name) for own in fields(self)[3:]}
        return {name: np.asarray(own).tolist() for name, own in plain.items()} | {
            "terms": asdict(self.terms),
            "affected": self.baselines.affected.tolist(),
            "flattened": [[own.state, own.flattened.tolist()] for own in self.baselines.each],
        }

    @classmethod
    def from_settings(cls, context: FitContext, saved: Mapping[str, Any]) -> Self:
        terms = Terms(
            saved["terms"]["names"],
            [Number(**own) for own in saved["terms"]["numbers"]],
            [Factor(**own) for own in saved["terms"]["factors"]],
        )
        affected, transitions = np.array(saved["affected"]), context.counts.transitions
        each = [
            Baseline.of(state, transitions, context.shapes[state] or "", np.array(flat), affected)
            for state, flat in saved["flattened"]
        ]
        plain = {own.name: saved[own.name] for own in fields(cls)[3:]}
        arrays = {own.name for own in fields(cls) if own.type in (Floats, Mask)}
        plain |= {name: np.array(plain[name]) for name in arrays}
        baselines = Baselines(each, affected, context.n_ages)
        if len(plain["parameters"]) != baselines.size + len(terms):
            raise ValueError("its parameters do not match its shapes")
        return cls(context, terms, baselines, **plain)
