"""A known system: to simulate from, and to plan a study with."""

from collections.abc import Sequence
from typing import Any, Self

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.delayed import delayed
from numpy.typing import ArrayLike

from smrel_xr import arguments
from smrel_xr.api.fit import Fit
from smrel_xr.arguments import Rng
from smrel_xr.arrays import Floats, Ints, ratio, tail_sums
from smrel_xr.chain.expected_counts import expected_counts
from smrel_xr.chain.law import Chain, reachable
from smrel_xr.chain.renewal import entries
from smrel_xr.counting.tally import check_size
from smrel_xr.errors import InputError, UnexposedRowsWarning, warn
from smrel_xr.estimates.axes import state_coords, steps
from smrel_xr.fits.context import FitContext
from smrel_xr.fits.counts import LabelledCounts
from smrel_xr.panel.schema import (
    MAX_STATES,
    Label,
    Labels,
    States,
    Step,
    as_labels,
    make_panel,
    rows_per_block,
)
from smrel_xr.runs.sampler import Laws, simulate_block
from smrel_xr.runs.splitmix import draw_key
from smrel_xr.time_units import unit_noun

_TOLERANCE = 1e-6


class Model:
    """A semi-Markov system whose laws are known.

    Parameters
    ----------
    initial
        The probability of each state at time 0.
    hazard
        p[state, age, to], where ``to == state`` means that the sojourn goes on. The last age
        repeats for ever. A row of NaN is unknown.
    down
        One label or several.
    labels
        The states' names; by default 0, 1, ...
    absorbing
        The states that are known never to be left; by default those whose every row stays.
    time_unit
        What one step is, such as "day".

    Examples
    --------
    >>> import smrel_xr as smrel
    >>> hazard = [[[0.9, 0.1]], [[0.5, 0.5]]]
    >>> model = smrel.Model([1, 0], hazard, down="failed", labels=["ok", "failed"])
    >>> round(float(model.expected(1000, 200).mttf()), 3)
    10.0
    >>> model.simulate(1000, 200, rng=0).state.shape
    (1000, 201)
    """

    def __init__(
        self,
        initial: ArrayLike,
        hazard: ArrayLike,
        *,
        down: Labels,
        labels: Sequence[Label] | None = None,
        absorbing: Labels | None = None,
        time_unit: str | None = None,
    ) -> None:
        rows = _table("hazard", hazard)
        states = _states(labels, len(rows))
        self._initial = _initial_law(initial, len(rows))
        self._rows = _checked_rows(rows, self._initial, states)
        stays = (np.einsum("iai->ia", self._rows) == 1).all(axis=1)
        never_left = [label for label, stay in zip(states.labels, stays, strict=True) if stay]
        self._states = states.with_roles(down, never_left if absorbing is None else absorbing)
        self._states.require_up_and_down()
        if leaving := set(self._states.absorbing) - set(never_left):
            raise InputError(
                f"absorbing={leaving.pop()!r} has rows that leave it. Mend one of them."
            )
        self._step = Step(1.0, unit_noun(time_unit))

    @classmethod
    def from_kernel(
        cls,
        initial: ArrayLike,
        kernel: ArrayLike,
        *,
        down: Labels,
        labels: Sequence[Label] | None = None,
        absorbing: Labels | None = None,
        time_unit: str | None = None,
    ) -> Self:
        """The model with ``kernel[state, k - 1, to]`` = q_ij(k).

        Each state's entries add up to 1, or are all 0 for a state that is never left.
        """
        table = _table("kernel", kernel)
        names, totals = _states(labels, len(table)).labels, table.sum(axis=(1, 2))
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
        return cls(
            initial, rows, down=down, labels=labels, absorbing=absorbing, time_unit=time_unit
        )

    @classmethod
    def _of(cls, evidence: FitContext) -> Self:
        if evidence.chain.n_initial == 0:
            raise InputError("No unit was observed at time 0, so the fit has no initial law.")
        model = cls.__new__(cls)
        model._initial, model._rows = evidence.chain.initial, evidence.chain.rows
        model._states, model._step = evidence.states, evidence.record.step
        return model

    @property
    def states(self) -> tuple[Label, ...]:
        return self._states.labels

    @property
    def down(self) -> tuple[Label, ...]:
        return self._states.down

    @property
    def absorbing(self) -> tuple[Label, ...]:
        return self._states.absorbing

    @property
    def initial(self) -> xr.DataArray:
        return xr.DataArray(self._initial.copy(), {"state": state_coords(self._states)["state"]})

    @property
    def hazard(self) -> xr.DataArray:
        """p[state, age, to], with NaN for the rows that are unknown."""
        coords = state_coords(self._states) | {
            "age": steps("age", 0, self._rows.shape[1], self._step)
        }
        rows = np.where(self._rows.any(axis=-1, keepdims=True), self._rows, np.nan)
        return xr.DataArray(rows, coords, ("state", "age", "to"))

    def _chain(self, horizon: int) -> Chain:
        check_size(1, len(self._states), horizon, 0)
        rows = self._rows[:, np.minimum(np.arange(horizon), self._rows.shape[1] - 1)]
        return Chain(self._initial, rows, 1.0, rows.sum(axis=-1), self._states.is_absorbing)

    def simulate(
        self, n: int, horizon: int, *, rng: Rng = None, chunks: int | None = None
    ) -> xr.Dataset:
        """A lazy panel of `n` units over times 0..horizon.

        The same `rng` gives the same panel for any `chunks` (units in a chunk), and the same first
        units and times for any `n` and `horizon`. A unit that reaches an unknown row is
        unobserved from then on, with a warning.
        """
        n, horizon = arguments.whole("n", n), arguments.whole("horizon", horizon)
        rows = rows_per_block(horizon + 1) if chunks is None else arguments.whole("chunks", chunks)
        chain = self._chain(horizon)
        _warn_of_unknown_rows(chain, self._states)
        laws = Laws(chain.initial.cumsum(), 1 - chain.survival[:, 1:], chain.jumps.cumsum(axis=-1))
        key = draw_key(arguments.generator(rng))
        codes = da.map_blocks(
            _simulate,
            delayed(laws, name=f"laws-{tokenize(*laws)}", traverse=False),
            int(key),
            chunks=da.core.normalize_chunks((rows, -1), (n, horizon + 1)),
            meta=np.empty((0, 0), np.int8),
            name=f"simulate-{tokenize(*laws, int(key), n, rows)}",
        )
        return make_panel(codes, self._states, step=self._step)

    def expected(self, n: int, horizon: int, *, max_unexposed: float = 0.01) -> Fit:
        """A fit with the model's exact values, and the errors that `n` units would give."""
        n, horizon = arguments.whole("n", n), arguments.whole("horizon", horizon)
        chain = self._chain(horizon)
        counts = expected_counts(chain, self._states.is_down, n, horizon)
        record = LabelledCounts(counts, self._states, self._step, known_rows=chain.rows)
        return Fit._of(record, None, max_unexposed)

    def __repr__(self) -> str:
        return f"<Model of states {self.states}, down {self.down}, with {self._rows.shape[1]} ages>"


def _simulate(laws: Laws, key: int, block_info: Any = None) -> Ints:
    first, stop = block_info[None]["array-location"][0]
    return simulate_block(laws, np.uint64(key), first, stop - first)


def _warn_of_unknown_rows(chain: Chain, states: States) -> None:
    if not chain.reaches_unexposed.any():
        return
    horizon = chain.rows.shape[1]
    entered = entries(chain, chain.initial, np.ones(len(states), bool), horizon - 1)
    lost = chain.reaches_unexposed * entered.cumsum(axis=1)[:, ::-1]
    if lost.any():
        state, age = np.unravel_index(lost.argmax(), lost.shape)
        warn(
            f"A share {lost.sum():.3g} of the units reach a row that the model does not know, such "
            f"as state {states.labels[state]!r} at age {age}. They are unobserved from then on.",
            category=UnexposedRowsWarning,
        )


def _numbers(name: str, values: ArrayLike) -> Floats:
    try:
        return np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be an array of numbers, with rows of equal length."
        ) from error


def _table(name: str, values: ArrayLike) -> Floats:
    table = _numbers(name, values)
    if table.ndim != 3 or table.shape[0] != table.shape[2] or table.shape[1] == 0:
        raise InputError(f"{name} must have shape (states, ages, states), not {table.shape}.")
    if not 2 <= len(table) <= MAX_STATES:
        raise InputError(f"A model has from 2 to {MAX_STATES} states, and {name} has {len(table)}.")
    return table


def _states(labels: Sequence[Label] | None, n_states: int) -> States:
    names = tuple(range(n_states)) if labels is None else as_labels(labels)
    if not len(names) == len(set(names)) == n_states:
        raise InputError(f"labels={names!r} must name each of the {n_states} states once.")
    if len({isinstance(name, str) for name in names}) > 1:
        raise InputError(f"labels={names!r} must be all text, or all numbers.")
    return States(names)


def _initial_law(initial: ArrayLike, n_states: int) -> Floats:
    law = _numbers("initial", initial)
    if law.shape != (n_states,) or not (law >= 0).all() or abs(law.sum() - 1) > _TOLERANCE:
        raise InputError(f"initial={initial!r} must be {n_states} probabilities that add up to 1.")
    return np.asarray(law / law.sum())


def _checked_rows(rows: Floats, initial: Floats, states: States) -> Floats:
    """Rows that add up to 1 exactly, or are 0. Only unknown and unreachable rows may be 0."""
    unknown = np.isnan(rows).sum(axis=-1) == len(rows)
    rows = np.where(unknown[..., None] | ((rows < 0) & (rows > -1e-12)), 0, rows)
    totals = rows.sum(axis=-1)
    chain = Chain(initial, rows, 1.0, totals, np.zeros(len(rows), bool))
    visited = reachable(initial, chain.kernel)
    may_be_empty = unknown | ~visited[:, None] | (chain.survival[:, :-1] == 0)
    fine = (rows >= 0).all(axis=-1) & (
        (np.abs(totals - 1) <= _TOLERANCE) | (may_be_empty & (totals == 0))
    )
    if not fine.all():
        state, age = np.argwhere(~fine)[0]
        raise InputError(
            f"hazard of {states.labels[state]!r} at age {age} is {rows[state, age].tolist()}. "
            "A row holds probabilities that add up to 1, that of staying included."
        )
    return ratio(rows, totals[..., None])
