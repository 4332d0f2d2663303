"""One solve of a CVXPY problem by CVXPY, and what each solver's raw answer tells beside it."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stderr, suppress
from io import StringIO
from math import inf
from typing import Any

import cvxpy as cp

from .settings import gap_that_was_set

_GUROBI_INTERRUPTED = 11
_CPLEX_INTERRUPTED = (13, 113, 114)  # of a continuous problem; with an integer point, and without


def solve_whole(problem: cp.Problem, solver: Any, settings: dict[str, Any]) -> tuple[str, float]:
    """Solve through CVXPY. Return the status, and the solver's own lower bound on the minimum."""
    verbose = settings.pop("verbose", False)
    with warnings.catch_warnings(action="ignore"):
        # A solver that cannot take the problem is the user's error, and not a failed solve.
        data, chain, inverse = problem.get_problem_data(solver, solver_opts=dict(settings))
        name = chain.solver.name()
        try:
            with _silenced() if name == cp.SCIP and not verbose else nullcontext():
                raw = chain.solve_via_data(problem, data, False, verbose, dict(settings))
            if _was_interrupted(name, raw):
                raise KeyboardInterrupt
            problem.unpack_results(raw, chain, inverse)
        except (cp.SolverError, ArithmeticError):
            return cp.SOLVER_ERROR, -inf
    if problem.status not in cp.settings.SOLUTION_PRESENT or problem.value is None:
        return problem.status, -inf
    is_optimal = problem.status == cp.OPTIMAL
    if (gap := _reported_gap(name, raw, problem.is_mixed_integer())) is not None:
        return problem.status, problem.value - gap
    if is_optimal and problem.is_mixed_integer():
        return problem.status, problem.value - gap_that_was_set(name, settings, problem.value)
    return problem.status, problem.value if is_optimal else -inf


def _was_interrupted(solver: str, raw: Any) -> bool:
    """Whether a solver that catches Ctrl-C itself has done so."""
    if solver == cp.SCIP:
        return bool(raw["scip_status"] == "userinterrupt")
    if solver == cp.GUROBI:
        return bool(raw["model"].Status == _GUROBI_INTERRUPTED)
    return solver == cp.CPLEX and raw["model"].solution.get_status() in _CPLEX_INTERRUPTED


def _reported_gap(solver: str, raw: Any, has_integers: bool) -> float | None:
    """Return by how much the solver's point may miss the optimum, if the solver tells."""
    if solver == cp.SCIP:
        return raw["model"].getPrimalbound() - raw["model"].getDualbound()
    if not has_integers:
        return None
    if solver == cp.HIGHS:
        return raw["info"].objective_function_value - raw["info"].mip_dual_bound
    if solver == cp.SCIPY:
        return raw["fun"] - raw["mip_dual_bound"]
    if solver == cp.GUROBI:
        return raw["model"].ObjVal - raw["model"].ObjBound
    if solver == cp.CPLEX:
        solution = raw["model"].solution
        return solution.get_objective_value() - solution.MIP.get_best_objective()
    return None


@contextmanager
def _silenced() -> Iterator[None]:
    """Silence the process's streams, to which SCIP's linear solver writes whatever it is told."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
    with ExitStack() as stack, open(os.devnull, "w") as nowhere:
        stack.enter_context(redirect_stderr(StringIO()))
        for descriptor in (1, 2):
            with suppress(OSError):  # a program without a console has neither
                stack.callback(os.close, saved := os.dup(descriptor))
                stack.callback(os.dup2, saved, descriptor)
                os.dup2(nowhere.fileno(), descriptor)
        yield
