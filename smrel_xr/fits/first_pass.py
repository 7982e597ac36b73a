"""The first pass: from a panel to counts, at one horizon or several."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from smrel_xr import arguments
from smrel_xr.arrays import Array
from smrel_xr.counting.counts import Counts
from smrel_xr.counting.histogram import CountingScheme, unfold
from smrel_xr.counting.tally import Roles, Tally, add_tallies, check_size, tally
from smrel_xr.errors import InputError, warn
from smrel_xr.estimates.axes import state_coords, steps, trajectory_coords
from smrel_xr.estimates.sample import Scanner, WholePanel
from smrel_xr.messages import Advice, Option
from smrel_xr.panel.base import Panel
from smrel_xr.panel.exact_totals import totals_of
from smrel_xr.panel.histories import Block
from smrel_xr.runs.base import digests
from smrel_xr.runs.gaps import Bridging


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


def with_bridging(panel: Panel, bridge: int | None, fill: bool) -> Panel:
    longest = None if bridge is None else arguments.whole("bridge", bridge, 0)
    bridging = Bridging(longest, bool(fill))
    if fill and not bridging.reach(panel.states.is_absorbing, panel.n_times):
        raise InputError(
            Option("fill", True),
            " fills the gaps that are bridged, and none is.",
            Advice(" If failures are final, say so with ", Option("absorbing"), "."),
            Advice(" Otherwise give the longest gap to bridge, such as ", Option("bridge", 3), "."),
        )
    return replace(panel, bridging=bridging)


def count(panel: Panel, horizons: Sequence[int]) -> list[tuple[Counts, WholePanel]]:
    """The counts at each horizon, from one pass."""
    scanners = [Scanner.of(panel, horizon) for horizon in horizons]
    totals = panel.reduce(
        _count_block,
        _add_counted,
        scanners,
        Roles.of(panel.states.is_down, panel.states.is_absorbing),
        columns=panel.exact_totals if panel.n_times - 1 in horizons else (),
        exact=True,
    )
    return [
        (total.tally.finish(), WholePanel(panel.n_units, panel, scanner.expecting(total.digests)))
        for total, scanner in zip(totals, scanners, strict=True)
    ]


def warn_of_long_gaps(counts: Counts, panel: Panel) -> None:
    """A gap that outlasts a repair can hide an outage, and the ages after it are then wrong."""
    down = panel.states.is_down & ~panel.states.is_absorbing
    seen = counts.all_transitions[down]
    if repairs := seen[:, ~panel.states.is_down].sum():
        mean_down_time = seen.sum() / repairs
        if n_long := counts.bridged_gaps[int(mean_down_time) + 1 :].sum():
            warn(
                f"{n_long:,} bridged gaps are longer than the mean down time of "
                f"{mean_down_time:.3g} steps. They may hide whole outages, which biases the rates.",
                Advice(" Use at most ", Option("bridge", int(mean_down_time)), "."),
            )


def _count_block(
    block: Block, scanners: list[Scanner], roles: Roles, *exact: Array
) -> list[_Counted]:
    scans = (scanner(block) for scanner in scanners)
    states, height = scanners[0].states, block.height
    return [
        _Counted(tally(runs, roles, totals_of(runs, states, exact, height)), digests(runs, height))
        for runs in scans
    ]


def _add_counted(parts: list[list[_Counted]]) -> list[_Counted]:
    return [
        _Counted(add_tallies([p.tally for p in same]), [d for p in same for d in p.digests])
        for same in zip(*parts, strict=True)
    ]


def trajectory_counts(panel: Panel, horizon: int) -> xr.Dataset:
    """The paper's A and B for each trajectory, lazily."""
    ages, s = panel.checked_ages().values(), len(panel.states)
    oldest_start = max([0, *(int(own.max()) for own in ages)])
    check_size(1, s, horizon, oldest_start)
    scheme = CountingScheme(
        "sojourns", horizon, horizon + oldest_start, tuple(panel.states.is_absorbing)
    )
    scanner = Scanner.of(panel, horizon)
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
