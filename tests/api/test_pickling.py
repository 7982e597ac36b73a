"""Users send fits and estimates between processes."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import xarray as xr

import smrel_xr as smrel
from tests.models import alternating
from tests.support import quietly

pytestmark = quietly

ESTIMATES = {
    "scalar": lambda fit: fit.mttf(),
    "curve": lambda fit: fit.intensity().cumsum().sel(time=[5, 10]),
    "empirical": lambda fit: fit.availability(estimator="empirical"),
    "transformed": lambda fit: fit.mttf().transform(lambda value: np.log(value) + 1),
    "paired": lambda fit: fit.reliability() - fit.reliability(estimator="empirical"),
    "clustered": lambda fit: fit.mtbf().robust("rack"),
    "generating function": lambda fit: fit.pgf([0.2, 0.5]),
}


def copied(value):
    return pickle.loads(pickle.dumps(value))


@pytest.fixture(scope="module", params=["memory", "lazy", "store", "table"])
def panel(request, tmp_path_factory):
    panel = alternating().simulate(300, 12, rng=0).assign(rack=("trajectory", np.arange(300) % 20))
    if request.param == "store":
        panel.smrel.to_zarr(path := tmp_path_factory.mktemp("pickling") / "fleet.zarr")
        return smrel.open_panel(path)
    if request.param == "table":
        rows = panel.to_dataframe().reset_index()
        return smrel.from_long(
            rows, unit="trajectory", time="time", state="state", down=1, keep="rack"
        )
    return panel.compute() if request.param == "memory" else panel


@pytest.mark.parametrize("indicator", ESTIMATES.values(), ids=ESTIMATES)
def test_copies_give_the_same_limits(panel, indicator):
    fit = panel.smrel.estimate()
    estimate = indicator(fit)
    expected = estimate.interval()
    for copy in copied(estimate), indicator(copied(fit)):
        xr.testing.assert_identical(copy.interval(), expected)


def test_copies_stay_paired_or_independent(panel):
    fit, racks = panel.smrel.estimate(), panel.smrel.estimate_by("rack")
    pairs = [
        (fit.mttf(), fit.mttf(age_cap=5)),
        (racks[0].mttf(age_cap=3), racks[1].mttf(age_cap=3)),
    ]
    for first, second in pairs:
        assert float((copied(first) - copied(second)).se) == float((first - second).se) > 0


def test_an_estimate_comes_back_from_another_process():
    fit = alternating().simulate(300, 12, rng=0).smrel.estimate()
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        theirs = pool.submit(smrel.Fit.mttf, fit).result()
    assert float(theirs.robust().se) == float(fit.mttf().robust().se)


def test_a_models_expected_fit_and_a_note_survive():
    expected = alternating().expected(100, 10)
    assert float(copied(expected.mttf()).se) == float(copied(expected).mttf().se) > 0
    lacking = smrel.as_panel([[0, 0, 1]], labels=[0, 1, 2], down=2).smrel.estimate().mttf()
    assert "no unit was seen" in copied(lacking).note
