"""What the next steps hold for a unit of each state and age."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smrel_xr.arrays import Floats, Mask, ratio
from smrel_xr.chain.differentiable import Differentiable, primitive
from smrel_xr.chain.law import INITIAL, Chain, Directions, RowChanges
from smrel_xr.jit import loop

_NEGLIGIBLE = 1e-14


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
    beyond = np.eye(chain.n_states)[:, None, :] * chain.absorbing[:, None, None]
    rows = np.concatenate([chain.rows, beyond], axis=1).transpose(0, 2, 1).copy()
    up, unknown = np.outer(~down, np.ones(rows.shape[-1])), np.where(rows.any(axis=1), 0.0, 1.0)
    fails, is_failure = rows[:, down].sum(axis=1) * up, np.outer(~down, down)

    def until_failure(gains: Floats) -> Floats:
        return _totals(rows * up[:, None], gains * up, np.zeros((within, *is_failure.shape)))[0]

    def with_repairs(gains: Floats, on_jump: Floats | float = 0) -> tuple[Floats, Floats]:
        return _totals(rows, gains, np.zeros((within, *is_failure.shape)) + on_jump)

    failures, from_entry = with_repairs(fails)
    return Outlook(
        failure_probability=until_failure(fails),
        mass_before_failure=until_failure(unknown),
        expected_up_time=with_repairs(up)[0],
        expected_failures=failures,
        mass_with_repairs=with_repairs(unknown)[0],
        failure_pairs=with_repairs(0 * up, 2 * from_entry[:, None] * is_failure)[0],
        from_entry=from_entry,
    )


@loop
def _totals(rows: Floats, gains: Floats, on_jump: Floats) -> tuple[Floats, Floats]:
    """The expected sum of gains[state, age] and of on_jump[steps left, state, to] over the window.

    Also its value [steps, state] from age 0, in each shorter window. `rows` is [state, to, age].
    """
    s, n_ages = gains.shape
    now, later = np.zeros((s, n_ages + 1)), np.zeros((s, n_ages + 1))
    from_entry, jumps = np.zeros((len(on_jump), s)), rows.sum(axis=2) > 0
    for steps in range(len(on_jump)):
        now, later = later, now
        for state in range(s):
            from_entry[steps, state] = later[state, 0]
        for state in range(s):
            own, older, stay, gain = now[state], later[state, 1:], rows[state, state], gains[state]
            for age in range(n_ages):
                own[age] = gain[age] + stay[age] * older[age]
            for to in range(s):
                after, row = from_entry[steps, to] + on_jump[steps, state, to], rows[state, to]
                if to != state and jumps[state, to] and after != 0:
                    for age in range(n_ages):
                        own[age] += row[age] * after
            own[n_ages] = own[n_ages - 1]
    return now[:, :n_ages], from_entry


def with_jumps_scaled(chain: Chain, scaled: Mask, factor: float) -> Chain:
    """The chain whose increments of the hazards `scaled[state, to]` are `factor` times as large."""
    states = scaled.any(axis=1)
    jumps = chain.jumps[states]
    leaves = jumps.sum(axis=-1, keepdims=True)
    hazards = ratio(jumps, leaves) * -np.log1p(-np.minimum(leaves, 1 - 1e-16))
    hazards *= np.where(scaled[states, None], factor, 1)
    total = hazards.sum(axis=-1, keepdims=True)
    stays = np.eye(chain.n_states)[states, None] * chain.rows[states].any(axis=-1, keepdims=True)
    rows = chain.rows.copy()
    rows[states] = ratio(hazards, total) * -np.expm1(-total) + stays * np.exp(-total)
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
            if reach[k + 1] < _NEGLIGIBLE * reach[0]:
                steps = k + 1
                break
        for k in range(steps - 1, -1, -1):
            gradient[state, age + k, state] += reach[k] * if_it_stays
            if_it_stays *= rows[state, age + k, state]
            for to in range(s):
                if to != state:
                    failures = is_failure[state, to] + from_entry[within - time - k - 1, to]
                    gradient[state, age + k, to] += reach[k] * failures
                    entries[time + k + 1, to] += reach[k] * rows[state, age + k, to]
                    if_it_stays += rows[state, age + k, to] * failures
