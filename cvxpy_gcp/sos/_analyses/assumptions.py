"""What always holds in a system, from `on=`; and sums of squares that may make use of it."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..._linalg.types import Array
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
from .division import Quotient, divided, is_among


class Weighted(NamedTuple):
    """A multiplier, and its factor in exact arithmetic."""

    multiplier: Multiplier | Quotient
    factor: Terms


class SignClaim(NamedTuple):
    """A constraint, with the multipliers that were taken from its polynomial."""

    constraint: SOS
    multipliers: list[Weighted]

    def certificate(self, target: Terms, *more: Weighted) -> Certificate:
        """Return the certificate after a solve, for the exactly formed polynomial `target`."""
        found, weighted = self.constraint.certificate(), [*more, *self.multipliers]
        names, _, parts = found._claim
        parts = [*parts, *(multiplier.part(factor) for multiplier, factor in weighted)]
        values = [multiplier.value for multiplier, _ in weighted]
        return replace(found, multipliers=values, _claim=Claim(names, target, parts))


class _Bound(NamedTuple):
    """A condition on the parameters."""

    g: Polynomial
    is_equation: bool
    exact: Terms


class Assumptions:
    """Equations between the states, and conditions on the parameters."""

    def __init__(
        self, conditions: list[Condition], names: tuple[str, ...], is_state: Array, support: Array
    ) -> None:
        """Store the conditions. `support` has the terms whose sign symmetries are kept."""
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
        """Return the monomials of these degrees in the states, and in the parameters."""
        zeros = np.zeros(len(self._names), int)
        own = _exponents.within(zeros, np.where(self._is_state, highest, 0), lowest, highest)
        most = np.where(self._is_parameter, of_parameters, 0)
        return _exponents.sums(_exponents.within(zeros, most, 0, of_parameters), own)

    def independent(self, monomials: Array, lowest: int) -> Array:
        """Return the monomials, less those that the equations reduce to degree `lowest` or more."""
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

    def nonnegative(self, p: Polynomial, vanishes: bool) -> SignClaim:
        """Return the claim p >= 0 under the assumptions. If p `vanishes` at 0, multipliers do."""
        names, lowest = self._names, 1 if vanishes else 0
        bounds = self._bounds() if self.parameter_degree(p) else []
        everything = [p, *(bound.g for bound in bounds), *self.equations_of_states]
        in_states, in_parameters = (
            2 * ((max(map(degree, everything)) + 1) // 2)
            for degree in (self.state_degree, self.parameter_degree)
        )
        support, multipliers = np.vstack([self._support, p._in(names)]), []
        rest = p + Polynomial(names, np.zeros((0, len(names)), int), Coefficients.of(np.zeros(0)))
        for g, is_equation, exact in bounds:
            room = in_states - self.state_degree(g), in_parameters - self.parameter_degree(g)
            if is_equation:
                basis = self.independent(self.monomials(2 * lowest, *room), 2 * lowest)
                multiplier = self._free(invariant(basis, support))
            else:
                basis = self.monomials(lowest, room[0] // 2, room[1] // 2)
                multiplier = self.sum_of_squares(self.independent(basis, lowest), [p])
            rest -= multiplier.polynomial * g
            multipliers.append(Weighted(multiplier, exact))
        if self.equations_of_states:
            rest, quotients = self._on_manifold(rest, lowest, (in_states, in_parameters), support)
            multipliers += quotients
        return SignClaim(SOS(rest), multipliers)

    def _on_manifold(
        self, p: Polynomial, lowest: int, degrees: tuple[int, int], support: Array
    ) -> tuple[Polynomial, list[Weighted]]:
        """Reduce p by the equations to the terms that a square can have. Return the multipliers."""
        names, equations = self._names, self.equations_of_states
        basis = self.independent(self.monomials(lowest, degrees[0] // 2, degrees[1] // 2), lowest)
        reached = _exponents.unique(_exponents.sums(basis, basis))[0]
        (quotients, rest), found = divided(p, equations, names, reached), []
        for h, quotient in zip(equations, quotients):
            weights = invariant(self.monomials(lowest, degrees[0] - h.degree, degrees[1]), support)
            is_reached = [is_among(weights + term, reached) for term in h._in(names)]
            free = self._free(weights[np.all(is_reached, 0)]).polynomial
            found.append(
                Weighted(Quotient(quotient._plus(free), names, weights), exact_terms(h, names))
            )
            rest -= free * h
        return rest, found

    def _free(self, basis: Array) -> Multiplier:
        return Multiplier(self._names, [basis] if len(basis) else [], is_free=True)

    def _bounds(self) -> list[_Bound]:
        """Return the parameters' bounds, and the products of linear pairs, which squares need."""
        names, own = self._names, [c for c in self.conditions if self.parameter_degree(c.g)]
        linear = [c for c in own if c.g.degree == 1 and not c.is_equation]
        found = [_Bound(g, is_equation, exact_terms(g, names)) for g, is_equation, _ in own]
        for first, second in combinations(linear, 2):
            if np.any(first.indeterminates(names) & second.indeterminates(names)):
                exact = product(exact_terms(first.g, names), exact_terms(second.g, names))
                found.append(_Bound(first.g * second.g, False, exact))
        return found
