"""The chain on which an estimate's error is judged when few jumps were seen.

A fitted chain gives no variance to a jump that it never saw, nor to the ages past its longest
sojourn. The reference chain mixes in a few sojourns of a plain law, and so has a variance
wherever the truth may have one. It never moves an estimate.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smrel_xr.arrays import Array, Floats, Mask, ratio
from smrel_xr.chain.aalen_johansen import calendar_curves
from smrel_xr.chain.law import Chain
from smrel_xr.chain.renewal import Rewards
from smrel_xr.hazards.base import FittedChain
from smrel_xr.hazards.per_age.plug_in import PerAgeChain

# The plain law counts for as much as this many jumps of each kind.
_PRIOR_JUMPS = 3.0
# It is geometric with an uncertain rate, so that its tail falls as this power of the age: the
# longest tail of a whole power that has a variance.
_TAIL = 3.0
# Most samples of repair times lack the rare long ones. So its repairs take this much longer.
_SLOWER_REPAIRS = 2.5
_TINY = 1e-200


class PlainLaw(NamedTuple):
    hazard: Floats  # [state, age]
    shares: Floats  # [state, to]: of the jumps

    def outcomes(self, state: int) -> Floats:
        """[to, age]: the state's rows."""
        rows = self.shares[state, :, None] * self.hazard[state]
        rows[state] = 1 - self.hazard[state]
        return np.asarray(rows)


@dataclass(frozen=True, eq=False)
class Reference:
    fitted: FittedChain
    chain: Chain
    sizes: Floats  # [state, age]: the steps at risk that this chain would have had
    plain: PlainLaw
    jumps: Floats  # [state, to]: those seen, a half for one that is possible, else 0

    @classmethod
    def of(cls, fitted: FittedChain, down: Mask) -> "Reference":
        chain = fitted.chain
        jumps = _possible_jumps(fitted, down)
        plain, rows = _plain_law(fitted, jumps, down), chain.rows.copy()
        for state in np.flatnonzero(~chain.absorbing).tolist():
            own = (_mixed if fitted.by_age[state] else _with_unseen_jumps)(fitted, plain, state)
            rows[state] = ratio(own, own.sum(axis=0)).T
        mixed = replace(
            chain, initial=_initial(fitted, down), rows=rows, known=np.ones_like(chain.known)
        )
        sizes = _sizes_by_time(fitted, mixed) if chain.calendar else _sizes_by_age(fitted, mixed)
        return cls(fitted, mixed, np.maximum(sizes, _TINY), plain, jumps)

    @property
    def sample(self) -> PerAgeChain:
        """The counts that this chain would give on average."""
        transitions = self.sizes[..., None] * self.chain.rows
        return PerAgeChain(self.chain, transitions, self.fitted.n_initial)

    def completed(self, share: float = 0) -> Chain:
        """The fitted chain, with these rows where it has none, and a `share` of them elsewhere."""
        own = self.fitted.exact or self.fitted.chain
        shares = np.where(own.unexposed, 1, share)[..., None]
        rows = (1 - shares) * own.rows + shares * self.chain.rows
        return replace(self.chain, initial=own.initial, rows=rows)


def _possible_jumps(fitted: FittedChain, down: Mask) -> Floats:
    """Besides those seen, any up state may fail, and a down state that none left be repaired."""
    chain = fitted.chain
    seen = _totals(fitted.transitions) * (1 - np.eye(chain.n_states))
    stuck = down & ~seen.any(axis=1)
    possible = chain.has_jump | np.outer(~down, down) | np.outer(stuck, ~down)
    return np.where(possible & ~chain.absorbing[:, None], np.maximum(seen, 0.5), 0)


def _initial(fitted: FittedChain, down: Mask) -> Floats:
    """A unit may start down if it can be repaired, or if the units start in several states."""
    chain = fitted.chain
    if not (fitted.by_age.all() and chain.initial.any() and fitted.n_initial):
        return chain.initial
    possible = down & (~chain.absorbing | (np.count_nonzero(chain.initial) > 1))
    law = np.maximum(chain.initial, possible * 0.5 / fitted.n_initial)
    return np.asarray(law / law.sum())


def _plain_law(fitted: FittedChain, jumps: Floats, down: Mask) -> PlainLaw:
    """Each state is left at its pooled rate; one that nobody was in, about once in all its ages."""
    chain, n_ages = fitted.chain, fitted.exposure.shape[1]
    exposure, leaving = fitted.exposure.sum(axis=1), jumps.sum(axis=1)
    stays = np.maximum(np.einsum("iai->i", fitted.transitions), 0.5)
    rate = np.where(exposure > 0, leaving / (leaving + stays), 1 / (n_ages + 1))[:, None]
    slow = rate / np.where(down, _SLOWER_REPAIRS, 1)[:, None]
    falling = _TAIL * slow / (_TAIL - 1 + slow * np.arange(1, n_ages + 1))
    steps = 1 if chain.durations is None else np.gradient(chain.durations)
    constant = -np.expm1(np.log1p(-rate) * steps)
    hazard = np.where(fitted.by_age[:, None] & (not chain.calendar), falling, constant)
    return PlainLaw(hazard, ratio(jumps, leaving[:, None]))


def _with_unseen_jumps(fitted: FittedChain, plain: PlainLaw, state: int) -> Floats:
    """[to, age]: a shape's own rows, which know all ages, but only the kinds of jump seen."""
    chain = fitted.chain
    unseen = (plain.shares[state] * ~chain.has_jump[state])[:, None] * plain.hazard[state]
    return np.asarray(chain.rows[state].T * (1 - unseen.sum(axis=0)) + unseen)


def _mixed(fitted: FittedChain, plain: PlainLaw, state: int) -> Floats:
    """[to, age]: each outcome, as if the plain law's sojourns had been seen beside its own."""
    chain, counts = fitted.chain, _totals(fitted.transitions[state])
    counts[state] = min(counts[state], counts.sum() - counts[state])
    own = (fitted.exposure[state] > 0) * 1.0
    prior = np.full(len(own), _PRIOR_JUMPS)
    if not chain.calendar:
        own *= chain.survival[state, :-1]
        prior[1:] *= (1 - plain.hazard[state, :-1]).cumprod().clip(_TINY)
    share = prior / (prior + own * counts[:, None])
    return np.asarray((1 - share) * chain.rows[state].T + share * plain.outcomes(state))


def _totals(transitions: Array) -> Floats:
    """Over the ages."""
    return np.asarray(np.einsum("...aj->...j", transitions) * 1.0)


def _sizes_by_age(fitted: FittedChain, mixed: Chain) -> Floats:
    """As many sojourns as Peto counts behind each age, times the share that reaches it."""
    exposure, reach = fitted.exposure, fitted.chain.survival[:, :-1]
    counted = (exposure > 0) & (reach > _TINY)
    sizes = _carried(ratio(exposure * counted, reach), counted) * mixed.survival[:, :-1]
    return np.where((exposure > 0) & ~counted, exposure, sizes)


def _sizes_by_time(fitted: FittedChain, mixed: Chain) -> Floats:
    """The units at risk at each time, shared among the states as the chain has them."""
    n, moving = mixed.n_states, ~mixed.absorbing
    rewards = Rewards(np.eye(n), np.zeros((n, n, n)), np.ones(n, bool))
    occupancy = calendar_curves(mixed, rewards).value[:, :-1]
    at_risk = fitted.exposure[moving].sum(axis=0, keepdims=True)
    units = ratio(at_risk, occupancy[moving].sum(axis=0))
    sizes = _carried(units, units > 0) * occupancy
    return np.where(sizes > _TINY, sizes, np.maximum(fitted.exposure, 1))


def _carried(values: Array, given: Mask) -> Floats:
    """Along each row, the last value that was given, and at least 1."""
    last = np.maximum.accumulate(np.where(given, np.arange(given.shape[1]), -1), axis=1)
    return np.where(last < 0, 1.0, np.take_along_axis(values, last, axis=1).clip(1))
