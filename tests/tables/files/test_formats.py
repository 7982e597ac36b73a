"""A file as people really save it gives the same panel as a clean one, in every layout."""

import gzip
import json
from functools import partial

import pandas as pd
import pytest

import smrel_xr as smrel
from smrel_xr import InputError, SmrelWarning
from tests.tables.helpers import account, faults, histories, long, outages, patients

GRID = {"origin": 0, "end": 3}
EXPECTED = {"007": "uudd", "Zoé": "uuuu"}
LAYOUTS = {
    "long": (
        partial(long, labels=["up", "down"], **GRID),
        "unit,time,state\n007,0,up\n007,1.5,down\nZoé,0,up\n",
    ),
    "intervals": (
        partial(outages, units=2, **GRID),
        "unit,start,stop\n007,1.5,\nZoé,3.5,4\n",
    ),
    "events": (
        partial(faults, units=2, **GRID),
        "unit,time,event\n007,1.5,on\nZoé,3.5,on\nZoé,4,off\n",
    ),
    "event times": (
        partial(
            smrel.from_event_times,
            unit="unit",
            initial="up",
            events={"down": ("time", "failed")},
            follow_up="time",
            absorbing="down",
        ),
        "unit,time,failed\n007,1.5,1\nZoé,3,0\n",
    ),
    "wide": (
        partial(smrel.from_wide, unit="unit", labels=["up", "down"]),
        "unit,t0,t1,t2,t3\n007,up,up,down,down\nZoé,up,up,up,up\n",
    ),
}


def by_line(edit):
    return lambda text: "\n".join(edit(text.splitlines())).encode()


def by_cell(edit):
    return by_line(lambda lines: [",".join(map(edit, line.split(","))) for line in lines])


SAVED_AS = {
    "clean": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "accents apart": lambda text: text.replace("é", "e\u0301").encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "bars": lambda text: text.replace(",", "|").encode(),
    "blank rows": by_line(lambda lines: ["", lines[0], "", *lines[1:], ",,", "  ", ""]),
    "title": by_line(lambda lines: ["Fleet report, May", "", *lines]),
    "padded title": by_line(lambda lines: ["Fleet" + "," * lines[0].count(","), *lines]),
    "header twice": by_line(lambda lines: [*lines[:2], lines[0], *lines[2:]]),
    "trailing commas": by_line(lambda lines: [lines[0], *(f"{line}," for line in lines[1:])]),
    "unsorted": by_line(lambda lines: [lines[0], *reversed(lines[1:])]),
    "header case": by_line(lambda lines: [lines[0].upper(), *lines[1:]]),
    "state case": by_cell(lambda cell: cell.upper() if cell in ("down", "on") else cell),
    "spaces": by_cell(lambda cell: f" {cell}\xa0"),
    "quotes": by_cell(lambda cell: f' "{cell}"'),
    "precision": lambda text: text.replace("1.5", "1.500000").encode(),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("saved_as", SAVED_AS)
def test_text_as_it_is_saved(layout, saved_as, tmp_path):
    read, text = LAYOUTS[layout]
    (path := tmp_path / "table.csv").write_bytes(SAVED_AS[saved_as](text))
    assert histories(read(path)) == EXPECTED


WRITERS = {
    "csv.gz": lambda table, path: table.to_csv(path, index=False),
    "csv.zip": lambda table, path: table.to_csv(path, index=False),
    "csv.xz": lambda table, path: table.to_csv(path, index=False),
    "parquet": lambda table, path: table.to_parquet(path),
    "json": lambda table, path: table.to_json(path, orient="records", indent=2),
    "columns.json": lambda table, path: table.to_json(path),
    "split.json": lambda table, path: table.to_json(path, orient="split"),
    "jsonl": lambda table, path: table.to_json(path, orient="records", lines=True),
    "xlsx": lambda table, path: table.to_excel(path, index=False, startrow=2),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("suffix", WRITERS)
def test_formats(layout, suffix, tmp_path):
    read, text = LAYOUTS[layout]
    (clean := tmp_path / "clean.csv").write_text(text, encoding="utf-8")
    WRITERS[suffix](pd.read_csv(clean, dtype={"unit": str}), path := tmp_path / f"table.{suffix}")
    assert histories(read(path)) == EXPECTED


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_windows_code_page_is_assumed_aloud(layout, tmp_path):
    read, text = LAYOUTS[layout]
    (path := tmp_path / "table.csv").write_bytes(text.encode("cp1252"))
    with pytest.warns(SmrelWarning, match="cp1252.*encoding="):
        assert histories(read(path)) == EXPECTED
    path.write_bytes(text.replace("Zoé", "Яна").encode("cp1251"))
    assert list(histories(read(path, encoding="cp1251"))) == ["007", "Яна"]


def test_a_windows_row_in_a_utf8_file(tmp_path):
    rows = "unit,time,state\nZoé,0,ok\nNoël,0,ok\n".encode() + "Zoé,1,bad".encode("cp1252")
    (path := tmp_path / "log.csv").write_bytes(rows)
    with pytest.warns(SmrelWarning, match="cp1252"):
        assert histories(long(path)) == {"Noël": "o.", "Zoé": "ob"}


def test_names_are_numbers_only_if_nothing_is_lost(tmp_path):
    (tmp_path / "a.csv").write_text("unit,time,state\n10,0,ok\n9.0,0,ok")
    assert list(histories(long(tmp_path, end=1))) == [9, 10]
    (tmp_path / "b.csv").write_text("state,unit,time\nok,09,0\nok,1e1,0")
    with pytest.warns(SmrelWarning, match="'09', '9' differ only in zeros"):
        assert list(histories(long(tmp_path, end=1))) == ["09", "10", "1e1", "9"]


def test_names_that_differ_only_in_case_stay_apart():
    with pytest.warns(SmrelWarning, match="only in letter case: 1"):
        assert list(histories(long([("a", 0, "ok"), ("A", 0, "ok")], end=1))) == ["A", "a"]


def test_a_point_is_doubtful_where_semicolons_separate(tmp_path):
    (path := tmp_path / "log.csv").write_text("unit;time;state\nA;0;ok\nA;1.500;bad")
    with pytest.raises(InputError, match=r"'1.500' could be.*decimal="):
        long(path, end=2)
    assert histories(long(path, end=2, decimal=".")) == {"A": "oob"}


def test_a_row_cut_short_is_not_passed_over(tmp_path):
    (path := tmp_path / "log.csv").write_text("unit,start,stop\nA,0,2\nB,1")
    with pytest.warns(SmrelWarning, match="fewer cells than the header: 1"):
        assert histories(outages(path, units=2)) == {"A": "ddu", "B": "udd"}


def test_a_cut_archive(tmp_path):
    (path := tmp_path / "log.csv.gz").write_bytes(gzip.compress(LAYOUTS["long"][1].encode())[:-12])
    with pytest.raises(InputError, match=r"log\.csv\.gz cannot be read"):
        long(path)


def test_nested_json(tmp_path):
    records = [{"unit": "A", "at": {"day": day}, "state": state} for day, state in enumerate("xy")]
    (path := tmp_path / "log.json").write_text(json.dumps({"count": 2, "rows": records}))
    assert histories(smrel.from_long(path, unit="unit", time="at.day", state="state")) == {
        "A": "xy"
    }


def test_workbooks(tmp_path):
    days = pd.to_datetime(["2024-03-04", "2024-03-05"])
    with pd.ExcelWriter(path := tmp_path / "log.xlsx") as book:
        pd.DataFrame({"notes": ["see the other sheets"]}).to_excel(book, sheet_name="Read me")
        for name in ("North", "South"):
            table = pd.DataFrame({"unit": name, "time": days, "state": ["ok", "bad"]})
            table.to_excel(book, sheet_name=name, index=False)
    with pytest.raises(InputError, match=r"sheets 'North', 'South'.*sheet="):
        long(path)
    panel = long(path, sheet="south")
    assert (histories(panel), account(panel)["rows read"]) == ({"South": "ob"}, 2)


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow", "category"])
def test_column_types_of_pandas(backend):
    table = pd.DataFrame(
        [(1, 1.5, True, 3, False), (2, None, False, 2, True)],
        columns=["unit", "ill_time", "ill", "time", "dead"],
    )
    table = (
        table.astype(backend)
        if backend == "category"
        else table.convert_dtypes(dtype_backend=backend)
    )
    assert histories(patients(table)) == {1: "wwii", 2: "wwd."}
