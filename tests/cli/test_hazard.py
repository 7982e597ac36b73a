"""--hazard, and what a forecast says of itself."""

import pytest

import smrel_xr as smrel
from tests.cli.support import error_of, run, run_json
from tests.hazards.support import lemons, model_of, weibull


@pytest.fixture
def drives():
    panel = model_of({(0, 1): weibull(900, 1.5)}).simulate(2000, 100, rng=0).compute()
    panel["lot"] = "trajectory", [0, 1] * 1000
    panel.smrel.to_zarr("drives.zarr")
    return panel


def test_a_poor_per_age_forecast_says_so_first_and_gives_the_line_to_run(drives):
    text = run("forecast drives.zarr --within 20").stdout
    assert text.startswith("With one probability for each age")
    assert "Most at risk" not in text
    (line,) = (own for own in text.splitlines() if own.startswith("  smrel "))
    better = run(line.removeprefix("  smrel ")).stdout
    assert better.startswith("Forecast for 2,000 units")
    for words in ("Most at risk", "Backtest", "extrapolated", "spares"):
        assert words in better


def test_the_json_has_the_librarys_limits_and_backtest():
    panel = lemons(300, 100, 0)
    panel.smrel.to_zarr("f.zarr")
    found = run_json(
        "forecast f.zarr --within 10 --hazard weibull --history --windows 2 --service-level 0.99"
    )
    summed = smrel.fleet_outlook(
        panel.smrel.estimate().assume("weibull").forecast(10, history=True)
    )
    assert (found["lower"], found["upper"], found["spares"]) == (
        *summed.interval(),
        summed.spares(0.99),
    )
    past = panel.smrel.backtest(10, shape="weibull", history=True, windows=2)
    assert [row["expected"] for row in found["backtest"]] == pytest.approx(past["expected"].values)
    assert run_json("forecast f.zarr --within 10 --windows 0")["backtest"] == []
    assert run_json("forecast f.zarr --within 90")["backtest"] == []
    assert "leave none to fit on" in error_of("forecast f.zarr --within 90 --windows 2")


def test_estimate_saves_the_shapes_and_a_forecast_uses_them(drives):
    run("estimate drives.zarr --hazard 0=0,30 --hazard weibull --output f.fit")
    assert smrel.load("f.fit").shapes == {0: [0, 30]}
    found = run_json("forecast drives.zarr --fit f.fit --within 5 --max-unexposed 0.1")
    assert (found["hazard"], found["statuses"]["beyond_data"]) == ("piecewise constant", 0)
    assert run_json("estimate drives.zarr --by lot --hazard smooth") != run_json(
        "estimate drives.zarr --by lot"
    )
    assert "no shape of hazard" in error_of("estimate drives.zarr --hazard weibul", code=2)
