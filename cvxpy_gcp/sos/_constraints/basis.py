"""The monomials that a Gram matrix needs, in blocks.

A monomial that cannot appear would force a zero row, which leaves theta flat above the optimum.
"""

import itertools
from collections import defaultdict

import numpy as np

from ..._linalg.types import Array
from .._polynomials import exponents as _exponents

MAX_BASIS = 500
MAX_CANDIDATES = 3000


def check_size(count: int, limit: int = MAX_BASIS) -> None:
    if count > limit:
        raise ValueError(
            f"The Gram basis would have {count} monomials, and the limit is {MAX_BASIS}. Use a "
            "lower degree or fewer indeterminates, or try sos.SOS(p, sparse=True)."
        )


def reduced_basis(support: Array) -> Array:
    """Return the monomials that may appear in the squares of a polynomial with these terms."""
    if not len(support):
        return support
    is_used = support.sum(0) > 0
    own = _pruned(_near_newton_polytope(support[:, is_used]), support[:, is_used])
    check_size(len(own))
    return own @ np.eye(len(is_used), dtype=int)[is_used]


def _near_newton_polytope(support: Array) -> Array:
    """Return monomials around half the Newton polytope, which holds the basis (Reznick, 1978).

    No hull is needed to finish the job: a vertex outside the polytope has a zero diagonal.
    """
    degrees = support.sum(1)
    basis = _exponents.within(
        (support.min(0) + 1) // 2, support.max(0) // 2, (degrees.min() + 1) // 2, degrees.max() // 2
    )
    pairs = itertools.combinations(range(support.shape[1]), 2)
    for (i, j), sign in itertools.product(pairs, (1, -1)):
        along, doubled = (rows[:, i] + sign * rows[:, j] for rows in (support, 2 * basis))
        basis = basis[(along.min() <= doubled) & (doubled <= along.max())]
    check_size(len(basis), MAX_CANDIDATES)
    return basis


def _pruned(basis: Array, support: Array) -> Array:
    """Drop monomials whose square is neither a term nor a product of two others, until none is."""
    terms, kept = set(map(tuple, support.tolist())), set(map(tuple, basis.tolist()))
    doubtful = [m for m in kept if tuple(2 * power for power in m) not in terms]

    def is_midpoint(m: tuple[int, ...]) -> bool:
        return any(
            other != m and tuple(2 * p - q for p, q in zip(m, other)) in kept for other in kept
        )

    while dropped := {m for m in doubtful if m in kept and not is_midpoint(m)}:
        kept -= dropped
    return basis[[tuple(row) in kept for row in basis.tolist()]] if len(basis) else basis


def symmetry_blocks(basis: Array, support: Array) -> list[Array]:
    """Split the basis by the sign changes that leave every term as it is (Lofberg, 2009).

    Two monomials share a block if the parities of their product are a sum of the terms' parities.
    """
    pivots: list[int] = []

    def remainder(row: Array) -> int:
        bits = sum(1 << int(k) for k in np.flatnonzero(row % 2))
        for pivot in pivots:
            bits = min(bits, bits ^ pivot)
        return bits

    for row in _exponents.unique(support % 2)[0]:
        if bits := remainder(row):
            pivots.append(bits)
    blocks = defaultdict(list)
    for row in basis:
        blocks[remainder(row)].append(row)
    return [np.array(rows) for rows in blocks.values()]


def invariant(monomials: Array, support: Array) -> Array:
    """Return the monomials that no sign symmetry of the terms changes."""
    constant = np.zeros((1, monomials.shape[1]), int)
    return symmetry_blocks(np.vstack([constant, monomials]), support)[0][1:]
