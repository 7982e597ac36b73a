"""The first pass: from a panel to counts, at one horizon or several."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from smrel_xr import arguments
from smrel_xr.arrays import Array, Ints
from smrel_xr.counting.histogram import CountingScheme, fates, unfold
from smrel_xr.counting.tally import Counts, Tally, add_tallies, check_size, tally
from smrel_xr.errors import InputError
from smrel_xr.estimates.axes import state_coords, steps, trajectory_coords
from smrel_xr.estimates.sample import Scanner, WholePanel
from smrel_xr.messages import Option
from smrel_xr.panel.base import Panel
from smrel_xr.panel.histories import Block
from smrel_xr.runs.base import digest


class _Counted(NamedTuple):
    tally: Tally
    digests: list[int]


def checked_horizon(panel: Panel, horizon: int | None) -> int:
    last = panel.n_times - 1
    if horizon is not None and arguments.whole("horizon", horizon) > last:
        raise InputError(
            Option("horizon", horizon),
            f" is past the data, which hold times 0 to {last}. "
            f"Give at most {last}; the horizon is in steps.",
        )
    return last if horizon is None else int(horizon)


def count(panel: Panel, horizons: Sequence[int]) -> list[tuple[Counts, WholePanel]]:
    """The counts at each horizon, from one pass."""
    scanners = [Scanner(horizon, panel.states) for horizon in horizons]
    totals = panel.reduce(
        _count_block, _add_counted, scanners, fates(panel.states.is_down, panel.states.is_absorbing)
    )
    return [
        (total.tally.finish(), WholePanel(panel.n_units, panel, scanner.expecting(total.digests)))
        for total, scanner in zip(totals, scanners, strict=True)
    ]


def _count_block(block: Block, scanners: list[Scanner], fate: Ints) -> list[_Counted]:
    scans = (scanner(block) for scanner in scanners)
    return [_Counted(tally(runs, fate), [digest(runs)]) for runs in scans]


def _add_counted(parts: list[list[_Counted]]) -> list[_Counted]:
    return [
        _Counted(add_tallies([p.tally for p in same]), [d for p in same for d in p.digests])
        for same in zip(*parts, strict=True)
    ]


def trajectory_counts(panel: Panel, horizon: int) -> xr.Dataset:
    """The paper's A and B for each trajectory, lazily."""
    ages, s = panel.initial_age(), len(panel.states)
    oldest_start = 0 if ages is None else max(0, int(ages.max()))
    check_size(1, s, horizon, oldest_start)
    scheme = CountingScheme(
        "sojourns", horizon, horizon + oldest_start, tuple(panel.states.is_absorbing)
    )
    scanner = Scanner(horizon, panel.states)
    counts = panel.map(_count_each, scanner, scheme, shape=(s, scheme.n_ages, s), dtype=np.int32)
    dims = ("trajectory", "state", "age", "to")
    coords = state_coords(panel.states) | {"age": steps("age", 0, scheme.n_ages, panel.step)}
    variables = {
        "transitions": (dims, counts, {"long_name": "A_xy: steps from this state and age"}),
        "exposure": (
            dims[:-1],
            counts.sum(-1, dtype=np.int32),
            {"long_name": "B_x: steps at risk"},
        ),
    }
    return xr.Dataset(variables, coords).assign_coords(trajectory_coords(panel))


def _count_each(block: Block, rows: slice, scanner: Scanner, scheme: CountingScheme) -> Array:
    piece = block.part(rows)
    offsets, bins = scheme.bins(scanner(piece))
    histograms = np.zeros((piece.n_units, np.prod(scheme.shape)), np.int32)
    np.add.at(histograms, (np.repeat(np.arange(len(histograms)), np.diff(offsets)), bins), 1)
    return unfold(histograms.reshape(-1, *scheme.shape))[1].astype(np.int32)
