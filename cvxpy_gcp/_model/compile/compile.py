"""One pass through CVXPY turns X, and every a and b, into rows of a single matrix.

The matrix acts on z = (x, tau), where x includes CVXPY's auxiliary variables and tau = 1 carries
the constants. Each a and b goes in as a constraint whose rows are then taken out of X. Where a is
convex, its rows overestimate it, tightly at an optimum, so every pencil is affine in z.
"""

import warnings
from contextlib import suppress
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ..._cvxpy.internals import ConeProgram
from ..._cvxpy.short_cut import NeedsChainError, PlainProgram
from ..._linalg.entries import Entries
from ..._linalg.geometry import (
    ExponentialCone,
    Geometry,
    Lorentz,
    NonnegativeCone,
    PowerCone,
    PSDCone,
    Rotated,
    ZeroCone,
)
from ..._linalg.types import Array, Sparse
from ...cones import Semidefinite
from ..declare.membership import Membership
from ..declare.numbers import with_numbers
from ..lower.model import Model


class RowsOfPart(NamedTuple):
    """An expression is `sign` times these rows of the matrix, in column-major order."""

    indices: Array
    sign: float


class Compiled:
    """The model's data, as a function of its parameters. The matrix's last row is tau."""

    def __init__(self, model: Model, options: dict[str, Any]) -> None:
        branches = model.branches + [sublevel.branch for sublevel in model.sublevels]
        parts = {id(e): e for branch in branches for e in (branch.b, branch.a) if e is not None}
        probes = {key: _probe(part) for key, part in parts.items()}
        # CVXPY makes no data for a problem without variables.
        anchor = [] if any(not e.is_constant() for e in parts.values()) else [cp.Variable() >= 0]
        constraints = [*model.constraints, *anchor, *(probe for probe, _ in probes.values())]
        self._constraints, self._options = constraints, options
        self.program = program = _program(constraints, options)
        self.variables = program.variables
        self.height, self.width, self._is_fresh = program.height, program.width, True
        own_rows = dict(zip((c.id for c in program.constraints), _row_ranges(program)))
        self._rows = {
            key: RowsOfPart(own_rows.pop(p.id), sign) for key, (p, sign) in probes.items()
        }
        self._in_x = [k for k, c in enumerate(program.constraints) if c.id in own_rows]
        self._is_in_x = np.zeros(self.height + 1, bool)
        self._is_in_x[np.concatenate([np.zeros(0, int), *own_rows.values()])] = True
        self.cones: list[tuple[Geometry, int]] = []
        self._stops, maps = [0], []
        for constraint in (program.constraints[k] for k in self._in_x):
            cones, packing = _as_cones(constraint)
            self.cones += cones
            maps.append(packing.shifted(self._stops[-1], own_rows[constraint.id][0]))
            self._stops.append(self._stops[-1] + sum(cone.dim * number for cone, number in cones))
        self.x_map, self.x_height = Entries.join(maps), self._stops[-1]
        self._turn = self._find_rotated_cones()
        if self._turn is not None:
            self.x_map = Entries.of(self._turn @ self.x_map.csr((self.x_height, self.height)))

    def rows(self, part: cp.Expression | None, size: int) -> RowsOfPart:
        """Return the rows that hold an a or a b. None stands for ones."""
        return RowsOfPart(np.full(size, self.height), 1.0) if part is None else self._rows[id(part)]

    def matrix(self) -> Sparse | None:
        """Return the rows at the parameters' present values; None if their layout changed."""
        program = self.program
        is_fresh, self._is_fresh = self._is_fresh, False
        if not is_fresh and isinstance(program, ConeProgram) and not program.follows_parameters:
            new = ConeProgram(program.problem, self._options)
            if (new.layout, new.width) != (program.layout, program.width):
                return None
            self.program = new
        rows, columns, values = self.program.entries()
        is_bound = np.isinf(values) & (columns == self.width - 1) & self._is_in_x[rows]
        if is_bound.any():  # an infinite bound holds always or never
            values = np.where(np.isin(rows, rows[is_bound]), np.sign(values) * is_bound, values)
        if not np.isfinite(values).all():
            raise ValueError(
                "The problem's data overflow or are undefined once its constants are combined. "
                "Look for a division by zero, or an infinite coefficient."
            )
        tau = Entries(np.array([self.height]), np.array([self.width - 1]), np.ones(1))
        return Entries.join([Entries(rows, columns, values), tau]).csr(
            (self.height + 1, self.width)
        )

    def values(self, z: Array) -> dict[int, Any]:
        """Return the values of the user's variables at z, by id."""
        return self.program.invert(z[:-1], {}).primal_vars

    def duals(self, z: Array, x_dual: Array) -> dict[int, Any]:
        """Return the dual values of the user's constraints, by id."""
        constraints = self.program.constraints
        duals: dict[int, Any] = {}
        if self._turn is not None:
            x_dual = self._turn.T @ x_dual[: self.x_height]
        for k, start, stop in zip(self._in_x, self._stops, self._stops[1:]):
            duals[constraints[k].id] = _as_dual(constraints[k], x_dual[start:stop])
        duals = {key: dual.item() if dual.size == 1 else dual for key, dual in duals.items()}
        found = dict(self.program.invert(z[:-1], duals).dual_vars)
        for constraint in self._constraints:
            # Of a complex matrix's real embedding, CVXPY reads only the left half of the dual.
            dual = duals.get(constraint.id, 0.0)
            if isinstance(constraint, cp.PSD) and np.size(dual) == 4 * constraint.size:
                membership = Membership(constraint.args[0], Semidefinite())
                found[constraint.id] = membership.complex_dual(dual)
        return found

    def _find_rotated_cones(self) -> Sparse | None:
        """Relabel the second-order cones that are rotated ones, and return the rotation.

        CVXPY writes u * v >= |w|^2 as (u + v, u - v, 2w), in which a large u swallows v.
        Updates `cones`, and returns the map to the rows (u, v, sqrt(2) * w).
        """
        starts = np.cumsum([0, *(cone.dim * number for cone, number in self.cones)])
        found = [k for k, (c, _) in enumerate(self.cones) if isinstance(c, Lorentz) and c.dim > 1]
        if not found:
            return None
        runs = [np.arange(starts[k], starts[k + 1], self.cones[k][0].dim) for k in found]
        owners, heads = np.repeat(found, list(map(len, runs))), np.concatenate(runs)
        is_rotated = np.bincount(owners, self._saved_by_turning(heads))[owners] > 0
        if not is_rotated.any():
            return None
        diagonal, each, heads = np.ones(self.x_height), np.arange(self.x_height), heads[is_rotated]
        for k in np.unique(owners[is_rotated]):
            self.cones[k] = Rotated(self.cones[k][0].dim), self.cones[k][1]
            diagonal[starts[k] : starts[k + 1]] = np.sqrt(0.5)
        diagonal[heads], diagonal[heads + 1] = 0.5, -0.5
        across = Entries(heads, heads + 1, np.full(len(heads), 0.5))
        parts = [Entries(each, each, diagonal), across, across.transposed()]
        return Entries.join(parts).csr((self.x_height, self.x_height))

    def _saved_by_turning(self, heads: Array) -> Array:
        """Return the entries that each cone saves if its first rows become sum and difference."""
        sources, pairs = np.zeros(self.x_height, int), np.full(self.height, -1)
        sources[self.x_map.rows] = self.x_map.columns
        pairs[sources[np.column_stack([heads, heads + 1]).ravel()]] = np.arange(2 * len(heads))
        entries = Entries(*self.program.entries())
        rows, columns, values = entries.where(pairs[entries.rows] >= 0)
        cones, is_second = np.divmod(pairs[rows], 2)
        places, place = np.unique(cones * self.width + columns, return_inverse=True)
        first, second = (
            np.bincount(place, np.where(is_second == k, values, 0), len(places)) for k in (0, 1)
        )
        before = np.count_nonzero([first, second], axis=0)
        after = np.count_nonzero([first + second, first - second], axis=0)
        return np.bincount(places // self.width, before - after, len(heads))


def _program(
    constraints: list[cp.Constraint], options: dict[str, Any]
) -> ConeProgram | PlainProgram:
    """Compile the constraints: by the short cut if it applies, and else by CVXPY's chain."""
    if not options:
        with suppress(NeedsChainError, AttributeError, TypeError):  # or a private name has changed
            return PlainProgram(constraints)
    with warnings.catch_warnings(action="ignore"):
        problem = cp.Problem(cp.Minimize(0), [*map(with_numbers, constraints)])
    return ConeProgram(problem, options)


def _probe(part: cp.Expression) -> tuple[cp.Constraint, float]:
    return (cp.NonNeg(part), 1.0) if part.is_concave() else (cp.NonNeg(-part), -1.0)


def _row_ranges(program: ConeProgram | PlainProgram) -> list[Array]:
    sizes = [sum(argument.size for argument in c.args) for c in program.constraints]
    return [np.arange(start, stop) for start, stop in pairwise([0, *accumulate(sizes)])]


def _as_cones(constraint: cp.Constraint) -> tuple[list[tuple[Geometry, int]], Entries]:
    """Return a compiled constraint's cones, and the map from its rows to theirs."""
    first, size = constraint.args[0], sum(argument.size for argument in constraint.args)
    order: Array = np.arange(size)
    cones: list[tuple[Geometry, int]]
    match constraint:
        case cp.PSD():
            shape, count = first.shape[-2:], size // first.shape[-1] ** 2
            packing, geometry = Semidefinite()._packing(shape), Semidefinite()._geometry(shape)
            strided = packing._replace(columns=count * packing.columns)
            batch = Entries.join(strided.shifted(k * geometry.dim, k) for k in range(count))
            return [(geometry, count)], batch
        case cp.SOC():
            cones = [(Lorentz(size // first.size), first.size)]
            order = np.column_stack(
                [order[: first.size], order[first.size :].reshape(first.size, -1)]
            )
        case cp.ExpCone():
            cones, order = [(ExponentialCone(), first.size)], order.reshape(3, -1).T
        case cp.PowCone3D():
            cones = [(PowerCone(alpha=float(a)), 1) for a in np.ravel(constraint.alpha.value)]
            order = order.reshape(3, -1).T
        case cp.Zero() | cp.NonNeg():
            cones = [(ZeroCone() if isinstance(constraint, cp.Zero) else NonnegativeCone(), size)]
        case _ if type(constraint).__name__ == "SvecPSD":  # from cp.perspective, in CVXPY 1.9
            cones = [(PSDCone.of_order(n), 1) for n in constraint.cone_sizes()]
        case _:
            raise cp.SolverError(
                f"CVXPY compiled the problem to a {type(constraint).__name__}, which is not "
                "supported. Pass approx=True to the atom inside cp.perspective."
            )
    return cones, Entries(np.arange(size), order.ravel(), np.ones(size))


def _as_dual(constraint: cp.Constraint, rows: Array) -> Array:
    if isinstance(constraint, cp.PSD):
        shape = constraint.args[0].shape
        _, packing = _as_cones(constraint)
        return packing.transposed().times(rows, constraint.args[0].size).reshape(shape, order="F")
    return -rows if isinstance(constraint, cp.Zero) else rows
