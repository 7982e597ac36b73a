"""The paper's diagnostics of the age boundary, and its horizon rule by brute force."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import stats

from tests.oracle import dense
from tests.oracle.empirical import sandwich


def upper_bound(events, trials, error):
    return 1.0 if events == trials else stats.beta.ppf(1 - error, events + 1, trials - events)


def boundary(fitted, state, error):
    """The exposure, exits and exit bound of a state's last row."""
    row = fitted.a[:, state, fitted.data.horizon - 1].sum(axis=0)
    share = len(fitted.data.up) if state in fitted.data.up else 1
    return row.sum(), row[state], upper_bound(row[state], row.sum(), error / share)


def tail_bound(fitted, error):
    """The paper's q_tail, plus the probability of any other unexposed up row."""
    chain, ends = fitted.chain, fitted.unexposed * 1.0
    for state in fitted.data.up:
        ends[state * chain.n_ages + chain.horizon - 1] = boundary(fitted, state, error)[2]
    return dense.visits(chain, chain.up_set()) @ ends


def mttf_rows(fitted):
    """With one up state, the last age ends the time whatever its row holds."""
    chain = fitted.chain
    reached = dense.visits(chain, chain.up_set()) > 1e-14
    reached &= ~np.isin(chain.state, fitted.data.absorbing)
    return reached & (chain.age < chain.horizon - (len(fitted.data.up) == 1))


@dataclass
class Selection:
    values: dict
    tails: dict
    admissible: list
    bounds: dict
    critical_value: float
    horizon: int | None


def select(
    data,
    grid,
    *,
    tolerance,
    tail_tolerance,
    target=dense.mttf,
    monotone=True,
    min_exposure=1,
    min_trajectories=1,
    spectral_margin=1e-6,
    confidence_level=0.95,
    critical_value=None,
):
    """For a target that rests on the rows of the MTTF."""
    fits = {horizon: dense.Fitted(data.until(horizon)) for horizon in grid}
    admissible = [
        horizon
        for horizon, fit in fits.items()
        if dense.spectral_radius(fit.chain) <= 1 - spectral_margin
        and (fit.exposure[mttf_rows(fit)] >= min_exposure).all()
        and (fit.exposed_units[mttf_rows(fit)] >= min_trajectories).all()
    ]
    values = {horizon: fits[horizon].value(target) for horizon in admissible}
    tails = {horizon: tail_bound(fits[horizon], 1 - confidence_level) for horizon in admissible}
    pairs = [(j, k) for j, k in combinations(admissible, 2) if k == admissible[-1] or not monotone]
    bounds = dict.fromkeys(admissible[-1:], 0.0)
    if pairs:
        vectors = {horizon: fits[horizon].influence(target)[:, 0] for horizon in admissible}
        cov = sandwich(np.transpose([vectors[k] - vectors[j] for j, k in pairs]))
        se = np.sqrt(np.diag(cov))
        if critical_value is None:
            critical_value = joint_quantile(cov / np.outer(se, se), confidence_level, monotone)
        for (j, k), error in zip(pairs, se, strict=True):
            gap = values[k] - values[j] if monotone else abs(values[k] - values[j])
            bounds[j] = max(bounds.get(j, -np.inf), gap + critical_value * error)
    adequate = [j for j in admissible if bounds[j] <= tolerance and tails[j] <= tail_tolerance]
    return Selection(values, tails, admissible, bounds, critical_value, min(adequate, default=None))


def joint_quantile(correlation, level, one_sided):
    zeros = np.zeros(len(correlation))
    draws = np.random.default_rng(7).multivariate_normal(zeros, correlation, 100_000)
    return np.quantile((draws if one_sided else abs(draws)).max(axis=1), level)
