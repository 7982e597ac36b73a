import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smrel_xr as smrel
from tests.panel.support import codes_of

NAN = np.nan


@pytest.mark.parametrize(
    ("states", "given", "labels"),
    [
        ([[0, 1], [-1, 0]], None, [0, 1]),
        ([[3, 700], [None, 3]], None, [3, 700]),
        ([[1.0, 2.0], [NAN, 1.0]], None, [1, 2]),
        ([["a", "b"], [NAN, "a"]], None, ["a", "b"]),
        ([["a", "b"], [-1, "a"]], None, ["a", "b"]),
        (np.array([[b"a", b"b"], [b"", b"a"]]), None, ["a", "b"]),
        ([[False, True], [None, False]], None, [False, True]),
        (np.ma.array([[0, 1], [9, 0]], mask=[[0, 0], [1, 0]], dtype="u1"), None, [0, 1]),
        (np.ma.array([["a", "b"], ["c", "a"]], mask=[[0, 0], [1, 0]]), None, ["a", "b"]),
        (pd.DataFrame([[4, 5], [pd.NA, 4]], dtype="Int64"), None, [4, 5]),
        (pd.DataFrame([["a", "b"], [None, "a"]], dtype="category"), None, ["a", "b"]),
        (da.from_array(np.array([[2, 4], [-1, 2]]), chunks=1), None, [2, 4]),
        (xr.DataArray([[0, -1], [1, 0]], dims=("time", "pump")), None, [0, 1]),
        ([[0, 1], [-1, 0]], ["z", "y", "x"], ["z", "y", "x"]),
        ([[0, 1], [None, 0]], ["z", "y"], ["z", "y"]),
        ([[2, 1], [-1, 2]], [2, 1, 0], [2, 1, 0]),
        ([[0.5, -3], [NAN, 0.5]], [0.5, -3], [0.5, -3]),
        ([["z", "y"], [None, "z"]], ["z", "y"], ["z", "y"]),
        ([[0, 1], [-1, 0]], list("abcdefghijklmnopqrst"), list("abcdefghijklmnopqrst")),
    ],
)
def test_every_spelling_of_one_panel(states, given, labels):
    panel = smrel.as_panel(states, labels=given)
    assert panel.state.dtype == np.int8
    assert panel.state.values.tolist() == [[0, 1], [-1, 0]]
    assert panel.state.attrs["labels"] == labels


@pytest.mark.parametrize(
    ("states", "options", "message"),
    [
        ([[0, 1], [0, 1.5]], {}, "1.5 of trajectory 1 at time 1 is not a whole number"),
        ([[0.1, 0.2]], {"down": 1}, "0.1 of trajectory 0 at time 0 is not a whole number"),
        ([[0, np.inf]], {}, "inf of trajectory 0 at time 1"),
        ([[0, 1, -2]], {}, "-2 of trajectory 0 at time 2"),
        (np.array([[0, 1, -2]], "i1"), {}, "-2 of trajectory 0 at time 2"),
        ([[0, 257]], {"labels": ["a", "b"]}, "257 of trajectory 0 at time 1 is not a state"),
        (np.array([[0, 255]], "u1"), {"labels": ["a", "b"]}, "255 of trajectory 0"),
        (np.array([[0, 2]], "i1"), {"labels": ["a", "b"]}, "code 2 of trajectory 0 at time 1"),
        ([["a", "c"]], {"labels": ["a", "b"]}, "'c' of trajectory 0 at time 1"),
        ([[0, 1]], {"labels": ["a", "a"]}, "given twice"),
        ([[0, 1]], {"labels": []}, "empty"),
        ([[0, 1]], {"down": 2}, "down=2 is not a state"),
        ([[0, 1, -1, 0]], {"absorbing": 1}, "enters it at time 1 and is in 0 at time 3"),
        ([list(range(128))], {}, "more than the 127 states"),
        ([[-1, -1]], {}, "No cell"),
        ([], {}, "no trajectories"),
        (np.empty((0, 5), int), {}, "no trajectories"),
        ([[0], [1]], {}, "one time point"),
        ([0, 1], {}, "two dimensions"),
        ([[0, 1], [0]], {}, "differ in length"),
        ("fleet.csv", {}, "not a str"),
        ([[1j, 0]], {}, "whole numbers or text"),
        ([[0, 1]], {"initial_age": [1, 2]}, "there are 1 trajectories"),
        ([[0, 1]], {"initial_age": [-2]}, "initial_age of trajectory 0 is -2"),
        ([[0, 1]], {"initial_age": [0.5]}, "initial_age of trajectory 0 is 0.5"),
        ([[0, 1]], {"initial_age": [2**32]}, "initial_age of trajectory 0 is 4294967296"),
        ([[0, 1]], {"initial_age": ["old"]}, "number of steps"),
        ([[0, 1]], {"step": 0}, "positive number"),
        (pd.DataFrame([[0, 1, 0]], columns=[0, 1, 5]), {}, "from 1 to 5"),
    ],
)
def test_bad_input_says_what_and_where(states, options, message):
    with pytest.raises(smrel.InputError, match=message):
        smrel.as_panel(states, **options)


def test_a_frame_gives_ids_and_step():
    times = pd.date_range("2024-03-01", periods=2, freq="6h")
    panel = smrel.as_panel(pd.DataFrame([[0, 1], [1, 1]], index=["p", "q"], columns=times))
    assert panel.trajectory.values.tolist() == ["p", "q"]
    assert panel.time.attrs == {"step": 6, "step_unit": "hour", "origin": "2024-03-01T00:00:00"}


def test_ages_and_step_are_kept():
    panel = smrel.as_panel([[0, 1]] * 3, initial_age=[4, None, NAN], step=2, time_unit="days")
    assert panel.initial_age.values.tolist() == [4, -1, -1]
    assert panel.time.attrs == {"step": 2, "step_unit": "day"}


def test_a_labelled_dask_array_is_not_computed(codes):
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    lazy = da.from_array(codes.astype(float), chunks=(7, 5))
    with dask.config.set(scheduler=refuse):
        panel = smrel.as_panel(lazy, labels=list("abc"), initial_age=da.ones(47, chunks=9))
    np.testing.assert_array_equal(codes_of(panel), codes)


def test_new_labels_for_a_panel_reorder_or_rename_its_states(panel, codes):
    reordered = smrel.as_panel(panel.state, labels=["out", "worn", "ok", "new"])
    np.testing.assert_array_equal(reordered.state, np.where(codes < 0, -1, 2 - codes))
    assert reordered.state.attrs["down"] == ["out"]
    renamed = smrel.as_panel(panel.state, labels=["a", "b", "c"])
    np.testing.assert_array_equal(renamed.state, codes)
    assert renamed.state.attrs["down"] == ["c"]
