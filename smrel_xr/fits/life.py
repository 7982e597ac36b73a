"""Indicators of a unit's life that go beyond the paper's: quantiles, modes and repeat failures."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from smrel_xr import arguments
from smrel_xr.arrays import Floats, ratio
from smrel_xr.chain import formulas, sojourn_laws
from smrel_xr.display.words import duration, percent
from smrel_xr.errors import silenced
from smrel_xr.estimates.axes import Axes, labels
from smrel_xr.estimates.crossings import Crossings, first_at_most
from smrel_xr.estimates.direct import OwnLimits, direct_statistic
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.estimates.quantity import Quantity
from smrel_xr.estimates.ranges import POSITIVE, Range
from smrel_xr.fits import indicator_ranges
from smrel_xr.fits.context import explained
from smrel_xr.fits.curves import Curves
from smrel_xr.inference.covariance import square_root
from smrel_xr.inference.critical_values import two_sided
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.panel.schema import Label

_FARTHEST, _FARTHEST_WITH_RENEWALS = 2**18, 2**15  # Renewals cost more for each step.


class Lives(Curves):
    def life_quantile(
        self,
        q: ArrayLike,
        *,
        start: Label | None = None,
        estimator: str = "matrix",
        until: int | None = None,
        start_age: int = 0,
    ) -> Estimate:
        """The first time by which a share `q` of the units have failed: 0.1 gives the B10 life.

        Parameters
        ----------
        q : float or sequence of float
            Between 0 and 1. 0.5 gives the median.
        start : label, optional
            The state in which the unit starts. By default, the fleet's mix of starting states.
        estimator : {"matrix", "empirical"}
            Whose `reliability` to read the time from: the model's, or Kaplan-Meier's.
        until : int, optional
            The last time to look at, in steps. By default, as far as the data reach, or after
            `assume` as far as it takes, up to 262,144 steps (32,768 with several up states).
        start_age : int
            The steps that the unit has already spent in `start`. The time counts from there.

        Returns
        -------
        Estimate
            In steps. Its limits are the times at which the limits of `reliability` fall to
            ``1 - q``, and infinite if they never do. The value is NaN if the curve never does.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> panel = smrel.as_panel([[0, 1, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1]], down=1, absorbing=1)
        >>> float(panel.smrel.estimate().life_quantile(0.5))
        2.0
        """
        shares = [arguments.fraction("q", each, 0.1) for each in np.ravel(q).tolist() or [None]]
        last = self._context.reach(estimator) if until is None else until
        with silenced():
            curve = self.reliability(
                estimator=estimator, start=start, until=last, start_age=start_age
            )
            if until is None and estimator == "matrix" and self._context.shapes:
                curve = self._carried_on(curve, start, start_age, 1 - max(shares))
        levels, survival = 1 - np.array(shares), curve.value.to_numpy()
        times, limits = first_at_most(survival, levels), Crossings(curve._quantity, levels)
        root = _error_root(curve, times, limits(two_sided(0.95)))
        problem = curve._problem if np.isnan(survival[0]) else self._not_reached(survival)
        at = np.minimum(times, len(survival) - 1).astype(int)
        mass = curve.extrapolated_mass.data[at] if self._context.shapes else None
        statistic = direct_statistic(
            np.where(np.isinf(times), np.nan, times), root, self._context.sample, mass
        ).then(lambda quantiles: quantiles.with_problem(problem))
        meaning = (
            f"time by which {percent(shares[0]) if np.ndim(q) == 0 else 'this share'} have failed"
        )
        coords = {"q": xr.Variable("q", shares)} if np.ndim(q) else {}
        axes = Axes("life_quantile", meaning, self._context.units, coords)
        own = OwnLimits(limits, beyond=int(np.count_nonzero(~np.isnan(survival))))
        return explained(Quantity(statistic, axes, own_limits=own, range=POSITIVE))

    def _carried_on(self, curve: Estimate, start: Label | None, age: int, level: float) -> Estimate:
        """Shapes go past the data, so look on until the curve and its upper limit have fallen."""
        is_one_sojourn = np.count_nonzero(~self._context.states.is_down) == 1
        farthest = _FARTHEST if is_one_sojourn else _FARTHEST_WITH_RENEWALS
        while (last := curve.value.size - 1) < farthest:
            end = curve.sel(time=last).interval()
            has_fallen = end["upper"] <= level or curve.value[last // 16] <= level
            if has_fallen or not end["value"] < 1:
                break
            curve = self.reliability(start=start, until=min(4 * last, farthest), start_age=age)
        return curve

    def _not_reached(self, survival: Floats) -> str:
        last = int(np.count_nonzero(~np.isnan(survival))) - 1
        return (
            f"only {percent(1 - survival[last])} have failed by "
            f"{duration(last, self._context.units)}, which is as far as the curve goes."
        )

    def incidence(
        self,
        *,
        estimator: str = "matrix",
        start: Label | None = None,
        until: int | None = None,
        start_age: int = 0,
    ) -> Estimate:
        """The probability that the first failure has come by each time, split by failure mode.

        This is the cumulative incidence of competing risks. The modes add up to 1 less the
        `reliability`.

        Parameters
        ----------
        estimator : {"matrix", "empirical"}
            The model, or Aalen-Johansen. With several modes, the latter takes a pass.
        start, until, start_age
            As for `reliability`.

        Returns
        -------
        Estimate
            On (`time`, `mode`), where a mode is a down state.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> rows = [["ok", "leak", "leak"], ["ok", "ok", "jam"], ["ok"] * 3, ["ok", "ok", "jam"]]
        >>> fit = smrel.as_panel(rows, down=["jam", "leak"]).smrel.estimate()
        >>> fit.incidence().sel(time=2).value.to_series().to_dict()
        {'jam': 0.5, 'leak': 0.25}
        """
        context = self._context
        follows = "first_failure" if len(context.states.down) == 1 else "first_mode"
        target = context.target(start, estimator, follows, until=until, start_age=start_age)
        coords = {
            "time": context.steps("time", 0, target.until),
            "mode": labels("mode", context.states.down),
        }
        axes = Axes("incidence", "probability of a first failure of this mode by then", "1", coords)
        trials = np.broadcast_to(target.trials[:, None], axes.shape)
        within = indicator_ranges.probabilities(axes.name, context)
        return context.estimate(axes, formulas.incidence, target, trials=trials, within=within)

    def mean_cumulative(self) -> Estimate:
        """The mean number of failures of a unit up to each time, with no model assumed.

        Each step adds its failures over the units observed at both of its ends, late arrivals
        included (Nelson and Aalen). The errors allow for units that fail more than others (Lawless
        and Nadeau). It takes a pass over the panel, and its errors take another.

        A unit leaves at an absorbing state, so the curve is of a unit that stays in service. Where
        every failure is final, that is the cumulative hazard; for the share failed, see
        `incidence`.

        Returns
        -------
        Estimate
            On `time`, the panel's steps.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> fit = smrel.as_panel([[0, 1, 0, 1], [0, 0, 0, -1]], down=1).smrel.estimate()
        >>> fit.mean_cumulative().value.values
        array([0. , 0.5, 0.5, 1.5])
        """
        context = self._context
        time = {"time": context.steps("time", 0, context.horizon)}
        return context.estimate(
            Axes("mean_cumulative", "mean failures so far of a unit in service", "1", time),
            lambda system: sojourn_laws.cumulative_hazard(system.chain, 0, 1),
            context.target(None, "empirical", "recurrences"),
            within=Range(0, time["time"].data),
            way_out=Message(Advice(" If that is a gap in the records, see ", Option("fill"), ".")),
            uses_initial_law=False,
        )


def _error_root(curve: Estimate, times: Floats, limits: Sequence[Floats]) -> Floats:
    """A step function has no slope, so the error is the one that the 95% limits imply.

    Quantiles are correlated as the curve is at their times.
    """
    with np.errstate(invalid="ignore"):
        se = (limits[1] - limits[0]) / (2 * two_sided(0.95))
    se[~np.isfinite(se)] = np.nan
    if len(times) == 1:
        return se[None]
    covariance = curve.sel(time=np.where(np.isinf(times), 0, times).astype(int)).cov.fillna(0).data
    spread = np.sqrt(np.diag(covariance))
    correlation = ratio(covariance, np.outer(spread, spread))
    np.fill_diagonal(correlation, 1)
    return square_root(correlation) * se
