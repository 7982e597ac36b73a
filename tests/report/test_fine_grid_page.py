"""On a fine grid, the report pools ages for its smooth hazard, and keeps few chains at a time."""

import re

import numpy as np
import pandas as pd

import smrel_xr as smrel
from smrel_xr.fits.failure_ages import with_pooled_ages
from tests.support import quietly


def lives(step, censored_at=1200):
    times = np.ceil(1000 * np.random.default_rng(0).weibull(2, 400))
    table = pd.DataFrame({"time": times.clip(max=censored_at), "failed": times <= censored_at})
    panel = smrel.from_lifetimes(table, time="time", failed="failed", step=step, time_unit="hour")
    return panel.smrel.estimate()


@quietly
def test_pooled_ages_are_the_counts_of_a_longer_step():
    pooled, coarse = with_pooled_ages(lives(1)._context, 12), lives(12)._context
    np.testing.assert_array_equal(pooled.counts.transitions[0], coarse.counts.transitions[0])
    assert pooled.labelled.step == coarse.labelled.step


@quietly
def test_the_page_tells_the_same_story_at_any_step(tmp_path):
    found = []
    for step in (1, 0.01):
        lives(step).report(page := tmp_path / "page.html")
        text = page.read_text()
        assert "Units wear out" in text
        found.append(re.search(r"Annual failure rate.*?([\d,.]+%)", text, re.S)[1])
    assert found[0] == found[1]
