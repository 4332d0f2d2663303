"""What a route returns, and the status that a search has earned."""

from dataclasses import dataclass, field
from math import inf, nan
from typing import Any, NamedTuple, Protocol

import cvxpy as cp

from .._search.bracket import Bracket
from .._search.evidence import Reason

_PROOFS = {
    Reason.INFEASIBLE: (cp.INFEASIBLE, inf),
    Reason.ALL_INFEASIBLE: (cp.INFEASIBLE_INACCURATE, inf),
    Reason.UNBOUNDED: (cp.UNBOUNDED, -inf),
    Reason.ALL_FEASIBLE: (cp.UNBOUNDED_INACCURATE, -inf),
}
FAR_ENOUGH = 10.0  # times the point's largest entry: a shorter radius gets a warning
_GAVE_UP = (Reason.STALLED, Reason.SOLVER_FAILED, Reason.STEP_TEST)


class Prediction(Protocol):
    """The optimal value near a solution, to first order in the parameters."""

    def value(self) -> float:
        """Return the optimal value at the parameters' present values, to first order."""

    def gradient(self, parameter: cp.Parameter) -> Any:
        """Return a quick gradient, which may miss some uses of the parameter, or None."""


class Radius(NamedTuple):
    """The distance within which a bound holds, around a point whose largest entry has `size`."""

    length: float = inf
    size: float = 0.0

    @property
    def is_short(self) -> bool:
        return self.length < FAR_ENOUGH * self.size

    def around(self, size: float) -> float:
        """Return the radius that holds around any other point of that size."""
        return max(self.length - self.size - size, 0.0)


class SideBound(NamedTuple):
    """A level that was ruled out by the bound of another problem."""

    level: float
    assumptions: tuple[str, ...] = ()
    radii: tuple[Radius, ...] = ()


class Unverified(NamedTuple):
    """The candidate that the variables hold, where no point has passed the verifier."""

    value: float
    residual: float


@dataclass
class Result:
    """A route's outcome, in values of sign * objective. The variables hold the point, if any."""

    status: str
    reason: Reason
    search: str
    value: float
    lower: float
    upper: float
    duals: dict[int, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # for the printed report
    prediction: Prediction | None = None
    residual: float = nan
    assumptions: tuple[str, ...] = ()
    rewrites: tuple[str, ...] = ()
    radius: Radius = Radius()  # around the point, or the origin  # noqa: RUF009
    side_radii: tuple[Radius, ...] = ()  # of bounds from other problems that this one rests on
    unverified: Unverified | None = None
    rests_on_a_level: bool = False  # the bound comes from ruling out one level, and not from limits

    @property
    def radii(self) -> tuple[Radius, ...]:
        """The result's own radius and those of its side solves."""
        return (self.radius, *self.side_radii)

    def as_bound(self, level: float) -> SideBound:
        """Return the result as a bound for a problem whose subproblem at `level` it solved."""
        return SideBound(level, self.assumptions, self.radii)

    def raise_if_interrupted(self) -> None:
        if self.reason is Reason.INTERRUPTED:
            raise KeyboardInterrupt


def conclude(reason: Reason, bracket: Bracket, search: str, value: float | None) -> Result:
    """Return the result of a search. `value` is that of the best point, if there is one."""
    result = _status(reason, bracket, search, value)
    records = bracket.proof and bracket.proof.bound, bracket.best and bracket.best.point
    result.assumptions = tuple(note for record in records if record for note in record.assumptions)
    if bracket.proof and isinstance(bracket.proof.bound, SideBound):
        result.side_radii = bracket.proof.bound.radii
    result.rests_on_a_level = bracket.floor < bracket.proved < inf
    return result


def _status(reason: Reason, bracket: Bracket, search: str, value: float | None) -> Result:
    """Return the status and the bounds that the search has earned."""
    goal = bracket.goal
    lower = goal.value(bracket.proved)
    if reason in _PROOFS:
        status, end = _PROOFS[reason]
        if reason is Reason.ALL_INFEASIBLE:
            return Result(status, reason, search, end, lower, inf)
        upper = goal.value(bracket.upper) if reason is Reason.ALL_FEASIBLE else end
        return Result(status, reason, search, end, end, upper)
    if value is None or abs(value) == inf:
        return Result(cp.SOLVER_ERROR, reason, search, nan, lower, inf)
    # The value may be a little better than its level, which allows for rounding.
    tolerance = goal.tolerance(min(lower, value), max(value, goal.value(bracket.upper)))
    if value < lower - tolerance and not goal.stepwise:
        lower = goal.value(bracket.floor)  # the point refutes the bound
    if -inf < lower and value - lower <= tolerance:
        reason = reason if reason is Reason.INTERRUPTED else Reason.CONVERGED
        return Result(cp.OPTIMAL, reason, search, value, lower, value)
    reason = Reason.STALLED if reason is Reason.CONVERGED else reason
    status = cp.OPTIMAL_INACCURATE if reason in _GAVE_UP else cp.USER_LIMIT
    return Result(status, reason, search, value, lower, value)
