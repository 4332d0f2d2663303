"""Rules that replace a variable by the expression to which the user's constraints tie it."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from ..._cvxpy import atoms
from ..._cvxpy.trees import declared_attributes, domains, holds, is_atom, trend, unmarked
from ..._linalg.types import Array
from ..declare.membership import is_opaque
from ..declare.split import NonlinearError, split
from ..declare.statement import Alias, Statement
from .entrywise import entries

_PLAIN_ATTRIBUTES = {"nonneg", "nonpos", "pos", "neg", "bounds"}  # which `domain` states in full


def eliminate_aliases(statement: Statement) -> None:
    """Replace each scalar that an equation ties to the level by that function of the level."""
    level = unmarked(statement.level)
    while alias := next(filter(None, (_alias(c, level) for c in statement.constraints)), None):
        assert alias.equation is not None
        statement.substitute(alias, [alias.equation])
        statement.constraints += domains(alias.value)


def _alias(constraint: cp.Constraint, level: cp.Variable) -> Alias | None:
    if not (type(constraint) is Equality and constraint.size == 1 and holds(constraint, level)):
        return None
    others = [v for v in constraint.variables() if v.id != level.id]
    if len(others) != 1 or others[0].size != 1 or not _is_plain(variable := others[0]):
        return None
    if (value := _solved_for(variable, constraint)) is None:
        return None
    return Alias(variable, _shaped(value, variable), constraint, variable.domain)


def _solved_for(variable: cp.Variable, equation: cp.Constraint) -> cp.Expression | None:
    for side, value in (equation.args, equation.args[::-1]):
        if side is variable and not holds(value, variable):
            return value
    try:
        slope, offset, function = split(equation.expr, variable)
    except NonlinearError:
        return None
    is_number = not (slope.variables() or slope.parameters())
    return -offset / slope if function is None and is_number and np.any(slope.value) else None


class _Tie(NamedTuple):
    """Entries of a variable are at most (side 1), at least (-1) or equal to (0) `bound`."""

    constraint: cp.Constraint
    places: Array  # for each entry of the constraint, in column-major order
    side: int
    bound: cp.Expression


def eliminate_epigraph_variables(statement: Statement) -> None:
    """Replace each variable that equals a ratio, or gains from reaching one, by that ratio."""
    for variable in filter(_is_plain, statement.variables):
        holders = [c for c in statement.constraints if holds(c, variable)]
        curved = [tie for c in holders if not c.is_dcp() and (tie := _tie(c, variable))]
        if not curved or any(map(is_opaque, holders)):
            continue
        bounds, side = variable.domain, curved[0].side
        if side:
            holders += [*bounds, *domains(statement.objective, *holders)]
            ties = [tie for c in holders if (tie := _tie(c, variable)) and tie.side == side]
            others = [c for c in holders if not any(c is tie.constraint for tie in ties)]
            if not _gains(statement, others, variable, side):
                continue
        else:
            ties = [tie for tie in curved if not tie.side]
            places = np.concatenate([tie.places for tie in ties])
            if len(np.unique(places)) < len(places):
                continue
        if (value := _tightest(variable, ties)) is not None:
            equation = ties[0].constraint if len(ties) == 1 and not side else None
            used = [tie.constraint for tie in ties]
            statement.substitute(Alias(variable, value, equation, bounds), used)
            statement.constraints += [own for own in domains(value) if own.is_dcp()]


def has_epigraph_variables(problem: cp.Problem) -> bool:
    curved = [c for c in problem.constraints if not c.is_dqcp()]
    return any(_tie(c, variable) for c in curved for variable in c.variables())


def _tie(constraint: cp.Constraint, variable: cp.Variable) -> _Tie | None:
    if type(constraint) not in (Equality, Inequality):
        return None
    for side, (own, bound) in ((1, constraint.args), (-1, constraint.args[::-1])):
        if (places := _places(own, variable)) is None or holds(bound, variable):
            continue
        if bound.is_real():
            spread = np.broadcast_to(places, constraint.shape).ravel("F")
            return _Tie(constraint, spread, side if type(constraint) is Inequality else 0, bound)
    return None


def _places(node: cp.Expression, variable: cp.Variable) -> Array | None:
    """Return the places in the variable that the node picks, or None if it does more."""
    if node is variable:
        return np.arange(variable.size).reshape(variable.shape, order="F")
    if not isinstance(node, atoms.MOVES):
        return None
    parts = [_places(argument, variable) for argument in node.args]
    if any(part is None for part in parts):
        return None
    return np.reshape(node.numeric(parts), node.shape).astype(int)


def _tightest(variable: cp.Variable, ties: list[_Tie]) -> cp.Expression | None:
    """Return, by entry, the bound that the variable meets first, or the entry if it has none."""
    first = ties[0]
    is_whole = np.array_equal(first.places, np.arange(variable.size))
    if len(ties) == 1 and is_whole and first.bound.shape == variable.shape:
        return first.bound
    by_entry: list[list[cp.Expression]] = [[] for _ in range(variable.size)]
    for constraint, places, _, bound in ties:
        labels = np.arange(bound.size).reshape(bound.shape, order="F")
        for place, label in zip(places, np.broadcast_to(labels, constraint.shape).ravel("F")):
            if (entry := entries(bound, np.array([label]))) is None:
                return None
            by_entry[place].append(entry)
    tightest, flat = cp.minimum if first.side > 0 else cp.maximum, cp.vec(variable, order="F")
    values = [
        tightest(*own) if len(own) > 1 else own[0] if own else flat[k]
        for k, own in enumerate(by_entry)
    ]
    return _shaped(cp.hstack(values) if len(values) > 1 else values[0], variable)


def _gains(
    statement: Statement, others: list[cp.Constraint], variable: cp.Variable, side: int
) -> bool:
    """Whether moving the variable to that side hurts neither the objective nor `others`."""
    return _never_rises(statement.objective, variable, statement.sign * side) and all(
        not holds(c, variable) or (type(c) is Inequality and _never_rises(c.expr, variable, side))
        for c in others
    )


def _never_rises(node: cp.Expression, variable: cp.Variable, side: int) -> bool:
    """Whether the node never rises as `side` times the variable grows."""
    if node is variable:
        return side < 0
    if not holds(node, variable):
        return True
    return is_atom(node) and all(
        (direction := trend(node, k)) and _never_rises(argument, variable, side * direction)
        for k, argument in enumerate(node.args)
        if holds(argument, variable)
    )


def _is_plain(variable: cp.Variable) -> bool:
    given = set(declared_attributes(variable))
    return given <= _PLAIN_ATTRIBUTES


def _shaped(value: cp.Expression, like: cp.Variable) -> cp.Expression:
    return value if value.shape == like.shape else cp.reshape(value, like.shape, order="F")
