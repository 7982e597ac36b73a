"""The suggested command runs, and gives the table's own totals."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.support import run, run_json


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def suggested(path):
    *notes, command = run(f"estimate {shlex.quote(str(path))}", code=2).stderr.splitlines()
    return command.strip().removeprefix("smrel "), " ".join(notes)


def totals(command):
    """The failures, and the up time in the table's own unit."""
    found = run_json(command)
    size = found["units"].split()[0]
    step = float(size) if size[0].isdigit() else 1
    return found["observed"]["failures"], pytest.approx(found["observed"]["up_time"] * step)


def snapshots():
    """Drive 0 fails on the last day. The sensors look like flags, times and states."""
    rows = [
        (f"2031-02-0{day}", f"SN{n}", "M1", int(n == 0 and day == 5), 24 * (n + day))
        for day in range(1, 6)
        for n in range(8)
    ]
    table = pd.DataFrame(rows, columns=["date", "serial", "model", "failure", "power_on_hours"])
    return table.assign(**{f"sensor_{k}": np.arange(40) % 2 * (k % 2) for k in range(9)})


TABLES = {
    "lifetimes": ("id,hours,status\n1,310,1\n2,520,0\n3,640,1\n", "--time-unit hour", (2, 1470)),
    "coded 1 and 2": ("inst,time,status,age\n3,5,2,74\n3,7,1,68\n1,9,2,56\n", "--down 2", (2, 21)),
    "survivors flagged": ("cycles,censored\n5,0\n7,1\n9,1\n", "--down 0", (1, 21)),
    "modes and counts": ("km,mode,qty\n5,leak,2\n7,jam,1\n9,,3\n", "--count qty", (3, 44)),
    "two outcomes": ("id,ptime,pstat,futime,death\n1,2,1,5,0\n2,7,0,7,1\n", "futime", (1, 12)),
    "late entry": ("id,entry,exit,died\nA,2,5,1\nB,0,7,0\n", "--entry entry", (1, 10)),
    "recurrent": ("id,time,status\n1,3,1\n1,6,1\n1,9,0\n2,8,0\n", "--layout failures", (2, 17)),
    "counting process": (
        "id,random,tstart,tstop,status\n"
        "1,1989-06-07,0,3,1\n1,1989-06-07,3,9,0\n2,1989-06-09,0,8,0\n",
        "--start tstart",
        (1, 17),
    ),
    "changes": (
        "pump,day,state\nA,0,ok\nA,3,failed\nA,4,ok\nB,0,ok\nB,11,failed\nB,20,ok\n",
        "--end 20",
        (2, 30),
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_the_suggestion_gives_the_totals(name):
    text, part, expected = TABLES[name]
    Path("t.csv").write_text(text)
    command, _ = suggested("t.csv")
    assert part in command
    assert totals(command) == expected


@pytest.mark.parametrize("daily_files", [False, True])
def test_snapshots_with_many_sensors_and_an_age(daily_files):
    Path("in").mkdir()
    for name, rows in snapshots().groupby("date") if daily_files else [("all", snapshots())]:
        rows.to_csv(f"in/{name}.csv", index=False)
    command, _ = suggested("in")
    assert command.endswith(
        "--unit serial --time date --state failure --down 1 --absorbing 1 "
        "--age power_on_hours --age-unit hour"
    )
    assert totals(command) == (1, 32)


def test_snapshots_of_repaired_units_get_their_step():
    states = ["ok", "down", "ok", "ok"]
    times = pd.date_range("2031-01-01", periods=4, freq="h")
    pd.DataFrame({"host": "a", "at": times, "status": states}).to_csv("t.csv", index=False)
    command, notes = suggested("t.csv")
    assert command.endswith("--down down --step 1h --max-gap 1h")
    assert "counts as new at its first row" in notes
    assert totals(command)[0] == 1


def test_an_outage_log_gets_a_clock_a_step_and_the_roster_beside_it():
    Path("log.csv").write_text(
        "lift,out,back,estimated return\n"
        "L1,2031-01-01 06:00,2031-01-01 08:00,2031-01-01 07:00\n"
        "L2,2031-01-02 20:00,2031-01-03 00:00,2031-01-02 21:00\n"
    )
    command, notes = suggested("log.csv")
    assert "The log names 2 units" in notes
    Path("lifts.csv").write_text("station,code\nNorth,L1\nNorth,L2\nSouth,L3\n")
    command, _ = suggested("log.csv")
    assert command.endswith("--stop back --step auto --origin 2031-01-01 --units lifts.csv")
    found = run_json(command)
    assert found["observed"]["failures"] == 2
    assert found["indicators"]["observed_availability"]["value"] == pytest.approx(1 - 6 / 144)


@pytest.mark.parametrize(
    ("file", "parts"),
    [
        ("backblaze_2013.parquet", ["--absorbing 1 --age smart_9_raw --age-unit hour"]),
        ("infinitehbd/fault_trace.json", ["--opens fault_start --closes fault_end", "--origin 0"]),
        ("mta_elevators/elevators_outage-05-21.csv", ["--stop first_missed", "_elevator.csv"]),
        ("ebmt3.csv", ["--time rfstime --failed rfsstat"]),
        ("mvad.csv", ["--columns Jul.93:Jun.99 --down STATE"]),
    ],
)
def test_public_tables(public_data, file, parts):
    command, _ = suggested(public_data / file)
    assert [part for part in parts if part not in command] == []
