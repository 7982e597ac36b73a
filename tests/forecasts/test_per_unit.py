"""Forecasts against matrix powers, and against what then happened."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import smrel_xr as smrel
from tests.models import random_model
from tests.oracle import dense
from tests.support import (
    SAMPLES,
    Reads,
    assert_close,
    blocks_of,
    fit_of,
    panel_of,
    quietly,
    samples,
    walk,
)

pytestmark = quietly
FIGURES = ["failure_probability", "expected_up_time", "expected_failures"]


def statuses(forecast):
    return [forecast.status.attrs["labels"][code] for code in forecast.status.values]


def expected_forecast(oracle, state, age, within, limit):
    """A unit's status and figures."""
    data, unknown = oracle.data, [np.nan] * 3
    if state is None or state in data.down or age is None:
        return (
            "unobserved" if state is None else "down" if state in data.down else "age_unknown",
            unknown,
        )
    rows = np.pad(dense.hazard(oracle.chain), [(0, 0), (0, within + 1), (0, 0)])
    rows[list(data.absorbing)] = np.eye(data.n_states)[list(data.absorbing), None]
    chain = dense.chain_of(np.zeros(data.n_states), rows, data.down, within)
    chain = replace(chain, alpha=1.0 * ((chain.state == state) & (chain.age == age)))
    failure = dense.first_entry(chain, ~chain.is_down).sum()
    if 1 - failure - dense.reliability(chain)[-1] > limit:
        return "beyond_data", unknown
    if 1 - chain.law(within).sum() > limit:
        return "ok", [failure, np.nan, np.nan]
    return "ok", [failure, dense.availability(chain)[:-1].sum(), dense.intensity(chain).sum()]


@samples("two states", "gaps", "running fleet", "one fatal mode", "absorbing up state", "few units")
@pytest.mark.parametrize("within", [1, 3])
def test_forecasts_equal_matrix_powers(data, within):
    with blocks_of(50, data):
        found = panel_of(data).smrel.estimate(max_unexposed=0.053).forecast(within).compute()
    oracle, now = dense.Fitted(data), [path[-1] for path in data.paths]
    expected = {x: expected_forecast(oracle, *x, within, 0.053) for x in set(now)}
    assert statuses(found) == [expected[x][0] for x in now]
    assert_close(found[FIGURES].to_dataarray().T, [expected[x][1] for x in now], may_be_nan=True)
    assert np.c_[found.state, found.age].tolist() == [
        [-1 if k is None else k for k in x] for x in now
    ]


def test_forecasts_are_calibrated():
    model = random_model(3, 4, 2)
    codes = walk(model, 40_000, 17, np.random.default_rng(0))
    forecast = smrel.as_panel(codes, down=model.down).smrel.estimate(horizon=12).forecast(5)
    table = forecast.to_dataframe()
    down = np.isin(codes[:, 12:], model.down)
    happened = [
        down[:, 1:].any(axis=1),
        (~down[:, :-1]).sum(axis=1),
        (down[:, 1:] & ~down[:, :-1]).sum(axis=1),
    ]
    errors = (table[FIGURES] - np.transpose(happened)).groupby([table.state, table.age.clip(0, 3)])
    scores = (errors.mean() / errors.sem()).dropna()
    assert len(scores) == 8
    assert abs(scores).max(axis=None) < 4


def test_a_forecast_for_another_panel(tmp_path):
    data = SAMPLES["two up"]
    fit_of(data).save(tmp_path / "fit")
    today = smrel.as_panel(
        [[0, 1, 1], [2, 2, 0], [0, 0, 0], [0, 0, 0], [0, 0, -1]],
        labels=[0, 1, 2],
        initial_age=[0, 0, -1, 500, 0],
    )
    found = smrel.load(tmp_path / "fit").forecast(2, today)
    assert statuses(found) == ["ok", "ok", "age_unknown", "beyond_data", "unobserved"]
    assert found.age.values.tolist() == [1, 0, -1, 502, -1]
    expected = [expected_forecast(dense.Fitted(data), *x, 2, 1)[1] for x in [(1, 1), (0, 0)]]
    assert_close(found[FIGURES].to_dataarray().T[:2], expected)


def test_another_panels_states_are_matched_by_label():
    names = np.array(["ok", "worn", "bad"])
    rows = names[SAMPLES["two up"].codes]
    fit = smrel.as_panel(rows, labels=list(names), down="bad").smrel.estimate()
    xr.testing.assert_equal(fit.forecast(2, smrel.as_panel(rows)), fit.forecast(2))
    with pytest.raises(smrel.InputError, match="lost"):
        fit.forecast(2, smrel.as_panel([["ok", "lost"]]))


def test_a_forecast_is_lazy_and_can_be_stored(tmp_path):
    reads = Reads(SAMPLES["gaps"])
    forecast = reads.panel.smrel.estimate().forecast(2)
    assert reads.passes() == 1
    forecast.to_zarr(tmp_path / "forecast.zarr", consolidated=False)
    assert reads.passes() == 1
    outlook = smrel.fleet_outlook(forecast)
    assert reads.passes() == 1
    stored = smrel.fleet_outlook(xr.open_zarr(tmp_path / "forecast.zarr", consolidated=False))
    assert stored.units == outlook.units
    assert stored.most_at_risk.equals(outlook.most_at_risk)


@pytest.mark.parametrize("top", [0, 7, 1000])
def test_the_fleets_outlook(top):
    data = SAMPLES["gaps"]
    panel = panel_of(data).assign_coords(trajectory=[f"unit {k}" for k in range(data.n_units)])
    with blocks_of(25, data):
        forecast = panel.smrel.estimate(max_unexposed=0.5).forecast(2)
        found = smrel.fleet_outlook(forecast, top=top)
    table = forecast.to_dataframe().assign(status=statuses(forecast))
    assert {name: n for name, n in found.units.items() if n} == dict(table.status.value_counts())
    assert_close(found.expected_failing_units, table.failure_probability.sum())
    assert_close(found.expected_failures, table.expected_failures.sum())
    ranked = table.failure_probability.dropna().sort_values(ascending=False, kind="stable")
    assert found.most_at_risk.trajectory.tolist() == ranked.index[:top].tolist()
