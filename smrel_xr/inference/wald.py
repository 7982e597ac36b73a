"""Wald tests and confidence ellipsoids, for covariances of any rank."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, chdtri

from smrel_xr.arrays import Floats
from smrel_xr.errors import InputError


@dataclass(frozen=True)
class WaldTest:
    """A chi-square test.

    Attributes
    ----------
    statistic, df, pvalue
        `df` is the rank of the covariance. With rank 0 there is no test, and `pvalue` is NaN.
    untested
        True if the estimate also departs from the null in a direction of zero variance,
        which the statistic cannot see.
    """

    statistic: float
    df: int
    pvalue: float
    untested: bool = False


@dataclass(frozen=True)
class Region:
    """A joint confidence ellipsoid: the points whose Wald statistic is at most `threshold`.

    A singular covariance makes it flat, with `df` dimensions.
    """

    center: Floats
    confidence_level: float
    _root: Floats = field(repr=False)

    @property
    def df(self) -> int:
        return len(self._root)

    @property
    def threshold(self) -> float:
        return float(chdtri(self.df, 1 - self.confidence_level)) if self.df else 0.0

    def contains(self, point: ArrayLike) -> bool:
        """Whether a point lies in the region.

        Parameters
        ----------
        point : array_like
            A value for each entry of the estimate.

        Returns
        -------
        bool

        Examples
        --------
        >>> import smrel_xr as smrel
        >>> model = smrel.Model([1, 0], [[[0.9, 0.1]], [[0.5, 0.5]]], down=1)
        >>> fit = model.simulate(1000, 30, rng=0).smrel.estimate()
        >>> fit.mttr().region().contains(2)
        True
        """
        test = wald_test(self.center, point, self._root)
        return test.statistic <= self.threshold and not test.untested


def wald_test(value: Floats, null: ArrayLike, root: Floats) -> WaldTest:
    """The test with the Moore-Penrose inverse of the covariance root'root."""
    target = np.asarray(null, float)
    if target.shape not in ((), value.shape) or not np.isfinite(target).all():
        raise InputError(
            f"The point to test must be one finite number, or an array of them with shape "
            f"{value.shape}; it has shape {target.shape}."
        )
    gap = (value - target).ravel()
    se = np.linalg.norm(root, axis=0)
    # With full rank any scaling gives the same statistic, and this one is well conditioned.
    scale = np.where((se > 0) & (np.count_nonzero(se) == len(root)), se, 1)
    coordinates = np.linalg.lstsq((root / scale).T, gap / scale, rcond=1e-15)[0]
    residual = np.abs(gap - coordinates @ root)
    tolerance = 1e-9 * (np.abs(value) + np.abs(target)).ravel() + 1e-4 * se + 1e-12
    return chi_square(
        float(coordinates @ coordinates), len(root), bool((residual > tolerance).any())
    )


def chi_square(statistic: float, df: int, untested: bool = False) -> WaldTest:
    return WaldTest(statistic, df, float(chdtrc(df, statistic)) if df else np.nan, untested)
