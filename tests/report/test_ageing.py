"""The report says whether failures are early, random or wear-out."""

import pytest

from tests.hazards.support import lifetimes, model_of, weibull


@pytest.mark.parametrize("shape", ["per-age", "exponential"])
def test_the_report_names_the_pattern_whatever_the_fit_assumes(tmp_path, shape):
    fit = model_of({(0, 1): weibull(40, 3)}).simulate(500, 40, rng=0).smrel.estimate()
    fit.assume(shape).report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "Units wear out" in page
    assert "Weibull probability plot" in page
    assert ("the assumed hazard does not fit" in page) == (shape == "exponential")


def test_without_a_failure_there_is_no_such_section(tmp_path):
    lifetimes([9] * 5, [0] * 5).smrel.estimate().report(tmp_path / "page.html")
    assert "wear-out" not in (tmp_path / "page.html").read_text("utf-8")
