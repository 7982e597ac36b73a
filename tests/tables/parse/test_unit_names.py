"""Names are text until proved otherwise."""

import numpy as np
import pandas as pd
import pytest

import smrel_xr as smrel
from smrel_xr import InputError, SmrelWarning
from tests.tables.helpers import histories, long, outages


def units_in(folder, *files, **options):
    for day, names in enumerate(files):
        rows = "".join(f"{name},{day},ok\n" for name in names)
        (folder / f"{day}.csv").write_text("unit,time,state\n" + rows, encoding="utf-8")
    return list(histories(long(folder, end=2, max_gap=2, **options)))


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ([["1.0", "2.0"], ["1", "3"]], [1, 2, 3]),
        ([["1.0", "A"], ["1"]], ["1", "A"]),
        ([["1.0", "2.0"], ["1.0", "1.1", "1.10"]], ["1.0", "1.1", "1.10", "2.0"]),
        ([["Pump\xa0A"], ["Pump A", "Pu\u200bmp\u202fA"]], ["Pump A"]),
    ],
)
def test_one_unit_has_one_name_whatever_file_it_is_in(files, expected, tmp_path):
    assert units_in(tmp_path, *files) == expected


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ([["007"], ["7"]], "'007', '7' differ only in zeros"),
        ([["Pump  A"], ["Pump A"]], "differ only in zeros or spaces"),
        ([["1.23457E+14"], ["12"]], "lost their last digits"),
        ([["NA"], ["12"]], "'NA' is kept as the name of a unit"),
        ([["1"], ["1.0", "1.1"]], "'1.0', '1' differ"),
    ],
)
def test_doubtful_names_are_kept_with_a_warning(files, message, tmp_path):
    with pytest.warns(SmrelWarning, match=message):
        assert units_in(tmp_path, *files) == sorted(name for names in files for name in names)


@pytest.mark.parametrize("ids", [np.array([2.0**60]), np.array([2**25], np.float32)])
def test_ids_that_floats_have_rounded(ids):
    with pytest.warns(SmrelWarning, match="lost their last digits"):
        long(pd.DataFrame({"unit": ids, "time": 0, "state": "ok"}), end=1)


@pytest.mark.parametrize("null", ["NULL", "NaN", "N/A", "\\N", "#N/A", "None"])
def test_a_null_names_no_unit(null, tmp_path):
    with pytest.raises(InputError, match=r"row 3 .* no unit is named \(its name is"):
        units_in(tmp_path, ["1.0", null], ["1"])
    with pytest.warns(SmrelWarning, match="naming no unit: 1"):
        assert units_in(tmp_path, faulty="drop") == [1]
    assert set(units_in(tmp_path, units=["1", null])) == {"1", null}
    with pytest.warns(SmrelWarning, match="roster that name no unit: 1"):
        panel = outages([("A", 0, 1)], units=pd.DataFrame({"unit": ["A", null]}))
    assert list(histories(panel)) == ["A"]


def kept(values):
    table = pd.DataFrame({"unit": range(len(values)), "time": 0, "state": "ok", "kind": values})
    return long(table, keep="kind", end=1, labels=["ok", "bad"])


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (["2.1", "2.10"], ["2.1", "2.10"]),
        (["2,1", "2,10"], ["2,1", "2,10"]),
        (["2.9", "2.10"], ["2.9", "2.10"]),
        (["1.50", "2.25", "3"], [1.5, 2.25, 3]),
        (["1", "1.0", "2.5"], [1, 1, 2.5]),
        (["Big\xa0Co", "Big Co", "NULL", "None"], ["Big Co", "Big Co", "", "None"]),
    ],
)
def test_kept_values(written, expected):
    assert kept(written).kind.values.tolist() == expected


def test_a_unit_has_one_value_however_it_is_written():
    table = pd.DataFrame({"unit": "A", "time": [0, 1, 2], "state": "ok", "n": ["4", "4.0", "NULL"]})
    assert long(table, keep="n").n.values.tolist() == [4]


def test_groups():
    with pytest.warns(SmrelWarning, match="'Acme', 'ACME' of 'kind' are spelled nearly alike"):
        panel = kept(["Acme", "ACME", " "])
    with pytest.warns(SmrelWarning, match="no group"):
        groups = panel.smrel.estimate_by("kind", down="bad")
    assert list(groups) == ["ACME", "Acme"]


def test_states_that_only_text_tells_apart():
    rows = [("A", 0, "2.1"), ("A", 1, "2.10")]
    with pytest.warns(SmrelWarning, match="read as numbers, so some are one state"):
        long(rows)
    assert long(rows, labels=["2.1", "2.10"]).state.values.tolist() == [[0, 1]]


def test_the_text_that_a_missing_state_becomes():
    cells = np.array([["ok", np.nan, "bad"]], object).astype(str)
    assert smrel.as_panel(cells).state.values.tolist() == [[1, -1, 0]]
    assert smrel.as_panel(cells, labels=["ok", "nan", "bad"]).state.values.tolist() == [[0, 1, 2]]
    with pytest.warns(SmrelWarning, match="'None' is kept as a state"):
        smrel.as_panel([["ok", "None"]])
