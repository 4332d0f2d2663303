"""Lowers DQCP expressions: split maxima, peel monotone wrappers, and look up the atom within."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np

from ..._cvxpy import atoms
from ..._cvxpy.printing import brief
from ..._cvxpy.trees import CoveredRatio, known_sign, own_domain, signed
from ..._linalg.types import Array
from ...cones import Semidefinite
from ..declare.membership import dense
from .branches import ATOMS, fraction
from .curves import POSITIVE_FROM, STEPS, curve_of
from .explain import SignError, refusal
from .model import Branch, Grounds, Model, Sublevel
from .wrappers import Wrapper

_MAXIMA = {1: (atoms.Maximum, atoms.Max), -1: (atoms.Minimum, atoms.Min)}


class UnknownAtomError(Exception):
    """The expression is DQCP, by an atom that has no rule here."""


def lower_objective(model: Model) -> None:
    """Fill in the model's branches, and move the wrappers that they all share outside."""
    objective, sign = model.statement.objective, model.sign
    if not _is_quasiconvex(objective, sign):
        raise refusal(objective, sign, "The objective")
    owners = np.zeros(objective.shape, int)
    found = [branch for branch, _ in _walk(objective, sign, (), owners, model)]
    shared = 0
    for wrappers in zip(*(branch.wrappers for branch in found)):
        first = wrappers[0]
        if first.key is None or any(wrapper.key != first.key for wrapper in wrappers):
            break
        shared += 1
    model.outer = found[0].wrappers[:shared]
    model.branches = [replace(branch, wrappers=branch.wrappers[shared:]) for branch in found]


def lower_constraint(
    constraint: cp.Constraint, model: Model, grounds: Grounds = Grounds.WRITTEN
) -> None:
    """Add a convex or quasiconvex constraint to the model."""
    if constraint.is_dcp():
        model.impose([constraint], grounds)
        return
    expression, sign, bound = _as_sublevel(constraint)
    for branch, owners in branches(expression, sign, constraint, model):
        model.sublevels.append(Sublevel(branch, signed(bound, sign), owners, constraint))
        if isinstance(branch.cone, Semidefinite):
            model.impose([branch.b >> 0], Grounds.DOMAIN)  # type: ignore[operator]


def branches(
    expression: cp.Expression, sign: int, constraint: cp.Constraint, model: Model
) -> list[tuple[Branch, Array]]:
    """Return the branches of one side of a constraint, and the entry that each cone belongs to."""
    if not _is_quasiconvex(expression, sign):
        raise refusal(expression, sign, f"The constraint {brief(constraint)}")
    owners = np.arange(constraint.size).reshape(constraint.shape, order="F")
    return list(_walk(expression, sign, (), owners, model))


def _as_sublevel(constraint: cp.Constraint) -> tuple[cp.Expression, int, cp.Expression]:
    """Return the expression, sign and bound that read sign * expression <= sign * bound."""
    if isinstance(constraint, cp.constraints.Inequality):
        left, right = constraint.args
        if not (left.is_constant() or right.is_constant()):
            raise cp.error.DQCPError(
                f"The constraint {brief(constraint)} is not convex, and a quasiconvex expression "
                "can only be compared with a constant. Multiply out its denominator or, if one "
                "variable is the objective, declare t*b(x) - a(x) in K in a "
                "gcp.GeneralizedConeProblem."
            )
        expression, sign, bound = (left, 1, right) if right.is_constant() else (right, -1, left)
    elif isinstance(constraint, cp.NonNeg | cp.NonPos):
        sign = -1 if isinstance(constraint, cp.NonNeg) else 1
        expression, bound = constraint.args[0], cp.Constant(0.0)
    else:
        raise cp.error.DQCPError(
            f"The constraint {brief(constraint)} is not convex: an equality or a cone takes only "
            "affine expressions. Multiply out any denominator, or relax an equality to an "
            "inequality."
        )
    return expression, sign, bound


def _is_quasiconvex(expression: cp.Expression, sign: int) -> bool:
    return expression.is_quasiconvex() if sign > 0 else expression.is_quasiconcave()


def _is_convex(expression: cp.Expression, sign: int) -> bool:
    return expression.is_convex() if sign > 0 else expression.is_concave()


def _walk(
    expression: cp.Expression, sign: int, wrappers: tuple[Wrapper, ...], owners: Array, model: Model
) -> Iterator[tuple[Branch, Array]]:
    """Yield branches whose maximum is sign * expression.

    `owners` says, for each entry of the expression, which entry of the constraint it must meet.
    """
    pending = [(expression, sign, wrappers, owners)]
    while pending:
        expression, sign, wrappers, owners = pending.pop()
        if owners.shape != expression.shape:
            copies = _unbroadcast(owners, expression.shape)
            pending += [(expression, sign, wrappers, copy) for copy in copies]
        elif _is_convex(expression, sign):
            yield fraction(signed(expression, sign), None, *wrappers), owners.ravel("F")
        elif isinstance(expression, _MAXIMA[sign]):
            spread = _spread(owners, expression)
            pending += [(argument, sign, wrappers, spread) for argument in expression.args[::-1]]
        elif _has_rule(expression, sign):
            branch, constraints = ATOMS[type(expression)](expression, sign)
            is_covered = isinstance(expression, CoveredRatio)
            model.impose(constraints, Grounds.COVERED if is_covered else Grounds.DEFINITION)
            yield replace(branch, wrappers=wrappers + branch.wrappers), owners.ravel("F")
        else:
            wrapper, argument = _peel(expression, sign, model)
            inner_owners = owners.reshape(argument.shape)
            pending.append((argument, wrapper.inner, (*wrappers, wrapper), inner_owners))


def _unbroadcast(owners: Array, shape: tuple[int, ...]) -> list[Array]:
    """Return arrays of `shape` that together list every owner of each broadcast entry."""
    size = int(np.prod(shape))
    entries = np.broadcast_arrays(np.arange(size).reshape(shape), owners)
    order = np.argsort(entries[0].ravel(), kind="stable")
    copies = np.unique(entries[1].ravel()[order].reshape(size, -1).T, axis=0)
    return [copy.reshape(shape) for copy in copies]


def _spread(owners: Array, maximum: cp.Expression) -> Array:
    """Return the owners of the arguments of a maximum."""
    if isinstance(maximum, atoms.Maximum | atoms.Minimum):
        return owners
    if maximum.axis is not None and not maximum.keepdims:
        owners = np.expand_dims(owners, maximum.axis)
    return np.broadcast_to(owners, maximum.args[0].shape)


def _has_rule(atom: cp.Expression, sign: int) -> bool:
    """Whether it is an atom of the table, with arguments that DCP's composition rule accepts."""
    if type(atom) not in ATOMS:
        return False
    if isinstance(atom, atoms.Multiply) and any(argument.is_constant() for argument in atom.args):
        return False
    return (atom.is_atom_quasiconvex() if sign > 0 else atom.is_atom_quasiconcave()) and all(
        argument.is_affine()
        or (atom.is_incr(k) and _is_convex(argument, sign))
        or (atom.is_decr(k) and _is_convex(argument, -sign))
        for k, argument in enumerate(atom.args)
    )


def _peel(atom: cp.Expression, sign: int, model: Model) -> tuple[Wrapper, cp.Expression]:
    """Return a monotone atom as a wrapper, and its argument. Its domain becomes a constraint."""
    varying = [k for k, argument in enumerate(atom.args) if not argument.is_constant()]
    index, argument, is_step = varying[0], atom.args[varying[0]], isinstance(atom, STEPS)
    if isinstance(atom, atoms.Quotient) and index and not known_sign(argument):
        raise SignError(f"{brief(atom)} is not monotone. ", argument)
    is_scalar = len(varying) == 1 and atom.size == argument.size == 1
    is_increasing = atom.is_incr(index) or isinstance(atom, atoms.Sign)
    inner = sign if is_increasing else -sign
    is_monotone = is_increasing or atom.is_decr(index)
    if not ((is_scalar or is_step) and is_monotone and _is_quasiconvex(argument, inner)):
        raise UnknownAtomError(type(atom).__name__)
    for constraint in own_domain(atom):
        if constraint.is_dqcp():  # else it is left out, and only the point is held to it
            lower_constraint(constraint, model, Grounds.DOMAIN)
    if isinstance(atom, atoms.Sign) and sign < 0:
        model.assumptions.append(
            f"{brief(atom)} is 1 only from {POSITIVE_FROM:g} on, and not from 0."
        )
    key = _key(atom, index, sign, inner)
    return Wrapper(partial(curve_of, atom, index), sign, inner, key), argument


def _key(atom: cp.Expression, index: int, *signs: int) -> Hashable:
    def identify(item: object) -> Hashable:
        if not isinstance(item, cp.Expression):
            return repr(item)
        return id(item) if item.parameters() else dense(item.value).tobytes()

    others = [argument for k, argument in enumerate(atom.args) if k != index]
    argument = atom.args[index]
    details = map(identify, [*others, *(atom.get_data() or [])])
    return atom.__class__, index, *signs, argument.is_nonneg(), argument.is_nonpos(), *details
