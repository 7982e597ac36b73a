"""The default limits of every estimate: method="beta". docs/uncertainty.md explains them."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtrit

from smrel_xr.arrays import Floats
from smrel_xr.chain.differentiable import Differentiable
from smrel_xr.estimates.quantity import Quantity
from smrel_xr.estimates.ranges import OddsScale
from smrel_xr.estimates.statistic import Statistic, model_root
from smrel_xr.hazards.jump_sums import jump_sums
from smrel_xr.hazards.reference import Reference
from smrel_xr.inference.contrasts import Limits, LimitsAt
from smrel_xr.inference.covariance import CovarianceRoot, standard_errors
from smrel_xr.inference.critical_values import binomial_limits
from smrel_xr.inference.event_counts import EventCounts, JumpSums

# An open lower end stands this many standard errors away, where the odds are all but linear.
_FAR = 1e3
# A missing value is infinite if it grows about in step as the unseen jumps shrink to this share.
_SHRUNK = 0.01


def limits_of(quantity: Quantity, se: Floats | None = None) -> LimitsAt:
    """The limits at any normal critical value, such as 1.96. The sweeps are made only once.

    Give the standard errors if a pass has already found them.
    """
    return DefaultLimits(quantity, se).at


class DefaultLimits:
    def __init__(self, quantity: Quantity, se: Floats | None = None) -> None:
        self._quantity, self._statistic, self._found_se = quantity, quantity.statistic, se
        parents = quantity.origin.parents if quantity.origin else ()
        self._parents = [DefaultLimits(parent) for parent in parents]
        self._low, self._high = quantity.range.ends(quantity.axes.shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return DefaultLimits, (self._quantity, self._found_se)

    def at(self, critical_value: float) -> Limits:
        quantity, statistic = self._quantity, self._statistic
        if own := quantity.own_limits:
            lower, upper = own.at(critical_value)
            return Limits(statistic.value, self._se, np.minimum(lower, own.beyond), upper)
        with np.errstate(all="ignore"):
            if quantity.origin:
                parts = (parent.at(critical_value) for parent in self._parents)
                value, se, lower, upper = quantity.origin.combine(*parts)
            else:
                find = self._counted if self._references else self._normal
                value, se, (lower, upper) = statistic.value, self._se, find(critical_value)
        lower, upper = np.clip([lower, upper], self._low, self._high)
        return Limits(value, se, lower, upper)

    @property
    def _se(self) -> Floats:
        return self._statistic.se if self._found_se is None else self._found_se

    @property
    def root(self) -> CovarianceRoot | None:
        """The reference's covariance, where the estimate's own rests on single ages' jumps."""
        statistic = self._statistic
        if self._has_shape or len(statistic.sources) > len(statistic.cohorts):
            return None
        return model_root(self._smooth, (reference.sample for reference in self._references))

    @cached_property
    def spread(self) -> Floats:
        """The standard errors of `root`."""
        se = standard_errors(self._sums.variance.sum(axis=0), self._smooth)
        return np.where(self._statistic.available & self._statistic.supported, se, np.nan)

    @cached_property
    def _references(self) -> list[Reference]:
        """There are none for numbers that are no function of a chain."""
        sources = self._statistic.sources
        if not all(source.down and source.chain.rows.size for source in sources):
            return []
        return [source.reference for source in sources]

    @cached_property
    def _smooth(self) -> Differentiable:
        return self._statistic.formula([reference.chain for reference in self._references])

    @cached_property
    def _sums(self) -> JumpSums:
        parts = [jump_sums(self._smooth, reference) for reference in self._references]
        return JumpSums(*np.sum(parts, axis=0))

    def _completed(self, share: float = 0) -> Floats:
        chains = [reference.completed(share) for reference in self._references]
        return self._statistic.formula(chains).value.ravel()

    @cached_property
    def _centre(self) -> Floats:
        """The value, with what would follow at ages never seen. It may be infinite."""
        statistic = self._statistic
        centre = np.where(np.isnan(self._se), np.nan, statistic.value)
        if statistic.differentiable.unexposed_mass[~np.isnan(centre).reshape(self._shape)].any():
            completed = self._completed()
            centre = np.where(np.isnan(centre + completed), centre, completed)
        centre = np.clip(centre, self._low, self._high)
        missing = np.isnan(centre) & statistic.supported & np.isinf(self._high)
        if (missing := missing & np.isfinite(self._low)).any():
            smooth = self._smooth.value.ravel() - self._low
            # A mean that grows past the oldest age of its chain is NaN.
            is_bounded = self._completed(_SHRUNK) - self._low <= smooth * 0.1 / _SHRUNK
            centre[missing & np.isfinite(smooth) & ~is_bounded] = np.inf
        return np.asarray(centre)

    @property
    def _shape(self) -> tuple[int, ...]:
        return self._statistic.differentiable.value.shape

    @cached_property
    def _scale(self) -> OddsScale:
        spread = np.fmax(np.sqrt(self._sums.variance.sum(axis=0)), self._se)
        far = np.minimum(self._centre, self._smooth.value.ravel()) - _FAR * spread
        return OddsScale(np.where(np.isinf(self._low), far, self._low), self._high)

    @property
    def _has_shape(self) -> bool:
        return not all(source.fitted.by_age.all() for source in self._statistic.sources)

    @cached_property
    def _counts(self) -> EventCounts:
        statistic, scale, smooth = self._statistic, self._scale, self._smooth.value.ravel()
        counts = EventCounts.of(self._sums, scale.odds(smooth), scale.closeness(smooth))
        se = self._se * _small_sample_factor(statistic) * scale.slope(self._centre)
        # A per-age model's own variance is the reference's with holes in it, and only a floor.
        is_another = self._has_shape or any(cohort.needs_pass for cohort in statistic.cohorts)
        return counts.moved_to(scale.odds(self._centre)).matching(
            np.nan_to_num(se, posinf=0) ** 2,
            self._sums.trust * is_another,
            has_shape=self._has_shape,
        )

    def _counted(self, critical_value: float) -> Floats:
        value, smooth = self._statistic.value, self._smooth.value.ravel()
        limits = self._scale.value(self._counts.odds_limits(critical_value))
        varies = standard_errors(self._sums.variance.sum(axis=0), self._smooth) > 0
        varies &= (self._low < smooth) & (smooth < self._high) & ~np.isnan(limits).any(axis=0)
        if not varies.all():
            limits = np.where(varies, limits, self._uncounted(critical_value))
        limits = np.array([np.fmin(limits[0], value), np.fmax(limits[1], value)])
        return np.where(np.isnan(self._centre) | (np.isnan(value) & ~varies), np.nan, limits)

    def _uncounted(self, critical_value: float) -> Floats:
        """Where no jump has a say, as in a state that nobody started in, the units still have."""
        if (trials := self._quantity.trials) is None:
            return self._normal(critical_value)
        if self._has_shape:  # Its ages are tied together, so that every step at risk is a trial.
            trials = np.maximum(trials, self._statistic.sources[0].fitted.exposure.sum())
        return np.array(binomial_limits(self._statistic.value, trials.ravel(), critical_value))

    def _normal(self, critical_value: float) -> Floats:
        """Normal limits: of the log odds, if the value is inside a range with a lower end."""
        value, scale = self._statistic.value, OddsScale(self._low, self._high)
        half = np.outer([-critical_value, critical_value], self._se)
        bent = scale.value(scale.odds(value) * np.exp(half * scale.slope(value)))
        return np.where(np.isnan(bent) | (half == 0), value + half, bent)


def _small_sample_factor(statistic: Statistic) -> float:
    """A sandwich over few clusters is too small on average, and uncertain as in Student's t."""
    if not statistic.cluster:
        return 1.0
    n, usual = statistic.n_clusters, 1.96
    return float(np.sqrt(n / (n - 1)) * stdtrit(n - 1, ndtr(usual)) / usual)
