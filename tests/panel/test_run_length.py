"""A panel that is kept as runs gives exactly what its cells give, and makes none of them."""

import pickle

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import smrel_xr as smrel
from smrel_xr.panel import lazy_runs, run_length
from smrel_xr.panel.from_dataset import read_panel
from smrel_xr.panel.run_length import RunHistories
from tests.panel.support import analyses, random_log

pytestmark = pytest.mark.filterwarnings("ignore::smrel_xr.SmrelWarning")


def is_runs(dataset, **options):
    return isinstance(read_panel(dataset, **options).histories, RunHistories)


@pytest.mark.parametrize("seed", range(4))
def test_runs_give_the_very_results_of_cells(seed, monkeypatch):
    monkeypatch.setattr(lazy_runs, "_RUNS_A_TIME", [0, 2, 5, 100][seed])
    with dask.config.set({"smrel.table-rows": [50, 10**6][seed % 2], "smrel.block-cells": 150}):
        panel = random_log(seed)
        expected = analyses(panel.compute(), seed)
        for module in (lazy_runs, run_length):
            monkeypatch.setattr(module, "to_cells", None)
        found = analyses(pickle.loads(pickle.dumps(panel)), seed)
    for name, result in expected.items():
        assert_array_equal(found[name], result, err_msg=name)


def test_only_the_very_array_is_taken_for_its_runs():
    panel = random_log(0)
    assert is_runs(panel.copy(deep=True).assign(more=panel.site))
    edited = panel.copy(deep=True)
    edited["state"][0, :] = 0
    flipped = panel.assign(state=panel.state.copy(data=abs(panel.state.data)))
    others = [edited, flipped, *dask.optimize(flipped), panel.isel(time=slice(9))]
    for other in others:
        assert not is_runs(other)
        xr.testing.assert_equal(other.smrel.counts(), other.compute().smrel.counts())
    assert not is_runs(panel, labels=panel.state.labels[::-1])


def test_a_state_that_is_left_cannot_be_absorbing():
    panel = random_log(0)
    messages = []
    for each in (panel, panel.compute()):
        with pytest.raises(smrel.InputError, match="'down' is absorbing") as error:
            each.smrel.counts(absorbing="down")
        messages.append(str(error.value))
    assert all("enters it at time" in message and "'u" in message for message in messages)


def test_a_year_of_minutes_is_one_load():
    starts = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.arange(5000) * 100 + 1, "min")
    log = pd.DataFrame({"unit": range(5000), "from": starts, "to": starts + pd.Timedelta("7min")})
    with dask.config.set({"smrel.block-cells": 2**23}):
        grid = {"origin": "2024-01-01", "end": "2024-12-31", "step": "1min", "units": 5000}
        panel = smrel.from_intervals(log, unit="unit", start="from", stop="to", **grid)
        assert read_panel(panel).histories.loads == (5000,)
        steps = panel.smrel.counts().transitions.sum("age")
    assert steps.values.tolist() == [[5000 * (525_600 - 8), 5000], [5000, 5000 * 6]]
