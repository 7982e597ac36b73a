import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import smrel_xr as smrel
from smrel_xr.panel.from_dataset import read_panel
from smrel_xr.panel.schema import Step
from tests.panel.support import blocks_of, codes_of

pytestmark = pytest.mark.usefixtures("small_blocks")
FLAGS = {"flag_values": [1, 5, 9], "flag_meanings": "ok worn out"}


def foreign(codes, values, dtype, **attrs):
    cells = np.array(values, dtype)[codes]
    return xr.Dataset({"status": (("day", "pump"), cells.T, attrs)})


@pytest.mark.parametrize(
    ("values", "dtype", "attrs", "labels"),
    [
        ([0, 1, 2, -1], "i8", {}, (0, 1, 2)),
        ([1, 2, 3, -1], ">i2", {}, (1, 2, 3)),
        ([1, 5, 9, 255], "u1", FLAGS | {"_FillValue": 255}, ("ok", "worn", "out")),
        ([1, 5, 9, -128], "i1", {"_FillValue": -128}, (1, 5, 9)),
        ([1, 5, 9, np.nan], "f4", FLAGS, ("ok", "worn", "out")),
        (["a", "b", "c", ""], object, {}, ("a", "b", "c")),
    ],
)
@pytest.mark.parametrize("medium", ["memory", "zarr2", "zarr3", "shards", "netcdf", "unchunked"])
def test_what_other_tools_wrote(codes, tmp_path, values, dtype, attrs, labels, medium):
    dataset, path = foreign(codes, values, dtype, **attrs), tmp_path / "other"
    if medium in ("netcdf", "unchunked"):
        dataset.to_netcdf(path, engine="h5netcdf")
    elif medium != "memory":
        layout = {"chunks": (2, 47)} | ({"shards": (4, 47)} if medium == "shards" else {})
        version = 2 if medium == "zarr2" else 3
        dataset.to_zarr(path, zarr_format=version, consolidated=False, encoding={"status": layout})
    if medium != "memory":
        dataset = xr.open_dataset(path) if medium == "unchunked" else smrel.open_panel(path)
    with dataset:
        assert read_panel(dataset).states.labels == labels
        np.testing.assert_array_equal(codes_of(dataset), codes)


def test_our_panel_survives_netcdf(panel, codes, tmp_path):
    panel.to_netcdf(tmp_path / "fleet.nc", engine="h5netcdf")
    with smrel.open_panel(tmp_path / "fleet.nc") as dataset:
        assert read_panel(dataset).states == read_panel(panel).states
        np.testing.assert_array_equal(codes_of(dataset), codes)


def test_zarr_2_masks_state_0_by_default(codes, tmp_path):
    group = zarr.open_group(tmp_path, mode="w", zarr_format=2)
    dims = {"_ARRAY_DIMENSIONS": ["trajectory", "time"]}
    group.create_array("state", data=codes, fill_value=0, attributes=dims)
    dataset = smrel.open_panel(tmp_path)
    np.testing.assert_array_equal(codes_of(dataset, labels=list("abc")), codes)
    with pytest.warns(smrel.SmrelWarning, match="fill value is 0"):
        read_panel(dataset)


def test_names_that_cannot_be_guessed_are_asked_for(codes):
    dataset = xr.Dataset({"x": (("a", "b"), codes.T), "y": (("a", "b"), codes.T)})
    with pytest.raises(smrel.InputError, match="Choose among 'x', 'y' with var="):
        read_panel(dataset)
    with pytest.raises(smrel.InputError, match="time_dim="):
        read_panel(dataset, var="x")
    np.testing.assert_array_equal(codes_of(dataset, var="x", time_dim="a"), codes)
    np.testing.assert_array_equal(codes_of(dataset.x, time_dim="a"), codes)


def with_times(times, **attrs):
    states = np.zeros((1, len(times)), int)
    dataset = xr.Dataset({"state": (("trajectory", "time"), states)}, {"time": times})
    dataset.time.attrs.update(attrs)
    return dataset


PARIS_DAYS = pd.date_range("2024-03-25", periods=300, freq="D", tz="Europe/Paris")


@pytest.mark.parametrize(
    ("times", "attrs", "step"),
    [
        (np.arange(1, 5), {}, Step(1)),
        (np.arange(4) * 3, {"units": "hours"}, Step(3, "hour")),
        (np.arange(400, dtype="f4") * 0.1, {}, Step(0.1)),
        (pd.to_timedelta([0, 90, 180], "min"), {}, Step(90, "minute")),
        (pd.date_range("2024", periods=4, freq="W"), {}, Step(7, "day")),
        (pd.date_range("2024", periods=14, freq="MS"), {}, Step(1, "month")),
        (pd.date_range("2024", periods=5, freq="QE"), {}, Step(3, "month")),
        (pd.date_range("2020", periods=5, freq="YS"), {}, Step(1, "year")),
        (pd.period_range("2024", periods=4, freq="M"), {}, Step(1, "month")),
        (PARIS_DAYS, {}, Step(1, "day")),
        (PARIS_DAYS.tz_convert(None), {}, Step(1, "day")),
        (pd.date_range("2024-03-31", periods=6, freq="h", tz="Europe/Paris"), {}, Step(1, "hour")),
    ],
)
def test_the_step_comes_from_the_time_coordinate(times, attrs, step):
    assert read_panel(with_times(times, **attrs)).step == step


@pytest.mark.parametrize(
    "times",
    [
        [0, 1, 3],
        [2, 1, 0],
        np.array([2, 1, 0], "u1"),
        [0, 0, 0],
        [0.0, np.nan, 2.0],
        pd.bdate_range("2024-01-01", periods=9),
        pd.to_datetime(["2024-01-01", None, "2024-01-03"]),
        pd.to_datetime(["2024-01-01", "2024-02-01", "2024-04-01"]),
        pd.to_datetime(["2024-01-31", "2024-02-01", "2024-03-01"]),
    ],
)
def test_uneven_steps_are_refused(times):
    with pytest.raises(smrel.InputError, match="must be even and increasing"):
        read_panel(with_times(times))


def test_ages_given_as_durations_are_counted_in_steps():
    dataset = with_times(pd.date_range("2024", periods=3, freq="6h"))
    dataset["initial_age"] = ("trajectory", pd.to_timedelta([2], "D"))
    assert read_panel(dataset).checked_ages()["initial_age"].tolist() == [8]
    dataset["initial_age"] = ("trajectory", [18], {"units": "hours"})
    assert read_panel(dataset).checked_ages()["initial_age"].tolist() == [3]


def test_thinning_scales_the_step_and_the_ages():
    dataset = smrel.as_panel([[0, 1] * 4] * 3, initial_age=[7, 2, -1], step=2, time_unit="hour")
    panel = read_panel(dataset.isel(time=slice(None, None, 3)))
    assert panel.step == Step(6, "hour")
    assert blocks_of(panel)[0].initial_age.tolist() == [2, 0, -1]


def test_a_late_start_makes_the_ages_unknown_and_moves_the_origin():
    dataset = read_panel(with_times(PARIS_DAYS)).to_dataset()
    with pytest.warns(smrel.SmrelWarning, match="start at time 10"):
        later = read_panel(dataset.isel(time=slice(10, None))).to_dataset()
    assert later.initial_age.values.tolist() == [-1]
    assert later.time.attrs["origin"] == PARIS_DAYS[10].isoformat()


def test_a_bad_cell_of_a_lazy_panel_is_named(panel):
    cells = panel.state.values.astype("i2")
    cells[33, 4] = 256
    dataset = panel.copy(data={"state": cells, "initial_age": panel.initial_age}).chunk(time=5)
    with pytest.raises(smrel.InputError, match=r"256 of trajectory 33 \('EL133'\) at time 4"):
        codes_of(dataset)
    with pytest.raises(smrel.InputError, match=r"trajectory 33 \('EL133'\)"):
        blocks_of(read_panel(dataset).subset(np.array([1, 33])))
