"""Product-limit estimators as functions of the units' weights, and their jackknife."""

import numpy as np

from tests.oracle.dense import STEP
from tests.oracle.loops import until_first_gap


def histories(data, weights):
    """The weight and states of each unit seen at time 0, up to its first gap."""
    pairs = zip(weights, map(until_first_gap, data.paths), strict=True)
    return [(weight, states) for weight, states in pairs if states]


def reliability(data, weights):
    """Kaplan-Meier for the first failure. An absorbing up state is a competing risk."""
    curve, exposed, safe = [], 1.0, 0.0
    at_risk = histories(data, weights)
    for time in range(data.horizon + 1):
        at_risk = [(w, states) for w, states in at_risk if len(states) > time]
        up = [(w, states) for w, states in at_risk if states[time] not in data.down]
        left = [(w, states) for w, states in up if states[time] not in data.absorbing]
        if at_risk:
            n_at_risk, n_up, n_left = (sum(w for w, _ in units) for units in (at_risk, up, left))
            safe += exposed * (n_up - n_left) / n_at_risk
            exposed *= n_left / n_at_risk
        curve.append(exposed + safe)
        at_risk = left
    return np.array(curve)


def aalen_johansen(data, weights):
    """The law of the state at times 0..M, and the matrices of the steps between them."""
    units = histories(data, weights)
    law = np.zeros(data.n_states, weights.dtype)
    for weight, states in units:
        law[states[0]] += weight
    laws, steps = [law / law.sum()], []
    for time in range(data.horizon):
        step = np.zeros((data.n_states, data.n_states), weights.dtype)
        for weight, states in units:
            if len(states) > time + 1:
                step[states[time], states[time + 1]] += weight
        for state in range(data.n_states):
            if step[state].sum() == 0:
                step[state, state] = 1
            step[state] /= step[state].sum()
        steps.append(step)
        laws.append(laws[-1] @ step)
    return np.array(laws), np.array(steps)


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
