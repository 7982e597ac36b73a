"""Worker processes give the very results that threads give."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smrel_xr as smrel
from smrel_xr.forecasts.writing import save_forecast
from tests.cli.support import as_log
from tests.cluster.support import N_TIMES, N_UNITS, ROWS, watching
from tests.models import random_model

RESAMPLING = {"n_resamples": 40, "rng": 0}


def of_fit(function):
    return lambda panel, folder: function(panel.smrel.estimate())


def selection(panel, folder):
    rule = {"tolerance": 1, "tail_tolerance": 0.5, "split": 0.7, "n_resamples": 5, "rng": 0}
    chosen = panel.smrel.select_horizon([3, 5, 7], **rule)
    return chosen.table.assign(resampled=chosen.resamples.value, held_out=chosen.estimate.se)


def saved_forecast(panel, folder):
    forecast = panel.smrel.estimate().forecast(3)
    save_forecast(forecast, folder / "risk.parquet")
    save_forecast(forecast, folder / "risk.zarr")
    table = pd.read_parquet(folder / "risk.parquet").add_prefix("table_").to_xarray()
    return table.assign(stored=xr.open_zarr(folder / "risk.zarr").failure_probability)


def conversion(panel, folder):
    log = as_log(panel.compute().isel(time=slice(5)))
    for day, rows in log.sample(frac=1, random_state=0).groupby("day"):
        rows.to_csv(folder / f"day{day}.csv", index=False)
    columns = {"unit": "serial", "time": "day", "state": "status", "keep": "vendor"}
    return smrel.from_long(f"{folder}/day*.csv", **columns)


def written(panel, folder):
    panel.chunk(trajectory=50, time=4).smrel.to_zarr(folder / "copy.zarr")
    return smrel.open_panel(folder / "copy.zarr").drop_attrs(deep=False)


JOBS = {
    "counts": lambda panel, folder: panel.smrel.counts(),
    "trajectory counts": lambda panel, folder: panel.smrel.trajectory_counts(),
    "influence": of_fit(lambda fit: fit.intensity().influence()),
    "robust": of_fit(lambda fit: fit.intensity().robust().cov),
    "clustered": of_fit(lambda fit: fit.mttf().robust("rack").se),
    "multiplier": of_fit(lambda fit: fit.intensity().band(method="multiplier", **RESAMPLING)),
    "bootstrap": of_fit(lambda fit: fit.intensity().band(method="bootstrap", **RESAMPLING)),
    "percentile": of_fit(lambda fit: fit.mttf().interval(method="percentile", **RESAMPLING)),
    "empirical": of_fit(lambda fit: fit.availability(estimator="empirical").interval()),
    "bias": of_fit(lambda fit: fit.mttf().bias()),
    "check": of_fit(lambda fit: fit.check()),
    "groups": lambda panel, folder: panel.smrel.estimate_by("vendor").compare().table,
    "one group": lambda panel, folder: panel.smrel.estimate_by("vendor")["bolt"].mttf().robust().se,
    "selection": selection,
    "forecast": of_fit(lambda fit: fit.forecast(3)),
    "outlook": of_fit(lambda fit: smrel.fleet_outlook(fit.forecast(3)).most_at_risk.to_xarray()),
    "forecast with history": of_fit(lambda fit: fit.assume("weibull").forecast(3, history=True)),
    "backtest": lambda panel, _: panel.smrel.backtest(2, shape="exponential", history=True),
    "saved forecast": saved_forecast,
    "conversion": conversion,
    "simulation": lambda panel, folder: random_model(1, 4).simulate(N_UNITS, N_TIMES - 1, rng=5),
    "to_zarr": written,
}


@pytest.mark.parametrize("name", JOBS)
def test_workers_equal_threads(name, cluster, client, panel, tmp_path_factory):
    def result():
        return JOBS[name](panel, tmp_path_factory.mktemp("job")).compute()

    with dask.config.set(scheduler="threads"), watching(cluster) as idle:
        threaded = result()
    with watching(cluster) as busy:
        xr.testing.assert_identical(result(), threaded)
    assert not idle.tasks
    assert len(busy.tasks) > N_UNITS // ROWS


def test_workers_have_their_own_config(client, small_blocks):
    assert set(client.run(dask.config.get, "smrel.block-cells", None).values()) == {None}


def test_a_bad_cell_is_named_from_a_worker(client, panel):
    broken = panel.compute()
    broken.state[700, 2] = 9
    with pytest.raises(smrel.InputError, match=r"trajectory 700 \('U0700'\)"):
        broken.chunk(trajectory=ROWS).smrel.estimate()


def test_counts_equal_those_of_numpy(client, panel):
    codes = panel.state.values
    pairs = (3 * codes[:, :-1] + codes[:, 1:])[codes[:, 1:] >= 0]
    counted = panel.smrel.counts().transitions.sum("age")
    np.testing.assert_array_equal(counted, np.bincount(pairs).reshape(3, 3))


def test_a_regression_is_the_same_on_a_cluster(client, panel):
    def figures():
        found = panel.smrel.regress("vendor", baseline="exponential", cluster="rack")
        return found.hazard_ratios.interval(), found.tests, found.forecast(2).compute()

    with dask.config.set(scheduler="sync"):
        expected = figures()
    for own, other in zip(figures(), expected, strict=True):
        xr.testing.assert_identical(own, other)
