"""The simulated fleets of `coverage_grid`: a system, its size, and how it is watched."""

from typing import NamedTuple

import numpy as np
from scipy import stats

import smrel_xr as smrel
from tests.models import alternating, random_model, textile, two_states

HORIZON = 60


def hazard_of(survival):
    return 1 - survival[1:] / survival[:-1]


def weibull(shape, scale):
    return hazard_of(np.exp(-((np.arange(HORIZON + 1) / scale) ** shape)))


def rare(failures, repair=0.0):
    """About so many failures among 100 units."""
    return two_states(failures / 100 / HORIZON, repair)


def two_modes():
    early, late = weibull(0.6, 600), weibull(3, 80)
    hazard = np.eye(3)[:, None].repeat(HORIZON, axis=1)
    hazard[0] = np.column_stack([1 - early - late, early, late])
    return smrel.Model([1, 0, 0], hazard, down=[1, 2])


def seldom_down_at_first():
    return smrel.Model([0.9, 0.1], [[[0.95, 0.05]], [[0.2, 0.8]]], down=1)


def wear_then_failure():
    hazard = [[[0.9897, 0.01, 0.0003]], [[0.05, 0.945, 0.005]], [[0.25, 0, 0.75]]]
    return smrel.Model([1, 0, 0], hazard, down=2)


class Setting(NamedTuple):
    """Each unit follows one of the `models`, at random. `shape` is a true shape of the hazards."""

    models: tuple
    n_units: int
    watched: str = "fully"
    shape: str | None = None

    def panels(self, count, rng):
        """Independent samples, with every unit on its own clock."""
        total, times = self.n_units * count, np.arange(HORIZON + 1)
        panels = [model.simulate(total, HORIZON, rng=rng) for model in self.models]
        kinds = rng.integers(len(panels), size=(total, 1))
        codes = np.choose(kinds, [panel.state.to_numpy() for panel in panels])
        half = rng.integers(1, 2 * HORIZON, (total, 1))
        entry = np.where(half < HORIZON, half // 2, 0) * (self.watched == "late entry")
        codes[times < entry] = -1
        if self.watched == "censored":
            codes[times > half] = -1
        if self.watched == "gaps":
            codes[(rng.random(codes.shape) < 0.05) & (times > 0)] = -1
        model = self.models[0]
        options = {"labels": range(len(model.states)), "absorbing": self._codes(model.absorbing)}
        for own in np.split(np.arange(total), count):
            if self.watched == "late entry" and model.absorbing:
                # A unit that failed before it could enter is never heard of.
                own = own[codes[own, entry[own, 0]] == 0]
                options["entry_age"] = entry[own, 0]
            yield smrel.as_panel(codes[own], down=self._codes(model.down), **options)

    def _codes(self, labels):
        return [self.models[0].states.index(label) for label in labels]


_LONG_TAILED = hazard_of(stats.lognorm.sf(np.arange(HORIZON + 1), 1.2, scale=3))
_WEARING, _EARLY = two_states(weibull(3, 40), 0), two_states(weibull(0.5, 100), 0)
_UNLIKE = two_states(0.005, 0.2), two_states(0.06, 0.2)
SETTINGS = {
    "one life, 0.5 failures": Setting((rare(0.5),), 100, shape="exponential"),
    "one life, 3 failures": Setting((rare(3),), 100, shape="weibull"),
    "one life, 10 failures, late entry": Setting((rare(14),), 100, "late entry", "exponential"),
    "wear-out, 20 units": Setting((_WEARING,), 20, shape="weibull"),
    "wear-out, 20 units, censored": Setting((_WEARING,), 20, "censored", "weibull"),
    "early failures, 30 units, late entry": Setting((_EARLY,), 30, "late entry", "weibull"),
    "two modes, 30 units, gaps": Setting((two_modes(),), 30, "gaps"),
    "repairs, 3 failures": Setting((rare(3, 0.2),), 100, shape="exponential"),
    "repairs, 10 failures, censored": Setting((rare(13, 0.2),), 100, "censored", "exponential"),
    "repairs, 50 failures": Setting((rare(50, 0.2),), 100),
    "long-tailed repairs, 5 failures": Setting((rare(5, _LONG_TAILED),), 100),
    "long-tailed repairs, 20 failures": Setting((rare(20, _LONG_TAILED),), 100),
    "long-tailed repairs, 80 failures": Setting((rare(80, _LONG_TAILED),), 100),
    "three states, 5 failures": Setting((wear_then_failure(),), 100),
    "alternating, 20 units, censored": Setting((alternating(),), 20, "censored"),
    "textile, 50 units, late entry": Setting((textile(),), 50, "late entry"),
    "a tenth start down, 20 units": Setting((seldom_down_at_first(),), 20),
    "random start, 20 units, gaps": Setting((random_model(1, 3),), 20, "gaps"),
    "unlike units, 20": Setting(_UNLIKE, 20),
    "unlike units, 500": Setting(_UNLIKE, 500),
}
