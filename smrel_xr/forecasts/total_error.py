"""What a forecast keeps of its errors, so that any selection of its units has limits for its total.

Units are pooled in classes of state and age. The covariance of the classes' relative errors
is small enough for the attributes of `expected_failures`, and is stored with them.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any, Self

import numpy as np

from smrel_xr.arrays import Array, Floats, Ints, Mask, ratio
from smrel_xr.chain.lookahead import Outlook, fleet_failures, outlook
from smrel_xr.forecasts.by_age import Prospects
from smrel_xr.hazards.base import FittedChain
from smrel_xr.inference.covariance import PRODUCT_SIZED
from smrel_xr.inference.prediction_limits import FutureCount

_MOST_CLASSES, _MOST_BY_STATE = 48, 24
_MOST_WORK = 2 * 10**8  # Each class costs the square of the window.
_AGES = 2**32  # A class starts at the key: state times this, plus the age, plus 1.


@dataclass(frozen=True)
class TotalError:
    """By class, a unit that expects m failures has the variance m + `burstiness` m^2."""

    class_keys: Array
    burstiness: Array
    fit_covariance: Array
    one_failure: Array  # What a unit would expect, had the fleet failed just once.
    fails_once: Array
    # If a smooth hazard kept its slope past the ages seen: the factor on each class, and its error.
    trend: Array
    trend_covariance: Array

    @classmethod
    def of(cls, prospects: Prospects, *, same_units: bool) -> Self:
        context, ahead = prospects.context, prospects.ahead
        classes = list(_classes(prospects, same_units))
        fleets = [(state, units) for _, state, units in classes]
        pairs, squares = (
            np.array([table[state, :-1] @ units for state, units in fleets])
            for table in (ahead.failure_pairs, ahead.expected_failures**2)
        )
        fitted, down = prospects.source.fitted, prospects.down
        covariance = trend_covariance = _covariance(fitted, down, ahead, fleets)
        trend = np.ones(len(classes))
        if (other := fitted.with_trends()) is not fitted:
            trended = outlook(other.chain, down, prospects.within)
            trend_covariance = _covariance(other, down, trended, fleets)
            trend = np.array([_factor(ahead, trended, *own, same_units) for own in classes])
        up_time = context.counts.exposure[~down]
        return cls(
            np.array([key for key, _, _ in classes]),
            ratio(pairs, squares) - 1,
            covariance,
            np.array(prospects.within / max(up_time.sum(), 1)),
            np.array(int(not context.has_repairs)),
            trend,
            trend_covariance,
        )

    def to_attrs(self) -> dict[str, Any]:
        return {name: value.ravel().tolist() for name, value in vars(self).items()}

    @classmethod
    def from_attrs(cls, attrs: Mapping[str, Any]) -> Self | None:
        names = [field.name for field in fields(cls)]
        return cls(*(np.ravel(attrs[name]) for name in names)) if {*names} <= {*attrs} else None

    def sums(self, state: Ints, age: Ints, expected: Floats, factor_variance: Floats) -> Floats:
        """Of some units: their variance by chance, and then their expected failures by class.

        `factor_variance` is the relative variance of each unit's own rate of failure.
        """
        keys = state.astype(np.int64) * _AGES + age + 1
        classes = np.searchsorted(self.class_keys, keys, "right") - 1
        spread = (self.burstiness[classes] + 1) * (factor_variance + 1) - 1
        by_class = np.bincount(classes, expected, len(self.class_keys))
        return np.append((expected * (1 + spread * expected)).sum(), by_class)

    def count(self, sums: Floats, n_units: int) -> FutureCount:
        chance, by_class = max(float(sums[0]), 0), sums[1:]
        most = n_units if self.fails_once else np.inf

        def of(by_class: Floats, covariance: Array, chance: float) -> FutureCount:
            mean = min(float(by_class.sum()), most)
            fit_error = max(float(np.outer(by_class, by_class).ravel() @ covariance.ravel()), 0)
            weight = fit_error / mean if mean else n_units * self.one_failure.item()
            return FutureCount(mean, chance, fit_error, weight, most)

        held, trended = of(by_class, self.fit_covariance, chance), by_class * self.trend
        if (trended == by_class).all():
            return held
        chance *= trended.sum() / held.mean
        return held._replace(rival=of(trended, self.trend_covariance, chance))


def _classes(prospects: Prospects, same_units: bool) -> Iterator[tuple[int, int, Floats]]:
    """Each class's first key, its state, and a guess at how its units are spread over the ages."""
    up, source = np.flatnonzero(~prospects.down).tolist(), prospects.source
    ages, n = np.arange(source.scheme.n_ages), min(_MOST_BY_STATE, _MOST_CLASSES // len(up) + 1)
    n = min(n, max(3, _MOST_WORK // prospects.within**2))
    stop = min(prospects.oldest + 1, len(ages))
    edges = np.unique(np.geomspace(1, stop, n).round())
    for state in up:
        if prospects.context.shapes:
            yield state * _AGES, state, prospects.possible_ages(state, prospects.horizon // 2)
        # Most sojourns that were last seen still going are those of the horizon.
        last_seen = np.append(0, source.histogram[state, :-1, state]) * same_units
        units = (np.maximum(last_seen, 0) + 1e-3) * ~prospects.is_beyond_data[state, :-1]
        for first, last in pairwise([0, *map(int, edges)]):
            yield state * _AGES + first + 1, state, units * ((first <= ages) & (ages < last))


def _factor(
    held: Outlook, trended: Outlook, key: int, state: int, units: Floats, same_units: bool
) -> float:
    """Of a class. Where its units' ages are a guess, take the oldest, which trends move most."""
    if not same_units and key % _AGES:
        units = np.arange(len(units)) == np.flatnonzero(units).max(initial=-1)
    before, after = (own.expected_failures[state, :-1] @ units for own in (held, trended))
    return float(after / before) if before else 1.0


def _covariance(
    fitted: FittedChain, down: Mask, ahead: Outlook, fleets: list[tuple[int, Floats]]
) -> Floats:
    """Of the classes' relative errors. Gradients are large, so a few classes are done at a time."""
    columns, size = [], max(1, 2 * PRODUCT_SIZED // fitted.chain.rows.size)
    for first in range(0, len(fleets), size):
        some = fleets[first : first + size]
        totals = fleet_failures(fitted.chain, down, ahead, some)
        blocks = [np.zeros((0, len(some))), *fitted.error_root(totals).blocks(PRODUCT_SIZED)]
        columns.append(ratio(np.vstack(blocks), totals.value))
    root = np.hstack(columns)
    return np.asarray(root.T @ root)
