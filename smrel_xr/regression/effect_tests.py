"""For each covariate: has it any effect, and is that effect the same at all ages?"""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, fdtrc

from smrel_xr.arrays import Floats, Ints, ratio
from smrel_xr.hazards.shapes.solver import inverse_root
from smrel_xr.regression.baselines import Baselines
from smrel_xr.regression.score_passes import Fleet, Wanted
from smrel_xr.regression.solution import Solution

Test = tuple[float, int, float]  # The statistic, its degrees of freedom and its p-value.
NO_TEST = (np.nan, 0, np.nan)
_ROUNDING = 1e-9


def wald_tests(solution: Solution) -> list[Test]:
    """A level with no event has no Wald statistic, and adds its score statistic instead."""
    root, tests = solution.of_beta(solution.floored_root), []
    for columns in _columns(solution):
        own, empty = (
            columns[solution.is_estimated[columns]],
            columns[solution.expected[columns] > 0],
        )
        whitened = inverse_root(root[:, own].T @ root[:, own]) @ solution.beta[own]
        of_empty = 1 / (1 / solution.expected[empty] + 1 / solution.support[empty])
        statistic, df = float(whitened @ whitened + of_empty.sum()), len(own) + len(empty)
        is_possible = 0 < df < (solution.n_clusters or np.inf)
        if not is_possible or solution.is_unbounded[columns].any():
            tests.append(NO_TEST)
        elif n := solution.n_clusters:  # Hotelling's law.
            tests.append((statistic, df, float(fdtrc(df, n - df, statistic * (n - df) / (n * df)))))
        else:
            tests.append((statistic, df, float(chdtrc(df, statistic))))
    return tests


def age_tests(solution: Solution, fleet: Fleet) -> list[Test]:
    """Robust score tests, in one pass, of effects that are linear in the rank of the age."""
    baselines, n, p = solution.baselines, solution.baselines.size, len(solution.terms)
    plain = baselines.at(solution.parameters)
    ranked = baselines.at(solution.parameters, _ranks(baselines))
    scores = [
        (ranked.tables, ranked.score_tables(np.zeros((n, p + 1)))),
        (plain.tables, plain.score_tables(np.eye(n, p + 1 + n, p + 1))),
    ]
    found = fleet.read(Wanted(solution.terms.effects(solution.beta), ranked.tables, scores, True))
    _, score, information = ranked.likelihood(found.sums)
    products = found.meat.products
    # Each column is centred, so that a baseline of the wrong shape is not blamed on it.
    centred = np.column_stack([np.eye(p), -ratio(products[:p, p], products[p, p])])
    # What fitting the other parameters takes from each score. The pass has beta's before theta's.
    taken = centred @ information[n:, :-1] @ solution.model_root.T @ solution.model_root
    efficient = np.column_stack([centred, -taken[:, n:], np.zeros(p), -taken[:, :n]])
    scale = np.linalg.norm(solution.of_beta(solution.model_root), axis=0)
    covariance = efficient @ products @ efficient.T * np.outer(scale, scale)
    score = centred @ score[n:] * scale
    estimated = (columns[solution.is_estimated[columns]] for columns in _columns(solution))
    most = solution.n_clusters or np.inf
    return [_score_test(score[own], covariance[np.ix_(own, own)], most) for own in estimated]


def _score_test(score: Floats, covariance: Floats, n_clusters: float) -> Test:
    values, vectors = np.linalg.eigh(covariance)
    kept = values > _ROUNDING
    statistic, df = float(((score @ vectors[:, kept]) ** 2 / values[kept]).sum()), int(kept.sum())
    return (statistic, df, float(chdtrc(df, statistic))) if 0 < df < n_clusters - 1 else NO_TEST


def _ranks(baselines: Baselines) -> Floats:
    """[place, age]: the share of the state's events that came younger, less a half."""
    events = np.zeros((len(baselines.each), baselines.n_ages + 1))
    for row, own in zip(events, baselines.each, strict=True):
        row[own.steps.ages] = own.steps.jumps[own.is_affected].sum(axis=0)
    return np.asarray((events.cumsum(axis=1) - events / 2) / events.sum(axis=1)[:, None] - 0.5)


def _columns(solution: Solution) -> Iterator[Ints]:
    terms = solution.terms
    return (np.arange(len(terms))[terms.columns[name]] for name in terms.names)
