"""A convex problem takes one solve, by CVXPY. An answer that does not check out is not used."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import inf, nan
from typing import Any

import cvxpy as cp
import numpy as np

from .._base.types import Array
from .._compile.instance import objective_value
from .._conic.solvers import convex_defaults, is_solver_failure
from .._lower.lower import sign_of
from .._search.evidence import Reason
from .._search.goal import Goal
from .._solution.report import Step
from .._solution.result import Result
from .journal import Journal
from .options import Options

_PROOFS = {cp.INFEASIBLE: (Reason.INFEASIBLE, inf), cp.UNBOUNDED: (Reason.UNBOUNDED, -inf)}


@dataclass(frozen=True)
class _Saddle:
    """A solution of: minimize x'Px / 2 + c'x + d subject to Ax + s = b, with s in the cones."""

    x: Array
    y: Array
    s: Array

    @classmethod
    def of(cls, raw: Any, solver: str) -> "_Saddle | None":
        if solver == cp.CLARABEL:
            return cls(np.array(raw.x), np.array(raw.z), np.array(raw.s))
        return cls(raw["x"], raw["y"], raw["s"]) if solver == cp.SCS else None

    def residual(self, data: dict[str, Any]) -> Array:
        return np.where(np.isfinite(data["b"]), data["A"] @ self.x + self.s - data["b"], 0)

    def is_ray(self, data: dict[str, Any], status: str) -> bool:
        """Is it the certificate that the status claims? Its terms must really cancel."""
        A = data["A"]
        if status == cp.INFEASIBLE:
            gain = -data["b"][self.y != 0] @ self.y[self.y != 0]
            residual, terms = A.T @ self.y, abs(A).T @ np.abs(self.y)
        else:
            gain, residual, terms = (
                -data["c"] @ self.x,
                A @ self.x + self.s,
                abs(A) @ np.abs(self.x),
            )
        largest = np.abs(residual).max(initial=0)
        return bool(gain > 0 and largest <= 1e-6 * min(gain, terms.max(initial=0)))

    def error(self, data: dict[str, Any]) -> float:
        """The duality gap, and what the residuals may hide."""
        gradient = data["c"] + (data["P"] @ self.x if "P" in data else 0) + data["A"].T @ self.y
        hidden = np.abs(gradient) @ np.abs(self.x) + np.abs(self.y) @ np.abs(self.residual(data))
        return float(abs(self.y[self.y != 0] @ self.s[self.y != 0]) + hidden)


@dataclass(frozen=True)
class _Prediction:
    """The Lagrangian at a saddle point, with the data of the parameters' present values."""

    saddle: _Saddle
    compile_data: Callable[[], Any]

    def value(self) -> float:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data, _, inverse = self.compile_data()
        x, y = self.saddle.x, self.saddle.y
        if data["A"].shape != (len(y), len(x)):
            return nan
        constant = np.asarray(inverse[-1][cp.settings.OFFSET]).item()
        curvature = x @ (data["P"] @ x) / 2 if "P" in data else 0.0
        return float(curvature + data["c"] @ x + constant + y @ self.saddle.residual(data))

    def gradient(self, parameter: cp.Parameter) -> None:
        return None


class ConvexRoute:
    """Solves a twin of the problem, so that the user's own keeps its caches."""

    def __init__(self, problem: cp.Problem) -> None:
        self._twin, self._sign = (
            cp.Problem(problem.objective, problem.constraints),
            sign_of(problem),
        )

    def solve(self, options: Options, journal: Journal) -> Result | None:
        """None if the solver failed or fell short, which leaves the problem to the search."""
        twin = self._twin
        solver, settings = convex_defaults(options.solver, twin.is_mixed_integer())
        settings |= options.solver_opts
        compile_data = partial(
            twin.get_problem_data, solver, solver_opts=dict(settings), **options.compile_opts
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data, chain, inverse = compile_data()
            start, name, saddle = time.perf_counter(), chain.solver.name(), None
            try:
                verbose = settings.pop("verbose", False)
                raw = chain.solve_via_data(twin, data, False, verbose, settings)
                twin.unpack_results(raw, chain, inverse)
                status, saddle = twin.status, _Saddle.of(raw, name)
            except BaseException as error:
                if not is_solver_failure(error):
                    raise
                status = cp.SOLVER_ERROR
        seconds = time.perf_counter() - start
        result = self._judge(status, saddle, data, options)
        if result is not None and result.status == cp.OPTIMAL and saddle is not None:
            result.prediction = _Prediction(saddle, compile_data)
        bounds = journal.bounds(result.lower, result.upper) if result else (-inf, inf)
        level = self._sign * result.value if result else nan
        journal.add(Step(level, nan, nan, "start", *bounds, status, name, seconds))
        return result

    def _judge(
        self, status: str, saddle: _Saddle | None, data: dict[str, Any], options: Options
    ) -> Result | None:
        if status in _PROOFS and (saddle is None or saddle.is_ray(data, status)):
            reason, end = _PROOFS[status]
            return Result(status, reason, "convex", end, end, end, self._twin.solution.dual_vars)
        if status != cp.OPTIMAL and (status != cp.OPTIMAL_INACCURATE or saddle is None):
            return None
        value, error = objective_value(self._twin.objective.expr, self._sign), 0.0
        if saddle is not None:
            error = saddle.error(data)
            costs = [np.abs(data["c"]).max(), abs(data["P"]).max() if "P" in data else 0.0]
            goal = Goal(options.eps, unit=100 * max(costs) or 1.0)
            if not error <= goal.tolerance(value - error, value + error):
                return None
        if value == inf:
            return None
        duals = self._twin.solution.dual_vars or {}
        return Result(cp.OPTIMAL, Reason.CONVERGED, "convex", value, value - error, value, duals)
