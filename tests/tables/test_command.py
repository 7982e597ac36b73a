"""`smrel convert` and `smrel info`."""

import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

import smrel_xr as smrel
from smrel_xr.cli import main
from tests.tables.helpers import histories

pytestmark = pytest.mark.filterwarnings("default::smrel_xr.SmrelWarning")

TABLES = {
    "long": (
        "serial,day,status\nA,0,1\nA,1,2\nA,2,1\n",
        "--unit serial --time day --state status --down 2",
        "121",
    ),
    "intervals": (
        "lift,out,back\nA,2024-03-01 10:00,2024-03-02 10:00\nA,2024-03-03 10:00,2024-03-04 10:00\n",
        "--unit lift --start out --stop back --step 12h --units 1",
        "dduuddu",
    ),
    "events": (
        "node,t,event type\nA,0.25,fault start\nA,2,fault end\n",
        "--unit node --time t --event event_type --opens 'fault start' --closes 'fault end' "
        "--origin 0 --step 1/2 --units 1",
        "udddu",
    ),
    "event-times": (
        "id,days,died\nA,2,1\n",
        "--unit id --initial well --events dead=days,died --follow-up days --absorbing dead",
        "wwd",
    ),
    "wide": (
        "id,site,Jan,Feb,Mar\nA,x,ok,bad,ok\nB,y,bad,ok,bad\n",
        "--unit id --columns Jan:Mar",
        "obo",
    ),
}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return CliRunner().invoke(main, shlex.split(line), prog_name="smrel")


def convert(text, flags):
    Path("log.csv").write_text(text)
    return run(f"convert log.csv fleet.zarr {flags}")


def stored():
    return histories(smrel.open_panel("fleet.zarr"))


@pytest.mark.parametrize("layout", TABLES)
def test_convert(layout):
    text, flags, expected = TABLES[layout]
    assert "rows read" in convert(text, flags).output
    assert stored()["A"] == expected
    assert convert(text, flags).exit_code != 0
    assert convert(text, f"{flags} --layout {layout} --overwrite").exit_code == 0


@pytest.mark.parametrize("layout", TABLES)
def test_without_flags_it_suggests_a_command_that_runs(layout):
    text = TABLES[layout][0]
    result = convert(text, "--overwrite")
    assert result.exit_code != 0
    assert all(repr(name) in result.output for name in text.splitlines()[0].split(","))
    suggestion = result.output.splitlines()[-1].strip()
    layout = "lifetimes" if layout == "event-times" else layout
    assert suggestion.startswith(f"smrel convert log.csv fleet.zarr --overwrite --layout {layout}")
    assert run(suggestion.removeprefix("smrel ")).exit_code == 0


def test_a_suggestion_keeps_the_flags_given_but_no_secret():
    output = convert(TABLES["long"][0], "--time day --storage-option secret=hush").output
    assert "needs --unit and --state" in output
    assert "--time day --unit serial --state status" in output.splitlines()[-1]
    assert "hush" not in output


def test_a_flag_of_another_layout():
    text, flags, _ = TABLES["intervals"]
    assert "--max-gap does not apply" in convert(text, f"{flags} --max-gap 1").output


def test_info_describes_the_panel_and_keeps_text_harmless():
    convert(
        "u,t,s,\x1b[1m\nA,0,ok,1\nA,1,\x1b[2J,1\n", "--unit u --time t --state s --keep '\x1b[1m'"
    )
    output = CliRunner().invoke(main, ["info", "fleet.zarr"], color=True).output
    assert "\x1b" not in output
    assert r"'\x1b[2J', 'ok'" in output
    assert "rows read 2" in " ".join(output.split())


def test_append_units_that_never_reach_the_down_state():
    text, flags, _ = TABLES["long"]
    convert(text, flags)
    assert convert("serial,day,status\nB,0,3\nB,1,1\n", f"{flags} --append units").exit_code == 0
    assert stored() == {"A": "121", "B": "31."}


def test_append_one_day_of_snapshots():
    flags = "--unit u --time t --state s --origin 2024-03-01 --down bad"
    convert("u,t,s\nA,2024-03-01,ok\nA,2024-03-02,bad\n", flags)
    assert (
        convert("u,t,s\nA,2024-03-03,ok\nB,2024-03-03,ok\n", f"{flags} --append time").exit_code
        == 0
    )
    assert stored() == {"A": "obo", "B": "..o"}


def test_append_more_columns():
    text, flags, _ = TABLES["wide"]
    convert(text, flags)
    assert convert("id,Apr,May\nB,ok,ok\n", "--layout wide --unit id --append time").exit_code == 0
    assert stored() == {"A": "obo..", "B": "boboo"}
