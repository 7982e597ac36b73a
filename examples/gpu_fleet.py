"""Faults of 400 GPU servers over 348 days, from a log of start and end events.

    python examples/gpu_fleet.py fault_trace.json

Get fault_trace.json from https://github.com/stepfun-ai/InfiniteHBD-Trace (Apache-2.0). StepFun
published it with the InfiniteHBD paper (Shou et al., SIGCOMM 2025).
"""

import argparse
import json
import warnings

import xarray as xr

import smrel_xr as smrel

SERVERS = 400  # the log names only those that had a fault
STEPS_IN_A_DAY = {"1D": 1, "1h": 24}


def read(path: str, step: str) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Spells too short")  # the first table shows them
        return smrel.from_events(
            path,
            unit="node_id",
            time="event_time",
            event="event_type",
            opens="fault_start",
            closes="fault_end",
            units=SERVERS,
            time_unit="day",
            step=step,
            origin=0,
            end=348,
        )


def show_what_each_grid_sees(panels: dict[str, xr.Dataset], fits: dict[str, smrel.Fit]) -> None:
    print("1. The step decides which faults exist.\n")
    print("   step  failures seen  faults too short for the grid")
    for step, panel in panels.items():
        failures = fits[step].counts.transitions.sel(state="up", to="down").sum().item()
        too_short = json.loads(panel.attrs["account"]).get("down spells among those too short", 0)
        print(f"   {step:>4}  {failures:>13}  {too_short:>29}")
    events = json.loads(panels["1D"].attrs["account"])["rows read"]
    print(
        f"\n   The log has {events // 2} faults, and a daily grid sees about half of them.\n"
        "   fit.observed counts them at any step. For curves, give step='auto'.\n"
    )


def compare_the_estimators(fits: dict[str, smrel.Fit]) -> None:
    print("2. The semi-Markov model does not fit this fleet.\n")
    print("   Mean days to the first failure, within the 348:\n")
    print("   step  empirical  matrix  difference, in standard errors")
    for step, fit in fits.items():
        empirical = fit.mttf(restrict="calendar", estimator="empirical")
        matrix = fit.mttf(restrict="calendar")
        gap = empirical - matrix
        days = [mean.value.item() / STEPS_IN_A_DAY[step] for mean in (empirical, matrix)]
        print(
            f"   {step:>4}  {days[0]:>9.2f}  {days[1]:>6.2f}  {(gap.value / gap.se).item():>10.1f}"
        )
    print(
        "\n   The matrix estimator pools every spell of uptime, as if a repair made a server as\n"
        "   good as one that never failed. Here a repaired server tends to fail again soon.\n"
        "   The empirical estimator assumes no such thing: trust it for the first failure."
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("trace", help="the path of fault_trace.json")
    path = parser.parse_args().trace
    panels = {step: read(path, step) for step in STEPS_IN_A_DAY}
    fits = {step: panel.smrel.estimate() for step, panel in panels.items()}
    show_what_each_grid_sees(panels, fits)
    compare_the_estimators(fits)


if __name__ == "__main__":
    main()
