"""Terms of order 1/L: the curvature of an indicator, and the bias of the ratios N_xy / N_x.

Second derivatives are central differences of the exact first ones, so every indicator has them.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from smrel_xr.arrays import Array, Floats, ratio
from smrel_xr.chain.differentiable import Differentiable
from smrel_xr.chain.law import INITIAL, Chain, RowChanges
from smrel_xr.chain.renewal import entries
from smrel_xr.hazards.per_age.plug_in import PerAgeChain
from smrel_xr.inference.covariance import CACHE_SIZED, along

_RELATIVE_STEP = 1e-4
_MAX_HESSIAN_ENTRIES = 2**26
# A known model has rows that hardly any sample would reach. They add nothing, but would
# force a step so small that rounding drowns the rest.
_LEAST_EXPOSURE = 1e-6


class Expansion:
    """An indicator of independent chains, as a function of their standardized sampling errors."""

    def __init__(
        self, evaluate: Callable[[Sequence[Chain]], Differentiable], fitted: Sequence[PerAgeChain]
    ):
        chains = [own.chain for own in fitted]
        self._evaluate, self._chains = evaluate, chains
        self._differentiable = evaluate(chains)
        self._shifts = [
            (number, shifts)
            for number, own in enumerate(fitted)
            for shifts in own.sampling_errors(
                self._differentiable.required(own.chain) & (own.exposure > _LEAST_EXPOSURE)
            )
        ]
        relative = [_relative_size(chains[number], shifts) for number, shifts in self._shifts]
        self._relative = np.concatenate([[], *relative])
        self._splits = np.cumsum([len(part) for part in relative])[:-1]

    def expected_curvature(self) -> Floats:
        """Half the expected second differential."""
        total = np.zeros(self._differentiable.value.size)
        for unit in self._unit_errors():
            total += self._second_derivatives(unit, unit != 0)[0] / 2
        return total

    def draws(self, n_draws: int, rng: np.random.Generator) -> Floats:
        """[draw, point]: the first-order error plus the curvature term, under Gaussian errors."""
        n_errors, n_points = len(self._relative), self._differentiable.value.size
        draws = np.zeros((n_draws, n_points))
        if n_errors == 0:
            return draws
        everything = np.ones(n_errors, bool)
        slopes = self._derivatives(self._chains, everything)
        hessian = None
        if n_errors <= n_draws and n_errors**2 * n_points <= _MAX_HESSIAN_ENTRIES:
            hessian = np.stack(
                [self._second_derivatives(u, everything) for u in self._unit_errors()]
            )
        step = max(1, 2**22 // (n_errors * n_points))
        for first in range(0, n_draws, step):
            errors = rng.standard_normal((min(step, n_draws - first), n_errors))
            if hessian is None:
                bent = np.stack([self._second_derivatives(error, everything) for error in errors])
            else:
                bent = np.tensordot(errors, hessian, 1)
            draws[first : first + step] = (
                errors @ slopes + np.einsum("bk,bkp->bp", errors, bent) / 2
            )
        return draws

    def _unit_errors(self) -> Iterator[Floats]:
        n_errors = len(self._relative)
        return (np.eye(1, n_errors, k)[0] for k in range(n_errors))

    def _second_derivatives(self, direction: Floats, wanted: Array) -> Floats:
        step = _RELATIVE_STEP / np.abs(direction * self._relative).max()
        ahead, behind = (
            self._derivatives(self._moved(sign * step * direction), wanted) for sign in (1, -1)
        )
        return np.asarray((ahead - behind) / (2 * step))

    def _moved(self, errors: Floats) -> list[Chain]:
        chains = list(self._chains)
        for (number, shifts), sizes in zip(
            self._shifts, np.split(errors, self._splits), strict=True
        ):
            if sizes.any():
                chains[number] = chains[number].moved(shifts, sizes)
        return chains

    def _derivatives(self, chains: Sequence[Chain], wanted: Array) -> Floats:
        differentiable = self._evaluate(chains)
        blocks: list[Floats] = []
        for (number, shifts), own in zip(self._shifts, np.split(wanted, self._splits), strict=True):
            chosen = RowChanges(shifts.state, shifts.ages[own], shifts.changes[own])
            blocks += along(differentiable, chains[number], [chosen], CACHE_SIZED)
        return np.concatenate(blocks)


def _relative_size(chain: Chain, shifts: RowChanges) -> Floats:
    rows = chain.initial if shifts.state == INITIAL else chain.rows[shifts.state, shifts.ages]
    return np.asarray(np.abs(ratio(shifts.changes, rows)).max(axis=1))


def ratio_bias(differentiable: Differentiable, fitted: PerAgeChain, excess: Floats) -> Floats:
    """The first-order effect of the rows' bias, flat.

    `excess[state, age, to]` is L (P_xy Var(B_x) - Cov(A_xy, B_x)), as in the paper's remark.
    """
    bias = ratio(ratio(excess, fitted.exposure[..., None]), fitted.exposure[..., None])
    ages = [np.flatnonzero(rows.any(axis=1))[::-1].copy() for rows in bias]
    shifts = [RowChanges(state, own, bias[state, own]) for state, own in enumerate(ages)]
    blocks = along(differentiable, fitted.chain, shifts, CACHE_SIZED)
    return sum((block.sum(axis=0) for block in blocks), np.zeros(differentiable.value.size))


def sample_excess(chain: Chain, products: Array, n_units: int) -> Floats:
    """From the sums of A_xy B_x over trajectories. The means cancel, as P_xy = N_xy / N_x."""
    excess = chain.rows * products.sum(axis=-1, keepdims=True) - products
    return np.asarray(excess * n_units / max(n_units - 1, 1))


def model_excess(chain: Chain, n_units: int, horizon: int) -> Floats:
    """The same for complete trajectories of a known chain.

    A_xy - P_xy B_x is a martingale, so it is correlated only with the later visits to x.
    """
    s, everywhere = chain.n_states, np.ones(chain.n_states, bool)
    entered = entries(chain, chain.initial, everywhere, horizon - 1)
    from_state = np.stack([entries(chain, law, everywhere, horizon - 1) for law in np.eye(s)])
    returns = np.zeros_like(chain.rows)  # Later visits to x, after each outcome at x.
    for state in range(s):
        again = [np.convolve(entered[state], entry)[:horizon] for entry in from_state[:, state]]
        by_deadline = np.cumsum(again, axis=1).T[::-1]
        for age in range(horizon // 2):
            after_jump = by_deadline[2 * age + 1 :]
            later = (chain.kernel[state, age + 1 : horizon - age - 1] * after_jump[1:]).sum()
            returns[state, age] = after_jump[0] * chain.survival[state, age]
            returns[state, age, state] = later / (chain.stay[state, age] or 1)
    returns *= chain.survival[:, :-1, None]
    mean = (chain.rows * returns).sum(axis=-1, keepdims=True)
    return np.asarray(n_units * chain.rows * (mean - returns))
