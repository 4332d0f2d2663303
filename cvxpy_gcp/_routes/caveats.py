"""Warnings about a cone form that may not say what its author meant."""

import cvxpy as cp
import numpy as np

from .._cvxpy import atoms
from .._cvxpy.printing import brief
from .._model.compile.instance import Instance
from .._model.lower.model import Branch

SYMMETRIC = 1e-12  # of a matrix's largest entry

NO_NORMALIZATION = (
    "A point with b(x) = 0 meets every level, so the problem is unbounded. Rule it out with a "
    "normalization, such as P >> I or sum(x) == 1."
)
_ENTRYWISE = (
    "{} compares two symmetric matrices entry by entry. For a matrix inequality, write << or >>. "
    "If you mean the entries, compare cp.vec of each side."
)


def holders(instance: Instance, rows: set[int]) -> str:
    """The constraints on these rows of the pencil; without rows, all that hold the level."""
    placed = instance.assembler.branches
    own = [p.branch for p in placed if not rows or rows & set(range(p.rows.start, p.rows.stop))]
    found = (constraint for branch in own if (constraint := _source(instance, branch)) is not None)
    return " and in ".join(list(dict.fromkeys(map(brief, found)))[:2])


def about_entrywise_matrices(instance: Instance) -> list[str]:
    """In MATLAB's tools, <= between matrices is the semidefinite order."""
    found, pencil = [], instance.pencil
    for placed in instance.assembler.branches:
        shape = placed.branch.a.shape
        if placed.branch.membership is None or len(shape) != 2 or not shape[0] == shape[1] > 1:
            continue
        if not isinstance(source := _source(instance, placed.branch), cp.constraints.Inequality):
            continue
        z = np.random.default_rng(0).normal(size=pencil.width)
        b, a = (part.times(z, pencil.height)[placed.rows] for part in (pencil.b, pencil.a))
        is_scalar = any(side.size == 1 or isinstance(side, atoms.Promote) for side in source.args)
        if b.any() and not is_scalar and all(_is_symmetric(m.reshape(shape)) for m in (b, a)):
            found.append(_ENTRYWISE.format(brief(source)))
    return found[:1]


def _is_symmetric(matrix: np.ndarray) -> bool:
    return bool(np.abs(matrix - matrix.T).max() <= SYMMETRIC * np.abs(matrix).max())


def _source(instance: Instance, branch: Branch) -> cp.Constraint | None:
    sources = instance.model.sources
    return next((c for c, own in sources if any(branch is other for other in own)), None)
