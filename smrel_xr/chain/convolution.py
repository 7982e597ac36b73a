"""Convolutions in less than quadratic time, in which small entries and exact zeros survive.

An FFT's rounding is relative to its largest output. So we convolve block by block, which keeps the
rounding local, and work out again the entries that are small beside their neighbours.
"""

import numpy as np

from smrel_xr.arrays import Array, Floats, Ints, Mask
from smrel_xr.jit import bare_loop

# An FFT gives ten digits of an entry that is at least this share of its largest output.
TRUSTED_SHARE = 1e-6
# Near here floats lose their digits anyway, and some processors slow a hundredfold.
UNDERFLOW = 1e-300
# An FFT costs as much as this many terms for each entry, and this many more to set up.
FFT_TERMS, FFT_SETUP = 128, 2**19
_MOST_BLOCKS, _FINER, _SMALLEST_BLOCK = 32, 8, 4


def convolved(curves: Floats, weights: Floats) -> Floats:
    """Along the last axis, and cut to its length. `weights` is no longer than that.

    >>> convolved(np.array([[1.0, 2, 3]]), np.array([1.0, 10, 0]))
    array([[ 1., 12., 23.]])
    """
    n = curves.shape[-1]
    result = np.zeros(curves.shape)
    weights = np.ascontiguousarray(weights, float)
    for curve, out in zip(curves.reshape(-1, n), result.reshape(-1, n), strict=True):
        sparse, dense = sorted([np.ascontiguousarray(curve), weights], key=np.count_nonzero)
        if np.count_nonzero(sparse) * len(dense) <= FFT_TERMS * n + FFT_SETUP:
            _add_terms(sparse, dense, out)
            continue
        # Time 0 often holds a certainty, which must come through to the last digit.
        _add_terms(sparse[:1], dense, out)
        sparse = np.append(0, sparse[1:])
        _add_terms(dense[:1], sparse, out)
        out += _by_fft(sparse, np.append(0, dense[1:]), n)
    return result


def block_spectra(series: Floats, size: int) -> Array:
    """[block, frequency], of blocks of `size` with as many zeros after each."""
    blocks = np.pad(series, (0, -len(series) % size)).reshape(-1, size)
    blocks[np.abs(blocks) < UNDERFLOW] = 0
    return np.fft.rfft(blocks, 2 * size)


def _by_fft(sparse: Floats, dense: Floats, n: int) -> Floats:
    size = max(1 << (n // _MOST_BLOCKS).bit_length(), _SMALLEST_BLOCK)
    result, is_doubtful = _by_blocks(sparse, dense, n, size)
    times = np.flatnonzero(is_doubtful)
    if not len(times):
        return result
    result[times], lags, used = 0, np.flatnonzero(sparse), np.flatnonzero(dense)

    def terms() -> tuple[Ints, Ints]:
        return np.searchsorted(lags, times - used[-1]), np.searchsorted(lags, times - used[0] + 1)

    def is_dearer_than(terms_each: float) -> bool:
        first, stop = terms()
        return bool((stop - first).sum() > terms_each * n)

    if is_dearer_than(FFT_TERMS):
        # Counts of terms are whole numbers, so rounding cannot hide that there is none.
        times = times[_by_blocks((sparse != 0) * 1.0, (dense != 0) * 1.0, n, size)[0][times] > 0.5]
    while (size := size // _FINER) >= _SMALLEST_BLOCK and is_dearer_than(FFT_TERMS + n / size):
        finer, is_doubtful = _by_blocks(sparse, dense, n, size)
        result[times] = finer[times]
        times = times[is_doubtful[times]]
    _sum_terms(sparse, dense, lags, times, *terms(), result)
    return result


def _by_blocks(left: Floats, right: Floats, n: int, size: int) -> tuple[Floats, Mask]:
    """The convolution, and the entries of it that rounding may have spoilt."""
    spectra = np.zeros((-(-n // size), size + 1), complex)
    factors = block_spectra(left, size), block_spectra(right, size)
    used = [np.flatnonzero(each.any(axis=1)) for each in factors]
    _add_block_products(*factors, used[0], used[1], spectra)
    del factors
    pieces = np.fft.irfft(spectra)
    peak = np.maximum(pieces.max(axis=1), -pieces.min(axis=1))
    result = pieces[:, :size].copy()
    result[1:] += pieces[:-1, size:]
    peak[1:] = np.maximum(peak[1:], peak[:-1])
    trusted = TRUSTED_SHARE * peak[:, None]
    magnitude = np.abs(result)
    result[magnitude < UNDERFLOW] = 0
    return result.ravel()[:n], (magnitude < trusted * (trusted > UNDERFLOW)).ravel()[:n]


@bare_loop
def _add_block_products(
    left: Array, right: Array, used_left: Ints, used_right: Ints, out: Array
) -> None:
    for i in used_left:
        for j in used_right:
            if i + j < len(out):
                first, second, total = left[i], right[j], out[i + j]
                for frequency in range(len(total)):
                    total[frequency] += first[frequency] * second[frequency]


@bare_loop
def _add_terms(sparse: Floats, dense: Floats, out: Floats) -> None:
    for lag in range(len(sparse)):
        weight, later = sparse[lag], out[lag:]
        if weight != 0:
            for k in range(min(len(dense), len(later))):
                later[k] += weight * dense[k]


@bare_loop
def _sum_terms(
    sparse: Floats, dense: Floats, lags: Ints, times: Ints, first: Ints, stop: Ints, out: Floats
) -> None:
    for k in range(len(times)):
        total = 0.0
        for lag in lags[first[k] : stop[k]]:
            total += sparse[lag] * dense[times[k] - lag]
        out[times[k]] = total
