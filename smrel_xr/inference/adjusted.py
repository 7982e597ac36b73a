"""Limits for probabilities that hold when failures are rare.

The plug-in gives no variance to an age at which no jump was seen. For the variance alone,
we add one pseudo-jump to each exposed row. The variance then gives each point an effective
number of binomial trials, and those give exact limits around the unchanged estimate.
"""

from dataclasses import replace

import numpy as np

from smrel_xr.arrays import Floats, ratio
from smrel_xr.model.chain import Chain


def with_pseudo_jumps(chain: Chain) -> Chain:
    """Add the exposure that holds one jump at the state's pooled rates. Sample sizes stay."""
    counts = chain.rows * chain.exposure[..., None]
    jumps = (chain.jumps * chain.exposure[..., None]).sum(axis=(1, 2))
    pseudo = ratio(counts.sum(axis=1), jumps[:, None])
    counts = counts + pseudo[:, None]
    smoothed = ratio(counts, counts.sum(axis=-1, keepdims=True))
    return replace(chain, rows=np.where(chain.exposure[..., None] > 0, smoothed, chain.rows))


def effective_trials(value: Floats, se: Floats, fallback: Floats) -> Floats:
    """The size of the binomial sample that has this standard error, or `fallback` if none has."""
    trials = ratio(value * (1 - value), se**2)
    return np.where((trials > 0) & np.isfinite(fallback), trials, fallback)
