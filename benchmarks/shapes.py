"""Fitting shapes to a million drives and forecasting them; and how good such a forecast is."""

import numpy as np

import smrel_xr as smrel
from benchmarks import panels
from benchmarks.drives import bathtub, drives
from benchmarks.timing import markdown_table, side_by_side


def speed(n_units=1_000_000):
    path = panels.scratch("drives.zarr")
    drives(n_units).smrel.to_zarr(path)
    fleet = smrel.open_panel(path)
    fit = fleet.smrel.estimate()
    smooth = fit.assume("smooth")
    seconds = side_by_side(
        {
            "`estimate()`": fleet.smrel.estimate,
            '`assume("weibull")`': lambda: fit.assume("weibull"),
            '`assume("smooth")`': lambda: fit.assume("smooth"),
            "Its `forecast(30)`, computed for every unit": lambda: smooth.forecast(30).compute(),
            "`fleet_outlook` of that, with limits": lambda: smrel.fleet_outlook(
                smooth.forecast(30)
            ).interval(),
            "`backtest(30)`": lambda: fleet.smrel.backtest(30),
        }
    )
    rows = (
        (job, f"{each:.3f} s", f"{each / seconds['`estimate()`']:.2f}")
        for job, each in seconds.items()
    )
    markdown_table([f"{n_units:,} drives over a year", "Time", "Over `estimate()`"], rows)


def accuracy(n_units=200_000, within=30):
    fit = drives(n_units).smrel.estimate()

    def row(shape):
        forecast = fit.assume(shape).forecast(within).compute()
        up = forecast.isel(trajectory=(forecast.state == 0).to_numpy())
        truth = -np.expm1(bathtub(up.age.to_numpy() * 1.0) - bathtub(up.age.to_numpy() + within))
        risk, tenth = up.failure_probability.fillna(0).to_numpy(), len(truth) // 10
        found = np.isin(np.argsort(-risk)[:tenth], np.argsort(-truth)[:tenth]).mean()
        return shape, f"{risk.sum():.1f}", f"{truth.sum():.1f}", f"{found:.1%}"

    header = [f"{n_units:,} drives", "Expected failures", "Truly", "Riskiest tenth found"]
    markdown_table(header, map(row, ("per-age", "weibull", "smooth")))


def main():
    speed()
    accuracy()
