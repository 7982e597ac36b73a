"""Systems with published answers, and random ones."""

import numpy as np

import smrel_xr as smrel


def alternating():
    """The paper's two-state example."""
    ages = np.arange(26)
    up = np.select([ages <= 9, ages <= 24], [0.98, 0.93], 0.75)
    down = np.where(ages <= 4, 0.9, 0.6)
    hazard = [np.column_stack([up, 1 - up]), np.column_stack([1 - down, down])]
    return smrel.Model([1, 0], hazard, down="down", labels=["up", "down"])


def textile():
    """The textile factory of the R package smmR."""
    k = np.arange(1, 2001)

    def weibull(q, b):
        return q ** ((k - 1.0) ** b) - q ** (k**b)

    kernel = np.zeros((3, len(k), 3))
    kernel[0, :, 1] = 0.8 * 0.2 ** (k - 1.0)
    kernel[1, :, 0] = 0.95 * weibull(0.3, 0.5)
    kernel[1, :, 2] = 0.05 * weibull(0.5, 0.7)
    kernel[2, :, 0] = weibull(0.6, 0.9)
    return smrel.Model.from_kernel([1, 0, 0], kernel, down=3, labels=[1, 2, 3])


def random_model(seed, n_states, n_down=1, n_ages=4):
    """Every move is possible, and the last states are down."""
    rng = np.random.default_rng(seed)
    hazard = rng.dirichlet(np.ones(n_states), (n_states, n_ages)) + np.eye(n_states)[:, None]
    down = range(n_states - n_down, n_states)
    return smrel.Model(rng.dirichlet(np.full(n_states, 3)), hazard / 2, down=down)


def biased():
    """Three states whose plug-in MTTF at M = 3 has a large bias of order 1/L."""
    young = [[0.5, 0.5, 0], [0.4, 0.5, 0.1], [0.5, 0, 0.5]]
    old = [[0.05, 0.95, 0], [0.85, 0.05, 0.1], [0.5, 0, 0.5]]
    return smrel.Model([0.5, 0.5, 0], np.stack([young, young, old], axis=1), down=2)


def two_states(failure, repair=0.5):
    """A unit that starts up. Each rate is one number, or one for each age."""
    failure, repair = np.broadcast_arrays(np.atleast_1d(failure), repair)
    hazard = [np.column_stack([1 - failure, failure]), np.column_stack([repair, 1 - repair])]
    return smrel.Model([1, 0], hazard, down=1)
