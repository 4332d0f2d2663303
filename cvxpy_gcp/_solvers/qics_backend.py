"""QICS, for large matrices. It factors a Schur complement, with one row for each variable.

So it is given the program or its dual, whichever has the fewer variables.
"""

import inspect
import warnings
from importlib import import_module
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._extras import require
from .._linalg.blocks import Block, is_of_kind
from .._linalg.entries import Entries
from .._linalg.geometry import ExponentialCone, Lorentz, NonnegativeCone, PSDCone, ZeroCone
from .._linalg.types import Array, Sparse
from .elimination import Elimination
from .program import Outcome, Program, Reply, Request, UnavailableError

QICS = "QICS"
FINEST = 1e-10  # normal equations give no more, and asking for it doubles the iterations
MAX_ITERATIONS = 60  # a solve that needs more has stalled
_OUTCOMES = {
    "optimal": Outcome.SOLVED,
    "near_optimal": Outcome.SOLVED,
    "unknown": Outcome.STOPPED,
    "pinfeas": Outcome.INFEASIBLE,
    "near_pinfeas": Outcome.INFEASIBLE,
    "dinfeas": Outcome.UNBOUNDED,
    "near_dinfeas": Outcome.UNBOUNDED,
}
_OF_THE_DUAL = {Outcome.INFEASIBLE: Outcome.UNBOUNDED, Outcome.UNBOUNDED: Outcome.INFEASIBLE}


class Qics:
    """The backend for QICS."""

    name = QICS
    first_order = False

    def __init__(self, options: dict[str, Any]) -> None:
        try:
            self._qics = require("qics", extra="large")
            self._parts, self._options = import_module(".qics_parts", __package__), options
        except Exception as error:  # Numba fails in many ways, as when it cannot write its cache
            raise UnavailableError(error) from error
        if unknown := set(options) - set(inspect.signature(self._qics.Solver).parameters):
            raise TypeError(
                f"{min(unknown)} is neither an option of method='decomposed' nor of QICS. "
                "Check its spelling."
            )

    def solve(self, program: Program, request: Request) -> Reply:
        """Solve the program or its dual, whichever has the fewer unknowns."""
        accuracy = max(request.accuracy, FINEST)
        settings = {"verbose": 0, "max_iter": MAX_ITERATIONS, "max_time": request.seconds}
        settings |= {"tol_gap": accuracy, "tol_feas": accuracy, "tol_infeas": 1e-10}
        matrix, settings = sp.csr_array(program.csc()), settings | self._options
        is_empty = is_of_kind(program.blocks, ZeroCone) & (abs(matrix).sum(1) == 0)
        if (misses := is_empty * program.offset).any():  # QICS takes no row such as 0 == 1
            return Reply(Outcome.INFEASIBLE, "pinfeas", dual=-misses)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of overflow, on its way to a status
                if found := _elimination(program, matrix):
                    return self._dual(program, matrix, found, settings)
                return self._primal(program, matrix, settings)
        except (ValueError, ArithmeticError, RuntimeError, AssertionError, TypeError) as error:
            return Reply(Outcome.FAILED, type(error).__name__)  # so it ends on a singular system
        except (ImportError, OSError) as error:  # of Numba, as it compiles
            raise UnavailableError(error) from error

    def _primal(self, program: Program, matrix: Sparse, settings: dict[str, Any]) -> Reply:
        is_equation = is_of_kind(program.blocks, ZeroCone)
        equations = matrix[is_equation], -program.offset[is_equation]
        reply, multipliers = self._run(
            program.cost, matrix, program.offset, program.blocks, equations, settings
        )
        assert reply.dual is not None
        reply.dual[is_equation] = -multipliers
        return reply

    def _dual(
        self, program: Program, matrix: Sparse, found: Elimination, settings: dict[str, Any]
    ) -> Reply:
        """Minimize offset'y over y = particular + basis @ u in the cones."""
        particular = found.particular(program.cost)
        rest = np.setdiff1d(np.arange(program.width), found.columns)
        basis = sp.csr_array(found.basis @ sp.diags_array(1 / _largest(found.basis)))
        equations = (basis.T @ matrix[:, rest]).T, (program.cost - program.pull(particular))[rest]
        reply, multipliers = self._run(
            basis.T @ program.offset, basis, particular, program.blocks, equations, settings
        )
        assert reply.primal is not None and reply.dual is not None
        outcome = _OF_THE_DUAL.get(reply.outcome, reply.outcome)
        primal = np.zeros(program.width)
        primal[rest] = multipliers
        primal[found.columns] = found.variables(reply.dual - program.rows(primal))
        return Reply(outcome, reply.status, primal, particular + basis @ reply.primal)

    def _run(
        self,
        cost: Array,
        matrix: Sparse,
        offset: Array,
        blocks: list[Block],
        equations: tuple[Sparse, Array],
        settings: dict[str, Any],
    ) -> tuple[Reply, Array]:
        """Run QICS without the zero cones. Return its reply and the equations' multipliers."""
        unpack = _unpacking(blocks)
        rows, (left, right) = unpack @ matrix, equations
        is_stated = np.diff(sp.csr_array(left).indptr) > 0
        left = sp.csr_array(left)[is_stated]
        is_used = np.bincount(np.append(rows.indices, left.indices), minlength=len(cost)) > 0
        data = {"G": sp.csr_matrix(-rows[:, is_used]), "h": (unpack @ offset)[:, None]}
        if is_stated.any():
            data |= {"A": sp.csr_matrix(left[:, is_used]), "b": right[is_stated, None]}
        cones = [cone for block in blocks for cone in self._cones(block)]
        model = self._parts.LeanModel(cost[is_used, None], cones=cones, **data)
        solver = self._parts.Solver(model, **settings)
        found = solver.solve()
        primal, multipliers = np.zeros(len(cost)), np.zeros(len(right))
        primal[is_used], multipliers[is_stated] = found["x_opt"].ravel(), found["y_opt"].ravel()
        status, dual = found["sol_status"], unpack.T @ found["z_opt"].vec.ravel()
        return Reply(_OUTCOMES.get(status, Outcome.FAILED), status, primal, dual), multipliers

    def _cones(self, block: Block) -> list[Any]:
        cones, each = self._qics.cones, range(block.number)
        match block.geometry:
            case NonnegativeCone() | Lorentz(1):
                return [cones.NonNegOrthant(block.number)]
            case Lorentz(dim):
                return [cones.SecondOrder(dim - 1) for _ in each]
            case PSDCone(order=order):
                return [self._parts.Matrices(order) for _ in each]
            case ExponentialCone():
                return [cones.ClassRelEntr(1) for _ in each]
        return []


def _elimination(program: Program, matrix: Sparse) -> Elimination | None:
    """Return an elimination if it leaves the dual fewer unknowns than the program has."""
    height, width = program.shape
    has_exponentials = any(isinstance(b.geometry, ExponentialCone) for b in program.blocks)
    if has_exponentials or height >= 2 * width:
        return None
    found = Elimination.of(matrix, np.arange(width) > 0)
    return found if found.basis.shape[1] < width else None


def _largest(matrix: Sparse) -> Array:
    return abs(matrix).max(0).toarray().ravel()


def _unpacking(blocks: list[Block]) -> Sparse:
    """Return the map from our rows to those of QICS, which holds a matrix in full."""
    parts, height = [], 0
    for block in blocks:
        geometry = block.geometry
        rows, weights = np.arange(geometry.dim), np.ones(geometry.dim)
        if isinstance(geometry, ZeroCone):
            continue
        if isinstance(geometry, PSDCone):
            rows = np.rint(geometry.matrices((rows * geometry.weights)[None])).astype(int).ravel()
            weights = 1 / geometry.weights[rows]
        elif isinstance(geometry, ExponentialCone):  # -x >= y * log(y / z)
            weights[0] = -1
        rows = (block.start + geometry.dim * np.arange(block.number)[:, None] + rows).ravel()
        parts.append(Entries(height + np.arange(len(rows)), rows, np.tile(weights, block.number)))
        height += len(rows)
    return Entries.join(parts).csr((height, blocks[-1].rows.stop))
