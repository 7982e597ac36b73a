"""One set of quoting rules, for a file read whole, in blocks or in parts."""

import csv
import gzip
import io

import dask
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from smrel_xr import InputError, SmrelWarning
from smrel_xr.tables.account import Account
from smrel_xr.tables.files import quoting
from smrel_xr.tables.files.base import Wanted
from smrel_xr.tables.files.delimited import DelimitedReader, Dialect
from smrel_xr.tables.files.parts import Table
from smrel_xr.tables.options import Settings
from tests.tables.helpers import histories, outages

CELLS = st.sampled_from(
    ["", "x", '5"', 'a"b"', '"a,b"', ' "a,b"', '"a\nb"', '"a\r\n"', '""', '"a""b"', '"a"b"', "é"]
)
ROWS = st.lists(st.lists(CELLS, max_size=3).map(",".join), min_size=1, max_size=8)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    ROWS, st.sampled_from(["\n", "\r\n", "\r"]), st.sampled_from(["", ",,,"]), st.integers(1, 60)
)
def test_blocks_of_any_size_give_the_cells_of_pythons_parser(rows, line_end, padding, size):
    text = line_end.join(["a,b,c", *rows]) + padding
    expected = list(csv.reader(io.StringIO(text, newline=""), skipinitialspace=True))[1:]
    assume(expected)
    data = text.encode()
    blocks = quoting.row_blocks((data[at : at + size] for at in range(0, len(data), size)), ",", "")
    reader = DelimitedReader(Dialect(",", ("a", "b", "c"), 1), None, "", Account())
    frame = reader.read(blocks, 0, Wanted(["a", "b", "c"])).frame
    assert frame.to_numpy().tolist() == [[*row, "", "", ""][:3] for row in expected]
    assert list(frame.index) == list(range(2, 2 + len(expected)))


@pytest.mark.parametrize(
    "notes",
    [
        ['5" disk', '"urgent', "x", "y"],
        ["x", '"urgent', "y", '5" disk'],
        ["x", '"urgent', "y", '"sound"'],
    ],
)
def test_a_quote_that_is_never_closed_loses_no_rows(notes, tmp_path):
    rows = "".join(f"U{n},1,2,{note}\n" for n, note in enumerate(notes))
    (path := tmp_path / "log.csv").write_text("unit,start,stop,note\n" + rows)
    with pytest.raises(InputError, match=r"In row 3 of .*log.csv, a quote is never closed"):
        outages(path)


def test_ditto_marks_do_not_swallow_a_row_in_silence(tmp_path):
    (path := tmp_path / "log.csv").write_text('unit,start,stop,note\nA,1,2,"\nB,1,2,"\n')
    with pytest.warns(SmrelWarning, match="Quotes join 2 lines into row 2"):
        outages(path, units=2)


def test_a_long_cell_beside_ragged_rows(tmp_path):
    text = f'unit,start,stop,note,\nA,1,2,"{"x" * 200_000}"\nB,0,1,y{"," * 16381}\n'
    (path := tmp_path / "log.csv").write_text(text)
    assert histories(outages(path, units=2)) == {"A": "udu", "B": "duu"}


def test_a_row_without_end_is_refused(monkeypatch):
    monkeypatch.setattr(quoting, "MAX_ROW_BYTES", 2**20)
    chunks = [b'a,"b', *[b"c\n" * 2**18] * 9]
    with pytest.raises(InputError, match=r"log\.csv has a row of more than 1 MiB"):
        list(quoting.row_blocks(chunks, ",", "log.csv"))


SAVED_AS = {
    "log.csv": str.encode,
    "marked.csv": lambda text: text.encode("utf-8-sig"),
    "cr.csv": lambda text: text.replace("\n", "\r").encode(),
    "log.csv.gz": lambda text: gzip.compress(text.encode("utf-8-sig")),
    "utf16.csv": lambda text: text.encode("utf-16"),
}


@pytest.mark.parametrize("name", SAVED_AS)
def test_a_large_file_is_read_in_parts_and_its_rows_keep_their_numbers(name, tmp_path):
    rows = ['U0,1,2,5" disk', *(f'U{n},1,2,"one\ntwo"' for n in range(1, 200)), "Z,2,1,x"]
    text = "\n".join(["Tickets", "", "unit,start,stop,note", *rows])
    (path := tmp_path / name).write_bytes(SAVED_AS[name](text))
    with dask.config.set({"smrel.table-rows": 40}):
        assert len(Table.open(path, Settings()).parts) > 3
        with pytest.warns(SmrelWarning, match="dropped as faulty: 1"):
            panel = outages(path, units=201, faulty="drop")
    assert histories(panel) == {f"U{n}": "du" for n in range(200)}
    assert "first in row 204 of" in panel.attrs["account"]
