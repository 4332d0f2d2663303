"""Splits an expression into f(t) * slope + offset, for the level t and a function f of it alone."""

from collections.abc import Hashable
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from ..._cvxpy import atoms
from ..._cvxpy.trees import (
    OddPower,
    fingerprint,
    fixed_exponent,
    holds,
    is_atom,
    only_holds,
    own_domain,
    unmarked,
    unpromoted,
)

_BILINEAR = (*atoms.BILINEAR, atoms.Quotient)
# Coefficients by the function that they multiply: a power of the level, or else a fingerprint.
_Terms = dict[Hashable, cp.Expression]


class NonlinearError(Exception):
    """The subexpression, the first argument, is no multiple of one function of the level."""


class Split(NamedTuple):
    """An expression as function(level) * slope + offset. None stands for the level itself."""

    slope: cp.Expression
    offset: cp.Expression
    function: cp.Expression | None


def split(expression: cp.Expression, level: cp.Expression) -> Split:
    """Return the slope, offset and f. `level` is the variable, perhaps marked with its sign."""
    splitter = _Splitter(level)
    terms = dict(splitter.terms(expression))
    offset = terms.pop(0, None)
    if len(terms) > 1:
        raise NonlinearError(expression)
    key, slope = terms.popitem() if terms else (1, None)
    function = splitter.function(key, expression)
    return Split(_filled(slope, expression), _filled(offset, expression), function)


def _filled(part: cp.Expression | None, whole: cp.Expression) -> cp.Expression:
    if part is not None and part.shape == whole.shape:
        return part
    zeros = cp.Constant(np.zeros(whole.shape))
    return zeros if part is None else part + zeros


class _Splitter:
    """Collects an expression's terms by the function of the level that multiplies them."""

    def __init__(self, level: cp.Expression) -> None:
        self._level, self._variable = level, unmarked(level)
        self._seen: dict[int, _Terms] = {}
        self._functions: dict[Hashable, cp.Expression] = {}
        self._ones: set[int] = set()  # coefficients that are known to be all ones

    def function(self, key: Hashable, source: cp.Expression) -> cp.Expression | None:
        """Return the function of the level for `key`, with no more domain than `source` has."""
        if not isinstance(key, int | float):
            return self._functions[key]
        if key in (1, -1):
            return None if key == 1 else 1 / self._level
        if self._is_in_domain(key):
            return cp.power(self._level, key)
        if key > 0 and key % 2 == 1:
            return OddPower(self._level, int(key))
        raise NonlinearError(source)

    def _is_in_domain(self, power: float) -> bool:
        return not own_domain(cp.power(self._level, power))

    def terms(self, expression: cp.Expression) -> _Terms:
        if isinstance(expression, cp.Variable) and expression.id == self._variable.id:
            return self._alone(1, expression)
        if id(expression) not in self._seen:
            self._seen[id(expression)] = self._of_atom(expression)
        return self._seen[id(expression)]

    def _of_atom(self, atom: cp.Expression) -> _Terms:
        if not is_atom(atom):
            if holds(atom, self._variable):
                raise NonlinearError(atom)
            return {0: atom}
        try:
            parts = [self.terms(argument) for argument in atom.args]
            if all(list(part) == [0] for part in parts):
                return {0: atom}
            return self._combine(atom, parts)
        except NonlinearError:
            if not (atom.size == 1 and only_holds(atom, self._variable)):
                raise
        return self._named(atom)

    def _named(self, function: cp.Expression) -> _Terms:
        self._functions[key := fingerprint(function)] = function
        return self._alone(key, function)

    def _alone(self, key: Hashable, like: cp.Expression) -> _Terms:
        self._ones.add(id(ones := cp.Constant(np.ones(like.shape))))
        self._seen[id(ones)] = {0: ones}  # keeps it alive, and so its id unique
        return {key: ones}

    def _combine(self, atom: cp.Expression, parts: list[_Terms]) -> _Terms:
        """Return an atom's terms by function of the level, given those of its arguments."""
        if isinstance(atom, atoms.Wrap):
            return parts[0]  # what a wrap claims of the whole need not hold for the parts
        is_plain = len(parts[0]) == 1 and id(*parts[0].values()) in self._ones
        if isinstance(atom, atoms.Promote) and is_plain:
            return self._alone(next(iter(parts[0])), atom)
        power = fixed_exponent(atom)
        if power is not None and is_plain and 1 in parts[0] and self._is_in_domain(power):
            return self._alone(power, atom)
        if not isinstance(atom, (*atoms.LINEAR, *_BILINEAR)):
            raise NonlinearError(atom)
        if isinstance(atom, atoms.Quotient) and list(parts[1]) != [0]:
            return self._multiply(atom, [parts[0], self._reciprocal(atom)], cp.multiply)
        if isinstance(atom, _BILINEAR):
            parts = [self._as_factor(atom, k, own) for k, own in enumerate(parts)]
            return self._multiply(atom, parts, lambda *factors: atom.copy(list(factors)))
        keys = dict.fromkeys(key for part in parts for key in part)
        return {key: _apply(atom, [part.get(key) for part in parts]) for key in keys}

    def _as_factor(self, product: cp.Expression, index: int, terms: _Terms) -> _Terms:
        """Return a factor's terms. (2 * t - 1) * sqrt(x) stays whole: its sign makes it convex."""
        factor, other = unpromoted(product.args[index]), product.args[1 - index]
        is_function = len(terms) > 1 and factor.size == 1 and only_holds(factor, self._variable)
        if not is_function or other.is_affine() or holds(other, self._variable):
            return terms
        (key,) = self._named(factor)
        return self._alone(key, product.args[index])

    def _reciprocal(self, quotient: cp.Expression) -> _Terms:
        divisor = unpromoted(quotient.args[1])
        if not (divisor.size == 1 and only_holds(divisor, self._variable)):
            raise NonlinearError(quotient)
        (key,) = [-1] if unmarked(divisor) is self._variable else self._named(1 / divisor)
        return self._alone(key, quotient)

    def _multiply(self, atom: cp.Expression, parts: list[_Terms], times: "cp.Atom") -> _Terms:
        terms: _Terms = {}
        for first, left in parts[0].items():
            for second, right in parts[1].items():
                are_powers = isinstance(first, int | float) and isinstance(second, int | float)
                if first and second and not are_powers:
                    raise NonlinearError(atom)
                key = first + second if are_powers else first or second  # type: ignore[operator]
                is_entrywise = isinstance(atom, atoms.Multiply) or times is cp.multiply
                others = [b for a, b in ((left, right), (right, left)) if id(a) in self._ones]
                is_plain = is_entrywise and others and others[0].shape == atom.shape
                product = others[0] if is_plain else times(left, right)
                terms[key] = terms[key] + product if key in terms else product
        return terms


def _apply(atom: cp.Expression, arguments: list[cp.Expression | None]) -> cp.Expression:
    """Apply a linear atom to other arguments. None stands for zero."""
    if isinstance(atom, atoms.Add):
        present = [argument for argument in arguments if argument is not None]
        return _filled(present[0] if len(present) == 1 else atoms.Add(present), atom)
    return atom.copy([_filled(new, old) for new, old in zip(arguments, atom.args)])
