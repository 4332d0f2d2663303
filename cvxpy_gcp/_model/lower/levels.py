"""Monotone functions of the level, as wrappers."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from ..._cvxpy.trees import is_atom, known_sign, own_domain, trend, unmarked, varying
from ..declare.membership import dense
from ..declare.split import split
from .curves import STEPS, Curve, curve_of, line
from .wrappers import Chain, Wrapper, mirrored


class NotMonotoneError(Exception):
    """The subexpression, the first argument, is not known to be monotone in the level."""


class Monotone(NamedTuple):
    """A function of t: sign * function = wrappers(direction * t), on its domain."""

    wrappers: tuple[Wrapper, ...]
    direction: int
    domain: list[cp.Constraint]


def monotone(function: cp.Expression, sign: int, level: cp.Expression) -> Monotone:
    """Return sign * function as a chain of wrappers, or raise if it is not known monotone."""
    wrappers, domain = [], []
    while not unmarked(function).is_affine():
        indices = varying(function) if is_atom(function) else []
        if len(indices) != 1 or function.size > 1 or isinstance(function, STEPS):
            raise NotMonotoneError(function)
        argument, direction = function.args[index := indices[0]], trend(function, indices[0])
        if not direction or argument.size > 1:
            raise NotMonotoneError(function)
        domain += own_domain(function)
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


def inverted(wrappers: tuple[Wrapper, ...], key: Hashable) -> Wrapper:
    """Return the wrapper that inverts a function of the level, which may have flat parts."""

    def curve() -> Curve:
        chain, mirror = Chain(wrappers), Chain(mirrored(wrappers))
        if chain.is_affine and (rate := chain.slope(0.0)) > 0:
            return line(1 / rate, -chain.value(0.0) / rate)

        def least_level(v: np.ndarray) -> np.ndarray:
            return -mirror.inverse(-v)

        def slope(v: np.ndarray) -> np.ndarray:
            return 1 / chain.slope(least_level(v))

        least = Curve(least_level, chain.value, slope, has_exact_inverse=True)
        return replace(least, from_above=replace(least, value=chain.inverse))

    return Wrapper(curve, 1, 1, key)


def number(expression: cp.Expression) -> float:
    return float(dense(expression.value).item())
