"""An estimate without its labels: a formula, the data that it is of, and its covariance."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import cloudpickle
import numpy as np
import pandas as pd

from smrel_xr.arrays import Floats, Ints, Mask
from smrel_xr.chain.differentiable import LONG, Differentiable
from smrel_xr.chain.law import Chain
from smrel_xr.errors import InputError, warn
from smrel_xr.estimates import unit_passes
from smrel_xr.estimates.sample import FittedSample, Sample
from smrel_xr.hazards.base import FittedChain
from smrel_xr.inference.covariance import (
    CovarianceRoot,
    check_covariance_size,
    check_table_size,
    standard_errors,
)

Fitted: TypeAlias = Mapping[FittedSample, FittedChain]
# Of each source's chain, in order. It holds no source, so that it can be pickled by itself.
Formula: TypeAlias = Callable[[Sequence[Chain]], Differentiable]

FEW_CLUSTERS = 10


class Cohort(NamedTuple):
    """Sources on the same trajectories. Different cohorts are independent."""

    sources: tuple[FittedSample, ...]
    robust: bool = False

    @property
    def sample(self) -> Sample:
        return self.sources[0].sample

    @property
    def needs_pass(self) -> bool:
        """The model gives the covariance of a single chain, if that is a model of the data."""
        return self.robust or len(self.sources) > 1 or self.sources[0].chain.calendar


@dataclass(frozen=True, eq=False)
class Statistic:
    """Arrays here are flat, and hold numbers even where the estimate is not available."""

    formula: Formula
    cohorts: tuple[Cohort, ...]
    max_unexposed: float
    cluster: str | None = None

    @property
    def sources(self) -> list[FittedSample]:
        return [source for cohort in self.cohorts for source in cohort.sources]

    @property
    def fitted(self) -> dict[FittedSample, FittedChain]:
        return {source: source.fitted for source in self.sources}

    @cached_property
    def differentiable(self) -> Differentiable:
        return self.evaluate(self.fitted)

    def evaluate(self, fitted: Fitted) -> Differentiable:
        """At other fits of the same sources, such as a resample's."""
        return self.formula([fitted[source].chain for source in self.sources])

    def __reduce__(self) -> tuple[Any, ...]:
        # A formula is a closure, and may hold a user's own function.
        formula = cloudpickle.dumps(self.formula)
        return _unpickled, (formula, self.cohorts, self.max_unexposed, self.cluster)

    @cached_property
    def available(self) -> Mask:
        """Whether each entry has a value, with a tolerable unexposed mass."""
        return ~np.isnan(self.differentiable.value).ravel() & self.known

    @property
    def supported(self) -> Mask:
        return self.differentiable.unexposed_mass.ravel() <= self.max_unexposed

    @property
    def known(self) -> Mask:
        """Like `supported`, but a model's own rows count: only standard errors need exposure."""
        return self.unknown_mass <= self.max_unexposed

    @cached_property
    def unknown_mass(self) -> Floats:
        """The part of the unexposed mass that no model's own row makes up for."""
        mass = self.differentiable.unexposed_mass.ravel()
        exact = [chain for source in self.sources if (chain := source.fitted.exact)]
        if not mass.any() or len(exact) < len(self.sources):
            return mass
        return self.formula(exact).unexposed_mass.ravel()

    @cached_property
    def extrapolated_mass(self) -> Floats:
        """The probability of reaching an age at which a shape goes beyond the range seen."""
        seen = [source.fitted.seen for source in self.sources]
        if not any(seen):
            return np.zeros(self.differentiable.value.size)
        chains = [
            own or replace(source.chain, known=np.ones_like(source.chain.known))
            for own, source in zip(seen, self.sources, strict=True)
        ]
        return self.formula(chains).unexposed_mass.ravel()

    @cached_property
    def value(self) -> Floats:
        return np.where(self.available, self.differentiable.value.ravel(), np.nan)

    def then(self, function: Callable[[Differentiable], Differentiable]) -> "Statistic":
        formula = self.formula
        return replace(self, formula=lambda chains: function(formula(chains)))

    def to_se(self, variance: Floats) -> Floats:
        se = standard_errors(variance, self.differentiable)
        return np.where(self.available & self.supported, se, np.nan)

    @cached_property
    def se(self) -> Floats:
        by_pass = (unit_passes.squares(c.sources, self.tables(c)) for c in self.sandwiched)
        return self.to_se(sum(by_pass, self.root.variance()))

    def se_at(self, places: Ints) -> Floats:
        """Of a few entries, without the cost of a long curve's others."""
        if "se" in vars(self) or self.value.size < LONG:
            return self.se[places]
        return self.then(lambda whole: whole.flat()[places]).se

    @cached_property
    def covariance(self) -> Floats:
        check_covariance_size(self.differentiable.value.size)
        by_pass = (unit_passes.gram(c.sources, self.tables(c)) for c in self.sandwiched)
        covariance = sum(by_pass, self.root.covariance())
        varies = standard_errors(np.diag(covariance), self.differentiable) > 0
        covariance *= np.outer(varies, varies)
        return covariance

    @property
    def sandwiched(self) -> list[Cohort]:
        """The cohorts whose covariance is not in `root`, but is summed over units in a pass."""
        return [] if self.cluster else [cohort for cohort in self.cohorts if cohort.needs_pass]

    @property
    def root(self) -> CovarianceRoot:
        if self.cluster:
            return CovarianceRoot(self.differentiable.value.size, lambda _: [self.cluster_sums])
        modelled = (cohort.sources[0].fitted for cohort in self.cohorts if not cohort.needs_pass)
        return model_root(self.differentiable, modelled)

    def tables(self, cohort: Cohort) -> list[Floats]:
        cohort.sample.require_trajectories()
        return [s.fitted.influence_table(self.differentiable, s.histogram) for s in cohort.sources]

    def robust(self, cluster: str | None = None) -> "Statistic":
        for source in self.sources:
            source.require_unit_effects()
        cohorts = tuple(cohort._replace(robust=True) for cohort in self.cohorts)
        return replace(self, cohorts=cohorts, cluster=cluster)

    @cached_property
    def clusters(self) -> list[Ints]:
        """Each cohort's cluster numbers. Groups of one fleet can share a cluster."""
        fleets = [cohort.sample.fleet for cohort in self.cohorts]
        values = [np.asarray(c.sample.panel.attribute(str(self.cluster))) for c in self.cohorts]
        codes, labels = pd.factorize(np.concatenate(values), sort=True)
        if (codes < 0).any():
            raise InputError(
                f"{np.count_nonzero(codes < 0):,} units have no {self.cluster!r}. "
                "Give each of them a cluster, if need be its own."
            )
        owners = [
            next(k for k, f in enumerate(fleets) if f.same_trajectories(own)) for own in fleets
        ]
        sizes = [len(own) for own in values]
        present, numbers = np.unique(
            codes + np.repeat(owners, sizes) * len(labels), return_inverse=True
        )
        if len(present) < 2:
            raise InputError(
                f"All units have the same {self.cluster!r}. Clusters need two or more."
            )
        if len(present) < FEW_CLUSTERS:
            warn(
                f"With only {len(present)} clusters, the standard errors are too small on average."
            )
        return np.split(numbers, np.cumsum(sizes)[:-1])

    @cached_property
    def n_clusters(self) -> int:
        return int(max(numbers.max() for numbers in self.clusters)) + 1

    @cached_property
    def cluster_sums(self) -> Floats:
        check_table_size(self.n_clusters, self.differentiable.value.size, "clusters")
        parts = [
            unit_passes.cluster_sums(cohort.sources, self.tables(cohort), numbers)
            for cohort, numbers in zip(self.cohorts, self.clusters, strict=True)
        ]
        return unit_passes.add_cluster_sums(parts)[1]


def _unpickled(formula: bytes, *fields: Any) -> Statistic:
    return Statistic(cloudpickle.loads(formula), *fields)


def model_root(differentiable: Differentiable, fitted: Iterable[FittedChain]) -> CovarianceRoot:
    """The covariance of a function of independent chains, if their models are true."""
    roots = [own.error_root(differentiable) for own in fitted]
    return CovarianceRoot.total(differentiable.value.size, roots)


def joint(
    parts: Sequence[Statistic],
    combine: Callable[[list[Differentiable]], Differentiable],
    independent: bool | None = None,
) -> Statistic:
    """A function of several statistics. `independent` settles the relations that are unknown."""
    if len({part.cluster for part in parts}) > 1:
        raise InputError("These estimates are clustered differently. Call robust() on the result.")
    cohorts: list[Cohort] = []
    twins: dict[FittedSample, FittedSample] = {}
    for part in parts:
        places = [_place(cohort.sample, cohorts, independent) for cohort in part.cohorts]
        for cohort, place in zip(part.cohorts, places, strict=True):
            if place is None:
                cohorts.append(cohort)
                continue
            sources = cohorts[place].sources
            for source in cohort.sources:
                twins[source] = next(filter(source.equals, sources), source)
                sources += () if twins[source] in sources else (source,)
            cohorts[place] = Cohort(sources, cohort.robust or cohorts[place].robust)

    every = [source for cohort in cohorts for source in cohort.sources]
    terms = [(p.formula, [every.index(twins.get(s, s)) for s in p.sources]) for p in parts]

    def formula(chains: Sequence[Chain]) -> Differentiable:
        return combine([term([chains[k] for k in places]) for term, places in terms])

    strictest = min(part.max_unexposed for part in parts)
    return Statistic(formula, tuple(cohorts), strictest, parts[0].cluster)


def _place(sample: Sample, cohorts: list[Cohort], independent: bool | None) -> int | None:
    """The cohort with the same trajectories, or None if the sample is independent of them all."""
    for place, cohort in enumerate(cohorts):
        if sample.is_same(cohort.sample):
            if independent:
                raise InputError(
                    "These estimates are of the same trajectories, so not independent."
                )
            return place
    unknown = [k for k, cohort in enumerate(cohorts) if not sample.is_disjoint(cohort.sample)]
    if independent or not unknown:
        return None
    if independent is None:
        raise InputError(
            "It is not known how the trajectories behind these estimates are related. Use "
            "a.minus(b, independent=True) if they share no unit, or independent=False if they are "
            "the same units in the same order. For a group against the rest of its fleet, make "
            "both of them groups."
        )
    if len(unknown) > 1 or not unit_passes.holds(cohorts[unknown[0]].sample, sample):
        raise InputError("independent=False pairs the trajectories, but they are not the same.")
    return unknown[0]
