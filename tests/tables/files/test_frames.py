"""Frames of other libraries, and Parquet as other programs write it."""

from datetime import date, datetime
from decimal import Decimal

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import smrel_xr as smrel
from smrel_xr import InputError
from tests.tables.helpers import histories, long, outages

KINDS = {
    "polars": pl.DataFrame,
    "lazy": pl.LazyFrame,
    "categories": lambda data: pl.DataFrame(data).cast({pl.String: pl.Categorical}),
    "arrow": pa.table,
    "batch": pa.RecordBatch.from_pydict,
    "stream": lambda data: pa.table(data).to_reader(),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_log_and_a_roster_that_speak_arrow(kind):
    days = [date(2024, 3, 1), date(2024, 3, 2)]
    log = KINDS[kind]({"unit": ["A", "B"], "start": days, "stop": [days[1], None], "x": [[1], []]})
    roster = KINDS[kind]({"unit": ["A", "B", "C"], "site": ["n", None, "s"]})
    panel = outages(log, units=roster, keep="site", end="2024-03-03")
    assert histories(panel) == {"A": "duu", "B": "udd", "C": "uuu"}
    assert panel.site.values.tolist() == ["n", "", "s"]
    wide = smrel.from_wide(KINDS[kind]({"a": ["ok", "ok"], "b": ["bad", None]}))
    assert wide.state.values.tolist() == [[1, 0], [1, -1]]


def test_a_single_column_is_a_roster_and_no_table():
    for column in (pl.Series(["A", "B"]), pa.array(["A", "B"]), pa.chunked_array([["A", "B"]])):
        assert list(histories(outages([("A", 0, 1)], units=column))) == ["A", "B"]
        with pytest.raises(InputError, match="is not a table"):
            long(column)


@pytest.mark.parametrize("first", [2**62, 2**63])
@pytest.mark.parametrize("kind", ["arrow", "polars", "parquet", "json"])
def test_long_numbers_beside_a_null_keep_every_digit(first, kind, tmp_path):
    ids = pa.array([first, first + 1, None], pa.uint64())
    lots = pa.array([first + 3, None, None], pa.uint64())
    table = pa.table({"unit": ids, "start": [0, 1, None], "stop": [1, 2, None], "lot": lots})
    pq.write_table(table, tmp_path / "parquet")
    pl.DataFrame(table).write_ndjson(tmp_path / "json")
    given = {"arrow": table, "polars": pl.DataFrame(table)}.get(kind, tmp_path / kind)
    panel = outages(given, units=given, keep="lot")
    assert list(map(str, histories(panel))) == [str(first), str(first + 1)]
    assert panel.lot.values.tolist() == [str(first + 3), ""]


@pytest.mark.parametrize(
    ("cell", "name"), [(Decimal("7.00"), 7), (b"A", "A"), (b"\xff\x01", "ff01")]
)
def test_ids_in_the_types_of_databases(cell, name):
    table = pa.table({"unit": [cell], "start": [0], "stop": [1]})
    assert list(histories(outages(table, units=1))) == [name]


def test_the_year_9999_in_sparks_timestamps(tmp_path):
    table = pa.table({"unit": ["A"], "start": [datetime(2024, 3, 2)], "stop": [datetime.max]})
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    pq.write_table(table, path := tmp_path / "log.parquet", **options)
    assert histories(outages(path, origin="2024-03-01", end="2024-03-03", units=1)) == {"A": "udd"}
