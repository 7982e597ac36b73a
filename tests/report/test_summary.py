"""What the text summary tells an engineer."""

import json

import numpy as np
import pandas as pd
import pytest

import smrel_xr as smrel
from tests.fits.test_checks import VIOLATIONS, markov_fleet
from tests.models import alternating
from tests.oracle import dense
from tests.support import every_sample, panel_of


def summary(rows, **options):
    return words(smrel.as_panel(rows, **{"down": 1} | options).smrel.estimate())


def words(fit):
    return " ".join(repr(fit).split())


def test_restricted_means_come_with_what_they_leave_out():
    text = words(alternating().expected(5000, 20))
    assert "5,000 units over 20 steps" in text
    assert text.count("not the full MTTF") == 2
    assert "15.17" in text
    assert "15.024 to 15.313" in text
    assert "the share that does is 39.5%" in text
    assert "passing that age cap before failing is 39.5%" in text


def test_what_was_analysed_and_what_was_left_out():
    rows = [[0, 0, 1, 0], [1, 0, 0, -1], [-1, 0, 0, 1]]
    text = summary(rows)
    assert "1 failure and 2 repairs in 5 steps at risk" in text
    assert "2 observations missing" in text
    assert "1 unit not seen at time 0" in text
    assert "2 steps at an unknown age" in text
    assert "time to failure of 0: 1 unit" in text


def test_what_is_available_comes_first_with_the_largest_age_cap():
    text = summary([[0, 0, 1, 1, 1], [0, 0, 0, 0, 0], [0, 0, 1, 2, 2]], down=2, absorbing=2)
    available, _, missing = text.partition("Not available from these data")
    assert "age cap of 2 steps" in available
    assert "largest age cap" in available
    assert "age cap of 4 steps" in missing


def test_a_running_fleet_is_pointed_to_start():
    assert "start=" in summary([[0, 0, 1], [0, 1, 0]], initial_age=[0, 3])
    assert "start=" not in summary([[0, 0, 1], [0, 1, 0]])


def test_a_log_without_a_roster_is_flagged_in_every_summary():
    log = pd.DataFrame({"unit": ["a", "b"], "out": [0, 2], "back": [1, 5]})
    columns = {"unit": "unit", "start": "out", "stop": "back"}
    with pytest.warns(smrel.SmrelWarning, match="Without units="):
        partial = smrel.from_intervals(log, **columns)
    whole = smrel.from_intervals(log, **columns, units=3)
    assert "looks worse than it is" in words(partial.smrel.estimate())
    assert "looks worse than it is" not in words(whole.smrel.estimate())


def test_a_gap_between_the_estimators_is_flagged_unasked():
    assert "Trust the direct figure" in summary(VIOLATIONS["strong and weak units"][1]())
    assert "Trust the direct figure" not in summary(markov_fleet(lambda *_: 0.05))


@every_sample
def test_every_sample_has_a_summary_with_its_counts(data):
    oracle, text = dense.Fitted(data), words(panel_of(data).smrel.estimate())
    failures = oracle.a[:, list(data.up)][..., list(data.down)].sum()
    assert f" {failures} failures and " in text
    assert "nan" not in text.lower()


@pytest.mark.parametrize("n_times", [2, 3])
def test_every_single_trajectory_has_a_summary(n_times):
    for row in np.ndindex((3,) * n_times):
        if any(row):
            text = summary([np.subtract(row, 1)], labels=[0, 1])
            assert "1 unit over" in text
            assert "nan" not in text.lower(), row


def test_the_account_in_a_store_of_format_1_is_understood():
    stored = {
        "spells too short for the grid": 2,
        "additions": 1,
        "addition 1: spells too short for the grid": 3,
        "addition 1: units that never failed": "missing, as no roster or count was given",
    }
    panel = smrel.as_panel([[0, 0, 1]], down=1).assign_attrs(account=json.dumps(stored))
    text = " ".join(repr(panel.smrel.estimate()).split())
    assert "spells too short for the grid: 5. They lie between two steps" in text
    assert "no list or count of the fleet" in text
    assert "step=" not in text
