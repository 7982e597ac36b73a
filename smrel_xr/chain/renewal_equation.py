"""The Markov renewal equation, x_j(m) = first_j(m) + sum over i and k of x_i(m - k) q_ij(k).

Time is cut into blocks. FFTs give what earlier blocks send into the next, which is then solved
in the same way, or step by step once it is short. An entry that their rounding may have spoilt is
summed again, over the durations that the kernel has. So small probabilities keep their digits, and
zeros stay zeros.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from smrel_xr.arrays import Array, Floats, Ints
from smrel_xr.chain.convolution import TRUSTED_SHARE, UNDERFLOW, block_spectra
from smrel_xr.jit import bare_loop, loop

# Up to this many times are solved step by step. A longer span is cut into smaller blocks.
SHORT, SMALLEST_BLOCK, BLOCKS_IN_BLOCK = 2048, 512, 32


def solve_renewal(first: Floats, kernel: Floats) -> Floats:
    """x[state, time], for first[state, time] and kernel[from, to, duration]."""
    n_states, n_times = first.shape
    if n_times <= SHORT:
        return _solve_short(first, kernel)
    durations = [np.flatnonzero(weights) for weights in kernel.reshape(-1, n_times)]
    lags, starts = np.concatenate(durations), np.cumsum([0, *map(len, durations)])
    if not len(lags):
        return first.copy()
    # Data that are coarser than the grid leave most times out altogether.
    stride = int(np.gcd.reduce(lags))
    if stride > 1 and np.count_nonzero(first) == np.count_nonzero(first[:, ::stride]):
        solution = np.zeros_like(first)
        solution[:, ::stride] = solve_renewal(*(a[..., ::stride].copy() for a in (first, kernel)))
        return solution
    equation = _Equation(first.copy(), first, kernel, _support(kernel), lags, starts)
    sizes = [SMALLEST_BLOCK]
    while n_times > 2 * BLOCKS_IN_BLOCK * sizes[0]:
        sizes.insert(0, BLOCKS_IN_BLOCK * sizes[0])
    # A solution that dies away within a large block leaves too much to sum again. Small blocks
    # alone follow it closely, at the cost of so many terms.
    budget = n_times**2 / SMALLEST_BLOCK / 4 if len(sizes) > 1 else np.inf
    if _solve_span(equation, 0, n_times, _levels(equation, sizes), np.zeros(n_states), budget) < 0:
        equation.solution[:] = first
        _solve_span(equation, 0, n_times, _levels(equation, sizes[-1:]), np.zeros(n_states), np.inf)
    return equation.solution


class _Equation(NamedTuple):
    """The durations of the jump from i to j are lags[starts[p] : starts[p + 1]], p = i s + j."""

    solution: Floats
    first: Floats
    kernel: Floats
    support: Ints
    lags: Ints
    starts: Ints


class _Level(NamedTuple):
    size: int
    windows: dict[tuple[int, int], tuple[Array, Ints]]


def _levels(equation: _Equation, sizes: list[int]) -> list[_Level]:
    jumps = np.argwhere(equation.support).tolist()
    return [
        _Level(size, {(i, j): _windows(equation.kernel[i, j, :span], size) for i, j in jumps})
        for span, size in pairwise([equation.first.shape[1], *sizes])
    ]


def _solve_span(
    equation: _Equation, start: int, stop: int, levels: list[_Level], trusted: Floats, budget: float
) -> float:
    """The solution already holds what the times before `start` send into the span.

    Returns what is left of the `budget` of terms to sum again, and gives up once that is negative.
    """
    if not levels:
        return budget - _solve_steps(*equation, start, stop, trusted)
    (size, windows), begins = levels[0], range(start, stop, levels[0].size)
    spectra = np.zeros((len(trusted), len(begins), size + 1), complex)
    for block, begin in enumerate(begins):
        own, inflow = equation.solution[:, begin : begin + size], np.zeros_like(spectra[:, 0])
        for (i, j), (window, used) in windows.items():
            _add_inflow(spectra[i], block, window, used, inflow[j])
        arrived = np.fft.irfft(inflow)
        own += arrived[:, size : size + own.shape[1]]
        least = trusted + TRUSTED_SHARE * np.abs(arrived).max(axis=1)
        budget = _solve_span(equation, begin, begin + own.shape[1], levels[1:], least, budget)
        if budget < 0:
            break
        spectra[:, block] = np.fft.rfft(own, 2 * size)
    return budget


def _windows(weights: Floats, size: int) -> tuple[Array, Ints]:
    """Row d is the spectrum of the weights that lead d + 1 blocks on; and the rows that matter."""
    spectra = block_spectra(weights, size)
    # A shift by half the transform's length flips every other frequency.
    spectra[:-1] += spectra[1:] * (1 - 2 * (np.arange(size + 1) % 2))
    return spectra, np.flatnonzero(spectra.any(axis=1))


@bare_loop
def _add_inflow(spectra: Array, block: int, windows: Array, used: Ints, out: Array) -> None:
    for distance in used:
        if distance < block:
            earlier, window = spectra[block - 1 - distance], windows[distance]
            for frequency in range(len(out)):
                out[frequency] += earlier[frequency] * window[frequency]


@loop
def _support(kernel: Floats) -> Ints:
    """[from, to]: the longest duration."""
    support = np.zeros(kernel.shape[:2], np.int64)
    for i, j in np.ndindex(support.shape):
        longest = kernel.shape[2] - 1
        while longest > 0 and kernel[i, j, longest] == 0:
            longest -= 1
        support[i, j] = longest
    return support


def _solve_short(first: Floats, kernel: Floats) -> Floats:
    solution, trusted, none = first.copy(), np.zeros(len(first)), np.zeros(0, np.int64)
    _solve_steps(solution, first, kernel, _support(kernel), none, none, 0, first.shape[1], trusted)
    return solution


@bare_loop
def _solve_steps(
    solution: Floats,
    first: Floats,
    kernel: Floats,
    support: Ints,
    lags: Ints,
    starts: Ints,
    start: int,
    stop: int,
    trusted: Floats,
) -> int:
    """An entry below `trusted[state]` is summed again. Returns the number of terms that took."""
    s, n_terms = len(solution), 0
    for time in range(start, stop):
        for i in range(s):
            mass = solution[i, time]
            if abs(mass) < trusted[i] and trusted[i] > UNDERFLOW:
                mass = first[i, time]
                for origin in range(s):
                    for lag in lags[starts[origin * s + i] : starts[origin * s + i + 1]]:
                        if lag > time:
                            break
                        mass += solution[origin, time - lag] * kernel[origin, i, lag]
                        n_terms += 1
            if abs(mass) < UNDERFLOW:
                solution[i, time] = 0
                continue
            solution[i, time] = mass
            for j in range(s):
                later, weights = solution[j, time + 1 :], kernel[i, j, 1:]
                for k in range(min(support[i, j], stop - 1 - time)):
                    later[k] += mass * weights[k]
    return n_terms
