"""The fitted chain of a unit with given covariates, whose errors include those of beta."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np

from smrel_xr.arrays import Array, Floats
from smrel_xr.chain.differentiable import Differentiable
from smrel_xr.errors import InputError, warn
from smrel_xr.estimates.axes import Axes
from smrel_xr.estimates.direct import direct_statistic
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.estimates.sample import FittedSample
from smrel_xr.fits import assuming
from smrel_xr.fits.context import FitContext, Target
from smrel_xr.hazards.shapes.assumed import Assumed, AssumedChain
from smrel_xr.hazards.shapes.base import Shape
from smrel_xr.hazards.shapes.lifetime_laws import Lognormal
from smrel_xr.hazards.shapes.solver import Likelihood, Maximum
from smrel_xr.hazards.shapes.state_law import UNBOUNDED, Choice, StateLaw
from smrel_xr.inference.covariance import CovarianceRoot
from smrel_xr.panel.schema import Label
from smrel_xr.regression.solution import Solution

NO_RECORDS = (
    "This is the fit of one kind of unit in a regression. It has no records of its own, so only "
    "the model speaks of it. For what happened to a group of units, use ds.smrel.estimate_by()."
)
_USUAL = 1.96


class Scaled(Shape):
    """A multiple of a shape's hazard. The log of the factor is one more entry of theta."""

    def __init__(self, shape: Shape) -> None:
        self.shape, self.names, self.penalty = shape, shape.names, shape.penalty

    def first_guess(self, rate: float) -> Floats:
        return np.append(self.shape.first_guess(rate), 0)

    def design(self, ages: Floats, widths: Floats) -> Floats:
        return self.shape.design(ages, widths)

    def with_trend(self) -> Shape:
        twin = self.shape.with_trend()
        return self if twin is self.shape else Scaled(twin)

    def log_increments(self, theta: Floats, design: Floats) -> tuple[Floats, Floats]:
        logs, slopes = self.shape.log_increments(theta[:-1], design)
        return logs + theta[-1], np.column_stack([slopes, np.ones(len(logs))])

    def parameters(self, theta: Floats) -> tuple[Floats, Floats]:
        """NaN if the multiple is not of the same family."""
        if np.isinf(theta[-1]) or (isinstance(self.shape, Lognormal) and theta[-1]):
            return np.full(len(self.names), np.nan), np.zeros((len(self.names), len(theta)))
        level = self.shape.first_guess(np.exp(1) * 1e-9) - self.shape.first_guess(1e-9)
        values, slopes = self.shape.parameters(theta[:-1] + theta[-1] * level)
        return values, np.column_stack([slopes, slopes @ level])


@dataclass(frozen=True, eq=False)
class RegressedLaw(StateLaw):
    """The rows of the root are the same independent errors in every state of the regression."""

    shared_root: Floats

    @cached_property
    def root(self) -> Floats:
        return self.shared_root


@dataclass(frozen=True, eq=False)
class ProfileChain(AssumedChain):
    def error_root(self, differentiable: Differentiable) -> CovarianceRoot:
        shared = [state for state, law in self.laws.items() if isinstance(law, RegressedLaw)]

        def blocks(_: int) -> Iterator[Floats]:
            for state in sorted(self.laws.keys() - shared):
                yield from self.sensitivities(differentiable, state)
            each = (np.vstack([*self.sensitivities(differentiable, state)]) for state in shared)
            yield np.asarray(sum(each))

        n = differentiable.value.size
        parts = [self.unshaped.error_root(differentiable), CovarianceRoot(n, blocks)]
        return CovarianceRoot.total(n, parts)


@dataclass(frozen=True)
class Profile(Assumed):
    """`x` tells two apart. For a level with no event, `unseen` has what stands for its counts."""

    x: tuple[float, ...] = ()
    laws: Mapping[int, StateLaw] = field(default_factory=dict, compare=False)
    unseen: Mapping[int, Floats] = field(default_factory=dict, compare=False)

    def fit(self, histogram: Array) -> ProfileChain:
        found = super().fit(histogram)
        transitions = found.transitions * 1.0 if self.unseen else found.transitions
        for state, own in self.unseen.items():
            transitions[state, : len(own)] = own
        return ProfileChain(found.chain, transitions, found.n_initial, found.laws, found.increments)

    def _law(self, state: int, choice: Choice, transitions: Array) -> StateLaw | None:
        return self.laws.get(state) or super()._law(state, choice, transitions)

    @classmethod
    def of(cls, solution: Solution, x: Floats) -> Self:
        """`x` has the value of each column."""
        context, has_none = solution.context, solution.terms.has_no_event
        log_factor, unseen = float(x @ np.where(has_none, 0, solution.beta)), {}
        if (own := has_none & (x != 0)).any():
            unseen = _as_if_unseen(solution, log_factor, solution.upper_ratios(_USUAL)[own].prod())
        laws = _laws(solution, x, -np.inf if unseen else log_factor)
        absorbing = tuple(context.states.is_absorbing.tolist())
        return cls(context.shapes, absorbing, x=tuple(x.tolist()), laws=laws, unseen=unseen)


def _laws(solution: Solution, x: Floats, log_factor: float) -> dict[int, StateLaw]:
    root = solution.floored_root
    if solution.n_clusters:
        root = root * solution.widening(_USUAL, _degrees_of_freedom(solution, x)) / _USUAL
    whole = np.append(solution.parameters, log_factor)
    root, laws = np.column_stack([root, solution.of_beta(root) @ x]), {}
    for own, place in zip(solution.baselines.each, solution.baselines.places, strict=True):
        shapes, entries = [], []
        for shape, part, is_affected in zip(own.shapes, own.places, own.is_affected, strict=True):
            shapes.append(Scaled(shape) if is_affected else shape)
            entries += [*range(place.start + part.start, place.start + part.stop)]
            entries += [-1] * bool(is_affected)
        zeros = np.zeros((len(entries), len(entries)))
        maximum = Maximum(whole[entries], Likelihood(np.nan, zeros[0], zeros), zeros, True)
        laws[own.state] = RegressedLaw(
            own.steps, own.targets, shapes, maximum, own.flattened, root[:, entries]
        )
    return dict(laws)


def _degrees_of_freedom(solution: Solution, x: Floats) -> float:
    """The fewest among such a unit's terms. A base level is as sure as its best contrast."""
    own = np.where(solution.is_estimated, solution.degrees_of_freedom, np.nan)
    for factor in solution.terms.factors:
        levels = own[solution.terms.columns[factor.name]]
        levels[factor.base] = np.fmax.reduce(levels)
    return float(np.fmin.reduce(own[x != 0], initial=(solution.n_clusters or np.inf) - 1))


def _as_if_unseen(solution: Solution, log_factor: float, upper_ratio: float) -> dict[int, Floats]:
    """The fleet's steps without the events, and so few that they give the same upper limit."""
    baselines, transitions = solution.baselines, solution.context.counts.transitions
    hazards = baselines.at(solution.parameters).tables.hazards[:, :-1, 0] * np.exp(log_factor)
    expected = (hazards * transitions[baselines.is_regressed].sum(axis=-1)).sum()
    share, unseen = max(-np.log(0.025) / (upper_ratio * expected), 1e-12), {}
    for state in np.flatnonzero(baselines.is_regressed).tolist():
        unseen[state] = share * transitions[state] * ~baselines.affected[state]
        unseen[state][:, state] += share * transitions[state] @ baselines.affected[state]
    return unseen


@dataclass(frozen=True, eq=False)
class ProfileContext(FitContext):
    """The fleet's counts, with the hazards of one kind of unit."""

    profile: Profile | None = None

    @classmethod
    def at(cls, solution: Solution, x: Floats) -> Self:
        own = {each.name: getattr(solution.context, each.name) for each in fields(FitContext)}
        return cls(**own, profile=Profile.of(solution, x))

    @cached_property
    def sojourns(self) -> FittedSample:
        assert self.profile is not None
        return replace(super().sojourns, model=self.profile)

    def target(
        self, start: Label | None, estimator: str = "matrix", *args: Any, **kw: Any
    ) -> Target:
        if estimator == "empirical":
            raise InputError(NO_RECORDS)
        return super().target(start, estimator, *args, **kw)


def columns_of(solution: Solution, values: Mapping[str, Any]) -> tuple[Floats, dict[str, Label]]:
    """The x of a unit with these values, and the values as the regression spells them."""
    terms = solution.terms
    if set(values) != set(terms.names):
        raise InputError(
            f"Give a value for each covariate, and for nothing else: {', '.join(terms.names)}."
        )
    x, spelled = np.zeros(len(terms)), dict[str, Label]()
    for column, number in enumerate(terms.numbers):
        value = values[number.name]
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise InputError(f"{number.name!r} takes one finite number, not {value!r}.")
        spelled[number.name] = value = float(value)
        x[column] = (value - number.centre) / number.scale
        if not number.lowest <= value <= number.highest:
            warn(
                f"No unit has {number.name!r} at {value:g}: its values run from {number.lowest:g} "
                f"to {number.highest:g}. Only the straight line speaks of such a unit."
            )
    for factor in terms.factors:
        code = factor.code(values[factor.name])
        x[terms.columns[factor.name].start + code], spelled[factor.name] = 1, factor.labels[code]
    _require_bounded(solution, x)
    return x, {name: spelled[name] for name in terms.names}


def _require_bounded(solution: Solution, x: Floats) -> None:
    """Each log hazard is the sum of two parts, whose unbounded errors may cancel."""
    baselines, root = solution.baselines, solution.model_root
    if not solution.is_unbounded.any():
        return
    for own, place in zip(baselines.each, baselines.places, strict=True):
        hazards, slopes = own.by_kind(own.increments(solution.parameters[place]))
        age = own.steps.jumps[own.is_affected].sum(axis=0).argmax()
        errors = root[:, place] @ slopes[0, age] / hazards[0, age] + solution.of_beta(root) @ x
        if not np.linalg.norm(errors) < UNBOUNDED:
            raise InputError(
                "The hazard of such a unit rests on an effect that does not converge. The "
                "regression's notes say which."
            )


def parameters(context: ProfileContext) -> Estimate:
    """As those of an assumed fit, but with errors that the states share."""
    quantity = assuming.parameters(context)._quantity
    table = quantity.statistic.sources[0].fitted
    roots, laws = dict(vars(table)["roots"]), context.profile.laws if context.profile else {}
    shared = sum(roots.pop(state) for state in laws)
    statistic = direct_statistic(
        table.chain.initial, np.vstack([shared, *roots.values()]), context.sample
    )
    axes: Axes = quantity.axes
    statistic = statistic.then(lambda numbers: numbers.reshape(axes.shape))
    return Estimate(quantity._replace(statistic=statistic, own_limits=None))
