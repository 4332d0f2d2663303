"""The main route: a search over the levels of a compiled model."""

from dataclasses import replace
from math import inf, nan

import cvxpy as cp

from .._cvxpy.internals import restore, snapshot
from .._linalg.threads import blas_threads_for
from .._model.compile.instance import Compilation, Instance
from .._model.compile.limits import covered_range
from .._model.declare.statement import Statement
from .._model.lower.lower import lower
from .._model.lower.model import Model
from .._options import Options
from .._oracles.base import Findings
from .._oracles.conic import ConicOracle
from .._report.journal import Journal
from .._report.report import Step
from .._report.result import Result
from . import closure
from .conclusion import concluded, search_name
from .interval import STOPPED
from .stages import Memory, Stages, make_oracle

NO_LEVEL = (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)


class PencilRoute:
    """Keeps a problem's compilation, and its last optimum for a warm start."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._compilation: Compilation | None = None
        self._memory = Memory({})

    @classmethod
    def to_find_a_point(cls, constraints: list[cp.Constraint]) -> "PencilRoute":
        return cls(lower(Statement.of(cp.Problem(cp.Minimize(0), constraints))))

    def instance(self, options: Options) -> Instance:
        if self._compilation is None or self._compilation.options != options.compile_opts:
            self._compilation = Compilation(self.model, options.compile_opts)
        return self._compilation.instance(options.eps)

    def search_name(self, options: Options) -> str:
        instance = self.instance(options)
        return search_name(instance, options.rule(instance.goal, self.model.sign).name)

    def oracle(self, instance: Instance, options: Options, needs_bound: bool = True) -> ConicOracle:
        """Return an oracle for a few solves at one level."""
        return make_oracle(
            Findings(instance),
            replace(options, warm_start=False),
            self._memory,
            needs_bound=needs_bound,
        )

    def solve(self, options: Options, journal: Journal) -> Result:
        """Solve the model, or raise if its optimum lies where it is not quasiconvex."""
        instance = self.instance(options)
        with blas_threads_for(instance.pencil.width):
            result = self._solve(instance, options, journal)
        (low, high), rewrites = covered_range(self.model), self.model.statement.rewrites
        if high < inf and result.status in NO_LEVEL and self._has_points(options, journal):
            raise cp.error.DQCPError(_UNCOVERED.format("none of them is feasible", rewrites[-1]))
        if low > -inf and result.lower <= instance.outer.value(low):
            if result.upper < inf:
                raise cp.error.DQCPError(
                    _UNCOVERED.format("the best of them is feasible", rewrites[-1])
                )
            result.lower = -inf  # nothing is known of the levels that were not searched
        result.assumptions += tuple(self.model.assumptions)
        if result.status in cp.settings.SOLUTION_PRESENT:
            self._leave_zero_denominators(result, options, journal)
        return result

    def _leave_zero_denominators(self, result: Result, options: Options, journal: Journal) -> None:
        """Move the solution off a zero denominator, or raise if every point has one."""
        if options.is_side_solve or not (
            denominators := closure.vanishing_denominators(self.model)
        ):
            return
        solution = snapshot(self.model.statement.variables)
        route = PencilRoute(lower(Statement.of(closure.widest(self.model, denominators))))
        if (
            not (found := route.solve_aside(options, journal)).upper < 0
            and found.reason not in STOPPED
        ):
            raise closure.refusal(denominators)
        if found.upper < 0:
            closure.step_inside(self.model, solution, result)
        else:
            restore(solution)

    def _has_points(self, options: Options, journal: Journal) -> bool:
        """Whether the convex constraints alone may be feasible."""
        convex = [c for c in self.model.statement.constraints if c.is_dcp()]
        return (
            PencilRoute.to_find_a_point(convex).solve_aside(options, journal).status
            != cp.INFEASIBLE
        )

    def solve_quietly(self, options: Options) -> tuple[Result, list[Step]]:
        """Solve a convex side problem without output, until its optimum's sign is known."""
        options = replace(
            options.for_side_solve(), callback=lambda step: step.lower > 0 or step.upper < 0
        )
        with Journal(options, sign=1) as own:
            result = self.solve(options, own)
        result.raise_if_interrupted()
        return result, own.steps

    def solve_aside(self, options: Options, journal: Journal | None) -> Result:
        """Solve a side problem as `solve_quietly` does, and count its solves in the journal."""
        result, steps = self.solve_quietly(options)
        if journal is not None:
            for step in steps:
                solve = step.status, step.solver, step.seconds
                journal.add(Step(nan, nan, nan, "certificate", -inf, inf, *solve))
        return result

    def _solve(self, instance: Instance, options: Options, journal: Journal) -> Result:
        return self.search(instance, options, journal)[0]

    def search(
        self,
        instance: Instance,
        options: Options,
        journal: Journal,
        is_monotone: bool = True,
        first: float | None = None,
    ) -> tuple[Result, ConicOracle | None]:
        """Search the levels. `first` is a level to start from, whatever the options say."""
        ending = Stages(instance, options, journal, self._memory, first).run(is_monotone)
        result, optimum = concluded(ending)
        self._memory.optimum = optimum or self._memory.optimum
        return result, ending.oracle


_UNCOVERED = (
    "The problem is convex only at some levels, and {}, so the optimum lies beyond them, where the "
    "problem is not quasiconvex. {} If a level of zero will do, state that bound on it."
)
