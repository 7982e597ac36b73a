"""Many files are one table."""

import gzip

import pandas as pd
import pytest

import smrel_xr as smrel
from smrel_xr import InputError, SmrelWarning
from tests.tables.helpers import account, faults, histories, long, outages

HEADER = "unit,start,stop\n"
FLEET = {"origin": 0, "end": 3, "units": ["A"]}


def write(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


@pytest.mark.parametrize("pattern", ["", "**", "**/*.csv*"])
def test_hidden_and_temporary_files_are_skipped(pattern, tmp_path):
    stale = [".old/a.csv", "x/_temporary/0/a.csv", "~$a.csv", "a.csv~", "a.csv.tmp", "._a.csv"]
    files = {"a.csv": HEADER + "A,1,2", **dict.fromkeys(stale, HEADER + "A,0,9")}
    panel = outages(write(tmp_path / ".cache", files) / pattern, **FLEET)
    assert histories(panel) == {"A": "uduu"}
    assert account(panel)["hidden or temporary files skipped"] == 6


def test_a_folder_that_a_person_may_have_named_is_not_skipped_in_silence(tmp_path):
    write(tmp_path, {"a.csv": HEADER + "A,1,2", "_2023/a.csv": HEADER + "A,0,1"})
    with pytest.warns(SmrelWarning, match="_2023/a.csv is not read"):
        assert histories(outages(tmp_path, **FLEET)) == {"A": "uduu"}
    assert histories(outages([tmp_path / "*.csv", tmp_path / "_*/*"], **FLEET)) == {"A": "dduu"}


def test_a_delta_table_is_no_plain_folder(tmp_path):
    write(tmp_path, {"a.csv": HEADER + "A,1,2", "_delta_log/0.json": "{}"})
    with pytest.raises(InputError, match="is a Delta table"):
        outages(tmp_path, **FLEET)


@pytest.mark.parametrize("pattern", ["", "*/*.csv", "20*"])
def test_links_are_followed_and_each_file_is_read_once(pattern, tmp_path):
    write(tmp_path, {"logs/2024/a.csv": HEADER + "A,2,3", "archive/a.csv": HEADER + "A,0,1"})
    for link, target in {"2023": "archive", "2025": "logs/2024", "2024/up": "logs/2024"}.items():
        (tmp_path / "logs" / link).symlink_to(tmp_path / target)
    panel = outages(tmp_path / "logs" / pattern, **FLEET)
    assert (histories(panel), account(panel)["rows read"]) == ({"A": "dudu"}, 2)


def test_an_empty_day(tmp_path):
    write(tmp_path, {"1.csv": HEADER, "2.csv": HEADER + "A,1,2", "3.json": "[]"})
    pd.DataFrame(columns=["unit", "start", "stop"]).to_parquet(tmp_path / "4.parquet")
    assert histories(outages(tmp_path, **FLEET)) == {"A": "uduu"}
    write(tmp_path, {"0.csv": "", "5.csv": "\ufeff\r\n", "6.csv.gz": gzip.compress(b"")})
    pd.DataFrame().to_parquet(tmp_path / "7.parquet")
    with pytest.warns(SmrelWarning, match="Empty files skipped: 4"):
        assert histories(outages(tmp_path, **FLEET)) == {"A": "uduu"}


@pytest.mark.parametrize("by", [["time"], ["unit"], ["site", "time"], ["state"]])
def test_partition_columns(by, tmp_path):
    table = pd.DataFrame({"unit": ["007", "007", "a/b"], "time": [9, 10, 9]})
    table = table.assign(state=["ok", "bad", "ok"], site=["x y", "x y", None])
    table.to_parquet(tmp_path / "log", partition_cols=by)
    panel = long(tmp_path / "log", keep="site", end=10)
    assert histories(panel) == {"007": "ob", "a/b": "oo"}
    assert panel.site.values.tolist() == ["x y", ""]


def test_a_partitioned_roster_and_text_files(tmp_path):
    write(tmp_path, {"log/unit=A/a.csv": "start,stop\n1,2\n\nstart,stop\n2,3"})
    write(tmp_path, {"roster/site=n/a.csv": "unit\nA\nunit\n", "roster/site=s/a.csv": "unit\nB"})
    panel = outages(tmp_path / "log", units=tmp_path / "roster", keep="site", origin=0)
    assert histories(panel) == {"A": "uddu", "B": "uuuu"}
    assert panel.site.values.tolist() == ["n", "s"]


def test_a_column_of_the_history_must_be_in_every_file_and_a_kept_one_in_some(tmp_path):
    write(tmp_path, {"1.csv": HEADER + "A,0,1", "2.csv": "Site,unit,stop,start\nn,A,3,2"})
    assert outages(tmp_path, keep="site", **FLEET).site.values.tolist() == ["n"]
    with pytest.raises(InputError, match=r"no column 'make'. Its columns are .*'Site'"):
        outages(tmp_path, keep="make", **FLEET)
    with pytest.raises(InputError, match=r"3\.csv has no column 'stop'"):
        outages(write(tmp_path, {"3.csv": "unit,start\nA,1"}), **FLEET)


def test_json_records_may_omit_an_empty_field(tmp_path):
    files = {"1.jsonl": '{"unit":"A","start":2}', "2.jsonl": '{"unit":"A","start":0,"stop":1}'}
    with pytest.warns(SmrelWarning, match=r"1\.jsonl has no column 'stop'"):
        assert histories(outages(write(tmp_path, files), **FLEET)) == {"A": "dudd"}


def test_the_steps_of_wide_files_are_those_of_all(tmp_path):
    write(tmp_path, {"1.csv": "unit,d2,d3\nA,ok,ok", "2.csv": "unit,d1,d2,d3,d4\nB,ok,ok,ok,bad"})
    with pytest.warns(SmrelWarning) as caught:
        assert histories(smrel.from_wide(tmp_path, unit="unit")) == {"A": ".oo.", "B": "ooob"}
    assert "1.csv has no column 'd1', 'd4'" in str(caught[0].message)


def test_a_row_is_a_duplicate_whatever_the_order_of_its_columns(tmp_path):
    first = "unit,time,event,code,part\nA,1,on,7,fan\nA,2,off,7,fan"
    write(tmp_path, {"1.csv": first, "2.csv": "part,code,unit,time,event\nfan,7,A,1,on"})
    assert histories(faults(tmp_path, **FLEET)) == {"A": "uduu"}
