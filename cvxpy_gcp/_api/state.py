"""What is remembered about a problem between solves. It is kept beside the problem, not in it."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary, ref

import cvxpy as cp
import numpy as np

from .._cvxpy.internals import adopt, parameter_value, values_kept
from .._cvxpy.trees import fingerprint, is_discrete
from .._model.declare.checks import check_constants
from .._options import Options
from .._report.journal import Journal
from .._report.result import Prediction, Result
from .._routes.choice import Choice, RouteOptions, choose
from .._routes.quadratic import QuadraticRoute
from .fix import fix

MOST_SCALARS = 4  # that are tried for the advice in a refusal


@dataclass
class Solved:
    """The last solve, for `sensitivity`."""

    stats: Any
    prediction: Prediction | None
    parameter_values: list[Any] = field(default_factory=list)


class State:
    """A problem's route, which is chosen again only if what it rests on has changed."""

    def __init__(self, problem: cp.Problem, as_cone_form: bool) -> None:
        adopt(problem)
        check_constants(problem)
        self._problem, self._as_cone_form = ref(problem), as_cone_form
        self._choice: Choice | None = None
        self._chosen_for: tuple[RouteOptions, list[Any]] | None = None
        self._proved_at: Hashable = None  # the parameters' values
        self.solved: Solved | None = None

    def choice(self, options: Options, journal: Journal | None = None) -> Choice:
        """Return the route, chosen again only if the options or the proved signs changed."""
        problem, choice = self._problem(), self._choice
        route_options = RouteOptions.of(problem, self._as_cone_form, options)
        self._choice, chosen_for = None, (route_options, _exponents(problem))
        if chosen_for != self._chosen_for:
            choice = None
        if choice and choice.prover and _values(problem) != self._proved_at:
            choice = choice if choice.prover.still_holds(options, journal) else None
        try:
            choice = choice or choose(problem, route_options, options, journal)
        except cp.error.DQCPError as refusal:
            refusal.args = (f"{refusal}{_about_line_search(problem, options)}",)
            raise
        self._choice, self._chosen_for = choice, chosen_for
        self._proved_at = _values(problem) if choice.prover else None
        return choice

    def plan(self, options: Options) -> tuple[tuple[str, ...], str]:
        """Return the rewrites and the kind of search that a solve would use."""
        if not self._as_cone_form and QuadraticRoute.is_needed(self._problem(), options.solver):
            return (), "convex"
        choice = self.choice(options)
        return choice.rewrites, choice.route.search_name(options)

    def solve(self, options: Options, journal: Journal) -> Result:
        if not self._as_cone_form and QuadraticRoute.is_needed(self._problem(), options.solver):
            return QuadraticRoute(self._problem()).solve(options, journal)
        choice = self.choice(options, journal)
        result = choice.route.solve(options, journal)
        result.rewrites = choice.rewrites
        if choice.prover:
            result.assumptions = (*choice.prover.assumptions, *result.assumptions)
            result.side_radii += tuple(choice.prover.radii)
        return result


def _about_line_search(problem: cp.Problem, options: Options) -> str:
    """Return the advice to search over a scalar, if fixing one makes the problem acceptable."""
    variables, in_objective = problem.variables(), problem.objective.variables()
    if len(variables) < 2:
        return ""
    level = in_objective[0] if len(in_objective) == 1 else None
    scalars = [
        v
        for v in variables
        if v is not level and v.size == 1 and v.is_real() and not is_discrete(v)
    ]
    for scalar in scalars[:MOST_SCALARS]:
        sign = -1 if scalar.is_nonpos() else 1
        parameter = cp.Parameter(scalar.shape, nonneg=sign > 0, nonpos=sign < 0)
        with suppress(cp.error.DQCPError, cp.SolverError, ValueError), values_kept(variables):
            parameter.value = scalar.project(np.full(scalar.shape, sign / 2))
            fixed = fix(problem, {scalar: parameter})
            choose(fixed, RouteOptions.of(fixed, False, options), options, None)
            return (
                f"\nWith {scalar} fixed, the problem is accepted. To optimize over it too, call "
                f"gcp.line_search(problem, {scalar}, low, high) on a plain cp.Problem."
            )
    return ""


def _values(problem: cp.Problem) -> Hashable:
    return fingerprint([parameter_value(parameter) for parameter in problem.parameters()])


def _exponents(problem: cp.Problem) -> list[Any]:
    """Return the power cones' exponents, which are compiled as numbers even if parameters."""
    cones = [c for c in problem.constraints if isinstance(c, cp.PowCone3D | cp.PowConeND)]
    return [np.ravel(cone.alpha.value).tolist() for cone in cones]


class ConeForm:
    """Marks a class of problems as being in the cone form, whatever else they could be read as."""


_STATES: "WeakKeyDictionary[cp.Problem, State]" = WeakKeyDictionary()


def state_of(problem: cp.Problem) -> State:
    """Return the problem's state. A copied or unpickled problem starts with a new one."""
    if problem not in _STATES:
        _STATES[problem] = State(problem, isinstance(problem, ConeForm))
    return _STATES[problem]
