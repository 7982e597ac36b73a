"""The hazard of each transition, for a plot: by age, or in bins of age where jumps are sparse."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from smrel_xr.display.plots.hazard import Move
from smrel_xr.display.plots.ribbons import is_a_move, split
from smrel_xr.inference.age_bins import bin_starts
from smrel_xr.inference.critical_values import binomial_limits, two_sided

_MOST_SPARSE_AGES, _MOST_BINS, _JUMPS_IN_BIN = 60, 24, 10


def moves(value: xr.DataArray, rows: xr.Dataset, selected_state: Any) -> list[Move]:
    """The transitions that were seen, as yet without limits. `rows` are the required rows."""
    ages = value["age"].to_numpy()
    exposures = {
        state: own.set_index("age")["exposure"].reindex(ages, fill_value=0).to_xarray()
        for state, own in rows.to_dataframe().groupby("state", sort=False)
    }
    return [
        Move(key, state := key.get("state", selected_state), part, exposures[state])
        for key, part in split(value.to_dataset(name="value"), "age")
        if is_a_move({"state": selected_state} | key, part)
    ]


def with_limits(
    seen: list[Move], by_age: Callable[[], xr.Dataset], confidence_level: float, *, band: bool
) -> list[Move]:
    """The limits `by_age` are slow on a long, sparse curve, and there they are not needed."""
    if any(map(_is_sparse, seen)):
        n_curves = len(seen) if band else 0
        return [move._replace(found=_pooled(move, confidence_level, n_curves)) for move in seen]
    found = by_age()
    return [move._replace(found=found.sel(move.key)) for move in seen]


def _is_sparse(move: Move) -> bool:
    jumps = (move.found["value"] * move.exposure).to_numpy()[move.exposure > 0]
    return len(jumps) > _MOST_SPARSE_AGES and bool(np.median(jumps) < _JUMPS_IN_BIN)


def _pooled(move: Move, confidence_level: float, curves_in_band: int) -> xr.Dataset:
    """Jumps over exposure in bins that widen with age. Binomial limits, Bonferroni's band."""
    hazard, seen = move.found["value"], (move.exposure > 0).to_numpy()
    ages, trials = hazard["age"][seen], move.exposure.to_numpy()[seen]
    jumps = hazard.to_numpy()[seen] * trials
    edges = np.unique(np.geomspace(1, len(jumps), _MOST_BINS).astype(int))
    starts = bin_starts(jumps, edges, _JUMPS_IN_BIN)
    trials = np.add.reduceat(trials, starts).astype(float)
    columns = {"value": np.add.reduceat(jumps, starts) / trials}
    for prefix, n_points in {"": 1, "band_": len(starts) * curves_in_band}.items():
        if n_points:
            lower, upper = binomial_limits(
                columns["value"], trials, two_sided(confidence_level, n_points)
            )
            columns |= {f"{prefix}lower": lower, f"{prefix}upper": upper}
    left = ages[starts].variable
    return xr.Dataset(
        {name: ("age", column, hazard.attrs) for name, column in columns.items()},
        {
            "age": left,
            "left": ("age", left.data),
            "right": ("age", [*left.data[1:], int(ages[-1]) + 1]),
        },
        {"confidence_level": confidence_level},
    )
