"""What always holds in a system, from `on=`; and sums of squares that may make use of it."""

from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from itertools import combinations
from math import prod
from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from .._constraints.basis import check_size, invariant, symmetry_blocks
from .._constraints.certificate import Certificate
from .._constraints.constraint import SOS
from .._constraints.domain import Condition
from .._constraints.exact import Claim
from .._constraints.multipliers import Multiplier
from .._polynomials import exponents as _exponents
from .._polynomials.coefficients import Coefficients
from .._polynomials.polynomial import Polynomial
from .._polynomials.rational import Terms, exact_terms, product


class Weighted(NamedTuple):
    """A multiplier, and its factor in exact arithmetic."""

    multiplier: Multiplier
    factor: Terms


class Nonnegative(NamedTuple):
    """A constraint, with the multipliers that were taken from its polynomial."""

    constraint: SOS
    multipliers: list[Weighted]

    def certificate(self, target: Terms, *more: Weighted) -> Certificate:
        """After a solve, for the polynomial formed again in exact arithmetic."""
        found, weighted = self.constraint.certificate(), [*more, *self.multipliers]
        names, _, parts = found._claim
        parts = [*parts, *(multiplier.part(factor) for multiplier, factor in weighted)]
        values = [multiplier.value for multiplier, _ in weighted]
        return replace(found, multipliers=values, _claim=Claim(names, target, parts))


class Assumptions:
    """Equations between the states, and conditions on the parameters."""

    def __init__(
        self, conditions: list[Condition], names: tuple[str, ...], is_state: Array, support: Array
    ) -> None:
        """`support` has the terms whose sign symmetries the multipliers keep."""
        self.conditions, self._names, self._support = conditions, names, support
        self._is_state = is_state
        self._is_parameter = np.zeros(len(names), bool)
        for condition in conditions:
            self._is_parameter |= condition.indeterminates(names) & ~is_state

    def state_degree(self, p: Polynomial) -> int:
        return int(p._in(self._names)[:, self._is_state].sum(1).max(initial=0))

    def parameter_degree(self, p: Polynomial) -> int:
        return int(p._in(self._names)[:, ~self._is_state].sum(1).max(initial=0))

    def monomials(self, lowest: int, highest: int, of_parameters: int = 0) -> Array:
        """From `lowest` to `highest` in the states, and up to a degree of their own in the rest."""
        zeros = np.zeros(len(self._names), int)
        own = _exponents.within(zeros, np.where(self._is_state, highest, 0), lowest, highest)
        most = np.where(self._is_parameter, of_parameters, 0)
        return _exponents.sums(_exponents.within(zeros, most, 0, of_parameters), own)

    def independent(self, monomials: Array, lowest: int) -> Array:
        """Without those that the equations turn into others, of degree `lowest` or more."""
        for h in self.equations_of_states:
            terms = h._in(self._names)
            leading, drop = terms[-1], terms[-1].sum() - terms.sum(1).min()
            degrees = monomials[:, self._is_state].sum(1)
            monomials = monomials[(monomials < leading).any(1) | (degrees - drop < lowest)]
        return monomials

    @property
    def equations_of_states(self) -> list[Polynomial]:
        return [g for g, _, _ in self.conditions if not self.parameter_degree(g)]

    def sum_of_squares(self, basis: Array, kept: Iterable[Polynomial] = ()) -> Multiplier:
        check_size(len(basis))
        support = np.vstack([self._support, *(p._in(self._names) for p in kept)])
        return Multiplier(self._names, symmetry_blocks(basis, support))

    def nonnegative(self, p: Polynomial, vanishes: bool) -> Nonnegative:
        """Wherever the assumptions hold. If p `vanishes` at the origin, so must all multipliers."""
        names, lowest = self._names, 1 if vanishes else 0
        facts = [f for f in self._facts() if self.parameter_degree(p) or not self._is_bound(f)]
        products = [prod(factors[1:], start=factors[0]) for factors, _ in facts]
        in_states, in_parameters = (
            2 * ((max(map(degree, [p, *products])) + 1) // 2)
            for degree in (self.state_degree, self.parameter_degree)
        )
        support, multipliers = np.vstack([self._support, p._in(names)]), []
        rest = p + Polynomial(names, np.zeros((0, len(names)), int), Coefficients.of(np.zeros(0)))
        for (factors, is_equation), g in zip(facts, products):
            room = in_states - self.state_degree(g), in_parameters - self.parameter_degree(g)
            if is_equation:
                basis = self.monomials(2 * lowest if self.parameter_degree(g) else lowest, *room)
                basis = invariant(basis, support)
                multiplier = Multiplier(names, [basis] if len(basis) else [], is_free=True)
            else:
                basis = self.monomials(lowest, room[0] // 2, room[1] // 2)
                multiplier = self.sum_of_squares(self.independent(basis, lowest), [p])
            rest -= multiplier.polynomial * g
            exact = reduce(product, (exact_terms(factor, names) for factor in factors))
            multipliers.append(Weighted(multiplier, exact))
        return Nonnegative(SOS(rest), multipliers)

    def _is_bound(self, fact: tuple[list[Polynomial], bool]) -> bool:
        return self.parameter_degree(fact[0][0]) > 0

    def _facts(self) -> list[tuple[list[Polynomial], bool]]:
        """Each as its factors, and whether it is an equation.

        Two linear bounds confine a parameter only through their product, as squares are quadratic.
        """
        linear = [c for c in self.conditions if c.g.degree == 1 and not c.is_equation]
        pairs = [
            ([first.g, second.g], False)
            for first, second in combinations(linear, 2)
            if np.any(first.indeterminates(self._names) & second.indeterminates(self._names))
        ]
        return [*(([g], is_equation) for g, is_equation, _ in self.conditions), *pairs]
