"""Which solvers take a program, in the order in which they are tried."""

import warnings
from functools import cache
from importlib.util import find_spec
from math import inf
from typing import Any, NamedTuple

import cvxpy as cp

from .._cvxpy.internals import conic_integer_solvers
from .._linalg.blocks import Block, are_linear
from .._linalg.geometry import PowerCone, PSDCone
from .qics_backend import QICS

SIMPLEX_IS_FASTER = 300  # rows, from which a kept basis makes up for the cost of calling HiGHS
NARROW = 20  # variables, below which Clarabel's iterations cost next to nothing for any rows
SCS_IS_FASTER = 2e5  # than Clarabel, in `Shape.squares`, if the matrices also have few variables
CLARABEL_MEMORY_LIMIT = 6e7  # in `Shape.squares`
QICS_MEMORY_LIMIT = 12_000  # rows of its Schur complement, which it holds four times
OVERHEAD = 2e-3  # seconds to pose one subproblem and verify its solution
WORTH_LOADING = 0.1  # seconds for one solve by Clarabel. QICS takes half a second to import
WORTH_A_HINT = 2.0  # likewise


class Shape(NamedTuple):
    """What the choice of a solver depends on.

    The seconds of one solve are fitted to times such as `benchmarks.solver_choice` gives. Only
    their ratio matters much, which changes little from one machine to the next.
    """

    blocks: list[Block]
    width: int
    has_integers: bool

    @property
    def is_linear(self) -> bool:
        return are_linear(self.blocks)

    @property
    def dims(self) -> list[tuple[int, int]]:
        """The number of rows of each kind of matrix inequality, and how many there are."""
        return [(g.dim, number) for g, number, _ in self.blocks if isinstance(g, PSDCone)]

    @property
    def height(self) -> int:
        return sum(block.number * block.geometry.dim for block in self.blocks)

    @property
    def squares(self) -> float:
        """The numbers that Clarabel stores: a dense block of dim**2 for each matrix inequality."""
        return sum(number * float(dim) ** 2 for dim, number in self.dims)

    @property
    def schur(self) -> float:
        """The number of variables, of the program or of its dual."""
        return min(self.width, max(self.height - self.width, 0.1 * self.width))

    @property
    def clarabel_seconds(self) -> float:
        # Each matrix's dense block is factored, and eliminated from the rows of the variables.
        cubes = sum(
            n * dim * (dim**2 + (dim + self.schur) * float(self.schur)) for dim, n in self.dims
        )
        return (
            1e-5 * self.height + (3e-7 + 4e-9 * min(self.width, 500)) * self.squares + 3e-10 * cubes
        )

    @property
    def seconds(self) -> float:
        """The time of one solve by the faster solver, with our own work around it."""
        has_qics = self.clarabel_seconds > WORTH_LOADING and find_spec("qics")
        return OVERHEAD + min(self.clarabel_seconds, self.qics_seconds if has_qics else inf)

    @property
    def qics_seconds(self) -> float:
        cones = sum(block.number for block in self.blocks if block.geometry.dim > 1)
        dense = self.schur**2 * self.height * (1 if self.schur == self.width else 0.2)
        return 0.015 + 0.005 * cones + 1e-6 * self.schur * self.height**0.8 + 1.2e-9 * dense


def choose(solver: Any, has_options: bool, shape: Shape) -> list[Any]:
    """Return the solvers to use. Each later one stands in if the one before keeps failing."""
    if solver is None and shape.has_integers:
        return _integer_solvers(shape.is_linear)
    if solver is None and not has_options and (found := _for_large_matrices(shape)):
        return found
    _check(solver or cp.CLARABEL, shape)
    return [solver or cp.CLARABEL]


def suits_simplex(solver: Any, has_options: bool, shape: Shape) -> bool:
    """Whether the simplex method gets the first try. Options without a solver are Clarabel's."""
    if shape.has_integers or not shape.is_linear:
        return False
    if solver is None:
        is_large = shape.height >= SIMPLEX_IS_FASTER and shape.width >= NARROW
        return is_large and not has_options
    return bool(solver == cp.HIGHS)


def _for_large_matrices(shape: Shape) -> list[Any] | None:
    fits = shape.squares <= CLARABEL_MEMORY_LIMIT
    seconds = shape.clarabel_seconds
    gain = seconds / shape.qics_seconds if seconds > WORTH_LOADING else 0.0
    if gain > 1 and shape.schur <= QICS_MEMORY_LIMIT and not _has_power_cones(shape):
        if find_spec("qics"):
            return [QICS, cp.CLARABEL if fits else cp.SCS]
        if seconds > WORTH_A_HINT:
            _hint()
    if not fits:
        return [cp.SCS]
    if shape.squares > SCS_IS_FASTER and 5 * shape.width < max(shape.dims)[0]:
        return [cp.SCS, cp.CLARABEL]
    return None


def _check(solver: Any, shape: Shape) -> None:
    """Raise a `SolverError` with a remedy if the named solver cannot take the problem."""
    if solver == cp.CLARABEL and shape.squares > CLARABEL_MEMORY_LIMIT:
        order = max(g.order for g, _, _ in shape.blocks if isinstance(g, PSDCone))
        raise cp.SolverError(
            f"The matrix inequalities (the largest has order {order}) need more memory than "
            "Clarabel can be expected to get. Pass solver=cp.SCS, or solver='QICS' with the "
            "'large' extra."
        )
    if solver in (cp.CLARABEL, cp.SCS, QICS) and shape.has_integers:
        raise cp.SolverError(
            f"{solver} cannot take integer variables. Leave solver out, or pass solver=cp.HIGHS."
        )
    if solver == cp.HIGHS and not shape.is_linear:
        raise cp.SolverError(
            "The solver HIGHS cannot solve this problem: it has cones. Leave solver out."
        )
    if solver == QICS and _has_power_cones(shape):
        raise cp.SolverError("QICS cannot take power cones. Leave solver out.")


def _has_power_cones(shape: Shape) -> bool:
    return any(isinstance(block.geometry, PowerCone) for block in shape.blocks)


@cache
def _hint() -> None:
    warnings.warn(
        "These matrices are large enough for the solver QICS to be several times faster. Install "
        "cvxpy-gcp with its 'large' extra, and it will be used.",
        UserWarning,
        stacklevel=1,
    )


def _integer_solvers(is_linear: bool) -> list[str]:
    if is_linear:
        return [cp.HIGHS]
    if found := conic_integer_solvers():
        return found
    raise cp.SolverError(
        "The problem has integer variables and nonlinear cones, which HiGHS cannot take. "
        "Install a mixed-integer conic solver, such as SCIP: it is in the 'integer' extra."
    )
