"""`where`, `priority`, `retired`, `faulty="trim"` and `step="auto"`, and the advice to use them."""

import numpy as np
import pandas as pd
import pytest

import smrel_xr as smrel
from smrel_xr import InputError, SmrelWarning
from tests.tables.helpers import account, faults, frame, histories, intervals, long, outages

lenient = pytest.mark.filterwarnings("ignore::smrel_xr.SmrelWarning")
DEATH = {"down": "dead", "absorbing": "dead"}


class TestWhere:
    table = frame(
        [("A", 1, 2, "Fault"), ("A", 3, "soon", "planned"), ("B", 2, 3, "fault")],
        ["unit", "start", "stop", "kind"],
    )

    def test_rows(self):
        panel = outages(self.table, where={"kind": ["fault"]}, units=2, origin=0, end=3)
        assert histories(panel) == {"A": "uduu", "B": "uudu"}
        assert (account(panel)["rows read"], account(panel)["rows not selected"]) == (3, 1)

    def test_a_column_of_the_roster_selects_units(self):
        roster = pd.DataFrame({"unit": list("ABCD"), "site": list("snns")})
        panel = outages(self.table, where={"site": "n"}, units=roster, origin=0, end=3)
        assert histories(panel) == {"B": "uudu", "C": "uuuu"}

    def test_a_value_that_no_row_has(self):
        with pytest.raises(InputError, match=r"'kind' is never 'falt'.*'planned'"):
            outages(self.table, where={"kind": "falt"}, units=2, origin=0, end=3)

    def test_its_column_is_no_step_of_a_wide_table(self):
        table = pd.DataFrame({"site": ["n", "s"], "a": "ok", "b": ["bad", "ok"]})
        assert list(histories(smrel.from_wide(table, where={"site": "n"})).values()) == ["ob"]


class TestPriority:
    rows = (("A", 1, 4, "notice"), ("A", 0, 3, "trip"), ("A", 2, 5, "check"))

    def test_the_state_listed_first_wins(self):
        assert histories(intervals(list(self.rows), priority=["trip", "check"])) == {"A": "tttcc"}
        rows = [("A", 0, "ok"), ("A", 1, "ok"), ("A", 1, "bad")]
        assert histories(long(rows, priority="bad")) == {"A": "ob"}

    def test_states_that_are_not_listed_still_clash(self):
        with pytest.raises(InputError, match="row 0 and row 2: two states"):
            intervals(list(self.rows), priority="trip")

    def test_a_fault_that_loses_by_its_place_is_said(self):
        with pytest.warns(SmrelWarning, match="overruled by an up state: 1.*priority="):
            intervals(list(self.rows), conflicts="first", down="trip")


def test_a_retired_unit_is_unobserved_but_a_failure_on_that_day_stands():
    roster = pd.DataFrame({"unit": list("ABCD"), "left": [2, 2.5, 2.5, None]})
    with pytest.warns(SmrelWarning, match="after retirement ignored: 1"):
        panel = outages([("C", 2.5, 4)], units=roster, retired="left", origin=0, end=4)
    assert histories(panel) == {"A": "uu...", "B": "uuu..", "C": "uuud.", "D": "uuuuu"}
    assert panel.exact_up_time.values.tolist() == [2, 2.5, 2.5, 4]


@pytest.mark.parametrize(
    ("read", "rows", "options", "expected"),
    [
        (long, [("A", 0, "ok"), ("A", 2, "dead"), ("A", 3, "ok")], DEATH, "ooddd"),
        (long, [("A", 0, "ok"), ("A", 2, "ok"), ("A", 2, "bad"), ("A", 3, "ok")], {}, "oo..."),
        (long, [("A", 0, "ok"), ("A", 2, "bad"), ("A", "?!", "ok"), ("A", 4, "ok")], {}, "oob.."),
        (outages, [("A", 1, 2), ("A", 3, 0)], {"units": 1}, "udu.."),
        (faults, [("A", 1, "on"), ("A", 2, "off"), ("A", 3, "off")], {"units": 1}, "udu.."),
    ],
)
def test_a_faulty_history_is_trimmed(read, rows, options, expected):
    with pytest.warns(SmrelWarning, match="trimmed: 1"):
        panel = read(rows, faulty="trim", origin=0, end=4, **options)
    assert histories(panel) == {"A": expected}


def test_dropping_says_that_failures_go_too():
    rows = [("A", 0, "ok"), ("A", 2, "dead"), ("A", 3, "ok"), ("B", 0, "ok")]
    with pytest.warns(SmrelWarning, match="1 failed.*faulty='trim'"):
        long(rows, faulty="drop", end=4, **DEATH)


def test_a_log_that_restates_states_needs_an_end_and_weekly_snapshots_do_not():
    states = ["ok", "ok", "worn", "bad"]
    with pytest.warns(SmrelWarning, match="log of changes"):
        long([("A", day, state) for day, state in zip([0, 40, 150, 330], states, strict=True)])
    long([("A", 7 * week, state) for week, state in enumerate(states)])


class TestSteps:
    @lenient
    def test_auto_takes_the_coarsest_step_that_loses_under_a_hundredth(self):
        rng = np.random.default_rng(0)
        start = rng.uniform(0, 2000, 400)
        table = pd.DataFrame({"unit": range(400), "start": start})
        table["stop"] = start + rng.exponential(30, 400)

        def read(step):
            return outages(table, step=step, origin=0, end=2200, units=400)

        def lost(step):
            return (np.ceil(table.start / step) == np.ceil(table.stop / step)).sum()

        coarsest = next(step for step in (20, 10, 5, 2, 1, 0.5, 0.2, 0.1) if lost(step) < 4)
        assert read("auto").time.step == coarsest
        lines = account(read(50))
        assert lines["failures lost to the grid"] == lost(50)
        assert float(lines["step that would do"]) == coarsest

    def test_auto_is_no_finer_than_the_table(self):
        days = pd.date_range("2024-01-01", periods=9)
        rows = [("A", day, "ok") for day in days[:8]] + [("A", days[8], "dead")]
        rows += [("B", day, "ok") for day in days[:6]]
        assert account(long(rows, step="auto", **DEATH))["step chosen"] == "1 day"

    def test_a_step_that_bends_the_curve_is_said_and_the_advised_one_does_not(self):
        rng = np.random.default_rng(1)
        life, watched = rng.exponential(1000, 10_000), rng.uniform(0, 1500, 10_000)
        table = pd.DataFrame({"t": np.minimum(life, watched), "x": life <= watched})
        with pytest.warns(SmrelWarning, match="too high. Use step="):
            lines = account(smrel.from_lifetimes(table, time="t", failed="x", step=360))
        step = float(lines["step that would do"])
        fit = smrel.from_lifetimes(table, time="t", failed="x", step=step).smrel.estimate()
        survival = fit.reliability(until=round(700 / step)).value[-1]
        assert survival == pytest.approx(np.exp(-0.7), abs=0.015)

    def test_no_step_is_advised_for_an_outage_of_no_length(self):
        with pytest.warns(SmrelWarning, match="have them all.$"):
            outages([("A", 1.5, 1.5)], origin=0, end=4, units=1)
