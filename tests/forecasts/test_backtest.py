"""Backtests against the same steps done by hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import mannwhitneyu

import smrel_xr as smrel
from tests.hazards.support import lemons
from tests.support import blocks_of


@pytest.mark.parametrize("history", [False, True])
def test_a_backtest_is_a_forecast_from_an_earlier_horizon(history):
    panel = lemons(400, 200, 0)
    found = panel.smrel.backtest(20, shape="weibull", history=history, windows=2)
    assert found["from_time"].values.tolist() == [160, 180]
    for window, cut in enumerate([160, 180]):
        fit = panel.isel(time=slice(cut + 1)).smrel.estimate().assume("weibull")
        forecast = fit.forecast(20, history=history).compute()
        cells, own = panel.state.to_numpy()[:, cut : cut + 21], found.isel(window=window)
        up = cells[:, 0] == 0
        failures = (np.diff(cells[up]) == 1).sum(axis=1)
        risk = forecast.failure_probability.to_numpy()[up]
        wins = mannwhitneyu(risk[failures > 0], risk[failures == 0]).statistic
        summed = smrel.fleet_outlook(forecast)
        assert (own["observed"], own["units"]) == (failures.sum(), up.sum())
        assert own["expected"] == pytest.approx(summed.expected_failures)
        assert (own["lower"], own["upper"]) == summed.interval()
        pairs = (failures > 0).sum() * (failures == 0).sum()
        assert own["concordance"] == pytest.approx(wins / pairs, abs=1e-4)
    assert not history or (found["concordance"] > 0.7).all()


def test_units_that_leave_are_expected_to_fail_only_while_we_see_them():
    cells = np.zeros((5, 9), int)
    cells[0, 2:], cells[1, 6:], cells[1, 7:], cells[2, 6:], cells[3, 5:] = 1, 1, -1, -1, -1
    panel = smrel.as_panel(cells, down=1, absorbing=1)
    found = panel.smrel.backtest(4, shape="exponential").isel(window=0)
    assert (found["observed"], found["units"], found["concordance"]) == (1, 4, 0.5)
    assert found["expected"] == pytest.approx((1 + 1 / 4 + 0 + 1) * (1 - (17 / 18) ** 4))


def test_blocks_do_not_matter():
    panel = lemons(300, 60, 1)
    whole = panel.smrel.backtest(10, history=True)
    with blocks_of(40, SimpleNamespace(horizon=60, codes=panel.state)):
        xr.testing.assert_allclose(
            panel.chunk(trajectory=40).smrel.backtest(10, history=True), whole
        )


def test_life_data_have_no_last_days():
    fans = pd.DataFrame({"hours": [4, 9, 20, 7, 12, 30], "failed": [1, 1, 1, 0, 0, 0]})
    with pytest.warns(smrel.SmrelWarning, match="clocks of their own"):
        smrel.from_lifetimes(fans, time="hours", failed="failed").smrel.backtest(5)


def test_a_backtest_needs_a_past():
    with pytest.raises(smrel.InputError, match="leave none to fit on"):
        lemons(10, 20, 0).smrel.backtest(10, windows=2)
