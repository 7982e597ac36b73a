"""What cannot fit is refused before it takes any memory."""

import gzip

import openpyxl
import pytest

from smrel_xr import InputError
from smrel_xr.tables import memory
from tests.tables.helpers import histories, outages


def workbook(path, far_cell):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("Clean")):
        sheet.append(["unit", "start", "stop"])
        sheet.append(["A", 0, 1])
        sheet["XFD1048576"].number_format = "0.00"  # a format alone takes no room
    book.active[far_cell] = "x"
    book.save(path)
    return path


def test_a_far_cell_in_a_workbook(tmp_path):
    near = workbook(tmp_path / "near.xlsx", "ZZ900")
    assert histories(outages(near, sheet="Sheet", units=1)) == {"A": "du"}
    far = workbook(tmp_path / "far.xlsx", "XFC1048575")
    with pytest.raises(InputError, match=r"'Sheet' of .*far.xlsx reaches to XFC1048575"):
        outages(far)
    assert histories(outages(far, sheet="Clean", units=1)) == {"A": "du"}


def test_too_many_cells_are_refused_before_the_units_are_named():
    with pytest.raises(InputError, match="for 100,000,000 units, and the limits are"):
        outages([("A", 0, 50_000)], units=10**8)


def test_a_count_or_a_json_document_that_cannot_fit(monkeypatch, tmp_path):
    monkeypatch.setattr(memory, "memory_limit", lambda: 2**28)
    with pytest.raises(InputError, match=r"units=100000000 would take about .* can have 0.3 GB"):
        outages([("A", 0, 5)], units=10**8)
    (path := tmp_path / "log.json.gz").write_bytes(gzip.compress(b"[{}" + b" " * 2**26, 1))
    with pytest.raises(InputError, match=r"log.json.gz would take about .*JSON Lines"):
        outages(path)
