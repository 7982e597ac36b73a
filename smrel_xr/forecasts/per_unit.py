"""Each unit's next steps, looked up from its present state and age."""

from typing import Any

import numpy as np
import xarray as xr

from smrel_xr.arrays import Array, Ints
from smrel_xr.chain.lookahead import outlook
from smrel_xr.errors import InputError
from smrel_xr.estimates.axes import trajectory_coords
from smrel_xr.estimates.sample import Scanner
from smrel_xr.fits.context import FitContext
from smrel_xr.messages import Advice
from smrel_xr.panel.base import Panel
from smrel_xr.panel.from_dataset import read_panel
from smrel_xr.panel.histories import Block
from smrel_xr.panel.schema import States
from smrel_xr.runs.ages import latest

STATUSES = ("ok", "down", "unobserved", "age_unknown", "beyond_data")
OK, _DOWN, _UNOBSERVED, _AGE_UNKNOWN, _BEYOND_DATA = range(len(STATUSES))
FIGURES = ("failure_probability", "expected_up_time", "expected_failures")
_ROW = np.dtype(
    [
        *((name, np.float64) for name in FIGURES),
        ("age", np.int32),
        ("state", np.int8),
        ("status", np.int8),
    ],
    align=True,
)


def forecast(context: FitContext, within: int, data: xr.Dataset | None) -> xr.Dataset:
    if data is not None:
        panel = _other_panel(context, data)
        scanner = Scanner(panel.n_times - 1, panel.states, context.labelled.bridging)
    elif context.sample.has_trajectories:
        panel, scanner = context.sample.panel, context.sample.scanner
    else:
        raise InputError(
            "A forecast needs trajectories, and this fit has only counts.",
            Advice(" Pass panel=.", command=" Give the data too."),
        )
    codes = np.array([context.states.labels.index(label) for label in panel.states.labels] + [-1])
    rows = panel.map(_look_up, scanner, _table(context, within), codes, shape=(), dtype=_ROW)
    attrs: dict[str, dict[str, Any]] = {
        "state": States(context.states.labels).to_attrs(),
        "age": {"long_name": "steps in the present state; -1 if unknown"},
        "failure_probability": {"long_name": f"probability of failing within {within} steps"},
        "expected_up_time": {
            "long_name": "expected steps up, with repairs",
            "units": context.units,
        },
        "expected_failures": {"long_name": "expected failures, repeated ones included"},
        "status": States(STATUSES).to_attrs(),
    }
    variables = {name: ("trajectory", rows[name], own) for name, own in attrs.items()}
    settings = {"within": within, "from_time": scanner.horizon, "units": context.units}
    return xr.Dataset(variables, trajectory_coords(panel), settings)


def _other_panel(context: FitContext, data: xr.Dataset) -> Panel:
    panel, states = read_panel(data), context.states
    if unknown := [label for label in panel.states.labels if label not in states.labels]:
        raise InputError(
            f"The panel has the states {unknown}, and the fit only {list(states.labels)}."
        )
    if "step" not in (panel.step.units, context.units) and panel.step.units != context.units:
        raise InputError(f"The panel's step is {panel.step.units}, and the fit's {context.units}.")
    absorbing = [label for label in states.absorbing if label in panel.states.labels]
    return (
        panel
        if list(panel.states.absorbing) == absorbing
        else read_panel(data, absorbing=absorbing)
    )


def _table(context: FitContext, within: int) -> Array:
    """A row for each [state, age], where index -1 is the unobserved state and the unknown age."""
    down, limit = context.states.is_down, context.max_unexposed
    ahead = outlook(context.chain, down, within)
    table = np.zeros(np.add(ahead.failure_probability.shape, 1), _ROW)
    status = table["status"]
    beyond = ahead.mass_before_failure > limit
    beyond[:, -1] |= ~context.states.is_absorbing
    status[:-1, :-1] = np.where(beyond, _BEYOND_DATA, OK)
    status[:, -1], status[:-1][down], status[-1] = _AGE_UNKNOWN, _DOWN, _UNOBSERVED
    for name in FIGURES:
        supported = name == "failure_probability" or ahead.mass_with_repairs <= limit
        table[name][:-1, :-1] = np.where(supported, getattr(ahead, name), np.nan)
        table[name][status != OK] = np.nan
    table["state"] = np.append(np.arange(len(down)), -1)[:, None]
    return table


def _look_up(block: Block, rows: slice, scanner: Scanner, table: Array, codes: Ints) -> Array:
    state, age = (column[rows] for column in latest(scanner(block)))
    places = codes[state] * table.shape[1] + np.minimum(age, table.shape[1] - 2) % table.shape[1]
    result: Array = table.reshape(-1).take(places)
    result["age"] = age
    return result


def check_forecast(forecast: Any) -> None:
    if not isinstance(forecast, xr.Dataset) or "within" not in forecast.attrs:
        raise InputError("This is not a forecast. Pass what fit.forecast() returns.")
    if not forecast.sizes.get("trajectory"):
        raise InputError("The forecast has no units. Check the selection that made it.")
