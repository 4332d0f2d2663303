"""Finds the route for a problem: as it is written if that will do, and else rewritten."""

from dataclasses import dataclass

import cvxpy as cp

from .._base.trees import fingerprint, holds, nodes
from .._declare.statement import Statement
from .._lower.dqcp import UnknownAtomError
from .._lower.explain import SignError
from .._lower.lower import lower
from .._rewrite.constants import keep_small_parts
from .._rewrite.rewrite import rewrite
from .journal import Journal
from .options import Options
from .pencils import PencilRoute
from .prover import SignProver
from .sublevels import SublevelRoute


@dataclass
class Choice:
    """A route, and what it rests on."""

    route: PencilRoute | SublevelRoute
    prover: SignProver | None = None

    @property
    def rewrites(self) -> tuple[str, ...]:
        if isinstance(self.route, SublevelRoute):
            return ()
        return tuple(self.route.model.statement.rewrites)


def choose(
    problem: cp.Problem, as_cone_form: bool, options: Options, journal: Journal | None
) -> Choice:
    """Raises an error that explains why, if there is none."""
    levels, errors = _readings(problem, as_cone_form), []
    try:
        return Choice(PencilRoute(lower(_statement(problem, levels[0]))))
    except (cp.error.DQCPError, UnknownAtomError) as error:
        as_written = error
    for level in levels:
        statement = _statement(problem, level)
        prover = SignProver(_statement(problem, level), options, journal)
        try:
            rewrite(statement, prover)
            return Choice(PencilRoute(lower(statement)), prover)
        except (cp.error.DQCPError, UnknownAtomError) as error:
            errors.append(_with_points(error, prover))
    if isinstance(as_written, UnknownAtomError):
        return Choice(SublevelRoute(problem, atom=str(as_written)))
    raise next((e for e in errors if not isinstance(e, UnknownAtomError)), as_written) from None


def _statement(problem: cp.Problem, level: cp.Variable | None) -> Statement:
    statement = Statement.of(problem)
    statement.level, statement.is_convex = level, statement.is_convex and level is None
    keep_small_parts(statement)
    return statement


def _readings(problem: cp.Problem, as_cone_form: bool) -> list[cp.Variable | None]:
    """In the order to try them: the level of the cone form, and None for DQCP."""
    objective = problem.objective.expr
    level, *others = objective.variables() or [cp.Variable()]
    if as_cone_form:
        return [level]
    if others or level.size > 1 or all(c.is_dqcp() for c in problem.constraints):
        return [None]
    holders = [c for c in problem.constraints if holds(c, level)]
    is_held = any(not c.is_dqcp() or _may_be_alias(c) for c in holders)
    is_monotone = sum(argument is level for node in nodes(objective) for argument in node.args) < 2
    return [level, None] if is_held and (objective.is_affine() or is_monotone) else [None, level]


def _may_be_alias(constraint: cp.Constraint) -> bool:
    sizes = [variable.size for variable in constraint.variables()]
    return isinstance(constraint, cp.constraints.Equality) and sizes == [1, 1]


def _with_points(error: Exception, prover: SignProver) -> Exception:
    """Adds where a denominator crosses zero."""
    if not isinstance(error, SignError):
        return error
    places = [prover.points.get(fingerprint(node), {}) for node in nodes(error.expression)]
    if not (found := next(filter(None, places), None)):
        return error
    words = {1: "negative", -1: "positive"}
    where = ", and ".join(f"{words[side]} {place}" for side, place in found.items())
    return cp.error.DQCPError(f"{error} The constraints let it cross zero: it is {where}.")
