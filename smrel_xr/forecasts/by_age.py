"""What a fit expects of a unit, by its state and age. Each unit's forecast is looked up here.

A table is [clock, state, steps]. On the first clock the steps are the age. On the second the age
is unknown, and they count how long we have seen the unit in its state.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smrel_xr.arrays import Floats, Ints, Mask, tail_sums
from smrel_xr.chain.law import Chain
from smrel_xr.chain.lookahead import Outlook, outlook, with_jumps_scaled
from smrel_xr.chain.remaining_life import remaining_life
from smrel_xr.estimates.sample import FittedSample
from smrel_xr.fits.context import FitContext
from smrel_xr.hazards.shapes.assumed import AssumedChain, endless_edges
from smrel_xr.hazards.shapes.state_law import range_seen
from smrel_xr.runs.base import Runs

AGE, SEEN_FOR = range(2)
FIGURES = ("failure_probability", "expected_up_time", "expected_failures")


@dataclass(frozen=True, eq=False)
class Prospects:
    """Of units that were watched for `horizon` steps, and whose known ages reach `oldest`."""

    context: FitContext
    within: int
    horizon: int
    oldest: int
    scaled: Mask | None = None  # The jumps that a factor applies to, if not the failures.

    @property
    def down(self) -> Mask:
        return self.context.states.is_down

    @cached_property
    def source(self) -> FittedSample:
        """A fit with shapes goes on to all the ages that a unit may have, or reach."""
        if not self.context.shapes:
            return self.context.sojourns
        oldest = max(self.oldest, int(self._first_sights.max()) + self.horizon)
        return self.context.sojourns_to(oldest + self.within + 1)

    @cached_property
    def ahead(self) -> Outlook:
        return outlook(self.source.chain, self.down, self.within)

    @cached_property
    def is_beyond_data(self) -> Mask:
        """[state, age]."""
        beyond = self.ahead.mass_before_failure > self.context.max_unexposed
        beyond[:, -1] |= ~self.context.states.is_absorbing
        return np.asarray(beyond)

    def figures(self, factor: float = 1.0) -> dict[str, Floats]:
        """The tables for a unit whose rate of failure is `factor` times the fleet's."""
        chain = self._scaled(self.source.chain, factor)
        ahead = self.ahead if factor == 1 else outlook(chain, self.down, self.within)
        by_age = {name: getattr(ahead, name) for name in FIGURES}
        if self.context.shapes:
            by_age["remaining_life"] = self._remaining_life(factor)
            by_age["extrapolated_mass"] = self._extrapolated_mass
        limit = self.context.max_unexposed
        has_none = ~(self._on_both_clocks(self.ahead.mass_before_failure, chain) <= limit)
        has_none[AGE], has_none[:, self.down] = self.is_beyond_data, True
        after_failure = ~(self._on_both_clocks(self.ahead.mass_with_repairs, chain) <= limit)
        return {
            name: np.where(
                has_none | (after_failure & (name in FIGURES[1:])),
                np.nan,
                self._on_both_clocks(table, chain),
            )
            for name, table in by_age.items()
        }

    def expected_so_far(self) -> Floats:
        """The table of the failures to expect in so many steps at risk. NaN if that is unknown."""
        chain = self.source.chain
        fails = np.pad(chain.jumps[..., self.down].sum(axis=-1), [(0, 0), (0, 1)])
        by_step = self._on_both_clocks(fails * ~self.down[:, None], chain)
        return np.pad(by_step.cumsum(axis=-1)[..., :-1], [(0, 0), (0, 0), (1, 0)])

    def possible_ages(self, state: int, seen_for: int) -> Floats:
        """[age]: the weights of the ages that a unit of unknown age may have."""
        survival = self.source.chain.survival[state, :-1]
        at_first_sight = np.arange(len(survival)) - seen_for
        is_possible = (at_first_sight >= 0) & (at_first_sight < self._first_sights[state])
        return np.where(is_possible, survival, 0)

    @cached_property
    def _first_sights(self) -> Ints:
        """By state: a unit of unknown age was younger than this when we first saw it."""
        fitted, limits = self.context.sojourns.fitted, np.full(len(self.down), self.context.n_ages)
        for state, law in fitted.laws.items() if isinstance(fitted, AssumedChain) else ():
            limits[state] = range_seen(law.steps)[1] + 1
        return limits

    def _on_both_clocks(self, by_age: Floats, chain: Chain) -> Floats:
        """An unknown age is any that `possible_ages` allows, as likely as a sojourn reaches it."""
        table = np.stack([by_age, np.full_like(by_age, np.nan)])
        steps = np.arange(self.horizon + 1)
        for state in np.flatnonzero(~self.down) if self.context.shapes else ():
            weights, stop = chain.survival[state], steps + self._first_sights[state]
            terms = np.where(weights > 0, weights * by_age[state], 0)
            total, weight = (
                own[steps] - own[stop] for own in tail_sums(np.array([terms, weights]), 1)
            )
            is_possible = weight > 1e-280
            table[SEEN_FOR, state, steps] = np.where(
                is_possible, total / np.where(is_possible, weight, 1), by_age[state, steps]
            )
        return table

    def _scaled(self, chain: Chain, factor: float) -> Chain:
        jumps = np.outer(~self.down, self.down) if self.scaled is None else self.scaled
        return chain if factor == 1 else with_jumps_scaled(chain, jumps, factor)

    @cached_property
    def _endless(self) -> Chain:
        return self.context.endless(self.source.scheme.n_ages + 1).chain

    def _remaining_life(self, factor: float) -> Floats:
        n_ages = self.source.scheme.n_ages + 1
        chain, widths = self._scaled(self._endless, factor), np.diff(endless_edges(n_ages))
        return remaining_life(chain, self.down, widths, self.context.max_unexposed)[:, :n_ages]

    @cached_property
    def _extrapolated_mass(self) -> Floats:
        seen = self.source.fitted.seen or self.source.chain
        return outlook(seen.exposed_part(), self.down, self.within).mass_before_failure


def places(runs: Runs, chosen: Ints, codes: Ints, shape: tuple[int, ...], lags: Ints) -> Ints:
    """In a flat table: where some runs are, `lags` steps after they began.

    `codes` turns the runs' states into the table's. An unobserved run has the last of them.
    """
    ages = runs.ages[chosen]
    rows = codes[np.maximum(runs.states[chosen], -1)] + (ages < 0) * shape[1]
    return np.asarray(rows * shape[2] + np.minimum(np.maximum(ages, 0) + lags, shape[2] - 1))
