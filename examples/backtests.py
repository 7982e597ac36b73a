"""How well would we have forecast the last weeks of the subway lifts and of the GPU servers?

    python examples/backtests.py elevators_outage-05-21.csv elevators_elevator.csv fault_trace.json

subway_lifts.py and gpu_fleet.py say where to get these files, and whose they are.
"""

import argparse
import warnings

import gpu_fleet
import subway_lifts
import xarray as xr

import smrel_xr as smrel

WINDOWS = 6


def show(title: str, panel: xr.Dataset, days: int) -> None:
    print(f"{title}: the last {WINDOWS} windows of {days} days\n")
    print("  history  expected  observed  windows within the 95% limits  concordance")
    for history in (False, True):
        found = panel.smrel.backtest(24 * days, history=history, windows=WINDOWS)
        held = (found.lower <= found.observed) & (found.observed <= found.upper)
        print(
            f"  {history!s:>7}  {found.expected.sum():>8.0f}  {found.observed.sum():>8.0f}  "
            f"{held.sum():>29.0f}  {found.concordance.mean():>11.2f}"
        )
    print()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("outages", help="the path of elevators_outage-05-21.csv")
    parser.add_argument("roster", help="the path of elevators_elevator.csv")
    parser.add_argument("trace", help="the path of fault_trace.json")
    paths = parser.parse_args()
    # The other two examples show what the readers have to say about these files.
    with warnings.catch_warnings(action="ignore", category=smrel.SmrelWarning):
        lifts = subway_lifts.read(paths.outages, paths.roster).compute()
        servers = gpu_fleet.read(paths.trace, "1h").compute()
    show("Lifts", lifts, 7)
    show("GPU servers", servers, 30)
    print("A concordance of 0.5 is a coin's, and 1 would put every failure at the top of the list.")


if __name__ == "__main__":
    main()
