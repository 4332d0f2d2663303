"""Answers each of the search's questions with one conic solve of the paper's subproblem."""

from dataclasses import dataclass, replace
from functools import partial
from math import inf, isfinite, nan

import numpy as np

from .._linalg.types import Array
from .._refine.polish import Effort
from .._search.evidence import Evidence
from .._solvers.program import Outcome, Program, Reply
from .._solvers.solvers import Solvers
from .._subproblem.evaluation import CLEAR, Evaluation, certificate_of
from .._subproblem.interior import VANISHED, Face
from .._subproblem.poser import Poser
from .._subproblem.precision import Precision
from .._subproblem.programs import Formulation, LevelRows, level_program
from .._verify import Flaw, Point
from .base import Findings, PencilOracle
from .faces import Faces
from .fixed_integers import with_best_continuous_part
from .side_problems import SideProblems
from .tangents import Tangents, is_far_below

NOISE = 1e-4  # a solve whose error exceeds this, and theta too, has failed
FAR_BELOW = 1e-2  # a theta at which a singular b is usual, and has not flattened it
GAIN = 0.01  # share of the closed width: a smaller step of the upper bound is none
AMPLE = 4.0  # times the bracket: so much the subproblem may gain above the optimum
INTEGER_MARGIN = 1e-5  # keeps an integer problem's denominators off zero, in their natural units


@dataclass(frozen=True)
class OracleConfig:
    """What a conic oracle is told, once."""

    xi: Array | None = None  # if given, theta is the paper's, and stays one function
    start: tuple[Array, Array | None] | None = None  # an earlier optimum and its dual
    starts_near: bool = False  # the optimum, so that no solve is only to show the way
    needs_bound: bool = True  # or else any point will do
    needs_only_sign: bool = False  # of the optimum, so a positive bound may keep a wide margin
    proves_every_level: bool = False  # and not only those near the optimum
    may_drop_b: bool = False  # if b in K seems to leave no level, another search does without it


class ConicOracle(PencilOracle):
    """Gives theta and its slope from a conic solver, with any point and bound that it verifies.

    A solve that should have moved the bracket and has not is a *trouble*. After `patience` of
    them, or after `most_solves`, the oracle gives way to the next method. Until then, and where
    there is none, it makes do with the fallbacks in `_fall_back`.
    """

    def __init__(self, findings: Findings, config: OracleConfig, solvers: Solvers) -> None:
        super().__init__(findings)
        self._config, self._solvers = config, solvers
        self._pencil = pencil = findings.instance.scaled.pencil
        self._poser = Poser(pencil, config.xi, solvers.is_simplex)
        is_adaptive = config.xi is None
        if config.start and is_adaptive:
            self._poser.start_at(*config.start)
        may_be_rough = is_adaptive and not config.starts_near
        self._precision = Precision(solvers, pencil, self._goal, may_be_rough)
        # For the simplex method, one more solve is cheaper than carrying a dual to another level.
        self._tangents = Tangents(
            findings, is_adaptive and not solvers.is_simplex, config.needs_only_sign
        )
        self._side_problems, self._faces = SideProblems(findings, solvers), Faces(findings, solvers)
        self._most_troubles = self._most_solves = inf
        self.evaluations: list[Evaluation] = []
        self.has_seen_b_outside = False  # of its cone, at a point that meets its level
        self._last, self._last_flaw = Evidence(nan), Flaw.OUTSIDE_X
        self._has_failed = False
        self.is_cut_short = False  # b in K leaves no point, and another search does without it
        self._troubles, self._remedy = 0, ""  # the second is shown with the next solve

    @np.errstate(all="ignore")  # what overflows is no proposal, and the verifier refuses it
    def probe(self, level: float, lower: float, upper: float) -> Evidence:
        try:
            evidence = self._probe(level, lower, upper)
        except np.linalg.LinAlgError:
            self._troubles += 1
            evidence = Evidence(level, failed=True, status="overflow", solver=self._solvers.name)
        is_spent = len(self.evaluations) >= self._most_solves and not evidence.is_linear
        gives_way = self._troubles >= self._most_troubles or is_spent
        return evidence._replace(is_last=True) if gives_way else evidence

    def give_way_after(self, troubles: float, solves: float = inf) -> None:
        """End the search after so many more troubles, or so many solves of a curved theta."""
        self._most_troubles, self._most_solves = self._troubles + troubles, solves

    def confirm(self, evidence: Evidence) -> float:
        level = super().confirm(evidence)
        self._troubles += level == inf
        return level

    def has_question(self, lower: float, upper: float) -> bool:
        self._side_problems.insist()
        question = self._side_problems.next_question(self._goal.value(lower), upper)
        return self._faces.is_due or question is not None

    @property
    def is_normalized(self) -> bool:
        return self._poser.is_normalized

    @property
    def root(self) -> float:
        """The root of the last tangent from below the optimum; NaN if there was none."""
        return self._tangents.below.root if self._tangents.below else nan

    @property
    def has_vanishing_b(self) -> bool:
        """Whether a point with b = 0 has been found, which meets every level."""
        return self._side_problems.has_vanishing_b

    def papers_point(self, reach: float) -> Array | None:
        """Return the last iterate if it is at a root. The paper's tests also hold on a plateau."""
        last, reach = self._last, reach * self._goal.width(self._last.level)
        is_at_root = abs(last.theta) + last.error <= -last.slope * reach
        if not is_at_root:
            return None
        if self._last_flaw is Flaw.OUTSIDE_X:  # it is not corrected if an earlier point is as good
            best = self._points.best
            return best.z if best and best.level <= last.level + reach else None
        if self._pencil.is_strict and not abs(last.upper - last.level) <= reach:
            return None
        return (
            last.point.z if last.point else self._instance.scaled.columns * self.evaluations[-1].z
        )

    @property
    def _effort(self) -> Effort:
        is_last_resort = self._troubles > 0
        return (Effort.thorough if is_last_resort else Effort.quick)(self._solvers.deadline)

    def _probe(self, level: float, lower: float, upper: float) -> Evidence:
        if self._faces.is_due:
            evidence, point = self._faces.search(level)
            return self._with(evidence, point)
        if question := self._side_problems.next_question(self._goal.value(lower), upper):
            return self._side_problems.answer(question, level)
        is_normalized, evidence = self.is_normalized, self._theta(level, lower, upper)
        self._side_problems.note(evidence, is_normalized)
        self._solvers.note(evidence.failed)
        return evidence

    def _theta(self, level: float, lower: float, upper: float) -> Evidence:
        """Solve the subproblem at `level`, and return theta with any point and bound."""
        setting = LevelRows.at(level, self._pencil, self._poser.frame)
        formulation, worth = self._poser.formulation(setting, self._gap(level, lower))
        program = level_program(setting, formulation)
        accuracy = self._precision.accuracy(setting, upper - lower)
        reply, bias = self._solve(program, accuracy)
        status = f"{reply.status} ({self._remedy})" if self._remedy else reply.status
        evidence = Evidence(
            level, status=status, solver=self._solvers.name, seconds=self._solvers.seconds
        )
        self._remedy = ""
        if not reply.has_point:
            return self._without_point(evidence, setting, formulation, reply, upper)

        self.evaluations.append(
            evaluation := Evaluation.of(setting, formulation, program, reply, bias)
        )
        self._precision.note(evaluation)
        evidence, flaw = self._with_point(evidence, evaluation, worth, upper)
        if evidence.upper > -inf and (flaw or self._config.needs_bound):
            evidence = self._with_bound(evidence, evaluation, flaw, lower, upper)
        self._last, self._last_flaw = evidence, flaw or Flaw.SHORT
        return evidence

    def _solve(self, program: Program, accuracy: float) -> tuple[Reply, float]:
        """Solve on the face and with the penalty, if any. Also return what the penalty cost."""
        prices = self._poser.slack_prices(program)
        posed = program if prices is None else replace(program, penalty=program.pull(prices))
        if self._faces.is_imposed:
            face = Face.of(posed, self._faces.zeros)
            reply = face.back(self._solvers.solve(face.program, accuracy))
        else:
            reply = self._solvers.solve(posed, accuracy)
        if prices is None or not reply.has_point or reply.dual is None or reply.primal is None:
            return reply, 0.0
        cost = abs(float(prices @ program.rows(reply.primal)))
        return reply._replace(dual=reply.dual - prices), cost

    def _gap(self, level: float, lower: float) -> float:
        """Return how far the level may be above the optimum. More would inflate the point."""
        if (below := self._tangents.below) is None:
            return AMPLE * (level - lower)
        believed = below.setting.level
        gap = AMPLE * (level - (believed if lower < believed < level else lower))
        return min(gap, max(2 * abs(level - below.root), self._goal.width(level)))

    def _with_point(
        self, evidence: Evidence, evaluation: Evaluation, worth: float, upper: float
    ) -> tuple[Evidence, Flaw | None]:
        """Add theta, its slope and the iterate's point. `worth` is the theta for r = 1."""
        level, slope = evidence.level, self._clear_slope(evaluation, upper)
        if slope < 0 and evaluation.dual is not None:
            scaled, posed = self._instance.scaled, (evaluation.setting, evaluation.formulation)
            self._points.price_by(certificate_of(scaled, *posed, evaluation.dual))
        point = self._point(evaluation, inf if evaluation.is_positive else level)
        if isinstance(point, Point) and len(self._pencil.integers):
            verify, deadline = partial(self._point, target_level=inf), self._solvers.deadline
            point = with_best_continuous_part(point, evaluation, verify, self._goal, deadline)
        if isinstance(point, Point) and evaluation.dual is None and point.level != level:
            slope = -evaluation.theta / (point.level - level)  # Dinkelbach's step
        theta, slope, error = (worth * part for part in (evaluation.theta, slope, evaluation.error))
        evidence = evidence._replace(
            theta=theta, slope=slope, error=error, is_linear=evaluation.is_linear
        )
        if self._precision.is_rough:
            evidence = evidence._replace(error=worth * evaluation.gap)
        evidence = self._with(evidence, self._faces.pole(evaluation) or point)
        return evidence, point if isinstance(point, Flaw) else None

    def _point(self, evaluation: Evaluation, target_level: float) -> Point | Flaw:
        units = evaluation.setting.frame.columns
        return self._points.corrected(evaluation.z, units, target_level, self._effort)

    def _clear_slope(self, evaluation: Evaluation, upper: float) -> float:
        """Return the slope, or zero if it is lost in noise over the level's size or the bracket."""
        level = evaluation.setting.level
        size = max(abs(level), self._goal.unit, upper - level if upper < inf else 0.0)
        is_clear = abs(evaluation.slope) * size > CLEAR * evaluation.error or evaluation.is_linear
        return evaluation.slope if is_clear or not isfinite(evaluation.slope) else 0.0

    def _with_bound(
        self,
        evidence: Evidence,
        evaluation: Evaluation,
        flaw: Flaw | None,
        lower: float,
        upper: float,
    ) -> Evidence:
        """Add the dual's bound. Follow a solve that moved the bracket or showed the way."""
        level, width = evidence.level, self._goal.width(evidence.level)
        is_far = is_far_below(evidence, min(upper, evidence.upper), width)
        if not self._precision.is_rough:
            is_bracketed = isfinite(min(upper, evidence.upper) - lower) and isfinite(evidence.root)
            is_wanted = self._config.proves_every_level or self._pencil.is_stepwise
            is_wanted |= not (is_bracketed and is_far)
            best = min(upper, evidence.upper)
            proof = self._tangents.proof(evaluation, evidence.solver, best, is_wanted, self._effort)
            evidence = self._with(evidence, proof)

        is_hopeless = evidence.is_below and evidence.slope == 0 and evidence.upper == upper == inf
        if is_hopeless and self._poser.b_margin is not None and self._gives_up_b():
            return evidence._replace(is_last=True)
        self.has_seen_b_outside |= flaw is Flaw.OUTSIDE_DOMAIN and evaluation.is_outside
        if flaw is Flaw.OUTSIDE_DOMAIN or (flaw is Flaw.SINGULAR and evaluation.is_outside):
            if self._impose_b():
                return evidence
        elif flaw is Flaw.SINGULAR and len(self._pencil.integers):
            self._poser.b_margin, self._remedy = INTEGER_MARGIN, "b in cone"
            return evidence
        is_better = evidence.upper <= level + width and evidence.upper < upper - GAIN * width
        has_taught = evidence.lower > level or is_better or is_far or self._precision.is_rough
        is_degenerate = self._is_degenerate(evaluation)
        if has_taught and not (flaw and is_degenerate):
            self._poser.follow(evaluation)
            return evidence
        return self._fall_back(evidence, evaluation, flaw, is_degenerate)

    def _is_degenerate(self, evaluation: Evaluation) -> bool:
        """Whether a direction or a singular b has met <eta, b> = 1, which flattens theta."""
        is_usual = evaluation.theta > FAR_BELOW and not evaluation.is_outside
        is_odd = evaluation.is_direction or evaluation.is_nearly_singular
        return self.is_normalized and is_odd and not is_usual

    def _impose_b(self) -> bool:
        """Add b in K, unless it is there. A bound holds without it, so it waits until needed."""
        if self._poser.b_margin is not None:
            return False
        self._poser.b_margin, self._remedy = 0.0, "b in cone"
        return True

    def _fall_back(
        self, evidence: Evidence, evaluation: Evaluation, flaw: Flaw | None, is_degenerate: bool
    ) -> Evidence:
        """Count a trouble, and take the first remedy that applies."""
        self._troubles += 1
        self._precision.may_be_rough = False
        if is_degenerate:
            self._renormalize(self._pencil.is_strict and evaluation.is_nearly_singular)
            return evidence._replace(slope=nan, is_auxiliary=True)  # that theta had another root
        self._poser.follow(evaluation)
        needs_dual = evaluation.theta > evaluation.error - evaluation.bias
        self._poser.has_penalty = not needs_dual  # it blurs the dual
        is_flat = evidence.slope == 0 and abs(evaluation.theta) < VANISHED
        if self._faces.impose(self._poser.is_adaptive and not needs_dual):
            self._remedy = "face" if self._faces.is_imposed else "whole cones"
        elif (is_flat or (flaw and not needs_dual and self._troubles > 1)) and self._faces.ask():
            pass
        else:
            self._vary()
        return evidence._replace(failed=evaluation.error > max(NOISE, abs(evaluation.theta)))

    def _without_point(
        self,
        evidence: Evidence,
        setting: LevelRows,
        formulation: Formulation,
        reply: Reply,
        upper: float,
    ) -> Evidence:
        """Deal with a subproblem that the solver calls infeasible or unbounded, or fails on."""
        if reply.outcome is Outcome.INFEASIBLE and upper == inf:
            if found := self._side_problems.refuted(evidence, setting, formulation, reply):
                return found
            if self._gives_up_b():
                return evidence._replace(is_last=True)
            if self.is_normalized and not self._pencil.is_strict:  # <eta, b> = 1 leaves out b = 0
                self._renormalize(is_definite=False)
                return evidence._replace(is_auxiliary=True)
        if reply.outcome is Outcome.UNBOUNDED and formulation.floor is None:
            may_have_left = self._pencil.is_strict and not self._pencil.has_constant_b
            if not (may_have_left and self._impose_b()):
                self._poser.has_floor, self._remedy = True, "floor"
            return evidence._replace(theta=-inf)
        self._troubles += self._has_failed  # a first failure only gets another try
        self._has_failed = True
        if not self._faces.impose(False):
            self._vary()
        return evidence._replace(failed=True)

    def _gives_up_b(self) -> bool:
        """End this search, in which b in K seems to leave no level, if another can do without."""
        self.is_cut_short = self.has_seen_b_outside and self._config.may_drop_b
        return self.is_cut_short

    def _renormalize(self, is_definite: bool) -> None:
        self._poser.renormalize(is_definite)
        self._remedy = "definite b" if is_definite else "tau = 1"

    def _vary(self) -> None:
        self._solvers.vary()
        self._remedy = "other settings"
