"""The paper's subproblem as a CVXPY problem, for users to inspect and solve."""

import cvxpy as cp
import numpy as np

from ...cones import Nonnegative
from ..lower.model import Model, Sublevel
from .assemble import fixed_levels


def subproblem(model: Model, level: float) -> cp.Problem:
    r, relaxed = cp.Variable(name="r"), []
    for branch in model.branches:
        xi = branch.membership.real_xi() if branch.membership else 1.0
        relaxed.append(branch.cone._constrain(level * branch.b - branch.a + r * xi))  # type: ignore[operator]
    fixed = [constraint for sublevel in model.sublevels for constraint in _constraints(sublevel)]
    return cp.Problem(cp.Minimize(r), [*relaxed, *model.constraints, *fixed])


def _constraints(sublevel: Sublevel) -> list[cp.Constraint]:
    branch = sublevel.branch
    if branch.membership is not None:
        return [branch.cone._constrain(-branch.a)]
    levels = fixed_levels(sublevel)
    if (levels == -np.inf).any():
        return [cp.Constant(1) <= 0]
    (live,) = np.nonzero(levels < np.inf)
    if not len(live):
        return []
    if not isinstance(branch.cone, Nonnegative):
        return [branch.cone._constrain(levels[0] * branch.b - branch.a)]
    b = 1.0 if branch.b is None else cp.vec(branch.b, order="F")[live]
    return [cp.multiply(levels[live], b) >= cp.vec(branch.a, order="F")[live]]
