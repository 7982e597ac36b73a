"""The indicators of single sojourns, by state and age."""

from collections.abc import Callable

import numpy as np

from smrel_xr.arrays import Floats
from smrel_xr.chain import sojourn_laws
from smrel_xr.chain.differentiable import Differentiable
from smrel_xr.chain.law import Chain
from smrel_xr.estimates.axes import Axes, labels, state_coords
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.fits import indicator_ranges as ranges
from smrel_xr.fits.context import NEVER_LEFT, FitContext
from smrel_xr.messages import Message


class Sojourns:
    _context: FitContext

    def hazard(self) -> Estimate:
        """The probability of each next state, for a unit in each state at each age.

        Returns
        -------
        Estimate
            On (`state`, `age`, `to`). Where `to` is the state itself, the unit stays.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([0.5, 0.5], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.expected(1000, 20)
        >>> round(float(fit.hazard().sel(state=0, age=5, to=1)), 2)
        0.1
        """
        context = self._context
        state, to = state_coords(context.states).values()
        coords = {"state": state, "age": context.steps("age", 0, context.n_ages - 1), "to": to}
        axes = Axes("hazard", "probability of the next state", "1", coords)
        return self._sojourn_law(axes, sojourn_laws.hazard, context.row_trials[..., None])

    def kernel(self) -> Estimate:
        """The semi-Markov kernel: the probability of each length of sojourn and next state.

        Returns
        -------
        Estimate
            On (`state`, `duration`, `to`).

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([0.5, 0.5], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.expected(1000, 20)
        >>> round(float(fit.kernel().sel(state=0, duration=2, to=1)), 2)
        0.09
        """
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
        """The probability that a sojourn in each state lasts longer than each duration.

        Returns
        -------
        Estimate
            On (`state`, `duration`).

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([0.5, 0.5], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.expected(1000, 20)
        >>> round(float(fit.sojourn_survival().sel(state=1, duration=2)), 2)
        0.25
        """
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
