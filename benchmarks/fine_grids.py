"""Inference on fine grids: one year's outage log at ever shorter steps, and an hourly band."""

import numpy as np
import pandas as pd

import smrel_xr as smrel
from benchmarks import panels
from benchmarks.timing import in_fresh_process, markdown_table

UNITS, MINUTES = 5000, 525_600
START = pd.Timestamp("2025-01-01")


def outage_log(n_units=UNITS):
    """About six outages a unit in the year, of three hours on average."""
    rng = np.random.default_rng(0)
    up = 1 + rng.weibull(1.2, (n_units, 30)) * MINUTES / 6
    down = 20 + rng.lognormal(4.6, 1, up.shape)
    restored = np.cumsum(up + down, axis=1)
    unit, _ = np.nonzero(within := restored - down < MINUTES)
    minutes = {"off": restored - down, "on": np.minimum(restored, MINUTES)}
    times = {name: START + pd.to_timedelta(m[within].round(), "min") for name, m in minutes.items()}
    return pd.DataFrame({"unit": unit, **times})


def fitted(log, minutes_a_step, n_units=UNITS):
    panel = smrel.from_intervals(
        log,
        unit="unit",
        start="off",
        stop="on",
        origin=START,
        end=START + pd.Timedelta(minutes=MINUTES),
        step=f"{minutes_a_step}min",
        units=n_units,
    )
    return panel.smrel.estimate()


def from_log(minutes_a_step, job):
    """The job first runs on a small fleet, so that no loop is compiled or loaded within it."""
    setup = f"""
from benchmarks.fine_grids import fitted, outage_log
path = {panels.scratch("report.html")!r}
fit = fitted(outage_log(50), 120, 50); {job}
log = outage_log()
"""
    return in_fresh_process(setup, f"fit = fitted(log, {minutes_a_step}); {job}")


def hourly_band():
    setup = f"""
panel = smrel.open_panel({panels.store("hourly")!r})
panel.isel(trajectory=slice(100)).smrel.estimate(horizon=2500).intensity().band(n_resamples=2)
"""
    return in_fresh_process(setup, "panel.smrel.estimate().intensity().band()")


def rows():
    def row(title, measured, target):
        return title, f"{measured[0]:.2f} s", f"{measured[1]:,.0f} MB", target

    summary = "str(fit)"
    before = from_log(100, summary)
    yield row("Log to summary, 5,256 steps", before, "")
    for minutes in 10, 1:
        now = from_log(minutes, summary)
        growth = f"{now[0] / before[0]:.1f} times the above (at most 15)"
        target = growth + "; 10 s, 1,000 MB" * (minutes == 1)
        yield row(f"Log to summary, {MINUTES // minutes:,} steps", before := now, target)
    yield row("Log to report, 525,600 steps", from_log(1, "fit.report(path)"), "30 s, 1,000 MB")
    yield row("80,000 units by the hour, to the default band", hourly_band(), "2 s, 500 MB")


def main():
    markdown_table(["Job", "Time", "Peak", "Target"], rows())
