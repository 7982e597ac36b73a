"""An estimator's sampling distribution and bias, to order 1/L."""

import numpy as np
from scipy.special import ndtri

from smrel_xr.arrays import Floats
from smrel_xr.errors import InputError
from smrel_xr.estimates import unit_passes
from smrel_xr.estimates.sample import FittedSample
from smrel_xr.estimates.statistic import Statistic
from smrel_xr.hazards.per_age.plug_in import PerAgeChain, require_per_age
from smrel_xr.hazards.per_age.second_order import Expansion, model_excess, ratio_bias, sample_excess
from smrel_xr.inference.covariance import check_table_size


def first_order_quantiles(statistic: Statistic, q: Floats) -> Floats:
    return np.asarray(statistic.value + ndtri(q)[:, None] * statistic.se)


def second_order_quantiles(
    statistic: Statistic, q: Floats, n_draws: int, rng: np.random.Generator
) -> Floats:
    if any(cohort.needs_pass for cohort in statistic.cohorts):
        raise InputError(
            "order=2 rests on the model's covariance, and this estimate's comes from its influence "
            "vectors. Use order=1, or interval(method='percentile')."
        )
    check_table_size(n_draws, statistic.differentiable.value.size, "draws")
    errors = np.quantile(_expansion(statistic).draws(n_draws, rng), q, axis=0)
    return np.where(statistic.supported, statistic.value + errors, np.nan)


def bias(statistic: Statistic) -> Floats:
    if any(len(cohort.sources) > 1 for cohort in statistic.cohorts):
        raise InputError(
            "This pairs two estimators of the same trajectories. Take the bias of each, "
            "or subtract their debiased() estimates."
        )
    total = np.zeros(statistic.differentiable.value.size)
    for source in statistic.sources:
        total += ratio_bias(statistic.differentiable, _per_age(source), _excess(source))
    total += _expansion(statistic).expected_curvature()
    return np.where(statistic.available & statistic.supported, total, np.nan)


def _excess(source: FittedSample) -> Floats:
    if source.scheme.kind != "sojourns":  # A unit meets each row once at most, so there is no bias.
        return np.zeros_like(source.chain.rows)
    if source.fitted.exact:
        return model_excess(source.chain, source.sample.n_units, source.scheme.horizon)
    return sample_excess(source.chain, unit_passes.products(source), source.sample.n_units)


def _expansion(statistic: Statistic) -> Expansion:
    return Expansion(statistic.formula, [_per_age(source) for source in statistic.sources])


def _per_age(source: FittedSample) -> PerAgeChain:
    return require_per_age(source.fitted, "A bias or a second-order quantile")
