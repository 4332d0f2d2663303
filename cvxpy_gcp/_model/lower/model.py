"""The one description that every problem is lowered to.

    minimize   outer(t)
    subject to inner_k^-1(t) * b_k(x) - a_k(x) in K_k   for each branch k,
               x in X,

where `outer` and each `inner_k` are increasing. A maximization is held as a minimization.
"""

from dataclasses import dataclass, field
from enum import Enum, auto
from math import inf

import cvxpy as cp

from ..._cvxpy.trees import unmarked
from ..._linalg.types import Array
from ...cones import _Cone
from ..declare.membership import Membership
from ..declare.statement import Statement
from .wrappers import Wrapper


class Grounds(Enum):
    """Why a constraint of X cuts off no point of the problem as it was written."""

    WRITTEN = auto()  # the user wrote it
    DOMAIN = auto()  # without it, one of the user's atoms is undefined
    DEFINITION = auto()  # new variables can meet it at every point of the atom's domain
    COVERED = auto()  # it holds at the levels that are searched, and any other level is an error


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
    imposed: list[tuple[cp.Constraint, Grounds]] = field(default_factory=list)  # all convex
    assumptions: list[str] = field(default_factory=list)  # for what is cut off without grounds
    sublevels: list[Sublevel] = field(default_factory=list)
    # The rest is for the cone form, whose level is `orientation` times the variable `level`.
    orientation: int = 1
    limits: list[Limit] = field(default_factory=list)
    sources: list[tuple[cp.Constraint, list[Branch]]] = field(default_factory=list)
    epigraphs: list[tuple[Sublevel, Branch]] = field(
        default_factory=list
    )  # with the level's branch

    def impose(self, constraints: list[cp.Constraint], grounds: Grounds) -> None:
        """Add constraints to X, with the grounds on which they cut off no solution."""
        self.imposed += [(constraint, grounds) for constraint in constraints]

    @property
    def constraints(self) -> list[cp.Constraint]:
        return [constraint for constraint, _ in self.imposed]

    @property
    def sign(self) -> int:
        return self.statement.sign

    @property
    def level(self) -> cp.Variable | None:
        return None if self.statement.level is None else unmarked(self.statement.level)

    @property
    def has_pencils(self) -> bool:
        """Whether a constraint of the user's multiplies the level by a variable."""
        return any(own.membership is not None and not own.b.is_zero() for own in self.branches)  # type: ignore[union-attr]
