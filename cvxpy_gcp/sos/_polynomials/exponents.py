"""Arrays of exponents: one monomial per row, one indeterminate per column."""

import re

import numpy as np

from ..._linalg.types import Array

MAX_MONOMIALS = 200_000


def unique(exponents: Array) -> tuple[Array, Array]:
    """Return the distinct rows, by degree and then with x1 before x2, and where each row went."""
    order = np.lexsort([*-exponents.T[::-1], exponents.sum(1)])
    ordered = exponents[order]
    is_new = np.ones(len(ordered), bool)
    is_new[1:] = (ordered[1:] != ordered[:-1]).any(1)
    places = np.empty(len(ordered), int)
    places[order] = np.cumsum(is_new) - 1
    return ordered[is_new], places


def sums(left: Array, right: Array) -> Array:
    """Return the exponents of all products; row i of `left`, j of `right` at i * len(right) + j."""
    return (left[:, None] + right[None]).reshape(len(left) * len(right), left.shape[1])


def within(least: Array, most: Array, lowest: int, highest: int) -> Array:
    """Return all exponents from `least` to `most` of total degree `lowest` to `highest`."""
    exponents = np.zeros((1, 0), int)
    for k in range(len(least)):
        degrees = exponents.sum(1)
        first = np.maximum(least[k], lowest - degrees - most[k + 1 :].sum())
        counts = np.maximum(
            np.minimum(most[k], highest - degrees - least[k + 1 :].sum()) - first + 1, 0
        )
        if counts.sum() > MAX_MONOMIALS:
            raise ValueError(
                f"There are more than {MAX_MONOMIALS} monomials of degree {lowest} to {highest} in "
                f"{len(least)} indeterminates, which is the limit. Use a lower degree, or try "
                "sos.SOS(p, sparse=True)."
            )
        steps = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        exponents = np.column_stack(
            [np.repeat(exponents, counts, 0), np.repeat(first, counts) + steps]
        )
    return unique(exponents[exponents.sum(1) >= lowest])[0]


def merged_names(*groups: tuple[str, ...]) -> tuple[str, ...]:
    """Return all the names in natural order, in which x2 comes before x10."""

    def natural(name: str) -> list[str | int]:
        return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]

    return tuple(sorted({name for names in groups for name in names}, key=natural))
