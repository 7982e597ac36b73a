"""A chain that the user gave: its checks, and the errors that a sample of it would have."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from smrel_xr.arrays import Array, Floats, ratio, tail_sums
from smrel_xr.chain.law import Chain, reachable
from smrel_xr.errors import InputError
from smrel_xr.hazards.per_age.plug_in import PerAge, PerAgeChain

_TOLERANCE = 1e-6


class KnownChain(PerAgeChain):
    @property
    def exact(self) -> Chain:
        return Chain.given(self.chain.initial, self.chain.rows, self.chain.absorbing)


@dataclass(frozen=True, eq=False)
class Known:
    """The rows are given, and the counts say only how well a sample would estimate them."""

    rows: Floats
    absorbing: tuple[bool, ...]

    def fit(self, histogram: Array) -> KnownChain:
        fitted = PerAge(self.absorbing).fit(histogram)
        later = fitted.chain.rows[:, self.rows.shape[1] :]
        chain = replace(fitted.chain, rows=np.concatenate([self.rows, later], axis=1))
        return KnownChain(chain, fitted.transitions, fitted.n_initial)


def _numbers(name: str, values: ArrayLike) -> Floats:
    try:
        return np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be an array of numbers, with rows of equal length."
        ) from error


def checked_table(name: str, values: ArrayLike) -> Floats:
    table = _numbers(name, values)
    if table.ndim != 3 or table.shape[0] != table.shape[2] or table.shape[1] == 0:
        raise InputError(f"{name} must have shape (states, ages, states), not {table.shape}.")
    return table


def checked_initial_law(initial: ArrayLike, n_states: int) -> Floats:
    law = _numbers("initial", initial)
    if law.shape != (n_states,) or not (law >= 0).all() or abs(law.sum() - 1) > _TOLERANCE:
        raise InputError(f"initial={initial!r} must be {n_states} probabilities that add up to 1.")
    return np.asarray(law / law.sum())


def checked_rows(rows: Floats, initial: Floats, names: Sequence[object]) -> Floats:
    """Rows that add up to 1 exactly, or are 0. Only unknown and unreachable rows may be 0."""
    unknown = np.isnan(rows).sum(axis=-1) == len(rows)
    rows = np.where(unknown[..., None] | ((rows < 0) & (rows > -1e-12)), 0, rows)
    totals = rows.sum(axis=-1)
    chain = Chain.given(initial, rows, np.zeros(len(rows), bool))
    visited = reachable(initial, chain.kernel)
    may_be_empty = unknown | ~visited[:, None] | (chain.survival[:, :-1] == 0)
    fine = (rows >= 0).all(axis=-1) & (
        (np.abs(totals - 1) <= _TOLERANCE) | (may_be_empty & (totals == 0))
    )
    if not fine.all():
        state, age = np.argwhere(~fine)[0]
        raise InputError(
            f"hazard of {names[state]!r} at age {age} is {rows[state, age].tolist()}. "
            "A row holds probabilities that add up to 1, that of staying included."
        )
    return ratio(rows, totals[..., None])


def rows_of_kernel(table: Floats, names: Sequence[object]) -> Floats:
    totals = table.sum(axis=(1, 2))
    for state, total in enumerate(totals):
        if not (table[state] >= 0).all() or table[state, :, state].any():
            raise InputError(
                f"The kernel of state {names[state]!r} must hold no negative or missing "
                "entry, and none from the state to itself."
            )
        if total != 0 and abs(total - 1) > _TOLERANCE:
            raise InputError(
                f"The kernel of state {names[state]!r} adds up to {total:.9g}, not 1. Give "
                "longer durations, or use Model(initial, hazard), whose last age repeats."
            )
    # Summed from the tail, so that small survival probabilities keep their precision.
    reach = tail_sums(table.sum(axis=-1), 1)
    rows, states = ratio(table, reach[..., None]), np.arange(len(table))
    rows[states, :, states] = ratio(np.pad(reach[:, 1:], [(0, 0), (0, 1)]), reach)
    rows[states, :, states] += totals[:, None] == 0
    return rows
