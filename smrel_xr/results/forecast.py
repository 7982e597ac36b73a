"""Each unit's next steps, looked up from its present state and age."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from dask.base import compute
from dask.delayed import delayed

from smrel_xr.arrays import Array, Ints
from smrel_xr.errors import InputError
from smrel_xr.model.forecast import outlook
from smrel_xr.panel import Block, Panel, read_panel
from smrel_xr.panel.blocks import computing
from smrel_xr.panel.schema import States, as_labels
from smrel_xr.results import arguments
from smrel_xr.results.evidence import Evidence
from smrel_xr.results.layout import trajectory_coords
from smrel_xr.results.sample import Scanner
from smrel_xr.scan.latest import latest

STATUSES = ("ok", "down", "unobserved", "age_unknown", "beyond_data")
_OK, _DOWN, _UNOBSERVED, _AGE_UNKNOWN, _BEYOND_DATA = range(len(STATUSES))
_FIGURES = ("failure_probability", "expected_up_time", "expected_failures")
_ROW = np.dtype(
    [
        *((name, np.float64) for name in _FIGURES),
        ("age", np.int32),
        ("state", np.int8),
        ("status", np.int8),
    ],
    align=True,
)


def forecast(evidence: Evidence, within: int, data: xr.Dataset | None) -> xr.Dataset:
    if data is not None:
        panel = _other_panel(evidence, data)
        scanner = Scanner(panel.n_times - 1, panel.bad_code)
    elif evidence.sample.has_trajectories:
        panel, scanner = evidence.sample.panel, evidence.sample.scanner
    else:
        raise InputError(
            "A forecast needs trajectories, and this fit has only counts. Pass panel=."
        )
    codes = np.array([evidence.states.labels.index(label) for label in panel.states.labels] + [-1])
    rows = panel.map(_look_up, scanner, _table(evidence, within), codes, shape=(), dtype=_ROW)
    attrs: dict[str, dict[str, Any]] = {
        "state": States(evidence.states.labels).to_attrs(),
        "age": {"long_name": "steps in the present state; -1 if unknown"},
        "failure_probability": {"long_name": f"probability of failing within {within} steps"},
        "expected_up_time": {
            "long_name": "expected steps up, with repairs",
            "units": evidence.units,
        },
        "expected_failures": {"long_name": "expected failures, repeated ones included"},
        "status": States(STATUSES).to_attrs(),
    }
    variables = {name: ("trajectory", rows[name], own) for name, own in attrs.items()}
    settings = {"within": within, "from_time": scanner.horizon, "units": evidence.units}
    return xr.Dataset(variables, trajectory_coords(panel), settings)


def _other_panel(evidence: Evidence, data: xr.Dataset) -> Panel:
    panel, states = read_panel(data), evidence.states
    if unknown := [label for label in panel.states.labels if label not in states.labels]:
        raise InputError(
            f"The panel has the states {unknown}, and the fit only {list(states.labels)}."
        )
    if "step" not in (panel.step.units, evidence.units) and panel.step.units != evidence.units:
        raise InputError(f"The panel's step is {panel.step.units}, and the fit's {evidence.units}.")
    absorbing = [label for label in states.absorbing if label in panel.states.labels]
    return (
        panel
        if list(panel.states.absorbing) == absorbing
        else read_panel(data, absorbing=absorbing)
    )


def _table(evidence: Evidence, within: int) -> Array:
    """A row for each [state, age], where index -1 is the unobserved state and the unknown age."""
    down, limit = evidence.states.is_down, evidence.max_unexposed
    ahead = outlook(evidence.chain, down, within)
    table = np.zeros(np.add(ahead.failure_probability.shape, 1), _ROW)
    status = table["status"]
    beyond = ahead.mass_before_failure > limit
    beyond[:, -1] |= ~evidence.states.is_absorbing
    status[:-1, :-1] = np.where(beyond, _BEYOND_DATA, _OK)
    status[:, -1], status[:-1][down], status[-1] = _AGE_UNKNOWN, _DOWN, _UNOBSERVED
    for name in _FIGURES:
        supported = name == "failure_probability" or ahead.mass_with_repairs <= limit
        table[name][:-1, :-1] = np.where(supported, getattr(ahead, name), np.nan)
        table[name][status != _OK] = np.nan
    table["state"] = np.append(np.arange(len(down)), -1)[:, None]
    return table


def _look_up(block: Block, rows: slice, scanner: Scanner, table: Array, codes: Ints) -> Array:
    state, age = (column[rows] for column in latest(scanner(block)))
    places = codes[state] * table.shape[1] + np.minimum(age, table.shape[1] - 2) % table.shape[1]
    result: Array = table.reshape(-1).take(places)
    result["age"] = age
    return result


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
    if not isinstance(forecast, xr.Dataset) or not set(_ROW.names or ()) <= set(forecast):
        raise InputError("This is not a forecast. Pass what fit.forecast() returns.")
    arrays = (
        forecast[list(_ROW.names or ())]
        .drop_vars("trajectory", errors="ignore")
        .chunk()
        .unify_chunks()
    )
    firsts = np.cumsum([0, *arrays.chunksizes["trajectory"][:-1]]).tolist()
    columns = {name: array.data.to_delayed(optimize_graph=False) for name, array in arrays.items()}
    parts = [
        delayed(_sum_up)({name: column[k] for name, column in columns.items()}, first, top)
        for k, first in enumerate(firsts)
    ]
    with computing():
        counts, sums, leaders = zip(*compute(*parts), strict=True)
    leading = pd.concat(map(pd.DataFrame, leaders), ignore_index=True)
    leading = leading.sort_values("failure_probability", ascending=False, kind="stable").head(top)
    if "trajectory" in forecast.coords:
        leading["trajectory"] = (
            forecast["trajectory"].isel(trajectory=leading["trajectory"].to_numpy()).to_numpy()
        )
    leading["state"] = np.array(as_labels(forecast["state"].attrs["labels"]), object)[
        leading["state"]
    ]
    units = dict(zip(STATUSES, np.sum(counts, axis=0).tolist(), strict=True))
    failing, failures = np.sum(sums, axis=0).tolist()
    return FleetOutlook(units, failing, failures, leading.reset_index(drop=True))


def _sum_up(
    rows: dict[str, Array], first: int, top: int
) -> tuple[Array, list[float], dict[str, Array]]:
    ok = np.flatnonzero(rows["status"] == _OK)
    risk = rows["failure_probability"][ok]
    least = np.partition(risk, -top)[-top] if 0 < top < len(risk) else -np.inf
    best = ok[risk >= least]
    best = best[np.argsort(-rows["failure_probability"][best], kind="stable")[:top]]
    leaders = {"trajectory": first + best} | {n: rows[n][best] for n in ("state", "age", *_FIGURES)}
    sums = [risk.sum(), rows["expected_failures"][ok].sum()]
    return np.bincount(rows["status"], minlength=len(STATUSES)), sums, leaders
