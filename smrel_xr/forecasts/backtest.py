"""Forecasts of the fleet's own past, beside what then happened."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from smrel_xr import arguments
from smrel_xr.arrays import Floats, Ints, Mask
from smrel_xr.errors import InputError, warn
from smrel_xr.estimates.sample import Scanner
from smrel_xr.fits.context import FitContext
from smrel_xr.forecasts.per_unit import Forecaster, factor_variance
from smrel_xr.forecasts.total_error import TotalError
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.histories import Block
from smrel_xr.panel.schema import LATEST_STEP
from smrel_xr.runs.base import Runs

_MEANINGS = {
    "observed": "failures in the window, of the units that had a forecast",
    "expected": "failures that the forecast expected of those units",
    "lower": "lower prediction limit",
    "upper": "upper prediction limit",
    "concordance": "chance that a unit that failed was ranked above one that did not",
    "units": "units that had a forecast",
    "from_time": "the last step before the window",
}


def last_steps_before(n_times: int, within: int, windows: int) -> list[int]:
    within, windows = arguments.whole("within", within), arguments.whole("windows", windows)
    if (first := n_times - 1 - within * windows) < 1:
        raise InputError(
            f"The data cover {n_times - 1:,} steps, so the last {within * windows:,} leave none "
            "to fit on.",
            Advice(" Use a smaller ", Option("within"), "."),
            Advice(" Or use fewer ", Option("windows"), ".") if windows > 1 else "",
        )
    return list(range(first, n_times - 1, within))


def backtest(
    contexts: Sequence[FitContext], within: int, history: bool, level: float
) -> xr.Dataset:
    """Each context is a fit on all before one window."""
    if LATEST_STEP in contexts[0].sample.panel.others:
        warn(
            "The units have clocks of their own, so the backtest's windows are the last steps of "
            "those that were followed longest, and not the fleet's last days."
        )
    rows = [_window(context, within, history, level) for context in contexts]
    variables = {
        name: ("window", [row[name] for row in rows], {"long_name": meaning})
        for name, meaning in _MEANINGS.items()
    }
    attrs = {"within": within, "units": contexts[0].units, "confidence_level": level}
    found = xr.Dataset(variables, {"window": np.arange(len(rows))}, attrs)
    return found.set_coords("from_time")


class _Tally(NamedTuple):
    """`by_risk` counts the units that did not fail, and those that did, at each of the `risks`."""

    units: int
    failures: int
    sums: Floats
    risks: Floats
    by_risk: Floats


def _window(context: FitContext, within: int, history: bool, level: float) -> dict[str, float]:
    panel, scanner = context.sample.panel, context.sample.scanner
    forecaster, error = Forecaster.of(context, within, panel, scanner, history)
    later = scanner.until(scanner.horizon + within)
    tally = panel.reduce(_tally_block, _add, forecaster, error, later)
    count, tail = error.count(tally.sums, tally.units), (1 - level) / 2
    expected, lower, upper = (
        (count.mean, count.quantile(tail), count.quantile(1 - tail))
        if tally.units
        else [np.nan] * 3
    )
    return {
        "observed": tally.failures,
        "expected": expected,
        "lower": float(lower),
        "upper": float(upper),
        "concordance": _concordance(*tally.by_risk),
        "units": tally.units,
        "from_time": scanner.horizon,
    }


def _tally_block(block: Block, forecaster: Forecaster, error: TotalError, later: Scanner) -> _Tally:
    """A unit that we lost sight of is expected to fail only for the time that we still saw it."""
    rows, states = forecaster(block, slice(None)), later.states
    failures, share_seen = _outcomes(
        later(block), forecaster.scanner.horizon, states.is_down, states.is_absorbing
    )
    counts = ~np.isnan(rows["expected_failures"])
    rows, failures, share_seen = rows[counts], failures[counts], share_seen[counts]
    sums = error.sums(
        rows["state"],
        rows["age"],
        rows["expected_failures"] * share_seen,
        factor_variance(forecaster.k, rows["past_failures"] if forecaster.history else None),
    )
    # Single precision, so that rounding does not rank units whose risks are equal.
    risks = rows["failure_probability"].astype(np.float32)
    by_unit = np.array([(failures == 0) & (share_seen == 1), failures > 0])
    return _add([_Tally(len(rows), int(failures.sum()), sums, risks, by_unit)])


def _outcomes(runs: Runs, first: int, down: Mask, absorbing: Mask) -> tuple[Ints, Floats]:
    """Each unit's failures after time `first`, and the share of those steps that we saw."""
    state, after = runs.states, np.append(runs.states[1:], -1)
    stops = np.append(runs.starts[1:], 0) - (after < 0)
    is_seen, own = state >= 0, np.maximum(state, 0)
    fails = is_seen & ~down[own] & (after >= 0) & down[np.maximum(after, 0)] & (stops > first)
    stops = np.where(absorbing[own], runs.horizon, stops)
    steps = np.maximum(stops - np.maximum(runs.starts, first), 0) * is_seen
    failures, seen = (np.add.reduceat(each * 1, runs.offsets[:-1]) for each in (fails, steps))
    return failures, np.minimum(seen / (runs.horizon - first), 1)


def _add(parts: list[_Tally]) -> _Tally:
    risks, places = np.unique(np.concatenate([part.risks for part in parts]), return_inverse=True)
    by_risk = np.hstack([part.by_risk for part in parts])
    return _Tally(
        sum(part.units for part in parts),
        sum(part.failures for part in parts),
        np.sum([part.sums for part in parts], axis=0),
        risks,
        np.array([np.bincount(places, own, len(risks)) for own in by_risk]),
    )


def _concordance(survived: Floats, failed: Floats) -> float:
    """A tie counts a half."""
    pairs = survived.sum() * failed.sum()
    return float(failed @ (survived.cumsum() - survived / 2) / pairs) if pairs else np.nan
