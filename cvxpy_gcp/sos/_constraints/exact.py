"""Rounds a certificate to rationals and mends its equations (Peyrl and Parrilo, 2008)."""

import json
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..._linalg.types import Array
from .._polynomials.construct import from_exponents
from .._polynomials.rational import Monomial, Terms, combination, is_semidefinite, solution, times
from .export import Writer
from .parts import Part, diagonal_blocks

# A singular Gram matrix has no room for rounding errors, but its entries may be simple fractions.
DENOMINATORS = (None, 10, 1000, 10**5)
VANISHING = (0.0, 1e-7)  # shares of the largest diagonal entry, up to which a row is tried as zero


class Claim(NamedTuple):
    """The target is the sum of the parts. All but the first belong to multipliers."""

    names: tuple[str, ...]
    target: Terms
    parts: list[Part]

    def as_data(self) -> dict[str, Any]:
        return Writer(self.names).proof(self.target, self.parts)


@dataclass(frozen=True)
class ExactCertificate:
    """Exactly, p = basis' * gram * basis + sum(s * g), and `gram` is semidefinite.

    Each multiplier s is itself one of these. That of an equation need not be a sum of squares: it
    has no `gram`, and is basis' * coefficients. That of a matrix lists its basis once for each row.
    """

    basis: Any
    gram: Array | None  # of Fractions
    multipliers: tuple["ExactCertificate", ...] = ()
    coefficients: Array | None = None
    _claim: Claim | None = field(default=None, repr=False, compare=False)
    _describe: Callable[[Claim], dict[str, Any]] = field(
        default=Claim.as_data, repr=False, compare=False
    )

    def to_json(self) -> str:
        """Return the claim and its proof as JSON, for anyone to check without this package.

        The manual's page on exported proofs gives the format, and a checker.

        Examples
        --------
        >>> import json
        >>> (x,) = sos.indeterminates("x", 1)
        >>> constraint = x**2 + 0.5 >= 0
        >>> _ = cp.Problem(cp.Minimize(0), [constraint]).solve(method="decomposed")
        >>> json.loads(constraint.certificate().exact().to_json())["polynomial"]
        [[[0], '1/2'], [[2], '1']]
        """
        if self._claim is None:
            raise ValueError("A multiplier claims nothing. Export the certificate that holds it.")
        return json.dumps(self._describe(self._claim))


def exact_parts(target: Terms, parts: list[Part]) -> list[Part] | None:
    """Return parts in fractions, near these, that add up to the target; or None."""
    for share in VANISHING:
        for denominator in DENOMINATORS:
            rounded = [_rounded(part, denominator, share) for part in parts]
            if _project(target, rounded) and _is_proof(target, rounded):
                return rounded
    return None


def published(claim: Claim, describe: Callable[[Claim], dict[str, Any]]) -> ExactCertificate:
    main, *others = (_published(claim.names, part) for part in claim.parts)
    return ExactCertificate(main.basis, main.gram, tuple(others), None, claim, describe)


def _rounded(part: Part, denominator: int | None, share: float) -> Part:
    numbers = part.numbers
    if numbers.ndim == 2:
        is_kept = numbers.diagonal() > share * numbers.diagonal().max(initial=0)
        numbers = (numbers + numbers.T) / 2 * np.outer(is_kept, is_kept)
    exact = [Fraction(number) for number in numbers.flat]
    if denominator:
        exact = [number.limit_denominator(denominator) for number in exact]
    return part._replace(numbers=np.array(exact, object).reshape(numbers.shape))


def _project(target: Terms, parts: list[Part]) -> bool:
    """Change the parts so that they add up to the target exactly. Return whether they do."""
    main, *multipliers = parts
    reached = defaultdict(list)
    for place, monomial, count in main.places():
        reached[monomial].append((place, count))
    unknowns = [(part, *entry) for part in multipliers for entry in part.places()]
    rows: dict[Monomial, dict[int, Fraction]] = defaultdict(dict)
    for k, (part, place, monomial, count) in enumerate(unknowns):
        for other, coefficient in part.factor_at(place).items():
            rows[times(monomial, other)][k] = count * coefficient
    residual = _residual(target, parts)
    unreached = [monomial for monomial in residual | rows if monomial not in reached]
    steps = solution([rows[m] for m in unreached], [residual.get(m, Fraction()) for m in unreached])
    if steps is None:
        return False
    for k, step in steps.items():
        unknowns[k][0].move(unknowns[k][1], step)
    for monomial, miss in (_residual(target, parts) if steps else residual).items():
        # The entry with the largest diagonal beside it notices the least.
        place, count = max(reached[monomial], key=lambda at: _room(main.numbers, at[0]))
        main.move(place, miss / count)
    return True


def _room(gram: Array, place: tuple[int, ...]) -> Fraction:
    return gram[place[0], place[0]] * gram[place[1], place[1]]


def _residual(target: Terms, parts: list[Part]) -> Terms:
    return combination((1, target), *((-1, part.terms()) for part in parts))


def _is_proof(target: Terms, parts: list[Part]) -> bool:
    grams = (part.numbers for part in parts if part.numbers.ndim == 2)
    blocks = (gram[np.ix_(own, own)] for gram in grams for own in diagonal_blocks(gram))
    return not _residual(target, parts) and all(map(is_semidefinite, blocks))


def _published(names: tuple[str, ...], part: Part) -> ExactCertificate:
    basis = from_exponents(names, np.array(part.basis, int).reshape(len(part.basis), len(names)))
    if part.numbers.ndim == 1:
        return ExactCertificate(basis, None, coefficients=part.numbers)
    return ExactCertificate(basis, part.numbers)
