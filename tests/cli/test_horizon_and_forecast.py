"""`smrel horizon` and `smrel forecast`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import smrel_xr as smrel
from tests.cli.support import LOG, error_of, run, run_json
from tests.models import alternating


@pytest.fixture
def panel():
    panel = alternating().simulate(2000, 80, rng=0).compute()
    panel.smrel.to_zarr("f.zarr")
    return panel


def test_horizon_passes_every_flag_on(panel):
    found = run_json(
        "horizon f.zarr --grid 10,20,30,35 --tolerance 2 --tail-tolerance 0.2 --min-exposure 3 "
        "--min-trajectories 2 --spectral-margin 0.01 --split 0.6 --resamples 5 --seed 3"
    )
    rule = {"tolerance": 2, "tail_tolerance": 0.2, "min_exposure": 3, "min_trajectories": 2}
    rule["spectral_margin"] = 0.01
    chosen = panel.smrel.select_horizon([10, 20, 30, 35], split=0.6, n_resamples=5, rng=3, **rule)
    assert found["horizon"] == chosen.horizon == 30
    assert found["settings"].items() >= rule.items()
    assert found["estimate"]["value"] == pytest.approx(float(chosen.estimate))
    assert found["resamples"]["se"] == pytest.approx(chosen.resamples.attrs["se"])
    assert [row["verdict"] for row in found["table"]] == list(chosen.table.verdict.values)


def test_the_default_grid_ends_at_the_last_step(panel):
    found = run_json("horizon f.zarr --target mtbf")
    assert [row["horizon"] for row in found["table"]] == list(range(10, 81, 10))
    assert found["settings"]["target"] == "mtbf"


def test_horizon_says_when_none_is_adequate(panel):
    assert run("horizon f.zarr --grid 5,10").stdout.startswith("No horizon is adequate")
    assert run_json("horizon f.zarr --grid 5,10")["horizon"] is None


@pytest.mark.parametrize(
    ("flags", "code", "words"),
    [
        ("--grid 1.5", 2, "whole numbers"),
        ("--grid 10,900", 1, "900 is past the data"),
        ("--tail-tolerance -1", 1, "--tail-tolerance -1.0 must be"),
        ("--resamples 1", 1, "--resamples 1 must be"),
    ],
)
def test_bad_rules(panel, flags, code, words):
    assert words in error_of(f"horizon f.zarr {flags}", code=code)


def test_forecast_lists_sums_and_marks(log, fleet):
    found = run_json(f"forecast {LOG} --within 10 --top 4 --output all.csv")
    every = fleet.smrel.estimate().forecast(10).to_dataframe()
    risk = every["failure_probability"]
    assert [unit["trajectory"] for unit in found["most_at_risk"]] == list(risk.nlargest(4).index)
    assert found["expected_failing_units"] == pytest.approx(risk.sum())
    assert found["statuses"]["down"] == (fleet.state[:, -1] == 3).sum() > 0
    np.testing.assert_allclose(pd.read_csv("all.csv")["failure_probability"], risk)
    text = run(f"forecast {LOG} --within 10").stdout
    assert f"{found['statuses']['down']}  already down" in text
    assert risk.idxmax() in text


def test_forecast_with_the_rates_of_a_saved_fit(panel):
    known = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down="down", labels=["up", "down"])
    known.expected(1000, 200).save("known.fit")
    found = run_json("forecast f.zarr --fit known.fit --within 3")
    n_up = int((panel.state[:, -1] == 0).sum())
    assert found["expected_failing_units"] == pytest.approx(n_up * (1 - 0.9**3))
    assert "holds counts and no units" in error_of("forecast known.fit --within 3", code=2)


def test_a_fleet_with_no_forecast():
    smrel.as_panel([[0, 1], [0, -1]], down=1).smrel.to_zarr("f.zarr")
    text = run("forecast f.zarr --within 1").stdout
    assert "No unit has a forecast." in text
    assert "1  not observed" in text


def test_forecast_never_replaces_its_input_or_another_panel(panel, store, log):
    line = "forecast f.zarr --within 1 --overwrite --output"
    assert "is the input" in error_of(f"{line} f.zarr", code=2)
    assert "is not a forecast" in error_of(f"{line} fleet.zarr")
    assert "ends in none of" in error_of(f"{line} risk.txt")
    assert "is the input" in error_of(
        f"forecast {LOG} --within 1 --overwrite --output log.csv", code=2
    )
    assert Path("log.csv").read_text().startswith("serial,")
