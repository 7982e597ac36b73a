"""Grids that can only be a mistake, refused before they take any memory."""

import dask.config

from smrel_xr.errors import InputError
from smrel_xr.messages import Advice, Message, Option
from smrel_xr.tables.spells import Plan
from smrel_xr.tables.time_checks import GIVE_BOUNDS
from smrel_xr.tables.time_grid import FAR

MAX_STEPS = 1_000_000
MAX_CELLS = 10**12


def max_steps() -> int:
    return min(int(dask.config.get("smrel.max-steps", MAX_STEPS)), FAR - 1)


def max_cells() -> int:
    return int(dask.config.get("smrel.max-cells", MAX_CELLS))


def most_steps(n_units: int) -> int:
    return min(max_steps(), max_cells() // max(n_units, 1))


class SizeChecks:
    """Checks on a grid. `span` says which times stretch it."""

    def __init__(self, plan: Plan, span: Message) -> None:
        self._plan, self._span = plan, span

    def check_size(self, n_units: int, n_steps: int) -> None:
        if n_steps > most_steps(n_units):
            step = self._plan.clock.step
            size = f"over {FAR:,}" if n_steps >= FAR else f"{n_steps:,}"
            stray = Message(", or if one of those times is a stray, mend it or ", GIVE_BOUNDS)
            raise InputError(
                f"The grid would have {size} steps of {step.size:g} {step.unit or 'time unit'} "
                f"for {n_units:,} units, and the limits are {max_steps():,} steps and "
                f"{max_cells():,} cells. ",
                Message(self._span, "."),
                Advice(" Use a longer ", Option("step"), stray),
            )
        if n_steps < 1:
            bounds = Message(", or check ", Option("origin"), " and ", Option("end"), ".")
            raise InputError(
                Message("No unit is observed for a whole step. ", self._span, "."),
                Advice(" Use a shorter ", Option("step"), bounds),
            )
