"""The solve method: check, choose a route, and leave the result where CVXPY leaves its own."""

import copy
import inspect
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np

from .._cvxpy import internals
from .._model.declare.checks import check_parameters
from .._model.declare.membership import dense
from .._model.declare.statement import sign_of
from .._options import Options
from .._oracles.refinement import NAME as REFINEMENT
from .._report import advice
from .._report.journal import Journal
from .._report.report import Report
from .._report.result import Result
from .._report.text import label
from .state import Solved, state_of


def decomposed(
    problem: cp.Problem,
    solver: Any = None,
    warm_start: bool = True,
    verbose: bool = False,
    **given: Any,
) -> float:
    """Solve the problem and return its value. This is ``problem.solve(method="decomposed")``."""
    start = time.perf_counter()
    options = Options.parse(
        {"solver": solver, "warm_start": warm_start, "verbose": verbose, **given}
    )
    state = state_of(problem)
    check_parameters(problem)
    with restored_on_error(problem), Journal(options, sign_of(problem)) as journal:
        result = state.solve(options, journal)
    if result.unverified and options.accept_unverified:
        result.status, (result.value, result.residual) = cp.OPTIMAL_INACCURATE, result.unverified
    size = _size(problem, result)
    report = journal.report(result, label(problem), size)
    _record(problem, result, report, time.perf_counter() - start)
    values = [copy.copy(internals.parameter_value(p)) for p in problem.parameters()]
    state.solved = Solved(problem.solver_stats, result.prediction, values)
    result.raise_if_interrupted()
    for message in [*result.warnings, *advice.caveats(result, report, options, size)]:
        warnings.warn(message, UserWarning, stacklevel=_callers_depth())
    if result.status == cp.SOLVER_ERROR:
        raise cp.SolverError(advice.failure(result, report, sign_of(problem)))
    return report.value


def leaves(problem: cp.Problem) -> list[cp.Expression]:
    """Return the variables, parameters and dual variables of the problem."""
    duals = [dual for constraint in problem.constraints for dual in constraint.dual_variables]
    return [*problem.variables(), *problem.parameters(), *duals]


@contextmanager
def restored_on_error(problem: cp.Problem) -> Iterator[None]:
    values = internals.snapshot(leaves(problem))
    try:
        yield
    except BaseException:
        internals.restore(values)
        raise


def _record(problem: cp.Problem, result: Result, report: Report, seconds: float) -> None:
    """Store the status, value, dual values and solver statistics in the problem."""
    solving = sum(step.seconds for step in report.steps)
    stats = {
        "solver_name": min(
            (step.solver for step in report.steps[::-1]),
            key=lambda name: name == REFINEMENT,
            default="",
        ),
        "solve_time": solving,
        "setup_time": seconds - solving,
        "num_iters": len(report.steps),
        "extra_stats": report,
    }
    value = None if result.status == cp.SOLVER_ERROR else report.value
    duals = result.duals if result.status in (cp.OPTIMAL, cp.INFEASIBLE) else {}
    internals.record(problem, result.status, value, duals, stats)


def _size(problem: cp.Problem, result: Result) -> float:
    """Return the size of the point's largest entry, or zero without a point."""
    if result.status not in cp.settings.SOLUTION_PRESENT:
        return 0.0
    values = (dense(internals.stored_value(variable)) for variable in problem.variables())
    return max((float(np.abs(value).max(initial=0)) for value in values), default=0.0)


def _callers_depth() -> int:
    """Return the stack level of the user's own line, where a warning should point."""
    frames = (frame for frame, _ in traceback.walk_stack(inspect.currentframe()))
    packages = (frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames)
    return next((k for k, name in enumerate(packages) if name not in ("cvxpy", "cvxpy_gcp")), 1)
