"""Any other solver, through CVXPY. The numbers are parameters, so a pattern compiles once."""

import copy
import warnings
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._base.types import Array, Sparse
from .._data.geometry import ExponentialCone, Lorentz, Origin, PowerCone, Triangle
from .program import Block, Entries, Outcome, Program, Reply

_OUTCOMES = {
    cp.OPTIMAL: Outcome.SOLVED,
    cp.OPTIMAL_INACCURATE: Outcome.SOLVED,
    cp.USER_LIMIT: Outcome.STOPPED,
    cp.INFEASIBLE: Outcome.INFEASIBLE,
    cp.UNBOUNDED: Outcome.UNBOUNDED,
    cp.UNBOUNDED_INACCURATE: Outcome.UNBOUNDED,
    cp.settings.INFEASIBLE_OR_UNBOUNDED: Outcome.UNBOUNDED,  # a floor on r tells them apart
}

# Per solver: the names of its tolerances, the finest value they take, and other settings.
_ACCURACY: dict[str, tuple[tuple[str, ...], float, dict[str, Any]]] = {
    "HIGHS": (
        ("primal_feasibility_tolerance", "dual_feasibility_tolerance", "mip_feasibility_tolerance"),
        1e-9,
        {"mip_rel_gap": 0.0, "mip_abs_gap": 0.0},
    ),
    "OSQP": (("eps_abs", "eps_rel"), 1e-9, {"max_iter": 200_000}),
    "ECOS": (("abstol", "reltol", "feastol"), 1e-10, {}),
    "CVXOPT": (("abstol", "reltol", "feastol"), 1e-9, {}),
    "SCIPY": ((), 0.0, {"scipy_options": {"method": "highs", "mip_rel_gap": 0.0}}),
}


def accurate_settings(solver: Any, accuracy: float) -> dict[str, Any]:
    names, finest, settings = _ACCURACY.get(solver, ((), 0.0, {}))
    return dict.fromkeys(names, max(accuracy, finest)) | copy.deepcopy(settings)


class Bridge:
    """Restates a numerical program in CVXPY."""

    def __init__(self, solver: Any, options: dict[str, Any]) -> None:
        self.name = solver if isinstance(solver, str) else solver.name()
        self.first_order = self.name == "OSQP"
        self._solver, self._options = solver, options
        self._templates: dict[tuple[Any, ...], _Template] = {}

    def solve(self, program: Program, accuracy: float, variant: int) -> Reply:
        settings = accurate_settings(self.name, 1e-7 if variant % 2 else accuracy)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            template = self._template(program)
            try:
                template.problem.solve(solver=self._solver, **settings | self._options)
            except (cp.SolverError, ArithmeticError):
                return Reply(Outcome.FAILED, cp.SOLVER_ERROR)
        status = template.problem.status
        outcome = _OUTCOMES.get(status, Outcome.FAILED)
        if status == cp.OPTIMAL_INACCURATE and len(program.integers):
            outcome = Outcome.STOPPED  # without duals, only an exact solve bounds theta
        if outcome not in (Outcome.SOLVED, Outcome.STOPPED):
            return Reply(outcome, status)
        return Reply(outcome, status, template.variables.value, template.dual())

    def _template(self, program: Program) -> "_Template":
        matrix = program.csc()
        key = (matrix.indices.tobytes(), matrix.indptr.tobytes(), *program.blocks)
        is_new = key not in self._templates
        if is_new:
            self._templates[key] = _Template(program, matrix)
        template = self._templates[key]
        template.values.value, template.offset.value = matrix.data, program.offset
        if is_new:
            # A solver that cannot take these cones is the user's error, not a failed solve.
            template.problem.get_problem_data(self._solver, solver_opts={})
        return template


class _Template:
    """A CVXPY problem with a program's sparsity pattern."""

    def __init__(self, program: Program, matrix: Sparse) -> None:
        height, width = matrix.shape
        columns = np.repeat(np.arange(width), np.diff(matrix.indptr))
        count, integers = len(columns), program.integers
        self.variables = cp.Variable(width, integer=(integers,) if len(integers) else False)
        self.values, self.offset = cp.Parameter(count), cp.Parameter(height)
        ones, each = np.ones(count), np.arange(count)
        gather = Entries(each, columns, ones).csr((count, width))
        total = Entries(matrix.indices, each, ones).csr((height, count))
        rows = total @ cp.multiply(self.values, gather @ self.variables) + self.offset
        self._blocks = program.blocks
        self._constraints = [_constrain(block, rows[block.rows]) for block in program.blocks]
        constraints = [constraint for group in self._constraints for constraint in group]
        self.problem = cp.Problem(cp.Minimize(self.variables[0]), constraints)

    def dual(self) -> Array | None:
        parts = []
        for block, constraints in zip(self._blocks, self._constraints):
            for constraint in constraints:
                if any(dual.value is None for dual in constraint.dual_variables):
                    return None
                parts.append(_flat_dual(block, constraint.dual_value))
        return np.concatenate(parts)


def _constrain(block: Block, rows: cp.Expression) -> list[cp.Constraint]:
    cones = cp.reshape(rows, (block.geometry.dim, block.number), order="F")
    match block.geometry:
        case Origin():
            return [rows == 0]
        case Lorentz():
            return [cp.SOC(cones[0], cones[1:], axis=0)]
        case ExponentialCone():
            return [cp.ExpCone(cones[0], cones[1], cones[2])]
        case PowerCone(alpha=alpha):
            return [cp.PowCone3D(cones[0], cones[1], cones[2], alpha)]
        case Triangle(dim, order) as triangle:
            first, second = triangle.factors()
            halves = np.where(first == second, 0.5, 1.0) / triangle.weights
            upper = sp.csr_array(
                (halves, (first * order + second, np.arange(dim))), (order**2, dim)
            )
            halved = (upper @ cones[:, k] for k in range(block.number))
            squares = (cp.reshape(half, (order, order), order="C") for half in halved)
            return [square + square.T >> 0 for square in squares]
        case _:
            return [rows >= 0]


def _flat_dual(block: Block, dual: Any) -> Array:
    match block.geometry:
        case Origin():
            return -np.ravel(dual)
        case Triangle() as triangle:
            return dual[triangle.factors()] * triangle.weights
        case Lorentz() | ExponentialCone() | PowerCone():
            return np.vstack([np.reshape(part, (-1, block.number)) for part in dual]).ravel("F")
        case _:
            return np.ravel(dual)
