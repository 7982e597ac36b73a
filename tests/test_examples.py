"""The examples run, and print the known figures."""

import runpy
import sys
from pathlib import Path

import pytest

import smrel_xr as smrel

pytestmark = pytest.mark.filterwarnings("ignore::smrel_xr.SmrelWarning")


@pytest.fixture
def run(monkeypatch, capsys):
    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        monkeypatch.syspath_prepend(Path(__file__).parents[1] / "examples")
        runpy.run_path(str(Path(__file__).parents[1] / "examples" / name), run_name="__main__")
        return " ".join(capsys.readouterr().out.split())

    return run


def test_ebmt(run):
    output = run("ebmt.py")
    assert "all 2,204 patients: 1,222.5 days (standard error 16.8)" in output
    assert "the 1,170 complete cases: 763.3 days" in output


def test_overview(run, tmp_path):
    smrel.as_panel([[0, 0, 1], [0, 1, 0]], down=1).smrel.to_zarr(tmp_path / "fleet.zarr")
    run("overview.py", tmp_path / "fleet.zarr", tmp_path / "fleet.png")
    assert (tmp_path / "fleet.png").read_bytes().startswith(b"\x89PNG")


def test_gpu_fleet(run, public_data):
    output = run("gpu_fleet.py", public_data / "infinitehbd" / "fault_trace.json")
    for figures in ("1D 287", "1h 472", "584 faults", "1D 255.36 239.38", "1h 239.36 193.63"):
        assert figures in output


def test_subway_lifts(run, public_data):
    folder = public_data / "mta_elevators"
    files = folder / "elevators_outage-05-21.csv", folder / "elevators_elevator.csv"
    output = run("subway_lifts.py", *files)
    assert "units 281 units not on the roster 10" in output
    assert "nan" not in output


def test_backtests(run, public_data):
    folder = public_data / "mta_elevators"
    files = folder / "elevators_outage-05-21.csv", folder / "elevators_elevator.csv"
    output = run("backtests.py", *files, public_data / "infinitehbd" / "fault_trace.json")
    assert output.count("True") == output.count("False") == 2
    assert "nan" not in output


def test_drives_from_daily_files(run, tmp_path):
    for day in range(1, 6):
        rows = [
            f"2013-04-0{day},S{n},M{n % 2},4000,{int(n == day)},{24 * (n + day)},7"
            for n in range(1, 31)
            if n >= day
        ]
        header = "date,serial_number,model,capacity_bytes,failure,smart_9_raw,smart_194_raw"
        (tmp_path / f"2013-04-0{day}.csv").write_text("\n".join([header, *rows]))
    output = run("drives.py", tmp_path, "--report", tmp_path / "drives.html")
    assert "4 failures in 110 unit-days" in output
    assert "By model, worst first" in (tmp_path / "drives.html").read_text("utf-8")


def test_drives(run, public_data, tmp_path):
    output = run(
        "drives.py", public_data / "backblaze_2013.parquet", "--report", tmp_path / "d.html"
    )
    for figures in ("5.12% (95% interval: 4.24% to 6.13%)", "3 years 86.9%", "failed) 691 days"):
        assert figures in output
    assert "ST3000DM001 4,575 485 23 4.75%" in output
    assert "With age allowed for, the failure rate depends on model." in output
