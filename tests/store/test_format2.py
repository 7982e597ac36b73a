"""The store of runs."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr
import zarr
from click.testing import CliRunner
from numpy.testing import assert_array_equal

import smrel_xr as smrel
from smrel_xr.cli import main
from smrel_xr.panel import lazy_runs, run_length
from smrel_xr.runs import ragged
from tests.panel.support import analyses, contents, random_log
from tests.store.test_format1 import DAMAGE

pytestmark = [
    pytest.mark.usefixtures("small_blocks"),
    pytest.mark.filterwarnings("ignore::smrel_xr.SmrelWarning"),
]


@pytest.fixture(autouse=True)
def few_chunks(monkeypatch):
    monkeypatch.setattr("smrel_xr.store.format2._CELLS_A_RUN", 2)


@pytest.fixture
def runs(panel, tmp_path):
    panel.smrel.to_zarr(tmp_path / "runs.zarr", layout="runs")
    return tmp_path / "runs.zarr"


def without_cells(monkeypatch):
    for module in (lazy_runs, run_length):
        monkeypatch.setattr(module, "to_cells", None)


def test_both_layouts_open_as_one_panel(store, tmp_path):
    smrel.open_panel(store).smrel.to_zarr(tmp_path / "runs", layout="runs")
    cells, runs = (smrel.open_panel(path) for path in (store, tmp_path / "runs"))
    assert runs.state.chunks == cells.state.chunks
    xr.testing.assert_identical(*(own.assign_attrs(smrel_revision="") for own in (cells, runs)))


def test_the_arrays_are_a_ragged_array_as_in_cf(tmp_path):
    smrel.as_panel([[0, 0, 1, 1], [-1, 1, 1, -1]]).smrel.to_zarr(tmp_path / "s", layout="runs")
    raw = xr.open_zarr(tmp_path / "s")
    assert (raw.smrel_format, raw.run_count.sample_dimension) == (2, "run")
    assert raw.run_count.values.tolist() == [2, 3]
    assert raw.run_start.values.tolist() == [0, 2, 0, 1, 3]
    assert raw.run_state.values.tolist() == [0, 1, -1, 1, -1]
    with pytest.raises(smrel.StoreError, match=r"holds runs.*open_panel"):
        raw.smrel.counts()


def test_a_log_is_stored_appended_and_analysed_without_cells(tmp_path, monkeypatch):
    first, second = random_log(1), random_log(3)
    second = second.assign_coords(trajectory=[f"v{k}" for k in range(40)])
    first.smrel.to_zarr(tmp_path / "cells")
    second.smrel.append_to(tmp_path / "cells")
    expected = analyses(smrel.open_panel(tmp_path / "cells"))
    without_cells(monkeypatch)
    first.smrel.to_zarr(tmp_path / "runs", layout="runs")
    second.smrel.append_to(tmp_path / "runs")
    for name, found in analyses(smrel.open_panel(tmp_path / "runs")).items():
        assert_array_equal(found, expected[name], err_msg=name)


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_damage_is_an_error(runs, damage, tmp_path):
    for name in ("run_count", "run_start", "run_state"):
        copy = shutil.copytree(runs, tmp_path / name)
        damage(copy / name / "c.1")
        panel = smrel.open_panel(copy)
        for read in (panel.smrel.counts, panel.state.compute):
            with pytest.raises(smrel.StoreError, match=rf"{copy}.*{name}/c\.1"):
                read()


def test_misplaced_chunks_and_a_replaced_store_are_errors(runs, panel):
    opened = smrel.open_panel(runs)
    shutil.copy(runs / "run_state" / "c.0", runs / "run_state" / "c.1")
    with pytest.raises(smrel.StoreError, match="another place"):
        opened.smrel.counts()
    panel.isel(trajectory=slice(None, None, -1)).smrel.to_zarr(runs, layout="runs", overwrite=True)
    with pytest.raises(smrel.StoreError, match="Open it again"):
        opened.smrel.counts()


def test_an_index_that_does_not_fit_is_an_error(runs):
    root = json.loads((runs / "zarr.json").read_text())
    sizes = root["consolidated_metadata"]["metadata"]["run_count"]["attributes"]["piece_runs"]
    for piece, change in ((0, 1), (1, -1)):
        sizes[piece] += change
        (runs / "zarr.json").write_text(json.dumps(root))
        with pytest.raises(smrel.StoreError, match="damaged"):
            smrel.open_panel(runs).smrel.counts()


@pytest.mark.parametrize(
    ("counts", "starts", "states"),
    [
        ([2, 1], [0, 5, 0], [0, 1, 0]),
        ([2, 1], [1, 2, 0], [0, 1, 0]),
        ([2, 1], [0, 0, 0], [0, 1, 0]),
        ([2, 1], [0, -1, 0], [0, 1, 0]),
        ([2, 1], [0, 2, 0], [1, 1, 0]),
        ([1, 2], [0, 2, 0], [0, 1, 0]),
        ([3, 0], [0, 2, 3], [0, 1, 0]),
        ([2, 2], [0, 2, 0], [0, 1, 0]),
    ],
)
def test_runs_that_are_no_history_never_reach_the_loops(counts, starts, states):
    assert ragged.unpacked(np.int32(counts), np.int16(starts), np.int8(states), 4) is None


def test_copies_by_xarray_open(runs, codes, tmp_path):
    xr.open_zarr(runs).drop_encoding().to_zarr(tmp_path / "raw", consolidated=False)
    smrel.open_panel(runs).to_zarr(tmp_path / "cells", consolidated=False)
    for name in ("raw", "cells"):
        assert_array_equal(smrel.open_panel(tmp_path / name).state, codes)


def test_a_store_changes_its_layout_in_place(store, codes):
    for layout, name in (("runs", "run_state"), ("cells", "state")):
        smrel.open_panel(store).smrel.to_zarr(store, layout=layout, overwrite=True)
        assert {"run_state", "state"} & set(zarr.open_group(store)) == {name}
        assert_array_equal(smrel.open_panel(store).state, codes)


def test_what_cannot_be_stored_changes_nothing(runs, panel):
    before, options = contents(runs), {"layout": "runs", "overwrite": True}
    with pytest.raises(smrel.InputError, match="needs the name 'run'"):
        panel.assign(run=panel.initial_age).smrel.to_zarr(runs, **options)
    with pytest.raises(smrel.InputError, match=r"'out' is absorbing.*EL1"):
        panel.smrel.to_zarr(runs, absorbing="out", **options)
    with pytest.raises(smrel.InputError, match="'cells', 'runs'"):
        panel.smrel.to_zarr(runs, layout="rows")
    assert contents(runs) == before


def test_the_command_advises_runs_and_keeps_the_layout(tmp_path):
    def convert(unit, end, store, *flags):
        (tmp_path / "log.csv").write_text(f"unit,from,to\n{unit},3,9\n")
        words = f"--unit unit --start from --stop to --origin 0 --end {end} --step 1 --units 1"
        paths = str(tmp_path / "log.csv"), str(tmp_path / store)
        return CliRunner().invoke(main, ["convert", *paths, *words.split(), *flags]).output

    assert "--store runs" in convert("A", 10**6, "long")
    assert "--store runs" not in convert("A", 20, "short")
    assert "Wrote" in convert("A", 20, "runs", "--store", "runs")
    assert "keeps that layout" in convert("B", 20, "runs", "--append", "units", "--store", "cells")
    assert "Added to" in convert("B", 20, "runs", "--append", "units")
    assert xr.open_zarr(tmp_path / "runs").run_start.values.tolist() == [0, 3, 9] * 2
