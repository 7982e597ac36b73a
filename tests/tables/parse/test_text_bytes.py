"""The loops over the bytes of text, against Python's own strings."""

import numpy as np
import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

from smrel_xr.tables.parse import text_bytes
from smrel_xr.tables.parse.unit_names import is_serial

CELL = st.tuples(st.sampled_from(["", "1234567", "A" * 16]), st.text("aZ09 \0é", max_size=2))
CELLS = st.lists(CELL.map("".join), max_size=12)
SEEDED = settings(max_examples=150, deadline=None, derandomize=True)


def sliced(cells):
    return pa.array([" before", *cells, "é after"], pa.large_string())[1:-1]


def check_matches(cells, others):
    expected = list(dict.fromkeys(cells))
    distinct, places = text_bytes.distinct_texts(sliced(cells))
    assert distinct.to_pylist() == expected
    assert places.tolist() == [expected.index(cell) for cell in cells]
    found = text_bytes.TextIndex(distinct).find(sliced(others))
    assert found.tolist() == [expected.index(cell) if cell in cells else -1 for cell in others]


@SEEDED
@given(CELLS, CELLS)
def test_equal_cells_are_matched(cells, others):
    check_matches(cells + cells[::2], others + cells[1:])


def test_cells_that_share_a_hash_stay_apart(monkeypatch):
    monkeypatch.setattr(
        text_bytes.TextBytes, "hashes", lambda self: np.diff(self.offsets).astype(np.uint64) // 2
    )
    check_matches(["serial 0001", "serial 0002", "serial 0001"], ["serial 0002", "x"])
    check_matches(["ab", "cdef"], ["xy", "ab", "ab\0"])


@SEEDED
@given(CELLS)
def test_what_cells_hold(cells):
    text = sliced(cells)
    assert text_bytes.is_ascii(text) == "".join(cells).isascii()
    assert text_bytes.is_trimmed(text) == all(cell == cell.strip(" \0é") for cell in cells)
    assert text_bytes.sorted_texts(text).to_pylist() == sorted(cells)
    mixed = [c.isascii() and c.isalnum() and not (c.isalpha() or c.isdigit()) for c in cells]
    assert is_serial(text).tolist() == mixed


def test_whole_numbers():
    numbers = text_bytes.whole_numbers(sliced(["0", "", "007", "9" * 15]))
    np.testing.assert_array_equal(numbers, [0, np.nan, 7, 10**15 - 1])
    for other in ("-1", "1.5", "1:30", " 1", "1/2", "9" * 16, None):
        assert text_bytes.whole_numbers(sliced(["1", other])) is None
