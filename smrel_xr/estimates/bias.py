"""An estimator's sampling distribution and bias, to order 1/L."""

import numpy as np
from scipy.special import ndtri

from smrel_xr.arrays import Floats
from smrel_xr.errors import InputError
from smrel_xr.estimates import unit_passes
from smrel_xr.estimates.sample import FittedSample
from smrel_xr.estimates.statistic import Statistic
from smrel_xr.hazards.per_age.influence import check_table_size
from smrel_xr.hazards.per_age.second_order import Expansion, model_excess, ratio_bias, sample_excess


def first_order_quantiles(estimator: Statistic, q: Floats) -> Floats:
    return np.asarray(estimator.value + ndtri(q)[:, None] * estimator.se)


def second_order_quantiles(
    estimator: Statistic, q: Floats, n_draws: int, rng: np.random.Generator
) -> Floats:
    if any(cohort.needs_pass for cohort in estimator.cohorts):
        raise InputError(
            "order=2 rests on the model's covariance, and this estimate's comes from its influence "
            "vectors. Use order=1, or interval(method='percentile')."
        )
    check_table_size(n_draws, estimator.smooth.value.size, "draws")
    errors = np.quantile(_expansion(estimator).draws(n_draws, rng), q, axis=0)
    return np.where(estimator.supported, estimator.value + errors, np.nan)


def bias(estimator: Statistic) -> Floats:
    if any(len(cohort.sources) > 1 for cohort in estimator.cohorts):
        raise InputError(
            "This pairs two estimators of the same trajectories. Take the bias of each, "
            "or subtract their debiased() estimates."
        )
    total = np.zeros(estimator.smooth.value.size)
    for source in estimator.sources:
        total += ratio_bias(estimator.smooth, source.chain, _excess(source))
    total += _expansion(estimator).expected_curvature()
    return np.where(estimator.available & estimator.supported, total, np.nan)


def _excess(source: FittedSample) -> Floats:
    if source.view.kind != "sojourns":  # A unit meets each row once at most, so there is no bias.
        return np.zeros_like(source.chain.rows)
    if source.known_chain:
        return model_excess(source.chain, source.sample.n_units, source.view.horizon)
    return sample_excess(source.chain, unit_passes.products(source), source.sample.n_units)


def _expansion(estimator: Statistic) -> Expansion:
    sources = estimator.sources
    return Expansion(
        lambda chains: estimator.formula(dict(zip(sources, chains, strict=True))),
        [source.chain for source in sources],
    )
