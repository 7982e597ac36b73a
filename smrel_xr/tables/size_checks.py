"""Grids that can only be a mistake, refused before they take any memory."""

from collections.abc import Callable, Sequence
from typing import Any

import dask.config
import numpy as np
from numpy.typing import NDArray

from smrel_xr.errors import InputError
from smrel_xr.tables.account import Account
from smrel_xr.tables.spells import Plan
from smrel_xr.tables.survey import Survey
from smrel_xr.tables.time_grid import FAR

MAX_STEPS = 1_000_000
MAX_CELLS = 10**12
_PLAUSIBLE_DATES = np.array(["1700", "2200"], dtype="M8[us]").view(np.int64)


def max_steps() -> int:
    return min(int(dask.config.get("smrel.max-steps", MAX_STEPS)), FAR - 1)


class SizeChecks:
    """Checks on a grid, whose messages say which times stretch it."""

    def __init__(self, plan: Plan, survey: Survey, locate: Callable[[int], str]) -> None:
        self._plan = plan
        self._bounds = [
            (plan.origin, "origin=")
            if plan.origin is not None and plan.settings.origin is not None
            else self._row(survey.earliest, locate),
            (plan.end, "end=") if plan.end is not None else self._row(survey.latest, locate),
        ]

    @staticmethod
    def _row(bound: tuple[float, int], locate: Callable[[int], str]) -> tuple[float, str]:
        return bound[0], locate(bound[1])

    def _span(self) -> str:
        start, stop = (f"{self._plan.clock.show(t)} ({where})" for t, where in self._bounds)
        return f"The times run from {start} to {stop}"

    def check_dates(self) -> None:
        low, high = _PLAUSIBLE_DATES
        (start, _), (stop, _) = self._bounds
        if self._plan.clock.dates and not (low <= start and stop < high):
            n_steps = abs(int(self._plan.clock.floor(stop, start)[0]))
            raise InputError(
                f"{self._span()}, which makes {n_steps:,} steps. Such a date usually stands for "
                "'none' or 'still open'. Empty its cell, or give origin= and end=."
            )

    def check_size(self, n_units: int, n_steps: int) -> None:
        max_cells = int(dask.config.get("smrel.max-cells", MAX_CELLS))
        if n_steps > max_steps() or n_units * n_steps > max_cells:
            step = self._plan.clock.step
            size = f"over {FAR:,}" if n_steps >= FAR else f"{n_steps:,}"
            raise InputError(
                f"The grid would have {size} steps of {step.size:g} {step.unit or 'time unit'} "
                f"for {n_units:,} units, and the limits are {max_steps():,} steps and "
                f"{max_cells:,} cells. {self._span()}. Use a longer step=, or if one of those "
                "times is a stray, mend it or give origin= and end=."
            )
        if n_steps < 1:
            raise InputError(
                f"No unit is observed for a whole step. {self._span()}. "
                "Use a shorter step=, or check origin= and end=."
            )

    def check_silence(
        self, change_steps: Sequence[NDArray[Any]], n_steps: int, account: Account
    ) -> None:
        """Warn if the table's own extremes make a grid that is nearly all one silence."""
        steps = np.unique(np.concatenate([[0, n_steps], *change_steps]))
        chosen = None not in (self._plan.settings.origin, self._plan.end)
        if not chosen and len(steps) > 12 and np.diff(steps).max() > 0.8 * n_steps:
            account.warnings["silence"] = (
                f"No unit changes state during {np.diff(steps).max():,} of the {n_steps:,} steps. "
                f"{self._span()}. If one of those is a stray, mend it or give origin= and end=."
            )
