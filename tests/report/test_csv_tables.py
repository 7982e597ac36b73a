import csv

import numpy as np
import pandas as pd
import pytest

import smrel_xr as smrel
from smrel_xr.fits.scope import Scope
from smrel_xr.report.csv_tables import write_csv, write_tables
from smrel_xr.report.findings import Findings


def cells(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("dtype", [object, "string", "category", "string[pyarrow]"])
def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path, dtype):
    formulas = ["=1+1", "+1", "-1", "@a", "\ta", "\r=a"]
    plain = ["é=", "a\r=b", 'a,"b"']
    frame = pd.DataFrame({"=name": pd.Series([*formulas, *plain, None], dtype=dtype), -1: -2.5})
    before = frame.copy()
    write_csv(frame, tmp_path / "t.csv")
    expected = [*(f"'{text}" for text in formulas), *plain, ""]
    assert cells(tmp_path / "t.csv") == [["'=name", "-1"], *([text, "-2.5"] for text in expected)]
    pd.testing.assert_frame_equal(frame, before)


def test_tables_hold_the_fit(tmp_path, fit):
    paths = write_tables(Findings(Scope(fit), 0.9), tmp_path / "new" / "folder")
    tables = {path.stem: pd.read_csv(path, index_col=0) for path in paths}
    names = {"indicators", "reliability", "intensity", "availability", "expected_failures"}
    assert set(tables) == {*names, "survival"}
    mttf = tables["indicators"].loc["mttf"]
    assert mttf["upper"] == pytest.approx(float(fit.mttf().interval(0.9).upper))
    curve = tables["intensity"]
    assert list(curve.index) == list(range(1, 21))
    np.testing.assert_allclose(curve["lower"], fit.intensity().interval(0.9).lower)
    np.testing.assert_allclose(curve["band_upper"], fit.intensity().band(0.9).upper)


def test_no_repair_tables_without_repair(tmp_path):
    fit = smrel.as_panel([[0, 0, 1], [0, 1, 1]], down=1, absorbing=1).smrel.estimate()
    names = [path.name for path in write_tables(Findings(Scope(fit)), tmp_path)]
    assert names == ["indicators.csv", "reliability.csv", "intensity.csv", "survival.csv"]
