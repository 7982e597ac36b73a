import json
from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smrel_xr as smrel
from smrel_xr.panel.from_dataset import read_panel
from smrel_xr.store import opening as store_module
from tests.panel.support import blocks_of, codes_of, contents

pytestmark = pytest.mark.usefixtures("small_blocks")
OPENERS = {
    "ours": smrel.open_panel,
    "xarray": xr.open_zarr,
    "unchunked": partial(xr.open_zarr, chunks=None),
    "masked": partial(xr.open_zarr, use_zarr_fill_value_as_mask=True),
}
any_opener = pytest.mark.parametrize("opener", OPENERS.values(), ids=OPENERS)


@any_opener
def test_round_trip(store, panel, codes, opener):
    read = read_panel(opener(store))
    assert (read.states, read.source) == (read_panel(panel).states, str(store))
    np.testing.assert_array_equal(codes_of(opener(store)), codes)
    np.testing.assert_array_equal(read.checked_ages()["initial_age"], panel.initial_age)
    assert list(read.ids) == list(panel.trajectory.values)


COLUMNS = {
    "text": np.array(["é", None, ""], object),
    "fixed": np.array(["a", "bc", "d"]),
    "numbers": [1.5, np.nan, 2.0],
    "flags": [True, False, True],
    "maybe": np.array([True, None, False], object),
    "nullable": pd.array([1, None, 3], "Int64"),
    "dates": pd.to_datetime(["2020-01-01 03:00:00.5", None, "1969-01-01 00:00:00.0"]),
    "spans": pd.to_timedelta([1, None, 3], "h"),
    "kinds": pd.Categorical(["b", None, "a"]),
    "strings": pd.array(["x", None, "y"], "string"),
}


@pytest.mark.parametrize("opener", [smrel.open_panel, xr.open_zarr])
def test_attributes_survive_two_writes(tmp_path, opener):
    dataset = smrel.as_panel([[0, 1]] * 3).assign_attrs(account='{"rows": 3}', count=np.int64(3))
    dataset = dataset.assign({name: ("trajectory", values) for name, values in COLUMNS.items()})
    dataset["load"] = (("trajectory", "time"), np.arange(6.0).reshape(3, 2), {"units": "kW"})
    dataset.smrel.to_zarr(tmp_path / "a")
    opener(tmp_path / "a").smrel.to_zarr(tmp_path / "a", overwrite=True)
    opened = opener(tmp_path / "a")
    read = read_panel(opened)
    assert read.attrs == {"account": '{"rows": 3}', "count": 3}
    xr.testing.assert_identical(read.others["load"].compute(), dataset["load"].variable)
    for name, values in COLUMNS.items():
        found, given = pd.Series(np.asarray(read.attribute(name)), dtype=object), pd.Series(values)
        assert found.isna().tolist() == given.isna().tolist(), name
        assert found.dropna().tolist() == given.dropna().tolist(), name


@pytest.mark.parametrize("opener", [smrel.open_panel, xr.open_zarr])
def test_the_short_path_reads_what_zarr_reads(store, opener):
    read, plain = read_panel(opener(store)), xr.open_zarr(store, chunks=None)
    arrays = {"state": read.cells, "initial_age": read.ages, "site": read.attribute("site")}
    for name, array in arrays.items():
        assert array.name.startswith("read-"), name
        assert array.compute().tolist() == plain[name].values.tolist()


def test_the_short_path_never_replaces_what_the_user_changed(store, panel, codes, tmp_path):
    backwards = slice(None, None, -1)
    panel.isel(trajectory=backwards).smrel.to_zarr(tmp_path / "other")
    for state in (xr.open_zarr(tmp_path / "other").state, xr.open_zarr(store).state[backwards]):
        dataset = xr.open_zarr(store)
        dataset["state"] = state.variable
        np.testing.assert_array_equal(codes_of(dataset), codes[backwards])


def test_many_ids_stay_lazy(store, monkeypatch, tmp_path):
    monkeypatch.setattr(store_module, "MAX_IDS_READ_AT_ONCE", 20)
    smrel.open_panel(store).smrel.to_zarr(tmp_path / "copy")
    opened = smrel.open_panel(tmp_path / "copy")
    assert isinstance(read_panel(opened).ids, da.Array)
    assert read_panel(opened).name_unit(17) == "trajectory 17 ('EL117')"


def test_a_copy_by_xarray_is_read_as_foreign(store, codes, tmp_path):
    dataset = xr.open_zarr(store).drop_vars("trajectory").assign(site=("trajectory", [0] * 47))
    dataset.to_zarr(tmp_path / "copy", consolidated=False)
    copy = smrel.open_panel(tmp_path / "copy")
    np.testing.assert_array_equal(codes_of(copy), codes)
    assert not np.asarray(read_panel(copy).attribute("site")).any()


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


DAMAGE = {
    "lost": lambda path: path.unlink(),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "empty": lambda path: path.write_bytes(b""),
    "corrupt": flip_a_bit,
}


@any_opener
@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
@pytest.mark.parametrize("chunk", ["state/c.2.0", "initial_age/c.2", "site/c.2"])
def test_damage_is_an_error_however_the_store_is_opened(store, opener, damage, chunk):
    damage(store / chunk)
    where = r"trajectory 20|20 to 29|0 to 46|c\.2|1 of its 5"
    with pytest.raises(smrel.StoreError, match=rf"{store}.*({where})"):
        blocks_of(read_panel(opener(store)), attribute="site")


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
@pytest.mark.parametrize("chunk", ["trajectory/c.1", "time/c.0"])
def test_damaged_coordinates(store, damage, chunk):
    damage(store / chunk)
    with pytest.raises(smrel.StoreError, match=str(store)):
        smrel.open_panel(store)


@any_opener
@pytest.mark.parametrize("damage", ["lost", "corrupt"])
@pytest.mark.parametrize("chunk", ["state/c.2.0", "site/c.2"])
def test_damage_is_never_copied(store, opener, damage, chunk, tmp_path):
    DAMAGE[damage](store / chunk)
    with pytest.raises(smrel.StoreError, match=str(store)):
        opener(store).smrel.to_zarr(tmp_path / "copy")
    assert list(tmp_path.iterdir()) == [store]


@any_opener
def test_a_newer_format_is_refused(store, opener):
    metadata = json.loads((store / "zarr.json").read_text())
    metadata["attributes"]["smrel_format"] = 3
    (store / "zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(smrel.StoreError, match=r"format version 3.*Upgrade"):
        read_panel(opener(store))


def test_a_store_replaced_while_open_is_not_mixed_up(store, panel):
    opened, by_xarray = smrel.open_panel(store), xr.open_zarr(store)
    panel.isel(trajectory=slice(None, None, -1)).smrel.to_zarr(store, overwrite=True)
    for variable in (opened.state, opened.initial_age):
        with pytest.raises(smrel.StoreError, match="Open it again"):
            variable.compute()
    with pytest.raises(smrel.StoreError, match="Open it again"):
        read_panel(by_xarray)


def test_what_is_no_store_does_not_open(store, tmp_path):
    (tmp_path / "log.csv").write_text("unit,state\n")
    (store / "zarr.json").write_text("{")
    for path in (tmp_path / "absent", tmp_path, tmp_path / "log.csv", store, "nowhere://fleet"):
        with pytest.raises(smrel.StoreError, match=str(path)):
            smrel.open_panel(path)


def test_only_a_store_is_replaced_and_only_when_asked(store, panel, tmp_path):
    (tmp_path / "notes.txt").write_text("precious")
    before = contents(tmp_path)
    with pytest.raises(smrel.StoreError, match="overwrite=True"):
        panel.smrel.to_zarr(store)
    for target in (tmp_path, tmp_path / "notes.txt", store / "state"):
        with pytest.raises(smrel.StoreError, match="not a Zarr store"):
            panel.smrel.to_zarr(target, overwrite=True)
    assert contents(tmp_path) == before


def test_empty_folders_new_folders_and_links_are_targets(store, panel, tmp_path):
    (tmp_path / "empty").mkdir()
    (tmp_path / "link").symlink_to(store)
    for name in ("empty", "deep/er/[1] #a?.zarr", "link"):
        panel.isel(trajectory=[0]).smrel.to_zarr(tmp_path / name, overwrite=name == "link")
        assert len(codes_of(smrel.open_panel(tmp_path / name))) == 1
    assert len(codes_of(smrel.open_panel(store))) == 1


@pytest.mark.parametrize(("cell", "message"), [(7, "code 7"), (0, "absorbing")])
def test_bad_codes_are_never_written(store, cell, message):
    before = contents(store.parent)
    cells = np.ones((47, 12), np.int8)
    cells[40, 5] = cell
    dataset = smrel.as_panel(da.from_array(cells), labels=[0, 1], absorbing=1)
    with pytest.raises(smrel.InputError, match=rf"{message}.*trajectory 40"):
        dataset.smrel.to_zarr(store, overwrite=True)
    assert contents(store.parent) == before
