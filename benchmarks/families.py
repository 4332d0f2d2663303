"""Quasiconvex problems from the fields that use them. `data` multiplies the amount of data."""

import cvxpy as cp
import numpy as np

import cvxpy_gcp as gcp
from cvxpy_gcp import sos

from .paper import decay_problem, stability_problem

FAMILIES = {}


def family(builder):
    FAMILIES[builder.__name__] = builder
    return builder


def _grown(size, data, power):
    """A dimension whose `power` is proportional to the amount of data."""
    return round(size * data ** (1 / power))


def _symmetric(rng, count, n):
    draws = rng.normal(size=(count, n, n))
    return (draws + draws.mT) / 2


@family
def multi_ratio(rng, data):
    """The worst of several linear-fractional functions."""
    m, n = _grown(20, data, 2), _grown(30, data, 2)
    x = cp.Variable(n, nonneg=True)
    above = rng.uniform(-5, 15, (m, n)) @ x + rng.uniform(-5, 15, m)
    below = rng.uniform(0, 10, (m, n)) @ x + rng.uniform(1, 5, m)
    return cp.Problem(cp.Minimize(cp.max(above / below)), [cp.sum(x) >= 1, cp.sum(x) <= 10])


@family
def power_control(rng, data):
    """The worst signal to interference ratio among radio links."""
    n = _grown(40, data, 2)
    leak = rng.uniform(0, 0.1, (n, n)) * 10 ** rng.uniform(-2, 0, (n, n)) * (1 - np.eye(n))
    power = cp.Variable(n, nonneg=True)
    signal = cp.multiply(10 ** rng.uniform(-1, 1, n), power)
    return cp.Problem(cp.Maximize(cp.min(signal / (leak @ power + 0.01))), [power <= 1])


@family
def von_neumann(rng, data):
    """One over the growth rate of an economy."""
    shape = (2, _grown(20, data, 2), _grown(30, data, 2))
    inputs, outputs = rng.random(shape) * (rng.random(shape) < 0.5)
    x = cp.Variable(shape[2], nonneg=True)
    return cp.Problem(cp.Minimize(cp.max(inputs @ x / ((outputs + 1e-3) @ x))), [cp.sum(x) == 1])


@family
def rational_fit(rng, data):
    """The minimax quadratic-over-quadratic fit of an exponential."""
    grid = np.linspace(-3, 3, 201 * data)
    basis, samples = np.vander(grid, 3, increasing=True), np.exp(rng.uniform(0.8, 1.2) * grid)
    p, q, below = cp.Variable(3), cp.Variable(2), cp.Variable(len(grid), nonneg=True)
    misfit = cp.abs(basis @ p - cp.multiply(samples, below))
    return cp.Problem(cp.Minimize(cp.max(misfit / below)), [below == 1 + basis[:, 1:] @ q])


@family
def sharpe(rng, data):
    """The least risk per unit of return, without short sales."""
    n = _grown(100, data, 2)
    w = cp.Variable(n, nonneg=True)
    risk = cp.norm(0.2 / n**0.5 * rng.normal(size=(n, n)) @ w)
    return cp.Problem(cp.Minimize(risk / (rng.uniform(0, 0.1, n) @ w)), [cp.sum(w) == 1])


@family
def energy_efficiency(rng, data):
    """Bits per joule over parallel channels."""
    power = cp.Variable(50 * data, nonneg=True)
    bits = cp.sum(cp.log1p(cp.multiply(rng.exponential(5, power.size), power)))
    return cp.Problem(cp.Maximize(bits / (cp.sum(power) + 2)), [cp.sum(power) <= 10])


@family
def triangulation(rng, data):
    """The worst reprojection error, written one camera at a time."""
    point, depths = cp.Variable(3), cp.Variable(30 * data, nonneg=True)
    errors, constraints = [], []
    for k in range(depths.size):
        position = np.append(rng.normal(size=2), rng.uniform(3, 30))
        seen = np.linalg.qr(rng.normal(size=(3, 3)))[0] @ point + position
        pixel = position[:2] / position[2] + rng.normal(0, 0.01, 2)
        errors.append(cp.norm(seen[:2] - pixel * seen[2]) / depths[k])
        constraints.append(depths[k] == seen[2])
    return cp.Problem(cp.Minimize(cp.maximum(*errors)), constraints)


@family
def decay_rate(rng, data, n=8):
    """A common quadratic Lyapunov function. More data means more vertices."""
    centre = rng.normal(size=(n, n)) / n**0.5 - 2 * np.eye(n)
    vertices = centre + 0.3 / n**0.5 * rng.normal(size=(3 * data, n, n))
    P = cp.Variable((n, n), symmetric=True)
    growth = cp.maximum(*(cp.gen_lambda_max(A.T @ P + P @ A, P) for A in vertices))
    return cp.Problem(cp.Minimize(growth), [P >> np.eye(n)])


@family
def diagonal_scaling(rng, data):
    """The squared bound on a structured singular value, of a badly balanced matrix."""
    n = _grown(12, data, 2)
    balance, d = 10 ** rng.uniform(-1, 1, n), cp.Variable(n)
    M = rng.normal(size=(n, n)) * np.outer(balance, 1 / balance)
    return cp.Problem(cp.Minimize(cp.gen_lambda_max(M.T @ cp.diag(d) @ M, cp.diag(d))), [d >= 1])


@family
def affine_pencil(rng, data, n=15, m=20):
    """A generalized eigenvalue problem with dense data."""
    n, x = _grown(n, data, 3), cp.Variable(_grown(m, data, 3))
    A, B = (sum(xi * M for xi, M in zip(x, _symmetric(rng, x.size, n))) for _ in range(2))
    A, B = A + _symmetric(rng, 1, n)[0], B + n * np.eye(n)
    constraints = [cp.norm(x, "inf") <= 1, B >> 0.1 * np.eye(n)]
    return cp.Problem(cp.Minimize(cp.gen_lambda_max(A, B)), constraints)


@family
def experiment_design(rng, data):
    """The weights on measurements that best condition the information matrix."""
    w = cp.Variable(30 * data, nonneg=True)
    rows = rng.normal(size=(w.size, 6)) * np.linspace(1, 4, 6)
    objective = cp.Minimize(cp.condition_number(rows.T @ cp.diag(w) @ rows))
    return cp.Problem(objective, [cp.sum(w) == 1, w <= 0.1 / data])


def spectral_radius(rng, data):
    """A quartic bound on the joint spectral radius of three matrices."""
    x = sos.indeterminates("x", 3)
    t, p = gcp.Level(), sos.polynomial(sos.monomials(x, 4, 4))
    steps = [sos.SOS(t * p - p.subs(x, A @ x)) for A in rng.normal(size=(3 * data, 3, 3))]
    return gcp.GeneralizedConeProblem(cp.Minimize(t), [*steps, sos.SOS(p - (x @ x) ** 2)])


POLYNOMIAL = {
    "sos_decay_rate": lambda rng, data: decay_problem(),
    "sos_level_set": lambda rng, data: stability_problem(),
    "sos_spectral_radius": spectral_radius,
}
