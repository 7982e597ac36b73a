"""What happened: plain totals and their ratios, with no model."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from smrel_xr.arrays import Floats
from smrel_xr.counting.counts import TOTALS
from smrel_xr.display.words import counted, figure, unit_name
from smrel_xr.errors import InputError, warn
from smrel_xr.estimates.axes import Axes
from smrel_xr.estimates.direct import OwnLimits, direct_statistic
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.estimates.quantity import Quantity
from smrel_xr.estimates.ranges import POSITIVE, PROBABILITY, Range
from smrel_xr.fits.context import FitContext, explained
from smrel_xr.inference.event_rates import Rate, share_limits
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.time_units import length_in_steps

_FAILURES, _REPAIRS, _UP, _DOWN = np.eye(len(TOTALS))
_NO_TIME = "no time at risk was observed."
_NO_FAILURE = "no failure was seen, so there is only a lower limit."
_NEVER_REPAIRED = "a unit that fails is never repaired."
_NO_REPAIR_TIMES = "the records do not say how long repairs took."
Limits = Callable[[float], tuple[float, float]]


class Observed:
    """The failures and the time at risk behind a fit, and the rates that follow from them alone.

    Get it as ``fit.observed``. Every failure counts, whether or not its age is known. A unit in an
    absorbing state adds no more time.

    Limits are exact Poisson ones if no unit failed twice. Otherwise they are widened by as much as
    the units differ.

    Attributes
    ----------
    failures, repairs : int
        Changes from an up state to a down state, and back.
    up_time, down_time : float
        In steps.
    exact : bool
        Whether the totals come from a log's exact times, and not from the panel's steps. They do
        for a panel as a reader made it, with the reader's horizon and down and absorbing states.
    note : str or None
        What the totals or their limits lack.

    Examples
    --------
    >>> import smrel_xr as smrel
    >>> panel = smrel.as_panel([[0, 0, 1, 0, 0], [0, 0, 0, 0, 0]], down=1, time_unit="day")
    >>> observed = panel.smrel.estimate().observed
    >>> observed.failures, observed.up_time, float(observed.mtbf())
    (1, 7.0, 8.0)
    """

    failures: int
    repairs: int
    up_time: float
    down_time: float
    exact: bool
    note: str | None

    def __init__(self, context: FitContext, *, on_steps: bool = False) -> None:
        self._context, counts = context, context.counts
        self.exact = not on_steps and _are_exact(context)
        totals, products, self.note = (
            (counts.exact_totals, counts.exact_products, None) if self.exact else _of_steps(context)
        )
        self._totals, self._products = np.asarray(totals, float), np.asarray(products, float)
        failures, repairs, self.up_time, self.down_time = self._totals.tolist()
        self.failures, self.repairs = round(failures), round(repairs)

    @property
    def on_steps(self) -> "Observed":
        """The same from the panel's steps, which the curves rest on: it shows what a step loses."""
        return Observed(self._context, on_steps=True)

    def afr(self, per: Any = "year") -> Estimate:
        """The failure rate: failures over up time. By the year, it is the annual failure rate.

        Parameters
        ----------
        per : str or timedelta
            A length of time, such as "year" (365 days), "30 days" or "1000h"; or "step".

        Returns
        -------
        Estimate
            Failures of one unit in that time, as a fraction: 0.05 is 5%.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> panel = smrel.as_panel([[0, 0, 1], [0, 0, 0]], down=1, time_unit="day")
        >>> float(panel.smrel.estimate().observed.afr("week"))
        1.75
        """
        steps = length_in_steps(
            per, self._context.labelled.step.size, self._context.labelled.step.unit
        )
        if steps is None:
            raise InputError(
                Option("per", per),
                f" is not a length that steps of {self._context.units!r} can be converted to.",
                Advice(" Use per='step', or give the panel a time_unit.", command=""),
            )
        rate = self._rate(_FAILURES, _UP / steps)
        axes = Axes("afr", f"failures of a unit per {per}", "1")
        if rate.time == 0:
            return self._missing(axes, _NO_TIME)
        se = np.sqrt(rate.events * rate.dispersion) / rate.time
        return self._estimate(axes, rate.events / rate.time, se, rate.limits)

    def mtbf(self) -> Estimate:
        """The mean time between failures: up and down time over the failures.

        Returns
        -------
        Estimate
            In steps. With no failure it is NaN, and its interval still has a lower limit.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> panel = smrel.as_panel([[0, 0, 1, 1, 0], [0, 1, 0, 0, 0]], down=1)
        >>> float(panel.smrel.estimate().observed.mtbf())
        4.0
        """
        axes = Axes("mtbf", "observed mean time between failures", self._context.units)
        return self._time_per_event(axes, self._rate(_FAILURES, _UP + _DOWN), _NO_FAILURE)

    def mean_up_time(self) -> Estimate:
        """Up time over the failures.

        Returns
        -------
        Estimate
            In steps. With no failure it is NaN, and its interval still has a lower limit.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> panel = smrel.as_panel([[0, 0, 1, 1, 0], [0, 1, 0, 0, 0]], down=1)
        >>> float(panel.smrel.estimate().observed.mean_up_time())
        2.5
        """
        axes = Axes("mean_up_time", "observed up time per failure", self._context.units)
        return self._time_per_event(axes, self._rate(_FAILURES, _UP), _NO_FAILURE)

    def mttr(self) -> Estimate:
        """The mean time to repair: down time over the repairs.

        Returns
        -------
        Estimate
            In steps. Time in outages that are still open counts too.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> panel = smrel.as_panel([[0, 0, 1, 1, 0], [0, 1, 0, 0, 0]], down=1)
        >>> float(panel.smrel.estimate().observed.mttr())
        1.5
        """
        axes = Axes("mttr", "observed mean time to repair", self._context.units)
        if problem := self._why_no_down_time():
            return self._missing(axes, problem)
        if self.down_time == 0:
            return self._missing(axes, "no unit was seen down.")
        unfinished = "no repair was seen, so there is only a lower limit."
        return self._time_per_event(axes, self._rate(_REPAIRS, _DOWN), unfinished)

    def availability(self) -> Estimate:
        """The share of the observed time in which the units were up.

        Returns
        -------
        Estimate
            From 0 to 1.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> panel = smrel.as_panel([[0, 0, 1, 1, 0], [0, 1, 0, 0, 0]], down=1)
        >>> float(panel.smrel.estimate().observed.availability())
        0.625
        """
        axes = Axes("availability", "observed share of time up", "1")
        up, down, n_units = self.up_time, self.down_time, self._context.sample.n_units
        if problem := self._why_no_down_time() or (_NO_TIME if up + down == 0 else None):
            return self._missing(axes, problem)
        # The variance of the log odds: if times are exponential, and as the units show it.
        least = variance = 1 / max(self.failures, 1) + 1 / max(self.repairs, 1)
        if up > 0 and down > 0 and n_units > 1:
            residual = _DOWN / down - _UP / up
            seen = residual @ self._products @ residual * n_units / (n_units - 1)
            variance = float(np.fmax(least, seen))
        value, counts = up / (up + down), (self.failures, self.repairs)
        limits = partial(share_limits, up, down, *counts, variance / least, n_units)
        return self._estimate(
            axes, value, value * (1 - value) * np.sqrt(variance), limits, within=PROBABILITY
        )

    def _why_no_down_time(self) -> str | None:
        if not self._context.has_repairs:
            return _NEVER_REPAIRED
        return _NO_REPAIR_TIMES if self.repairs and not self.down_time else None

    def _rate(self, events: Floats, time: Floats) -> Rate:
        return Rate.of(self._totals, self._products, events, time, self._context.sample.n_units)

    def _time_per_event(self, axes: Axes, rate: Rate, if_none: str) -> Estimate:
        if rate.time == 0:
            return self._missing(axes, _NO_TIME)

        def limits(critical_value: float) -> tuple[float, float]:
            lower, upper = rate.limits(critical_value)
            return 1 / upper, 1 / lower if lower else np.inf

        value = rate.time / rate.events if rate.events else np.nan
        return self._estimate(axes, value, value * rate.relative_error, limits, if_none)

    def _missing(self, axes: Axes, problem: str) -> Estimate:
        return self._estimate(axes, np.nan, np.nan, lambda _: (np.nan, np.nan), problem)

    def _estimate(
        self,
        axes: Axes,
        value: float,
        se: float,
        limits: Limits,
        problem: str = "",
        within: Range = POSITIVE,
    ) -> Estimate:
        def both(critical_value: float) -> tuple[Floats, Floats]:
            lower, upper = limits(critical_value)
            return np.array([lower]), np.array([upper])

        statistic = direct_statistic(np.array([value]), np.array([[se]]), self._context.sample)
        statistic = statistic.then(lambda number: number[0].with_problem(problem))
        estimate = explained(Quantity(statistic, axes, None, OwnLimits(both), within))
        if self.note:
            warn(self.note)
            estimate.note = estimate.note or self.note
        return estimate

    def __repr__(self) -> str:
        source = "the log's exact times" if self.exact else "the steps with both ends observed"
        return (
            f"<Observed: {counted(self.failures, 'failure')} and {counted(self.repairs, 'repair')} "
            f"in {figure(self.up_time)} {unit_name(self._context.units)} up and "
            f"{figure(self.down_time)} down, from {source}>"
        )


def _are_exact(context: FitContext) -> bool:
    """Whether every unit came with totals that still hold, for these down states."""
    counts, is_as_counted = context.counts, context.states == context.labelled.states
    return is_as_counted and bool(counts.exact_units == counts.trajectories > 0)


def _of_steps(context: FitContext) -> tuple[Floats, Floats, Message | None]:
    """The totals, their products summed over the units, and a note."""
    counts, states, note = context.counts, context.states, None
    steps = counts.all_transitions * ~states.is_absorbing[:, None]
    up, down = steps[~states.is_down], steps[states.is_down]
    events = up[:, states.is_down].sum(), down[:, ~states.is_down].sum()
    totals = np.array([*events, up.sum(), down.sum()], float)
    products = counts.unit_products * (
        1.0 if states.down == context.labelled.states.down else np.nan
    )
    again = Advice(" Estimate again from the panel.")
    if np.isnan(counts.unknown_age_transitions).any():
        note = Message(
            f"These counts leave {counted(int(counts.unknown_age_steps), 'step')} at unknown ages "
            "out of the totals.",
            again,
        )
    elif np.isnan(products).any() and context.has_repairs and context.labelled.known_rows is None:
        note = Message(
            "These counts do not say how the failures were spread over the units, so the limits "
            "take the units as alike.",
            again,
        )
    return totals, products, note
