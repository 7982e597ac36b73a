"""Convolutions of many curves with one, in less than quadratic time."""

import numpy as np

from smrel_xr.arrays import Floats

_FEW_TERMS, _ROUNDING = 8, 1e-14


def convolved(curves: Floats, weights: Floats) -> Floats:
    """Along the last axis, and cut to its length.

    >>> convolved(np.array([[1.0, 2, 3]]), np.array([1.0, 10, 0]))
    array([[ 1., 12., 23.]])
    """
    n, lags = curves.shape[-1], np.flatnonzero(weights)
    if len(lags) <= _FEW_TERMS:
        result = np.zeros_like(curves)
        for lag in lags:
            result[..., lag:] += weights[lag] * curves[..., : n - lag]
        return result
    size = 1 << (2 * n - 1).bit_length()
    result = np.fft.irfft(np.fft.rfft(curves, size) * np.fft.rfft(weights, size), size)
    # What is exactly zero must stay so, or a certain point would seem to have an error.
    noise = _ROUNDING * np.abs(result).max(axis=-1, keepdims=True)
    return np.where(np.abs(result[..., :n]) > noise, result[..., :n], 0)
