"""All that a fit computes. The public `Fit` adds the ways to show it and to forecast."""

from bisect import bisect_left
from copy import copy
from dataclasses import replace
from os import PathLike
from typing import Any, Self

import xarray as xr

from smrel_xr import arguments
from smrel_xr.chain.passage import unexposed_mass
from smrel_xr.errors import InputError
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.fits import assuming, checks, diagnostics, saving
from smrel_xr.fits.context import FitContext
from smrel_xr.fits.indicators import Indicators
from smrel_xr.fits.labelled_counts import LabelledCounts
from smrel_xr.fits.observed import Observed
from smrel_xr.hazards.shapes.assumed import goodness
from smrel_xr.inference.age_boundary import cap_probability
from smrel_xr.panel.schema import Label, Labels

_FINE_GRID = 100_000  # ages


class FitBase(Indicators):
    def __init__(
        self, counts: xr.Dataset, *, down: Labels | None = None, max_unexposed: float = 0.01
    ) -> None:
        self._context = FitContext.of(
            LabelledCounts.from_dataset(counts), None, max_unexposed, down
        )

    @classmethod
    def _of(cls, context: FitContext) -> Self:
        fit = cls.__new__(cls)
        fit._context = context
        return fit

    def _afresh(self) -> Self:
        """On a fine grid, a twin that keeps its chains only as long as it is itself kept."""
        if self._context.n_ages < _FINE_GRID:
            return self
        twin = copy(self)
        twin._context = replace(self._context, _empirical={})
        return twin

    @property
    def counts(self) -> xr.Dataset:
        """`initial`, `exposure`, `transitions`, `exposed_units`, and all else that was counted."""
        return self._context.labelled.to_dataset()

    @property
    def observed(self) -> Observed:
        """What happened, with no model: failures, time at risk, and the rates that they give."""
        return Observed(self._context)

    @property
    def trajectories(self) -> int:
        return self._context.sample.n_units

    @property
    def horizon(self) -> int:
        return self._context.horizon

    @property
    def states(self) -> tuple[Label, ...]:
        return self._context.states.labels

    @property
    def down(self) -> tuple[Label, ...]:
        return self._context.states.down

    @property
    def absorbing(self) -> tuple[Label, ...]:
        return self._context.states.absorbing

    @property
    def units(self) -> str:
        """What one step is, such as "day" or "6 hour"; "step" if that is not known."""
        return self._context.units

    @property
    def max_unexposed(self) -> float:
        return self._context.max_unexposed

    @property
    def has_trajectories(self) -> bool:
        """Whether the panel is at hand, for the methods that take another pass."""
        return self._context.sample.has_trajectories

    def assume(self, shape: assuming.Shapes) -> Self:
        """The fit of the same counts by hazards with few parameters. It takes no pass.

        Parameters
        ----------
        shape
            "exponential", "weibull", "lognormal", "smooth" (a penalised spline), or a list of
            ages from 0 with a constant rate from each to the next. A dict gives one to each of
            some states, and leaves the others as they are. "per-age" takes a shape away.

        Returns
        -------
        Fit
            With every indicator, and `parameters`. A warning says where a shape had no best fit.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.99, 0.01]], [[0, 1]]], down=1)
        >>> fit = model.simulate(5000, 50, rng=0).smrel.estimate().assume("weibull")
        >>> round(float(fit.parameters.sel(state=0, to=1, parameter="shape")), 1)
        1.0
        >>> round(float(fit.mttf(restrict=None)), -1)
        100.0
        """
        return self._of(assuming.assume(self._context, shape))

    @property
    def shapes(self) -> dict[Label, str | list[int]]:
        """The shape that was assumed for each state that has one. Empty for the per-age fit."""
        return assuming.shapes(self._context)

    @property
    def parameters(self) -> Estimate:
        """The shapes' parameters on (`state`, `to`, `parameter`), in steps; NaN where none is."""
        return assuming.parameters(self._context)

    @property
    def log_likelihood(self) -> float:
        """Of the steps counted, given the units' first states."""
        return goodness(self._context.sojourns.fitted)[0]

    @property
    def aic(self) -> float:
        """Akaike's criterion: lower is better. A spline counts by its effective parameters."""
        log_likelihood, n_parameters = goodness(self._context.sojourns.fitted)
        return 2 * (n_parameters - log_likelihood)

    def largest_age_cap(self, *, start: Label | None = None) -> int | None:
        """The largest `age_cap` at which the data still give `mttf` a value.

        Parameters
        ----------
        start : label, optional
            The state in which the unit starts. By default, the fleet's mix of starting states.

        Returns
        -------
        int or None
            In steps; None if no cap does.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> panel = smrel.as_panel([[0, 0, 0, -1, -1], [0, 1, 0, -1, -1]], down=1)
        >>> panel.smrel.estimate().largest_age_cap()
        3
        """
        context = self._context
        law, up = context.chain.law(context.start_code(start)), ~context.states.is_down

        def is_too_large(age_cap: int) -> bool:
            return unexposed_mass(context.chain, up, law, age_cap) > self.max_unexposed

        caps = range(1, context.n_ages + 1)
        return (bisect_left(caps, True, key=is_too_large) or None) if law.any() else None

    def cap_probability(self, age_cap: int | None = None, *, start: Label | None = None) -> float:
        """The probability that the clock of `mttf` stops at the age cap, and not at a failure.

        Parameters
        ----------
        age_cap : int, optional
            The clock stops once a unit has spent this many steps in one state. By default the
            horizon.
        start : label, optional
            The state in which the unit starts. By default, the fleet's mix of starting states.

        Returns
        -------
        float
            Near 0, the restricted MTTF is near the full one. If no unit was seen at the last age,
            those who get to it count as reaching the cap.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.expected(1000, 200)
        >>> round(float(fit.cap_probability(10)), 3)
        0.349
        """
        context = self._context
        law, up = context.chain.law(context.start_code(start)), ~context.states.is_down
        cap = context.age_cap(age_cap)
        return (
            cap_probability(context.sojourns_to(cap).chain, up, law, cap)
            if law.any()
            else float("nan")
        )

    def diagnostics(self, strip: int = 5, confidence_level: float = 0.95) -> xr.Dataset:
        """Did we watch long enough? How near the sojourns came to the horizon. It takes no pass.

        Parameters
        ----------
        strip : int
            How many of the last ages count as near the horizon.
        confidence_level : float
            Of the upper bounds.

        Returns
        -------
        xarray.Dataset
            By `state`: `oldest_age`; `strip_hits` and `strip_bound`; `boundary_exposure`,
            `boundary_exits` and `exit_bound`. Then `spectral_radius`, `tail_bound`, and by `row`
            the time at risk in each state and age that the MTTF needs.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.simulate(1000, 30, rng=0).smrel.estimate()
        >>> round(float(fit.diagnostics().tail_bound), 2)
        0.05
        """
        return diagnostics.diagnose(self._context, strip, confidence_level)

    def horizon_decomposition(self, age_cap: int, *, start: Label | None = None) -> xr.Dataset:
        """Split the MTTF into its part up to a smaller age cap, and the part that lies past it.

        Parameters
        ----------
        age_cap : int
            In steps, at most the horizon.
        start : label, optional
            The state in which the unit starts. By default, the fleet's mix of starting states.

        Returns
        -------
        xarray.Dataset
            `mttf_at_cap` + `continuation` = `mttf`, each with its standard error in `_se`.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.expected(1000, 200)
        >>> round(float(fit.horizon_decomposition(10).continuation), 1)
        3.5
        """
        if arguments.whole("age_cap", age_cap) > self.horizon:
            raise InputError(f"age_cap={age_cap} must be at most the horizon, {self.horizon}.")
        return diagnostics.decompose(
            self.mttf(age_cap=age_cap, start=start), self.mttf(start=start)
        )

    def check(self) -> xr.Dataset:
        """Test the model's assumptions against the data, in two passes over the panel.

        Returns
        -------
        xarray.Dataset
            By `test`: `statistic`, `df` and `pvalue`; an `effect`, a ratio that is 1 under the
            model; whether it is `material`; and the `finding` and `advice` in words. A test that
            these data cannot support has df 0 and no p-value. After `assume`, one more test is of
            the shape.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.simulate(1000, 30, rng=0).smrel.estimate()
        >>> fit.check().material.to_series().to_dict()
        {'estimators': False, 'first_sojourns': False, 'calendar_time': False, 'age': False}
        """
        return checks.check(self._context, self)

    def save(
        self,
        path: str | PathLike[str],
        *,
        overwrite: bool = False,
        storage_options: dict[str, Any] | None = None,
    ) -> None:
        """Write the counts and settings to one small file, for `load`.

        Parameters
        ----------
        path : path or URL
            The file. It appears whole or not at all.
        overwrite : bool
            Replace what is there.
        storage_options : dict, optional
            Passed to fsspec, for a URL.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> import tempfile
        >>> panel = smrel.as_panel([["ok", "ok", "bad"], ["ok", "bad", "ok"]], down="bad")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     panel.smrel.estimate().save(f"{folder}/fleet.fit")
        ...     smrel.load(f"{folder}/fleet.fit").trajectories
        2
        """
        settings = {"down": list(self.down), "max_unexposed": self.max_unexposed}
        if self.shapes:
            settings["shapes"] = list(self.shapes.items())
        saving.save(self._context.labelled, settings, path, overwrite, storage_options)
