"""Multipliers of equations that are found by division, where they have no choice.

With s^2 + k^2 = 2k, a Gram basis needs no k^2, so no square has k^3. Left to the solver, such terms
would be equations, and the redundant monomials would leave the dual no interior.
"""

from typing import NamedTuple

import numpy as np

from ..._linalg.types import Array
from .._constraints.parts import Part
from .._polynomials.polynomial import Polynomial, as_polynomial
from .._polynomials.rational import Terms


class Quotient(NamedTuple):
    """The multiplier of an equation. An exact proof may use any monomial of `basis` for it."""

    polynomial: Polynomial
    names: tuple[str, ...]
    basis: Array

    @property
    def value(self) -> Polynomial:
        return as_polynomial(self.polynomial.value)

    def part(self, factor: Terms) -> Part:
        exponents, numbers = self.polynomial._numeric(self.names)
        known = dict.fromkeys(map(tuple, self.basis.tolist()), 0.0)
        known |= zip(map(tuple, exponents.tolist()), numbers)
        return Part(list(known), np.array(list(known.values())), factor)


def is_among(monomials: Array, others: Array) -> Array:
    known = set(map(tuple, others.tolist()))
    return np.array([tuple(row) in known for row in monomials.tolist()], bool)


def divided(
    p: Polynomial, equations: list[Polynomial], names: tuple[str, ...], kept: Array
) -> tuple[list[Polynomial], Polynomial]:
    """Return the quotients and the remainder. Terms among the `kept` monomials are not divided."""
    quotients = [as_polynomial(0) for _ in equations]
    is_done = False
    while not is_done:
        is_done = True
        for k, h in enumerate(equations):
            (divisor, numbers), exponents = h._numeric(names), p._in(names)
            is_due = (exponents >= divisor[-1]).all(1) & ~is_among(exponents, kept)
            if is_due.any():
                each, is_done = np.arange(len(exponents)), False
                lowered = np.maximum(exponents - divisor[-1], 0)
                weights = np.where(is_due, 1 / numbers[-1], 0)
                step = Polynomial(names, lowered, p._coefficients.moved(each, len(each), weights))
                quotients[k], p = quotients[k]._plus(step), p._plus(step._times(-h))
    return quotients, p
