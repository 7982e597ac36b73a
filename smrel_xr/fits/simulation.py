"""A lazy panel of units that follow a given chain."""

from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.delayed import delayed

from smrel_xr import arguments
from smrel_xr.arguments import Rng
from smrel_xr.arrays import Ints
from smrel_xr.chain.law import Chain
from smrel_xr.chain.renewal import entries
from smrel_xr.errors import UnexposedRowsWarning, warn
from smrel_xr.panel.schema import (
    States,
)
from smrel_xr.runs.sampler import Laws, simulate_block
from smrel_xr.runs.splitmix import draw_key


def simulated_cells(chain: Chain, states: States, n: int, rows: int, rng: Rng) -> da.Array:
    """Of `n` units in chunks of `rows`, over as many steps as the chain has ages."""
    horizon = chain.rows.shape[1]
    _warn_of_unknown_rows(chain, states)
    laws = Laws(chain.initial.cumsum(), 1 - chain.survival[:, 1:], chain.jumps.cumsum(axis=-1))
    key = draw_key(arguments.generator(rng))
    codes: da.Array = da.map_blocks(
        _simulate,
        delayed(laws, name=f"laws-{tokenize(*laws)}", traverse=False),
        int(key),
        chunks=da.core.normalize_chunks((rows, -1), (n, horizon + 1)),
        meta=np.empty((0, 0), np.int8),
        name=f"simulate-{tokenize(*laws, int(key), n, rows)}",
    )
    return codes


def _simulate(laws: Laws, key: int, block_info: Any = None) -> Ints:
    first, stop = block_info[None]["array-location"][0]
    return simulate_block(laws, np.uint64(key), first, stop - first)


def _warn_of_unknown_rows(chain: Chain, states: States) -> None:
    if not chain.reaches_unexposed.any():
        return
    horizon = chain.rows.shape[1]
    entered = entries(chain, chain.initial, np.ones(len(states), bool), horizon - 1)
    lost = chain.reaches_unexposed * entered.cumsum(axis=1)[:, ::-1]
    if lost.any():
        state, age = np.unravel_index(lost.argmax(), lost.shape)
        warn(
            f"A share {lost.sum():.3g} of the units reach an age that the model does not know, "
            f"such as state {states.labels[state]!r} at age {age}. They are unobserved after that.",
            category=UnexposedRowsWarning,
        )
