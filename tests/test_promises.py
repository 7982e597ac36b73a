"""What users stored, and what they call, must keep working. Never regenerate the fixtures."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import smrel_xr as smrel
from tests.pins import pinned, public_api

HERE = Path(__file__).parent
CODES = [[0, 0, 1, 2, 0], [0, 1, 1, -1, -1], [1, 2, 2, 0, 0], [0, 0, 0, 0, 3]]
STATES = ("ok", "usé", "failed", "scrapped")


@pytest.mark.parametrize(
    ("version", "opener"), [(1, smrel.open_panel), (1, xr.open_zarr), (2, smrel.open_panel)]
)
def test_a_store_of_each_format_opens_whole(version, opener):
    panel = opener(HERE / "fixtures" / f"panel-{version}.zarr")
    assert panel.state.values.tolist() == CODES
    assert panel.trajectory.values.tolist() == ["007", "008", "A", "B"]
    assert panel.initial_age.values.tolist() == [0, 2, -1, 0]
    assert panel.vendor.values.tolist() == ["x", "y", "x", "y"]
    assert_is_the_stored_fit(panel.smrel.estimate(max_unexposed=0.5))


def test_a_fit_of_format_1_opens_whole():
    fit = smrel.load(HERE / "fixtures" / "fit-1.fit")
    assert_is_the_stored_fit(fit)
    panel = smrel.open_panel(HERE / "fixtures" / "panel-1.zarr")
    known = [name for name, count in fit.counts.items() if count.notnull().all()]
    assert set(np.load(HERE / "fixtures" / "fit-1.fit")) - {"header"} <= set(known)
    xr.testing.assert_equal(fit.counts[known], panel.smrel.counts()[known])


def test_a_fit_of_format_2_opens_whole():
    fit = smrel.load(HERE / "fixtures" / "fit-2.fit")
    assert (fit.observed.failures, fit.observed.up_time, fit.observed.exact) == (8, 92, True)
    assert (fit.shapes, fit.units) == ({"running": "weibull"}, "day")
    assert fit.counts.late_entries.sum() == 3
    weibull = fit.parameters.sel(state="running", to="failed").value
    np.testing.assert_allclose(weibull, [10.428988, 1.935361], rtol=1e-6)


def test_a_regression_of_format_2_opens_whole():
    regression = smrel.load(HERE / "fixtures" / "regression-2.fit")
    mean_life = regression.at(vendor="b").mttf(restrict=None)
    found = regression.hazard_ratios.value, regression.coefficients.se, mean_life.value
    np.testing.assert_allclose([own.item() for own in found], [1.205489, 0.749097, 9.189835], 1e-6)


def assert_is_the_stored_fit(fit):
    assert (fit.states, fit.down, fit.absorbing) == (STATES, STATES[2:], STATES[3:])
    assert (fit.trajectories, fit.horizon, fit.units, fit.max_unexposed) == (4, 4, "6 hour", 0.5)
    assert fit.counts.exposure.sel(state="ok").values.tolist() == [3, 2, 2, 1]
    assert fit.counts.unknown_age_steps == 1
    survival = fit.reliability(estimator="empirical").value
    np.testing.assert_allclose(survival, [1, 3 / 4, 3 / 4, 3 / 8, 0])


def test_the_public_api_is_as_pinned():
    present = set(public_api())
    assert sorted(pinned() - present) == [], "Users' programs rely on these."
    assert sorted(present - pinned()) == [], "These are for good: python -m tests.pins --add"


def test_no_two_source_files_share_a_name():
    files = Path(smrel.__file__).parent.rglob("*.py")
    names = Counter(file.stem for file in files if file.stem not in ("__init__", "base"))
    assert [name for name, n in names.items() if n > 1] == []
