"""A polynomial system dx/dt = f(x) with a stable equilibrium at the origin."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.types import Array
from ._construct import lie_derivative
from ._polynomial import Polynomial, as_polynomial, name_of


@dataclass(frozen=True)
class System:
    f: list[Polynomial]
    x: list[Polynomial]

    @classmethod
    def checked(cls, f: Sequence[Any], x: Sequence[Polynomial]) -> "System":
        if len(f) != len(x):
            raise ValueError(
                f"f has {len(f)} components but x has {len(x)}. Give one for each state."
            )
        system = cls([in_states(fi, x, "f") for fi in f], list(x))
        for fi in system.f:
            if abs(at_origin(fi)) > 1e-12 * np.abs(fi._coefficients.entries.values).max(initial=0):
                raise ValueError(
                    f"The origin is not an equilibrium: {fi} is {at_origin(fi):.3g} there. Shift "
                    "the coordinates to one, with subs."
                )
        system = cls([fi - at_origin(fi) for fi in system.f], system.x)
        jacobian = system.jacobian
        rightmost = max(np.linalg.eigvals(jacobian), key=np.real)
        if rightmost.real >= -1e-12 * np.abs(jacobian).max():
            raise ValueError(
                f"The linearization at the origin is unstable or marginal: it has the eigenvalue "
                f"{rightmost:.4g}. Stabilize the system, or check the signs in f."
            )
        return system

    @property
    def jacobian(self) -> Array:
        return np.array([[at_origin(fi.diff(xi)) for xi in self.x] for fi in self.f])

    @property
    def degree(self) -> int:
        return max(fi.degree for fi in self.f)

    @property
    def norm_squared(self) -> Polynomial:
        return sum((xi**2 for xi in self.x), as_polynomial(0))

    def rate(self, V: Polynomial) -> Polynomial:
        return lie_derivative(V, self.f, self.x)

    def transformed(self, T: Array, speed: float) -> "System":
        """The system for y, where x = T y, with time running `speed` times slower."""
        f = [fi.subs(self.x, T @ np.array(self.x)) for fi in self.f]
        return System(list(np.linalg.inv(T) / speed @ np.array(f)), self.x)


def curvature(V: Polynomial, x: Sequence[Polynomial]) -> Array:
    """The matrix of V's quadratic part."""
    return np.array([[at_origin(V.diff(a).diff(b)) / 2 for a in x] for b in x])


def at_origin(p: Polynomial) -> float:
    return float(p(np.zeros((1, len(p._names))))[0]) if p._names else float(p)


def in_states(item: Any, x: Sequence[Polynomial], role: str) -> Polynomial:
    """A polynomial with numbers as coefficients, in the states alone."""
    p, states = as_polynomial(item).value, set(map(name_of, x))
    if p is None:
        raise ValueError(f"The coefficients of {item}, in {role}, have no values. Give numbers.")
    if extra := [
        name for name, used in zip(p._names, p._exponents.any(0)) if used and name not in states
    ]:
        raise ValueError(f"{role} depends on {extra[0]}, which is not among the states x. Add it.")
    return p
