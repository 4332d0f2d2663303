"""A polynomial system, in coordinates whose origin is its equilibrium."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from operator import mul
from typing import Any

import numpy as np
import scipy.linalg

from ..._linalg.types import Array
from .._constraints.domain import Condition
from .._polynomials import exponents as _exponents
from .._polynomials import rational
from .._polynomials.coefficients import Coefficients
from .._polynomials.construct import lie_derivative
from .._polynomials.evaluation import Numeric
from .._polynomials.polynomial import EQUAL, Polynomial, as_polynomial, name_of
from .._polynomials.rational import Terms, exact_terms
from .assumptions import Assumptions
from .manifold import Manifold

ROUNDED = 1e-14  # share of its terms: what a few dozen roundings leave of a coefficient


@dataclass(frozen=True)
class System:
    """dx/dt = f(x), or x+ = f(x). The user's coordinates are x + `centre`."""

    f: list[Polynomial]
    x: list[Polynomial]
    is_discrete: bool
    centre: Array
    guess: Array  # the user's own figure for it
    parameters: list[Polynomial] = field(default_factory=list)  # uncertain, at each moment
    nominal: Array = field(default_factory=lambda: np.zeros(0))  # one value that they may take
    conditions: list[Condition] = field(default_factory=list)  # that always hold
    limits: list[Polynomial] = field(default_factory=list)  # nonnegative all over a region

    def check_stability(self, may_be_marginal: bool) -> None:
        A = self.jacobian
        worst = max(np.linalg.eigvals(A), key=abs if self.is_discrete else np.real)
        growth = abs(worst) - 1 if self.is_discrete else worst.real
        slack = EQUAL * np.abs(A).max()
        if growth > slack or (growth >= -slack and not may_be_marginal):
            raise ValueError(
                "The linearization at the equilibrium is unstable or marginal: it has the "
                f"eigenvalue {worst:.4g}. Check the signs in f. If it is marginal, give a V."
            )

    @cached_property
    def linearized(self) -> list[Polynomial]:
        """The linearization along the manifold, in the parameters. Motion across it dies out."""
        x, zeros = np.array(self.x), np.zeros(len(self.x))
        slopes = np.array([[self.at_origin(fi.diff(xi)) for xi in x] for fi in self.f])
        if self.manifold.is_whole_space:
            return list(slopes @ x)
        along, speed = self._projector, max(abs(self.values(s, zeros)) for s in slopes.flat)
        across = 0.0 if self.is_discrete else -speed
        return list(along @ (slopes @ (along @ x)) + across * (x - along @ x))

    @property
    def jacobian(self) -> Array:
        """The Jacobian at the equilibrium, for the nominal parameters."""
        rows = map(self._at_nominal, self.linearized)
        return np.array([[row.coefficient(xi) for xi in self.x] for row in rows])

    @cached_property
    def names(self) -> tuple[str, ...]:
        return _exponents.merged_names(*(p._names for p in (*self.x, *self.parameters)))

    @cached_property
    def support(self) -> Array:
        """A change of signs that leaves these terms alone is a symmetry of the system."""
        kept = [*map(mul, self.x, self.f), *(c.g for c in self.conditions), *self.limits]
        return np.vstack([p._in(self.names) for p in kept])

    @cached_property
    def assumptions(self) -> Assumptions:
        is_state = np.isin(self.names, list(map(name_of, self.x)))
        return Assumptions(self.conditions, self.names, is_state, self.support)

    @cached_property
    def manifold(self) -> Manifold:
        equations = map(self.in_states, self.assumptions.equations_of_states)
        return Manifold(list(equations), len(self.x))

    @cached_property
    def balancing_units(self) -> Array:
        return scipy.linalg.matrix_balance(self.jacobian, permute=False)[1].diagonal()

    def lyapunov_function(self) -> Polynomial:
        """Return a Lyapunov function of the linearization, found in units that balance it."""
        units = self.balancing_units
        A, identity = self.jacobian * units / units[:, None], np.eye(len(units))
        if self.is_discrete:
            P = scipy.linalg.solve_discrete_lyapunov(A.T, identity)
        else:
            P = scipy.linalg.solve_continuous_lyapunov(A.T, -identity)
        P *= np.abs(P) > EQUAL * np.sqrt(np.outer(P.diagonal(), P.diagonal()))
        return np.array(self.x) @ (P / np.outer(units, units)) @ np.array(self.x)

    def rate(self, V: Polynomial) -> Polynomial:
        """Return the change of V in a unit of time."""
        if self.is_discrete:
            return V.subs(self.x, self.f) - V
        return lie_derivative(V, self.f, self.x)

    def exact_rate(self, V: Polynomial) -> Terms:
        names = self.names
        own = exact_terms(V, names)
        f = {name_of(xi): exact_terms(fi, names) for xi, fi in zip(self.x, self.f)}
        if self.is_discrete:  # V holds no parameter
            after = rational.Substitution([f.get(name, {}) for name in names]).of(own)
            return rational.combination((1, after), (-1, own))
        slopes = {name: rational.derivative(own, names.index(name)) for name in f}
        return rational.combination(*((1, rational.product(slopes[n], f[n])) for n in f))

    def values(self, p: Polynomial, points: Array) -> Any:
        """Evaluate p at the nominal parameters, and at points whose last axis is x."""
        named = zip(
            map(name_of, [*self.x, *self.parameters]), [*np.moveaxis(points, -1, 0), *self.nominal]
        )
        return p(**dict(named))

    def in_order(self, p: Polynomial) -> Numeric:
        """Return p with a column for each state, and then for each parameter."""
        exponents, numbers = p._numeric(self.names)
        columns = [self.names.index(name_of(xi)) for xi in (*self.x, *self.parameters)]
        return Numeric(exponents[:, columns], numbers)

    def in_states(self, p: Polynomial) -> Numeric:
        """Return a p that has no parameters, with a column for each state."""
        exponents, numbers = self.in_order(p)
        return Numeric(exponents[:, : len(self.x)], numbers)

    def at_origin(self, p: Polynomial) -> Polynomial:
        """Return p at the origin, as a polynomial in the parameters."""
        return p.subs(self.x, np.zeros(len(self.x)))

    def centred(self, V: Polynomial) -> tuple[Polynomial, Array]:
        """Return V about its least point, and that point, which is the centre or else the guess.

        A slope across the manifold is removed by a multiple of the equations, which is zero on it.
        """
        equations, normals = self.assumptions.equations_of_states, self.manifold.normals
        for point in (self.centre, self.guess):
            moved, terms = shifted(V, self.x, point), shifted(term_sizes(V), self.x, np.abs(point))
            if equations:
                weights = np.linalg.lstsq(normals.T, [moved.coefficient(xi) for xi in self.x])[0]
                moved -= sum(map(mul, equations, weights))
                terms += sum(map(term_sizes, equations)) * np.abs(weights).max()
            if is_rounding(low := moved.truncated(1), terms, self.names):
                return moved - low, point
        raise ValueError(
            f"V = {V} is not positive definite about the equilibrium {self.centre}. It and its "
            "gradient must vanish there: write it in x - equilibrium."
        )

    def gauge(self, p: Polynomial) -> Polynomial | None:
        """Return a plainly positive definite polynomial as flat as p at the origin, or None.

        It is p's quadratic part, or else its lowest power of each state. On a manifold, only p's
        curvature along it counts.
        """
        p, x, tangent = self._at_nominal(p), np.array(self.x), self.manifold.tangent
        matrix = tangent.T @ curvature(p, self.x) @ tangent
        sizes = np.sqrt(np.abs(matrix.diagonal()))
        is_definite = sizes.all() and np.linalg.eigvalsh(matrix / np.outer(sizes, sizes))[0] > EQUAL
        if self.manifold.is_whole_space:
            return p.truncated(2) if is_definite else _lowest_powers(p, self.x)
        if not is_definite:
            return None
        across = np.linalg.eigvalsh(matrix)[0] * (np.eye(len(x)) - self._projector)
        return x @ (tangent @ matrix @ tangent.T + across) @ x

    @property
    def _projector(self) -> Array:
        """The projector onto the tangent space, without noise that would spoil a symmetry."""
        projector = self.manifold.tangent @ self.manifold.tangent.T
        return np.where(np.abs(projector) > EQUAL, projector, 0)

    def _at_nominal(self, p: Polynomial) -> Polynomial:
        return p.subs(self.parameters, self.nominal) if self.parameters else p


def shifted(p: Polynomial, x: Sequence[Polynomial], point: Array) -> Polynomial:
    """Return p(x + point)."""
    return p.subs(x, [xi + step for xi, step in zip(x, point)]) if point.any() else p


def curvature(V: Polynomial, x: Sequence[Polynomial]) -> Array:
    """Return the matrix of V's quadratic part."""
    matrix = np.array([[V.coefficient(a * b) for a in x] for b in x])
    return (matrix + np.diag(matrix.diagonal())) / 2


def _lowest_powers(p: Polynomial, x: Sequence[Polynomial]) -> Polynomial | None:
    total = as_polynomial(0)
    for xi in x:
        powers = (xi**k for k in range(1, p.degree + 1))
        lowest = next((power for power in powers if p.coefficient(power)), xi)
        if lowest.degree % 2 or p.coefficient(lowest) < 0:
            return None
        total += p.coefficient(lowest) * lowest
    return total


def largest(*polynomials: Polynomial) -> float:
    """Return the largest size of any coefficient of the polynomials."""
    return max(np.abs(p._coefficients.entries.values).max(initial=0) for p in polynomials)


def term_sizes(p: Polynomial) -> Polynomial:
    """Return p with the absolute values of its coefficients."""
    exponents, numbers = p._numeric(p._names)
    return Polynomial(p._names, exponents, Coefficients.of(np.abs(numbers)))


def is_rounding(p: Polynomial, terms: Polynomial, names: tuple[str, ...]) -> bool:
    """Whether each coefficient of p is only the rounding of a sum of that coefficient's terms."""
    sizes = exact_terms(terms, names)
    return all(abs(c) <= ROUNDED * sizes.get(m, 0) for m, c in exact_terms(p, names).items())
