"""The time to the first failure: its moments and its generating function."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from smrel_xr import arguments
from smrel_xr.chain import formulas
from smrel_xr.chain.differentiable import Differentiable, stack
from smrel_xr.chain.formulas import System
from smrel_xr.errors import InputError
from smrel_xr.estimates.axes import Axes, labels
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.estimates.ranges import Range
from smrel_xr.fits import indicator_ranges as ranges
from smrel_xr.fits.context import NEVER_LEFT, FitContext
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.panel.schema import Label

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


class TimesToFailure:
    _context: FitContext

    def mttf(
        self,
        *,
        age_cap: int | None = None,
        restrict: str | None = "age",
        estimator: str = "matrix",
        start: Label | None = None,
    ) -> Estimate:
        """The mean time to the first failure, as far as the data can tell it.

        Data cover only so many ages, so the clock stops at a limit and the mean is a lower bound on
        the full MTTF. `cap_probability` says how many units reach the limit.

        Parameters
        ----------
        age_cap : int, optional
            The clock stops once a unit has spent this many steps in one state. By default the
            horizon.
        restrict : {"age", "calendar", None}
            Stop the clock at `age_cap`, or at the horizon. None never stops it, which needs
            `assume`. The empirical estimator needs "calendar".
        estimator : {"matrix", "empirical"}
            The semi-Markov model; or Kaplan-Meier and Aalen-Johansen, which assume none.
        start : label, optional
            The state in which the unit starts. By default, the fleet's mix of starting states.

        Returns
        -------
        Estimate
            In steps.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.simulate(1000, 30, rng=0).smrel.estimate()
        >>> round(float(fit.mttf()), 1)
        9.7
        >>> round(float(fit.mttf(restrict="calendar", estimator="empirical")), 1)
        9.5
        """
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
        """The variance of the time to the first failure, restricted as in `mttf`.

        Parameters
        ----------
        age_cap : int, optional
            The clock stops once a unit has spent this many steps in one state. By default the
            horizon.
        restrict : {"age", "calendar", None}
            Stop the clock at `age_cap`, or at the horizon. None never stops it, which needs
            `assume`. The empirical estimator needs "calendar".
        estimator : {"matrix", "empirical"}
            The semi-Markov model; or Kaplan-Meier and Aalen-Johansen, which assume none.
        start : label, optional
            The state in which the unit starts. By default, the fleet's mix of starting states.

        Returns
        -------
        Estimate
            In steps squared.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.expected(1000, 200)
        >>> round(float(fit.vttf()), 1)
        90.0
        """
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
        """The means of T, T (T - 1) and so on, where T is the restricted time of `mttf`.

        Parameters
        ----------
        order : int
            How many moments.
        age_cap : int, optional
            The clock stops once a unit has spent this many steps in one state. By default the
            horizon.
        restrict : {"age", "calendar", None}
            Stop the clock at `age_cap`, or at the horizon. None never stops it, which needs
            `assume`. The empirical estimator needs "calendar".
        estimator : {"matrix", "empirical"}
            The semi-Markov model; or Kaplan-Meier and Aalen-Johansen, which assume none.
        start : label, optional
            The state in which the unit starts. By default, the fleet's mix of starting states.

        Returns
        -------
        Estimate
            On `order`, from 1.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.expected(1000, 200)
        >>> fit.factorial_moments(2).value.values.round(1)
        array([ 10., 180.])
        """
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
        """The mean, standard deviation, skewness and kurtosis of the restricted time of `mttf`.

        Parameters
        ----------
        age_cap : int, optional
            The clock stops once a unit has spent this many steps in one state. By default the
            horizon.
        restrict : {"age", "calendar", None}
            Stop the clock at `age_cap`, or at the horizon. None never stops it, which needs
            `assume`. The empirical estimator needs "calendar".
        estimator : {"matrix", "empirical"}
            The semi-Markov model; or Kaplan-Meier and Aalen-Johansen, which assume none.
        start : label, optional
            The state in which the unit starts. By default, the fleet's mix of starting states.

        Returns
        -------
        Estimate
            On `characteristic`. The kurtosis is Pearson's, which is 3 for a normal law.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.expected(1000, 200)
        >>> fit.moment_summary().value.values.round(1)
        array([10. ,  9.5,  2. ,  9. ])
        """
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
        """The generating function of the age-restricted time T of `mttf`: the mean of z ** T.

        Parameters
        ----------
        z : float or sequence of float
            From -1 to 1.
        age_cap : int, optional
            The clock stops once a unit has spent this many steps in one state. By default the
            horizon.
        start : label, optional
            The state in which the unit starts. By default, the fleet's mix of starting states.

        Returns
        -------
        Estimate
            One number, or a curve on `z`.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.expected(1000, 200)
        >>> round(float(fit.pgf(0.5)), 3)
        0.091
        """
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
