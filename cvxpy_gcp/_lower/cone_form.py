"""Lowers a problem whose objective is one variable, the level, that its constraints hold."""

from collections.abc import Iterable

import cvxpy as cp
import numpy as np
from cvxpy.error import DCPError, DQCPError

from .._declare import native
from .._declare.membership import ConeConstraint, Membership, dense
from ..cones import Nonnegative
from . import dqcp
from .atoms import signed
from .curves import line
from .explain import brief
from .model import Branch, Limit, Model, Sublevel
from .split import NonlinearError, split
from .wrappers import Wrapper


class StructureError(DQCPError, DCPError, ValueError):
    """The problem is no generalized cone problem."""


def lower_cone_form(model: Model, constraints: Iterable[cp.Constraint]) -> None:
    level = _read_objective(model)
    for constraint in level.domain:
        _lower_holder(constraint, level, model)
    for constraint in constraints:
        if any(variable.id == level.id for variable in constraint.variables()):
            _lower_holder(constraint, level, model)
        else:
            try:
                lower_fixed(constraint, model)
            except DQCPError as error:
                raise StructureError(str(error)) from None
    for constraint, branches in model.sources:
        for branch in branches:
            _check_convexity(branch, constraint, model)
    if not model.branches:  # every point meets every level, and the limits decide
        model.branches.append(Branch(cp.Constant(0.0), cp.Constant(-1.0), Nonnegative()))


def lower_fixed(constraint: cp.Constraint, model: Model) -> None:
    """Add a constraint that holds no level."""
    if not isinstance(constraint, ConeConstraint):
        dqcp.lower_constraint(constraint, model)
        return
    branches = []
    for member in constraint._memberships():
        expression = member.expression
        if not (expression.is_concave() if _is_entrywise(member) else expression.is_affine()):
            raise StructureError(
                f"The constraint {brief(constraint)} is not convex. Only the level, the variable "
                "in the objective, may multiply another variable."
            )
        branches.append(Branch(None, -member.real(expression), member.cone, membership=member))
        model.sublevels.append(Sublevel(branches[-1], cp.Constant(0), np.zeros(1, int), constraint))
    model.sources.append((constraint, branches))


def _read_objective(model: Model) -> cp.Variable:
    objective, variables = model.objective, model.objective.variables()
    remedy = "Minimize or maximize one real scalar variable t, and constrain t*b(x) - a(x)."
    if len(variables) != 1 or not objective.is_affine():
        raise StructureError(f"The objective {brief(objective)} is not a level. {remedy}")
    (level,) = variables
    if level.size != 1 or level.is_complex():
        raise StructureError(
            f"The level {level}, of shape {level.shape}, is no real scalar. {remedy}"
        )
    if level.attributes["integer"] or level.attributes["boolean"]:
        raise StructureError(
            f"The level {level} is an integer. Make it real, and round the optimum."
        )
    slope, offset = split(objective, level)
    if not slope.parameters():
        direction = int(np.sign(_number(slope)))
    else:
        direction = slope.is_nonneg() - slope.is_nonpos()
    if not direction:
        raise StructureError(
            f"The level's coefficient in the objective {brief(objective)} is zero or of unknown "
            "sign. Use a nonzero number, or a parameter declared with pos=True or neg=True."
        )
    model.level, model.orientation = level, model.sign * direction
    if objective is not level:
        model.outer = (
            Wrapper(
                lambda: line(_number(slope), _number(offset)), model.sign, model.orientation, 0
            ),
        )
    return level


def _number(expression: cp.Expression) -> float:
    return float(dense(expression.value).item())


def _is_entrywise(item: Membership | Branch) -> bool:
    return isinstance(item.cone, Nonnegative)


def _lower_holder(constraint: cp.Constraint, level: cp.Variable, model: Model) -> None:
    members = native.memberships(constraint)
    if members is None:
        kind = "an equality" if isinstance(constraint, cp.constraints.Equality | cp.Zero) else ""
        raise StructureError(
            f"The constraint {brief(constraint)} is {kind or 'of a kind'} that cannot hold the "
            f"level {level}: the feasible levels would be no interval. Write it as an inequality "
            "t*b(x) >= a(x), or with gcp.in_cone."
        )
    branches = []
    for member in members:
        try:
            slope, offset = split(member.expression, level)
        except NonlinearError as error:
            raise StructureError(
                f"The level {level} enters the constraint {brief(constraint)} nonlinearly, in "
                f"{brief(error.args[0])}. Rewrite it as t*b(x) - a(x) in K, if need be with a "
                "function of the level as the new level."
            ) from None
        b, a = member.real(signed(slope, model.orientation)), -member.real(offset)
        branch = Branch(b, a, member.cone, membership=member)
        branches.append(branch)
        if b.is_constant() and a.is_constant() and _is_limit(branch):
            model.limits.append(Limit(branch, constraint))
        else:
            model.branches.append(branch)
    model.sources.append((constraint, branches))


def _is_limit(branch: Branch) -> bool:
    """A constant pencil with b in its cone can stay a branch, where it gets a dual value."""
    assert branch.b is not None
    if _is_entrywise(branch):
        return True
    if branch.b.value is None or not branch.cone._holds_b_exactly:
        return False
    b = dense(branch.b.value)
    depth = branch.cone._geometry(b.shape).depth(branch.cone._pack(np.nan_to_num(b)))
    return bool(depth.min() < -1e-12 * np.abs(b).max())


def _check_convexity(branch: Branch, constraint: cp.Constraint, model: Model) -> None:
    b, a = branch.b, branch.a
    if b is None or (b.is_affine() and a.is_affine()):
        return
    remedy = "With the level fixed, each side must follow the DCP rules."
    if _is_entrywise(branch) and a.is_convex() and (b.is_convex() or b.is_concave()):
        side = 1 if b.is_concave() else -1
        if b.is_affine() or any(_keeps_sign(limit.branch, side) for limit in model.limits):
            return
        attribute = "nonneg" if side == model.orientation else "nonpos"
        remedy = f"It is convex for levels of one sign: declare the level with {attribute}=True."
    raise StructureError(
        f"The constraint {brief(constraint)} is not convex for a fixed level {model.level}. "
        f"{remedy}"
    )


def _keeps_sign(limit: Branch, side: int) -> bool:
    """Does the limit, t*b >= a, imply side * t >= 0?"""
    assert limit.b is not None
    is_fixed = _is_entrywise(limit) and not limit.b.parameters()
    return is_fixed and limit.a.is_nonneg() and bool(np.any(side * dense(limit.b.value) > 0))
