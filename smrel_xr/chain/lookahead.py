"""What the next steps hold for a unit of each state and age."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smrel_xr.arrays import Floats, Mask, ratio
from smrel_xr.chain.differentiable import Differentiable, primitive
from smrel_xr.chain.law import INITIAL, Chain, Directions, RowChanges
from smrel_xr.jit import loop


class Outlook(NamedTuple):
    """Tables by [state, age]. Their last age stands for all that the chain does not cover."""

    failure_probability: Floats
    mass_before_failure: Floats
    expected_up_time: Floats
    expected_failures: Floats
    mass_with_repairs: Floats
    failure_pairs: Floats  # E N (N - 1) of the number of failures.
    from_entry: Floats  # [steps, state]: the expected failures from age 0, in shorter windows.


def outlook(chain: Chain, down: Mask, within: int) -> Outlook:
    """Work back from the end of the window. Up time counts the present step and within - 1 more."""
    s = chain.n_states
    beyond = np.eye(s)[:, None, :] * chain.absorbing[:, None, None]
    rows = np.concatenate([chain.rows, beyond], axis=1)
    unknown = ~rows.any(axis=-1)
    stay = np.einsum("iai->ia", rows)
    jumps = rows * (1 - np.eye(s))[:, None, :]
    up = (~down)[:, None] * np.ones_like(stay)
    fails = jumps[..., down].sum(axis=-1) * up

    def after_step(table: Floats) -> Floats:
        older = np.hstack([table[:, 1:], table[:, -1:]])
        return np.asarray(stay * older + jumps @ table[:, 0])

    now = Outlook(*np.zeros((6, *stay.shape)), np.zeros((within, s)))  # type: ignore[call-arg]
    for steps in range(within):
        again = now.from_entry[steps] = now.expected_failures[:, 0]
        now = now._replace(
            failure_probability=fails + up * after_step(now.failure_probability),
            mass_before_failure=up * (unknown + after_step(now.mass_before_failure)),
            expected_up_time=up + after_step(now.expected_up_time),
            expected_failures=fails + after_step(now.expected_failures),
            mass_with_repairs=unknown + after_step(now.mass_with_repairs),
            failure_pairs=up * (jumps @ (2 * again * down)) + after_step(now.failure_pairs),
        )
    return now


def with_failures_scaled(chain: Chain, down: Mask, factor: float) -> Chain:
    """The chain whose increments of the hazards of failure are `factor` times as large."""
    jumps = chain.jumps[~down]
    leaves = jumps.sum(axis=-1, keepdims=True)
    hazards = ratio(jumps, leaves) * -np.log1p(-np.minimum(leaves, 1 - 1e-16))
    hazards *= np.where(down, factor, 1)
    total = hazards.sum(axis=-1, keepdims=True)
    stays = np.eye(chain.n_states)[~down, None] * chain.rows[~down].any(axis=-1, keepdims=True)
    rows = chain.rows.copy()
    rows[~down] = ratio(hazards, total) * -np.expm1(-total) + stays * np.exp(-total)
    return replace(chain, rows=rows)


def fleet_failures(
    chain: Chain, down: Mask, ahead: Outlook, fleets: Sequence[tuple[int, Floats]]
) -> Differentiable:
    """The expected failures of each fleet, which is a state and its units by age."""
    is_failure, from_entry = np.outer(~down, down) * 1.0, ahead.from_entry
    gradients = np.zeros((len(fleets), *chain.rows.shape))
    for (state, units), gradient in zip(fleets, gradients, strict=True):
        _add_gradient(chain.rows, chain.absorbing, is_failure, from_entry, state, units, gradient)

    def derivatives(batches: Sequence[RowChanges]) -> Iterator[Floats]:
        for state, ages, changes in batches:
            yield np.einsum("kj,fkj->kf", changes * (state != INITIAL), gradients[:, state, ages])

    def along(directions: Directions) -> Floats:
        return np.tensordot(directions.changes, gradients[:, directions.state], ([1, 2], [1, 2]))

    value = np.array([ahead.expected_failures[state, :-1] @ units for state, units in fleets])
    required = np.asarray(gradients.any(axis=0).any(axis=-1))
    return primitive(chain, value, np.zeros(()), derivatives, lambda: required, along)


@loop
def _add_gradient(
    rows: Floats,
    absorbing: Mask,
    is_failure: Floats,
    from_entry: Floats,
    first_state: int,
    units: Floats,
    gradient: Floats,
) -> None:
    """Follow each sojourn of the window: first those under way, then those that they lead to.

    The derivative in p[i, a, j] is the units that take that step, times the failures from then on.
    """
    (within, s), n_ages = from_entry.shape, len(units)
    entries, reach = np.zeros((within + 1, s)), np.zeros(within + 1)
    for sojourn in range(n_ages + within * s):
        if sojourn < n_ages:
            state, age, time, reach[0] = first_state, sojourn, 0, units[sojourn]
        else:
            age, (time, state) = 0, divmod(sojourn - n_ages, s)
            reach[0] = entries[time, state]
        if reach[0] == 0 or absorbing[state]:
            continue
        steps, if_it_stays = min(within - time, n_ages - age), 0.0
        for k in range(steps):
            reach[k + 1] = reach[k] * rows[state, age + k, state]
        for k in range(steps - 1, -1, -1):
            gradient[state, age + k, state] += reach[k] * if_it_stays
            if_it_stays *= rows[state, age + k, state]
            for to in range(s):
                if to != state:
                    failures = is_failure[state, to] + from_entry[within - time - k - 1, to]
                    gradient[state, age + k, to] += reach[k] * failures
                    entries[time + k + 1, to] += reach[k] * rows[state, age + k, to]
                    if_it_stays += rows[state, age + k, to] * failures
