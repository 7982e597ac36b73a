"""A hazard with a shape, for a plot: the curve at a few hundred ages, over the raw rates."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from smrel_xr.arrays import Array, Ints
from smrel_xr.display.plots.hazard import Move
from smrel_xr.estimates.sample import FittedSample
from smrel_xr.hazards.shapes.state_law import range_seen, steps_from
from smrel_xr.inference.age_bins import bin_starts
from smrel_xr.inference.critical_values import binomial_limits, two_sided

_POINTS, _BINS, _JUMPS_IN_BIN = 150, 24, 5


def moves(
    seen: list[Move],
    source: FittedSample,
    selected_to: Any,
    limits_at: Callable[[Ints], xr.Dataset],
    confidence_level: float,
) -> list[Move]:
    """Each is drawn over the range of ages seen in its state."""
    chosen = []
    for move in seen:
        state, to = map(source.labels.index, (move.state, move.key.get("to", selected_to)))
        counts, ages = source.fitted.transitions[state], move.found["age"].to_numpy()
        first, last = range_seen(steps_from(state, counts)[0])
        if len(inside := ages[(first <= ages) & (ages <= last)]):
            ages = inside
        chosen.append((ages, counts[ages, to], counts[ages].sum(axis=1)))
    drawn = [ages[spread(len(ages), _POINTS)] for ages, _, _ in chosen]
    found = limits_at(np.unique(np.concatenate(drawn))) if drawn else xr.Dataset()
    return [
        move._replace(
            found=found.sel(move.key).sel(age=own),
            exposure=move.exposure.sel(age=own),
            raw=_raw_rates(*counts, confidence_level),
        )
        for move, own, counts in zip(seen, drawn, chosen, strict=True)
    ]


def spread(size: int, n: int) -> Ints:
    """Places from 0 to size - 1: n even ones, and n that are closer at the start."""
    places = np.append(np.linspace(1, size, n), np.geomspace(1, size, n))
    return np.unique(places.round().astype(int) - 1)


def _raw_rates(ages: Ints, jumps: Array, exposure: Array, level: float) -> xr.Dataset:
    """Jumps over time at risk, in bins that hold a few jumps. Each stands at its mean age."""
    starts = bin_starts(jumps, spread(len(ages), _BINS // 2 + 1)[1:], _JUMPS_IN_BIN)
    count, trials, age_sum = (
        np.add.reduceat(each * 1.0, starts) for each in (jumps, exposure, exposure * ages)
    )
    count, age_sum, trials = count[trials > 0], age_sum[trials > 0], trials[trials > 0]
    lower, upper = binomial_limits(count / trials, trials, two_sided(level))
    columns = {"value": count / trials, "lower": lower, "upper": upper}
    return xr.Dataset(
        {name: ("age", own) for name, own in columns.items()}, {"age": age_sum / trials}
    )
