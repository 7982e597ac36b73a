"""Other ways to count transitions in complete trajectories: by hand, and with peers."""

import shutil
import subprocess
from importlib.util import find_spec

import dask
import numba
import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.panels import scratch
from benchmarks.timing import timed

R_PROGRAM = """
library(survival)
spells <- read.csv(commandArgs(TRUE)[1])
states <- sort(unique(spells$state))
spells$state <- factor(spells$state, states)
spells$to <- factor(spells$to, c(-1, states))
seconds <- system.time(
  fit <- survfit(Surv(start, stop, to) ~ 1, spells, id = unit, istate = state, se.fit = FALSE)
)[["elapsed"]]
cat(format(c(seconds, tail(fit$pstate, 1)[order(as.integer(fit$states))]), digits = 15))
"""


@numba.njit(nogil=True)
def count_cells(codes, n_states):
    """N[state, age, to], a cell at a time."""
    horizon = codes.shape[1] - 1
    counts = np.zeros((n_states, horizon, n_states), np.int64)
    for row in codes:
        age = 0
        for time in range(horizon):
            state, to = row[time], row[time + 1]
            counts[state, age, to] += 1
            age = age + 1 if state == to else 0
    return counts


def _sojourns(codes):
    """Unit, start, stop, state and next state (-1 at the horizon) of each sojourn."""
    n_times = codes.shape[1]
    is_start = np.ones(codes.shape, bool)
    np.not_equal(codes[:, 1:], codes[:, :-1], out=is_start[:, 1:])
    first = np.flatnonzero(is_start)
    unit, start = np.divmod(first, n_times)
    state, after = codes.ravel()[first].astype(np.intp), np.append(start[1:], 0)
    is_last = after == 0
    return (
        unit,
        start,
        np.where(is_last, n_times - 1, after),
        state,
        np.where(is_last, -1, np.roll(state, -1)),
    )


def count_runs(codes, n_states):
    """The same counts by run-length encoding in NumPy."""
    _, start, stop, state, to = _sojourns(codes)
    shape = (n_states, codes.shape[1], n_states)
    cells = (state * shape[1] + stop - start) * n_states + np.where(to < 0, state, to)
    counts = np.bincount(cells, minlength=np.prod(shape)).reshape(shape)[:, 1:]
    exposure = counts.sum(axis=-1)[:, ::-1].cumsum(axis=1)[:, ::-1]
    states = np.arange(n_states)
    counts[states, :, states] += exposure - counts.sum(axis=-1)
    return counts


def under_dask(count_block, store):
    state = xr.open_zarr(store).state
    blocks = state.data.to_delayed().ravel()
    parts = [dask.delayed(count_block)(block, len(state.labels)) for block in blocks]
    return sum(dask.compute(*parts))


def deeptime_counts(codes):
    """Seconds and N[state, to] of deeptime, which is spared the reading and the ages."""
    if not find_spec("deeptime"):
        return None
    from deeptime.markov import TransitionCountEstimator

    trajectories = list(codes.astype(np.int32))
    estimator = TransitionCountEstimator(lagtime=1, count_mode="sliding")
    return timed(lambda: estimator.fit_fetch(trajectories).count_matrix)


def survfit_occupancy(codes):
    """Seconds and the last state probabilities of R, which is given spells and spared errors."""
    has_survival = ["Rscript", "-e", "library(survival)"]
    if not shutil.which("Rscript") or subprocess.run(has_survival, capture_output=True).returncode:
        return None
    spells = pd.DataFrame(
        dict(zip(("unit", "start", "stop", "state", "to"), _sojourns(codes), strict=True))
    )
    spells[spells.stop > spells.start].to_csv(path := scratch("spells.csv"), index=False)
    output = subprocess.run(["Rscript", "-e", R_PROGRAM, path], capture_output=True, check=True)
    seconds, *occupancy = map(float, output.stdout.split())
    return seconds, np.array(occupancy)
