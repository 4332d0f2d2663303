"""Monotone functions of the level, as wrappers."""

from functools import partial
from math import inf
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression

from .._base.trees import is_atom, known_sign, unmarked, varying
from .._declare.membership import dense
from .._declare.split import split
from .curves import STEPS, Curve, curve_of, line
from .wrappers import Chain, Wrapper


class NotMonotoneError(Exception):
    """The subexpression, the first argument, is not known to be monotone in the level."""


class Monotone(NamedTuple):
    """A function of t: sign * function = wrappers(direction * t), on its domain."""

    wrappers: tuple[Wrapper, ...]
    direction: int
    domain: list[cp.Constraint]


def monotone(function: cp.Expression, sign: int, level: cp.Expression) -> Monotone:
    wrappers, domain = [], []
    while not unmarked(function).is_affine():
        indices = varying(function) if is_atom(function) else []
        if len(indices) != 1 or function.size > 1 or isinstance(function, STEPS):
            raise NotMonotoneError(function)
        argument, direction = function.args[index := indices[0]], _direction(function, indices[0])
        if not direction or argument.size > 1:
            raise NotMonotoneError(function)
        if not argument.is_nonneg():
            domain += function.domain[: len(function.domain) - len(argument.domain)]
        wrappers.append(Wrapper(partial(curve_of, function, index), sign, sign * direction, None))
        function, sign = argument, sign * direction
    if unmarked(function) is not unmarked(level):
        slope, offset, _ = split(function, level)
        direction = known_sign(slope) if slope.parameters() else int(np.sign(number(slope)))
        if not direction or slope.is_zero():
            raise NotMonotoneError(function)
        wrappers.append(
            Wrapper(lambda: line(number(slope), number(offset)), sign, sign * direction, 0)
        )
        return Monotone(tuple(wrappers), sign * direction, domain)
    return Monotone(tuple(wrappers), sign, domain)


def inverted(wrappers: tuple[Wrapper, ...]) -> Wrapper:
    """From a function of the level back to the level."""

    def curve() -> Curve:
        chain = Chain(wrappers)
        if chain.is_affine:
            return line(1 / chain.slope(0.0), -chain.value(0.0) / chain.slope(0.0))
        start = chain.domain_start()

        def least_level(v: np.ndarray) -> np.ndarray:
            return np.maximum(chain.inverse(v), start)

        def slope(v: np.ndarray) -> np.ndarray:
            return 1 / chain.slope(least_level(v))

        return Curve(least_level, chain.value, slope, *chain.value(np.array([-inf, inf])))

    return Wrapper(curve, 1, 1, None)


def number(expression: cp.Expression) -> float:
    return float(dense(expression.value).item())


def _direction(atom: cp.Expression, index: int) -> int:
    if isinstance(atom, DivExpression) and index and not known_sign(atom.args[1]):
        return 0
    return 1 if atom.is_incr(index) else -1 if atom.is_decr(index) else 0
