"""Curves of a unit that has already spent some time in its state."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from smrel_xr.arrays import Array, Floats, Mask
from smrel_xr.chain.differentiable import Differentiable, primitive
from smrel_xr.chain.law import Chain, Directions, RowChanges
from smrel_xr.chain.renewal import Rewards, renewal_curves
from smrel_xr.chain.weighted_sums import Derivatives


def aged_curves(
    chain: Chain, rewards: Rewards, start: int, age: int, horizon: int
) -> Differentiable:
    """`renewal_curves` from `age` in `start`.

    The rest of the first sojourn becomes a state of its own, the last, which nothing enters.
    """
    rest, with_rest = chain.n_states, np.append(np.arange(chain.n_states), start)

    def from_age(by_age: Array) -> Array:
        return np.concatenate([by_age[age:], np.zeros_like(by_age[:age])])

    def of_rest(by_outcome: Floats) -> Floats:
        outcomes = _widened(by_outcome)
        outcomes[..., [start, rest]] = outcomes[..., [rest, start]]
        return outcomes

    wider = Chain(
        _widened(chain.initial),
        np.concatenate([_widened(chain.rows), of_rest(from_age(chain.rows[start]))[None]]),
        np.vstack([chain.known, from_age(chain.known[start])]),
        np.append(chain.absorbing, False),
    )
    own_rewards = Rewards(
        rewards.in_state[:, with_rest],
        _widened(rewards.on_jump[:, with_rest]),
        rewards.inside[with_rest],
    )
    curves = renewal_curves(wider, own_rewards, rest, horizon)

    def derivatives(of_wider: Derivatives, batches: Sequence[RowChanges]) -> Iterator[Floats]:
        # A row of `start` matters twice: in the rest of the first sojourn, and in later ones.
        reached = [(batch.ages >= age) & (batch.state == start) for batch in batches]
        first = [
            RowChanges(rest, batch.ages[own] - age, of_rest(batch.changes[own]))
            for batch, own in zip(batches, reached, strict=True)
            if own.any()
        ]
        later = [batch._replace(changes=_widened(batch.changes)) for batch in batches]
        of_first = of_wider(wider, first)
        for total, own in zip(of_wider(wider, later), reached, strict=True):
            if own.any():
                total[own] += next(of_first)
            yield total

    def along(directions: Directions) -> Floats:
        batches = [Directions(directions.state, _widened(directions.changes))]
        if directions.state == start:
            older = from_age(directions.changes.swapaxes(0, 1)).swapaxes(0, 1)
            batches.append(Directions(rest, of_rest(older)))
        return np.asarray(sum(curves.derivatives(wider, batches)))

    def required() -> Mask:
        rows = curves.required(wider).copy()
        rows[start, age:] |= rows[rest, : rows.shape[1] - age]
        return rows[:rest]

    return primitive(
        chain,
        curves.value,
        curves.unexposed_mass,
        partial(derivatives, curves.derivatives),
        required,
        along,
        lambda sums: partial(derivatives, curves.of_sums(sums)),
    )


def _widened(by_state: Floats) -> Floats:
    return np.concatenate([by_state, np.zeros((*by_state.shape[:-1], 1))], axis=-1)
