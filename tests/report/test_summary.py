"""What the text summary tells an engineer."""

import json

import numpy as np
import pandas as pd
import pytest

import smrel_xr as smrel
from tests.fits.test_checks import VIOLATIONS, markov_fleet
from tests.models import alternating
from tests.support import every_sample, panel_of


def summary(rows, **options):
    return words(smrel.as_panel(rows, **{"down": 1} | options).smrel.estimate())


def words(fit):
    return " ".join(repr(fit).split())


def lives(ends, failed, watched, **options):
    """Units that run up to `ends`, and then have failed or are out of sight."""
    time = np.arange(watched + 1)
    after = np.where(failed, 1, -1)[:, None]
    codes = np.where(time < np.add(ends, np.logical_not(failed))[:, None], 0, after)
    return smrel.as_panel(codes, down=1, absorbing=1, **options)


def in_order(text, *parts):
    places = [text.index(part) for part in parts]
    return places == sorted(places)


def test_units_that_fail_once_get_the_rate_then_survival_and_quantiles():
    # 100 units: one fails every 10 days up to day 600, and 40 last the 730 days.
    ends, failed = [*range(10, 601, 10), *[730] * 40], np.arange(100) < 60
    text = words(lives(ends, failed, 730, time_unit="day").smrel.estimate())
    assert in_order(
        text,
        f"What happened: 60 failures in {sum(ends) / 365:.0f} unit-years at risk",
        f"Annual failure rate {60 * 365 / sum(ends):.1%} (95% interval: ",
        "Estimates by age, with no shape assumed",
        "Survival to 200 days 80%",
        "B10 life (10% have failed) 100 days",
        "Median life 500 days",
        "Not available Mean life (MTTF): too many outlast the data",
        "40% reach an age cap of 2 years",
        "fit.assume('weibull')",
    )
    assert "MTTR" not in text


def test_repaired_units_get_mtbf_mttr_and_availability_in_natural_units():
    # Each of 6 units is down for 3 hours in every 10 days.
    row = np.tile(np.repeat([0, 1], [237 * 6, 3 * 6]), 3)
    panel = smrel.as_panel(np.tile(np.append(row, 0), (6, 1)), down=1)
    panel["time"].attrs |= {"step": 10, "step_unit": "minute"}
    text = words(panel.smrel.estimate())
    assert in_order(
        text,
        "6 units over 30 days",
        "18 failures and 18 repairs in 178 unit-days",
        "(MTBF) 10 days",
        "(MTTR) 3 hours",
        "Availability 98.8%",
    )
    assert "steps of" not in text


def test_without_a_failure_there_are_limits_all_the_same():
    text = summary([[0] * 366] * 10, labels=[0, 1], time_unit="day")
    bound = -np.log(0.025) / 10
    assert "no failure in 10 unit-years" in text
    assert f"0 to {bound:.3f})" in text
    assert f"(at least {1 / bound:.2f} years)" in text


def test_failure_modes_come_commonest_first():
    rows = [["ok", "leak", "leak"], ["ok", "ok", "jam"], ["ok"] * 3, ["ok", "ok", "jam"]]
    text = summary(rows, down=["leak", "jam"], absorbing=["leak", "jam"])
    assert "By mode: 'jam' 2, 'leak' 1." in text
    assert in_order(text, "'jam' by 2 steps 50%", "'leak' by 2 steps 25%")


def test_late_entrants_are_told_by_age_from_the_youngest_seen():
    panel = lives([50, 100, 100, 100], [True, False, False, False], 100, entry_age=[100] * 4)
    text = words(panel.smrel.estimate())
    assert "of units that reach 100 steps" in text
    assert "Survival to 200 steps 75%" in text
    assert "already running" not in text
    assert "not seen at time 0" not in text


def test_a_failure_among_few_young_units_is_flagged():
    panel = lives([5] + [20] * 41, np.arange(42) < 1, 20, entry_age=[0, 0] + [10] * 40)
    text = words(panel.smrel.estimate())
    assert "at an age of 5 steps, when only 2 were at risk" in text
    assert "start_age=10" in text


def test_an_assumed_fit_names_its_shape_and_what_is_extrapolated():
    model = smrel.Model([1, 0], [[[0.99, 0.01]], [[0, 1]]], down=1)
    fit = model.simulate(2000, 30, rng=0).smrel.estimate().assume("weibull")
    text = words(fit)
    assert "Estimates that assume a hazard: Weibull" in text
    assert f"Median life {float(fit.life_quantile(0.5)):.0f} steps" in text
    assert "Extrapolated: " in text.partition("Mean life (MTTF)")[2]
    assert "Not available" not in text


def test_a_shape_that_the_counts_reject_is_flagged():
    ends = np.repeat([2, 50, 60], [100, 100, 300])
    assert "The shape does not fit" in words(
        lives(ends, ends < 60, 60).smrel.estimate().assume("exponential")
    )


def test_a_known_model_gives_its_exact_values():
    text = words(alternating().expected(5000, 20))
    assert "5,000 units over 20 steps" in text
    assert "within 20 steps, by the model 15.17 steps (15.02 to 15.31 steps)" in text
    assert "39.5% reach an age cap of 20 steps" in text


def test_those_who_reach_an_age_at_which_nobody_was_seen_count_as_reaching_the_cap():
    rows = [[0, 0, 0, 1, 0, 0]] + [[0] * 4 + [-1] * 2] * 3
    assert "75% reach an age cap of 4 steps" in summary(rows)


def test_what_was_left_out():
    text = summary([[0, 0, 1, 0], [1, 0, 0, -1], [-1, 0, 0, 1]])
    assert "2 failures and 2 repairs in 5 unit-steps at risk" in text
    assert "1 unit not seen at the end" in text
    assert "1 unit not seen at time 0" in text
    assert "2 unit-steps at an unknown age" in text
    assert "time to failure of 0: 1 unit" in text


def test_a_running_fleet_is_told_from_the_start_of_its_records():
    rows = [[0, 0, 1, 0], [0, 1, 0, 0]]
    assert "already running (1 unit" in summary(rows, initial_age=[0, 3])
    assert "already running" not in summary(rows)


def test_the_cost_of_open_gaps_comes_with_the_bridge_that_keeps_it():
    rows = [[0, 0, -1, -1, 0, 0, 1, 1, 1, 0]] * 3 + [[0, 0, 0, 0, 0, 0, 1, 1, 1, 0]]
    panel = smrel.as_panel(rows, down=1)
    text = words(panel.smrel.estimate())
    assert "leave out 75% of the failures and 40% of the time at risk" in text
    assert "give bridge=2." in text
    assert "can hide outages" not in text
    assert "Take care: After a gap" not in words(panel.smrel.estimate(bridge=2))


def test_a_lost_day_that_stops_a_fleet_of_one_age_brings_fill():
    ends = np.append(np.arange(1, 41), [40] * 160)
    panel = lives(ends, np.arange(200) < 40, 40)
    panel["state"].values[:, 15] = -1
    text = words(panel.smrel.estimate())
    assert "The curves stop at 14 steps" in text
    assert "fill=True" in text
    filled = words(panel.smrel.estimate(fill=True))
    assert "Survival to 40 steps 80%" in filled
    assert "Take care" not in filled


def test_failures_that_hide_in_gaps_are_flagged():
    rows = [[0] * 20 + [-1, 1]] * 20 + [[0] * 21 + [1]] * 5 + [[0] * 22] * 100
    assert "Another 20 failures came to light after gaps" in summary(rows, absorbing=1)


def test_a_log_without_a_roster_is_flagged_in_every_summary():
    log = pd.DataFrame({"unit": ["a", "b"], "out": [0, 2], "back": [1, 5]})
    columns = {"unit": "unit", "start": "out", "stop": "back"}
    with pytest.warns(smrel.SmrelWarning, match="Without units="):
        partial = smrel.from_intervals(log, **columns)
    whole = smrel.from_intervals(log, **columns, units=3)
    assert "looks worse than it is" in words(partial.smrel.estimate())
    assert "looks worse than it is" not in words(whole.smrel.estimate())


def test_a_gap_between_the_estimators_is_flagged_unasked():
    rejected = summary(VIOLATIONS["strong and weak units"][1]())
    assert "Quote the direct figures" in rejected
    assert "from the semi-Markov model" not in rejected
    accepted = summary(markov_fleet(lambda *_: 0.05))
    assert "Take care" not in accepted


@every_sample
def test_every_sample_has_a_summary_with_its_counts(data):
    fit = panel_of(data).smrel.estimate()
    text = words(fit)
    assert f" {fit.observed.failures} failures " in text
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


def test_the_limits_of_a_quantile_on_a_long_curve_are_those_of_the_whole_curve(monkeypatch):
    ends = np.random.default_rng(0).integers(1, 900, 60)
    fit = lives(np.minimum(ends, 600), ends < 600, 600).smrel.estimate()
    whole = fit.life_quantile([0.1, 0.5, 0.6]).interval()
    monkeypatch.setattr("smrel_xr.estimates.crossings.ALL_TIMES", 100)
    assert fit.life_quantile([0.1, 0.5, 0.6]).interval().equals(whole)
