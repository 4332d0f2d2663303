"""Splits an expression that is affine in the level t into t * slope + offset."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.conv import conv, convolve
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.wraps import Wrap

_BILINEAR = (MulExpression, DivExpression, cp.kron, conv, convolve)


class NonlinearError(Exception):
    """The level enters the subexpression, the first argument, nonlinearly."""


class _Parts(NamedTuple):
    """None stands for zero."""

    slope: cp.Expression | None
    offset: cp.Expression | None
    is_level: bool = False  # the slope is all ones, and there is no offset


def split(expression: cp.Expression, level: cp.Variable) -> tuple[cp.Expression, cp.Expression]:
    """The slope and the offset. Neither holds the level."""
    parts = _split(expression, level, {})
    return _filled(parts.slope, expression), _filled(parts.offset, expression)


def _filled(part: cp.Expression | None, whole: cp.Expression) -> cp.Expression:
    if part is not None and part.shape == whole.shape:
        return part
    zeros = cp.Constant(np.zeros(whole.shape))
    return zeros if part is None else part + zeros


def _split(expression: cp.Expression, level: cp.Variable, seen: dict[int, _Parts]) -> _Parts:
    if isinstance(expression, cp.Variable) and expression.id == level.id:
        return _Parts(cp.Constant(np.ones(level.shape)), None, is_level=True)
    if id(expression) not in seen:
        is_atom = isinstance(expression, cp.atoms.atom.Atom)
        parts = [_split(argument, level, seen) for argument in expression.args if is_atom]
        holders = [k for k, part in enumerate(parts) if part.slope is not None]
        seen[id(expression)] = (
            _combine(expression, parts, holders) if holders else _Parts(None, expression)
        )
    return seen[id(expression)]


def _combine(atom: cp.Expression, parts: list[_Parts], holders: list[int]) -> _Parts:
    if isinstance(atom, Wrap):
        return parts[0]  # what a wrap claims of the whole need not hold for the parts
    if not isinstance(atom, AffAtom):
        raise NonlinearError(atom)
    if isinstance(atom, _BILINEAR):
        return _multiply(atom, parts, holders)
    slopes, offsets = [part.slope for part in parts], [part.offset for part in parts]
    is_level = isinstance(atom, Promote) and parts[0].is_level
    return _Parts(_apply(atom, slopes), _apply(atom, offsets), is_level)


def _apply(atom: cp.Expression, arguments: list[cp.Expression | None]) -> cp.Expression | None:
    """A linear atom, on other arguments."""
    present = [argument for argument in arguments if argument is not None]
    if not present:
        return None
    if isinstance(atom, AddExpression):
        return _filled(present[0] if len(present) == 1 else AddExpression(present), atom)
    return atom.copy([_filled(new, old) for new, old in zip(arguments, atom.args)])


def _multiply(atom: cp.Expression, parts: list[_Parts], holders: list[int]) -> _Parts:
    if len(holders) == 2 or (isinstance(atom, DivExpression) and holders == [1]):
        raise NonlinearError(atom)
    (index,) = holders
    factor, other = parts[index], atom.args[1 - index]
    if factor.is_level and isinstance(atom, cp.multiply) and other.shape == atom.shape:
        return _Parts(other, None)

    def times(part: cp.Expression | None) -> cp.Expression | None:
        return None if part is None else atom.copy([other, part] if index else [part, other])

    return _Parts(times(factor.slope), times(factor.offset))
