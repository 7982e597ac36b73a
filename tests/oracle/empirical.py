"""Product-limit estimators as functions of the units' weights, and their jackknife."""

import numpy as np

from tests.oracle.dense import STEP
from tests.oracle.loops import until_first_failure


def product_limit(n_states, horizon, units, weights):
    """The law of the state at times 0..M, and the matrices of the steps between them."""
    law = np.zeros(n_states, weights.dtype)
    for weight, states in zip(weights, units, strict=True):
        if 0 in states:
            law[states[0]] += weight
    laws, steps = [law / law.sum()], []
    for time in range(horizon):
        step = np.zeros((n_states, n_states), weights.dtype)
        for weight, states in zip(weights, units, strict=True):
            if time in states and time + 1 in states:
                step[states[time], states[time + 1]] += weight
        for state in range(n_states):
            if step[state].sum() == 0:
                step[state, state] = 1
            step[state] /= step[state].sum()
        steps.append(step)
        laws.append(laws[-1] @ step)
    return np.array(laws), np.array(steps)


def incidence(data, weights):
    """[time, mode]. The states at risk are pooled. An absorbing up state is a competing risk."""
    ends, at_risk = (*data.down, *data.absorbing), data.n_states
    units = [
        {t: s if s in ends else at_risk for t, s in until_first_failure(data, path).items()}
        for path in data.paths
    ]
    return product_limit(at_risk + 1, data.horizon, units, weights)[0][:, list(data.down)]


def reliability(data, weights):
    return 1 - incidence(data, weights).sum(axis=1)


def aalen_johansen(data, weights):
    units = [data.followed(path) for path in data.paths]
    return product_limit(data.n_states, data.horizon, units, weights)


def mean_cumulative(data, weights):
    curve = [0]
    for time in range(data.horizon):
        steps = [(path[time][0], path[time + 1][0]) for path in data.paths]
        seen = np.array([None not in step and step[0] not in data.absorbing for step in steps])
        fails = np.array([i not in data.down and j in data.down for i, j in steps])
        curve.append(curve[-1] + (weights @ (seen & fails) / (weights @ seen) if seen.any() else 0))
    return np.array(curve)


def availability(data, weights):
    return aalen_johansen(data, weights)[0][:, list(data.up)].sum(axis=1)


def intensity(data, weights):
    laws, steps = aalen_johansen(data, weights)
    flows = laws[:-1, :, None] * steps
    return flows[:, list(data.up)][:, :, list(data.down)].sum(axis=(1, 2))


def value(estimator, data):
    return estimator(data, np.ones(data.n_units))


def influence(estimator, data):
    """[unit, entry]: L times the derivative in the unit's weight."""
    moved = 1 + STEP * 1j * np.eye(data.n_units)
    return data.n_units * np.array([np.ravel(estimator(data, w)).imag / STEP for w in moved])


def sandwich(vectors, clusters=None):
    """The covariance of the mean of influence vectors, summed within clusters first."""
    n = len(vectors)
    if clusters is not None:
        vectors = np.array([vectors[clusters == c].sum(axis=0) for c in np.unique(clusters)])
    return vectors.T @ vectors / n**2
