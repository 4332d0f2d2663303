"""Random problems that are ill-conditioned in any units. All are minimizations."""

import cvxpy as cp
import numpy as np
import scipy.linalg

import cvxpy_gcp as gcp

from .random_problems import KINDS, Case, kind


def _skewed(rng, poles, decades):
    """A matrix with these eigenvalues, whose eigenvectors are far from orthogonal."""
    n = len(poles)
    left, right = (np.linalg.qr(rng.normal(size=(n, n)))[0] for _ in range(2))
    vectors = left * np.logspace(0, decades, n) @ right
    return vectors * poles @ np.linalg.inv(vectors)


def _largest(a, b):
    return scipy.linalg.eigh(a, b, eigvals_only=True)[-1]


@kind
def stiff_plant(draw):
    """Poles over four decades."""
    rng, n = draw.rng, draw.size(2, 5)
    poles = -(10 ** rng.uniform(-1, 3, n))
    A, t, P = _skewed(rng, poles, 1.5), cp.Variable(), cp.Variable((n, n), symmetric=True)
    constraints = [A.T @ P + P @ A << t * P, P >> np.eye(n)]
    problem = gcp.GeneralizedConeProblem(cp.Minimize(t), constraints)
    return Case(
        problem, 2 * poles.max(), [], lambda: _largest(A.T @ P.value + P.value @ A, P.value)
    )


@kind
def level_in_one_block(draw):
    """A contraction rate, by a Schur complement."""
    rng, n = draw.rng, draw.size(2, 4)
    poles = np.append(1 - 10 ** rng.uniform(-3, -1), rng.uniform(-0.8, 0.8, n - 1))
    A, t, P = _skewed(rng, poles, 2), cp.Variable(), cp.Variable((n, n), symmetric=True)
    constraints = [cp.bmat([[t * P, A.T @ P], [P @ A, P]]) >> 0, P >> np.eye(n)]
    problem = gcp.GeneralizedConeProblem(cp.Minimize(t), constraints)
    return Case(problem, poles[0] ** 2, [], lambda: _largest(A.T @ P.value @ A, P.value))


@kind
def big_m(draw):
    """Output is possible only where a fixed charge is paid. The best single site wins."""
    n, limit = draw.size(2, 5), 10 ** draw.rng.uniform(2, 9)
    charges, costs = draw.rng.uniform(1, 5, (2, n))
    x, is_open = cp.Variable(n, nonneg=True), cp.Variable(n, boolean=True)
    constraints = [x <= limit * is_open, cp.sum(x) == 2]
    problem = cp.Problem(
        cp.Minimize((costs @ x + charges @ is_open) / (cp.sum(x) + 1)), constraints
    )
    truth = (2 * costs + charges).min() / 3
    return Case(
        problem, truth, constraints[1:], lambda: (costs @ x.value + charges @ (x.value > 1e-9)) / 3
    )


@kind
def loose_bounds(draw):
    """(x'x + c) / a'x is least at the radius sqrt(c), whatever bounds lie far beyond it."""
    n, limit = draw.size(1, 6), 10 ** draw.rng.uniform(3, 20)
    a, c, x = draw.rng.uniform(0.5, 2, n), draw.rng.uniform(1, 9), cp.Variable(n, nonneg=True)
    problem = cp.Problem(cp.Minimize((cp.sum_squares(x) + c) / (a @ x)), [x <= limit])
    truth = 2 * np.sqrt(c) / np.linalg.norm(a)
    return Case(problem, truth, [], lambda: (x.value @ x.value + c) / (a @ x.value))


@kind
def large_offset(draw):
    """The distance to a site in map coordinates, over the depth into a half-plane."""
    rng, x = draw.rng, cp.Variable(2)
    origin, height, gap = 10 ** rng.uniform(3, 6.7, 2), *rng.uniform(1, 9, 2)
    depth = x[1] - origin[1]
    objective = cp.norm(x - origin - [0, height]) / depth
    problem = cp.Problem(cp.Minimize(objective), [x[0] >= origin[0] + gap, depth >= 1])

    def worth():
        across, up = x.value - origin
        return np.hypot(max(across, gap), up - height) / up

    return Case(problem, gap / np.hypot(gap, height), [], worth)


@kind
def optimum_at_infinity(draw):
    """A hyperbola over a line tends to the ratio of their slopes, from above."""
    (slope, c), x = draw.rng.uniform(0.5, 5, 2), cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize((cp.norm(cp.hstack([slope * x, c])) + 1) / x))
    return Case(problem, slope, [], lambda: (np.hypot(slope * x.value, c) + 1) / x.value)


NAMES = [name for name, builder in KINDS.items() if builder.__module__ == __name__]
