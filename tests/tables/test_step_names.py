"""What the names of a wide table's columns say about its steps."""

import pandas as pd
import pytest

import smrel_xr as smrel
from smrel_xr import SmrelWarning
from tests.tables.helpers import histories

DATES = [
    ["2024-01-30", "2024-01-31", "2024-02-01", "2024-02-02"],
    ["12/30/2023", "12/31/2023", "1/1/2024", "1/2/2024"],
    ["Nov-23", "Dec-23", "Jan-24", "Feb-24"],
    ["Q3 2023", "Q4 2023", "Q1 2024", "Q2 2024"],
    ["state_2023-11", "state_2023-12", "state_2024-1", "state_2024-2"],
    ["3Q23", "4Q23", "1Q24", "2Q24"],
    ["202311", "202312", "202401", "202402"],
]
OTHERS = [
    ["1/8", "1/9", "1/10", "1/11"],
    ["30/12", "31/12", "1/1", "2/1"],
    ["Feb 27", "Feb 28", "Feb 29", "Mar 1"],
    ["1/8/24", "1/9/24", "1/10/24", "1/11/24"],
    ["Q3 FY23", "Q4 FY23", "Q1 FY24", "Q2 FY24"],
    ["state_2024_9", "state_2024_10", "state_2024_11", "state_2024_12"],
    ["8", "9", "10", "11"],
    ["week 8", "week 9", "week 10", "week 11"],
    ["8:00", "9:00", "10:00", "11:00"],
]


def table_of(names):
    return pd.DataFrame([list("abca"), list("bcab"), list("cabc")], columns=names)


@pytest.mark.parametrize("names", DATES + OTHERS)
def test_columns_that_were_sorted_as_text_are_put_in_order(names):
    for order in (names, sorted(names)):
        assert histories(smrel.from_wide(table_of(names)[order]))[0] == "abca"


@pytest.mark.parametrize("names", DATES)
def test_dates_are_put_in_order_unless_they_are_listed(names):
    backwards = table_of(names)[names[::-1]]
    assert histories(smrel.from_wide(backwards))[0] == "abca"
    assert histories(smrel.from_wide(backwards, columns=names[::-1]))[0] == "acba"


@pytest.mark.parametrize("names", [["4", "3", "2", "1"], ["22:00", "23:00", "00:00", "01:00"]])
def test_names_that_may_count_down_or_wrap_keep_their_order(names):
    with pytest.warns(SmrelWarning, match="do not rise evenly"):
        assert histories(smrel.from_wide(table_of(names)))[0] == "abca"


@pytest.mark.parametrize(
    ("names", "right", "wrong"),
    [
        (DATES[0], "24h", "1W"),
        (DATES[2], "1 month", "1D"),
        (["Nov", "Dec", "Jan", "Feb"], "1 month", "1W"),
        (DATES[3], "3 months", "1 month"),
        (OTHERS[0], "1D", "1W"),
        (OTHERS[-1], "1h", "30min"),
        (["0", "7", "14", "21"], "7D", "1D"),
    ],
)
def test_a_step_at_odds_with_the_names_warns(names, right, wrong):
    smrel.from_wide(table_of(names), step=right)
    with pytest.warns(SmrelWarning, match="are not one step.*step="):
        smrel.from_wide(table_of(names), step=wrong)


def test_an_origin_at_odds_with_the_names_warns():
    smrel.from_wide(table_of(DATES[2]), step="1 month", origin="2023-11-30")
    with pytest.warns(SmrelWarning, match="first column, '2024-01-30', is taken to be at origin="):
        smrel.from_wide(table_of(DATES[0]), origin="2024-01-31")
