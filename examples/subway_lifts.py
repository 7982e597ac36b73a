"""Outages of New York subway lifts in the spring of 2018, from tickets and a roster.

    python examples/subway_lifts.py elevators_outage-05-21.csv elevators_elevator.csv

Get both files from https://github.com/jeremiak/mta-elevator-outages (CC-BY-SA), where jeremiak
collected them from the MTA's status page. The tickets are unsorted, some overlap, some are still
open, and ten lifts are not on the roster.
"""

import argparse
import json

import xarray as xr

import smrel_xr as smrel

AGE_CAP = 60 * 24  # hours; the log shows too few longer spells


def read(outages: str, roster: str) -> xr.Dataset:
    return smrel.from_intervals(
        outages,
        unit="elevator",
        start="out_of_service",
        stop="first_missed",  # when the lift was first gone from the list of outages
        units=roster,
        keep="station",
        step="1h",
        origin="2018-02-22",
        end="2018-05-21",
        initial_age="unknown",  # the lifts were running long before the log began
    )


def show(title: str, estimate: smrel.Estimate, form: str) -> None:
    interval = estimate.interval()
    value, lower, upper = (
        format(interval[name].item(), form) for name in ("value", "lower", "upper")
    )
    print(f"  {title:<46} {value} ({lower} to {upper})")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("outages", help="the path of elevators_outage-05-21.csv")
    parser.add_argument("roster", help="the path of elevators_elevator.csv")
    arguments = parser.parse_args()
    panel = read(arguments.outages, arguments.roster)
    print("Account of the conversion")
    for phrase, count in json.loads(panel.attrs["account"]).items():
        print(f"  {phrase:<46} {count}")

    fit = panel.smrel.estimate()
    # Some lifts fail far more often than others, which the model's own errors would not show.
    print("\nWith 95% intervals that allow for differences between lifts")
    uptime = fit.mttf(start="up", age_cap=AGE_CAP)
    show("hours from a repair to the next outage", uptime.robust(), ".0f")
    show("hours to repair", fit.mttr(age_cap=AGE_CAP).robust(), ".1f")
    show("chance of a repair within a day", fit.maintainability().sel(time=24).robust(), ".1%")
    print("The means are lower bounds: they count no spell beyond 60 days.")


if __name__ == "__main__":
    main()
