import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smrel_xr as smrel
from smrel_xr.store import append as append_module
from smrel_xr.store.append import append
from tests.panel.support import contents

pytestmark = pytest.mark.usefixtures("small_blocks")


def opened(store):
    return smrel.open_panel(store).compute().drop_attrs(deep=False)


def days(rows, start="2024-01-01", tz=None, **options):
    times = pd.date_range(start, periods=len(next(iter(rows.values()))), tz=tz)
    cells = [[None if cell == "." else cell for cell in row] for row in rows.values()]
    return smrel.as_panel(pd.DataFrame(cells, index=list(rows), columns=times), **options)


def appended(tmp_path, old, new, dim, layout="cells"):
    old.smrel.to_zarr(tmp_path / "grown", layout=layout)
    append(new, tmp_path / "grown", dim=dim)
    assert (tmp_path / "grown" / "state").exists() == (layout == "cells")
    return opened(tmp_path / "grown")


def at_once(tmp_path, whole):
    whole.smrel.to_zarr(tmp_path / "whole")
    return opened(tmp_path / "whole")


@pytest.mark.parametrize(
    ("dim", "stop", "start"),
    [("trajectory", 23, 23), ("time", 5, 5), ("time", 5, 4), ("time", 9, 2), ("time", 11, 11)],
)
@pytest.mark.parametrize(("ids", "layout"), [(True, "cells"), (False, "cells"), (True, "runs")])
def test_parts_equal_the_whole(panel, tmp_path, dim, stop, start, ids, layout):
    whole = panel.assign(size=("trajectory", np.arange(47)), site=("trajectory", ["a"] * 47))
    whole = whole if ids else whole.drop_vars("trajectory")
    old, new = whole.isel({dim: slice(stop)}), whole.isel({dim: slice(start, None)})
    if ids and dim == "time":
        new = new.isel(trajectory=np.random.default_rng(0).permutation(47))
    grown = appended(tmp_path, old, new, dim, layout)
    xr.testing.assert_identical(grown, at_once(tmp_path, whole))
    assert grown["size"].dtype == np.int64


@pytest.mark.parametrize("tz", [None, "Europe/Paris"])
def test_new_days_with_new_states_and_units(tmp_path, tz):
    old = days({"p": "uuu", "q": "uxx", "r": "uuu"}, "2024-03-30", tz, down="x", absorbing="x")
    new = days({"s": "udu", "p": "udd"}, "2024-04-01", tz, down="d")
    old.time.attrs.pop("timezone", None)
    whole = {"p": "uuudd", "q": "uxxxx", "r": "uuu..", "s": "..udu"}
    expected = days(whole, "2024-03-30", tz, down=["d", "x"], absorbing="x")
    expected.time.attrs.pop("timezone", None)
    xr.testing.assert_identical(appended(tmp_path, old, new, "time"), at_once(tmp_path, expected))


def test_new_units_with_other_lengths_ages_and_attributes(tmp_path):
    old = days({"p": "ux", "q": "uu"}, absorbing="x").assign(site=("trajectory", ["a", "b"]))
    new = days({"r": "udu"}, initial_age=5).assign(power=("trajectory", [3]))
    expected = days({"p": "uxx", "q": "uu.", "r": "udu"}, absorbing="x", initial_age=[0, 0, 5])
    expected["site"] = ("trajectory", np.array(["a", "b", None], object))
    expected["power"] = ("trajectory", [np.nan, np.nan, 3])
    grown = appended(tmp_path, old, new, "trajectory")
    xr.testing.assert_identical(grown, at_once(tmp_path, expected))


def test_logs_converted_apart_equal_one_conversion(tmp_path):
    rng = np.random.default_rng(1)
    times = pd.date_range("2024-03-20", periods=20).repeat(6)
    states = rng.choice(["ok", "out"], 120).astype(object)
    states[-1] = "idle"
    log = pd.DataFrame({"unit": list("abcdef") * 20, "time": times, "state": states})

    def convert(rows):
        columns = {"unit": "unit", "time": "time", "state": "state"}
        return smrel.from_long(rows, **columns, origin=rows.time.min(), timezone="Europe/Paris")

    grown = appended(tmp_path, convert(log[:84]), convert(log[84:]), "time")
    xr.testing.assert_identical(grown, at_once(tmp_path, convert(log)))
    account = json.loads(smrel.open_panel(tmp_path / "grown").attrs["account"])
    assert (account["rows read"], account["addition 1: rows read"]) == (84, 36)


NEXT = "2024-01-04"


@pytest.mark.parametrize(
    ("new", "dim", "message"),
    [
        (days({"q": "udx"}), "trajectory", "already has the unit 'q'"),
        (days({"r": "udx"}, NEXT), "trajectory", "origin="),
        (days({"p": "uu"}, "2024-01-05"), "time", "not a time of the store"),
        (days({"p": "uu"}, "2024-01-03 12:00"), "time", "not a time of the store"),
        (days({"p": "uu"}, "2024-01-02"), "time", "no later time"),
        (days({"p": "du"}, "2024-01-03"), "time", r"time 2 .* 0 \('p'\) in 'u', but .* 'd'"),
        (days({"q": "uu"}, NEXT), "time", r"absorbing, but trajectory 1 \('q'\)"),
        (days({"p": "ud"}, NEXT, step=2), "time", "step is 'day'"),
        (days({"p": "ud"}, NEXT, down="u"), "time", "Make them agree"),
        (days({"p": [0, 1]}, NEXT), "time", "matched by label"),
        (days({"p": "uu"}, NEXT).isel(trajectory=[0, 0]), "time", "'p' twice"),
        (smrel.as_panel([["u", "u"]]), "time", "has none"),
        (days({"p": "uu"}, NEXT).assign(load=("time", [1, 2])), "time", "Drop it first"),
        (days({"r": "uu"}), "units", "dim='units'"),
    ],
)
def test_what_does_not_fit_is_refused_and_changes_nothing(tmp_path, new, dim, message):
    days({"p": "udu", "q": "uxx"}, down=["d", "x"], absorbing="x").smrel.to_zarr(tmp_path / "s")
    before = contents(tmp_path)
    with pytest.raises(smrel.InputError, match=message):
        append(new, tmp_path / "s", dim=dim)
    assert contents(tmp_path) == before


def test_a_changed_attribute_is_reported(tmp_path):
    old = days({"p": "ud"}).assign(site=("trajectory", ["a"]))
    new = days({"p": "ud"}, "2024-01-03").assign(site=("trajectory", ["b"]))
    with pytest.warns(smrel.SmrelWarning, match="'site' differs"):
        assert appended(tmp_path, old, new, "time").site.values.tolist() == ["a"]


def test_of_two_appends_at_once_none_is_lost_in_silence(tmp_path, monkeypatch):
    days({"p": "ud"}).smrel.to_zarr(tmp_path / "s")
    write = append_module.replace_with

    def overtaken(*args):
        monkeypatch.undo()
        append(days({"q": "ud"}), tmp_path / "s")
        write(*args)

    monkeypatch.setattr(append_module, "replace_with", overtaken)
    with pytest.raises(smrel.StoreError, match="replaced"):
        append(days({"r": "ud"}), tmp_path / "s")
    assert opened(tmp_path / "s").trajectory.values.tolist() == ["p", "q"]
