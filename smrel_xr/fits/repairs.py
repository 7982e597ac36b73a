"""The indicators of units that are repaired."""

from dataclasses import replace
from functools import partial

import numpy as np

from smrel_xr.arrays import Mask
from smrel_xr.chain import formulas
from smrel_xr.errors import InputError
from smrel_xr.estimates.axes import Axes
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.estimates.ranges import Range
from smrel_xr.fits import indicator_ranges as ranges
from smrel_xr.fits.curves import Curves
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.panel.schema import Label

_SMALLER_CAP = Message(Advice(" Use a smaller ", Option("age_cap"), "."))


class Repairs(Curves):
    def mttr(self, start: Label | None = None, *, age_cap: int | None = None) -> Estimate:
        """The mean time to repair: from entering a down state until the unit is up again.

        Parameters
        ----------
        start : label, optional
            The down state in which the repair starts. It may be left out if there is only one.
        age_cap : int, optional
            The clock stops once a unit has spent this many steps in one state. By default the
            horizon.

        Returns
        -------
        Estimate
            In steps. A repair that outlasts `age_cap` counts as ending there.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.expected(1000, 200)
        >>> round(float(fit.mttr()), 2)
        2.0
        """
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
        """The probability that a unit is up again within each time of entering a down state.

        Parameters
        ----------
        start : label, optional
            The down state in which the repair starts. It may be left out if there is only one.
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
        >>> fit.maintainability(until=3).value.values.round(3)
        array([0.   , 0.5  , 0.75 , 0.875])
        """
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
        """The model's expected up time within the horizon, over its expected failures.

        Parameters
        ----------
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
        >>> fit = model.expected(1000, 200)
        >>> round(float(fit.mean_up_time()), 1)
        10.0
        """
        return self._per_failure("mean_up_time", "up time", ~self._context.states.is_down, start)

    def mean_down_time(self, *, start: Label | None = None) -> Estimate:
        """The model's expected down time within the horizon, over its expected failures.

        Parameters
        ----------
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
        >>> fit = model.expected(1000, 200)
        >>> round(float(fit.mean_down_time()), 1)
        2.0
        """
        return self._per_failure("mean_down_time", "down time", self._context.states.is_down, start)

    def mtbf(self, *, start: Label | None = None) -> Estimate:
        """The model's mean time between failures: the horizon over the failures expected within it.

        It is `mean_up_time` plus `mean_down_time`. For the plain ratio of what was seen, use
        ``observed.mtbf``.

        Parameters
        ----------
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
        >>> fit = model.expected(1000, 200)
        >>> round(float(fit.mtbf()), 1)
        12.0
        """
        return self._per_failure("mtbf", "time", np.ones(len(self._context.states), bool), start)

    def _per_failure(self, name: str, what: str, states: Mask, start: Label | None) -> Estimate:
        axes = Axes(name, f"mean {what} per failure", self._context.units)
        formula = partial(formulas.time_per_failure, states=states)
        target = self._context.target(start)
        within = ranges.time_per_failure(self._context, target, states)
        return self._context.estimate(axes, formula, target, within=within)
