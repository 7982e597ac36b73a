"""The ways to a fit: from a panel, or from a file."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import xarray as xr

from smrel_xr import arguments
from smrel_xr.api.fit import Fit
from smrel_xr.errors import InputError, StoreError
from smrel_xr.fits.context import FitContext
from smrel_xr.fits.first_pass import checked_horizon, count, warn_of_long_gaps, with_bridging
from smrel_xr.fits.labelled_counts import LabelledCounts
from smrel_xr.panel.base import Panel
from smrel_xr.panel.from_dataset import guessed_labels, read_panel
from smrel_xr.panel.schema import Labels

T = TypeVar("T")


def estimate(
    ds: xr.Dataset,
    down: Labels | None = None,
    *,
    horizon: int | None = None,
    absorbing: Labels | None = None,
    max_unexposed: float = 0.01,
    bridge: int | None = None,
    fill: bool = False,
    var: str | None = None,
    time_dim: str | None = None,
) -> Fit:
    """Count a panel in one pass. This is also ``ds.smrel.estimate()``.

    Parameters
    ----------
    ds : xarray.Dataset
        A panel, of ours or of another tool.
    down : label or sequence of labels, optional
        The states that are failures, if not those stored with the panel.
    horizon : int, optional
        Use times 0 to `horizon` only.
    absorbing : label or sequence of labels, optional
        The states that are never left, if not those stored with the panel.
    max_unexposed : float
        A figure is NaN if it depends, with a probability above this, on an age at which no unit was
        seen.
    bridge : int, optional
        Carry a unit's age across gaps of at most this many unobserved steps. Gaps that can hide
        nothing are bridged at any length; 0 bridges none.
    fill : bool
        Count the steps of bridged gaps too. For failures that are always found afterwards.
    var : str, optional
        The variable that holds the states, in a Dataset from another tool.
    time_dim : str, optional
        Its time dimension, where that is not plain.

    Returns
    -------
    Fit
        Print it for a summary. Its methods give the indicators.

    Examples
    --------
    >>> import smrel_xr as smrel
    >>> panel = smrel.as_panel([["ok", "ok", "bad"], ["ok", "bad", "ok"]], down="bad")
    >>> float(smrel.estimate(panel).mttf())
    1.5
    """

    def fit(panel: Panel) -> Fit:
        panel = with_bridging(panel, bridge, fill)
        return fit_horizons(panel, [checked_horizon(panel, horizon)], max_unexposed)[0]

    names = {"down": down, "absorbing": absorbing, "var": var, "time_dim": time_dim}
    return in_one_pass(ds, fit, lambda found: found.counts, horizon, **names)


def in_one_pass(
    ds: xr.Dataset,
    analyse: Callable[[Panel], T],
    counts_in: Callable[[T], xr.Dataset],
    horizon: int | None,
    **names: Any,
) -> T:
    """Analyse a Dataset as a panel. Where nothing names its states, the pass that would find
    them is made only if counting with a guess proves the guess wrong."""
    if horizon is None and (
        guess := guessed_labels(ds, names["var"], names["down"], names["absorbing"])
    ):
        with suppress(InputError, StoreError):
            result = analyse(read_panel(ds, labels=guess, **names))
            counts = counts_in(result)
            steps = counts["transitions"].values.sum(1) + counts["unknown_age_transitions"].values
            if (steps.any(0) | steps.any(1)).all():
                return result
    return analyse(read_panel(ds, **names))


def fit_horizons(panel: Panel, horizons: list[int], max_unexposed: float) -> list[Fit]:
    """A fit at each horizon, from one pass."""
    check_settings(panel, max_unexposed)
    counted = count(panel, horizons)
    if not any(counts.observed.any() for counts, _ in counted):
        raise InputError(f"No unit is observed at any time from 0 to {max(horizons)}: all is -1.")
    warn_of_long_gaps(counted[-1][0], panel)
    return [
        Fit._of(FitContext.of(LabelledCounts.of_panel(panel, counts), sample, max_unexposed))
        for counts, sample in counted
    ]


def check_settings(panel: Panel, max_unexposed: float) -> None:
    """Refuse before the pass what would be refused after it."""
    panel.states.require_up_and_down()
    arguments.between("max_unexposed", max_unexposed, 0, 1)


def counts_of(panel: Panel, horizon: int | None) -> xr.Dataset:
    ((counts, _),) = count(panel, [checked_horizon(panel, horizon)])
    return LabelledCounts.of_panel(panel, counts).to_dataset()
