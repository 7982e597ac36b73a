"""One record is all that a new indicator takes."""

import numpy as np
import pandas as pd
import pytest

from smrel_xr.fits import catalogue
from smrel_xr.fits.catalogue import Indicator, Kind
from smrel_xr.fits.scope import Scope
from smrel_xr.report.csv_tables import write_tables
from smrel_xr.report.findings import Findings
from tests.models import alternating


@pytest.fixture(scope="module")
def panel():
    panel = alternating().simulate(200, 12, rng=0).compute()
    return panel.assign(vendor=("trajectory", np.resize(["a", "b"], 200)))


def test_a_record_reaches_the_summary_the_tables_and_the_comparisons(panel, tmp_path, monkeypatch):
    alive = Indicator(
        "alive",
        lambda scope, time=6: scope.fit.reliability().sel(time=time),
        lambda scope, time: f"Alive at step {time}",
        cases=lambda scope: [3, 6],
        kind=Kind.SHARE,
    )
    never = Indicator("never", lambda scope: 1 / 0, applies=lambda scope: False)
    monkeypatch.setattr(catalogue, "INDICATORS", (*catalogue.INDICATORS, alive, never))
    fit, groups = panel.smrel.estimate(), panel.smrel.estimate_by("vendor")

    assert "Alive at step 3" in repr(fit)
    write_tables(Findings(Scope(fit)), tmp_path)
    values = pd.read_csv(tmp_path / "indicators.csv", index_col="indicator")["value"]
    assert values["alive[6]"] == pytest.approx(float(fit.reliability().value[6]))
    assert "never" not in values
    compared = groups.compare("alive").table.value.sel(group="b")
    assert compared == groups["b"].reliability().value[6]


def test_keys_are_unique():
    assert len({record.key for record in catalogue.INDICATORS}) == len(catalogue.INDICATORS)
