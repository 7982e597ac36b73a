"""Each unit's next steps, looked up from its present state and age."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from smrel_xr.arrays import Array, Floats, Ints
from smrel_xr.errors import InputError
from smrel_xr.estimates.axes import trajectory_coords
from smrel_xr.estimates.sample import Scanner
from smrel_xr.fits.context import FitContext
from smrel_xr.forecasts.by_age import AGE, SEEN_FOR, Prospects, places
from smrel_xr.forecasts.history import History
from smrel_xr.forecasts.total_error import TotalError
from smrel_xr.messages import Advice
from smrel_xr.panel.base import Panel
from smrel_xr.panel.from_dataset import read_panel
from smrel_xr.panel.histories import Block
from smrel_xr.panel.schema import LATEST_STEP, States

STATUSES = ("ok", "down", "unobserved", "age_unknown", "beyond_data")
NO_COVARIATES = "no_covariates"  # One more, which only the forecast of a regression has.
_OK, _DOWN, _UNOBSERVED, _AGE_UNKNOWN, _BEYOND_DATA = range(len(STATUSES))


def forecast(
    context: FitContext, within: int, data: xr.Dataset | None, history: bool, last_seen: bool
) -> xr.Dataset:
    if data is not None:
        panel, scanner = other_units(context, data)
    elif context.sample.has_trajectories:
        panel, scanner = context.sample.panel, context.sample.scanner
    else:
        raise InputError(
            "A forecast needs trajectories, and this fit has only counts.",
            Advice(" Pass panel=.", command=" Give the data too."),
        )
    forecaster, error = Forecaster.of(context, within, panel, scanner, history)
    forecaster = replace(forecaster, from_last_seen=last_seen)
    rows = panel.map(_look_up, forecaster, shape=(), dtype=forecaster.table.dtype)
    return labelled(rows, context, within, panel, forecaster, error)


def other_units(context: FitContext, data: xr.Dataset) -> tuple[Panel, Scanner]:
    panel = _other_panel(context, data)
    return panel, Scanner(panel.n_times - 1, panel.states, context.labelled.bridging)


def labelled(
    rows: Any,
    context: FitContext,
    within: int,
    panel: Panel,
    forecaster: "Forecaster",
    error: TotalError,
) -> xr.Dataset:
    attrs = _meanings(context, within)
    attrs["expected_failures"] |= error.to_attrs()
    attrs["rate_factor"]["factor_variance"] = 1 / forecaster.k
    variables = {
        name: ("trajectory", rows[name], own)
        for name, own in attrs.items()
        if name in rows.dtype.names
    }
    settings = {"within": within, "from_time": forecaster.scanner.horizon, "units": context.units}
    return xr.Dataset(variables, trajectory_coords(panel), settings)


def _meanings(context: FitContext, within: int) -> dict[str, dict[str, Any]]:
    in_steps = {"units": context.units}
    return {
        "state": States(context.states.labels).to_attrs(),
        "age": {"long_name": "steps in the present state; -1 if unknown"},
        "failure_probability": {"long_name": f"probability of failing within {within} steps"},
        "expected_up_time": {"long_name": "expected steps up, with repairs", **in_steps},
        "expected_failures": {"long_name": "expected failures, repeated ones included"},
        "status": States(STATUSES).to_attrs(),
        "remaining_life": {"long_name": "mean time to failure from now", **in_steps},
        "extrapolated_mass": {"long_name": "probability of an age outside the range seen"},
        "past_failures": {"long_name": "failures so far"},
        "hazard_ratio": {"long_name": "the unit's rate over that of a typical unit"},
        "rate_factor": {"long_name": "the unit's rate of failure over the fleet's"},
    }


@dataclass(frozen=True)
class Forecaster:
    """Turns a block into its units' rows of the forecast, on a worker."""

    scanner: Scanner
    table: Array
    codes: Ints
    history: History | None
    latest: Floats | None  # Each unit's step at the table's end, where clocks are their own.
    from_last_seen: bool = False

    @classmethod
    def of(
        cls, context: FitContext, within: int, panel: Panel, scanner: Scanner, history: bool
    ) -> tuple[Self, TotalError]:
        same_units = context.sample.has_trajectories and panel is context.sample.panel
        oldest = oldest_age(panel, scanner) if context.shapes and not same_units else context.n_ages
        prospects = Prospects(context, within, scanner.horizon, oldest)
        return cls.of_prospects(prospects, panel, scanner, history, same_units)

    @classmethod
    def of_prospects(
        cls, prospects: Prospects, panel: Panel, scanner: Scanner, history: bool, same_units: bool
    ) -> tuple[Self, TotalError]:
        context = prospects.context
        # An unobserved unit has no figures, and so looks up those of a down state.
        labels = [*panel.states.labels, context.states.down[0]]
        codes = np.array([context.states.labels.index(label) for label in labels])
        heeded = History.of(prospects, panel, scanner, codes) if history else None
        error = TotalError.of(prospects, same_units=same_units)
        has_own_clocks = LATEST_STEP in panel.others and scanner.horizon == panel.n_times - 1
        latest = np.asarray(panel.attribute(LATEST_STEP), float) if has_own_clocks else None
        return cls(scanner, _table(prospects, history), codes, heeded, latest), error

    @property
    def k(self) -> float:
        return self.history.k if self.history else np.inf

    def __call__(self, block: Block, rows: slice) -> Array:
        return self.look_up(block, rows)[0]

    def look_up(self, block: Block, rows: slice) -> tuple[Array, Ints]:
        """Some units' rows of the forecast, and their places in the flat table."""
        runs = self.scanner(block)
        last = (runs.offsets[1:] - 2)[rows]
        if self.from_last_seen or self.latest is not None:
            steps_back = (runs.states[last] < 0) & (last > runs.offsets[:-1][rows])
            if self.latest is not None and not self.from_last_seen:
                steps_back &= runs.starts[last] - 1 == self.latest[block.start :][rows]
            last = last - steps_back
        age, seen_for = runs.ages[last], runs.starts[last + 1] - 1 - runs.starts[last]
        at = places(runs, last, self.codes, self.table.shape, seen_for)
        result: Array = self.table.reshape(-1).take(at)
        result["age"] = np.where(age < 0, -1, age + seen_for)
        unobserved = np.flatnonzero(runs.states[last] < 0)
        for name, value in {"state": -1, "age": -1, "status": _UNOBSERVED}.items():
            result[name][unobserved] = value
        for name, column in self.history.columns(runs, rows, at).items() if self.history else ():
            result[name] = column
        return result, at


def oldest_age(panel: Panel, scanner: Scanner) -> int:
    """That any unit may have at the horizon."""
    return scanner.horizon + max([0, *(int(own.max()) for own in panel.checked_ages().values())])


def _look_up(block: Block, rows: slice, forecaster: Forecaster) -> Array:
    return forecaster(block, rows)


def _table(prospects: Prospects, history: bool) -> Array:
    figures, down = prospects.figures(), prospects.down
    fields: list[tuple[str, Any]] = [(name, np.float64) for name in figures]
    fields += [("rate_factor", np.float64), ("past_failures", np.int32)] * history
    fields += [("age", np.int32), ("state", np.int8), ("status", np.int8)]
    table = np.zeros(figures["failure_probability"].shape, np.dtype(fields, align=True))
    for name, figure in figures.items():
        table[name] = figure
    status = table["status"]
    status[AGE] = np.where(prospects.is_beyond_data, _BEYOND_DATA, _OK)
    status[SEEN_FOR], status[:, down] = _AGE_UNKNOWN, _DOWN
    table["state"] = np.arange(len(down))[:, None]
    return table


def factor_variance(k: float, past_failures: Array | None) -> Floats:
    """What a unit's history leaves unknown of its own rate, as a relative variance."""
    return np.asarray(1 / (k + (0 if past_failures is None else past_failures)))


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


def check_forecast(forecast: Any) -> None:
    if not isinstance(forecast, xr.Dataset) or "within" not in forecast.attrs:
        raise InputError("This is not a forecast. Pass what fit.forecast() returns.")
    if not forecast.sizes.get("trajectory"):
        raise InputError("The forecast has no units. Check the selection that made it.")
