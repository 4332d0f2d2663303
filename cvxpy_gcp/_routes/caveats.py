"""Warnings about a cone form that may not say what its author meant."""

import cvxpy as cp
import numpy as np

from .._cvxpy import atoms
from .._cvxpy.printing import brief
from .._linalg.geometry import PSDCone
from .._linalg.types import Array
from .._model.compile.instance import Instance
from .._model.lower.model import Branch

SYMMETRIC = 1e-12  # of a matrix's largest entry

SINGULAR = 1e-6  # share of its largest eigenvalue
_SINGULAR = (
    "The matrix that the level multiplies in {} is singular at the solution, so the value says "
    "nothing about the directions that it leaves out. If it must be definite, as a Lyapunov matrix "
    "P must, constrain it by P >> np.eye(n), and not by its trace."
)
NO_NORMALIZATION = (
    "A point with b(x) = 0 meets every level, so the problem is unbounded. Rule it out with a "
    "normalization, such as P >> I or sum(x) == 1."
)
_ENTRYWISE = (
    "{} compares two symmetric matrices entry by entry. For a matrix inequality, write << or >>. "
    "If you mean the entries, compare cp.vec of each side."
)


def holders(instance: Instance, rows: set[int]) -> str:
    """Return the names of the constraints on these rows, or of all that hold the level."""
    placed = instance.assembler.branches
    own = [p.branch for p in placed if not rows or rows & set(range(p.rows.start, p.rows.stop))]
    found = (constraint for branch in own if (constraint := _source(instance, branch)) is not None)
    return " and in ".join(list(dict.fromkeys(map(brief, found)))[:2])


def about_entrywise_matrices(instance: Instance) -> list[str]:
    """Return a warning if <= compares symmetric matrices, which in MATLAB's tools means <<."""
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


def about_singular_b(instance: Instance, z: Array) -> list[str]:
    """Return a remark if the level multiplies a matrix that is singular at the solution."""
    pencil = instance.pencil
    for placed in instance.assembler.branches:
        cone, rows = placed.geometry, placed.rows
        if not (
            isinstance(cone, PSDCone) and placed.branch.membership and pencil.holds_b[rows].all()
        ):
            continue
        is_used = cone.matrices(1.0 * pencil.support[rows]).diagonal() > 0
        matrix = cone.matrices(pencil.b.times(z, pencil.height)[rows])[np.ix_(is_used, is_used)]
        spectrum = np.linalg.eigvalsh(matrix) if is_used.sum() > 1 else np.ones(1)
        is_singular = abs(spectrum[0]) < SINGULAR * spectrum[-1] and not pencil.has_constant_b
        if is_singular and not instance.implications.depth_of_b[rows].min() > 0:
            return [_SINGULAR.format(holders(instance, {rows.start}))]
    return []


def _is_symmetric(matrix: np.ndarray) -> bool:
    return bool(np.abs(matrix - matrix.T).max() <= SYMMETRIC * np.abs(matrix).max())


def _source(instance: Instance, branch: Branch) -> cp.Constraint | None:
    sources = instance.model.sources
    return next((c for c, own in sources if any(branch is other for other in own)), None)
