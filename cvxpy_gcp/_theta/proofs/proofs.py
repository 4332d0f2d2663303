"""The lower end of the bracket: which dual to take to the verifier, and for which level."""

from math import inf, isfinite, nan, nextafter
from typing import NamedTuple

from ..._search.evidence import Evidence
from ..._verify import Bound, Point, on_trust
from ..posing.brief import Brief
from ..posing.evaluation import CLEAR, Evaluation
from ..posing.programs import Formulation
from ..refinement.effort import Effort
from .certificates import CLOSING, Certificates, Proof

FINE = 1e-3  # of the closed width: a step may lie right at the root
# Of the level's size: how far a dual is carried from its own level, and how far in trouble. Beyond
# the first it seldom arrives, and another solve is cheaper.
CARRY, FARTHEST = 2e-3, 0.02
TELLING = 3.0  # times its error: a theta whose tangent is worth following
AMPLE = 4.0  # times the bracket: so much the subproblem may gain above the optimum


class Ends(NamedTuple):
    """The bracket before a solve, and the best point after it."""

    lower: float
    upper: float
    best: Point | None


class Proofs:
    """Keeps the last solve below the optimum, whose dual may yet close the bracket."""

    def __init__(self, brief: Brief, certificates: Certificates, may_carry: bool) -> None:
        self._certificates, self._goal, self._may_carry = certificates, brief.goal, may_carry
        self._may_skip = not brief.proves_every_level
        self._below: Evaluation | None = None
        self._root = self._reach = nan  # of its tangent: as it is, and allowing for its error
        self._carried: tuple[Evaluation, float] | None = None
        self.needs_digits = False  # no box has helped, so a dual must cancel to rounding
        self.closing: list[Evaluation] = []  # the dual that was carried, if the verifier took it

    def gap(self, level: float, lower: float) -> float:
        """How far the level may be above the optimum. Asking for more would inflate the point."""
        if self._below is None:
            return AMPLE * (level - lower)
        believed = self._below.setting.level
        gap = AMPLE * (level - (believed if lower < believed < level else lower))
        return min(gap, max(2 * abs(level - self._root), self._goal.width(level)))

    def proof(
        self, evaluation: Evaluation, evidence: Evidence, ends: Ends, effort: Effort
    ) -> Proof | None:
        """The best that this solve gives: by its own dual, or by an earlier one and its point."""
        if trusted := _trusted(evaluation, evidence.solver):
            return Proof(with_margin(trusted, evaluation.formulation))
        own = None
        if self._is_worth_proving(evaluation, evidence, ends):
            own = self._certificates.bound(evaluation, self._width(evidence), ends.best, effort)
            self.needs_digits = own is None or own.coverage is not None
        if evaluation.is_positive and evaluation.dual is not None and evidence.slope < 0:
            self._below, self._root = evaluation, evidence.root
            self._reach = evidence.root - CLEAR * evidence.error / evidence.slope
        lower = max(ends.lower, own.bound.level) if own else ends.lower
        return self._closing(Ends(lower, min(ends.upper, evidence.upper), ends.best), effort) or own

    def is_far_below(self, evidence: Evidence, upper: float) -> bool:
        """Its tangent shows the way, and a bound from it would soon be overtaken."""
        width = self._goal.width(evidence.level)
        is_far = not evidence.stride < CLEAR * width and upper - evidence.level > CLEAR * width
        return is_far and evidence.theta > TELLING * evidence.error

    def _is_worth_proving(self, evaluation: Evaluation, evidence: Evidence, ends: Ends) -> bool:
        if evaluation.dual is None:
            return False
        if evaluation.gain:  # theta is linear, so its dual reaches the optimum from any level
            return True
        pencil, upper = evaluation.setting.pencil, min(ends.upper, evidence.upper)
        if not (evaluation.theta > 0 and evidence.level < upper):
            return False
        # Where b may vanish, a first bound is needed to rule that out.
        has_point = ends.upper < inf or (pencil.is_strict and evidence.upper < inf)
        is_bracketed = has_point and ends.lower > -inf
        is_smooth = isfinite(evidence.root) and not pencil.is_stepwise
        return not (
            self._may_skip and is_bracketed and is_smooth and self.is_far_below(evidence, upper)
        )

    def _width(self, evidence: Evidence) -> float:
        """Of a closed bracket at the tangent's root."""
        root = evidence.root if isfinite(evidence.root) else evidence.level
        may_be_zero = abs(root * evidence.slope) <= CLEAR * evidence.error
        return self._goal.width(root, may_be_zero) * (FINE if self._goal.stepwise else 1)

    def _closing(self, ends: Ends, effort: Effort) -> Proof | None:
        """From the dual below, if its tangent points at the best point."""
        (lower, upper, best), below = ends, self._below
        if below is None or best is None or not self._may_carry or (below, upper) == self._carried:
            return None
        width = self._goal.width(upper)
        level = upper - CLOSING * width
        distance, size = abs(level - below.setting.level), max(abs(upper), self._goal.unit)
        if effort.is_thorough:
            is_worth_it = distance < FARTHEST * size and level < self._reach
        else:  # a tangent that points far past the best point belongs to another dual
            is_worth_it = distance < CARRY * size and 0 < self._root - level < distance / 2
            is_worth_it &= self._carried is None or self._carried[0] is not below
        is_tried = distance < width / 2 and lower < below.setting.level
        if is_tried or not (is_worth_it and lower < level):
            return None
        self._carried = below, upper
        effort = effort._replace(is_a_bonus=not effort.is_thorough)
        proof, moved = self._certificates.carried(below, level, width, best, effort)
        self.closing = [moved] if proof else self.closing
        return proof


def with_margin(bound: Bound, formulation: Formulation) -> Bound:
    """A solver's word is about the program that it saw."""
    if not formulation.margin:
        return bound
    note = f"The denominators were kept above {formulation.margin:g} of their natural size."
    return bound._replace(assumptions=(*bound.assumptions, note))


def _trusted(evaluation: Evaluation, solver: str) -> Bound | None:
    """From a solver that gives its own bound on theta, and no dual."""
    pencil, level = evaluation.setting.pencil, evaluation.setting.level
    if evaluation.claim > -inf and pencil.has_constant_b and pencil.height == 1:
        rate = evaluation.setting.units[0] * evaluation.formulation.xi[0] / (evaluation.b[0] or nan)
        if rate > 0 and not pencil.level_maps:  # theta is the objective, less the level
            return on_trust(level + rate * evaluation.claim, solver)
    if evaluation.claim > 0:
        return on_trust(max(nextafter(level, inf), pencil.next_step(level)), solver)
    return None
