"""How often each test of `fit.check()` rejects at 5%, under true models and under violations."""

import warnings

import numpy as np

import smrel_xr as smrel
from benchmarks.coverage import samples
from benchmarks.timing import markdown_table
from tests.models import alternating, textile

UNITS, HORIZON = 500, 50
NULL_REPLICATIONS, VIOLATION_REPLICATIONS = 2000, 200
TESTS = ("estimators", "first_sojourns", "calendar_time", "age")


def markov():
    rows = [[0.92, 0.06, 0.02], [0.1, 0.8, 0.1], [0.3, 0.0, 0.7]]
    return smrel.Model([0.8, 0.2, 0], np.array(rows)[:, None], down=2)


def two_states(failure_probability, rng):
    """A panel in which an up unit fails with a probability of (unit, time, age, has failed)."""
    unit, codes = np.arange(UNITS), np.zeros((UNITS, HORIZON + 1), np.int8)
    age, has_failed = np.zeros(UNITS, int), np.zeros(UNITS, bool)
    for time in range(HORIZON):
        down = codes[:, time] == 1
        jumps = rng.random(UNITS) < np.where(
            down, 0.3, failure_probability(unit, time, age, has_failed)
        )
        codes[:, time + 1] = down ^ jumps
        age, has_failed = np.where(jumps, 0, age + 1), has_failed | down
    return smrel.as_panel(codes, labels=[0, 1], down=1)


VIOLATIONS = {
    "half the units fail 5 times as often": lambda unit, *_: 0.015 + 0.06 * (unit % 2),
    "repaired units fail 1.5 times as often": lambda *state: 0.04 + 0.02 * state[-1],
    "failures double in steps 30 to 39": lambda _, time, *__: 0.04 * (1 + (time // 10 == 3)),
    "failures double with age, by 30 steps": lambda _, __, age, ___: 0.03 + 0.001 * age,
}


def row(title, panels):
    pvalues = [
        panel.smrel.estimate(max_unexposed=1).check().pvalue.sel(test=list(TESTS))
        for panel in panels
    ]
    return title, *(f"{rate:.3f}" for rate in (np.array(pvalues) < 0.05).mean(axis=0))


def rows(rng):
    for model in (markov, alternating, textile):
        for censored in (False, True):
            panels = samples(model(), UNITS, HORIZON, censored, NULL_REPLICATIONS, rng)
            yield row(f"true: {model.__name__}" + ", censored" * censored, panels)
    for title, probability in VIOLATIONS.items():
        yield row(title, (two_states(probability, rng) for _ in range(VIOLATION_REPLICATIONS)))


def main():
    warnings.simplefilter("ignore", smrel.SmrelWarning)
    markdown_table(["Data", *TESTS], rows(np.random.default_rng(0)))


if __name__ == "__main__":
    main()
