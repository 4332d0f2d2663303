"""A constraint on a ratio is solved as its closed set, where the denominator may be zero.

That changes no optimum if some point has all such denominators positive, since the segment from it
to any other point does too. So where the solution has a zero, such a point is looked for.
"""

import cvxpy as cp
import numpy as np

from .._cvxpy.internals import restore, snapshot
from .._cvxpy.printing import brief
from .._cvxpy.trees import holds, is_discrete
from .._model.declare.membership import dense
from .._model.declare.residual import objective_value
from .._model.lower.model import Model
from .._report.result import Result
from .._verify import TOLERANCE
from ..cones import Nonnegative

SHARES = (1e-10, 1e-13)  # of that segment: a step that is too short to change the value
HARMLESS = 1e-9  # of the value


def vanishing_denominators(model: Model) -> list[cp.Expression]:
    """Return the denominators in the constraints, if one is zero at the variables' values."""
    branches = (sublevel.branch for sublevel in model.sublevels)
    found = [
        own.b
        for own in branches
        if own.membership is None and own.b is not None and isinstance(own.cone, Nonnegative)
    ]
    found = [b for b in found if b.is_concave() and b.variables()]
    with np.errstate(all="ignore"):
        return found if any(not np.all(dense(b.value) > 0) for b in found) else []


def widest(model: Model, denominators: list[cp.Expression]) -> cp.Problem:
    """Return the problem of making all the denominators as positive as possible, up to one."""
    least, statement = cp.Variable(bounds=[None, 1]), model.statement
    fixed = [c for c in statement.constraints if not holds(c, model.level)]
    return cp.Problem(cp.Minimize(-least), [*fixed, *(b >= least for b in denominators)])


def refusal(denominators: list[cp.Expression]) -> Exception:
    return cp.error.DQCPError(
        f"No point was found at which {' and '.join(map(brief, denominators[:2]))}, a denominator "
        "in the constraints, is other than zero. So the problem is infeasible as it is written. "
        "If 0 / 0 should meet the constraint, multiply the denominator out."
    )


def step_inside(model: Model, solution: list, result: Result) -> None:
    """Move from the solution toward the point that the variables hold, if that costs nothing."""
    statement, inside = model.statement, snapshot(model.statement.variables)
    is_convex = not any(is_discrete(v) for v, _ in solution)
    for share in SHARES if is_convex else ():
        restore([(v, old + share * (new - old)) for (v, old), (_, new) in zip(solution, inside)])
        value = objective_value(statement.written_objective, model.sign)
        is_as_good = abs(value - result.value) <= HARMLESS * max(abs(result.value), 1)
        if is_as_good and statement.residual() <= TOLERANCE:
            result.value = result.upper = value
            return
    restore(solution)
