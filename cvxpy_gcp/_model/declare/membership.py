"""Constraints of the form "expression in cone": `in_cone`, and the hooks for further cones."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints.constraint import Constraint

from ..._cvxpy.trees import substituted
from ..._linalg.types import Array
from ...cones import Nonnegative, SecondOrder, Semidefinite, _Cone


@dataclass(frozen=True)
class Symmetric(Semidefinite):
    """The cone of symmetric semidefinite matrices, as lambda_max demands."""


@dataclass(frozen=True)
class Membership:
    """`expression` lies in `cone`. A complex one is embedded in a real cone of the same kind."""

    expression: cp.Expression
    cone: _Cone
    xi: Array | None = None

    def real(self, part: Any) -> cp.Expression:
        """Return the real embedding of the expression, or of a part of the same shape."""
        if not self.expression.is_complex():
            return part
        real, imaginary = cp.real(part), cp.imag(part)
        if isinstance(self.cone, Semidefinite):
            return cp.bmat([[real, -imaginary], [imaginary, real]])
        return (cp.hstack if real.ndim == 1 else cp.vstack)([real, imaginary[1:]])

    def real_xi(self) -> Array:
        xi = self.cone._default_xi(self.expression.shape) if self.xi is None else self.xi
        return np.real(self.real(cp.Constant(xi)).value) if self.expression.is_complex() else xi

    def complex_dual(self, dual: Array) -> Array:
        """Return the complex dual for a dual of the real embedding."""
        if not self.expression.is_complex():
            return dual
        n = self.expression.shape[0]
        if isinstance(self.cone, Semidefinite):
            return dual[:n, :n] + dual[n:, n:] + 1j * (dual[n:, :n] - dual[:n, n:])
        return dual[:n] + 1j * np.concatenate([0 * dual[:1], dual[n:]])


class ConeConstraint(ABC):
    """A mixin for a CVXPY constraint that can be stated as memberships of the basic cones."""

    @abstractmethod
    def _memberships(self) -> list[Membership]:
        """Return what the constraint says, in terms of the basic cones."""

    @abstractmethod
    def _dual_from(self, duals: list[Array]) -> Any:
        """Return its dual value, given those of its memberships."""

    def _substituted(self, image: Callable[[cp.Expression], cp.Expression | None]) -> Constraint:
        """Return the constraint with each subexpression that has an image replaced by it."""
        return substituted(self, image)

    def _complete(self) -> None:  # noqa: B027
        """Give values to those of its variables that the memberships do not hold."""


class InCone(Constraint, ConeConstraint):
    """What `in_cone` returns."""

    def __init__(
        self, expression: cp.Expression, cone: _Cone, xi: Array | None, constr_id: int | None = None
    ) -> None:
        self.cone, self.xi = cone, xi
        super().__init__([expression], constr_id)

    def name(self) -> str:
        return f"{self.args[0]} in {self.cone}"

    def get_data(self) -> list[Any]:
        return [self.cone, self.xi, self.id]

    def is_dcp(self, dpp: bool = False) -> bool:
        return False  # CVXPY's own solve methods do not know this class

    is_dgp = is_dqcp = is_dnlp = is_dcp

    @property
    def residual(self) -> float | None:
        (membership,) = self._memberships()
        value = membership.real(membership.expression).value
        if value is None:
            return None
        value = dense(value)
        depth = self.cone._geometry(value.shape).depth(self.cone._pack(value))
        return max(0.0, -float(depth.min()))

    def _memberships(self) -> list[Membership]:
        return [Membership(self.args[0], self.cone, self.xi)]

    def _dual_from(self, duals: list[Array]) -> Array:
        return duals[0]


def is_opaque(constraint: Constraint) -> bool:
    """Whether the constraint holds more than its arguments, so that a copy would lose it."""
    return isinstance(constraint, ConeConstraint) and not isinstance(constraint, InCone)


def in_cone(expression: Any, cone: _Cone, xi: Any = None) -> Constraint:
    """Constrain ``t*b(x) - a(x)`` to a cone, for ``solve(method="decomposed")``.

    Parameters
    ----------
    expression : cp.Expression
        Affine in the level, and affine in the other variables once the level is fixed.
    cone : a cone from `cvxpy_gcp.cones`
    xi : array_like, optional
        The direction in which `subproblem`, `theta` and ``algorithm="paper"`` relax the
        constraint: an interior point of the cone, in the shape of `expression`.

    Returns
    -------
    cp.Constraint
        Its dual value has the shape of `expression`.

    Examples
    --------
    >>> t, x = cp.Variable(), cp.Variable()
    >>> reaches = gcp.in_cone(cp.hstack([t * x, 3, 4]), gcp.cones.SecondOrder())
    >>> round(gcp.GeneralizedConeProblem(cp.Minimize(t), [reaches, x >= 1, x <= 2]).solve(), 5)
    2.5
    """
    if not isinstance(cone, _Cone):
        raise TypeError(f"{cone!r} is not a cone. Pass an instance, as in gcp.cones.SecondOrder().")
    if isinstance(expression, list | tuple):
        expression = cp.hstack(expression)
    if not isinstance(expression, cp.Expression):
        expression = cp.Constant(expression)
    if not cone._fits(expression.shape):
        raise ValueError(
            f"{expression} has shape {expression.shape}, but {cone} takes {cone._shapes}."
        )
    if expression.is_complex() and not isinstance(cone, Semidefinite | SecondOrder):
        raise ValueError(f"{expression} is complex, but {cone} is real. Apply cp.real to it.")
    return InCone(expression, cone, None if xi is None else _interior(xi, expression, cone))


def _interior(xi: Any, expression: cp.Expression, cone: _Cone) -> Array:
    """Return xi as an array, after checking that it lies in the cone's interior."""
    xi = dense(xi)
    if isinstance(cone, Nonnegative) and xi.size == 1:
        xi = np.full(expression.shape, xi.item())
    if xi.shape != expression.shape:
        raise ValueError(f"xi has shape {xi.shape}. Give it the shape of {expression}.")
    if np.isfinite(xi).all() and (expression.is_complex() or np.isrealobj(xi)):
        real = Membership(expression, cone, xi).real_xi()
        geometry, members = cone._geometry(real.shape), cone._pack(real)
        inset = members - 1e-12 * np.abs(members).max(1, keepdims=True) * geometry.axis
        if members.any(1).all() and geometry.depth(inset).min() >= 0:
            return xi
    raise ValueError(
        f"xi is not in the interior of {cone}, for the constraint on {expression}. "
        "Choose a point strictly inside the cone, or leave xi out."
    )


def dense(value: Any) -> Array:
    """Return numbers, in any form that users write, as an array of doubles."""
    array = np.asarray(value.toarray() if sp.issparse(value) else value)
    return array.astype(complex if np.iscomplexobj(array) else float)
