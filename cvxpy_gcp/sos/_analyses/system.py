"""A polynomial system, in coordinates whose origin is its equilibrium."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from ..._base.types import Array
from .._polynomials import exponents as _exponents
from .._polynomials import rational
from .._polynomials.construct import lie_derivative
from .._polynomials.polynomial import EQUAL, Polynomial, as_polynomial, name_of
from .._polynomials.rational import Terms, exact_terms

NEWTON_STEPS = 60  # at a degenerate equilibrium, each only cuts the error by a third


@dataclass(frozen=True)
class System:
    """dx/dt = f(x), or x+ = f(x). The user's coordinates are x + `centre`."""

    f: list[Polynomial]
    x: list[Polynomial]
    is_discrete: bool
    centre: Array
    guess: Array  # the user's own figure for it

    @classmethod
    def checked(cls, f: Any, x: Any, equilibrium: Any, is_discrete: bool) -> "System":
        for name, given in (("f", f), ("x", x)):
            if not np.iterable(given) or isinstance(given, Polynomial):
                raise TypeError(f"{name} = {given} is no sequence. For one state, pass [{name}].")
        if len(f) != len(x):
            raise ValueError(
                f"f has {len(f)} components but x has {len(x)}. Give one for each state."
            )
        guess = np.zeros(len(x)) if equilibrium is None else np.asarray(equilibrium, float).ravel()
        if guess.shape != (len(x),) or not np.isfinite(guess).all():
            raise ValueError(f"equilibrium={equilibrium} must have one finite number per state.")
        given = cls([in_states(fi, x, "f") for fi in f], list(x), bool(is_discrete), guess, guess)
        centre = guess if equilibrium is None else given._refined(guess)
        for fi, drift, size in zip(given.f, *given._drift(centre)):
            if not abs(drift) <= EQUAL * size:
                where = "The origin is not an" if equilibrium is None else f"{guess} is near no"
                raise ValueError(
                    f"{where} equilibrium: {fi} is off by {drift:.3g} there. Pass a point near one "
                    "as equilibrium=."
                )
        moved = [shifted(fi, x, centre) for fi in given.f]
        return replace(given, f=[fi - fi.coefficient(1) for fi in moved], centre=centre)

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

    @property
    def jacobian(self) -> Array:
        return np.array([[fi.coefficient(xi) for xi in self.x] for fi in self.f])

    @property
    def names(self) -> tuple[str, ...]:
        return _exponents.merged_names(*(p._names for p in (*self.x, *self.f)))

    @cached_property
    def support(self) -> Array:
        """A change of signs that leaves these terms alone is a symmetry of the system."""
        return np.vstack([(xi * fi)._in(self.names) for xi, fi in zip(self.x, self.f)])

    def lyapunov_function(self) -> Polynomial:
        """Of the linearization, in units that balance it."""
        units = scipy.linalg.matrix_balance(self.jacobian, permute=False)[1].diagonal()
        A, identity = self.jacobian * units / units[:, None], np.eye(len(units))
        if self.is_discrete:
            P = scipy.linalg.solve_discrete_lyapunov(A.T, identity)
        else:
            P = scipy.linalg.solve_continuous_lyapunov(A.T, -identity)
        P *= np.abs(P) > EQUAL * np.sqrt(np.outer(P.diagonal(), P.diagonal()))
        return np.array(self.x) @ (P / np.outer(units, units)) @ np.array(self.x)

    def rate(self, V: Polynomial) -> Polynomial:
        """The change of V in a unit of time."""
        if self.is_discrete:
            return V.subs(self.x, self.f) - V
        return lie_derivative(V, self.f, self.x)

    def exact_rate(self, V: Polynomial, names: tuple[str, ...]) -> Terms:
        own = exact_terms(V, names)
        f = {name_of(xi): exact_terms(fi, names) for xi, fi in zip(self.x, self.f)}
        if self.is_discrete:
            after = rational.Substitution([f.get(name, {}) for name in names]).of(own)
            return rational.combination((1, after), (-1, own))
        slopes = {name: rational.derivative(own, names.index(name)) for name in f}
        return rational.combination(*((1, rational.product(slopes[n], f[n])) for n in f))

    def values(self, p: Polynomial, points: Array) -> Any:
        """For points along the last axis, in the order of x."""
        return p(**dict(zip(map(name_of, self.x), np.moveaxis(points, -1, 0))))

    def centred(self, V: Any) -> Polynomial:
        """A V in the user's coordinates, whose least point may be the guess and not the centre."""
        V = in_states(V, self.x, "V")
        for point in (self.centre, self.guess):
            moved = shifted(V, self.x, point)
            low = moved.truncated(1)
            if all(abs(c) <= EQUAL * _largest(V, moved) for _, c in low.terms()):
                return moved - low
        raise ValueError(
            f"V = {V} is not positive definite about the equilibrium {self.centre}. It and its "
            "gradient must vanish there: write it in x - equilibrium."
        )

    def _drift(self, point: Array) -> tuple[Array, Array]:
        """How far the point is from being an equilibrium, and the size of what adds up to that."""
        drift = np.array([self.values(fi, point) for fi in self.f]) - self.is_discrete * point
        reach = np.maximum(np.abs(point).max(), 1)
        return drift, np.array([_largest(fi) * reach**fi.degree for fi in self.f])

    def _refined(self, point: Array) -> Array:
        slopes = [[fi.diff(xi) for xi in self.x] for fi in self.f]
        for _ in range(NEWTON_STEPS):
            A = np.array([[self.values(slope, point) for slope in row] for row in slopes])
            A -= self.is_discrete * np.eye(len(A))
            if not (drift := self._drift(point)[0]).any() or not np.isfinite(A + drift).all():
                break
            point = point - np.linalg.lstsq(A, drift)[0]
        return point


def shifted(p: Polynomial, x: Sequence[Polynomial], point: Array) -> Polynomial:
    """p(x + point)."""
    return p.subs(x, [xi + step for xi, step in zip(x, point)]) if point.any() else p


def curvature(V: Polynomial, x: Sequence[Polynomial]) -> Array:
    """The matrix of V's quadratic part."""
    matrix = np.array([[V.coefficient(a * b) for a in x] for b in x])
    return (matrix + np.diag(matrix.diagonal())) / 2


def gauge(p: Polynomial, x: Sequence[Polynomial]) -> Polynomial | None:
    """A plainly positive definite polynomial that is as flat as p at the origin, if there is one.

    It is p's quadratic part, or else its lowest power of each state.
    """
    matrix = curvature(p, x)
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    if sizes.all() and np.linalg.eigvalsh(matrix / np.outer(sizes, sizes))[0] > EQUAL:
        return p.truncated(2)
    total = as_polynomial(0)
    for xi in x:
        powers = (xi**k for k in range(1, p.degree + 1))
        lowest = next((power for power in powers if p.coefficient(power)), xi)
        if lowest.degree % 2 or p.coefficient(lowest) < 0:
            return None
        total += p.coefficient(lowest) * lowest
    return total


def in_states(item: Any, x: Sequence[Polynomial], role: str) -> Polynomial:
    """A polynomial with numbers as coefficients, in the states alone."""
    p, names = as_polynomial(item).value, _exponents.merged_names(tuple(map(name_of, x)))
    if p is None:
        raise ValueError(f"The coefficients of {item}, in {role}, have no values. Give numbers.")
    exponents = p._in(everything := _exponents.merged_names(p._names, names))
    for name, powers in zip(everything, exponents.T):
        if powers.any() and name not in names:
            raise ValueError(f"{role} depends on {name}, which is not among the states x. Add it.")
    return Polynomial(names, exponents[:, np.isin(everything, names)], p._coefficients)


def _largest(*polynomials: Polynomial) -> float:
    return max(np.abs(p._coefficients.entries.values).max(initial=0) for p in polynomials)
