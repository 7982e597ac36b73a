"""The coupled chain as one matrix, with the paper's formulas as they are printed.

Indicators are functions of a ``Chain`` that also accept complex entries, so that a complex step
gives their derivatives to rounding error. Those that the paper differentiates have its Kronecker
forms too.
"""

from dataclasses import dataclass, replace
from math import factorial, perm

import numpy as np
from numpy.linalg import inv, matrix_power
from scipy.linalg import block_diag

from tests.oracle.loops import unit_counts

STEP = 1e-30


@dataclass
class Chain:
    """The coupled state (i, u) has the index i * n_ages + u."""

    alpha: np.ndarray
    P: np.ndarray
    n_states: int
    down: tuple
    horizon: int

    @property
    def n_ages(self):
        return len(self.alpha) // self.n_states

    @property
    def state(self):
        return np.arange(len(self.alpha)) // self.n_ages

    @property
    def age(self):
        return np.arange(len(self.alpha)) % self.n_ages

    @property
    def is_down(self):
        return np.isin(self.state, self.down)

    def up_set(self, cap=None):
        return ~self.is_down & (self.age < (cap or self.horizon))

    def down_set(self, cap=None):
        return self.is_down & (self.age < (cap or self.horizon))

    def block(self, rows):
        return self.alpha[rows], self.P[np.ix_(rows, rows)]

    def starting(self, state):
        return replace(self, alpha=1.0 * ((self.state == state) & (self.age == 0)))

    def law(self, time):
        return self.alpha @ matrix_power(self.P, time)


def matrix_of(p):
    """p[state, age, to] as a matrix, with one more age whose rows are empty."""
    s, n_ages = len(p), p.shape[1] + 1
    matrix = np.zeros((s * n_ages, s * n_ages), p.dtype)
    for i, u, j in np.ndindex(p.shape):
        matrix[i * n_ages + u, j * n_ages + (u + 1 if i == j else 0)] = p[i, u, j]
    return matrix


def chain_of(initial, p, down, horizon):
    alpha = np.zeros((len(p), p.shape[1] + 1), np.asarray(initial).dtype)
    alpha[:, 0] = initial
    return Chain(alpha.ravel() * 1.0, matrix_of(p), len(p), tuple(down), horizon)


def known_chain(initial, hazard, down, horizon, n_ages=None):
    """A known system, whose last age repeats."""
    ages = np.minimum(np.arange(n_ages or horizon), np.shape(hazard)[1] - 1)
    return chain_of(initial, np.asarray(hazard, float)[:, ages], down, horizon)


def ratio(top, bottom):
    """The paper's 0/0 = 0."""
    return top / np.where(bottom == 0, 1, bottom) * (bottom != 0)


# Indicators of the paper.


def factorial_moments(chain, order, cap=None, rows=None):
    alpha, q = chain.block(chain.up_set(cap) if rows is None else rows)
    n = inv(np.eye(len(q)) - q)
    return np.array(
        [
            factorial(k) * (alpha @ matrix_power(q, k - 1) @ matrix_power(n, k)).sum()
            for k in range(1, order + 1)
        ]
    )


def mttf(chain, cap=None):
    return factorial_moments(chain, 1, cap)[0]


def vttf(chain, cap=None):
    alpha, q = chain.block(chain.up_set(cap))
    n = inv(np.eye(len(q)) - q)
    return (alpha @ (2 * n @ n - n)).sum() - (alpha @ n).sum() ** 2


def pgf(chain, z, cap=None):
    alpha, q = chain.block(chain.up_set(cap))
    return np.array([1 + (x - 1) * (alpha @ inv(np.eye(len(q)) - x * q)).sum() for x in z])


def staying(chain, rows):
    alpha, q = chain.block(rows)
    return np.array([(alpha @ matrix_power(q, n)).sum() for n in range(chain.horizon + 1)])


def reliability(chain):
    return staying(chain, ~chain.is_down)


def truncated_moments(survival, order):
    """Factorial moments of min(T, M), from P(T > n) at n = 0..M."""
    terms = list(enumerate(survival[:-1]))
    return np.array([k * sum(perm(n, k - 1) * r for n, r in terms) for k in range(1, order + 1)])


def characteristics(f):
    e1, e2, e3, e4 = f[0], f[1] + f[0], f[2] + 3 * f[1] + f[0], f[3] + 6 * f[2] + 7 * f[1] + f[0]
    variance = e2 - e1**2
    skewness = (e3 - 3 * e1 * e2 + 2 * e1**3) / variance**1.5
    kurtosis = (e4 - 4 * e1 * e3 + 6 * e1**2 * e2 - 3 * e1**4) / variance**2
    return np.array([e1, variance**0.5, skewness, kurtosis])


def variance_of(f):
    return f[1] + f[0] - f[0] ** 2


def intensity(chain, into=None):
    target = chain.is_down if into is None else chain.state == into
    b = ~chain.is_down * (chain.P @ target)
    return np.array([chain.law(m - 1) @ b for m in range(1, chain.horizon + 1)])


def spectral_radius(chain, cap=None):
    return abs(np.linalg.eigvals(chain.block(chain.up_set(cap))[1])).max()


def continuation(chain, cap):
    """The last term of the nested-horizon identity."""
    inner, outer = chain.up_set(cap), chain.up_set()
    (alpha, q), between = chain.block(inner), outer & ~inner
    t = inv(np.eye(outer.sum()) - chain.block(outer)[1]).sum(axis=1)
    crossing = chain.P[np.ix_(inner, between)]
    return alpha @ inv(np.eye(len(q)) - q) @ crossing @ t[between[outer]]


def visits(chain, rows):
    """Expected visits to each coupled state before the chain leaves these rows."""
    alpha, q = chain.block(rows)
    expected = np.zeros(len(rows))
    expected[rows] = alpha @ inv(np.eye(len(q)) - q)
    return expected


# Indicators past the paper.


def occupancy(chain):
    laws = np.array([chain.law(m) for m in range(chain.horizon + 1)])
    return laws.reshape(len(laws), chain.n_states, -1).sum(axis=2)


def availability(chain):
    return np.array([chain.law(m) @ ~chain.is_down for m in range(chain.horizon + 1)])


def first_entry(chain, rows):
    """The probability of first leaving these rows, by a jump, at times 1..M."""
    alpha, q = chain.block(rows)
    leave = chain.P[np.ix_(rows, ~rows)].sum(axis=1)
    return np.array([alpha @ matrix_power(q, m) @ leave for m in range(chain.horizon)])


def failure_rate(chain):
    return first_entry(chain, ~chain.is_down) / reliability(chain)[:-1]


def mttr(chain, cap=None):
    return factorial_moments(chain, 1, rows=chain.down_set(cap))[0]


def maintainability(chain):
    return np.concatenate([[0], first_entry(chain, chain.is_down).cumsum()])


def mean_up_time(chain):
    return availability(chain)[:-1].sum() / intensity(chain).sum()


def mean_down_time(chain):
    return occupancy(chain)[:-1, list(chain.down)].sum() / intensity(chain).sum()


def mtbf(chain):
    return mean_up_time(chain) + mean_down_time(chain)


def hazard(chain):
    """p[state, age, to]."""
    rows = chain.P.reshape(chain.n_states, chain.n_ages, chain.n_states, -1)
    return rows.sum(axis=3)[:, :-1]


def sojourn_survival(chain):
    """P(sojourn > k) by state, for k from 0."""
    stay = np.einsum("iui->iu", hazard(chain))
    return np.concatenate([np.ones((chain.n_states, 1)), stay.cumprod(axis=1)], axis=1)


def kernel(chain):
    """q[state, k - 1, to]."""
    jumps = hazard(chain) * (1 - np.eye(chain.n_states))[:, None]
    return sojourn_survival(chain)[:, :-1, None] * jumps


# Derivatives: a pair of matrices with a column for each entry of the indicator, one for alpha and
# one for P read row by row.


def derivatives(indicator, chain):
    """By complex steps in the entries that are not zero, since the others have no variance."""

    def along(name):
        base = getattr(chain, name)
        columns = np.zeros((base.size, np.size(indicator(chain))))
        for k in np.flatnonzero(base):
            moved = base.astype(complex)
            moved.flat[k] += STEP * 1j
            columns[k] = np.ravel(indicator(replace(chain, **{name: moved}))).imag / STEP
        return columns

    return along("alpha"), along("P")


def factorial_derivatives(chain, order):
    """The paper's beta^(k) and d^(k), times k!."""
    up = chain.up_set()
    select = np.eye(len(up))[up]
    alpha, q = chain.block(up)
    n, one, power = inv(np.eye(len(q)) - q), np.ones(len(q)), matrix_power
    betas, ds = [], []
    for k in range(1, order + 1):
        d = sum(
            np.kron(power(q, j).T @ alpha, power(q, k - 2 - j) @ power(n, k) @ one)
            for j in range(k - 1)
        ) + sum(
            np.kron(power(n, j + 1).T @ power(q, k - 1).T @ alpha, power(n, k - j) @ one)
            for j in range(k)
        )
        betas.append(factorial(k) * select.T @ power(q, k - 1) @ power(n, k) @ one)
        ds.append(factorial(k) * np.kron(select, select).T @ d)
    return np.transpose(betas), np.transpose(ds)


def vttf_derivatives(chain):
    """The paper's c and d^V."""
    up = chain.up_set()
    select = np.eye(len(up))[up]
    alpha, q = chain.block(up)
    n = inv(np.eye(len(q)) - q)
    t, s = n.sum(axis=1), (n @ n).sum(axis=1)
    mean = alpha @ t
    d = np.kron((2 * n @ n - (1 + 2 * mean) * n).T @ alpha, t) + np.kron(2 * n.T @ alpha, s)
    c = 2 * s - t - 2 * mean * t
    return (select.T @ c)[:, None], (np.kron(select, select).T @ d)[:, None]


def intensity_derivatives(chain):
    """The paper's v_m and d^r_m."""
    alpha, p, power = chain.alpha, chain.P, matrix_power
    vs, ds = [], []
    for m in range(1, chain.horizon + 1):
        keep_up, into_down = np.diag(1.0 * chain.up_set(m)), 1.0 * chain.down_set(m)
        b = keep_up @ p @ into_down
        d = sum(np.kron(power(p, j).T @ alpha, power(p, m - 2 - j) @ b) for j in range(m - 1))
        vs.append(power(p, m - 1) @ b)
        ds.append(d + np.kron(keep_up @ power(p, m - 1).T @ alpha, into_down))
    return np.transpose(vs), np.transpose(ds)


def multinomial(p):
    return np.diag(p) - np.outer(p, p)


def covariance(chain, gradient, n_initial, exposure):
    """The paper's V' Gamma V + D' Sigma D, divided by the sample size."""
    v, d = gradient
    weights = ratio(1.0, exposure)
    sigma = block_diag(*(w * multinomial(row) for w, row in zip(weights, chain.P, strict=True)))
    return v.T @ multinomial(chain.alpha) @ v / n_initial + d.T @ sigma @ d


def expected_exposure(chain, n_units):
    return n_units * sum(chain.law(m) for m in range(chain.horizon))


class Fitted:
    """The plug-in chain of a panel, with the paper's inference for any indicator of it."""

    def __init__(self, data, start=None):
        self.data = data
        self.a, self.first = unit_counts(data)
        transitions = self.a.sum(axis=0)
        p = ratio(transitions, transitions.sum(axis=2, keepdims=True))
        for state in data.absorbing:
            p[state] = np.eye(data.n_states)[state]
        self.n_initial = self.first.sum()
        initial = ratio(self.first.sum(axis=0), self.n_initial)
        self.chain = chain_of(initial, p, data.down, data.horizon)
        if start is not None:
            self.chain = self.chain.starting(start)
            self.first, self.n_initial = 0 * self.first, max(self.n_initial, 1)
        self.b = np.pad(self.a.sum(axis=3), [(0, 0), (0, 0), (0, 1)]).reshape(data.n_units, -1)
        self.exposure, self.exposed_units = self.b.sum(axis=0), (self.b > 0).sum(axis=0)
        self.unexposed = (self.exposure == 0) & ~np.isin(self.chain.state, data.absorbing)

    def value(self, indicator):
        return indicator(self.chain)

    def cov(self, indicator=None, gradient=None):
        gradient = gradient or derivatives(indicator, self.chain)
        return covariance(self.chain, gradient, self.n_initial, self.exposure)

    def influence(self, indicator):
        """[unit, entry]: the differential at (e_X0 - alpha, H(X_0:M))."""
        chain, n = self.chain, self.data.n_units
        v, d = derivatives(indicator, chain)
        rows = []
        for a, b, first in zip(self.a, self.b, self.first, strict=True):
            start = np.kron(first, np.eye(chain.n_ages)[0]) - first.sum() * chain.alpha
            h = ratio(matrix_of(a) - b[:, None] * chain.P, self.exposure[:, None] / n)
            rows.append(start @ v * n / self.n_initial + h.ravel() @ d)
        return np.array(rows)

    def ratio_bias(self, indicator):
        """The paper's D Phi[B_P] / L."""
        n = self.data.n_units
        a = np.array([matrix_of(a) for a in self.a])
        centred = self.b - self.b.mean(axis=0)
        var_b = (centred**2).sum(axis=0) / (n - 1)
        cov_ab = np.einsum("lxy,lx->xy", a - a.mean(axis=0), centred) / (n - 1)
        bias = ratio(self.chain.P * var_b[:, None] - cov_ab, (self.exposure[:, None] / n) ** 2)
        return bias.ravel() @ derivatives(indicator, self.chain)[1] / n

    def curvature_bias(self, second_order):
        """The mean of a second-order term C[h, H] over the Gaussian limit.

        A multinomial covariance is the sum over y of p_y (e_y - p)'(e_y - p). Rows and the initial
        law are independent, and C[h, 0] is zero for the paper's two indicators.
        """
        chain, total = self.chain, 0
        for x, y in zip(*np.nonzero(chain.P * (self.exposure > 0)[:, None]), strict=True):
            h = np.zeros_like(chain.P)
            h[x] = np.eye(len(h))[y] - chain.P[x]
            total += second_order(chain, 0 * chain.alpha, h) * chain.P[x, y] / self.exposure[x]
        return total

    def mass_before_leaving(self, rows):
        """The probability of reaching an unexposed row without leaving these rows."""
        return visits(self.chain, rows) @ self.unexposed

    def mass_by_time(self, rows=None):
        """The probability of having needed an unexposed row by times 0..M."""
        rows = np.ones(len(self.exposure), bool) if rows is None else rows
        alpha, q = self.chain.block(rows)
        at = [alpha @ matrix_power(q, m) @ self.unexposed[rows] for m in range(self.data.horizon)]
        return np.concatenate([[0], np.cumsum(at)])


def mttf_second_order(chain, h, big_h):
    up = chain.up_set()
    alpha, q = chain.block(up)
    n, big_h = inv(np.eye(len(q)) - q), big_h[np.ix_(up, up)]
    t = n.sum(axis=1)
    return h[up] @ n @ big_h @ t + alpha @ n @ big_h @ n @ big_h @ t


def intensity_second_order(chain, h, big_h):
    powers = [matrix_power(chain.P, k) for k in range(chain.horizon)]
    p, terms = chain.P, []
    for m in range(1, chain.horizon + 1):
        j, e = np.diag(1.0 * chain.up_set(m)), 1.0 * chain.down_set(m)
        once = sum((powers[a] @ big_h @ powers[m - 2 - a] for a in range(m - 1)), 0 * p)
        twice = sum(
            (
                powers[a] @ big_h @ powers[b] @ big_h @ powers[m - 3 - a - b]
                for a in range(m - 2)
                for b in range(m - 2 - a)
            ),
            0 * p,
        )
        mixed = h @ (once @ j @ p + powers[m - 1] @ j @ big_h) @ e
        terms.append(mixed + chain.alpha @ (twice @ j @ p + once @ j @ big_h) @ e)
    return np.array(terms)
