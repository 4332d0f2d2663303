"""The one description that every problem is lowered to.

    minimize   outer(t)
    subject to inner_k^-1(t) * b_k(x) - a_k(x) in K_k   for each branch k,
               x in X,

where `outer` and each `inner_k` are increasing. A maximization is held as a minimization.
"""

from dataclasses import dataclass, field
from math import inf

import cvxpy as cp

from .._base.trees import unmarked
from .._base.types import Array
from .._declare.membership import Membership
from .._declare.statement import Statement
from ..cones import _Cone
from .wrappers import Wrapper


@dataclass
class Branch:
    """One pencil t*b(x) - a(x) in K, with real b and a. `b` is None where it is all ones."""

    b: cp.Expression | None
    a: cp.Expression
    cone: _Cone
    wrappers: tuple[Wrapper, ...] = ()  # outermost first
    lowest: float = -inf  # no point has a level below this
    symmetric: bool = False  # b and a must be symmetric, beside the cone's own demand
    membership: Membership | None = None  # what it was split from, in the cone form
    level_sign: int = 0  # of the function of the level that multiplies b, if it is known
    covered: tuple[float, float] = (-inf, inf)  # the levels, inside the wrappers, that are convex


@dataclass
class Sublevel:
    """A branch held at fixed levels. Cone k takes its level from entry `owners[k]` of `bound`."""

    branch: Branch
    bound: cp.Expression
    owners: Array
    source: cp.Constraint


@dataclass
class Limit:
    """A constraint on the level alone."""

    branch: Branch
    source: cp.Constraint


@dataclass
class Model:
    """A lowered problem."""

    statement: Statement
    outer: tuple[Wrapper, ...] = ()
    branches: list[Branch] = field(default_factory=list)
    constraints: list[cp.Constraint] = field(default_factory=list)  # convex
    sublevels: list[Sublevel] = field(default_factory=list)
    is_strict: bool = True  # ratios and eigenvalues need b inside its cone, and not on its boundary
    # The rest is for the cone form, whose level is `orientation` times the variable `level`.
    orientation: int = 1
    limits: list[Limit] = field(default_factory=list)
    sources: list[tuple[cp.Constraint, list[Branch]]] = field(default_factory=list)
    epigraphs: list[tuple[Sublevel, Branch]] = field(
        default_factory=list
    )  # with the level's branch

    @property
    def sign(self) -> int:
        return self.statement.sign

    @property
    def level(self) -> cp.Variable | None:
        return None if self.statement.level is None else unmarked(self.statement.level)

    @property
    def has_pencils(self) -> bool:
        """Does a constraint of the user's multiply the level by a variable?"""
        return self.branches[0].membership is not None
