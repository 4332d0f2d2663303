"""Rounds a certificate to rationals and mends its equations (Peyrl and Parrilo, 2008)."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array
from .._polynomials.construct import from_exponents
from .._polynomials.rational import (
    Monomial,
    Terms,
    combination,
    is_semidefinite,
    solution,
    times,
    total,
)

# A singular Gram matrix has no room for rounding errors, but its entries may be simple fractions.
DENOMINATORS = (None, 10, 1000, 10**5)
VANISHING = (0.0, 1e-7)  # shares of the largest diagonal entry, up to which a row is tried as zero


@dataclass(frozen=True)
class ExactCertificate:
    """Exactly, p = basis' * gram * basis + sum(s * g), and `gram` is semidefinite.

    Each multiplier s is itself one of these. That of an equation need not be a sum of squares: it
    has no `gram`, and is basis' * coefficients.
    """

    basis: Any
    gram: Array | None  # of Fractions
    multipliers: tuple["ExactCertificate", ...] = ()
    coefficients: Array | None = None


class Part(NamedTuple):
    """`factor` times a form in `basis`: quadratic if `numbers` is a matrix, and else linear."""

    basis: list[Monomial]
    numbers: Array
    factor: Terms

    def places(self) -> Iterator[tuple[tuple[int, ...], Monomial, int]]:
        """Each independent entry, with its monomial and how often it counts."""
        for i, monomial in enumerate(self.basis):
            if self.numbers.ndim == 1:
                yield (i,), monomial, 1
                continue
            for j in range(i + 1):
                if self.numbers[i, j] or (self.numbers[i, i] and self.numbers[j, j]):
                    yield (i, j), times(monomial, self.basis[j]), 1 + (i != j)

    def terms(self) -> Terms:
        own = total((m, count * self.numbers[place]) for place, m, count in self.places())
        return total((times(m, n), a * b) for m, a in own.items() for n, b in self.factor.items())

    def move(self, place: tuple[int, ...], step: Fraction) -> None:
        self.numbers[place] = self.numbers[place[::-1]] = self.numbers[place] + step


def exact_certificate(
    names: tuple[str, ...],
    target: Terms,
    parts: list[Part],
    back: Callable[[Part], Part] = lambda part: part,
) -> ExactCertificate | None:
    """The first part is the Gram matrix, and the others are the multipliers.

    `back` takes each of them to the user's indeterminates.
    """
    for share in VANISHING:
        for denominator in DENOMINATORS:
            rounded = [_rounded(part, denominator, share) for part in parts]
            if _project(target, rounded) and _is_proof(target, rounded):
                main, *others = (_published(names, back(part)) for part in rounded)
                return ExactCertificate(main.basis, main.gram, tuple(others))
    return None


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
    """The multipliers mend the terms that the Gram matrix does not reach, and it mends the rest."""
    main, *multipliers = parts
    reached = defaultdict(list)
    for place, monomial, count in main.places():
        reached[monomial].append((place, count))
    unknowns = [(part, *entry) for part in multipliers for entry in part.places()]
    rows: dict[Monomial, dict[int, Fraction]] = defaultdict(dict)
    for k, (part, _, monomial, count) in enumerate(unknowns):
        for other, coefficient in part.factor.items():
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
    return not _residual(target, parts) and all(map(is_semidefinite, grams))


def _published(names: tuple[str, ...], part: Part) -> ExactCertificate:
    basis = from_exponents(names, np.array(part.basis, int).reshape(len(part.basis), len(names)))
    if part.numbers.ndim == 1:
        return ExactCertificate(basis, None, coefficients=part.numbers)
    return ExactCertificate(basis, part.numbers)
