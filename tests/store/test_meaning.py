"""A store gives back what was written, with each id beside its history, or it raises."""

import pickle
import shutil
from pathlib import Path

import icechunk
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import smrel_xr as smrel
from smrel_xr.panel.from_dataset import read_panel
from smrel_xr.store import opening
from tests.panel.support import blocks_of, codes_of

pytestmark = pytest.mark.usefixtures("small_blocks")


def read_all(dataset):
    panel = read_panel(dataset)
    blocks_of(panel, attribute="site")
    np.asarray(panel.ids)


def test_swapped_chunks_of_any_variable_raise(store):
    def swap(name):
        first, second = sorted((store / name).glob("c.*"))[:2]
        contents = first.read_bytes(), second.read_bytes()
        second.write_bytes(contents[0]), first.write_bytes(contents[1])

    openers = (smrel.open_panel, xr.open_zarr, lambda path: xr.open_zarr(path).isel(time=[0, 1]))
    for name in ("state", "initial_age", "site", "trajectory"):
        swap(name)
        for opener in openers:
            with pytest.raises(smrel.StoreError, match=f"{name}/c.*another place"):
                read_all(opener(store))
        swap(name)
    read_all(xr.open_zarr(store))


def test_half_a_copy_raises_and_a_copy_by_xarray_is_the_way_out(store, panel, codes, tmp_path):
    panel.isel(trajectory=slice(None, None, -1)).smrel.to_zarr(tmp_path / "later")
    shutil.copytree(tmp_path / "later/state", store / "state", dirs_exist_ok=True)
    with pytest.raises(smrel.StoreError, match="copy it with xarray"):
        codes_of(smrel.open_panel(store))
    xr.open_zarr(store).drop_vars("trajectory").to_zarr(tmp_path / "copy", consolidated=False)
    np.testing.assert_array_equal(codes_of(smrel.open_panel(tmp_path / "copy")), codes[::-1])


def test_a_variable_of_a_replaced_store_raises(store, panel):
    whole, unchunked = xr.open_zarr(store).state, xr.open_zarr(store, chunks=None).state
    panel.isel(trajectory=slice(None, None, -1)).smrel.to_zarr(store, overwrite=True)
    for state in (whole, whole[:5], unchunked):
        with pytest.raises(smrel.StoreError, match="replaced"):
            codes_of(state)


def test_ids_that_are_read_late_align_as_any_others(store, panel, monkeypatch):
    ids = pd.Index(panel.trajectory.values, name="trajectory")
    roster = xr.DataArray(pd.Series(np.arange(47), ids)[::-1])
    monkeypatch.setattr(opening, "MAX_IDS_READ_AT_ONCE", 20)
    opened = smrel.open_panel(store)
    part = opened.isel(trajectory=slice(3, 9))
    read_panel(part), repr(opened)
    assert "_loaded" not in vars(opened.xindexes["trajectory"])
    assert part.assign(k=roster).k.values.tolist() == list(range(3, 9))
    assert pickle.loads(pickle.dumps(part)).sel(trajectory="EL105").initial_age == 4
    assert xr.concat([part, opened.isel(trajectory=[0])], "trajectory").trajectory[-1] == "EL100"
    loaded = smrel.open_panel(store).compute()
    opened["k"] = roster
    assert opened.k.values.tolist() == list(range(47))
    shutil.rmtree(store)
    assert loaded.sel(trajectory="EL105").initial_age == 4


def test_far_dates_and_odd_units_come_back(tmp_path):
    dates = np.array(["2027-01-01", "9999-12-31", "NaT"], "M8[s]")
    dataset = smrel.as_panel([[0, 1]] * 3).assign(end=("trajectory", dates))
    dataset["used"] = ("trajectory", [1, 2, 3], {"units": "days since overhaul"})
    dataset.smrel.to_zarr(tmp_path / "s")
    xr.open_zarr(tmp_path / "s").load()
    dataset.smrel.append_to(tmp_path / "s")
    opened = smrel.open_panel(tmp_path / "s")
    np.testing.assert_array_equal(opened.end.values, np.tile(dates, 2))
    assert opened.used.attrs == {"units": "days since overhaul"}


@pytest.mark.parametrize("dim", ["trajectory", "time"])
def test_concat_refuses_codes_that_mean_other_states(dim):
    first, second = smrel.as_panel([["ok", "bad"]]), smrel.as_panel([["ok", "worn"]])
    with pytest.raises(smrel.InputError, match="code their states differently"):
        xr.concat([first, second], dim, join="outer")
    assert xr.concat([first, first.copy()], dim).state.size == 4
    assert (first.state == second.state).size == 2


@pytest.mark.parametrize("opener", [smrel.open_panel, xr.open_zarr])
def test_zarr_2s_fill_value_hides_no_zero(tmp_path, opener):
    columns = {name: ("trajectory", [0, 2]) for name in ("initial_age", "site", "trajectory")}
    dataset = xr.Dataset({"state": (("trajectory", "time"), [[1, 2], [2, 1]]), **columns})
    zero = {name: {"_FillValue": 0} for name in columns}
    dataset.to_zarr(tmp_path / "s", zarr_format=2, encoding=zero)
    panel = read_panel(opener(tmp_path / "s"))
    for values in (panel.checked_ages()["initial_age"], panel.attribute("site"), panel.ids):
        assert np.asarray(values).tolist() == [0, 2]


def test_writes_keep_what_others_added(store, panel):
    costs = xr.Dataset({"cost": ("part", [1.0, 2.0])})
    with pytest.warns(UserWarning, match="Consolidated"):
        costs.to_zarr(store, group="costs", mode="a")
    zarr.create_array(store / "raw", data=np.arange(3))
    (store / "NOTES").write_text("mine")
    panel.isel(trajectory=[0]).assign_coords(trajectory=["new"]).smrel.append_to(store)
    assert zarr.open_array(store / "raw")[:].tolist() == [0, 1, 2]
    panel.smrel.to_zarr(store, overwrite=True)
    xr.testing.assert_equal(xr.open_zarr(store, group="costs"), costs)
    assert (store / "NOTES").read_text() == "mine"
    assert not (store / "site").exists()


def test_icechunk(tmp_path, panel, codes):
    repository = icechunk.Repository.create(icechunk.local_filesystem_storage(str(tmp_path)))
    session = repository.writable_session("main")
    panel.isel(trajectory=slice(15)).smrel.to_zarr(session.store)
    first = session.commit("first")
    session = repository.writable_session("main")
    panel.isel(trajectory=slice(15, 25)).smrel.append_to(session.store)
    session.commit("more")
    for where, size in (({"snapshot_id": first}, 15), ({"branch": "main"}, 25)):
        opened = smrel.open_panel(repository.readonly_session(**where).store)
        np.testing.assert_array_equal(codes_of(opened), codes[:size])


def test_a_new_format_leaves_the_released_one_open_and_appendable(tmp_path, monkeypatch):
    monkeypatch.setitem(opening.FORMATS, 2, None)
    store = shutil.copytree(Path(__file__).parents[1] / "fixtures/panel-1.zarr", tmp_path / "s")
    before = smrel.open_panel(store).load()
    before.isel(trajectory=[0]).assign_coords(trajectory=["new"]).smrel.append_to(store)
    np.testing.assert_array_equal(codes_of(smrel.open_panel(store))[:-1], codes_of(before))
