"""A forecast summed up over the fleet, with the units most at risk."""

from functools import partial
from typing import NamedTuple

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from smrel_xr import arguments
from smrel_xr.arrays import Array
from smrel_xr.dask_graphs import tree_reduce
from smrel_xr.errors import InputError
from smrel_xr.forecasts.per_unit import FIGURES, OK, STATUSES, check_forecast
from smrel_xr.messages import printable
from smrel_xr.panel.schema import as_labels

_COLUMNS = ("state", "age", *FIGURES)


class FleetOutlook(NamedTuple):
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
    """

    units: dict[str, int]
    expected_failing_units: float
    expected_failures: float
    most_at_risk: pd.DataFrame

    def __repr__(self) -> str:
        """As a tuple's, but pandas would pass the control characters of ids on."""
        *totals, _ = (f"{name}={value!r}" for name, value in self._asdict().items())
        leaders = self.most_at_risk.map(lambda x: printable(x) if isinstance(x, str) else x)
        return f"FleetOutlook({', '.join(totals)}, most_at_risk=\n{leaders.to_string()})"


def fleet_outlook(forecast: xr.Dataset, *, top: int = 10) -> FleetOutlook:
    """Sum up a `Fit.forecast` in one pass, and list the `top` units at risk.

    Examples
    --------
    >>> import smrel_xr as smrel
    >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
    >>> fit = model.simulate(1000, 100, rng=0).smrel.estimate()
    >>> outlook = smrel.fleet_outlook(fit.forecast(5), top=3)
    >>> sum(outlook.units.values()), len(outlook.most_at_risk)
    (1000, 3)
    """
    top = arguments.whole("top", top, 0)
    check_forecast(forecast)
    if missing := [name for name in ("status", *_COLUMNS) if name not in forecast]:
        raise InputError(f"The forecast lacks {', '.join(missing)}. Pass all of it.")
    arrays = xr.unify_chunks(
        *(forecast[name].drop_vars(list(forecast.coords)).chunk() for name in ("status", *_COLUMNS))
    )
    columns = [array.data for array in arrays]
    parts = da.map_blocks(_sum_up, *columns, top=top, meta=np.empty(0, object))
    total = tree_reduce(parts, partial(_combine, top=top))

    leaders = pd.DataFrame(total.leaders)
    if "trajectory" in forecast.coords:
        leaders["trajectory"] = forecast["trajectory"][total.leaders["trajectory"]].to_numpy()
    labels = np.array(as_labels(forecast["state"].attrs["labels"]), object)
    leaders["state"] = labels[total.leaders["state"]]
    units = dict(zip(STATUSES, total.units.tolist(), strict=True))
    return FleetOutlook(units, total.failing_units, total.failures, leaders)


class _Part(NamedTuple):
    """Of consecutive units. The leaders are numbered from the first of them."""

    units: Array
    failing_units: float
    failures: float
    leaders: dict[str, Array]


def _sum_up(status: Array, *columns: Array, top: int) -> _Part:
    ok = np.flatnonzero(status == OK)
    rows = dict(zip(_COLUMNS, columns, strict=True))
    risk = rows["failure_probability"][ok]
    best = ok[_highest(risk, top)]
    return _Part(
        np.bincount(status, minlength=len(STATUSES)),
        float(risk.sum()),
        float(rows["expected_failures"][ok].sum()),
        {"trajectory": best} | {name: column[best] for name, column in rows.items()},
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
        sum(part.failing_units for part in parts),
        sum(part.failures for part in parts),
        {name: column[best] for name, column in rows.items()},
    )


def _highest(risk: Array, top: int) -> Array:
    """The places of the `top` largest, and of equals the first."""
    least = np.partition(risk, -top)[-top] if 0 < top < len(risk) else -np.inf
    places = np.flatnonzero(risk >= least)
    return places[np.argsort(-risk[places], kind="stable")[:top]]
