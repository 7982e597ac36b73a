import shutil
import sys
from html.parser import HTMLParser

import dask
import matplotlib
import numpy as np
import pandas as pd
import pytest

import smrel_xr as smrel
from tests.models import alternating
from tests.report.browser import chromium
from tests.report.conftest import NAMES

pytestmark = pytest.mark.filterwarnings("ignore::smrel_xr.SmrelWarning")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self._parts = [], [], []
        self.feed(html)
        self.text = " ".join("".join(self._parts).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self._parts.append(data)


@pytest.fixture
def report(tmp_path):
    def report(fit, **options):
        fit.report(tmp_path / "page.html", **options)
        return Page((tmp_path / "page.html").read_text(encoding="utf-8"))

    return report


@pytest.fixture(scope="module")
def awkward_page(awkward, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "page.html"
    awkward.smrel.estimate().report(
        path,
        title="</title><script>1</script>\u202e",
        command="smrel estimate " + "<b>/long" * 30,
        groups=awkward.smrel.estimate_by("<i>$x$"),
        comparison=awkward.smrel.estimate_by("<i>$x$").compare(),
    )
    return path


def test_the_page_leads_with_what_was_seen(panel, fit, report):
    settings = matplotlib.rcParams.copy()
    page = report(fit, confidence_level=0.9)
    assert dict.__eq__(matplotlib.rcParams, settings)
    down = panel.state.values == 1
    lives = np.where(down.any(axis=1), down.argmax(axis=1), 20)
    failures = (np.diff(down.astype(int)) == 1).sum()
    in_order = [
        f"{failures:,} failures and",
        "(MTBF)",
        "Availability",
        f"Failures per unit by 20 steps {failures / 600:.3f}",
        f"No failure in 20 steps {1 - down.any(axis=1).mean():.1%}",
        "within 20 steps Not the full MTTF",
        f"{lives.mean():.1f} steps",
        "More curves",
        "Not for the full mean time to failure",
        "Did conditions stay the same? No clear problem",
        "What was left out Nothing.",
        "horizon=20, max_unexposed=0.01).report(path, confidence_level=0.9)",
    ]
    places = [page.text.index(words) for words in in_order]
    assert places == sorted(places)
    assert page.tags.count("img") == 6


def test_a_broken_assumption_comes_first(report):
    rates = np.where(np.arange(41) < 20, 0.02, 0.3)
    down = np.random.default_rng(0).random((300, 41)) < rates
    text = report(smrel.as_panel(down.astype(int), down=1).smrel.estimate()).text
    assert text.index("Take care") < text.index("More curves")
    assert "from the semi-Markov model" not in text
    assert "Did conditions stay the same? No The rate" in text


def test_without_trajectories_the_page_says_that_nothing_was_checked(fit, report):
    assert "The model was not checked" in report(smrel.Fit(fit.counts)).text


def test_a_long_known_model(report):
    text = report(alternating().expected(1000, 251)).text
    assert "Estimates from the semi-Markov model" in text
    assert "Yes, for nearly all units" in text


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([[0, 0]], "No failure in 1 unit-step"),
        ([[1, 1, 1]], "Down at time 0"),
        ([[-1, 0, 1, 0]], "1 failure and 1 repair"),
    ],
)
def test_next_to_no_data(report, rows, words):
    text = report(smrel.as_panel(rows, labels=[0, 1], down=1).smrel.estimate()).text
    assert words in text
    assert "nan" not in text.replace(".", " ").split()


def test_the_conversion_is_accounted_for(report):
    outages = pd.DataFrame({"unit": ["a", "b"], "start": [1.2, 2], "stop": [1.4, 4]})
    panel = smrel.from_intervals(
        outages, unit="unit", start="start", stop="stop", step=1, origin=0, end=6
    )
    left_out = report(panel.smrel.estimate()).text.partition("What was left out")[2]
    assert "spells too short for the grid: 1" in left_out
    assert "Rows read2" in left_out


def test_names_stay_text(awkward, awkward_page):
    page = Page(awkward_page.read_text(encoding="utf-8"))
    assert not {"script", "b", "i"} & set(page.tags)
    assert all(source.startswith(("data:", "#")) for source in page.sources)
    for text in (NAMES[1], "</title><script>1</script>\\u202e", "By <i>$x$", "<b>/long"):
        assert text in page.text
    groups = awkward.smrel.estimate_by("<i>$x$")
    mean = float(groups['<img src="x.png">'].mttf())
    assert f'<img src="x.png"> (200 units) {mean:.1f} steps' in page.text


def test_a_path_that_cannot_be_a_file(fit, tmp_path):
    for path in (tmp_path, tmp_path / "absent" / "page.html"):
        with pytest.raises(smrel.InputError, match="existing folder"):
            fit.report(path)


def test_the_notebook_repr_takes_no_pass_and_no_matplotlib(awkward, monkeypatch):
    fit = awkward.chunk(trajectory=100).smrel.estimate()
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("a pass")):
        page = Page(fit._repr_html_())
    assert "script" not in page.tags
    assert NAMES[1] in page.text
    assert f"{fit.observed.failures:,} failures" in page.text


def test_in_a_browser_it_asks_for_nothing_and_fits_a_phone(awkward_page, tmp_path):
    if (program := shutil.which("chromium")) is None:
        pytest.skip("chromium is absent")
    faulty = tmp_path / "faulty.html"
    extras = '<img src="absent.png"><div style="width: 2000px">wide</div></main>'
    faulty.write_text(awkward_page.read_text("utf-8").replace("</main>", extras), "utf-8")
    width = "document.documentElement.scrollWidth"
    with chromium(program, tmp_path / "profile") as tab:
        assert tab.open(awkward_page, 360) == []
        assert tab.evaluate(width) == 360
        assert tab.evaluate("[...document.images].filter(i => i.naturalWidth).length") == 8
        # Both faults would have been noticed.
        assert tab.open(faulty, 360) == [(tmp_path / "absent.png").as_uri()]
        assert tab.evaluate(width) > 360
