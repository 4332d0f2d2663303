"""The interval that is known to hold the optimal level."""

from math import inf

from .evidence import Evidence, Oracle
from .goal import ABSOLUTE, ZERO, Goal


class Bracket:
    """Bounds that move only on evidence, within the hard limits `floor` and `ceiling`.

    Superseded evidence is kept, because a later check may void the evidence that replaced it.
    If the problem is monotone, a level that is ruled out rules out all below it. Otherwise its
    feasible levels are only an interval, and that follows once a higher one has a point.
    """

    def __init__(
        self, goal: Goal, floor: float = -inf, ceiling: float = inf, is_monotone: bool = True
    ) -> None:
        self.goal, self.floor, self.ceiling = goal, floor, ceiling
        self.is_monotone = is_monotone
        self._proofs: list[Evidence] = []
        self._points: list[Evidence] = []
        self._positive: list[float] = []
        self._confirmed: Evidence | None = None
        self.best: Evidence | None = None  # the evidence with the best point
        self.lower, self.upper = floor, inf

    @property
    def is_one_sided(self) -> bool:
        """Whether the feasible levels are known to lie above those that were ruled out."""
        return self.is_monotone or self.best is not None or self.lower == inf

    @property
    def proved(self) -> float:
        """The lower bound to report."""
        return self.lower if self.is_one_sided else self.floor

    @property
    def believed(self) -> float:
        """A level below the optimum by its theta, proved or not. It only steers the search."""
        upper = self.upper
        room = upper - 2 * self.width(upper) if abs(upper) < inf else upper
        return max([self.lower, *(level for level in self._positive if level < room)])

    @property
    def proof(self) -> Evidence | None:
        """The evidence for `proved`, unless that is the floor."""
        return next((proof for proof in self._proofs if proof.lower == self.proved), None)

    @property
    def is_closed(self) -> bool:
        return self.goal.is_met(min(self.lower, self.upper), self.upper)

    @property
    def is_narrow(self) -> bool:
        """Whether no solver could narrow it, though a very steep objective may find it wide."""
        return self.upper - self.lower <= ZERO * self.goal.unit

    def width(self, level: float) -> float:
        """Return how far apart the ends of a closed bracket at `level` may be."""
        goal = self.goal
        is_tiny = abs(goal.value(level)) < ABSOLUTE
        return goal.width(level, is_tiny and goal.value(self.lower) <= 0 <= goal.value(self.upper))

    def with_goal(self, goal: Goal) -> "Bracket":
        """Return a bracket with the same proofs and points, and none of the unproved beliefs."""
        bracket = Bracket(goal, self.floor, self.ceiling, self.is_monotone)
        bracket._proofs, bracket._points = list(self._proofs), list(self._points)
        bracket._settle()
        return bracket

    def absorb(self, evidence: Evidence) -> None:
        if evidence.lower > -inf:
            self._proofs.append(evidence)
        if evidence.is_below:
            self._positive.append(evidence.level)
        self._offer(evidence, evidence.upper)
        self._settle()

    def confirm(self, oracle: Oracle) -> None:
        """Put the best point through the final check, until one is left that has passed it."""
        while (best := self.best) is not None and best is not self._confirmed:
            level = oracle.confirm(best)
            self._points = [point for point in self._points if point is not best]
            self._confirmed = self._offer(best, level)
            self._find_best()
        self._settle()
        while best and (proof := self.proof) and not oracle.upholds(proof, best):
            self._proofs = [other for other in self._proofs if other is not proof]
            self._settle()

    def _offer(self, evidence: Evidence, level: float) -> Evidence | None:
        if not level < inf or self._contradict(level, self.ceiling):
            return None
        is_bottomless = level == -inf == self.goal.value(self.floor)
        upper = level if is_bottomless else min(max(level, self.floor), self.ceiling)
        self._points.append(evidence._replace(upper=upper))
        return self._points[-1]

    def _find_best(self) -> None:
        self.best = min(reversed(self._points), key=lambda point: point.upper, default=None)
        self.upper = self.best.upper if self.best else inf

    def _settle(self) -> None:
        """Compute both ends. A bound that a point contradicts had a false assumption, and goes."""
        self._find_best()
        if self.best:
            self._proofs = [p for p in self._proofs if not self._contradict(p.lower, self.upper)]
        self.lower = max([self.floor, *(proof.lower for proof in self._proofs)])

    def _contradict(self, lower: float, upper: float) -> bool:
        return lower > upper and (upper == -inf or lower - upper > 0.1 * self.goal.width(upper))
