"""One record is all that a new indicator takes."""

import numpy as np
import pandas as pd
import pytest

from smrel_xr.fits import catalogue
from smrel_xr.fits.catalogue import Curve, Indicator
from smrel_xr.report.csv_tables import write_tables
from tests.models import alternating


@pytest.fixture(scope="module")
def panel():
    panel = alternating().simulate(200, 12, rng=0).compute()
    return panel.assign(vendor=("trajectory", np.resize(["a", "b"], 200)))


def test_a_record_reaches_the_summary_the_tables_and_the_comparisons(panel, tmp_path, monkeypatch):
    survival = Indicator(
        "survival",
        lambda fit, time=6: fit.reliability().sel(time=time),
        lambda fit, time: f"Survival to step {time}",
        cases=lambda fit: [3, 6],
        is_time=False,
    )
    never = Indicator("never", lambda fit: 1 / 0, applies=lambda fit: False)
    first = Curve("first", lambda fit, estimator: fit.failure_rate(estimator=estimator), "", "", "")
    monkeypatch.setattr(catalogue, "INDICATORS", (*catalogue.INDICATORS, survival, never))
    monkeypatch.setattr(catalogue, "CURVES", (first,))
    fit, groups = panel.smrel.estimate(), panel.smrel.estimate_by("vendor")

    assert "Survival to step 3" in repr(fit)
    write_tables(fit, tmp_path)
    values = pd.read_csv(tmp_path / "indicators.csv", index_col="indicator")["value"]
    assert values["survival[6]"] == pytest.approx(float(fit.reliability().value[6]))
    assert "never" not in values
    np.testing.assert_allclose(pd.read_csv(tmp_path / "first.csv").value, fit.failure_rate().value)
    compared = groups.compare("survival").table.value.sel(group="b")
    assert compared == groups["b"].reliability().value[6]


def test_keys_are_unique():
    for records in (catalogue.INDICATORS, catalogue.CURVES):
        assert len({record.key for record in records}) == len(records)
