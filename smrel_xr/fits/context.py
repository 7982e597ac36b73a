"""What a fit knows, and how an indicator's formula becomes an Estimate of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from smrel_xr import arguments
from smrel_xr.arrays import Array, Floats, Mask
from smrel_xr.chain.differentiable import Differentiable
from smrel_xr.chain.formulas import System
from smrel_xr.chain.law import Chain
from smrel_xr.counting.counts import Counts
from smrel_xr.counting.follow_up import AT_RISK, FAILED, FATES
from smrel_xr.counting.histogram import ANY_STATE, CountingScheme, fold
from smrel_xr.counting.tally import check_size
from smrel_xr.errors import InputError, UnexposedRowsWarning, warn
from smrel_xr.estimates import required_rows, unit_passes
from smrel_xr.estimates.axes import Axes, steps
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.estimates.quantity import Quantity
from smrel_xr.estimates.ranges import PROBABILITY, Range
from smrel_xr.estimates.sample import FittedSample, Sample
from smrel_xr.estimates.statistic import Cohort, Statistic
from smrel_xr.fits.labelled_counts import LabelledCounts
from smrel_xr.hazards.base import HazardModel
from smrel_xr.hazards.known import Known
from smrel_xr.hazards.per_age.plug_in import PerAge
from smrel_xr.hazards.shapes.assumed import Assumed, endless_edges
from smrel_xr.hazards.shapes.state_law import Choice
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.panel.schema import Label, Labels, States, as_labels

NO_START = Message(
    "no unit was observed at time 0, so the mix of starting states is unknown.",
    Advice(" Name a state with start=.", command=""),
)
NO_COHORT = Message(
    "the empirical estimator found no unit that was observed at time 0 in such a state."
)
NEVER_LEFT = Advice(" If a state is never left, name it with ", Option("absorbing"), ".")
SHORTER = Message(Advice(" Use a shorter ", Option("horizon"), "."), NEVER_LEFT)


@dataclass(frozen=True)
class Target:
    """The chain that an indicator is asked of."""

    source: FittedSample
    down: Mask
    start: int | None
    trials: Floats  # The units behind each time, infinite where the answer is known.
    until: int
    start_age: int = 0


@dataclass(frozen=True, eq=False)
class FitContext:
    """`states` may name other down states than those with which the counts were made."""

    labelled: LabelledCounts
    states: States
    sample: Sample
    max_unexposed: float
    shapes: tuple[Choice | None, ...] = ()  # By state, or empty for the per-age fit.
    _empirical: dict[CountingScheme, FittedSample] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        labelled: LabelledCounts,
        sample: Sample | None,
        max_unexposed: float,
        down: Labels | None = None,
    ) -> Self:
        states = labelled.states.with_roles(down)
        states.require_up_and_down()
        sample = sample or Sample(int(labelled.counts.trajectories))
        return cls(
            labelled, states, sample, arguments.between("max_unexposed", max_unexposed, 0, 1)
        )

    @property
    def counts(self) -> Counts:
        return self.labelled.counts

    @property
    def horizon(self) -> int:
        return self.counts.horizon

    @property
    def units(self) -> str:
        return self.labelled.step.units

    @property
    def n_ages(self) -> int:
        return int(self.counts.transitions.shape[1])

    @property
    def has_repairs(self) -> bool:
        return not set(self.states.down) <= set(self.states.absorbing)

    def steps(self, dim: str, first: int, last: int) -> xr.Variable:
        return steps(dim, first, last + 1, self.labelled.step)

    @cached_property
    def sojourns(self) -> FittedSample:
        """The paper's counts, and the chain of the matrix estimators."""
        counts, absorbing = self.counts, self.states.is_absorbing
        scheme = CountingScheme("sojourns", self.horizon, self.n_ages, tuple(absorbing.tolist()))
        histogram = fold(counts.initial, counts.transitions, counts.late_entries)
        rows = self.labelled.known_rows
        model: HazardModel = PerAge.of(scheme) if rows is None else Known(rows, scheme.absorbing)
        if self.shapes:
            model = Assumed(self.shapes, scheme.absorbing)
        down = tuple(self.states.is_down.tolist())
        return FittedSample(
            self.sample, scheme, histogram, self.states.labels, model, counts.exposed_units, down
        )

    def sojourns_to(self, n_ages: int) -> FittedSample:
        """`sojourns`, with a chain of at least so many ages."""
        if n_ages <= self.n_ages:
            return self.sojourns
        check_size(1, len(self.states), n_ages, 0)
        return self.sojourns.extended(n_ages)

    def endless(self, n_ages: int) -> FittedSample:
        """`sojourns`, with the shapes carried on to any age: past `n_ages`, in ever wider spans."""
        if not isinstance(model := self.sojourns.model, Assumed):
            raise InputError(
                "The full time to failure goes past the ages seen, so it needs a hazard with a "
                "shape. Use fit.assume('weibull'), or another shape."
            )
        longer = self.sojourns.extended(len(endless_edges(n_ages)) - 1)
        return replace(longer, model=replace(model, endless_from=n_ages))

    @property
    def chain(self) -> Chain:
        return self.sojourns.chain

    def start_code(self, start: Label | None) -> int | None:
        if start is None:
            return None
        if len(as_labels(start)) != 1:
            raise InputError(f"start={start!r} must be one state.")
        return self.states.code(as_labels(start)[0], "start")

    def age_cap(self, age_cap: int | None) -> int:
        most = np.inf if self.shapes else self.n_ages
        if age_cap is not None and arguments.whole("age_cap", age_cap) > most:
            raise InputError(
                f"age_cap={age_cap} is past the data, which cover ages below {self.n_ages}. "
                f"Give at most {self.n_ages}."
            )
        return self.horizon if age_cap is None else int(age_cap)

    def reach(self, estimator: str) -> int:
        """The last time of which the data say anything to this estimator."""
        by_age = estimator == "matrix" or self._is_one_life_by_age
        return max(self.horizon, self.n_ages) if by_age else self.horizon

    @property
    def _is_one_life_by_age(self) -> bool:
        """Kaplan-Meier is then the same as the per-age model, which knows the older ages too."""
        is_by_age = self.counts.units_by_age == self.counts.trajectories
        return bool(is_by_age) and np.count_nonzero(~self.states.is_absorbing) == 1

    def target(
        self,
        start: Label | None,
        estimator: str = "matrix",
        follows: Any = "first_failure",
        *,
        until: int | None = None,
        start_age: int = 0,
    ) -> Target:
        """`follows` is the kind of counting scheme that the empirical estimator needs."""
        code, age = self.start_code(start), arguments.whole("start_age", start_age, 0)
        until = self.horizon if until is None else arguments.whole("until", until)
        if age and code is None:
            code = self._only_start()
        if arguments.one_of("estimator", estimator, ("matrix", "empirical")) == "matrix":
            source = self.sojourns_to(until + age)
        elif until <= self.horizon and not age:
            return self._empirical_target(code, follows, until)
        elif self._is_one_life_by_age:
            source = self.sojourns_to(until + age)
            source = replace(source, model=PerAge.of(source.scheme))
        else:
            raise InputError(
                f"The empirical estimator follows units from their start to the horizon, "
                f"{self.horizon}. For start_age= or a later until=, use estimator='matrix'."
            )
        trials = _up_to(self._trials(self.counts.observed, code), until)
        return Target(source, self.states.is_down, code, trials, until, age)

    def _only_start(self) -> int:
        live = np.flatnonzero(~self.states.is_down & ~self.states.is_absorbing)
        if len(live) != 1:
            raise InputError("start_age= is an age in one state. Name that state with start=.")
        return int(live[0])

    def _empirical_target(self, start: int | None, kind: Any, until: int) -> Target:
        cohort, down = (
            slice(None) if start is None else slice(start, start + 1),
            self.states.is_down,
        )
        scheme = replace(
            self.sojourns.scheme,
            kind=kind,
            n_ages=self.horizon,
            down=() if kind == "calendar" else tuple(down.tolist()),
            start=ANY_STATE if start is None else start,
        )
        if scheme not in self._empirical:
            if kind == "first_failure":
                histogram = self._first_failures(scheme, cohort)
            else:
                (histogram,) = unit_passes.histograms(self.sample, [scheme])
            self._empirical[scheme] = self._empirical_sample(scheme, histogram)
        source = self._empirical[scheme]
        followed = self._trials(self.counts.followed[cohort].sum(axis=0), start)
        return Target(source, np.array(source.down), None, _up_to(followed, until), until)

    def _trials(self, observed: Array, start: int | None) -> Floats:
        if start is None:
            return observed * 1.0
        # No more units speak of a state than took a step from it.
        trials = np.minimum(observed, self.row_trials[start].max())
        trials[slice(None if self.states.is_absorbing[start] else 1)] = np.inf
        return np.asarray(trials)

    @property
    def row_trials(self) -> Floats:
        """[state, age]: N_x, and infinity for the rows that are known."""
        return np.where(self.states.is_absorbing[:, None], np.inf, self.sojourns.fitted.exposure)

    @property
    def sojourn_trials(self) -> Floats:
        """[state, age]: the sojourns whose fate up to that age is known, as Peto counts them."""
        reach = self.chain.survival[:, :-1]
        trials = np.where(reach > 0, self.row_trials / np.where(reach > 0, reach, 1), np.inf)
        return np.minimum.accumulate(trials, axis=1)

    def _empirical_sample(self, scheme: CountingScheme, histogram: Array) -> FittedSample:
        labels, down = self.states.labels, self.states.is_down
        if scheme.kind != "calendar":
            fates = np.arange(scheme.shape[0])
            labels = ("watched", "failed", "safe", *self.states.down)[: len(fates)]
            down = fates >= len(FATES) if scheme.kind == "first_mode" else fates == FAILED
        model = PerAge.of(scheme)
        return FittedSample(
            self.sample, scheme, histogram, labels, model, down=tuple(down.tolist())
        )

    def share_calendar_counts(self, shorter: Sequence["FitContext"]) -> None:
        """In one pass, count this fit's calendar histograms at shorter horizons too."""
        wanted = [
            (other, replace(scheme, horizon=other.horizon, n_ages=other.horizon))
            for scheme in self._empirical
            if scheme.kind == "calendar"
            for other in shorter
        ]
        histograms = (
            unit_passes.histograms(self.sample, [scheme for _, scheme in wanted]) if wanted else []
        )
        for (other, scheme), histogram in zip(wanted, histograms, strict=True):
            other._empirical[scheme] = other._empirical_sample(scheme, histogram)

    def _first_failures(self, scheme: CountingScheme, cohort: slice) -> Array:
        if self.states.down != self.labelled.states.down:
            raise InputError(
                "First failures were counted for ",
                Option("down", list(self.labelled.states.down)),
                ".",
                Advice(
                    " For an empirical estimate, count the panel again with ",
                    Option("down", list(self.states.down)),
                    ".",
                ),
            )
        counts = self.counts
        by_fate = counts.first_censored, counts.first_failures, counts.first_safe
        ends = np.stack([own[cohort].sum(axis=0) for own in by_fate[: scheme.shape[0]]], axis=-1)
        histogram = np.zeros(scheme.shape, ends.dtype)
        histogram[AT_RISK, :, :-1], histogram[:, 0, -1] = ends[1:], ends[0]
        entries = counts.first_entries[cohort].sum(axis=0)
        histogram[AT_RISK, 1:, -1] = entries[1:-1]
        histogram[AT_RISK, 0, -1] += ends[1:].sum() - entries.sum()
        return histogram

    def estimate(
        self,
        axes: Axes,
        indicator: Callable[[System], Differentiable],
        target: Target,
        *,
        trials: Floats | None = None,
        within: Range | None = None,
        way_out: Message = SHORTER,
        uses_initial_law: bool = True,
    ) -> Estimate:
        source, down, start = target.source, target.down, target.start
        until, start_age = target.until, target.start_age
        problem = NO_START if source.scheme.kind == "sojourns" else NO_COHORT

        def formula(chains: Sequence[Chain]) -> Differentiable:
            differentiable = indicator(System(chains[0], down, until, start, start_age))
            if uses_initial_law and start is None and not chains[0].initial.any():
                return replace(differentiable, value=differentiable.value * np.nan, problem=problem)
            return differentiable

        statistic = Statistic(formula, (Cohort((source,)),), self.max_unexposed)
        within = within or (Range() if trials is None else PROBABILITY)
        return explained(Quantity(statistic, axes, trials, range=within), way_out)


def _up_to(by_time: Floats, last: int) -> Floats:
    return by_time[np.minimum(np.arange(last + 1), len(by_time) - 1)]


def explained(quantity: Quantity, way_out: Message = SHORTER) -> Estimate:
    """The estimate, with a warning and a note of whatever it lacks."""
    statistic, name = quantity.statistic, quantity.axes.name
    note = required_rows.unexposed_note(statistic, name, way_out)
    if note:
        warn(note, category=UnexposedRowsWarning)
    if (np.isnan(statistic.differentiable.value).ravel() & statistic.supported).any():
        where = " in part" if statistic.available.any() else ""
        undefined = Message(f"{name} is NaN{where}: ", statistic.differentiable.problem or "")
        warn(undefined)
        note = Message(note, " ", undefined) if note else undefined
    return Estimate(quantity, note)
