"""Random panels, and the bridge between the oracle's arrays and the library's objects."""

from functools import cache

import dask
import dask.array as da
import numpy as np
import pytest

import smrel_xr as smrel
from smrel_xr.counting.bootstrap_weights import LEAF, Weights
from smrel_xr.runs.splitmix import draw_key
from tests.models import random_model
from tests.oracle.loops import Data

quietly = pytest.mark.filterwarnings("ignore::smrel_xr.SmrelWarning")


def walk(model, n_units, horizon, rng, initial_age=None):
    """Simulate step by step, without the library's simulator."""
    rows = model.hazard.values.cumsum(axis=2)
    codes = [rng.choice(len(rows), n_units, p=model.initial.values)]
    age = np.zeros(n_units, int) if initial_age is None else np.maximum(initial_age, 0)
    for _ in range(horizon):
        row = rows[codes[-1], np.minimum(age, rows.shape[1] - 1)]
        codes.append((rng.random((n_units, 1)) > row[:, :-1]).sum(axis=1))
        age = np.where(codes[-1] == codes[-2], age + 1, 0)
    return np.transpose(codes)


@cache
def sample(
    n_states=3,
    n_down=1,
    *,
    n_units=120,
    horizon=4,
    censored=False,
    gaps=False,
    aged=False,
    late=False,
    bridge=None,
    absorbing=(),
    seed=0,
):
    rng = np.random.default_rng([seed, n_states, n_down])
    model = random_model(rng, n_states, n_down)
    ages = rng.choice([-1, 0, 0, 0, 1, 2], n_units) if aged else None
    codes = walk(model, n_units, horizon, rng, ages)
    for time in range(horizon):
        stuck = np.isin(codes[:, time], absorbing)
        codes[stuck, time + 1] = codes[stuck, time]
    if censored:
        codes[np.arange(horizon + 1) > rng.integers(0, 2 * horizon, (n_units, 1))] = -1
    if gaps:
        codes[rng.random(codes.shape) < 0.08] = -1
    if late:
        codes[np.arange(horizon + 1) < rng.choice([0, 0, 1, 2], (n_units, 1))] = -1
    initial_age, entry_age = (None, ages) if late else (ages, None)
    return Data(codes, n_states, model.down, absorbing, initial_age, entry_age, bridge)


SAMPLES = {
    "two states": sample(2, horizon=6),
    "two up": sample(3, horizon=5),
    "two down": sample(3, 2),
    "four states": sample(4, 2),
    "five states": sample(5, 2, horizon=3, n_units=200),
    "one step": sample(3, horizon=1),
    "censored": sample(3, censored=True),
    "gaps": sample(3, gaps=True, censored=True),
    "running fleet": sample(3, aged=True, censored=True),
    "fatal failure": sample(3, absorbing=(2,), censored=True),
    "one fatal mode": sample(4, 2, absorbing=(3,), gaps=True),
    "absorbing up state": sample(3, absorbing=(1,)),
    "cured or censored": sample(4, absorbing=(1,), censored=True),
    "bridged": sample(3, horizon=5, gaps=True, censored=True, aged=True, bridge=1),
    "late arrivals": sample(4, 2, horizon=5, gaps=True, aged=True, late=True, bridge=2),
    "late and fatal": sample(2, horizon=5, gaps=True, aged=True, late=True, absorbing=(1,)),
    "few units": sample(4, 1, n_units=7, horizon=5),
    "few and censored": sample(3, 1, n_units=9, horizon=5, gaps=True, censored=True, aged=True),
}
every_sample = pytest.mark.parametrize("data", SAMPLES.values(), ids=SAMPLES)


def samples(*names):
    return pytest.mark.parametrize("data", [SAMPLES[name] for name in names], ids=names)


def panel_of(data, chunks=None, **attributes):
    codes = data.codes.astype(np.int8)
    panel = smrel.as_panel(
        codes if chunks is None else da.from_array(codes, chunks),
        labels=list(range(data.n_states)),
        down=list(data.down),
        absorbing=list(data.absorbing),
        initial_age=data.initial_age,
        entry_age=data.entry_age,
    )
    return panel.assign({name: ("trajectory", values) for name, values in attributes.items()})


def fit_of(data, chunks=None, **attributes):
    """Under the paper's 0/0 = 0, which the oracle follows."""
    return panel_of(data, chunks, **attributes).smrel.estimate(max_unexposed=1, bridge=data.bridge)


def blocks_of(n_units, data):
    return dask.config.set({"smrel.block-cells": n_units * (data.horizon + 1)})


def assert_close(found, expected, tolerance=1e-9, *, may_be_nan=False):
    """Relative to each entry, or for one that is near zero, to the largest."""
    expected = np.asarray(expected, float)
    assert np.size(found) == expected.size
    floor = 1e-3 * tolerance * np.abs(np.nan_to_num(expected)).max(initial=1e-2)
    found = np.reshape(np.asarray(found), expected.shape)
    assert may_be_nan or not np.isnan(expected).any(), "NaN on both sides would prove nothing."
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=floor)


def assert_matches(estimate, value, cov, tolerance=1e-9):
    assert_close(estimate.value, value, tolerance)
    assert_close(estimate.cov, cov, tolerance)
    assert_close(estimate.se**2, np.diag(np.atleast_2d(cov)), tolerance)


def whole(weights):
    leaves = [weights.leaf(k) for k in range(-(-weights.population // LEAF))]
    return np.concatenate(leaves)[:, : weights.n_replicates].astype(int)


def weights_of(kind, seed, population, n_resamples, skip=0):
    """[member, resample], as the library draws them after `skip` other keys."""
    rng = np.random.default_rng(seed)
    keys = [draw_key(rng) for _ in range(skip + 1)]
    return whole(Weights(kind, keys[-1], population, n_resamples))


def resamples(data, seed, n_resamples, skip=1):
    weights = weights_of("multinomial", seed, data.n_units, n_resamples, skip)
    return [data.take(np.repeat(np.arange(data.n_units), column)) for column in weights.T]


class Reads:
    """A lazy panel that counts how often it is read."""

    def __init__(self, data, **attributes):
        self._cells, self._size = [], data.codes.size
        panel = panel_of(data, (-(-data.n_units // 3), -1), **attributes)
        cells = self._cells

        def read(block):
            cells.append(block.size)
            return block

        lazy = panel.state.data.map_blocks(read, meta=np.empty((0, 0), np.int8), name="read")
        self.panel = panel.assign(state=panel.state.copy(data=lazy))

    def passes(self):
        """Since the last call."""
        total = sum(self._cells) / self._size
        self._cells.clear()
        return total
