"""How failures depend on age: on Weibull paper, and in words."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import xarray as xr

from smrel_xr.arrays import Floats, ratio
from smrel_xr.display.plots.weibull_paper import Mode
from smrel_xr.display.scales import Clock
from smrel_xr.errors import silenced
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.estimates.shaped_hazard import spread
from smrel_xr.fits import assuming
from smrel_xr.fits.base import FitBase
from smrel_xr.fits.context import FitContext
from smrel_xr.fits.scope import Scope
from smrel_xr.hazards.shapes.likelihood import Steps
from smrel_xr.hazards.shapes.state_law import StateLaw, range_seen, steps_from
from smrel_xr.panel.schema import Label

_MOST_POINTS = 150
# Rates are compared at the ages below which these shares of the time at risk lie.
_SHARES = (0.005, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.995)
_CRITICAL_VALUE, _MATERIAL, _WIDE = 2.5, 1.25, 3.0


def failure_modes(context: FitContext) -> list[tuple[int, int]]:
    """The transitions from up to down that were seen at a known age, the most frequent first."""
    down = context.states.is_down
    counts = context.counts.transitions.sum(axis=1) * np.outer(~down, down)
    pairs = [(state, to) for state, to in np.argwhere(counts > 0).tolist()]
    return sorted(pairs, key=lambda pair: -counts[pair])


def with_up_states(context: FitContext, shape: str) -> FitContext:
    states = context.states
    up = [label for label in states.labels if label not in (*states.down, *states.absorbing)]
    if all(assuming.shapes(context).get(label) == shape for label in up):
        return context
    return assuming.with_shapes(context, dict.fromkeys(up, shape))


def with_pooled_ages(context: FitContext, width: int) -> FitContext:
    """The counts by age, in steps so many times as long. They serve only to fit and draw shapes."""
    counts, step = context.counts, context.labelled.step
    starts, ages = np.arange(0, context.n_ages, width), np.arange(context.n_ages)
    pooled = np.add.reduceat(counts.transitions, starts, axis=1).astype(float)
    for state, own in enumerate(counts.transitions):
        # A stay is a share of a long step, and a unit that leaves takes back those before it.
        leaving = own.sum(axis=1) - own[:, state]
        stays = np.add.reduceat(own[:, state] - leaving * (ages % width), starts)
        pooled[state, :, state] = stays.clip(0) / width
    counts = replace(
        counts,
        transitions=pooled,
        late_entries=np.zeros(pooled.shape[:2]),
        exposed_units=counts.exposed_units[:, starts],
        observed=counts.observed[::width],
    )
    step = replace(step, size=step.size * width)
    labelled = replace(context.labelled, counts=counts, step=step, known_rows=None)
    return FitContext(labelled, context.states, context.sample, context.max_unexposed)


def failure_hazard(fit: FitBase) -> Estimate:
    """From the up states to the down ones: by the fit's own shapes, or else by the smooth one."""
    up = [label for label in fit.states if label not in (*fit.down, *fit.absorbing)]
    if (shapes := dict.fromkeys(up, "smooth") | fit.shapes) != fit.shapes:
        fit = fit._of(assuming.with_shapes(fit._context, shapes))
    with silenced():
        return fit.hazard().sel(state=up, to=list(fit.down))


def weibull_paper(context: FitContext, confidence_level: float) -> Iterator[Mode]:
    """Each mode's points are its product-limit curve, with the other ways out as censoring."""
    if not (modes := failure_modes(context)):
        return
    parameters, names = (
        assuming.parameters(with_up_states(context, "weibull")),
        context.states.labels,
    )
    for state, to in modes:
        own = parameters.sel(state=names[state], to=names[to], parameter=["scale", "shape"])
        scale, shape = own.value.to_numpy()
        steps, targets = steps_from(state, context.counts.transitions[state])
        # Where all units entered late, the share that failed before is the line's.
        before = np.nan_to_num((steps.ages[0] / scale) ** shape)
        ages, heights = _points(steps, steps.jumps[targets == to][0], before)
        line = None
        if np.isfinite(shape):
            drawn = np.geomspace(ages[0] / 1.2, max(ages[-1], range_seen(steps)[1]) * 1.2, 60)
            logs = own.transform(lambda p, t=drawn: p[1] * np.log(t / p[0]))  # type: ignore[misc]
            limits = logs.interval(confidence_level, method="gaussian")
            columns = {name: ("age", np.exp(limits[name].data)) for name in limits}
            line = xr.Dataset(columns, {"age": drawn}, limits.attrs)
        yield Mode(f"{names[state]} to {names[to]}", ages, heights, line, scale, shape)


def _points(steps: Steps, jumps: Floats, before: float) -> tuple[Floats, Floats]:
    """Half a failure short of each drop's end, as is usual, so that the last has a place too."""
    leaves = steps.jumps.sum(axis=0)
    # A lone young unit that fails must not take the curve to 0 for the many that come later.
    stays = np.maximum(steps.stays, 0.5 * (steps.ages < steps.ages[-1])) / steps.exposure
    survival = np.append(1, np.cumprod(np.minimum(stays, 1) ** ratio(jumps, leaves)))
    at = np.flatnonzero(jumps)
    at = at[spread(len(at), _MOST_POINTS)]
    half = (survival[at] - survival[at + 1]) / (2 * np.maximum(jumps[at], 1))
    return steps.ages[at] + 1.0, before - np.log(survival[at + 1] + half)


class Pattern(NamedTuple):
    """`kind` is "early", "wear-out", "bathtub", "hump", "random" or "unclear"."""

    state: Label
    to: Label
    kind: str
    words: str


class _Change(NamedTuple):
    """Of the rate, from one age to a later one."""

    log_ratio: float
    se: float
    first: int
    last: int

    def words(self, clock: Clock) -> str:
        factor = np.exp(abs(self.log_ratio))
        ages = f"{clock.text(self.first) if self.first else 0} and {clock.text(self.last)}"
        return (
            f"{'rises' if self.log_ratio > 0 else 'falls'} by a factor of "
            f"{factor:,.{int(factor < 10)}f} between the ages of {ages}"
        )


_VERDICTS = {
    "early": "Failures come early: the rate {}.",
    "wear-out": "Units wear out: the rate {}.",
    "bathtub": "There are both early failures and wear-out, a bathtub: the rate {}.",
    "hump": "Failures peak in mid-life: the rate {}.",
    "random": "Failures look random: the rate does not change materially with age.{}",
    "unclear": "The failures are too few to tell whether they are early, random or wear-out.{}",
}
_AFTER_REPAIRS = (
    " Age restarts at each repair, so this may be repairs that do not hold, or units that fail "
    "more often than others."
)


def patterns(context: FitContext) -> list[Pattern]:
    """Of each mode of failure, by its smooth hazard."""
    if not (modes := failure_modes(context)):
        return []
    _, fitted = assuming.require_shapes(with_up_states(context, "smooth"), "A pattern")
    found, names, clock = [], context.states.labels, Scope(FitBase._of(context)).clock
    for state, to in modes:
        law = fitted.laws.get(state)
        is_fitted = law is not None and not law.flattened[law.targets == to].any()
        kind, changes = _judge(_changes(law, to)) if law and is_fitted else ("unclear", [])
        words = _VERDICTS[kind].format(", and ".join(c.words(clock) for c in changes))
        words += _AFTER_REPAIRS * (context.has_repairs and kind in ("early", "bathtub"))
        found.append(Pattern(names[state], names[to], kind, words))
    return found


def _changes(law: StateLaw, to: int) -> list[_Change]:
    at_risk, k = law.steps.exposure.cumsum(), law.targets.tolist().index(to)
    ages = np.unique(law.steps.ages[np.searchsorted(at_risk / at_risk[-1], _SHARES)])
    rates = law.increments(ages)
    logs, errors = rates.logs[k], rates.slopes[k] @ law.root[:, law.places[k]].T
    return [
        _Change(logs[j] - logs[i], float(np.linalg.norm(errors[j] - errors[i])), ages[i], ages[j])
        for i, j in combinations(range(len(ages)), 2)
    ]


def _judge(changes: list[_Change]) -> tuple[str, list[_Change]]:
    """By the surest fall and the surest rise, if they are beyond chance and large enough."""

    def assured(change: _Change) -> float:
        return abs(change.log_ratio) - _CRITICAL_VALUE * change.se

    real = [c for c in changes if assured(c) > 0 and abs(c.log_ratio) > np.log(_MATERIAL)]
    fall, rise = (
        max((c for c in real if c.log_ratio * sign > 0), key=assured, default=None)
        for sign in (-1, 1)
    )
    if fall and rise:
        is_bathtub = fall.last < rise.last
        # In words, it is clearest if the second change starts where the first ends.
        turns = [
            [one, other]
            for one, other in product(real, real)
            if one.last == other.first
            and (one.log_ratio < 0) == is_bathtub == (other.log_ratio > 0)
        ]
        apart = [fall, rise] if is_bathtub else [rise, fall]
        both = max(turns, key=lambda pair: sum(map(assured, pair)), default=apart)
        return "bathtub" if is_bathtub else "hump", both
    if one := fall or rise:
        return "early" if fall else "wear-out", [one]
    widest = max((abs(c.log_ratio) + 2 * c.se for c in changes), default=np.inf)
    return "random" if widest < np.log(_WIDE) else "unclear", []
