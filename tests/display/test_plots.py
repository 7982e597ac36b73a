import sys
from io import StringIO
from itertools import pairwise
from xml.etree import ElementTree

import dask
import dask.array as da
import matplotlib
import numpy as np
import pytest
from scipy import stats

import smrel_xr as smrel
from tests.models import alternating
from tests.report.conftest import NAMES

pytestmark = pytest.mark.filterwarnings("ignore::smrel_xr.SmrelWarning")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def shaded(area, x):
    """The lower and upper edge of a filled area."""
    corners = area.get_paths()[0].vertices
    heights = corners[corners[:, 0] == x, 1]
    return heights.min(), heights.max()


def drawn_text(ax):
    """What is set as plain text; maths would come out glyph by glyph, or raise."""
    svg = StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    texts = ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")
    return "\n".join(text.text or "" for text in texts)


@pytest.mark.parametrize("method", [None, "gaussian"])
def test_a_curve_lies_over_its_interval_and_band(fit, ax, method):
    curve = fit.intensity()
    assert curve.plot(ax, confidence_level=0.9, method=method) is ax
    np.testing.assert_array_equal(ax.lines[0].get_xydata().T, [range(1, 21), curve.value])
    for area, limits in zip(ax.collections, (curve.band, curve.interval), strict=True):
        found = limits(0.9, method=method).sel(time=7)
        assert shaded(area, 7) == (found.lower, found.upper)
    assert legend(ax) == ["90% pointwise", "90% simultaneous"]


def test_curves_overlay_in_different_colours(fit, ax):
    fit.reliability().plot(ax, label="model")
    fit.reliability(estimator="empirical").plot(ax, band=False, label="direct")
    assert legend(ax) == ["model", "direct", "95% pointwise", "95% simultaneous"]
    assert ax.lines[0].get_color() != ax.lines[1].get_color()


def test_axes_carry_units(ax):
    model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1, time_unit="day")
    fit = model.expected(100, 10)
    assert fit.occupancy().plot(ax).get_xlabel() == "Time (days)"
    assert legend(ax)[:2] == ["0", "1"]
    assert fit.mttf().plot(ax.figure.add_subplot()).get_xlabel().endswith("(days)")


@pytest.mark.parametrize(
    ("indicator", "names"),
    [
        (lambda fit: fit.kernel(), ["up to down", "down to up"]),
        (lambda fit: fit.sojourn_survival(), ["up", "down"]),
        (lambda fit: fit.intensity(by_mode=True), ["down"]),
        (lambda fit: fit.pgf([0.5, 0.9]), []),
    ],
)
def test_series_are_named(fit, ax, indicator, names):
    assert legend(indicator(fit).plot(ax))[:-2] == names


def test_bins_are_steps(fit, ax):
    sums = fit.intensity().bins([0, 5, 20])
    x, y = sums.plot(ax).lines[0].get_data()
    assert (list(x), list(y)) == ([0, 5, 5, 20], list(np.repeat(sums.value.values, 2)))


def test_numbers_are_points_with_intervals(fit, ax):
    fit.mttf().plot(ax, label="all ages")
    fit.mttf(age_cap=10).plot(ax, label="young")
    found = fit.mttf(age_cap=10).interval()
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["all ages", "young"]
    assert ax.collections[1].get_segments()[0].tolist() == [[found.lower, 1], [found.upper, 1]]


def test_what_is_not_available_is_said(ax):
    fit = smrel.as_panel([[0, 0, 1]], labels=[0, 1, 2], down=2).smrel.estimate()
    assert "not available" in drawn_text(fit.mttf().plot(ax))
    assert "Not available" in drawn_text(fit.hazard().sel(state=2).plot(ax))


@pytest.mark.parametrize("chosen", [{}, {"state": ["down"]}, {"state": "down"}])
def test_hazard_has_the_exposure_of_its_own_state(fit, ax, chosen):
    fit.hazard().sel(**chosen).plot(ax)
    counts = fit.counts.sel(state="down")
    exposure = counts.exposure.where(counts.exposure > 0)
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), counts.transitions.sel(to="up") / exposure)
    np.testing.assert_array_equal(ax.figure.axes[1].lines[-1].get_ydata(), exposure)


def test_sparse_ages_are_pooled(ax):
    model = smrel.Model([1, 0], [[[0.998, 0.002]], [[0, 1]]], down=1)
    fit = model.simulate(200, 1000, rng=0).smrel.estimate()
    x, y = fit.hazard().plot(ax).lines[0].get_data()
    edges, counts = np.unique(x), fit.counts.sel(state=0, to=1)
    assert (edges[0], edges[-1]) == (0, 1000)
    assert 3 < len(edges) < 25
    bins = [counts.isel(age=slice(*ends)).sum() for ends in pairwise(edges)]
    np.testing.assert_allclose(y[::2], [own.transitions / own.exposure for own in bins])
    exact = stats.binomtest(int(bins[0].transitions), int(bins[0].exposure)).proportion_ci()
    assert shaded(ax.collections[1], 0) == pytest.approx(exact)
    assert "pooled" in ax.get_xlabel()


def test_groups(panel, ax):
    groups = panel.smrel.estimate_by("vendor")
    assert legend(groups.plot(ax=ax)) == ["a", "b", "c", "95% pointwise"]
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), groups["b"].reliability().value)
    points = groups.plot("mttf", ax=ax.figure.add_subplot())
    names = [tick.get_text() for tick in points.get_yticklabels()]
    assert list(points.lines[0].get_xdata()) == [float(groups[name].mttf()) for name in names]
    with pytest.raises(smrel.InputError, match="one curve or one number"):
        groups.plot("occupancy", ax=ax)


def test_a_crowd_of_groups_names_the_extremes(ax):
    lives = np.arange(1, 13)
    panel = smrel.as_panel((np.arange(14) >= lives[:, None]).astype(int), down=1, absorbing=1)
    panel.assign(life=("trajectory", lives)).smrel.estimate_by("life").plot(ax=ax)
    assert legend(ax) == ["12", "11", "10", "3", "2", "1", "6 others"]
    assert len(ax.lines) == 12


@pytest.mark.parametrize(("tolerance", "words"), [(1, "shortest adequate: 40"), (0, "No horizon")])
def test_horizons(ax, tolerance, words):
    panel = alternating().simulate(3000, 45, rng=0)
    selection = panel.smrel.select_horizon([20, 40, 45], tolerance=1, tail_tolerance=tolerance / 50)
    assert words in drawn_text(selection.plot(ax))
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), selection.table.value)


def test_carpet_colours_each_cell_as_its_legend_says(ax):
    smrel.as_panel([["ok", "bad", None], ["ok", "ok", "bad"]], down="bad").smrel.plot(ax)
    colors = [
        np.round(np.multiply(key.get_facecolor(), 255)) for key in ax.get_legend().get_patches()
    ]
    key = dict(zip(legend(ax), colors, strict=True))
    rows = [["ok", "bad", "not observed"], ["ok", "ok", "bad"]]
    np.testing.assert_array_equal(ax.images[0].get_array(), [[key[n] for n in row] for row in rows])


def test_carpet_reads_few_blocks(ax):
    read = []

    def chunk(block_id):
        read.append(block_id)
        return np.zeros((100, 10), np.int8)

    cells = da.map_blocks(chunk, chunks=((100,) * 50, (10,)), meta=np.empty((0, 0), np.int8))
    with dask.config.set({"smrel.block-cells": 1000}, scheduler="synchronous"):
        smrel.as_panel(cells, labels=[0, 1], down=1).smrel.plot(ax, n_units=60)
    assert 0 < len(read) <= 4
    assert ax.images[0].get_array().shape[:2] == (60, 10)
    assert ax.get_ylabel() == "Units (60 of 5,000)"


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_stay_text(awkward, ax):
    fit, new = awkward.smrel.estimate(), lambda: ax.figure.clear() or ax.figure.add_subplot()
    for draw in (fit.occupancy().plot, fit.occupancy().sel(time=3).plot, awkward.smrel.plot):
        text = drawn_text(draw(new()))
        assert all(name in text for name in NAMES)
    assert NAMES[0] in drawn_text(fit.hazard().plot(new()))
    text = drawn_text(awkward.smrel.estimate_by("<i>$x$").plot(ax=new()))
    assert "<i>$x$" in text
    assert "_$a$" in text


def test_bad_options(fit, panel, ax):
    with pytest.raises(smrel.InputError, match="n_units=0"):
        panel.smrel.plot(ax, n_units=0)
    with pytest.raises(smrel.InputError, match="method='bootstrap'"):
        fit.intensity().plot(ax, method="bootstrap")


def test_a_missing_matplotlib_names_the_extra(fit, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for draw in (fit.mttf().plot, lambda: fit.report(tmp_path / "page.html")):
        with pytest.raises(ImportError, match="'plot' extra"):
            draw()


def test_bins_keep_edges_that_their_labels_round(fit, ax):
    sums = fit.intensity().bins([0, 5.0000004, 10, 20])
    later = sums.sel(bin=sums.value.bin.values[1:]).transform(np.sqrt)
    assert list(later.plot(ax).lines[0].get_xdata()) == [5.0000004, 10, 10, 20]


def test_the_selected_state_is_not_read_from_the_title(ax):
    states = ["a", "a, to b", "b"]
    model = smrel.Model(
        [0.5, 0.5, 0], [[[0.5, 0, 0.5]], [[0, 0.8, 0.2]], [[1, 0, 0]]], labels=states, down="b"
    )
    fit = model.simulate(100, 5, rng=0).smrel.estimate()
    fit.hazard().sel(state="a", to="b").plot(ax)
    exposure = fit.counts.exposure.sel(state="a")
    np.testing.assert_array_equal(
        ax.figure.axes[1].lines[0].get_ydata(), exposure.where(exposure > 0)
    )
