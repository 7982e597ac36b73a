"""`smrel demo`, `smrel simulate` and `smrel estimate`."""

import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smrel_xr as smrel
from smrel_xr.cli.demo_fleet import fleet_model
from tests.cli.support import LOG, error_of, run, run_json

NUMBERS = ("value", "se", "lower", "upper")


def first_failures(panel):
    """min(T, M) of each unit, straight from the cells."""
    failed = panel.state.values == panel.state.labels.index("failed")
    return np.where(failed.any(axis=1), failed.argmax(axis=1), failed.shape[1] - 1)


def test_the_fleet_has_about_ten_sojourns_a_unit_and_an_mttf():
    codes = fleet_model().simulate(2000, 365, rng=0).state.values
    assert 9 < 1 + (np.diff(codes) != 0).sum(axis=1).mean() < 11
    assert np.isfinite(float(fleet_model().expected(1_000_000, 365).mttf().se))


def test_demo_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    text = run("demo --units 20000").stdout
    assert text.startswith("Reliability of 20,000 units over 1 year")
    assert "Clearly worse than the fleet: Bolt." in " ".join(text.split())
    assert "The true survival to 4 years is: Acme 91%, Bolt 81.2%, Core 95%." in text
    for vendor, truth in {"Acme": 91, "Bolt": 81.2, "Core": 95}.items():
        lower, upper = re.search(rf"^  {vendor} .*\((.*)% to (.*)%\)$", text, re.M).groups()
        assert float(lower) < truth < float(upper)
    assert not list(tmp_path.iterdir())


def test_simulate_follows_its_seed_and_replaces_only_when_told():
    run("simulate f.zarr --units 50 --horizon 30")
    assert "Pass --overwrite to replace" in error_of("simulate f.zarr")
    run("simulate f.zarr --units 40 --horizon 90 --seed 7 --overwrite")
    expected = fleet_model().simulate(40, 90, rng=7).state.values
    np.testing.assert_array_equal(xr.open_zarr("f.zarr").state.values, expected)


def test_json_holds_the_library_figures(store, fleet):
    found = run_json("estimate fleet.zarr --horizon 100 --confidence-level 0.9")
    assert (found["trajectories"], found["horizon"]) == (300, 100)
    interval = fleet.smrel.estimate(horizon=100).mttf(restrict="calendar").interval(0.9)
    for name in NUMBERS:
        assert found["indicators"]["truncated_mttf"][name] == pytest.approx(float(interval[name]))
    seen = first_failures(fleet.isel(time=slice(101))).mean()
    assert found["indicators"]["empirical_truncated_mttf"]["value"] == pytest.approx(seen)


def test_a_figure_that_is_not_available_is_null_until_it_is_allowed():
    smrel.as_panel([[0, 1, 1, 1], [0, 0, 2, 2]], down=2, absorbing=2).smrel.to_zarr("f.zarr")
    mttf = run_json("estimate f.zarr")["indicators"]["mttf"]
    assert [mttf[name] for name in NUMBERS] == [None] * 4
    assert run_json("estimate f.zarr --max-unexposed 1")["indicators"]["mttf"]["value"] > 0


def test_tables_give_the_figures_of_the_store_before_an_account(store, log):
    tables, stored = (run_json(f"estimate {name}")["indicators"] for name in (LOG, "fleet.zarr"))
    for key in ("failures_per_step", "observed_mttr", "truncated_mttf", "mttf", "mtbf", "mttr"):
        assert tables[key]["value"] == pytest.approx(stored[key]["value"])
    text = run(f"estimate {LOG}").stdout
    assert text.index("36,300") > text.index("Reliability of 300 units")


def test_warnings_speak_in_flags_and_stay_out_of_the_json():
    Path("out.csv").write_text("lift,from,to\nA,1,2\nA,4,6\n")
    result = run("estimate out.csv --unit lift --start from --stop to --json")
    assert result.stdout.startswith("{")
    assert result.stderr.startswith("Warning: ")
    assert "--units" in result.stderr
    assert "=" not in result.stderr


@pytest.mark.parametrize("name", ["other.zarr", "other", "other.nc"])
def test_another_tools_store_with_integer_states(name):
    cells = xr.DataArray([[1, 1], [1, 2], [2, 2]], dims=("b", "a"))
    dataset = xr.Dataset({"status": cells, "state": cells * 0.5})
    if name.endswith(".nc"):
        dataset.to_netcdf(name, engine="h5netcdf")
    else:
        dataset.to_zarr(name, zarr_format=2)
    found = run_json(f"estimate {name} --var status --time-dim b --down 2 --absorbing 2")
    assert found["indicators"]["truncated_mttf"]["value"] == pytest.approx(1.5)


def test_down_replaces_what_the_store_says(store, fleet):
    found = run_json("estimate fleet.zarr --down critical --down failed")["indicators"]
    mean = fleet.smrel.estimate(["critical", "failed"]).mttf(restrict="calendar")
    assert found["truncated_mttf"]["value"] == pytest.approx(float(mean))


def test_a_saved_fit_stands_for_the_data(store, fleet):
    first = run_json("estimate fleet.zarr --output saved")
    # Only the mean cumulative failures need the units themselves.
    first["indicators"] = {k: v for k, v in first["indicators"].items() if "cumulative" not in k}
    again = run_json("estimate saved")
    again["indicators"] = {key: again["indicators"][key] for key in first["indicators"]}
    assert again == first
    mean = fleet.smrel.estimate("critical").mttf(restrict="calendar")
    found = run_json("estimate saved --down critical")["indicators"]
    assert found["truncated_mttf"]["value"] == pytest.approx(float(mean))
    for flag in ("--horizon 5", "--absorbing failed", "--by vendor"):
        assert "is a saved fit" in error_of(f"estimate saved {flag}", code=2)


@pytest.mark.parametrize("source", ["fleet.zarr", LOG])
def test_groups(store, log, fleet, source):
    found = run_json(f"estimate {source} --by vendor --compare empirical_truncated_mttf")
    means = pd.Series(first_failures(fleet)).groupby(fleet.vendor.values).mean().to_dict()
    assert {row["group"]: row["value"] for row in found["table"]} == pytest.approx(means)
    assert [group["trajectories"] for group in found["groups"].values()] == [100] * 3
    assert (found["test"]["df"], len(found["contrasts"])) == (2, 3)
    assert "between the failure rates" in run(f"estimate {source} --by vendor").stdout


def test_groups_are_compared_directly_where_the_model_has_no_mean():
    # State 1 is seen only at age 0, yet a unit may enter it at time 1 and need age 1.
    rows = [[0, 1, 2, 2, 2], [0, 0, 0, 1, 1], [0, 0, 2, 2, 2]] * 20
    panel = smrel.as_panel(rows, down=2, absorbing=2)
    panel.assign(site=("trajectory", np.arange(60) // 30)).smrel.to_zarr("f.zarr")
    found = run_json("estimate f.zarr --by site")
    assert found["groups"]["0"]["indicators"]["truncated_mttf"]["value"] is None
    assert [row["value"] for row in found["table"]] == pytest.approx([8 / 3] * 2)


def test_groups_get_one_table_worst_first_and_share_a_span():
    lots = {"early": (200, 6), "late": (90, 20), "lucky": (120, 0)}
    rows = [
        (lot, 1 + k if k < failed else days, int(k < failed))
        for lot, (days, failed) in lots.items()
        for k in range(40)
    ]
    pd.DataFrame(rows, columns=["lot", "days", "broke"]).to_csv("t.csv", index=False)
    line = "estimate t.csv --time days --failed broke --time-unit day --by lot"
    text = run(line).stdout
    assert text.index("  late ") < text.index("  early ") < text.index("  lucky ")
    assert "survival to 90 days" in text
    ranking = run_json(line)["ranking"]
    worst, _, best = ranking["table"]
    assert worst["value"] == pytest.approx(365 * 20 / (210 + 20 * 90))
    assert (worst["standing"], worst["survival"]["value"]) == ("worse", pytest.approx(0.5))
    assert best["upper"] == pytest.approx(-np.log(0.025) * 365 / (40 * 120))
    compared = run_json(f"{line} --compare survival")["table"]
    assert [row["value"] for row in compared] == pytest.approx([0.85, 0.5, 1])
    assert "early less late" in run(f"{line} --compare survival --until 30 --csv out").stdout
    assert pd.read_csv("out/groups.csv")["failures"].tolist() == [20, 6, 0]


def test_until_start_age_and_quantiles():
    pd.DataFrame({"days": range(10, 1001, 10)}).to_csv("t.csv", index=False)
    line = "estimate t.csv --time days --time-unit day"
    found = run_json(f"{line} --start-age 500 --until '10 weeks' --quantile 0.2")["indicators"]
    assert found["survival[70]"]["value"] == pytest.approx(43 / 50)
    assert found["survival[70]"]["title"] == "Survival to 570 days"
    assert found["life_quantile[0.2]"]["value"] == 100
    assert "the data reach only" in run(f"{line} --until 950 --horizon 800").stdout
    assert "a length of time with its unit" in error_of(f"{line} --until 3km", code=2)


def test_a_step_that_bends_the_estimates_is_told_with_one_that_would_do():
    starts = np.arange(40) * 5 + 0.25
    outages = {"box": np.arange(40) % 4, "off": starts, "on": starts + 0.125}
    pd.DataFrame(outages).to_csv("t.csv", index=False)
    line = "estimate t.csv --unit box --start off --stop on --units 4 --time-unit day --origin 0"
    text = " ".join(run(line).stdout.split())
    assert "(MTTR) 3 hours" in text
    assert "40 of the 40 failures (100%) are lost" in text
    step = re.search(r"Read the table with (--step '.*?')", text)[1]
    assert "40 failures (" not in " ".join(run(f"{line} {step}").stdout.split())
    assert "rounded up to a whole step" in run_json(f"{line} --rule worst")["cautions"][0]


def test_report_and_tables(store, fleet):
    line = "estimate fleet.zarr --by vendor --report r.html --csv tables --storage-option k=hidden"
    run(line)
    page = Path("r.html").read_text()
    assert "smrel estimate fleet.zarr" in page
    assert "acme" in page
    assert "hidden" not in page
    reliability = fleet.smrel.estimate().reliability().value
    np.testing.assert_allclose(pd.read_csv("tables/reliability.csv")["value"], reliability)


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("--output taken.csv", 1, "exists. Pass --overwrite"),
        ("--report taken.csv", 1, "exists. Pass --overwrite"),
        ("--report nowhere/r.html", 1, "There is no folder"),
        ("--output . --overwrite", 1, "is a folder"),
        ("--csv .", 1, "holds CSV files"),
        ("--csv taken.csv", 1, "takes a folder"),
        ("--output a --report ./a", 2, "a different path each"),
        ("--output fleet.zarr/zarr.json --overwrite", 2, "is the input"),
    ],
)
def test_outputs_are_checked_before_the_data_are_read(store, flags, code, words):
    Path("taken.csv").write_text("mine")
    Path("fleet.zarr/state/c.0.0").unlink()
    assert words in error_of(f"estimate fleet.zarr {flags}", code=code)
    assert Path("taken.csv").read_text() == "mine"


def test_overwrite_replaces_output(store):
    run("estimate fleet.zarr --output saved --csv tables")
    run("estimate fleet.zarr --output saved --csv tables --horizon 50 --overwrite")
    assert smrel.load("saved").horizon == len(pd.read_csv("tables/intensity.csv")) == 50


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("fleet.zarr --down broken", 1, "--down 'broken' is not a state of this panel. Its states"),
        ("fleet.zarr --horizon 500", 1, "--horizon 500 is past the data"),
        ("fleet.zarr --absorbing failed", 1, "out of --absorbing"),
        ("fleet.zarr --by site", 1, "'site' is not a unit attribute"),
        ("fleet.zarr --confidence-level 95", 2, "not in the range"),
        ("fleet.zarr --unit serial", 2, "is a store, so --unit does not apply"),
        ("fleet.zarr --compare mttf", 2, "needs --by"),
        ("fleet.zarr log.csv", 2, "Give one store"),
        ("fleet.zarr --workers 1 --scheduler x", 2, "not both"),
        ("absent.zarr", 1, "There is no Zarr store"),
        ("absent.csv", 1, "There is no store, table or saved fit at 'absent.csv'"),
        ("log.csv", 2, "smrel estimate log.csv --layout long"),
        ("log.csv --unit serial --time day --state status", 1, "with --down."),
    ],
)
def test_bad_input(store, log, line, code, words):
    assert words in error_of(f"estimate {line}", code=code)


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(b"cut")])
def test_a_damaged_store(store, damage):
    damage(Path("fleet.zarr/state/c.0.0"))
    assert "is damaged: the chunk state/c.0.0" in error_of("estimate fleet.zarr")


def test_users_text_stays_text(fleet):
    wipe = "\x1b[2J"
    panel = smrel.as_panel(fleet.state.values, labels=[wipe, "b", "c", f"d{wipe}"], down=f"d{wipe}")
    panel = panel.assign_coords(trajectory=[f"{wipe}{number}" for number in range(300)])
    panel.assign({wipe: ("trajectory", np.resize([wipe, "x"], 300))}).smrel.to_zarr(f"{wipe}.zarr")
    store = f"{wipe}.zarr"
    # Click strips escape sequences from piped text, so we look for the spelled-out ones.
    for line, code, count in [
        (f"estimate {store} --output {wipe}", 0, 4),
        (f"estimate {store} --by {wipe}", 0, 4),
        (f"forecast {store} --within 5 --top 3", 0, 3),
        (f"estimate {wipe}{store}", 1, 2),
    ]:
        assert run(line, code=code).output.count(r"\x1b[2J") >= count
