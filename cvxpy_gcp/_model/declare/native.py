"""Reads CVXPY's own constraints as memberships of cones, and writes their duals back."""

from typing import Any

import cvxpy as cp
import numpy as np

from ..._linalg.types import Array
from ...cones import Exponential, Nonnegative, Power, SecondOrder, Semidefinite
from .membership import ConeConstraint, Membership, dense, is_opaque


def memberships(constraint: cp.Constraint) -> list[Membership] | None:
    """Return the constraint as cone memberships, or None if it cannot hold the level."""
    first = constraint.args[0]
    match constraint:
        case ConeConstraint():
            return constraint._memberships()
        case cp.constraints.Inequality():
            return [Membership(constraint.args[1] - first, Nonnegative())]
        case cp.NonNeg():
            return [Membership(first, Nonnegative())]
        case cp.NonPos():
            return [Membership(-first, Nonnegative())]
        case cp.PSD() if first.ndim == 2:
            return [Membership(first, Semidefinite())]
        case cp.PSD():
            return [Membership(first[k], Semidefinite()) for k in np.ndindex(first.shape[:-2])]
        case cp.SOC():
            rest = constraint.args[1].T if constraint.axis == 1 else constraint.args[1]
            return [Membership(_stack([first, rest], first.size), SecondOrder())]
        case cp.ExpCone():
            return [Membership(_stack(constraint.args, first.size), Exponential())]
        case cp.PowCone3D():
            triples, alphas = _stack(constraint.args, first.size), constraint.alpha.value
            return [
                Membership(triples[:, k], Power(a)) for k, a in enumerate(np.ravel(alphas, "F"))
            ]
    return None


def dual_from(constraint: cp.Constraint, duals: list[Array]) -> Any:
    """Return the constraint's dual value as CVXPY stores it, from its memberships' duals."""
    match constraint:
        case ConeConstraint():
            return constraint._dual_from(duals)
        case cp.SOC() | cp.ExpCone():
            return duals[0].ravel("F")
        case cp.PowCone3D():
            return np.column_stack(duals)
    return np.reshape(duals, constraint.shape)[()]


def lagrangian_term(constraint: cp.Constraint, dual: Any) -> float | None:
    """Return the constraint's term of the Lagrangian at the variables' values, or None."""
    if dual is None or is_opaque(constraint) or constraint.args[0].ndim > 2:
        return None
    if isinstance(constraint, cp.constraints.Equality | cp.Zero):
        parts, sign = [constraint.expr], 1
    elif (members := memberships(constraint)) is not None:
        parts, sign = [member.expression for member in members], -1
    else:
        return None
    values = np.concatenate([dense(part.value).ravel("F") for part in parts])
    return sign * float(np.real(np.vdot(np.ravel(dual, "F"), values)))


def _stack(parts: list[cp.Expression], columns: int) -> cp.Expression:
    rows = [cp.reshape(part, (part.size // columns, columns), order="F") for part in parts]
    return cp.vstack(rows)
