"""Groups of indeterminates that can have a Gram matrix each (Waki et al., 2006)."""

from collections.abc import Iterable

import numpy as np

from ..._linalg.types import Array


def chordal_cliques(groups: Iterable[Array], count: int) -> list[Array]:
    """Return the largest cliques of a chordal graph that joins the members of each group.

    Groups and cliques are masks over `count` indeterminates. The graph is extended by eliminating
    a vertex of least degree again and again.
    """
    is_joined, is_left = np.eye(count, dtype=bool), np.ones(count, bool)
    for group in groups:
        is_joined[np.ix_(group, group)] = True
    cliques: list[Array] = []
    while is_left.any():
        vertex = np.where(is_left, is_joined[:, is_left].sum(1), count + 1).argmin()
        clique = is_joined[vertex] & is_left
        is_joined[np.ix_(clique, clique)], is_left[vertex] = True, False
        if not any(earlier[clique].all() for earlier in cliques):
            cliques.append(clique)
    return cliques or [np.zeros(0, bool)]


def lies_in(exponents: Array, clique: Array) -> Array:
    """Return a mask of the monomials that use only the indeterminates in `clique`."""
    return exponents[:, ~clique].sum(1) == 0
