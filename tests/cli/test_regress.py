"""``smrel regress``."""

from pathlib import Path

import numpy as np
import pytest

import smrel_xr as smrel
from tests.cli.support import LOG, error_of, run, run_json


def test_a_log_gives_the_figures_of_the_library(log, fleet):
    found = run_json(f"regress {LOG} --covariate vendor --reference vendor=bolt --baseline 0,10")
    expected = fleet.smrel.regress("vendor", reference="bolt", baseline=[0, 10])
    limits = expected.hazard_ratios.interval()
    assert [term["term"] for term in found["terms"]] == ["vendor=acme", "vendor=core"]
    for key, name in {"hazard_ratio": "value", "lower": "lower", "upper": "upper"}.items():
        np.testing.assert_allclose([term[key] for term in found["terms"]], limits[name], rtol=1e-6)
    assert found["tests"][0]["age_pvalue"] == pytest.approx(expected.tests.age_pvalue.item())


def test_the_saved_regression_prints_the_same_and_forecasts(fleet):
    names = np.resize(["<b>x</b>", "$y$\x1b[2J"], 300)
    fleet.assign(site=("trajectory", names)).smrel.to_zarr("fleet.zarr")
    line = "regress fleet.zarr --covariate vendor,site --on repair --baseline weibull"
    text = run(f"{line} --output a.fit --report a.html").stdout
    assert "What the repair rate depends on" in text
    assert "\x1b" not in text
    assert run("regress a.fit").stdout == text
    page = Path("a.html").read_text()
    assert "site=&lt;b&gt;x" in page
    assert "data:image/svg+xml" in page
    ahead = smrel.load("a.fit").forecast(5, smrel.open_panel("fleet.zarr"))
    found = run_json("forecast fleet.zarr --fit a.fit --within 5")
    assert found["expected_failures"] == pytest.approx(ahead.expected_failures.sum().values)
    assert "is a saved regression" in error_of("estimate a.fit", code=2)
    assert "--overwrite" in error_of(f"{line} --output a.fit")


def test_mistakes_are_told_in_flags(store):
    assert "--covariate model" in error_of("regress fleet.zarr", code=2)
    assert "--on 'wear' must be" in error_of("regress fleet.zarr --covariate vendor --on wear")
    assert "--cluster 'trajectory'" in error_of("regress fleet.zarr --covariate trajectory")
