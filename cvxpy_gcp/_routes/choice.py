"""Finds the route for a problem. Of its readings, one that adds no constraint comes first."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain
from typing import NamedTuple

import cvxpy as cp

from .._cvxpy.internals import takes_cones
from .._cvxpy.trees import fingerprint, holds, nodes, unpromoted
from .._model.declare.statement import Statement
from .._model.lower.cone_form import StructureError
from .._model.lower.dqcp import UnknownAtomError
from .._model.lower.explain import SignError
from .._model.lower.lower import lower
from .._model.rewrite.constants import keep_small_parts
from .._model.rewrite.rewrite import rewrite
from .._model.rewrite.ties import eliminate_epigraph_variables, has_epigraph_variables
from .._options import Options
from .._report.journal import Journal
from .cone_form import ConeFormRoute
from .fixed_levels import FixedLevelRoute
from .pencils import PencilRoute
from .prover import SignProver
from .sublevels import SublevelRoute

_REFUSALS = (cp.error.DQCPError, UnknownAtomError)


@dataclass
class Choice:
    """A route, and the signs that it rests on."""

    route: PencilRoute | SublevelRoute | FixedLevelRoute
    prover: SignProver | None = None

    @property
    def rewrites(self) -> tuple[str, ...]:
        if isinstance(self.route, SublevelRoute):
            return ()
        return tuple(self.route.model.statement.rewrites)


class RouteOptions(NamedTuple):
    """All of the options that the choice depends on."""

    is_declared: bool  # as a GeneralizedConeProblem
    prefers_cone_form: bool
    trusts_interval: bool

    @classmethod
    def of(cls, problem: cp.Problem, is_declared: bool, options: Options) -> "RouteOptions":
        if is_declared:
            return cls(is_declared=True, prefers_cone_form=True, trusts_interval=False)
        if all(constraint.is_dqcp() for constraint in problem.constraints):
            return cls(is_declared=False, prefers_cone_form=False, trusts_interval=False)
        # DQCP reads a product as a second-order cone, where the cone form stays linear.
        lacks_cones = options.solver is not None and not takes_cones(options.solver)
        prefers_cone_form = bool(options.b_in_cone) or lacks_cones or problem.is_mixed_integer()
        return cls(False, prefers_cone_form, options.b_in_cone is False)


class _Reading(NamedTuple):
    """One way to read a problem: as DQCP or in cone form, and with or without rewriting."""

    level: cp.Variable | None = None  # of the cone form; None for DQCP
    is_rewritten: bool = True
    drops_epigraph_variables: bool = False


def choose(
    problem: cp.Problem, route_options: RouteOptions, options: Options, journal: Journal | None
) -> Choice:
    """Return the route for the problem, or raise an error that explains why it has none."""
    level = _level(problem, route_options)
    errors: list[tuple[_Reading, Exception]] = []
    shared = cache(lambda: SignProver(_statement(problem, None), options, journal))
    for reading in chain(
        _readings(problem, level, route_options), _last_reading(problem, route_options)
    ):
        prover = shared().anew() if reading.is_rewritten else None
        try:
            return _read(problem, reading, route_options, prover)
        except _REFUSALS as error:
            errors.append((reading, _with_points(error, prover) if prover else error))
    as_written = next(error for reading, error in errors if not reading.is_rewritten)
    if isinstance(as_written, UnknownAtomError):
        return Choice(SublevelRoute(problem, atom=str(as_written)))
    refusal = _most_telling(errors)
    if level is None or not (choice := _at_fixed_levels(problem, level, shared().anew())):
        raise refusal from None
    if route_options.trusts_interval:
        return choice
    where = "in a plain cp.Problem, " if route_options.is_declared else ""
    raise StructureError(f"{refusal} {_CONVEX_AT_EACH_LEVEL.format(level, where)}") from None


def _read(
    problem: cp.Problem, reading: _Reading, route_options: RouteOptions, prover: SignProver | None
) -> Choice:
    statement = _statement(problem, reading.level)
    as_written = replace(statement)
    if reading.drops_epigraph_variables:
        eliminate_epigraph_variables(statement)
    if prover:
        rewrite(statement, prover)
    if reading.level is None:
        return Choice(PencilRoute(lower(statement)), prover)
    return Choice(ConeFormRoute(lower(statement), as_written, route_options.is_declared), prover)


def _at_fixed_levels(problem: cp.Problem, level: cp.Variable, prover: SignProver) -> Choice | None:
    statement = _statement(problem, level)
    try:
        rewrite(statement, prover)
        return Choice(FixedLevelRoute(statement), prover)
    except _REFUSALS:
        return None


def _statement(problem: cp.Problem, level: cp.Variable | None) -> Statement:
    statement = Statement.of(problem)
    statement.level, statement.is_convex = level, statement.is_convex and level is None
    keep_small_parts(statement)
    return statement


def _level(problem: cp.Problem, route_options: RouteOptions) -> cp.Variable | None:
    """Return the variable that could be the level of a cone form, or None."""
    level, *others = problem.objective.variables() or [cp.Variable()]
    if route_options.is_declared:
        return level
    is_scalar = not others and level.size == 1
    return level if is_scalar and not all(c.is_dqcp() for c in problem.constraints) else None


def _readings(
    problem: cp.Problem, level: cp.Variable | None, route_options: RouteOptions
) -> list[_Reading]:
    """Return the ways to read the problem, in the order to try them."""
    dqcp = [_Reading(is_rewritten=False), _Reading()]
    cone_form = [] if level is None else [_Reading(level, is_rewritten=False), _Reading(level)]
    if route_options.is_declared:
        return cone_form
    may_be_dqcp = all(c.is_dqcp() or _has_constant_side(c) for c in problem.constraints)
    if _is_held(problem, level) and (route_options.prefers_cone_form or not may_be_dqcp):
        return [*cone_form, *dqcp]
    return [*dqcp, *cone_form]


def _last_reading(problem: cp.Problem, route_options: RouteOptions) -> Iterator[_Reading]:
    if not route_options.is_declared and has_epigraph_variables(problem):
        yield _Reading(drops_epigraph_variables=True)


def _is_held(problem: cp.Problem, level: cp.Variable | None) -> bool:
    """Whether the level stands once in the objective, and in a constraint outside DQCP."""
    holders = [c for c in problem.constraints if holds(c, level)]
    if not any(not c.is_dqcp() or _may_be_alias(c) for c in holders):
        return False
    objective = problem.objective.expr
    uses = [argument for node in nodes(objective) for argument in node.args if argument is level]
    return objective.is_affine() or len(uses) < 2


def _has_constant_side(constraint: cp.Constraint) -> bool:
    is_inequality = type(constraint) in (cp.constraints.Inequality, cp.NonNeg, cp.NonPos)
    return is_inequality and sum(not side.is_constant() for side in constraint.args) == 1


def _may_be_alias(constraint: cp.Constraint) -> bool:
    sizes = [variable.size for variable in constraint.variables()]
    return isinstance(constraint, cp.constraints.Equality) and sizes == [1, 1]


def _most_telling(errors: list[tuple[_Reading, Exception]]) -> Exception:
    """Return the error of the first rewritten reading, which the user likeliest meant."""
    known = [(reading, e) for reading, e in errors if not isinstance(e, UnknownAtomError)]
    return next((error for reading, error in known if reading.is_rewritten), known[0][1])


def _with_points(error: Exception, prover: SignProver) -> Exception:
    """Return the error, with the points at which a denominator takes each sign."""
    if not isinstance(error, SignError):
        return error
    denominator = unpromoted(error.expression)
    if not (found := prover.points.get(fingerprint(denominator))):
        return error
    words = {1: "negative", -1: "positive"}
    where = ", and ".join(f"{words[side]} {place}" for side, place in found.items())
    subject = "The constraints" if prover.uses_all_constraints else "The convex constraints alone"
    if len(found) == 2 and denominator.size == 1:
        return cp.error.DQCPError(f"{error} {subject} let it cross zero: it is {where}.")
    entry = "it" if denominator.size == 1 else "an entry"
    return cp.error.DQCPError(f"{error} {subject} let {entry} be {where}.")


_CONVEX_AT_EACH_LEVEL = (
    "The problem is convex at each fixed value of {}, though. If its feasible values are an "
    "interval, solve it {}with b_in_cone=False."
)
