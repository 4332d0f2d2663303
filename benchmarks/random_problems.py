"""Random problems in random units. Each optimum comes from a closed form or from SciPy alone."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import scipy.linalg
from scipy.optimize import brentq, linprog, minimize_scalar

import cvxpy_gcp as gcp
from cvxpy_gcp import sos

KINDS = {}


@dataclass
class Case:
    problem: cp.Problem
    truth: float  # infinite if the problem is infeasible or unbounded
    checks: list  # constraints in their natural units, which the returned point must meet
    worth: Callable | None = None  # the returned point's own value, by NumPy


class Draw:
    """Random data, and units for it. In plain units, every factor is one."""

    def __init__(self, seed, scaled):
        self.rng, self._units = np.random.default_rng(seed), np.random.default_rng([seed, 1])
        self._is_scaled = dict(zip(("rows", "variables", "value"), self._units.random(3) < 0.6))
        if not scaled:
            self._is_scaled = dict.fromkeys(self._is_scaled, False)
        self.checks = []
        self.value_unit = self._factors("value", (), 9)

    def _factors(self, kind, shape, decades):
        return 10 ** (self._units.uniform(-decades, decades, shape) * self._is_scaled[kind])

    def rows(self, shape=()):
        return self._factors("rows", shape, 4.5)

    def variable(self, shape=(), **attributes):
        """A variable in units of its own, as the expression of natural size."""
        units = self._factors("variables", shape, 4.5)
        return cp.multiply(units, cp.Variable(shape, **attributes))

    def hermitian_variable(self, n, is_complex):
        units = np.sqrt(self._factors("variables", n, 4.5))
        return cp.multiply(
            np.outer(units, units),
            cp.Variable((n, n), symmetric=not is_complex, hermitian=is_complex),
        )

    def congruence(self, *matrices):
        units = np.sqrt(self.rows(matrices[0].shape[0]))
        return [cp.multiply(np.outer(units, units), matrix) for matrix in matrices]

    def at_most(self, left, right):
        self.checks.append(left <= right)
        units = self.rows((left - right).shape)
        return cp.multiply(units, left) <= cp.multiply(units, right)

    def equal(self, left, right):
        self.checks.append(left == right)
        units = self.rows((left - right).shape)
        return cp.multiply(units, left) == cp.multiply(units, right)

    def above(self, left, right):
        self.checks.append(left >> right)
        return self.congruence(left - right)[0] >> 0

    def ratio(self, numerator, denominator):
        units = self.rows(numerator.shape)
        return cp.multiply(units * self.value_unit, numerator) / cp.multiply(units, denominator)

    def size(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def case(self, objective, constraints, truth):
        """Minimize the objective, or maximize its negative. `truth` is in plain units."""
        if self.rng.random() < 0.5:
            problem, sign = cp.Problem(cp.Minimize(objective), constraints), 1
        else:
            problem, sign = cp.Problem(cp.Maximize(-objective), constraints), -1
        return Case(problem, sign * truth * self.value_unit, self.checks)

    def cone_case(self, holders, constraints, truth):
        """`holders` gives the constraints that hold the level."""
        t, sign = cp.Variable(), self.pick(1, -1)
        objective = cp.Minimize(t) if sign > 0 else cp.Maximize(t)
        constraints = holders(t * (sign / self.value_unit)) + constraints
        problem = gcp.GeneralizedConeProblem(objective, constraints)
        return Case(problem, sign * truth * self.value_unit, self.checks)


def kind(builder):
    KINDS[builder.__name__] = builder
    return builder


def build(name, seed, scaled):
    return KINDS[name](Draw(seed, scaled))


def _least(function, low, high):
    inner = minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-12}).fun
    return min(inner, function(low), function(high))


def _definite(rng, n):
    factor = rng.normal(size=(n, n))
    return factor @ factor.T / n + 0.2 * np.eye(n)


@kind
def linear_fractional(draw):
    """Against the Charnes-Cooper linear program. A loose bound must not set the scale."""
    rng, n, m = draw.rng, draw.size(2, 12), draw.size(1, 8)
    G, h = rng.uniform(0.1, 1, (m, n)), rng.uniform(1, 3, m)
    a, b = rng.normal(size=n + 1), rng.uniform(0.1, 2, n + 1)
    truth = linprog(a, np.c_[G, -h], np.zeros(m), [b], [1]).fun
    x = draw.variable(n, nonneg=True)
    constraints = [draw.at_most(G @ x, h), *draw.pick([], [x <= 1e6])]
    return draw.case(draw.ratio(a[:n] @ x + a[n], b[:n] @ x + b[n]), constraints, truth)


@kind
def several_ratios(draw):
    """Against a root search on the parametric linear program."""
    rng, n, m = draw.rng, draw.size(2, 10), draw.size(2, 10)
    A, B = rng.normal(0.5, 1, (m, n)), rng.uniform(0.05, 1, (m, n))

    def theta(t):
        rows, bounds = np.c_[A - t * B, -np.ones(m)], [(0, None)] * n + [(None, None)]
        return linprog(np.eye(n + 1)[n], rows, np.zeros(m), [[1] * n + [0]], [1], bounds).fun

    truth, x = brentq(theta, -200, 200, xtol=1e-12), draw.variable(n, nonneg=True)
    constraints = [draw.equal(cp.sum(x), 1)]
    if rng.random() < 0.5:
        return draw.case(cp.max(draw.ratio(A @ x, B @ x)), constraints, truth)
    return draw.cone_case(lambda t: [draw.at_most(A @ x, t * (B @ x))], constraints, truth)


@kind
def perron_root(draw):
    """Homogeneous, and without a normalization x = 0 is a 0/0 point."""
    n = draw.size(2, 15)
    A, x = 10 ** draw.rng.uniform(-2, 0, (n, n)), draw.variable(n, nonneg=True)
    root = np.abs(np.linalg.eigvals(A)).max()
    constraints = draw.pick(
        lambda: [], lambda: [draw.at_most(x, 1)], lambda: [draw.at_most(1, x)]
    )()
    if draw.rng.random() < 0.5:
        return draw.case(cp.max(draw.ratio(A @ x, x)), constraints, root)
    return draw.case(-cp.min(draw.ratio(x, A @ x)), constraints, -1 / root)


@kind
def generalized_eigenvalue(draw):
    rng, n = draw.rng, draw.size(2, 7)
    U = rng.normal(size=(n, n)) + draw.pick(0, 1j) * rng.normal(size=(n, n))
    A, B, C = U + U.conj().T, _definite(rng, n), _definite(rng, n)
    D, s = rng.normal(size=(n, n)), draw.variable()
    D = D + D.T
    truth = _least(lambda s: scipy.linalg.eigh(A + s * D, B + s * C, eigvals_only=True)[-1], 0, 2)
    a, b = draw.congruence(A + s * D, B + s * C)
    constraints = [draw.at_most(0, s), draw.at_most(s, 2)]
    if rng.random() < 0.5:
        return draw.case(cp.gen_lambda_max(draw.value_unit * a, b), constraints, truth)
    return draw.cone_case(lambda t: [t * b >> a], constraints, truth)


@kind
def lyapunov(draw):
    """A singular P meets levels below the optimum, twice the spectral abscissa."""
    n, imaginary = draw.size(2, 6), draw.pick(0, 0, 1j)
    A = draw.rng.normal(size=(n, n)) + imaginary * draw.rng.normal(size=(n, n)) - np.eye(n)
    truth, P = 2 * np.linalg.eigvals(A).real.max(), draw.hermitian_variable(n, bool(imaginary))
    a, b = draw.congruence(A.conj().T @ P + P @ A, P)
    way = draw.pick("cone", "identity", "trace", "free")
    constraints = [draw.equal(cp.trace(P), 1)] if way == "trace" else []
    constraints += [draw.above(P, np.eye(n))] if way in ("cone", "identity") else []
    if way == "cone":
        return draw.cone_case(lambda t: [t * b >> a], constraints, truth)
    return draw.case(cp.gen_lambda_max(draw.value_unit * a, b), constraints, truth)


@kind
def diagonal_scaling(draw):
    """For a rank-one M = u v*, the best scaling gives (sum |u_i v_i|)^2."""
    n = draw.size(2, 5)
    u, v = draw.rng.uniform(0.3, 2, (2, n)) * np.exp(draw.pick(0, 6j) * draw.rng.random((2, n)))
    M, d = np.outer(u, v.conj()), draw.variable(n)
    a, b = draw.congruence(M.conj().T @ cp.diag(d) @ M, cp.diag(d))
    return draw.cone_case(lambda t: [t * b >> a], [draw.at_most(1, d)], np.abs(u * v).sum() ** 2)


@kind
def condition_number(draw):
    n, s = draw.size(2, 6), draw.variable()
    A, B = _definite(draw.rng, n), _definite(draw.rng, n)
    truth = _least(lambda s: np.linalg.cond(A + s * B), 0, 3)
    objective = draw.value_unit * cp.condition_number(draw.rows() * (A + s * B))
    return draw.case(objective, [draw.at_most(0, s), draw.at_most(s, 3)], truth)


@kind
def product(draw):
    (p, q, budget), x = draw.rng.uniform(0.2, 5, 3), draw.variable(2, nonneg=True)
    constraints = [draw.at_most(p * x[0] + q * x[1], budget)]
    if draw.rng.random() < 0.5:
        return draw.case(
            -((draw.value_unit * x[0]) * x[1]), constraints, -(budget**2) / (4 * p * q)
        )
    truth = 2 * budget / (3 * p) * np.sqrt(budget / (3 * q))
    return draw.case(-((draw.value_unit * x[0]) * cp.sqrt(x[1])), constraints, -truth)


@kind
def distance_ratio(draw):
    """A ball on the line from b through a is nearest on that line."""
    n, (far, radius) = draw.size(2, 5), draw.rng.uniform([1, 0.1], [3, 0.9])
    (a, away), x = draw.rng.normal(size=(2, n)), draw.variable(n)
    away, unit = away / np.linalg.norm(away), draw.rows()
    objective = draw.value_unit * cp.dist_ratio(unit * x, unit * a, unit * (a - away))
    constraints = [draw.at_most(cp.norm(x - a - far * away), radius)]
    return draw.case(objective, constraints, (far - radius) / (far - radius + 1))


@kind
def sharpe(draw):
    n = draw.size(2, 12)
    C, w, gain = _definite(draw.rng, n), draw.variable(n), draw.variable(nonneg=True)
    mean = C @ draw.rng.uniform(0.1, 1, n)
    best, constraints = mean @ np.linalg.solve(C, mean), [draw.equal(gain, mean @ w)]
    if draw.rng.random() < 0.5:
        risk = cp.norm(np.linalg.cholesky(C).T @ w)
        return draw.case(
            draw.ratio(risk, gain), [*constraints, draw.equal(cp.sum(w), 1)], best**-0.5
        )
    return draw.case(draw.ratio(cp.quad_form(w, C) + 1, gain), constraints, 2 * best**-0.5)


@kind
def energy_efficiency(draw):
    """Water-filling leaves a search over the water's level."""
    n = draw.size(1, 10)
    gain, idle, power = (
        draw.rng.uniform(0.5, 8, n),
        draw.rng.uniform(0.5, 3),
        draw.variable(n, nonneg=True),
    )

    def efficiency(level):
        best = np.maximum(level - 1 / gain, 0)
        return np.log1p(gain * best).sum() / (best.sum() + idle)

    truth = _least(lambda level: -efficiency(level), 1 / gain.max(), 20)
    rate = cp.sum(cp.log1p(cp.multiply(gain, power)))
    return draw.case(-draw.ratio(rate, cp.sum(power) + idle), [], truth)


_MARGINS = {
    gcp.cones.SecondOrder(): lambda z: z[0] - np.hypot(z[1], z[2]),
    gcp.cones.Exponential(): lambda z: z[1] * np.log(z[2] / z[1]) - z[0],
    gcp.cones.Power(0.3): lambda z: z[0] ** 0.3 * z[1] ** 0.7 - abs(z[2]),
}


@kind
def three_dimensional_cone(draw):
    """b(x) is deep in the cone, and -a(x) is outside it."""
    rng, cone, x = draw.rng, draw.pick(*_MARGINS), draw.variable()
    axis, a = {
        gcp.cones.SecondOrder: (
            [1, 0, 0],
            np.c_[np.zeros(2), rng.uniform(0.3, 2, 2), rng.normal(size=2)],
        ),
        gcp.cones.Exponential: ([-1, 1, 1], -rng.uniform([2, 0.3, 0.1], [4, 1, 0.3], (2, 3))),
        gcp.cones.Power: ([1, 1, 0], np.c_[np.zeros((2, 2)), rng.uniform(0.5, 3, 2)]),
    }[type(cone)]
    b = np.array(axis) * rng.uniform(0.7, 2, (2, 1)) + rng.uniform(-0.15, 0.15, (2, 3))

    def level(s):
        weights = np.array([1 - s, s])
        return brentq(lambda t: _MARGINS[cone](weights @ (t * b - a)), 1e-6, 1e3, xtol=1e-14)

    def holders(t):
        return [
            gcp.in_cone(
                draw.rows() * (t * (b[0] + x * (b[1] - b[0])) - a[0] - x * (a[1] - a[0])), cone
            )
        ]

    return draw.cone_case(holders, [draw.at_most(0, x), draw.at_most(x, 1)], _least(level, 0, 1))


_WRAPPERS = (
    (cp.sqrt, np.sqrt),
    (cp.log1p, np.log1p),
    (cp.logistic, lambda v: np.logaddexp(0, v)),
    (lambda e: cp.exp(e / 4), lambda v: np.exp(v / 4)),
    (lambda e: cp.power(e, 1.5), lambda v: v**1.5),
    (lambda e: 2 * e + 1, lambda v: 2 * v + 1),
    (lambda e: cp.inv_pos(cp.exp(-cp.log(e + 1))), lambda v: v + 1),
    (cp.abs, abs),
)


@kind
def wrapped_branches(draw):
    """A rising and a falling ratio under different wrappers are best where they meet."""
    x, (p, q) = draw.variable(nonneg=True), draw.rng.uniform(0.5, 3, 2)
    branches = [(p * x + 0.1) / (x + 2), q / (x + 1)]
    numbers = [lambda s: (p * s + 0.1) / (s + 2), lambda s: q / (s + 1)]
    for k in range(2):
        for _ in range(draw.size(0, 2)):
            wrap, number = draw.pick(*_WRAPPERS)
            branches[k] = wrap(branches[k])
            numbers[k] = lambda s, outer=number, inner=numbers[k]: outer(inner(s))
    rising, falling = numbers
    if rising(0) >= falling(0) or rising(5) <= falling(5):
        truth = min(max(rising(s), falling(s)) for s in (0, 5))
    else:
        truth = rising(brentq(lambda s: rising(s) - falling(s), 0, 5, xtol=1e-14))
    return draw.case(draw.value_unit * cp.maximum(*branches), [draw.at_most(x, 5)], truth)


@kind
def steps(draw):
    """Against a fine grid: each best value holds on an interval."""
    x, (p, q), grid = (
        draw.variable(nonneg=True),
        draw.rng.uniform(2, 30, 2),
        np.linspace(0, 5, 400_001),
    )
    first, second = (draw.pick((cp.ceil, np.ceil), (cp.floor, np.floor)) for _ in range(2))
    objective = cp.maximum(first[0](p * x / (x + 2)), 2 * second[0](q / (x + 1)))
    truth = np.maximum(first[1](p * grid / (grid + 2)), 2 * second[1](q / (grid + 1))).min()
    return draw.case(draw.value_unit * objective, [draw.at_most(x, 5)], truth)


@kind
def length(draw):
    n = draw.size(3, 20)
    M, x = draw.rng.normal(size=(n + 4, n)), cp.Variable(n)
    target, shortest = M @ draw.rng.uniform(0.5, 1.5, n), draw.size(1, n - 1)
    fits = [M[:, :k] @ np.linalg.lstsq(M[:, :k], target)[0] for k in (shortest - 1, shortest)]
    misfit = np.mean([np.linalg.norm(fit - target) for fit in fits])
    constraints = [draw.at_most(cp.norm(M @ x - target), misfit)]
    return draw.case(draw.value_unit * cp.length(x), constraints, shortest)


@kind
def boolean_ratios(draw):
    """Against enumeration. With no least size, z = 0 is a 0/0 point."""
    n, m = draw.size(3, 8), draw.size(1, 3)
    A, B = draw.rng.uniform(1, 20, (2, m, n))
    least, z = draw.pick(0, 0.4) * B[0].sum(), cp.Variable(n, boolean=True)
    points = np.array(list(itertools.product([0, 1], repeat=n))[1:])
    points = points[points @ B[0] >= least]
    truth = (points @ A.T / (points @ B.T)).max(1).min()
    return draw.case(cp.max(draw.ratio(A @ z, B @ z)), [draw.at_most(least, B[0] @ z)], truth)


@kind
def quasiconvex_constraint(draw):
    (p, q), x = draw.rng.uniform(1, 3, 2), draw.variable(nonneg=True)
    bound, unit = draw.rng.uniform(0.2, 0.8) * p, draw.rows()
    constraints = [cp.sqrt((unit * p * x) / (unit * (x + q))) >= np.sqrt(bound)]
    return draw.case(draw.value_unit * cp.square(x), constraints, (bound * q / (p - bound)) ** 2)


@kind
def rational_maximum(draw):
    """In one indeterminate, nonnegative polynomials are sums of squares."""
    poly, (y,), unit = np.polynomial.Polynomial, sos.indeterminates("y", 1), draw.rows() ** 0.25
    p, q = (
        poly(draw.rng.normal(size=5)),
        poly(draw.rng.normal(size=3)) ** 2 + poly([0.3, 0, 0, 0, 0.3]),
    )
    critical = (p.deriv() * q - p * q.deriv()).trim(1e-12).roots().real
    truth = max((p(critical) / q(critical)).max(), p.coef[4] / q.coef[4])
    a, b = (sum(c * (unit * y) ** k for k, c in enumerate(r.coef)) for r in (p, q))
    return draw.cone_case(lambda t: [sos.SOS(b * t - a)], [], truth)


@kind
def singular_b(draw):
    """By a Schur complement t x >= x^2 + c, in a rotated basis. A negative block fits no level."""
    x, c, corner = draw.variable(), draw.rng.uniform(1, 9), draw.pick(1, 1, -1)
    Q = draw.pick(np.eye(2), np.linalg.qr(draw.rng.normal(size=(2, 2)))[0])

    def holders(t):
        return [draw.congruence(Q @ cp.bmat([[t * x - c, x], [x, corner]]) @ Q.T)[0] >> 0]

    truth = 2 * np.sqrt(c) if corner > 0 else np.inf
    return draw.cone_case(holders, [draw.at_most(0.5, x), draw.at_most(x, 5)], truth)


@kind
def not_attained(draw):
    n = draw.size(1, 5)
    (a, b), x = draw.rng.uniform(0.5, 2, (2, n)), draw.variable(n, nonneg=True)
    return draw.case(draw.ratio(a @ x + 10, b @ x + 1), [], (a / b).min())


@kind
def infeasible_or_unbounded(draw):
    n = draw.size(2, 6)
    (a, b), x = draw.rng.uniform(0.5, 2, (2, n)), draw.variable(n, nonneg=True)
    way = draw.pick("empty", "empty with a ray", "ray", "pole", "zero")
    if way == "zero":
        return draw.cone_case(
            lambda t: [draw.at_most(a @ x, t * (b @ x))], [draw.at_most(x, 1)], -np.inf
        )
    if way == "pole":
        return draw.case(draw.ratio(a @ x - 1, b @ x), [draw.at_most(x, 1)], -np.inf)
    if way == "ray":
        return draw.case(draw.ratio(-(a @ x), x[0] + 1), [draw.at_most(x[0], 1)], -np.inf)
    part = x if way == "empty" else x[1:]
    constraints = [draw.at_most(cp.sum(part), 1), draw.at_most(1.01, cp.sum(part))]
    return draw.case(draw.ratio(a @ x + 1, b @ x + 1), constraints, np.inf)
