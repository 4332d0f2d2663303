"""The user's own constraints and objective at the variables' values, as CVXPY evaluates them."""

from math import inf, isnan
from typing import Any

import cvxpy as cp
import numpy as np

from ..._cvxpy import atoms
from ..._cvxpy.internals import stored_value
from ..._cvxpy.trees import fixed_exponent, holds, nodes
from ..._linalg.types import Array
from ...cones import Nonnegative, Semidefinite
from .closed_forms import violation
from .membership import ConeConstraint, Membership, dense
from .native import memberships

NUDGE = 1e-9  # of its terms: how far an argument is moved, to see what its atom makes of that
PLAIN = 1e-13  # an equation that holds this closely against its two sides needs no finer look


def objective_value(objective: cp.Expression, sign: int) -> float:
    """Return sign times the objective's value, or inf outside its domain."""
    try:
        with np.errstate(all="ignore"):
            value = sign * float(np.real(dense(objective.value)).item())
    except np.linalg.LinAlgError:
        return inf
    return inf if isnan(value) else value


@np.errstate(all="ignore")
def residual(
    constraints: list[cp.Constraint], level: cp.Variable | None = None, noise: float = 0.0
) -> float:
    """Return the worst violation, as a share of the terms that its constraint adds up.

    An equation or an inequality may miss by `noise` for free.
    """
    return max((_violation(c, level, noise) for c in constraints), default=0.0)


def attribute_violation(variable: cp.Variable) -> float:
    """Return by how much a value misses its variable's sign, bounds or integrality, as a share."""
    has, value = variable.attributes, np.real(dense(stored_value(variable)))
    low, high = (dense(getattr(end, "value", end)) for end in variable.bounds or (-inf, inf))
    low = np.maximum(low, 0) if has["nonneg"] or has["pos"] or has["boolean"] is True else low
    high = np.minimum(high, 0) if has["nonpos"] or has["neg"] else high
    misses = np.maximum(low - value, value - high)
    if has["integer"] is True or has["boolean"] is True:
        misses = np.maximum(misses, np.abs(value - np.round(value)))
    return _share(misses, np.abs(value) + misses) if np.any(misses > 0) else 0.0


def _violation(constraint: cp.Constraint, level: cp.Variable | None, noise: float) -> float:
    if not isinstance(constraint, ConeConstraint):
        if isinstance(constraint, cp.constraints.Equality):
            left, right = (dense(side.value) for side in constraint.args)
            if (plain := _share(np.abs(left - right), np.abs(left))) <= PLAIN:
                return plain
        if isinstance(constraint, cp.constraints.Equality | cp.Zero):
            value, terms = _evaluated(constraint.expr)
            return _share(np.abs(dense(value)) - noise, dense(terms))
        if isinstance(constraint, cp.constraints.Inequality):
            return _excess(constraint.expr, constraint, level, noise)
    if (members := memberships(constraint)) is not None:
        return max((_outside(member, constraint, level, noise) for member in members), default=0.0)
    size = max(np.max(dense(_evaluated(argument)[1])) for argument in constraint.args)
    return _share(np.atleast_1d(violation(constraint)), size)


def _excess(
    expression: cp.Expression, source: cp.Constraint, level: cp.Variable | None, noise: float
) -> float:
    try:
        if np.all(dense(expression.value) <= 0):
            return 0.0
        value, terms = map(dense, _evaluated(expression))
    except np.linalg.LinAlgError:  # gen_lambda_max, of a singular matrix: its own 0 / 0
        return inf if holds(source, level) else 0.0
    is_undefined = ~np.isfinite(value) & ~(value < 0)
    # A ratio's sublevel set is taken with its boundary, on which the denominator may vanish.
    if is_undefined.any() and (holds(source, level) or not _divides_by_zero(expression)):
        return inf
    return _share(np.where(is_undefined, 0, value - noise), terms)


def _divides_by_zero(expression: cp.Expression) -> bool:
    for node in nodes(expression):
        is_negative_power = (fixed_exponent(node) or 0) < 0
        if (is_negative_power or isinstance(node, atoms.Quotient)) and node.args[-1].variables():
            value, terms = map(dense, _evaluated(node.args[-1]))
            if np.any(np.abs(value) <= NUDGE * terms):
                return True
    return False


def _outside(
    member: Membership, source: cp.Constraint, level: cp.Variable | None, noise: float
) -> float:
    """Return how far a membership's expression is outside its cone, as a share of its terms."""
    cone, expression = member.cone, member.real(member.expression)
    if isinstance(cone, Nonnegative):
        return _excess(-expression, source, level, noise)
    geometry = cone._geometry(expression.shape)
    members = cone._pack(np.real(dense(expression.value)))
    if not np.isfinite(members).all():
        return inf
    if geometry.depth(members).min() >= 0:
        return 0.0
    value, terms = (np.real(dense(part)) for part in _evaluated(expression))
    if isinstance(cone, Semidefinite):
        sizes = np.sqrt(np.where(terms.diagonal() > 0, terms.diagonal(), terms.max() or 1))
        value, terms = value / np.outer(sizes, sizes), np.ones(terms.shape)
    return _share(-geometry.depth(cone._pack(value)), cone._pack(terms).max(1))


def _share(violation: Array, terms: Any) -> float:
    shares = np.where(violation <= 0, 0, violation / terms)
    return float(np.nan_to_num(shares, nan=inf, posinf=inf).max(initial=0))


def _evaluated(expression: cp.Expression) -> tuple[Any, Any]:
    """Return the expression's value, and for each entry the size of all that went into it."""
    is_atom = isinstance(expression, cp.atoms.atom.Atom)
    if not is_atom or isinstance(expression, atoms.Perspective) or not expression.variables():
        return expression.value, abs(expression.value)
    values, terms = map(list, zip(*map(_evaluated, expression.args)))
    value = expression.numeric(values)
    if isinstance(expression, atoms.Imaginary):
        return value, terms[0]
    if isinstance(expression, atoms.Affine) and not isinstance(expression, atoms.Quotient):
        return value, abs(expression.numeric(terms))
    changes = []
    for k in (k for k, argument in enumerate(expression.args) if argument.variables()):
        for side in (NUDGE, -NUDGE):
            moved = [*values[:k], values[k] + side * terms[k], *values[k + 1 :]]
            changes.append(dense(expression.numeric(moved)))
            value = np.where(np.isnan(value), changes[-1], value)  # just outside its domain
    spread = np.nan_to_num(np.abs(np.array(changes) - value), posinf=0).max(0)
    return value, np.abs(value) + spread / NUDGE
