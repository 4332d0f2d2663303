"""Uses of names that CVXPY does not document. Nothing here changes CVXPY's behaviour."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.lin_ops import lin_utils
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.dqcp2dcp.dqcp2dcp import Dqcp2Dcp
from cvxpy.reductions.solution import Solution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.reductions.solvers.defines import MI_SOCP_SOLVERS, SOLVER_MAP_CONIC

from .._linalg.types import Array

ATOM_EVAL_TOL: float = cp.settings.ATOM_EVAL_TOL  # ceil, floor and length ignore less than this


class _Recorder(ConicSolver):
    """Stands in for a solver, to receive the cone program before any solver's formatting."""

    MIP_CAPABLE = True
    SUPPORTED_CONSTRAINTS = MI_SUPPORTED_CONSTRAINTS = [  # noqa: RUF012
        cp.Zero, cp.NonNeg, cp.SOC, cp.PSD, cp.ExpCone, cp.PowCone3D
    ]  # fmt: skip

    def name(self) -> str:
        # cp.perspective looks this name up, in any case, to compile its own argument.
        return "clarabel"

    def import_solver(self) -> None:
        """Do nothing, since this is no real solver."""

    def cite(self, data: Any) -> str:
        return ""

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        return {cp.settings.PARAM_PROB: problem}, {}

    def solve_via_data(self, *args: Any, **options: Any) -> None:
        raise cp.SolverError("This only records cone programs.")

    def invert(self, solution: Solution, inverse_data: Any) -> Solution:
        return solution


_RECORDER = _Recorder()


class ConeProgram:
    """A problem's constraints as CVXPY compiles them: each argument is rows of M @ (x, 1).

    The rows are those of `constraints`, argument by argument, in column-major order. Unless it
    `follows_parameters`, it must be made again for new values, which compiles nothing under DPP.
    """

    def __init__(self, problem: cp.Problem, options: dict[str, Any]) -> None:
        # The warnings are about DPP and size: of our problem, not the user's.
        with warnings.catch_warnings(action="ignore"), without_values(problem.variables()):
            data, self._chain, self._inverse = problem.get_problem_data(
                _RECORDER, solver_opts={}, **options
            )
        self.problem, self.variables = problem, problem.variables()
        self._program = program = data[cp.settings.PARAM_PROB]
        self.constraints: list[cp.Constraint] = program.constraints
        self.width: int = program.x.size + 1
        self.height: int = sum(argument.size for c in self.constraints for argument in c.args)
        self.booleans = np.ravel(program.x.boolean_idx).astype(int)
        self.integers = np.ravel(program.x.integer_idx).astype(int)
        own = {parameter.id for parameter in program.parameters}
        is_kept = all(parameter.id in own for parameter in problem.parameters())
        self.follows_parameters = is_kept and not options and problem.is_dpp()

    @property
    def layout(self) -> list[tuple[type, list[tuple[int, ...]]]]:
        """The kind and the shapes of each constraint."""
        return [(type(c), [argument.shape for argument in c.args]) for c in self.constraints]

    def entries(self) -> tuple[Array, Array, Array]:
        """Return the rows, columns and values of M, at the parameters' present values."""
        values = {p.id: parameter_value(p) for p in self._program.parameters}
        values = {
            key: v.toarray() if sp.issparse(v) else np.asarray(v) for key, v in values.items()
        }
        *_, matrix, constants = self._program.apply_parameters(values)
        matrix, constants = sp.csc_array(matrix), np.ravel(constants)
        (filled,) = np.nonzero(constants)
        columns = np.repeat(np.arange(self.width), np.append(np.diff(matrix.indptr), len(filled)))
        return np.append(matrix.indices, filled), columns, np.append(matrix.data, constants[filled])

    def gradient(self, left: Array, right: Array, parameter: cp.Parameter) -> Array | None:
        """Return that of left @ M @ right; None if CVXPY has replaced the parameter."""
        start = self._program.param_id_to_col.get(parameter.id)
        if start is None or self._program.param_id_to_size.get(parameter.id) != parameter.size:
            return None
        tensor = self._program.A.tocoo()
        columns, rows = np.divmod(tensor.row.astype(np.int64), self.height)
        totals = np.bincount(tensor.col, left[rows] * tensor.data * right[columns], tensor.shape[1])
        return totals[start : start + parameter.size].reshape(parameter.shape, order="F")

    def invert(self, x: Array, duals: dict[int, Any]) -> Solution:
        """Carry a point and duals back to the variables and constraints that they came from."""
        zeros = {c.id: np.zeros(c.size) for c in self.constraints if c.id not in duals}
        solution = Solution(cp.OPTIMAL, 0.0, {self._program.x.id: x}, duals | zeros, {})
        return self._chain.invert(solution, self._inverse)


def sublevel_constraints(constraints: list[cp.Constraint]) -> list[cp.Constraint]:
    """Return CVXPY's own convex form of quasiconvex constraints."""
    reduction = Dqcp2Dcp()
    lowered = [part for whole in constraints for part in reduction._canonicalize_constraint(whole)]
    return [part() if callable(part) else part for part in lowered]


def takes_cones(solver: Any) -> bool:
    """Whether CVXPY gives this solver second-order cones."""
    interface = SOLVER_MAP_CONIC.get(solver) if isinstance(solver, str) else solver
    return solver == "QICS" or cp.SOC in getattr(interface, "SUPPORTED_CONSTRAINTS", ())


def conic_integer_solvers() -> list[str]:
    """Return the installed solvers that take both integers and cones, in CVXPY's order."""
    installed = cp.installed_solvers()
    return [name for name in MI_SOCP_SOLVERS if name in installed]


def adopt(problem: cp.Problem) -> None:
    """Make a copied problem safe to compile.

    Unpickled objects keep their ids, which this process may be about to hand out again. Deep copies
    get new ids but keep compiled forms with the old ones, which crashes the compiler.
    """
    leaves = [*problem.variables(), *problem.parameters()]
    highest = max((item.id for item in [*leaves, *problem.constraints]), default=0)
    lin_utils.ID_COUNTER.count = max(lin_utils.ID_COUNTER.count, highest + 1)
    for leaf in leaves:
        for name in [name for name in vars(leaf) if name.endswith("_canonical_form")]:
            delattr(leaf, name)


def stored_value(leaf: cp.Expression) -> Any:
    """Return a leaf's value as it is stored. Reading `value` of a sparse leaf would warn."""
    return leaf._value


def parameter_value(parameter: cp.Parameter) -> Any:
    """Return a parameter's stored value, or its callback's result."""
    return parameter.value if isinstance(parameter, cp.CallbackParam) else parameter._value


def store_value(leaf: cp.Expression, value: Any) -> None:
    """Set a leaf's value without validation."""
    leaf._value = value


def snapshot(leaves: Iterable[cp.Expression]) -> list[tuple[cp.Expression, Any]]:
    """Return the leaves with their values, for `restore`."""
    return [(leaf, leaf._value) for leaf in leaves]


def restore(values: list[tuple[cp.Expression, Any]]) -> None:
    for leaf, value in values:
        leaf._value = value


@contextmanager
def values_kept(leaves: Iterable[cp.Expression]) -> Iterator[None]:
    """Restore the leaves' values at the end of the block."""
    before = snapshot(leaves)
    try:
        yield
    finally:
        restore(before)


@contextmanager
def without_values(leaves: list[Any]) -> Iterator[None]:
    """Hide the leaves' values in the block. Some of CVXPY's rules crash on an old value."""
    with values_kept(leaves):
        for leaf in leaves:
            leaf._value = None
        yield


def record(
    problem: cp.Problem,
    status: str,
    value: float | None,
    duals: dict[int, Any],
    stats: dict[str, Any],
) -> None:
    """Store a solve's outcome in the problem. The variables already hold their values."""
    has_point = status in cp.settings.SOLUTION_PRESENT
    for constraint in problem.constraints:
        for dual in constraint.dual_variables:
            dual.save_value(None)
        if duals.get(constraint.id) is not None:
            constraint.save_dual_value(duals[constraint.id])
    if not has_point:
        for variable in problem.variables():
            variable.save_value(None)
    primals = {variable.id: variable._value for variable in problem.variables() if has_point}
    problem._status, problem._value = status, value
    problem._solution = Solution(status, value, primals, duals, {})
    problem._solver_stats = SolverStats(**stats)


@contextmanager
def dense_values(variables: list[cp.Variable]) -> Iterator[None]:
    """Give diagonal variables dense values for a while: many of CVXPY's atoms take no others."""
    sparse = [v for v in variables if v.attributes["diag"] and sp.issparse(v._value)]
    with values_kept(sparse):
        for variable in sparse:
            variable._value = variable._value.toarray()
        yield
