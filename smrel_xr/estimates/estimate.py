"""An indicator's estimate, with every kind of inference on it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from smrel_xr import arguments
from smrel_xr.arguments import Rng
from smrel_xr.arrays import Floats, Ints
from smrel_xr.display.plots import plot_estimate, plot_hazard
from smrel_xr.display.plots.ribbons import CURVE_DIMS
from smrel_xr.display.terminal import describe_estimate
from smrel_xr.display.words import capitalized
from smrel_xr.errors import InputError, message_of, warn
from smrel_xr.estimates import (
    bias,
    derived,
    intervals,
    pooled_hazard,
    required_rows,
    shaped_hazard,
    unit_passes,
)
from smrel_xr.estimates.axes import trajectory_coords
from smrel_xr.estimates.quantity import Quantity
from smrel_xr.inference.covariance import square_root
from smrel_xr.inference.critical_values import two_sided
from smrel_xr.inference.wald import Region, WaldTest, wald_test
from smrel_xr.messages import Message

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GAUSSIAN_DRAWS, _RESAMPLES = 10_000, 1_000
# These draws place a drawn band to within 1% of its width, and a long curve pays dearly for more.
_LONG_CURVE, _DRAWS_FOR_LONG_CURVE = 500, 2000
_MOST_DRAWN, _THINNED_TO = 10_000, 400
_BANDS = ("beta", "gaussian", "bonferroni", "multiplier", "bootstrap", "adjusted")
_RESAMPLING = ("percentile", "multiplier", "bootstrap")


class Estimate:
    """A number or a curve that a `Fit` gives, with its uncertainty.

    Entries that the data cannot identify are NaN, and `note` says why.

    Examples
    --------
    >>> import smrel_xr as smrel
    >>> panel = smrel.as_panel([[0, 1, 1, 1, 1], [0, 0, 1, 1, 1], [0, 0, 0, 1, 1], [0, 0, 0, 0, 1]])
    >>> mttf = panel.smrel.estimate(down=1).mttf()
    >>> round(float(mttf.value), 3), round(float(mttf.se), 3)
    (2.5, 0.559)
    """

    def __init__(self, quantity: Quantity, note: str | None = None) -> None:
        self._quantity, self.note = quantity, note
        self._statistic, self._axes, self._trials = quantity[:3]

    @property
    def name(self) -> str:
        return self._axes.name

    @property
    def value(self) -> xr.DataArray:
        return self._axes.array(self._statistic.value.copy(), self.name)

    @property
    def se(self) -> xr.DataArray:
        """The standard error."""
        return self._axes.array(self._statistic.se.copy(), "se")

    @property
    def cov(self) -> xr.DataArray:
        """The joint covariance; its second dimensions end in ``_2``. At most 6,000 points."""
        covariance = self._statistic.covariance
        known = np.where(self._statistic.available & self._statistic.supported, 1, np.nan)
        return self._axes.square(covariance * known * known[:, None], "cov")

    @property
    def range(self) -> xr.Dataset:
        """The `lower` and `upper` end of the values that each entry can take at all.

        An end is infinite where there is none, or none is known. Default limits stay inside.
        """
        lower, upper = self._quantity.range.ends(self._axes.shape)
        return self._axes.dataset({"lower": lower, "upper": upper}, {})

    @property
    def unexposed_mass(self) -> xr.DataArray:
        """The fitted probability of reaching an age that it needs and no unit was seen at."""
        axes = replace(self._axes, long_name="unexposed mass", units="1")
        return axes.array(self._statistic.differentiable.unexposed_mass.copy(), "unexposed_mass")

    @property
    def extrapolated_mass(self) -> xr.DataArray:
        """The probability of reaching an age outside the range seen, where only a shape speaks."""
        axes = replace(self._axes, long_name="extrapolated mass", units="1")
        return axes.array(self._statistic.extrapolated_mass.copy(), "extrapolated_mass")

    @property
    def required_rows(self) -> xr.Dataset:
        """The `exposure` N_x, `exposed_units` D_x and `mean_exposure` of the rows it rests on."""
        return required_rows.table(required_rows.required(self._statistic))

    @property
    def _problem(self) -> str:
        """Why entries that rest on enough data are NaN all the same, as a sentence."""
        if not (problem := self._statistic.differentiable.problem):
            return ""
        first, *rest = message_of(problem).parts
        return Message(capitalized(str(first)), *rest, "" if problem.endswith(".") else ".")

    def interval(
        self,
        confidence_level: float = 0.95,
        *,
        method: str | None = None,
        n_resamples: int | None = None,
        rng: Rng = None,
    ) -> xr.Dataset:
        """Confidence limits that hold at each point by itself.

        Parameters
        ----------
        confidence_level : float
            The probability that the limits hold the true value.
        method : {"beta", "gaussian", "adjusted", "percentile"}, optional
            The default, "beta", stays within the `range` and holds with few failures or none.
            "adjusted" is for probabilities. "percentile" resamples the units, in one pass, and `se`
            is then the bootstrap's.
        n_resamples : int, optional
            For "percentile"; by default 1,000.
        rng : int or numpy.random.Generator, optional
            A seed, which makes the random draws repeatable.

        Returns
        -------
        xarray.Dataset
            `value`, `se`, `lower` and `upper`. An infinite value, such as the MTBF without a
            failure, is NaN and has a lower limit.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.simulate(1000, 30, rng=0).smrel.estimate()
        >>> limits = fit.mttf().interval()
        >>> round(float(limits.lower), 1), round(float(limits.upper), 1)
        (9.4, 10.0)
        """
        method = "beta" if method is None else method
        arguments.one_of("method", method, ("beta", "gaussian", "adjusted", "percentile"))
        request, statistic = (
            self._request(method, confidence_level, n_resamples, rng),
            self._statistic,
        )
        if method == "percentile":
            found = intervals.percentile_interval(statistic, request)
        elif method == "beta":
            found = intervals.beta(self._quantity, request, band=False)
        elif method == "adjusted":
            found = intervals.adjusted(statistic, self._trials, request, band=False)
        else:
            found = intervals.symmetric(
                statistic, statistic.se, two_sided(request.confidence_level)
            )
        return self._dataset(found, method, request)

    def band(
        self,
        confidence_level: float = 0.95,
        *,
        method: str | None = None,
        n_resamples: int | None = None,
        rng: Rng = None,
        multipliers: str = "rademacher",
    ) -> xr.Dataset:
        """Confidence limits that hold at all points of a curve at once.

        Parameters
        ----------
        confidence_level : float
            The probability that the limits hold the true value.
        method : {"beta", "gaussian", "bonferroni", "multiplier", "bootstrap", "adjusted"}, optional
            By default "beta", but "adjusted" for `intensity` itself. "multiplier" and the
            studentized "bootstrap" take a pass over the panel.
        n_resamples : int, optional
            By default 1,000 for those two. The others take from 100,000 normal draws on a short
            curve to 10,000 on a long one, or fewer where they give the same precision.
        rng : int or numpy.random.Generator, optional
            A seed. Without one, resamples are fresh, and normal draws are fixed.
        multipliers : {"rademacher", "gaussian"}
            The random weights of "multiplier".

        Returns
        -------
        xarray.Dataset
            As for `interval`. Its `attrs` give the `critical_value`, the `omitted` points of zero
            variance, the `least_exposure` and `least_exposed_units`, and counts of faulty
            resamples.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.simulate(1000, 30, rng=0).smrel.estimate()
        >>> round(float(fit.reliability().band().critical_value), 1)
        2.9
        """
        if method is None:
            method = "adjusted" if self.name == "intensity" and self._trials is not None else "beta"
        arguments.one_of("method", method, _BANDS)
        arguments.one_of("multipliers", multipliers, ("rademacher", "gaussian"))
        request, statistic = (
            self._request(method, confidence_level, n_resamples, rng),
            self._statistic,
        )
        if method == "bonferroni":
            critical_value = two_sided(request.confidence_level, len(statistic.value))
            found = intervals.symmetric(statistic, statistic.se, critical_value)
        elif method == "multiplier":
            found = intervals.multiplier_band(statistic, multipliers, request)
        elif method == "bootstrap":
            found = intervals.bootstrap_band(statistic, request)
        elif method == "beta":
            found = intervals.beta(self._quantity, request, band=True)
        elif method == "adjusted":
            found = intervals.adjusted(statistic, self._trials, request, band=True)
        else:
            found = intervals.gaussian_band(statistic, request)
        facts = {
            "omitted": self._axes.points(found.omitted),
            **required_rows.least_exposures(statistic),
        }
        return self._dataset(replace(found, attrs=found.attrs | facts), method, request)

    def _request(
        self, method: str, level: float, n_resamples: int | None, rng: Rng
    ) -> intervals.Request:
        resamples = method in _RESAMPLING
        if n_resamples is None:
            affordable = 2_000_000 // max(len(self._statistic.value), 20)
            n_resamples = _RESAMPLES if resamples else max(_GAUSSIAN_DRAWS, affordable)
        return intervals.Request(
            arguments.level(level),
            arguments.whole("n_resamples", n_resamples, 2),
            arguments.generator(0 if rng is None and not resamples else rng),
        )

    def _dataset(
        self, found: intervals.Bounds, method: str, request: intervals.Request
    ) -> xr.Dataset:
        value, se = self._statistic.value.copy(), found.se.copy()
        arrays = {"value": value, "se": se, "lower": found.lower, "upper": found.upper}
        attrs = {"method": method, "confidence_level": request.confidence_level, **found.attrs}
        return self._axes.dataset(arrays, attrs)

    def sel(self, **labels: Any) -> "Estimate":
        """Select entries by their labels, as xarray does.

        Parameters
        ----------
        **labels
            Such as ``time=30``, ``time=[30, 90]`` or ``time=slice(1, 90)``.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.expected(1000, 200)
        >>> round(float(fit.reliability().sel(time=2)), 2)
        0.81
        """
        return self._derive(derived.select(self._quantity, labels))

    def linear(self, C: ArrayLike) -> "Estimate":
        """Weighted sums of the entries.

        Parameters
        ----------
        C : array_like
            A weight for each entry, or several rows of them.

        Returns
        -------
        Estimate
            One number, or a `combination` for each row.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.expected(1000, 200)
        >>> round(float(fit.reliability().sel(time=[1, 2]).linear([1, -1])), 2)
        0.09
        """
        return self._derive(derived.linear(self._quantity, C))

    def cumsum(self, dim: str | None = None) -> "Estimate":
        """The running sum.

        Parameters
        ----------
        dim : str, optional
            The dimension to sum along; by default time.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.expected(1000, 200)
        >>> round(float(fit.intensity().cumsum().sel(time=60)), 1)
        5.0
        """
        return self._derive(derived.cumsum(self._quantity, dim))

    def bins(self, edges: ArrayLike, dim: str | None = None) -> "Estimate":
        """The sums over consecutive periods.

        Parameters
        ----------
        edges : sequence of numbers
            Each bin runs from just after one edge up to and including the next.
        dim : str, optional
            The dimension to sum along; by default time.

        Returns
        -------
        Estimate
            On `bin`.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.expected(1000, 200)
        >>> fit.intensity().bins([0, 12, 24]).value.values.round(2)
        array([1.03, 1.  ])
        """
        return self._derive(derived.bins(self._quantity, edges, dim))

    def transform(self, f: Callable[[Any], ArrayLike]) -> "Estimate":
        """A smooth function of the estimate, with its error by the delta method.

        Parameters
        ----------
        f : callable
            It gets the value as a NumPy array, and returns a number or an array.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.expected(1000, 200)
        >>> round(float(fit.mttf().transform(lambda days: 24 * days)), 1)
        240.0
        """
        result = self._derive(derived.transform(self._quantity, f))
        if self._statistic.available.all() and not result._statistic.available.all():
            result.note = "The function is not finite and smooth at some entries, which are NaN."
            warn(result.note)
        return result

    def minus(self, other: "Estimate", *, independent: bool | None = None) -> "Estimate":
        """The difference of two estimates, which is also ``a - b``.

        Estimates of one panel are paired, and those of different groups are independent.

        Parameters
        ----------
        other : Estimate
            With the same entries.
        independent : bool, optional
            For any other two: True if they share no unit, False if they are of the same units in
            the same order.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.simulate(1000, 30, rng=0).smrel.estimate()
        >>> round(float(fit.mttf().minus(fit.mttf(age_cap=10))), 1)
        3.1
        """
        if not isinstance(other, Estimate):
            raise InputError(f"Only an Estimate can be subtracted, not {other!r}. Use transform().")
        difference = derived.difference(self._quantity, other._quantity, independent)
        return Estimate(difference, self.note or other.note)

    def __sub__(self, other: "Estimate") -> "Estimate":
        return self.minus(other)

    def robust(self, cluster: str | None = None) -> "Estimate":
        """The same value, with standard errors that hold when units differ (the sandwich).

        That mends the standard error, but not the bias of a model that takes the units as alike:
        use ``estimator="empirical"`` for that. It takes a pass over the panel.

        Parameters
        ----------
        cluster : str, optional
            A unit attribute, such as a rack, whose units may fail together.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.simulate(1000, 30, rng=0).smrel.estimate()
        >>> round(float(fit.mttf().robust().se), 2)
        0.15
        """
        quantity = derived.robust(self._quantity, cluster)
        if cluster is not None:
            for cohort in quantity.statistic.cohorts:
                cohort.sample.fleet.attribute(cluster)
        return self._derive(quantity)

    def _derive(self, quantity: Quantity) -> "Estimate":
        return Estimate(quantity, self.note)

    def wald(self, null: ArrayLike = 0) -> WaldTest:
        """Test that the true value is `null`, at all entries at once.

        Parameters
        ----------
        null : array_like
            One number, or one for each entry.

        Returns
        -------
        WaldTest
            It uses the generalized inverse of the covariance.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.simulate(1000, 30, rng=0).smrel.estimate()
        >>> fit.mttr().wald(2).pvalue > 0.05
        True
        """
        test = wald_test(self._complete_value(), null, square_root(self._statistic.covariance))
        if test.untested:
            warn(
                "The estimate differs from the null where it has no variance; the test omits that."
            )
        return test

    def region(self, confidence_level: float = 0.95) -> Region:
        """The joint confidence ellipsoid of all the entries.

        Parameters
        ----------
        confidence_level : float
            The probability that the limits hold the true value.

        Returns
        -------
        Region

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.simulate(1000, 30, rng=0).smrel.estimate()
        >>> fit.reliability().sel(time=[1, 2]).region().contains([0.9, 0.81])
        True
        """
        level, center = arguments.level(confidence_level), self._complete_value()
        return Region(center, level, square_root(self._statistic.covariance))

    def _complete_value(self) -> Floats:
        if not (self._statistic.available & self._statistic.supported).all():
            raise InputError(
                f"{self.name} has entries that are not available. Keep the others with sel(). "
                f"{self.note or ''}".strip()
            )
        return self._statistic.value.reshape(self._axes.shape).copy()

    def influence(self) -> xr.DataArray:
        """What each unit does to the estimate. The estimate's error is about the mean of these.

        Returns
        -------
        xarray.DataArray
            Lazy, on `trajectory` and the estimate's dimensions. For a difference of groups, the
            first group's units come first.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.simulate(1000, 30, rng=0).smrel.estimate()
        >>> fit.reliability().influence().shape
        (1000, 31)
        """
        statistic, axes = self._statistic, self._axes
        n_units = sum(cohort.sample.n_units for cohort in statistic.cohorts)
        scale = np.where(statistic.available, float(n_units), np.nan).reshape(axes.shape)
        parts = [
            unit_passes.influence(c.sources, statistic.tables(c), scale) for c in statistic.cohorts
        ]
        dims = ("trajectory", *axes.dims)
        vectors = xr.DataArray(
            da.concatenate(parts), dict(axes.coords), dims, "influence", axes.attrs
        )
        if len(parts) > 1:
            return vectors
        return vectors.assign_coords(trajectory_coords(statistic.cohorts[0].sample.panel))

    def quantiles(
        self, q: ArrayLike, *, order: int = 1, n_resamples: int | None = None, rng: Rng = None
    ) -> xr.DataArray:
        """Quantiles of the estimate's sampling distribution.

        For those of a life, see `Fit.life_quantile`.

        Parameters
        ----------
        q : float or sequence of float
            Between 0 and 1.
        order : {1, 2}
            1 is the normal law. 2 adds the indicator's curvature, by simulation.
        n_resamples : int, optional
            The draws for order 2; by default 10,000.
        rng : int or numpy.random.Generator, optional
            A seed, which makes the random draws repeatable.

        Returns
        -------
        xarray.DataArray
            On `quantile`, if `q` has several.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.expected(1000, 200)
        >>> fit.mttf().quantiles([0.025, 0.975]).values.round(1)
        array([ 9.9, 10.1])
        """
        levels = np.array([arguments.fraction("q", each, 0.025) for each in np.ravel(q).tolist()])
        if order == 1:
            found = bias.first_order_quantiles(self._statistic, levels)
        elif order == 2:
            n_draws = (
                _GAUSSIAN_DRAWS
                if n_resamples is None
                else arguments.whole("n_resamples", n_resamples)
            )
            generator = arguments.generator(0 if rng is None else rng)
            found = bias.second_order_quantiles(self._statistic, levels, n_draws, generator)
        else:
            raise InputError(f"order={order!r} must be 1 or 2.")
        coords = {"quantile": xr.Variable("quantile", levels), **self._axes.coords}
        result = replace(self._axes, coords=coords).array(found, self.name)
        return result if np.ndim(q) else result.isel(quantile=0)

    def bias(self) -> xr.DataArray:
        """The estimate's bias in a sample of this size, to first order.

        Returns
        -------
        xarray.DataArray
            It takes a pass over the panel, and is only for the per-age fit.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.simulate(1000, 30, rng=0).smrel.estimate()
        >>> bool(abs(fit.mttf().bias()) < 0.01)
        True
        """
        return self._axes.array(bias.bias(self._statistic), "bias")

    def debiased(self) -> "Estimate":
        """The estimate less its `bias`, with the same covariance.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.simulate(1000, 30, rng=0).smrel.estimate()
        >>> round(float(fit.mttf().debiased()), 1)
        9.7
        """
        shift = -np.nan_to_num(bias.bias(self._statistic)).reshape(self._axes.shape)
        return self._derive(derived.shifted(self._quantity, shift))

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        confidence_level: float = 0.95,
        band: bool = True,
        method: str | None = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw the estimate with its limits. Needs matplotlib.

        A curve of over 10,000 points is drawn at 400 of them, and the band is for those.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        confidence_level : float
            The probability that the limits hold the true value.
        band : bool
            Also draw the limits that hold for the whole curve.
        method : {"beta", "gaussian", "adjusted"}, optional
            As for `interval`.
        label : str, optional
            The curve's name in the legend.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> from matplotlib.figure import Figure
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.simulate(1000, 30, rng=0).smrel.estimate()
        >>> fit.reliability().plot(Figure().add_subplot()).get_xlabel()
        'Time (steps)'
        """
        if method is not None:
            arguments.one_of("method", method, ("beta", "gaussian", "adjusted"))
        level = arguments.level(confidence_level)
        if self.name != "hazard" or "age" not in self._axes.dims or self.value.isnull().all():
            return plot_estimate(self._thinned()._drawn(level, band=band, method=method), ax, label)
        seen = pooled_hazard.moves(self.value, self.required_rows, self._axes.selected.get("state"))
        if (source := self._statistic.sources[0]).fitted.seen:

            def limits_at(ages: Ints) -> xr.Dataset:
                return self.sel(age=ages)._drawn(confidence_level, band=band, method=method)

            to = self._axes.selected.get("to")
            shaped = shaped_hazard.moves(seen, source, to, limits_at, confidence_level)
            return plot_hazard(shaped, ax, label)
        limits = partial(self._drawn, level, band=band, method=method)
        return plot_hazard(
            pooled_hazard.with_limits(seen, limits, confidence_level, band=band), ax, label
        )

    def _thinned(self) -> "Estimate":
        """A very long curve at evenly spaced points, among them the last that has a value."""
        for dim, axis in self._axes.coords.items():
            if len(axis) > _MOST_DRAWN and dim in CURVE_DIMS:
                known = self.value.notnull().any([d for d in self._axes.dims if d != dim])
                last = np.flatnonzero(known).max(initial=0)
                places = np.linspace(0, last, _THINNED_TO).round().astype(int)
                return self.sel(**{dim: axis.data[np.union1d(places, len(axis) - 1)]})
        return self

    def _drawn(self, level: float, *, band: bool = False, method: str | None = None) -> xr.Dataset:
        """The `interval`, and all else that a plot takes."""
        found = self._axes.with_edges(self.interval(level, method=method))
        if not band or not (found["upper"] > found["lower"]).any():
            return found
        draws = _DRAWS_FOR_LONG_CURVE if found["se"].size > _LONG_CURVE else None
        whole = self.band(level, method=method, n_resamples=draws)
        return found.assign(band_lower=whole["lower"], band_upper=whole["upper"])

    def to_dataset(self, confidence_level: float = 0.95) -> xr.Dataset:
        """The value with its default limits, and how much of it rests on unseen ages.

        Parameters
        ----------
        confidence_level : float
            The probability that the limits hold the true value.

        Returns
        -------
        xarray.Dataset
            That of `interval`, with `unexposed_mass` and, after `assume`, `extrapolated_mass`.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.simulate(1000, 30, rng=0).smrel.estimate()
        >>> list(fit.mttf().to_dataset())
        ['value', 'se', 'lower', 'upper', 'unexposed_mass']
        """
        found = self.interval(confidence_level).assign(unexposed_mass=self.unexposed_mass)
        has_shapes = any(source.fitted.seen for source in self._statistic.sources)
        return found.assign(extrapolated_mass=self.extrapolated_mass) if has_shapes else found

    def to_dataframe(self, confidence_level: float = 0.95) -> pd.DataFrame:
        """`to_dataset` as a table.

        Parameters
        ----------
        confidence_level : float
            The probability that the limits hold the true value.

        Returns
        -------
        pandas.DataFrame
            With a row for each entry.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.simulate(1000, 30, rng=0).smrel.estimate()
        >>> fit.reliability().to_dataframe().shape
        (31, 5)
        """
        dataset = self.to_dataset(confidence_level)
        if not self._axes.dims:
            dataset = dataset.expand_dims(indicator=[self.name])
        return dataset.to_dataframe()

    def __float__(self) -> float:
        return float(self.value)

    def __repr__(self) -> str:
        # A repr must not start a pass over the data.
        free = "se" in vars(self._statistic) or not any(
            c.needs_pass for c in self._statistic.cohorts
        )
        notes = self.note, required_rows.extrapolation_note(self._statistic)
        return describe_estimate(
            self.value, self._statistic.se_at if free else None, " ".join(filter(None, notes))
        )
