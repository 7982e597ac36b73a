"""From a Zarr store to the MTTF, beside the cost of reading it and the other ways to count."""

from functools import partial

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import smrel_xr as smrel
from benchmarks import panels, rivals
from benchmarks.timing import markdown_table, side_by_side
from smrel_xr.counting.tally import Roles, tally
from smrel_xr.panel.schema import rows_per_block
from smrel_xr.runs.base import digests
from smrel_xr.runs.checking import checked
from smrel_xr.runs.from_cells import find_runs

# The peers get a part of each panel, and are compared by their time for a unit.
PEER_UNITS = {"fleet": 20_000, "short": 20_000, "hourly": 2_000, "restless": 1_000}


def mttf(opener, store):
    return float(opener(store).smrel.estimate().mttf().se)


def compare(name):
    store = panels.store(name)
    counts = smrel.open_panel(store).smrel.counts().transitions
    by_hand = {"numpy": rivals.count_runs, "cells": rivals.count_cells}
    contenders = {key: partial(rivals.under_dask, count, store) for key, count in by_hand.items()}
    for contender in contenders.values():
        assert_array_equal(contender(), counts)
    seconds = side_by_side(contenders, repeats=3) | side_by_side(
        {
            "floor": lambda: xr.open_zarr(store).state.max().compute(),
            "ours": partial(mttf, smrel.open_panel, store),
            "xarray": partial(mttf, xr.open_zarr, store),
        },
        repeats=9,
    )
    n_units, n_times = smrel.open_panel(store).state.shape
    peers = [peer and peer * n_units / seconds["ours"] for peer in peer_seconds(name, store)]
    return [
        f"{name}, {n_units:,} x {n_times:,}",
        *(f"{seconds[key]:.2f} s" for key in ("floor", "ours")),
        *(f"{seconds[key] / seconds['floor']:.2f}" for key in ("ours", "xarray")),
        *(f"{seconds[key] / seconds['ours']:.1f}" for key in by_hand),
        *("absent" if peer is None else f"{peer:,.0f}" for peer in peers),
    ]


def peer_seconds(name, store):
    """For one unit, of deeptime and of R, once their answers are known to equal ours."""
    part = smrel.open_panel(store).isel(trajectory=slice(PEER_UNITS[name])).compute()
    fit = part.smrel.estimate()
    answers = {
        rivals.deeptime_counts: fit.counts.transitions.sum("age"),
        rivals.survfit_occupancy: fit.occupancy(estimator="empirical").value.isel(time=-1),
    }
    for peer, ours in answers.items():
        if result := peer(part.state.data):
            assert_allclose(result[1], ours, rtol=1e-9)
        yield result and result[0] / PEER_UNITS[name]


def one_block(name):
    _, horizon, _ = panels.PANELS[name]
    state = panels.simulated(name, rows_per_block(horizon + 1)).state
    codes, absorbing = state.to_numpy(), np.zeros(len(state.labels), bool)
    roles = Roles.of(np.isin(state.labels, state.down), absorbing)

    def ours():
        runs = checked(find_runs(codes, horizon), absorbing, None, None)
        return tally(runs, roles), digests(runs, len(codes))

    contenders = {"ours": ours, "cells": lambda: rivals.count_cells(codes, len(absorbing))}
    assert_array_equal(ours()[0].finish().transitions, contenders["cells"]())
    seconds = side_by_side(contenders, repeats=25)
    return (
        name,
        *(f"{1e3 * each:.1f} ms" for each in seconds.values()),
        f"{seconds['cells'] / seconds['ours']:.1f}",
    )


def main():
    header = ["Panel", "Floor", "Ours", "Ours / floor", "With `xr.open_zarr` / floor"]
    header += [f"{rival} / ours" for rival in ("NumPy", "Cell loop", "deeptime", "R")]
    markdown_table(header, map(compare, PEER_UNITS))
    markdown_table(["One block", "Ours", "Cell loop", "Ratio"], map(one_block, PEER_UNITS))
