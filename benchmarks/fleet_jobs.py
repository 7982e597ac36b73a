"""Groups and forecasts of the fleet, beside one plain estimate; and a tiny panel in memory."""

import numpy as np

import smrel_xr as smrel
from benchmarks import panels
from benchmarks.timing import markdown_table, side_by_side


def grouped_store():
    fleet = smrel.open_panel(panels.store("fleet"))
    numbers = np.random.default_rng(0).integers(100, size=fleet.sizes["trajectory"], dtype=np.int16)
    names = np.array([f"vendor {k}" for k in range(100)], object)[numbers]
    path = panels.scratch("grouped.zarr")
    fleet.assign(lot=("trajectory", numbers), vendor=("trajectory", names)).smrel.to_zarr(path)
    return path


def main():
    fleet = smrel.open_panel(grouped_store())
    fit = fleet.smrel.estimate()
    merged = smrel.merge(*(group.counts for group in fleet.smrel.estimate_by("lot").values()))
    np.testing.assert_array_equal(merged.transitions, fit.counts.transitions)
    seconds = side_by_side(
        {
            "`estimate()`": fleet.smrel.estimate,
            "`estimate_by`, 100 numbered groups": lambda: fleet.smrel.estimate_by("lot"),
            "`estimate_by`, 100 named groups": lambda: fleet.smrel.estimate_by("vendor"),
            "`forecast(30)`, computed for every unit": lambda: fit.forecast(30).compute(),
            "`fleet_outlook` of that forecast": lambda: smrel.fleet_outlook(fit.forecast(30)),
        },
        repeats=7,
    )
    rows = (
        (job, f"{each:.2f} s", f"{each / seconds['`estimate()`']:.2f}")
        for job, each in seconds.items()
    )
    markdown_table(["Fleet of 2,000,000", "Time", "Over `estimate()`"], rows)

    tiny = panels.simulated("short", 100).compute()
    (each,) = side_by_side({"tiny": lambda: tiny.smrel.estimate().mttf()}, repeats=500).values()
    markdown_table(
        ["In memory", "Time"], [("`estimate().mttf()` on 100 x 51", f"{1e3 * each:.2f} ms")]
    )
