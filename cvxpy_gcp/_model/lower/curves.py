"""Monotone functions of one argument, in numbers: one rule per atom."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.special import expit

from ..._cvxpy import atoms
from ..._cvxpy.internals import ATOM_EVAL_TOL
from ..._cvxpy.trees import OddPower
from ..declare.membership import dense

Function = Callable[[Any], Any]

_FARTHEST = 1e150  # an atom that squares its argument can be evaluated up to here
POSITIVE_FROM = 1e-6  # closes the open set on which sign is one
_ROUNDING = 1e-9  # a level this close below a whole number counts as that number


@dataclass(frozen=True)
class Curve:
    """A monotone function on [low, high].

    For a step function, `inverse` is the largest argument with at most a given value, and `slope`
    is that of its envelope. `from_above` takes its place where large values are sought.
    """

    value: Function
    inverse: Function
    slope: Function
    low: float = -inf
    high: float = inf
    is_affine: bool = False
    is_step: bool = False
    has_exact_inverse: bool = False  # on the whole line, and so beyond the ends of its range
    from_above: "Curve | None" = None


def curve_of(atom: cp.Expression, index: int) -> Curve:
    """Return the atom as a function of one argument, at the parameters' present values."""
    rule = next((CURVES[kind] for kind in type(atom).__mro__ if kind in CURVES), _tabulated)
    return rule(atom, index)


def line(slope: float, offset: float) -> Curve:
    return Curve(
        value=lambda v: slope * v + offset if slope else np.full_like(v, offset),
        inverse=lambda y: (y - offset) / slope,
        slope=lambda v: slope,
        is_affine=True,
    )


def _evaluator(atom: cp.Expression, index: int) -> Callable[[float], float]:
    others = [None if k == index else dense(arg.value) for k, arg in enumerate(atom.args)]

    def evaluate(v: float) -> float:
        values = [np.full(atom.args[index].shape, v) if o is None else o for o in others]
        return float(dense(atom.numeric(values)).item())

    return evaluate


def _affine(atom: cp.Expression, index: int) -> Curve:
    at = _evaluator(atom, index)
    return line(1.0 if isinstance(atom, atoms.Add) else at(1.0) - at(0.0), at(0.0))


def _quotient(atom: cp.Expression, index: int) -> Curve:
    if index == 0:
        return _affine(atom, index)
    c, denominator = _evaluator(atom, index)(1.0), atom.args[1]
    side, ends = (1, (0.0, inf)) if denominator.is_nonneg() else (-1, (-inf, 0.0))
    if c == 0:
        return replace(line(0.0, 0.0), low=ends[0], high=ends[1])
    return Curve(
        lambda v: side * c / np.abs(v), lambda y: side * np.abs(c / y), lambda v: -c / v**2, *ends
    )


def _power(atom: cp.Expression, index: int) -> Curve:
    p = float(atom.p.value)
    if p in (0, 1):
        return line(p, 1 - p)
    side = -1 if p > 1 and atom.is_decr(0) and not atom.is_incr(0) else 1
    return Curve(
        lambda v: np.abs(v) ** p,
        lambda y: side * y ** (1 / p),
        lambda v: side * p * np.abs(v) ** (p - 1),
        *((0.0, inf) if side > 0 else (-inf, 0.0)),
    )


def _odd_power(atom: cp.Expression, index: int) -> Curve:
    p = atom.exponent
    return Curve(
        lambda v: v**p, lambda y: np.sign(y) * np.abs(y) ** (1 / p), lambda v: p * v ** (p - 1)
    )


def _tabulated(atom: cp.Expression, index: int) -> Curve:
    """Return the curve of any monotone atom, whose own evaluation is inverted by bisection."""
    at, argument = _evaluator(atom, index), atom.args[index]
    direction = 1 if atom.is_incr(index) else -1
    low, high = (0.0 if argument.is_nonneg() else -inf), (0.0 if argument.is_nonpos() else inf)

    def value(v: float) -> float:
        if abs(v) < _FARTHEST:
            return at(v)
        near, far = at(np.sign(v) * _FARTHEST / 1e50), at(np.sign(v) * _FARTHEST)
        return far if near == far else direction * np.sign(v) * inf  # it levels off, or it does not

    def crossing(is_left: Callable[[float], bool]) -> float:
        left, right = np.arcsinh(np.clip([low, high], -_FARTHEST, _FARTHEST) * 1e100)
        for _ in range(64):
            middle = (left + right) / 2
            left, right = (middle, right) if is_left(np.sinh(middle) / 1e100) else (left, middle)
        return float(np.sinh(left) / 1e100)

    def slope(v: float) -> float:
        before, after = np.clip(v + 1e-6 * (abs(v) + 1e-6) * np.array([-1, 1]), low, high)
        return (value(after) - value(before)) / (after - before)

    def inverse(y: float) -> float:
        return crossing(lambda v: not direction * value(v) > direction * y)

    return Curve(np.vectorize(value), np.vectorize(inverse), np.vectorize(slope), low, high)


def _fixed(curve: Curve) -> Callable[[cp.Expression, int], Curve]:
    return lambda atom, index: curve


def _length(atom: cp.Expression, index: int) -> Curve:
    """Return entrywise steps whose largest value at abs(x) is the length of x."""
    position = np.arange(1.0, atom.args[0].size + 1)
    return Curve(
        value=lambda v: np.where(v > 0, position, 0.0),
        inverse=lambda y: np.where(y + _ROUNDING >= position, inf, 0.0),
        slope=lambda v: 0.0,
        low=0.0,
        is_step=True,
    )


def _mirrored(curve: Curve) -> Curve:
    return replace(curve, value=lambda v: -curve.value(-v), inverse=lambda y: -curve.inverse(-y))


# {ceil(v) <= k} is closed, and only the solver's noise is forgiven. {floor(v) <= k} is open, and
# is closed off where CVXPY's own evaluation, which rounds first, still agrees.
_CEIL = Curve(
    value=lambda v: np.ceil(v - np.clip(_ROUNDING * np.abs(v), _ROUNDING, ATOM_EVAL_TOL / 3)),
    inverse=lambda y: np.floor(y + _ROUNDING),
    slope=lambda v: 1.0,
    is_step=True,
)
_FLOOR = replace(
    _CEIL,
    value=lambda v: np.floor(v + ATOM_EVAL_TOL / 2),
    inverse=lambda y: np.floor(y + _ROUNDING) + 1 - ATOM_EVAL_TOL,
)
_SIGN = Curve(
    lambda v: np.where(v > _ROUNDING, 1.0, -1.0), np.zeros_like, lambda v: 0.0, is_step=True
)
_POSITIVE = replace(_SIGN, inverse=lambda y: np.full_like(y, POSITIVE_FROM))
_SOFTPLUS = Curve(lambda v: np.logaddexp(0, v), lambda y: y + np.log(-np.expm1(-y)), expit)

STEPS = (atoms.Ceil, atoms.Floor, atoms.Sign, atoms.Length)

CURVES: dict[Any, Callable[[cp.Expression, int], Curve]] = {
    atoms.Affine: _affine,
    atoms.Quotient: _quotient,
    atoms.Power: _power,
    OddPower: _odd_power,
    atoms.Abs: lambda atom, index: line(1.0 if atom.args[0].is_nonneg() else -1.0, 0.0),
    atoms.Exp: _fixed(Curve(np.exp, np.log, np.exp)),
    atoms.Log: _fixed(Curve(np.log, np.exp, lambda v: 1 / v, low=0.0)),
    atoms.Log1p: _fixed(Curve(np.log1p, np.expm1, lambda v: 1 / (1 + v), low=-1.0)),
    atoms.Logistic: _fixed(_SOFTPLUS),
    atoms.Ceil: _fixed(replace(_CEIL, from_above=_mirrored(_FLOOR))),
    atoms.Floor: _fixed(replace(_FLOOR, from_above=_mirrored(_CEIL))),
    atoms.Sign: _fixed(replace(_SIGN, from_above=_POSITIVE)),
    atoms.Length: _length,
}
