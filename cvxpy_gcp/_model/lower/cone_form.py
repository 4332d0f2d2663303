"""Lowers a problem whose objective is a function of the level, which constraints hold."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
from cvxpy.error import DCPError, DQCPError

from ..._cvxpy.printing import brief
from ..._cvxpy.trees import (
    Positive,
    fingerprint,
    holds,
    is_discrete,
    known_sign,
    only_holds,
    signed,
    substituted,
    unmarked,
)
from ...cones import Nonnegative
from ..declare import native
from ..declare.membership import ConeConstraint, Membership, Symmetric, dense
from ..declare.split import NonlinearError, split
from . import dqcp
from .levels import NotMonotoneError, inverted, monotone
from .model import Branch, Limit, Model, Sublevel
from .wrappers import Wrapper


class StructureError(DQCPError, DCPError, ValueError):
    """The problem is no generalized cone problem."""


def lower_cone_form(model: Model) -> None:
    """Fill the model with the branches and constraints of its statement."""
    level = _read_objective(model)
    for constraint in [*level.domain, *model.statement.constraints]:
        try:
            if holds(constraint, level):
                _lower_holder(constraint, model)
            else:
                lower_fixed(constraint, model)
        except DQCPError as error:
            raise StructureError(str(error)) from None
    for constraint, branches in model.sources:
        for branch in branches:
            _check_convexity(branch, constraint, model)
    if not model.branches:  # every point meets every level, and the limits decide
        zero, always = cp.Constant(0.0), Membership(cp.Constant(1.0), Nonnegative())
        model.branches.append(Branch(zero, zero - 1, Nonnegative(), membership=always))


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
    """Return the level, and record the monotone function of it that is the objective."""
    objective, level = model.statement.objective, model.level
    remedy = "Minimize or maximize one real scalar variable t, and constrain t*b(x) - a(x)."
    if level is None or not only_holds(objective, level):
        raise StructureError(f"The objective {brief(objective)} is not a level. {remedy}")
    if level.size != 1 or level.is_complex():
        raise StructureError(
            f"The level {level}, of shape {level.shape}, is no real scalar. {remedy}"
        )
    if is_discrete(level):
        raise StructureError(
            f"The level {level} is an integer. Make it real, and round the optimum."
        )
    try:
        model.outer, model.orientation, domain = monotone(
            objective, model.sign, model.statement.level
        )
    except NotMonotoneError as error:
        if objective.is_affine():
            raise StructureError(
                f"The level's coefficient in the objective {brief(objective)} is zero or of unknown"
                " sign. Use a nonzero number, or a parameter declared with pos=True or neg=True."
            ) from None
        raise StructureError(
            f"The objective {brief(objective)} is not a level: {brief(error.args[0])} is not known "
            f"to be monotone.{_about_bounds(objective, model)}"
        ) from None
    for constraint in domain:
        _lower_holder(constraint, model)
    return level


def _about_bounds(expression: cp.Expression, model: Model) -> str:
    """Return the advice to give the level a sign, if it has none and that would help."""
    level = model.statement.level
    if level is None or known_sign(level):
        return ""
    positive = Positive(level)
    bounded = substituted(expression, lambda node: positive if node is level else None)
    try:
        function = bounded if only_holds(bounded, level) else split(bounded, positive).function
        monotone(positive if function is None else function, 1, positive)
    except (NonlinearError, NotMonotoneError):
        return ""
    return " Bound the level to where it is monotone, as nonneg=True does for t**2 and 1 / t."


def _is_entrywise(item: Membership | Branch) -> bool:
    return isinstance(item.cone, Nonnegative)


def _lower_holder(constraint: cp.Constraint, model: Model) -> None:
    """Lower a constraint that holds the level to branches, or to limits on the level."""
    if _lower_epigraph(constraint, model):
        return
    members, level = native.memberships(constraint), model.level
    if members is None:
        kind = "an equality" if isinstance(constraint, cp.constraints.Equality | cp.Zero) else ""
        raise StructureError(
            f"The constraint {brief(constraint)} is {kind or 'of a kind'} that cannot hold the "
            f"level {level}: the feasible levels may be no interval. Write it as an inequality "
            "t*b(x) >= a(x), or with gcp.in_cone."
        )
    branches = []
    for member in members:
        try:
            slope, offset, function = split(member.expression, model.statement.level)
        except NonlinearError as error:
            raise StructureError(
                f"The level {level} enters the constraint {brief(constraint)} nonlinearly, in "
                f"{brief(error.args[0])}. Each constraint may hold one monotone function f of the "
                "level, as f(t)*b(x) - a(x) in K. For t and t**2 together, take a Schur complement."
                f"{_about_bounds(member.expression, model)}"
            ) from None
        side, wrappers = _rising(function, constraint, model)
        b, a = member.real(signed(slope, side)), -member.real(offset)
        sign = 0 if function is None else side * known_sign(function)
        branch = Branch(b, a, member.cone, wrappers, membership=member, level_sign=sign)
        branch.symmetric = isinstance(member.cone, Symmetric)
        branches.append(branch)
        if b.is_constant() and a.is_constant() and _is_limit(branch):
            model.limits.append(Limit(branch, constraint))
        else:
            model.branches.append(branch)
    model.sources.append((constraint, branches))


def _rising(
    function: cp.Expression | None, constraint: cp.Constraint, model: Model
) -> tuple[int, tuple[Wrapper, ...]]:
    """Return the sign with which the function rises with the level, and its inverse wrapper."""
    if function is None:
        return model.orientation, ()
    try:
        side = monotone(function, 1, model.statement.level).direction * model.orientation
        wrappers, _, domain = monotone(function, side, model.statement.level)
    except NotMonotoneError as error:
        raise StructureError(
            f"The level {model.level} enters the constraint {brief(constraint)} nonlinearly, in "
            f"{brief(error.args[0])}, which is not known to be monotone."
            f"{_about_bounds(function, model)}"
        ) from None
    for part in domain:
        _lower_holder(part, model)
    if not function.is_affine():
        model.statement.note(f"The level enters through {brief(function)}, which is monotone.")
    return side, (inverted(wrappers, (fingerprint(function), side)),) if wrappers else ()


def _lower_epigraph(constraint: cp.Constraint, model: Model) -> bool:
    """Lower `quasiconvex <= f(level)` as a part of the objective. Return whether it is one."""
    if not isinstance(constraint, cp.constraints.Inequality):
        return False
    for sign, (expression, bound) in ((1, constraint.args), (-1, constraint.args[::-1])):
        is_convex = expression.is_convex() if sign > 0 else expression.is_concave()
        if is_convex or holds(expression, model.level) or not only_holds(bound, model.level):
            continue
        side, wrappers = _rising(bound, constraint, model) if bound.size == 1 else (0, ())
        if side != sign:
            return False
        for branch, owners in dqcp.branches(expression, sign, constraint, model):
            model.branches.append(replace(branch, wrappers=wrappers + branch.wrappers))
            model.epigraphs.append(
                (Sublevel(branch, signed(bound, sign), owners, constraint), model.branches[-1])
            )
        model.statement.note(f"{brief(constraint)} is read as a part of the objective.")
        return True
    return False


def _is_limit(branch: Branch) -> bool:
    """Whether a constant pencil only limits the level. With b in its cone, it stays a branch."""
    assert branch.b is not None
    if _is_entrywise(branch):
        return True
    if branch.b.parameters() or branch.symmetric or not branch.cone._holds_b_exactly:
        return False
    b = dense(branch.b.value)
    depth = branch.cone._geometry(b.shape).depth(branch.cone._pack(np.nan_to_num(b)))
    return bool(depth.min() < -1e-12 * np.abs(b).max())


def _check_convexity(branch: Branch, constraint: cp.Constraint, model: Model) -> None:
    """Raise unless the branch is convex. For a curved b, limit the search to levels of one sign."""
    b, a = branch.b, branch.a
    if b is None or (b.is_affine() and a.is_affine()):
        return
    if not (_is_entrywise(branch) and a.is_convex() and (b.is_convex() or b.is_concave())):
        raise StructureError(
            f"The constraint {brief(constraint)} is not convex for a fixed level {model.level}. "
            "With the level fixed, each side must follow the DCP rules."
        )
    side = 1 if b.is_concave() else -1
    is_limited = not branch.wrappers and any(
        _keeps_sign(limit.branch, side) for limit in model.limits
    )
    if b.is_affine() or branch.level_sign == side or is_limited:
        return
    branch.covered = (0.0, np.inf) if side > 0 else (-np.inf, 0.0)
    model.statement.note(
        f"{brief(constraint)} is convex only while the factor of {brief(unmarked(b))} keeps its "
        "sign, so only those levels are searched."
    )


def _keeps_sign(limit: Branch, side: int) -> bool:
    """Whether the limit t*b >= a implies side * t >= 0."""
    assert limit.b is not None
    is_fixed = _is_entrywise(limit) and not (limit.b.parameters() or limit.wrappers)
    return is_fixed and limit.a.is_nonneg() and bool(np.any(side * dense(limit.b.value) > 0))
