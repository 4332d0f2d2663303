"""The proof that a solved sum-of-squares constraint holds."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from ..._base.types import Array
from .._polynomials.construct import from_exponents, polynomial
from .._polynomials.polynomial import Polynomial
from .._polynomials.rational import Terms
from .axes import Axes
from .exact import ExactCertificate, Part, exact_certificate

NO_RANK = 1e-14  # an eigenvalue this far below the largest gives no square


@dataclass(frozen=True)
class Certificate:
    """Up to `residual`, p - sum(s * g) = basis' * gram * basis = sum(q**2 for q in squares)."""

    basis: Any
    gram: Array
    squares: list[Polynomial]
    residual: float  # the largest error in a coefficient
    least_eigenvalue: float
    multipliers: list[Polynomial]  # one for each part of the domain
    _claim: tuple[tuple[str, ...], Terms, list[Part]] = field(repr=False)  # names, p, all parts
    _turned: tuple[Axes, list[Part]] | None = field(default=None, repr=False)  # as they were found

    @classmethod
    def _of(
        cls,
        names: tuple[str, ...],
        target: Terms,
        parts: list[Part],
        residual: float,
        multipliers: list[Polynomial],
    ) -> "Certificate":
        exponents = np.array(parts[0].basis, int).reshape(len(parts[0].basis), len(names))
        basis, gram = from_exponents(names, exponents), parts[0].numbers
        spectrum, vectors = np.linalg.eigh(gram)
        squares = [
            polynomial(basis, np.sqrt(spectrum[k]) * vectors[:, k])
            for k in np.flatnonzero(spectrum > NO_RANK * spectrum.max(initial=0))[::-1]
        ]
        least = float(spectrum[0]) if len(spectrum) else 0.0
        return cls(basis, gram, squares, residual, least, multipliers, (names, target, parts))

    def exact(self) -> ExactCertificate:
        """The proof in rational numbers, for the polynomial exactly as its floats define it.

        Returns
        -------
        An object with `basis`, a semidefinite `gram` of Fractions, and `multipliers` of the same
        kind. The multiplier of an equation has `coefficients` in place of a `gram`.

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
            found = exact_certificate(names, axes.turn.of(target), parts, axes.back.part)
        else:
            found = exact_certificate(names, target, parts)
        if found is None:
            raise ValueError(
                "No exact certificate lies near this one: its Gram matrix has the least eigenvalue "
                f"{self.least_eigenvalue:.1e}, which leaves no room for rounding. At an optimum, "
                "fix the bound a little short of it, and solve again."
            )
        return found


def one(names: tuple[str, ...]) -> Terms:
    return {(0,) * len(names): Fraction(1)}
