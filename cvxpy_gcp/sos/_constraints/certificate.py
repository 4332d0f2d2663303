"""The proof that a solved sum-of-squares constraint holds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from ..._linalg.types import Array
from .._polynomials.construct import from_exponents, polynomial
from .._polynomials.polynomial import Polynomial
from .._polynomials.rational import Terms
from .axes import Axes
from .exact import Claim, ExactCertificate, exact_parts, published
from .parts import Part, diagonal_blocks

NO_RANK = 1e-14  # an eigenvalue this far below the largest gives no square


@dataclass(frozen=True)
class Certificate:
    """Up to `residual`, p - sum(s * g) = basis' * gram * basis = sum(q**2 for q in squares)."""

    basis: Any
    gram: Array
    squares: list[Polynomial]
    residual: float  # the largest error in a coefficient
    least_eigenvalue: float
    multipliers: list[Any]  # for each part of the domain, a polynomial or a matrix of them
    _claim: Claim = field(repr=False)
    _turned: tuple[Axes, list[Part]] | None = field(default=None, repr=False)  # as they were found
    _describe: Callable[[Claim], dict[str, Any]] = field(default=Claim.as_data, repr=False)

    @classmethod
    def _of(cls, claim: Claim, residual: float, multipliers: list[Any]) -> "Certificate":
        main = claim.parts[0]
        exponents = np.array(main.basis, int).reshape(len(main.basis), len(claim.names))
        basis, gram = from_exponents(claim.names, exponents), main.numbers
        least = float(np.linalg.eigvalsh(gram)[0]) if len(gram) else 0.0
        return cls(basis, gram, _squares(basis, gram), residual, least, multipliers, claim)

    def exact(self) -> ExactCertificate:
        """Return the proof in rational numbers, for the polynomial as its floats define it.

        Returns
        -------
        An object with `basis`, a semidefinite `gram` of Fractions, and `multipliers` of the same
        kind. The multiplier of an equation has `coefficients` in place of a `gram`. Its
        `to_json()` exports the proof.

        Raises
        ------
        ValueError
            If no exact certificate lies near this one.

        Examples
        --------
        >>> (x,) = sos.indeterminates("x", 1)
        >>> constraint = x**2 - x + 2 >= 0
        >>> _ = cp.Problem(cp.Minimize(0), [constraint]).solve(method="decomposed")
        >>> constraint.certificate().exact().gram[0].tolist()
        [Fraction(2, 1), Fraction(-1, 2)]
        """
        names, target, parts = self._claim
        if self._turned:
            axes, parts = self._turned
            found = exact_parts(axes.turn.of(target), parts)
            found = found and list(map(axes.back.part, found))
        else:
            found = exact_parts(target, parts)
        if found is None:
            raise ValueError(
                "No exact certificate lies near this one: its Gram matrix has the least eigenvalue "
                f"{self.least_eigenvalue:.1e}, which leaves no room for rounding. At an optimum, "
                "fix the bound a little short of it, and solve again."
            )
        return published(Claim(names, target, found), self._describe)


def _squares(basis: Any, gram: Array) -> list[Polynomial]:
    """Return the polynomials whose squares add up to z'Qz, the largest first."""
    found = []
    for block in diagonal_blocks(gram):
        spectrum, vectors = np.linalg.eigh(gram[np.ix_(block, block)])
        found += [(weight, block, vector) for weight, vector in zip(spectrum, vectors.T)]
    found.sort(key=lambda square: -square[0])
    return [
        polynomial(basis[block], np.sqrt(weight) * vector)
        for weight, block, vector in found
        if weight > max(NO_RANK * found[0][0], 0)
    ]


def one(names: tuple[str, ...]) -> Terms:
    return {(0,) * len(names): Fraction(1)}
