"""Which solver takes a program, and what is tried when it fails."""

import time
from typing import Any, NamedTuple, Protocol

import cvxpy as cp
import numpy as np

from .._data.geometry import Origin, Ray, Triangle
from .bridge import Bridge, accurate_settings
from .direct import Clarabel, Scs
from .program import Block, Outcome, Program, Reply

# An interior-point method keeps a dense block of dim**2 numbers for each matrix inequality.
SCS_IS_FASTER = 2e5  # if the matrices also have few variables: see docs/benchmarks.md
CLARABEL_MEMORY_LIMIT = 6e7

_TOLERANCES = ("eps", "eps_abs", "eps_rel", "tol_feas", "feastol")


class Shape(NamedTuple):
    """What the choice of a solver depends on."""

    blocks: list[Block]
    width: int
    has_integers: bool


class Backend(Protocol):
    name: str
    first_order: bool

    def solve(self, program: Program, accuracy: float, variant: int) -> Reply: ...


class Solvers:
    """The solvers that may be used, each with several variants of its settings."""

    def __init__(self, solver: Any, options: dict[str, Any], shape: Shape) -> None:
        names = _choose(solver, bool(options), shape)
        self._backends = [_backend(names[0], options), *(_backend(name, {}) for name in names[1:])]
        self._variant = self._failures = 0
        self._is_gamble = len(names) > 1 and self._backends[0].first_order
        self._chosen_accuracy = max((options.get(name, 0.0) for name in _TOLERANCES), default=0.0)
        self.seconds = 0.0  # of the last solve

    @property
    def name(self) -> str:
        return self._backends[0].name

    def accuracy(self, needed: float) -> float:
        """What to ask for. An interior-point method gains digits cheaply, so it gets at least 8."""
        if self._backends[0].first_order:
            return max(min(needed, 1e-5), 1e-11, self._chosen_accuracy)
        return max(min(needed, 1e-8), 1e-13, self._chosen_accuracy)

    def solve(self, program: Program, accuracy: float) -> Reply:
        start = time.perf_counter()
        reply = self._backends[0].solve(program, accuracy, self._variant)
        self.seconds = time.perf_counter() - start
        if reply.outcome in (Outcome.SOLVED, Outcome.STOPPED):
            vectors = [reply.primal] if reply.dual is None else [reply.primal, reply.dual]
            if not all(v is not None and np.abs(v).max() < 1e25 for v in vectors):
                return Reply(Outcome.FAILED, f"{reply.status}, not finite")
        return reply

    def vary(self) -> None:
        """Try other settings from now on. If SCS was chosen for speed, give it up."""
        if self._is_gamble:
            self._backends.reverse()
            self._is_gamble = False
        else:
            self._variant += 1

    def escalate(self) -> None:
        """After a failure: first a nearby level, then other settings, then another solver."""
        self._failures += 1
        if self._failures % 4 == 0 and len(self._backends) > 1:
            self._backends.reverse()
            self._variant = 0
        elif self._failures > 1 or self._is_gamble:
            self.vary()


def _choose(solver: Any, has_options: bool, shape: Shape) -> list[Any]:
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
        "Install a mixed-integer conic solver, such as SCIP (the pyscipopt package)."
    )


def _backend(solver: Any, options: dict[str, Any]) -> Backend:
    if solver == cp.CLARABEL:
        return Clarabel(options)
    return Scs(options) if solver == cp.SCS else Bridge(solver, options)


def convex_defaults(solver: Any, has_integers: bool) -> tuple[Any, dict[str, Any]]:
    """The solver and settings for a problem that CVXPY solves whole."""
    if solver is None and not has_integers:
        solver = cp.CLARABEL
    if solver == cp.CLARABEL:
        return solver, dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-9)
    if solver == cp.SCS:
        return solver, {"eps_abs": 1e-9, "eps_rel": 1e-9}
    return solver, accurate_settings(solver, 1e-9)


def is_solver_failure(error: BaseException) -> bool:
    """A Rust panic is not an Exception, and its class cannot be imported."""
    return isinstance(error, cp.SolverError) or type(error).__name__ == "PanicException"
