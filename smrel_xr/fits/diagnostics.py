"""A fit's restriction diagnostics, labelled."""

import numpy as np
import xarray as xr

from smrel_xr import arguments
from smrel_xr.chain.passage import passage_series, spectral_radius
from smrel_xr.estimates import required_rows
from smrel_xr.estimates.axes import labels
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.fits.context import FitContext
from smrel_xr.inference.age_boundary import boundary, tail_bound
from smrel_xr.inference.critical_values import upper_bound


def diagnose(context: FitContext, strip: int, confidence_level: float) -> xr.Dataset:
    chain, horizon, up = context.chain, context.horizon, ~context.states.is_down
    strip = min(arguments.whole("strip", strip), horizon)
    error = 1 - arguments.level(confidence_level)
    counts = context.counts
    oldest = counts.oldest_ages
    seen = (oldest > 0) | (counts.exposure[:, :horizon] > 0)
    hits = oldest[:, horizon - strip :].sum(axis=1)
    # A unit that we lost sight of may have reached the strip, so the bound takes it that it did.
    followed = counts.followed[:, -1].sum() - counts.unknown_starts
    possible_hits = np.minimum(hits + counts.trajectories - followed, counts.trajectories)
    last = boundary(counts.transitions, up, horizon, error)
    by_state = {
        "oldest_age": (np.where(seen, np.arange(horizon), -1).max(axis=1), "-1 if never seen"),
        "strip_hits": (hits, f"units that reached one of the last {strip} ages"),
        "strip_bound": (
            upper_bound(possible_hits, counts.trajectories, error),
            "upper bound on the probability of that",
        ),
        "boundary_exposure": (last.exposure, "sojourns at risk at the last age"),
        "boundary_exits": (last.exits, "those of them that went on"),
        "exit_bound": (last.bound, "upper bound on the probability of going on"),
    }
    tail = (
        tail_bound(chain, counts.transitions, up, horizon, error) if chain.initial.any() else np.nan
    )
    scalars = {
        "spectral_radius": (spectral_radius(chain, up, horizon), "of Q_M; the MTTF needs under 1"),
        "tail_bound": (tail, "chance of meeting an age that we did not see, before failure"),
    }
    variables = {
        name: (("state",) * np.ndim(values), values, {"long_name": meaning})
        for name, (values, meaning) in (by_state | scalars).items()
    }
    required = passage_series(chain, up, None, horizon, 1.0, 0).required(chain)
    table = required_rows.table([(context.sojourns, required)]).rename(
        state="row_state", age="row_age"
    )
    attrs = {"horizon": horizon, "strip": strip, "confidence_level": confidence_level}
    return xr.Dataset(variables, {"state": labels("state", context.states.labels)}, attrs).merge(
        table
    )


def decompose(at_cap: Estimate, at_horizon: Estimate) -> xr.Dataset:
    terms = {"mttf_at_cap": at_cap, "continuation": at_horizon - at_cap, "mttf": at_horizon}
    values = {name: term.value for name, term in terms.items()}
    return xr.Dataset(values | {f"{name}_se": term.se for name, term in terms.items()})
