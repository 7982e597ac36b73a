"""The coefficients and the hazard ratios, as estimates."""

from functools import partial

import numpy as np
from scipy.special import stdtr

from smrel_xr.arrays import Floats
from smrel_xr.estimates.axes import Axes, labels
from smrel_xr.estimates.direct import OwnLimits, direct_statistic
from smrel_xr.estimates.estimate import Estimate
from smrel_xr.estimates.quantity import Quantity
from smrel_xr.estimates.ranges import POSITIVE, Range
from smrel_xr.regression.remarks import of_terms
from smrel_xr.regression.solution import Solution


def coefficients(solution: Solution, *, robust: bool) -> Estimate:
    name = "coefficients" if robust else "coefficients_model"
    root = _shown(solution, solution.of_beta(solution.root if robust else solution.model_root))
    limits = OwnLimits(partial(log_limits, solution, robust))
    return _estimate(
        solution, name, "log hazard ratios", log_ratios(solution), root, limits, Range()
    )


def hazard_ratios(solution: Solution) -> Estimate:
    """That of a level with no event is 0, and has an upper limit but no standard error."""
    terms = solution.terms
    has_none = (terms.has_no_event & (solution.expected > 0))[terms.shown]
    with np.errstate(all="ignore"):
        values = np.where(has_none, 0, np.exp(log_ratios(solution)))
        root = _shown(solution, solution.of_beta(solution.root)) * np.nan_to_num(values)
    root = np.vstack([root, np.where(has_none, np.nan, 0)])
    limits = OwnLimits(partial(_ratio_limits, solution))
    return _estimate(solution, "hazard_ratios", "hazard ratios", values, root, limits, POSITIVE)


def log_ratios(solution: Solution) -> Floats:
    return _shown(solution, solution.beta, np.nan)


def log_limits(solution: Solution, robust: bool, critical_value: float) -> tuple[Floats, Floats]:
    terms, root = solution.terms, solution.floored_root if robust else solution.model_root
    half = np.linalg.norm(solution.of_beta(root), axis=0)
    half *= (
        solution.widening(critical_value, solution.degrees_of_freedom) if robust else critical_value
    )
    lower, upper = (_shown(solution, solution.beta + own, np.nan) for own in (-half, half))
    has_none = terms.has_no_event[terms.shown]
    bounds = np.log(solution.upper_ratios(critical_value))[terms.shown]
    return np.where(has_none, -np.inf, lower), np.where(has_none, bounds, upper)


def _ratio_limits(solution: Solution, critical_value: float) -> tuple[Floats, Floats]:
    lower, upper = log_limits(solution, True, critical_value)
    with np.errstate(over="ignore"):
        return np.exp(lower), np.exp(upper)


def pvalues(solution: Solution) -> Floats:
    """By term, two-sided: the level at which its default limits would just reach a ratio of 1."""
    se = np.linalg.norm(solution.of_beta(solution.floored_root), axis=0)
    with np.errstate(all="ignore"):
        t = np.abs(solution.beta) / (se * solution.few_clusters_factor)
        tails = np.where(solution.is_estimated, stdtr(solution.degrees_of_freedom, -t), np.nan)
        of_none = (1 + solution.expected / solution.support) ** -solution.support
    tails = np.where(solution.expected > 0, of_none, tails)
    return np.asarray(np.minimum(2 * tails, 1)[solution.terms.shown])


def _shown(solution: Solution, by_column: Floats, otherwise: float = 0.0) -> Floats:
    """By term, and for one of the covariate's own units."""
    terms = solution.terms
    return np.where(solution.is_estimated, by_column / terms.scales, otherwise)[..., terms.shown]


def _estimate(
    solution: Solution,
    name: str,
    long_name: str,
    values: Floats,
    root: Floats,
    limits: OwnLimits,
    within: Range,
) -> Estimate:
    terms = solution.terms
    axes = Axes(
        name, long_name, "1", {"term": labels("term", [terms.labels[k] for k in terms.shown])}
    )
    statistic = direct_statistic(values, root, solution.context.sample)
    note = " ".join(of_terms(solution)) or None
    return Estimate(Quantity(statistic, axes, own_limits=limits, range=within), note)
