"""How often a pass reads a store that plain xarray wrote."""

from collections import Counter

import numpy as np
import pytest
import xarray as xr
from zarr.storage import MemoryStore

import smrel_xr as smrel
from smrel_xr import dask_graphs

pytestmark = pytest.mark.usefixtures("small_blocks")


class Watched(MemoryStore):
    reads = Counter()  # noqa: RUF012

    async def get(self, key, *args, **kwargs):
        self.reads.update([key] if key.startswith("state/c") else [])
        return await super().get(key, *args, **kwargs)


def opened(cells, chunks=(25, 5)):
    data, store = xr.Dataset({"state": (("trajectory", "time"), cells)}), Watched()
    data.to_zarr(store, encoding={"state": {"chunks": chunks}}, consolidated=False)
    Watched.reads.clear()
    return smrel.open_panel(store), data


@pytest.fixture
def cells():
    return np.random.default_rng(0).integers(-1, 2, (200, 12))


@pytest.mark.parametrize("dtype", ["int8", "int64", "float32"])
def test_unnamed_states_take_one_pass(cells, dtype, monkeypatch):
    monkeypatch.setattr(dask_graphs, "n_threads", lambda: 1)
    monkeypatch.setattr(dask_graphs, "STRIPE_BLOCKS", 32)
    cells[-1, -2:] = 0, 7
    lazy, loaded = opened(cells.astype(dtype))
    found = lazy.smrel.estimate(down=7, max_unexposed=0.9).counts
    assert Counter(Watched.reads.values()) == {1: 8 * 3 - 2, 2: 2}
    xr.testing.assert_equal(found, loaded.smrel.counts(down=7))


@pytest.mark.parametrize("chunks", [(3, 12), (25, 5), (200, 2)])
def test_a_wrong_guess_changes_no_result(cells, chunks):
    cells[150, 6] = 2
    lazy, loaded = opened(cells.astype(np.int8), chunks)
    xr.testing.assert_equal(lazy.smrel.counts(), loaded.smrel.counts())
    with pytest.raises(smrel.InputError, match="down=3 is not a state"):
        opened(cells.clip(max=1), chunks)[0].smrel.counts(down=3)
