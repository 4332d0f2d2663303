"""What one solve tells the search, and who can be asked for it."""

from abc import ABC, abstractmethod
from enum import Enum
from math import inf, isfinite, nan
from typing import Any, NamedTuple


class Reason(Enum):
    """Why a search ended."""

    CONVERGED = "the bracket closed"
    STEP_TEST = "the paper's two stopping tests held"
    TARGET = "a verified point reached the target"
    CALLBACK = "the callback asked to stop"
    MAX_ITERS = "max_iters was reached"
    NO_INTERVAL = "max_iters_interval_search was reached"
    TIME_LIMIT = "time_limit was reached"
    INTERRUPTED = "the search was interrupted"
    STALLED = "the solver's accuracy could not narrow the bracket further"
    SOLVER_FAILED = "the solver failed again and again"
    INFEASIBLE = "no level is feasible"
    UNBOUNDED = "every level is feasible"
    ALL_INFEASIBLE = "no level that was tried is feasible, and there is no certificate"
    ALL_FEASIBLE = "every level tried was feasible, far beyond the scale of the data"


class Evidence(NamedTuple):
    """What one solve gave. Only `lower` and `upper`, which the verifier gave, move the bracket."""

    level: float
    theta: float = nan
    slope: float = nan
    error: float = 0.0  # of theta
    lower: float = -inf  # no point has a level below this; inf if there is no point at all
    upper: float = inf  # the level of `point`; -inf if every level is met
    bound: Any = None  # the verifier's record of `lower`
    point: Any = None  # and of `upper`
    coverage: Any = None  # the points for which `bound` is worth having, if not for all
    is_auxiliary: bool = False  # the solve went to a certificate, and left the level untried
    is_linear: bool = False  # theta is known to be, so its tangent holds however far it points
    failed: bool = False
    is_last: bool = False  # the oracle sees no use in going on
    next_step: float = nan  # if theta has jumps: the next level above `upper` that differs from it
    kind: str = ""  # of the step, if the oracle chose it and not the rule
    status: str = ""
    solver: str = ""
    seconds: float = 0.0

    @property
    def is_below(self) -> bool:
        """Whether theta is clearly positive."""
        return self.theta > 2 * self.error and not (self.failed or self.is_auxiliary)

    @property
    def root(self) -> float:
        """The level at which the tangent crosses zero, or NaN if it does not descend."""
        usable = isfinite(self.theta) and -inf < self.slope < 0
        return self.level - self.theta / self.slope if usable else nan

    @property
    def stride(self) -> float:
        """The length of Newton's step."""
        return abs(self.root - self.level)


class Oracle(ABC):
    """Evaluates theta."""

    @abstractmethod
    def probe(self, level: float, lower: float, upper: float) -> Evidence:
        """Solve once, at `level`. The bracket so far says how much accuracy is needed."""

    def confirm(self, evidence: Evidence) -> float:
        """Return the point's level after the final, costlier check, or inf if it fails."""
        return evidence.upper

    def upholds(self, proof: Evidence, best: Evidence) -> bool:
        """Whether the proof of a lower bound covers points as large as the best one."""
        return True

    def has_question(self, lower: float, upper: float) -> bool:
        """Whether a side solve is left that may find a proof, before the search gives up."""
        return False
