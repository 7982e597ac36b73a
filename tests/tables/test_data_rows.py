"""Totals, notes and repeated headers are not data, in any layout or in a roster."""

import io
import warnings

import pandas as pd
import pytest

import smrel_xr as smrel
from smrel_xr import InputError, SmrelWarning
from tests.tables.files.test_formats import EXPECTED, LAYOUTS
from tests.tables.helpers import account, histories, long, outages

FOOTERS = [
    "Total,,",
    "TOTAL:,5,2",
    "Grand Total,,3",
    "North Total,4",
    "(2 rows affected)",
    "Generated on March 3, 2024",
    "Page 1 of 1",
    "-----,---,---",
    "\nAll times are local",
    "Prepared by Ann Lee",
]


def quietly(read, *args, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Rows that read")
        return read(*args, **options)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("footer", FOOTERS)
def test_footers(layout, footer, tmp_path):
    read, text = LAYOUTS[layout]
    (path := tmp_path / "log.csv").write_text(text + footer, encoding="utf-8")
    panel = quietly(read, path)
    assert (histories(panel), account(panel)["totals and notes skipped"]) == (EXPECTED, 1)


@pytest.mark.parametrize("kind", ["csv", "xlsx", "frame"])
@pytest.mark.parametrize(
    "extra", ["Tag,Site", "Total,2 units", "2 pumps listed", "Exported by Ann", "\nAsk us for more"]
)
def test_a_roster_has_the_same_rule(kind, extra, tmp_path):
    (tmp_path / "csv").write_text(text := f"tag,site\n1,n\n2,s\n{extra}\n")
    frame = pd.read_csv(io.StringIO(text), dtype=str, skip_blank_lines=False)
    frame.to_excel(tmp_path / "xlsx", index=False, engine="openpyxl")
    roster = frame if kind == "frame" else tmp_path / kind
    panel = quietly(outages, [(1, 0, 1)], units=roster, keep="site")
    assert histories(panel) == {1: "du", 2: "uu"}
    assert panel.site.values.tolist() == ["n", "s"]


def test_a_bare_list_of_names(tmp_path):
    (path := tmp_path / "roster.txt").write_text("P1\nSpare pump 2\nTotal\n")
    assert list(histories(quietly(outages, [("P1", 0, 1)], units=path))) == ["P1", "Spare pump 2"]
    path.write_text("unit\nP1\n\nP2\n\nAsk us for more\n\n")
    assert list(histories(quietly(outages, [("P1", 0, 1)], units=path))) == ["P1", "P2"]


def test_exports_joined_with_their_titles(tmp_path):
    text = "Fleet report, 2024\nunit,start,stop\nA,0,1\nThe fleet in June\n\nunit,start,stop\nB,0,1"
    (path := tmp_path / "log.csv").write_text(text)
    assert histories(outages(path, units=2)) == {"A": "du", "B": "du"}


def test_the_word_total_may_stand_in_another_column(tmp_path):
    (path := tmp_path / "log.csv").write_text("ticket,unit,start,stop\n1,A,0,1\nTotal,,0,1\n")
    with pytest.warns(SmrelWarning, match="Rows that read 'Total' are taken as totals"):
        assert histories(outages(path, units=1)) == {"A": "du"}


def test_a_sum_in_the_column_of_units(tmp_path):
    (roster := tmp_path / "roster.csv").write_text("site,unit\nn,11\ns,12\nTotal,2\n")
    assert list(histories(quietly(outages, [(11, 0, 1)], units=roster))) == [11, 12]
    table = pd.DataFrame({"unit": [11, 12], "a": [0, 1], "b": [1, 1]})
    table.loc["Total"] = table.sum()
    assert list(histories(quietly(smrel.from_wide, table, unit="unit"))) == [11, 12]


def test_a_total_under_units_without_names(tmp_path):
    table = pd.DataFrame({"days": [2, 3], "died": [1, 0]})
    table.loc["Total"] = table.sum()
    table.to_csv(path := tmp_path / "trial.csv")
    columns = {"initial": "ok", "events": {"dead": ("days", "died")}, "follow_up": "days"}
    for given in (table, path):
        with pytest.warns(SmrelWarning, match="Rows that read 'Total'"):
            assert smrel.from_event_times(given, **columns).sizes["trajectory"] == 2
    kinds = table.reset_index(drop=True).assign(op=["Total", "Partial", "Total"])
    assert smrel.from_event_times(kinds.iloc[:, ::-1], **columns).sizes["trajectory"] == 3


def test_a_unit_may_be_called_total():
    with pytest.warns(SmrelWarning, match="'Total' is kept as the name of a unit"):
        assert histories(long([("Total", 0, "ok")], end=1)) == {"Total": "oo"}
    assert histories(outages([("Total", 0, 1)], units=["Total"])) == {"Total": "du"}
    names = ["Generator 1", "Source pump", "Total Station 3", "#12", "Max", "Page"]
    assert set(histories(outages([(name, 0, 1) for name in names], units=6))) == set(names)


def test_a_row_cut_off_after_its_unit_is_no_note(tmp_path):
    (path := tmp_path / "log.csv").write_text("unit,start,stop\nPump A,0,1\n\nPump B")
    with pytest.raises(InputError, match=r"'Pump B'.*a time cannot be read"):
        outages(path)


def test_units_of_two_columns(tmp_path):
    text = "site,pump,a,b\nn,1,0,1\nn,Total,,1\nSite,Pump,A,B\ns,1,0,1\nGrand Total,,,2\n"
    (path := tmp_path / "log.csv").write_text(text)
    panel = quietly(smrel.from_intervals, path, unit=["site", "pump"], start="a", stop="b", units=2)
    assert list(histories(panel)) == ["n/1", "s/1"]
