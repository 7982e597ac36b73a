"""The indicators of a fit. Each method names a formula of `chain.formulas` and labels it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from smrel_xr import arguments
from smrel_xr.arrays import Floats, Mask
from smrel_xr.chain import formulas, sojourn_laws
from smrel_xr.chain.differentiable import Differentiable, stack
from smrel_xr.chain.formulas import System
from smrel_xr.chain.law import Chain
from smrel_xr.errors import InputError
from smrel_xr.estimates.axes import Axes, labels, state_coords
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.estimates.ranges import Range
from smrel_xr.fits import indicator_ranges as ranges
from smrel_xr.fits.context import NEVER_LEFT, FitContext, Target
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.panel.schema import Label

_SMALLER_CAP = Message(Advice(" Use a smaller ", Option("age_cap"), "."))
_SHAPE_ALL = Message(Advice(" Give each up state a shape."), NEVER_LEFT)
_WAYS_OUT = Message(
    Advice(
        " Use a smaller ",
        Option("age_cap"),
        " (see fit.largest_age_cap()), or ",
        Option("restrict", "calendar"),
        ".",
    ),
    NEVER_LEFT,
)


class Indicators:
    """Options that several methods share:

    start
        Describe a unit that enters this state at time 0, and not one drawn from the initial law.
        Empirical estimators then use only the units that start there.
    estimator : {"matrix", "empirical"}
        The semi-Markov plug-in; or Kaplan-Meier and Aalen-Johansen, which assume no model.
    restrict : {"age", "calendar", None}
        Stop the time to failure when one sojourn outlasts `age_cap`, or at the horizon.
        None never stops it, which needs a hazard with a shape: see `assume`.
    age_cap
        Ages 0 to ``age_cap - 1`` are allowed. By default it is the horizon.
    until
        The last time of a curve, in steps; by default the horizon. The model's curves go on as far
        as the ages seen allow, and are NaN from there.
    start_age
        The steps that the unit has already spent in `start`, which may be left out if there is only
        one up state.
    """

    _context: FitContext

    def mttf(
        self,
        *,
        age_cap: int | None = None,
        restrict: str | None = "age",
        estimator: str = "matrix",
        start: Label | None = None,
    ) -> Estimate:
        """The restricted mean time to failure: a lower bound on the full one, ``restrict=None``."""
        axes = Axes("mttf", "mean time to failure", self._context.units)
        return self._moments(
            axes, 1, lambda f: f[0], ranges.same, age_cap, restrict, estimator, start
        )

    def vttf(
        self,
        *,
        age_cap: int | None = None,
        restrict: str | None = "age",
        estimator: str = "matrix",
        start: Label | None = None,
    ) -> Estimate:
        """The variance of the restricted time to failure."""
        axes = Axes("vttf", "variance of the time to failure", f"({self._context.units})^2")
        return self._moments(
            axes, 2, formulas.variance, ranges.variance, age_cap, restrict, estimator, start
        )

    def factorial_moments(
        self,
        order: int,
        *,
        age_cap: int | None = None,
        restrict: str | None = "age",
        estimator: str = "matrix",
        start: Label | None = None,
    ) -> Estimate:
        """E[T (T - 1) ... (T - k + 1)] of the restricted time, for `order` k = 1 and up."""
        order = arguments.whole("order", order)
        coords = {"order": xr.Variable("order", np.arange(1, order + 1))}
        axes = Axes("factorial_moments", "factorial moments of the time to failure", None, coords)
        within = partial(ranges.factorial_moments, order=order)
        return self._moments(
            axes, order, formulas.within_range, within, age_cap, restrict, estimator, start
        )

    def moment_summary(
        self,
        *,
        age_cap: int | None = None,
        restrict: str | None = "age",
        estimator: str = "matrix",
        start: Label | None = None,
    ) -> Estimate:
        """The restricted time's mean, sd, skewness and Pearson kurtosis, by `characteristic`."""
        coords = {
            "characteristic": labels("characteristic", ["mean", "sd", "skewness", "kurtosis"])
        }
        axes = Axes("moment_summary", "shape of the time to failure", None, coords)
        return self._moments(
            axes,
            4,
            formulas.moment_summary,
            ranges.moment_summary,
            age_cap,
            restrict,
            estimator,
            start,
        )

    def _moments(
        self,
        axes: Axes,
        order: int,
        finish: Callable[[Differentiable], Differentiable],
        within: Callable[[Range], Range],
        age_cap: int | None,
        restrict: str | None,
        estimator: str,
        start: Label | None,
    ) -> Estimate:
        context = self._context
        target = context.target(start, estimator)
        if restrict is None:
            if age_cap is not None or estimator == "empirical":
                raise InputError("restrict=None goes with neither age_cap= nor 'empirical'.")
            target = replace(target, source=context.endless(context.n_ages))
            return context.estimate(
                axes,
                lambda s: finish(formulas.full_moments(s, order)),
                target,
                within=within(ranges.time_to_failure(target, np.inf)),
                way_out=_SHAPE_ALL,
            )
        if arguments.one_of("restrict", restrict, ("age", "calendar")) == "calendar":
            if age_cap is not None:
                raise InputError("age_cap= is for restrict='age'. To stop earlier, set horizon=.")
            axes = replace(axes, long_name=f"calendar-truncated {axes.long_name}")
            return context.estimate(
                axes,
                lambda s: finish(formulas.truncated_moments(s, order)),
                target,
                within=within(ranges.time_to_failure(target, context.horizon)),
            )
        if estimator == "empirical":
            raise InputError(
                "estimator='empirical' sees only up to the horizon. Add restrict='calendar'."
            )
        cap = context.age_cap(age_cap)
        target = context.target(start, until=cap)
        return context.estimate(
            replace(axes, long_name=f"age-restricted {axes.long_name}"),
            lambda system: finish(formulas.restricted_moments(system, order, cap)),
            target,
            within=within(
                ranges.time_to_failure(target, ranges.longest_passage(~target.down, cap))
            ),
            way_out=_WAYS_OUT,
        )

    def pgf(
        self, z: ArrayLike, *, age_cap: int | None = None, start: Label | None = None
    ) -> Estimate:
        """E z^T of the age-restricted time, at one or several z from -1 to 1."""
        points = [arguments.between("z", each, -1, 1) for each in np.ravel(z).tolist() or [None]]
        cap, coords = self._context.age_cap(age_cap), {"z": xr.Variable("z", points)}
        axes = Axes("pgf", "generating function", "1", coords if np.ndim(z) else {})

        def formula(system: System) -> Differentiable:
            return stack([formulas.pgf(system, cap, each) for each in points]).reshape(axes.shape)

        target, within = (
            self._context.target(start, until=cap),
            Range(np.minimum(points, 0).reshape(axes.shape), 1),
        )
        return self._context.estimate(axes, formula, target, within=within, way_out=_WAYS_OUT)

    def reliability(
        self,
        *,
        estimator: str = "matrix",
        start: Label | None = None,
        until: int | None = None,
        start_age: int = 0,
    ) -> Estimate:
        """The probability of no failure up to and including each `time` 0..M."""
        target = self._context.target(start, estimator, until=until, start_age=start_age)
        return self._curve(
            "reliability", "probability of no failure yet", formulas.reliability, target
        )

    def availability(
        self,
        *,
        estimator: str = "matrix",
        start: Label | None = None,
        until: int | None = None,
        start_age: int = 0,
    ) -> Estimate:
        """The probability of being up at each `time` 0..M."""
        target = self._context.target(
            start, estimator, self._follows, until=until, start_age=start_age
        )
        return self._curve("availability", "probability of being up", formulas.availability, target)

    def occupancy(
        self,
        *,
        estimator: str = "matrix",
        start: Label | None = None,
        until: int | None = None,
        start_age: int = 0,
    ) -> Estimate:
        """The probability of being in each `state` at each `time` 0..M."""
        target = self._context.target(
            start, estimator, "calendar", until=until, start_age=start_age
        )
        by = labels("state", self._context.states.labels)
        return self._curve(
            "occupancy", "probability of each state", formulas.occupancy, target, by=by
        )

    def intensity(
        self,
        *,
        estimator: str = "matrix",
        start: Label | None = None,
        by_mode: bool = False,
        until: int | None = None,
        start_age: int = 0,
    ) -> Estimate:
        """The DTIHT: the probability of a failure, first or not, at each `time` 1..M.

        Its ``cumsum()`` is the expected number of failures of a unit. `by_mode` splits it
        along `mode`, the down state that the failure leads to.
        """
        follows = "calendar" if by_mode else self._follows
        target = self._context.target(start, estimator, follows, until=until, start_age=start_age)
        formula = formulas.intensity_by_mode if by_mode else formulas.intensity
        by = labels("mode", self._context.states.down) if by_mode else None
        return self._curve("intensity", "probability of a failure", formula, target, first=1, by=by)

    def failure_rate(
        self,
        *,
        estimator: str = "matrix",
        start: Label | None = None,
        until: int | None = None,
        start_age: int = 0,
    ) -> Estimate:
        """The probability of a first failure at each `time` 1..M, given none before."""
        target = self._context.target(start, estimator, until=until, start_age=start_age)
        meaning = "probability of a first failure, given none yet"
        return self._curve("failure_rate", meaning, formulas.failure_rate, target, first=1)

    @property
    def _follows(self) -> str:
        """Without repairs, the first failure is the only one, and Kaplan-Meier tells all."""
        return "calendar" if self._context.has_repairs else "first_failure"

    def _curve(
        self,
        name: str,
        meaning: str,
        formula: Callable[[System], Differentiable],
        target: Target,
        *,
        first: int = 0,
        by: xr.Variable | None = None,
    ) -> Estimate:
        context = self._context
        coords = {} if by is None else {str(by.dims[0]): by}
        axes = Axes(
            name, meaning, "1", coords | {"time": context.steps("time", first, target.until)}
        )
        trials = np.broadcast_to(target.trials[first:], axes.shape)
        return context.estimate(
            axes, formula, target, trials=trials, within=ranges.probabilities(name, context)
        )

    def mttr(self, start: Label | None = None, *, age_cap: int | None = None) -> Estimate:
        """The age-restricted mean time from entering the down state `start` until up again."""
        context = self._context
        axes = Axes("mttr", "age-restricted mean time to repair", context.units)
        cap = context.age_cap(age_cap)
        formula = partial(formulas.mttr, age_cap=cap)
        target = context.target(self._repairable(start), until=cap)
        within = Range(1, ranges.longest_passage(target.down, cap))
        return context.estimate(axes, formula, target, within=within, way_out=_SMALLER_CAP)

    def maintainability(
        self, start: Label | None = None, *, until: int | None = None, start_age: int = 0
    ) -> Estimate:
        """The probability of being up again within each `time` 0..M of entering `start`."""
        target = self._context.target(self._repairable(start), until=until, start_age=start_age)
        # It rests on the repairs seen, however many units never needed one.
        repairs = self._context.sojourn_trials[target.start]
        repairs = repairs[np.minimum(np.arange(target.until) + start_age, len(repairs) - 1)]
        target = replace(target, trials=np.concatenate([[np.inf], repairs]))
        meaning = "probability of being repaired by then"
        return self._curve("maintainability", meaning, formulas.maintainability, target)

    def _repairable(self, start: Label | None) -> Label:
        states = self._context.states
        if start is None and len(states.down) > 1:
            raise InputError(f"There are several down states. Name one of {states.down} as start.")
        code = self._context.start_code(start)
        label = states.down[0] if code is None else states.labels[code]
        if label not in states.down:
            raise InputError(f"start={start!r} is up. Repair starts in one of {states.down}.")
        if label in states.absorbing:
            raise InputError(
                f"{label!r} is absorbing: it is never repaired, and has no time to repair."
            )
        return label

    def mean_up_time(self, *, start: Label | None = None) -> Estimate:
        """The expected up time in steps 0..M-1, over the expected failures in 1..M."""
        return self._per_failure("mean_up_time", "up time", ~self._context.states.is_down, start)

    def mean_down_time(self, *, start: Label | None = None) -> Estimate:
        """The expected down time in steps 0..M-1, over the expected failures in 1..M."""
        return self._per_failure("mean_down_time", "down time", self._context.states.is_down, start)

    def mtbf(self, *, start: Label | None = None) -> Estimate:
        """The mean time between failures: `mean_up_time` plus `mean_down_time`."""
        return self._per_failure("mtbf", "time", np.ones(len(self._context.states), bool), start)

    def _per_failure(self, name: str, what: str, states: Mask, start: Label | None) -> Estimate:
        axes = Axes(name, f"mean {what} per failure", self._context.units)
        formula = partial(formulas.time_per_failure, states=states)
        target = self._context.target(start)
        within = ranges.time_per_failure(self._context, target, states)
        return self._context.estimate(axes, formula, target, within=within)

    def hazard(self) -> Estimate:
        """p[state, age, to]: the next state's probability, where ``to == state`` is staying."""
        context = self._context
        state, to = state_coords(context.states).values()
        coords = {"state": state, "age": context.steps("age", 0, context.n_ages - 1), "to": to}
        axes = Axes("hazard", "probability of the next state", "1", coords)
        return self._sojourn_law(axes, sojourn_laws.hazard, context.row_trials[..., None])

    def kernel(self) -> Estimate:
        """q_ij(k): the probability that a sojourn in `state` lasts `duration` and leads `to`."""
        context = self._context
        state, to = state_coords(context.states).values()
        coords = {
            "state": state,
            "duration": context.steps("duration", 1, context.n_ages),
            "to": to,
        }
        axes = Axes("kernel", "probability of this duration and next state", "1", coords)
        stays = np.eye(len(state), dtype=bool)[:, None]
        trials = np.where(stays, np.inf, context.sojourn_trials[..., None])
        return self._sojourn_law(axes, sojourn_laws.kernel, trials)

    def sojourn_survival(self) -> Estimate:
        """The probability that a sojourn in `state` lasts longer than `duration`."""
        context = self._context
        state = labels("state", context.states.labels)
        coords = {"state": state, "duration": context.steps("duration", 0, context.n_ages)}
        axes = Axes("sojourn_survival", "probability that the sojourn lasts longer", "1", coords)
        trials = np.pad(context.sojourn_trials, [(0, 0), (1, 0)], constant_values=np.inf)
        return self._sojourn_law(axes, sojourn_laws.sojourn_survival, trials)

    def _sojourn_law(
        self, axes: Axes, formula: Callable[[Chain], Differentiable], trials: Floats
    ) -> Estimate:
        return self._context.estimate(
            axes,
            lambda system: formula(system.chain),
            self._context.target(None),
            trials=np.broadcast_to(trials, axes.shape),
            within=ranges.probabilities(axes.name, self._context),
            way_out=Message(" Younger ages are not affected.", NEVER_LEFT),
            uses_initial_law=False,
        )
