import weakref

import dask
import dask.array as da
import dask.callbacks
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

import smrel_xr as smrel
from smrel_xr import dask_graphs
from smrel_xr.panel import base
from smrel_xr.panel.from_dataset import read_panel
from tests.panel.support import blocks_of

pytestmark = pytest.mark.usefixtures("small_blocks")


@settings(max_examples=30)
@given(st.integers(1, 200), st.integers(4, 200), st.integers(2, 12), st.integers(5, 200))
def test_blocks_are_the_same_under_any_chunking(n_units, height, width, age_chunk):
    codes = np.random.default_rng(n_units).integers(-1, 3, (n_units, 12)).astype(np.int8)
    numbers = np.arange(n_units)
    dataset = smrel.as_panel(
        da.from_array(codes, chunks=(height, width)),
        labels=list("abc"),
        initial_age=da.from_array(numbers, chunks=age_chunk),
    )
    found = blocks_of(read_panel(dataset), attribute=-numbers)
    assert [(b.index, b.start) for b in found] == list(enumerate(range(0, n_units, 10)))
    for block in found:
        rows = slice(block.start, block.start + 10)
        assert block.codes.flags.c_contiguous
        assert (block.codes.dtype, block.initial_age.dtype) == (np.int8, np.int32)
        np.testing.assert_array_equal(block.codes, codes[rows])
        np.testing.assert_array_equal(block.initial_age, numbers[rows])
        np.testing.assert_array_equal(block.attribute, -numbers[rows])


def test_the_tree_has_a_fixed_shape(panel):
    for dataset in (panel, panel.chunk(trajectory=7, time=5)):
        assert read_panel(dataset).reduce(lambda block: block.index, list) == [[0, 1, 2, 3], [4]]


def test_one_block_in_memory_needs_no_scheduler(panel):
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        assert (
            read_panel(panel.isel(trajectory=slice(10))).reduce(lambda b: len(b.codes), sum) == 10
        )


def test_shared_arguments_are_not_copied_hashed_or_run(panel):
    class Table:
        def __reduce__(self):
            raise AssertionError("pickled")

    table, like_a_task = Table(), (print, "x")
    same = lambda block, first, second: first is table and second is like_a_task  # noqa: E731
    assert read_panel(panel).reduce(same, all, table, like_a_task)


def test_reading_and_counting_are_one_task(store):
    panel, results = read_panel(smrel.open_panel(store)), []
    with dask.callbacks.Callback(posttask=lambda key, result, *_: results.append(result)):
        assert panel.reduce(lambda block: len(block.codes), sum) == 47
    assert [node.value for node in results[-1]] == [47]
    assert not any(isinstance(result, np.ndarray) for result in results)


@threadpool_limits.wrap(2)
def test_blas_has_one_thread_during_a_pass(panel):
    def threads(block):
        return max(p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas")

    assert read_panel(panel).reduce(threads, max) == 1


def test_chunks_of_all_units_are_not_all_held_at_once(monkeypatch):
    monkeypatch.setattr(dask_graphs, "STRIPE_BLOCKS", 2)
    alive, counts = weakref.WeakValueDictionary(), []

    def column(block_id=None):
        chunk = np.full((400, 1), block_id[1] % 2, np.int8)
        alive[id(chunk)] = chunk
        counts.append(len(alive))
        return chunk

    cells = da.map_blocks(column, chunks=((400,), (1,) * 12), meta=np.empty((0, 0), np.int8))
    with dask.config.set(scheduler="sync"):
        panel = read_panel(smrel.as_panel(cells, labels=[0, 1]))
        assert panel.reduce(lambda block: int(block.codes.sum()), sum) == 2400
    assert len(counts) == 12 * 20
    assert max(counts) <= 2


@pytest.mark.parametrize(("limit", "tallest"), [(2**26, 10), (3 * 2 * 8, 3)])
def test_map_cuts_wide_results(panel, codes, monkeypatch, limit, tallest):
    monkeypatch.setattr(base, "PIECE_BYTES", limit)
    scaled = lambda block, rows, factor: block.codes[rows, :2] * factor  # noqa: E731
    mapped = read_panel(panel).map(scaled, 0.5, shape=(2,), dtype=float)
    assert max(mapped.chunks[0]) == tallest
    np.testing.assert_array_equal(mapped.compute(), codes[:, :2] / 2)


def test_map_to_records(panel, codes):
    record = np.dtype([("first", "i1"), ("last", "f8")])

    def ends(block, rows):
        return np.rec.fromarrays(block.codes[rows][:, [0, -1]].T, dtype=record).view(np.ndarray)

    mapped = read_panel(panel).map(ends, shape=(), dtype=record)
    np.testing.assert_array_equal(mapped["last"].compute(), codes[:, -1])


@pytest.mark.parametrize("lazy", [False, True])
def test_subsets(panel, codes, lazy):
    dataset, rows = panel.chunk(time=5) if lazy else panel, np.arange(1, 47, 2)
    subset = read_panel(dataset).subset(rows)
    np.testing.assert_array_equal(np.concatenate([b.codes for b in blocks_of(subset)]), codes[rows])
    np.testing.assert_array_equal(subset.to_dataset().initial_age, rows - 1)
    assert subset.ids[1] == "EL103"
    assert subset.subset(np.array([2])).name_unit(0) == "trajectory 5 ('EL105')"
    assert subset.same_trajectories(read_panel(dataset, down="worn").subset(rows))
    assert not subset.same_trajectories(read_panel(dataset).subset(rows - 1))
    assert not subset.same_trajectories(read_panel(dataset))


def test_the_same_trajectories(panel, store):
    opened = [read_panel(smrel.open_panel(store)) for _ in range(2)]
    assert opened[0].same_trajectories(opened[1])
    assert read_panel(panel).same_trajectories(read_panel(panel, down="worn"))
    assert not read_panel(panel).same_trajectories(read_panel(panel.copy(deep=True)))
    panel.smrel.to_zarr(store, overwrite=True)
    assert not opened[0].same_trajectories(read_panel(smrel.open_panel(store)))


def test_an_unknown_attribute_lists_the_known(store):
    with pytest.raises(smrel.InputError, match=r"'plant' is not a unit attribute.*'site'"):
        read_panel(smrel.open_panel(store)).attribute("plant")
