"""A forecast summed up over the fleet, with the units most at risk."""

from functools import partial
from typing import NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from smrel_xr import arguments
from smrel_xr.arrays import Array, Floats
from smrel_xr.dask_graphs import tree_reduce
from smrel_xr.errors import InputError
from smrel_xr.forecasts.by_age import FIGURES
from smrel_xr.forecasts.per_unit import NO_COVARIATES, STATUSES, check_forecast, factor_variance
from smrel_xr.forecasts.total_error import TotalError
from smrel_xr.inference.prediction_limits import FutureCount
from smrel_xr.messages import printable
from smrel_xr.panel.schema import as_labels

_COLUMNS = ("state", "age", *FIGURES)
_OPTIONAL = ("remaining_life", "extrapolated_mass", "past_failures", "rate_factor", "hazard_ratio")


class _Totals(NamedTuple):
    units: dict[str, int]
    expected_failing_units: float
    expected_failures: float
    most_at_risk: pd.DataFrame


class FleetOutlook(_Totals):
    """A forecast in brief. The sums are over the units that have a forecast.

    Attributes
    ----------
    units
        How many units have each status.
    expected_failing_units
        The sum of the failure probabilities.
    expected_failures
        The same with repeated failures; NaN if the data do not cover what follows a failure.
    most_at_risk
        The units with the highest failure probability.
    units_with_forecast
    extrapolated_units
        How many of those are expected to reach an age outside the range that the fit saw.
    """

    units: dict[str, int]
    expected_failing_units: float
    expected_failures: float
    most_at_risk: pd.DataFrame
    units_with_forecast: int
    extrapolated_units: float
    _count: FutureCount | None

    def interval(self, confidence_level: float = 0.95) -> tuple[int, int]:
        """Limits for the number of failures that will happen, repeated ones included.

        Parameters
        ----------
        confidence_level : float
            The probability that the number falls within the limits.

        Returns
        -------
        lower, upper : int
            They allow for chance and for the error of the fit, but not for a wrong shape, nor
            for causes that strike many units at once.

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.99, 0.01]], [[0, 1]]], down=1)
        >>> fit = model.simulate(1000, 50, rng=0).smrel.estimate().assume("exponential")
        >>> outlook = smrel.fleet_outlook(fit.forecast(10))
        >>> lower, upper = outlook.interval()
        >>> lower < outlook.expected_failures < outlook.spares(0.9) < upper
        True
        """
        tail = (1 - arguments.level(confidence_level)) / 2
        return self._quantile(tail), self._quantile(1 - tail)

    def spares(self, service_level: float = 0.95) -> int:
        """The fewest spares that cover all the failures: the one-sided form of `interval`.

        Parameters
        ----------
        service_level : float
            The probability that the spares suffice.

        Returns
        -------
        int

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.simulate(1000, 30, rng=0).smrel.estimate().assume("exponential")
        >>> outlook = smrel.fleet_outlook(fit.forecast(1))
        >>> round(outlook.expected_failures), outlook.spares(0.99)
        (81, 102)
        """
        return self._quantile(arguments.fraction("service_level", service_level, 0.95))

    def _quantile(self, q: float) -> int:
        if self._count is None:
            raise InputError(
                "This forecast does not hold its errors: it lost its attributes, or an earlier "
                "release made it. Forecast again."
            )
        if not self.units_with_forecast or np.isnan(self.expected_failures):
            raise InputError(
                "The number of failures has no limits: no unit has a forecast, or the data do "
                "not cover what follows a failure. Forecast from fit.assume('smooth')."
            )
        return self._count.quantile(q)

    def __repr__(self) -> str:
        """As a tuple's, but pandas would pass the control characters of ids on."""
        *totals, _ = (f"{name}={value!r}" for name, value in self._asdict().items())
        leaders = self.most_at_risk.map(lambda x: printable(x) if isinstance(x, str) else x)
        return f"FleetOutlook({', '.join(totals)}, most_at_risk=\n{leaders.to_string()})"


def fleet_outlook(forecast: xr.Dataset, *, top: int = 10) -> FleetOutlook:
    """Sum up a forecast over the fleet, in one pass.

    Parameters
    ----------
    forecast : xarray.Dataset
        From `Fit.forecast`.
    top : int
        How many of the units most at risk to list.

    Returns
    -------
    FleetOutlook

    Examples
    --------
    >>> import smrel_xr as smrel
    >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
    >>> fit = model.simulate(1000, 30, rng=0).smrel.estimate()
    >>> outlook = smrel.fleet_outlook(fit.forecast(5), top=3)
    >>> sum(outlook.units.values()), len(outlook.most_at_risk)
    (1000, 3)
    """
    top = arguments.whole("top", top, 0)
    check_forecast(forecast)
    if missing := [name for name in ("status", *_COLUMNS) if name not in forecast]:
        raise InputError(f"The forecast lacks {', '.join(missing)}. Pass all of it.")
    names = [name for name in ("status", *_COLUMNS, *_OPTIONAL) if name in forecast]
    arrays = xr.unify_chunks(
        *(forecast[name].drop_vars(list(forecast.coords)).chunk() for name in names)
    )
    error = TotalError.from_attrs(forecast["expected_failures"].attrs)
    spread = forecast["rate_factor"].attrs.get("factor_variance") if "rate_factor" in names else 0
    sum_up = partial(_sum_up, names, error, 1 / spread if spread else np.inf, top)
    parts = da.map_blocks(sum_up, *(array.data for array in arrays), meta=np.empty(0, object))
    total = tree_reduce(parts, partial(_combine, top=top))

    leaders = pd.DataFrame(total.leaders)
    if "trajectory" in forecast.coords:
        leaders["trajectory"] = forecast["trajectory"][total.leaders["trajectory"]].to_numpy()
    labels = np.array(as_labels(forecast["state"].attrs["labels"]), object)
    leaders["state"] = labels[total.leaders["state"]]
    statuses = as_labels(forecast["status"].attrs.get("labels", STATUSES))
    units = dict(zip(map(str, statuses), total.units.tolist(), strict=False))
    with_forecast, failing_units, failures, extrapolated = total.sums[:4].tolist()
    outlook = FleetOutlook(units, failing_units, failures, leaders)
    outlook.units_with_forecast, outlook.extrapolated_units = round(with_forecast), extrapolated
    outlook._count = error.count(total.sums[4:], round(with_forecast)) if error else None
    return outlook


class _Part(NamedTuple):
    """Of consecutive units. The leaders are numbered from the first of them."""

    units: Array
    sums: Floats
    leaders: dict[str, Array]


def _sum_up(
    names: list[str], error: TotalError | None, k: float, top: int, *columns: Array
) -> _Part:
    every = dict(zip(names, columns, strict=True))
    status = every.pop("status")
    known = np.flatnonzero(~np.isnan(every["failure_probability"]))
    extrapolated = (
        every.pop("extrapolated_mass")[known].sum() if "extrapolated_mass" in every else 0
    )
    risk, failures = every["failure_probability"][known], every["expected_failures"][known]
    sums = [len(known), risk.sum(), failures.sum(), extrapolated]
    if error:
        spread = factor_variance(
            k, every["past_failures"][known] if "past_failures" in every else None
        )
        sums += error.sums(every["state"][known], every["age"][known], failures, spread).tolist()
    best = known[_highest(risk, top)]
    return _Part(
        np.bincount(status, minlength=len([*STATUSES, NO_COVARIATES])),
        np.array(sums),
        {"trajectory": best} | {name: column[best] for name, column in every.items()},
    )


def _combine(parts: list[_Part], top: int) -> _Part:
    rows = {
        name: np.concatenate([part.leaders[name] for part in parts]) for name in parts[0].leaders
    }
    firsts = np.cumsum([0, *(part.units.sum() for part in parts[:-1])])
    rows["trajectory"] += np.repeat(firsts, [len(part.leaders["trajectory"]) for part in parts])
    best = _highest(rows["failure_probability"], top)
    return _Part(
        np.sum([part.units for part in parts], axis=0),
        np.sum([part.sums for part in parts], axis=0),
        {name: column[best] for name, column in rows.items()},
    )


def _highest(risk: Array, top: int) -> Array:
    """The places of the `top` largest, and of equals the first."""
    least = np.partition(risk, -top)[-top] if 0 < top < len(risk) else -np.inf
    places = np.flatnonzero(risk >= least)
    return places[np.argsort(-risk[places], kind="stable")[:top]]
