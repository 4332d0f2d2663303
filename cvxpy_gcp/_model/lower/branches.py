"""How each quasiconvex atom becomes a pencil: one rule per atom.

A rule gets the atom and a sign such that sign * atom is quasiconvex. It returns a branch whose
level, under the branch's own wrappers, equals sign * atom, and any convex constraints it needs.
Those cut nothing: they hold on the atom's domain, for some values of the new variables.
"""

from collections.abc import Callable
from math import inf
from typing import Any

import cvxpy as cp
import numpy as np

from ..._cvxpy import atoms
from ..._cvxpy.trees import CoveredRatio, signed
from ...cones import Nonnegative, Semidefinite
from ..declare.membership import Membership
from .curves import Curve, curve_of
from .model import Branch
from .wrappers import Wrapper

Lowered = tuple[Branch, list[cp.Constraint]]


def fraction(a: cp.Expression, b: cp.Expression | None, *wrappers: Wrapper) -> Branch:
    """Return the branch of the entrywise ratio a / b, for b >= 0."""
    return Branch(b, a, Nonnegative(), wrappers, lowest=0.0 if a.is_nonneg() else -inf)


def _ratio(atom: cp.Expression, sign: int) -> Lowered:
    numerator, denominator = atom.args
    side = 1 if denominator.is_nonneg() else -1
    a, b = signed(numerator, sign * side), signed(denominator, side)
    branch = fraction(a, b if b.shape == a.shape else cp.reshape(b, a.shape, order="F"))
    if not isinstance(atom, CoveredRatio):
        return branch, []
    branch.covered = (-inf, 0.0)
    return branch, [a <= 0]  # as it is at every level that is covered


_SQUARE = Curve(np.square, np.sqrt, lambda v: 2 * v, low=0.0)


def _product(atom: cp.Expression, sign: int) -> Lowered:
    """Lower a product, whose size is the square of a concave geometric mean."""
    if any(argument.is_zero() for argument in atom.args):  # the factors may have any curvature
        domain = [part for part in atom.domain if part.is_dcp()]
        return fraction(cp.Constant(np.zeros(atom.shape)), None), domain
    constraints, factors = [], []
    for argument in atom.args:
        factor = cp.vec(signed(argument, 1 if argument.is_nonneg() else -1), order="F")
        if not factor.is_affine():
            constraints.append((below := cp.Variable(factor.size)) <= factor)
            factor = below
        factors.append(factor)
    (u, v), mean = factors, cp.Variable(atom.size)
    constraints.append(cp.SOC(u + v, cp.vstack([u - v, 2 * mean]), axis=0))
    return fraction(-mean, None, Wrapper(lambda: _SQUARE, -1, -1, "square")), constraints


_SINE_FROM_TANGENT = Curve(
    value=lambda v: np.sin(np.arctan(v)),
    inverse=lambda y: y / np.sqrt(1 - y**2),
    slope=lambda v: (1 + v**2) ** -1.5,
    low=0.0,
)


def _dist_ratio(atom: cp.Expression, sign: int) -> Lowered:
    """Lower `dist_ratio`, by way of the affine expression |x - b|^2 - |x - a|^2."""
    x, a, b = atom.args
    excess = 2 * cp.sum(cp.multiply(a - b, x - (a + b) / 2))
    distance = cp.norm(cp.vec(x - a, order="F"))
    return fraction(
        distance, cp.sqrt(excess), Wrapper(lambda: _SINE_FROM_TANGENT, 1, 1, "sine")
    ), []


def _matrix_pencil(a: cp.Expression, b: cp.Expression, lowest: float) -> Branch:
    embed = Membership(a if a.is_complex() else b, Semidefinite()).real
    return Branch(embed(b), embed(a), Semidefinite(), lowest=lowest, symmetric=True)


def _gen_lambda_max(atom: cp.Expression, sign: int) -> Lowered:
    return _matrix_pencil(*atom.args, lowest=-inf), []  # type: ignore[misc]


def _condition_number(atom: cp.Expression, sign: int) -> Lowered:
    (matrix,) = atom.args
    least = cp.Variable(nonneg=True) * np.eye(matrix.shape[0])
    return _matrix_pencil(matrix, least, lowest=1.0), [matrix >> least]


def _length(atom: cp.Expression, sign: int) -> Lowered:
    steps = Wrapper(lambda: curve_of(atom, 0), 1, 1, key=None)
    return fraction(cp.abs(cp.vec(atom.args[0], order="F")), None, steps), []


ATOMS: dict[Any, Callable[[cp.Expression, int], Lowered]] = {
    atoms.Quotient: _ratio,
    CoveredRatio: _ratio,
    atoms.Multiply: _product,
    atoms.DistanceRatio: _dist_ratio,
    atoms.GenLambdaMax: _gen_lambda_max,
    atoms.ConditionNumber: _condition_number,
    atoms.Length: _length,
}
