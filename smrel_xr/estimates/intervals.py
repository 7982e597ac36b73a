"""Pointwise intervals and simultaneous bands, written once for every estimator."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from smrel_xr.arrays import Floats, Mask, ratio
from smrel_xr.errors import InputError
from smrel_xr.estimates import resampling
from smrel_xr.estimates.default_limits import DefaultLimits
from smrel_xr.estimates.quantity import Quantity
from smrel_xr.estimates.statistic import Statistic
from smrel_xr.hazards.per_age import rare_events
from smrel_xr.hazards.per_age.plug_in import PerAgeChain
from smrel_xr.inference.covariance import MAX_COVARIANCE_POINTS, CovarianceRoot, check_table_size
from smrel_xr.inference.critical_values import binomial_limits, max_quantile, two_sided
from smrel_xr.inference.long_maxima import long_critical_value

# Up to here, factoring the covariance is cheaper than drawing every row's error.
_FACTORED_POINTS = 512
_MOST_PLAIN_DRAWS = 2**24  # numbers


@dataclass(frozen=True)
class Bounds:
    """`omitted` marks the points that had no variance, and so no part in a critical value."""

    se: Floats
    lower: Floats
    upper: Floats
    omitted: Mask
    attrs: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Request:
    confidence_level: float
    n_resamples: int
    rng: np.random.Generator


def symmetric(statistic: Statistic, se: Floats, critical_value: float, **attrs: Any) -> Bounds:
    half = critical_value * se
    lower, upper = statistic.value - half, statistic.value + half
    return Bounds(se, lower, upper, se == 0, {"critical_value": critical_value, **attrs})


def gaussian_band(statistic: Statistic, request: Request) -> Bounds:
    se, critical_value = _gaussian_max(statistic, request)
    return symmetric(statistic, se, critical_value, n_resamples=request.n_resamples)


def _gaussian_max(statistic: Statistic, request: Request) -> tuple[Floats, float]:
    """The standard errors, and the critical value of the estimator's own covariance."""
    if not statistic.sandwiched:
        return statistic.se, _critical_value(statistic.root, statistic.se, request)
    if statistic.differentiable.value.size <= MAX_COVARIANCE_POINTS:
        se = statistic.to_se(np.diag(statistic.covariance))
        return se, _critical_value(CovarianceRoot.of_covariance(statistic.covariance), se, request)
    # No such Gram matrix fits, and sums with random signs have the same covariance.
    n_draws = min(request.n_resamples, 2000)
    errors, squares = resampling.rademacher_errors(
        statistic, statistic.sandwiched, n_draws, request.rng
    )
    se = statistic.to_se(squares + statistic.root.variance())
    draws = ratio(errors, np.nan_to_num(se)[:, None])
    statistic.root.add_draws(draws, np.nan_to_num(se), request.rng)
    return se, max(
        max_quantile(draws, request.confidence_level), two_sided(request.confidence_level)
    )


def _critical_value(root: CovarianceRoot, se: Floats, request: Request) -> float:
    pointwise, n_varying = two_sided(request.confidence_level), np.count_nonzero(se > 0)
    if n_varying <= 1:
        return pointwise
    check_table_size(request.n_resamples // 2, root.n_points, "pairs of draws")
    if root.n_points <= _FACTORED_POINTS:
        root = CovarianceRoot.of_covariance(root.covariance() * np.outer(se > 0, se > 0))
    level, n_draws, se = request.confidence_level, request.n_resamples, np.nan_to_num(se)
    if root.n_points > _FACTORED_POINTS and root.n_points * n_draws > _MOST_PLAIN_DRAWS:
        found = long_critical_value(root, se, level, n_draws, request.rng)
    else:
        draws = np.zeros((root.n_points, n_draws), np.float32)
        root.add_draws(draws, se, request.rng)
        found = max_quantile(draws, level)
    # The true value lies between these two, whatever the draws say.
    return float(np.clip(found, pointwise, two_sided(level, int(n_varying))))


def adjusted(
    statistic: Statistic, trials: Floats | None, request: Request, *, band: bool
) -> Bounds:
    """Binomial limits on an effective sample size, or on `trials` where there is no variance."""
    if trials is None:
        raise InputError(
            "method='adjusted' is for probabilities, and this estimate is not one (nor is a sum "
            "or a difference of them). Leave method out."
        )
    critical_value, source = two_sided(request.confidence_level), statistic.sources[0]
    fitted, by_model = source.fitted, not statistic.cohorts[0].needs_pass
    if isinstance(fitted, PerAgeChain) and source.scheme.kind == "sojourns" and by_model:
        smoothed = rare_events.smoothed(fitted)
        differentiable, se = statistic.formula([smoothed.chain]), statistic.se
        spread, weight = rare_events.spread_and_weight(differentiable, smoothed)
        spread[np.isnan(se)], spread[np.isinf(trials.ravel())] = np.nan, 0
        n = rare_events.effective_trials(differentiable.value.ravel(), spread)
        if band:
            critical_value = _critical_value(smoothed.error_root(differentiable), spread, request)
    else:
        if band:
            se, critical_value = _gaussian_max(statistic, request)
        else:
            se = statistic.se
        spread, weight, n = se, np.zeros_like(se), np.full_like(se, np.nan)
    n = np.fmin(n, rare_events.effective_trials(statistic.value, se))
    n = np.where(np.isnan(n) | np.isinf(trials.ravel()), trials.ravel(), n)
    lower, upper = binomial_limits(statistic.value, n, critical_value)
    skewed = rare_events.skewed_limit(statistic.value, spread, weight, critical_value)
    lower, upper = np.where(
        np.isnan(se), np.nan, [np.minimum(lower, skewed), np.maximum(upper, skewed)]
    )
    attrs = {"critical_value": critical_value} | (
        {"n_resamples": request.n_resamples} if band else {}
    )
    return Bounds(se, lower, upper, spread == 0, attrs)


def beta(quantity: Quantity, request: Request, *, band: bool) -> Bounds:
    """The default limits. A band takes them at the critical value of the Gaussian maximum."""
    limits, critical_value = DefaultLimits(quantity), two_sided(request.confidence_level)
    if band and (root := limits.root):
        critical_value = _critical_value(root, limits.spread, request)
    elif band:
        se, critical_value = _gaussian_max(quantity.statistic, request)
        limits = DefaultLimits(quantity, se)
    _, se, lower, upper = limits.at(critical_value)
    if quantity.own_limits:
        lower = np.where(lower >= quantity.own_limits.beyond, np.inf, lower)
    attrs = {"critical_value": critical_value} | (
        {"n_resamples": request.n_resamples} if band else {}
    )
    omitted = (limits.spread if band and root else se) == 0
    return Bounds(se, lower, upper, omitted, attrs)


def multiplier_band(statistic: Statistic, multipliers: str, request: Request) -> Bounds:
    robust, n_draws = statistic.robust(statistic.cluster), request.n_resamples
    attrs = {"n_resamples": n_draws, "multipliers": multipliers}
    if multipliers == "gaussian":
        # The multiplied sum is then exactly normal, with the Gram matrix as its covariance.
        root = robust.root if robust.cluster else CovarianceRoot.of_covariance(robust.covariance)
        se = robust.se if robust.cluster else robust.to_se(np.diag(robust.covariance))
        return symmetric(statistic, se, _critical_value(root, se, request), **attrs)
    check_table_size(n_draws, statistic.differentiable.value.size, "draws")
    if robust.cluster:
        se = robust.se
        errors: Floats = np.zeros((len(se), n_draws))
        for sums in np.split(robust.cluster_sums, range(4096, robust.n_clusters, 4096)):
            errors += sums.T @ request.rng.choice([-1.0, 1.0], (len(sums), n_draws))
    else:
        errors, squares = resampling.rademacher_errors(robust, robust.cohorts, n_draws, request.rng)
        se = robust.to_se(squares)
    standardized = errors[se > 0] / se[se > 0, None]
    return symmetric(statistic, se, max_quantile(standardized, request.confidence_level), **attrs)


def bootstrap_band(statistic: Statistic, request: Request) -> Bounds:
    resamples = resampling.bootstrap(statistic, request.n_resamples, request.rng, with_se=True)
    se, varies = statistic.se, statistic.se > 0
    own_se = resamples.se[:, varies]
    if any(cohort.needs_pass for cohort in statistic.cohorts):
        # A sandwich for each resample would cost a pass each; the model's says how it moves.
        own_se *= ratio(se, resampling.model_se(statistic.differentiable, statistic.fitted))[varies]
    gaps = np.abs(resamples.values - statistic.value)[:, varies]
    defined = ~np.isnan(gaps).all(axis=1) if varies.any() else np.ones(len(gaps), bool)
    studentized = np.nan_to_num(gaps / np.where(own_se > 0, own_se, se[varies]))[defined]
    critical_value = (
        max_quantile(studentized.T, request.confidence_level) if defined.any() else np.nan
    )
    replaced = int((own_se[defined] == 0).any(axis=1).sum())
    attrs = {"n_resamples": request.n_resamples, **resamples.attrs, "resamples_zero_se": replaced}
    return symmetric(statistic, se, critical_value, **attrs)


def percentile_interval(statistic: Statistic, request: Request) -> Bounds:
    resamples = resampling.bootstrap(statistic, request.n_resamples, request.rng, with_se=False)
    usable = statistic.available & ((~np.isnan(resamples.values)).sum(axis=0) > 1)
    se, lower, upper = np.full((3, len(usable)), np.nan)
    if usable.any():
        values, tail = resamples.values[:, usable], (1 - request.confidence_level) / 2
        se[usable] = np.nanstd(values, axis=0, ddof=1)
        lower[usable], upper[usable] = np.nanquantile(values, [tail, 1 - tail], axis=0)
    return Bounds(
        se, lower, upper, se == 0, {"n_resamples": request.n_resamples, **resamples.attrs}
    )
