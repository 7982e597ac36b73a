"""The indicators that are curves over time."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from smrel_xr.chain import formulas
from smrel_xr.chain.differentiable import Differentiable
from smrel_xr.chain.formulas import System
from smrel_xr.estimates.axes import Axes, labels
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.fits import indicator_ranges as ranges
from smrel_xr.fits.context import FitContext, Target
from smrel_xr.panel.schema import Label


class Curves:
    _context: FitContext

    def reliability(
        self,
        *,
        estimator: str = "matrix",
        start: Label | None = None,
        until: int | None = None,
        start_age: int = 0,
    ) -> Estimate:
        """The probability that a unit has not failed even once, up to and including each time.

        Parameters
        ----------
        estimator : {"matrix", "empirical"}
            The semi-Markov model; or Kaplan-Meier and Aalen-Johansen, which assume none.
        start : label, optional
            The state in which the unit starts. By default, the fleet's mix of starting states.
        until : int, optional
            The last time, in steps; by default the horizon. The model goes as far as the ages seen.
        start_age : int
            The steps that the unit has already spent in `start`.

        Returns
        -------
        Estimate
            On `time`, from 0.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.expected(1000, 200)
        >>> fit.reliability(until=3).value.values.round(3)
        array([1.   , 0.9  , 0.81 , 0.729])
        """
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
        """The probability that a unit is up at each time, whether or not it has been repaired.

        Parameters
        ----------
        estimator : {"matrix", "empirical"}
            The semi-Markov model; or Kaplan-Meier and Aalen-Johansen, which assume none.
        start : label, optional
            The state in which the unit starts. By default, the fleet's mix of starting states.
        until : int, optional
            The last time, in steps; by default the horizon. The model goes as far as the ages seen.
        start_age : int
            The steps that the unit has already spent in `start`.

        Returns
        -------
        Estimate
            On `time`, from 0.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.expected(1000, 200)
        >>> fit.availability().sel(time=[1, 100]).value.values.round(3)
        array([0.9  , 0.833])
        """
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
        """The probability that a unit is in each state at each time.

        Parameters
        ----------
        estimator : {"matrix", "empirical"}
            The semi-Markov model; or Kaplan-Meier and Aalen-Johansen, which assume none.
        start : label, optional
            The state in which the unit starts. By default, the fleet's mix of starting states.
        until : int, optional
            The last time, in steps; by default the horizon. The model goes as far as the ages seen.
        start_age : int
            The steps that the unit has already spent in `start`.

        Returns
        -------
        Estimate
            On (`state`, `time`).

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.expected(1000, 200)
        >>> fit.occupancy().sel(time=100).value.values.round(3)
        array([0.833, 0.167])
        """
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
        """The probability that a unit fails at each step, repeat failures included.

        This is the rate of occurrence of failures (ROCOF) in discrete time. Its ``cumsum()`` is the
        expected number of failures of a unit.

        Parameters
        ----------
        estimator : {"matrix", "empirical"}
            The semi-Markov model; or Kaplan-Meier and Aalen-Johansen, which assume none.
        start : label, optional
            The state in which the unit starts. By default, the fleet's mix of starting states.
        by_mode : bool
            Split it along `mode`, the down state that the failure leads to.
        until : int, optional
            The last time, in steps; by default the horizon. The model goes as far as the ages seen.
        start_age : int
            The steps that the unit has already spent in `start`.

        Returns
        -------
        Estimate
            On `time`, from 1.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.expected(1000, 200)
        >>> fit.intensity(until=3).value.values.round(3)
        array([0.1  , 0.09 , 0.086])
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
        """The probability of a first failure at each step, for a unit that has not failed before.

        Parameters
        ----------
        estimator : {"matrix", "empirical"}
            The semi-Markov model; or Kaplan-Meier and Aalen-Johansen, which assume none.
        start : label, optional
            The state in which the unit starts. By default, the fleet's mix of starting states.
        until : int, optional
            The last time, in steps; by default the horizon. The model goes as far as the ages seen.
        start_age : int
            The steps that the unit has already spent in `start`.

        Returns
        -------
        Estimate
            On `time`, from 1. For one rate over the whole window, see ``observed.afr``.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.expected(1000, 200)
        >>> fit.failure_rate(until=3).value.values.round(3)
        array([0.1, 0.1, 0.1])
        """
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
