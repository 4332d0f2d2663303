"""Which solvers take a program, in the order in which they are tried."""

from typing import Any, NamedTuple

import cvxpy as cp

from .._data.blocks import Block
from .._data.geometry import Origin, Ray, Triangle

# An interior-point method keeps a dense block of dim**2 numbers for each matrix inequality.
SCS_IS_FASTER = 2e5  # if the matrices also have few variables: see docs/benchmarks.md
CLARABEL_MEMORY_LIMIT = 6e7


class Shape(NamedTuple):
    """What the choice of a solver depends on."""

    blocks: list[Block]
    width: int
    has_integers: bool


def choose(solver: Any, has_options: bool, shape: Shape) -> list[Any]:
    blocks, width, has_integers = shape
    matrices = [block for block in blocks if isinstance(block.geometry, Triangle)]
    dense = sum(block.number * block.geometry.dim**2 for block in matrices)
    if solver is None and has_integers:
        return [_integer_solver(all(isinstance(b.geometry, Origin | Ray) for b in blocks))]
    if solver is None and not has_options:
        if dense > CLARABEL_MEMORY_LIMIT:
            return [cp.SCS]
        if dense > SCS_IS_FASTER and 5 * width < max(block.geometry.dim for block in matrices):
            return [cp.SCS, cp.CLARABEL]
    if solver in (None, cp.CLARABEL) and dense > CLARABEL_MEMORY_LIMIT:
        order = max(b.geometry.order for b in blocks if isinstance(b.geometry, Triangle))
        raise cp.SolverError(
            f"The matrix inequalities (the largest has order {order}) need more memory than "
            "Clarabel can be expected to get. Pass solver=cp.SCS."
        )
    if solver in (cp.CLARABEL, cp.SCS) and has_integers:
        raise cp.SolverError(
            f"{solver} cannot take integer variables. Leave solver out, or pass solver=cp.HIGHS."
        )
    return [cp.CLARABEL, cp.SCS] if solver is None else [solver]


def _integer_solver(is_linear: bool) -> str:
    if is_linear:
        return cp.HIGHS
    for name in (cp.MOSEK, cp.GUROBI, cp.CPLEX, cp.COPT, cp.XPRESS, cp.SCIP):
        if name in cp.installed_solvers():
            return name
    raise cp.SolverError(
        "The problem has integer variables and nonlinear cones, which HiGHS cannot take. "
        "Install a mixed-integer conic solver, such as SCIP: it is in the 'integer' extra."
    )
