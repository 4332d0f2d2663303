"""What one solve tells the search, and who can be asked for it."""

from dataclasses import dataclass
from enum import Enum
from math import inf, isfinite, nan
from typing import Any, Protocol


class Reason(Enum):
    """Why a search ended."""

    CONVERGED = "the bracket closed"
    STEP_TEST = "the paper's two stopping tests held"
    TARGET = "a verified point reached the target"
    CALLBACK = "the callback asked to stop"
    MAX_ITERS = "max_iters was reached"
    NO_INTERVAL = "max_iters_interval_search was reached"
    INTERRUPTED = "the search was interrupted"
    STALLED = "the solver's accuracy could not narrow the bracket further"
    SOLVER_FAILED = "the solver failed again and again"
    INFEASIBLE = "no level is feasible"
    UNBOUNDED = "every level is feasible"
    ALL_INFEASIBLE = "every level tried was infeasible, far beyond the scale of the data"
    ALL_FEASIBLE = "every level tried was feasible, far beyond the scale of the data"


@dataclass(frozen=True)
class Evidence:
    """The outcome of one solve. Only `lower`, `upper` and `proof` may move the bracket."""

    level: float
    theta: float = nan
    slope: float = nan
    error: float = 0.0  # of theta
    lower: float = -inf  # proved: no point has a level below this
    upper: float = inf  # the level of `point`
    point: Any = None
    provisional: bool = False  # the point meets its level only to the solver's tolerance
    proof: Reason | None = None  # of infeasibility or unboundedness
    aside: bool = False  # the solve went to a certificate, and left the level untried
    failed: bool = False
    next_step: float = nan  # if theta has jumps: the next level above `upper` that differs from it
    status: str = ""
    solver: str = ""
    seconds: float = 0.0

    @property
    def root(self) -> float:
        """Where the tangent crosses zero, or NaN if there is no descending tangent."""
        usable = isfinite(self.theta) and -inf < self.slope < 0
        return self.level - self.theta / self.slope if usable else nan

    @property
    def stride(self) -> float:
        """The length of Newton's step."""
        return abs(self.root - self.level)


class Oracle(Protocol):
    """Evaluates theta."""

    def probe(self, level: float, lower: float, upper: float) -> Evidence:
        """Solve once, at `level`. The bracket so far says how much accuracy is needed."""

    def confirm(self, evidence: Evidence) -> float:
        """The level of the evidence's point after the final, dearer check; inf if it is void."""
