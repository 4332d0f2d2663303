"""Answers the search's questions with one conic solve each, and takes the reply to the verifier."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import inf, isfinite, nan

import numpy as np

from .._linalg.geometry import PSDCone
from .._linalg.types import Array
from .._search.evidence import Evidence, Oracle
from .._solvers.program import Outcome, Reply
from .._solvers.solvers import Solvers
from .._verify import Flaw, Point
from .points.candidates import NoInterior
from .points.fixed_integers import with_best_continuous_part
from .points.incumbent import Incumbent
from .posing.attempts import Symptoms, next_attempt
from .posing.brief import Brief
from .posing.evaluation import CLEAR, Evaluation
from .posing.interior import VANISHED, Face, interior_question, vanished_rows
from .posing.poser import Poser
from .posing.precision import SIDE_SOLVE, Precision
from .posing.programs import Form, Formulation, LevelRows, level_program
from .posing.solve import Solve, solve_level
from .proofs.certificates import Certificates, Proof
from .proofs.proofs import Ends, Proofs
from .refinement.effort import FOR_POINTS, FOR_PROOFS, Budget, Effort
from .side_problems import SideProblems

NOISE = 1e-4  # a solve whose error exceeds this, and theta too, has failed
FAR_BELOW = 1e-2  # a theta at which a singular b is usual, and has not flattened it
RESTRAINT = 0.4  # of the way from an overshooting root to its point: the optimum's usual place
CONVERGING = 1e-4  # of the level's size: a bracket this narrow has a limit in sight
GROWTH = 1e7  # that a far bound must cover, of points that run away. A sound one covers 1e13
GAIN = 0.01  # of the closed width: a smaller step of the upper bound is none
FEW_TROUBLES = 4  # after which a solver that has a successor gives way


class ConicOracle(Oracle):
    """Theta for a pencil: it poses a program, and proposes a point and a proof from the reply."""

    def __init__(self, brief: Brief, solvers: Solvers) -> None:
        self._brief, self._solvers = brief, solvers
        self._pencil, self._goal = brief.scaled.pencil, brief.goal
        is_adaptive = brief.xi is None
        self._for_points, self._for_proofs = (
            Budget(solvers, FOR_POINTS),
            Budget(solvers, FOR_PROOFS),
        )
        self._poser = Poser(brief, solvers.is_simplex)
        self._precision = Precision(solvers, brief)
        self._incumbent = Incumbent(brief, self._for_points)
        self._certificates = Certificates(brief, self._for_proofs)
        # For the simplex method, one more solve is cheaper than carrying a dual to another level.
        self._proofs = Proofs(brief, self._certificates, is_adaptive and not solvers.is_simplex)
        self._side_problems = SideProblems(
            brief, self._incumbent.candidates.versions, self._certificates
        )
        self.evaluations: list[Evaluation] = []
        self.has_seen_b_outside = False  # of its cone, at a point that meets its level
        self._last = Evidence(nan)  # of the last evaluation
        self._is_in_x = False  # its iterate
        self._troubles = self._questions = 0  # so far; the second are side solves for an interior
        self._attempt = ""  # that the next solve makes

    @np.errstate(all="ignore")  # what overflows is no proposal, and the verifier refuses it
    def probe(self, level: float, lower: float, upper: float) -> Evidence:
        try:
            evidence = self._probe(level, lower, upper)
        except np.linalg.LinAlgError:
            self._recover(Symptoms(self._pencil, has_failed=True))
            evidence = self._stamp(level, Reply(Outcome.FAILED, "overflow"))._replace(failed=True)
        gives_way = self._brief.has_successor and self._troubles >= FEW_TROUBLES
        return evidence._replace(is_last=True) if gives_way else evidence

    def confirm(self, evidence: Evidence) -> float:
        if (level := self._incumbent.confirmed(evidence.point)) == inf:
            self._recover(Symptoms(self._pencil, Flaw.OUTSIDE_X))
        return level

    def has_question(self, lower: float, upper: float) -> bool:
        self._side_problems.insist()
        question = self._side_problems.next_question(self._goal.value(lower), upper)
        return self._needs_finite_point or question is not None

    def upholds(self, proof: Evidence, best: Evidence) -> bool:
        """While the points grow as their level falls, a bound far from them shows only that.

        One that holds within no radius of the best point shows nothing.
        """
        if proof.coverage is None:
            return True
        near = max(CONVERGING * max(abs(best.upper), self._goal.unit), self._goal.width(best.upper))
        z, is_far = best.point.z, best.upper - proof.lower > near
        is_running = is_far and self._incumbent.has_run_away(best.point)
        if (
            is_running and not proof.is_auxiliary
        ):  # its iterate was one of them; a refutation had none
            return False
        growth = GROWTH if is_running else 1.0
        return proof.coverage.includes(z, growth) and proof.bound.radius(z) > 0

    def refutations(self, level: float, upper: float) -> Iterator[Evidence]:
        """Theta's dual is an extreme one, of low rank.

        The certificate that an interior-point method gives for an infeasible level has the highest
        rank, and so is easier to refine. But QICS takes far longer for that, and seldom finds one.
        """
        if self._brief.has_successor or self._brief.xi is not None or len(self._pencil.integers):
            return
        if self._solvers.is_costly:
            self._precision.end_rough_solves()
            yield self.probe(level, -inf, upper)
            return
        self._solvers.restart()
        for poser in (Poser(self._brief, is_simplex=False), self._poser):
            setting = LevelRows.at(level, self._pencil, poser.frame)
            for formulation in poser.feasibility_formulations(setting):
                yield self._refutation(setting, formulation)

    @property
    def tangents(self) -> list[Evaluation]:
        """All that may give the optimum's multipliers."""
        return self.evaluations + self._proofs.closing

    @property
    def has_successor(self) -> bool:
        return self._brief.has_successor

    @property
    def form(self) -> Form:
        return self._poser.plan.form

    @property
    def has_vanishing_b(self) -> bool:
        """Has a point with b = 0 been found, which meets every level?"""
        return self._side_problems.has_vanishing_b

    @np.errstate(all="ignore")
    def unverified_point(self) -> Point | None:
        return self._incumbent.unverified(self.evaluations)

    def papers_point(self, reach: float) -> Array | None:
        """The last iterate, if it is at a root. The paper's tests also hold where theta is flat."""
        last, reach = self._last, reach * self._goal.width(self._last.level)
        if not (self._is_in_x and abs(last.theta) + last.error <= -last.slope * reach):
            return None
        if self._pencil.is_strict and not abs(last.upper - last.level) <= reach:
            return None
        return last.point.z if last.point else self._brief.scaled.columns * self.evaluations[-1].z

    @property
    def _is_in_trouble(self) -> bool:
        return self._troubles > 0

    def _effort(self, evaluation: Evaluation) -> Effort:
        """Where theta is linear, the next solve would only give the same dual again."""
        is_thorough = self._is_in_trouble or evaluation.gain
        return (Effort.thorough if is_thorough else Effort.quick)(self._for_proofs)

    @property
    def _needs_finite_point(self) -> bool:
        return self._incumbent.is_pole_near and not self._questions

    def _probe(self, level: float, lower: float, upper: float) -> Evidence:
        if self._questions < self._poser.plan.questions or self._needs_finite_point:
            return self._interior(level)
        question = self._side_problems.next_question(self._goal.value(lower), upper)
        if question is None:
            form, evidence = self.form, self._theta(level, lower, upper)
            self._side_problems.note(evidence, form)
            return evidence
        program = self._side_problems.program(question)
        reply = self._solvers.solve(program, self._solvers.accuracy(SIDE_SOLVE))
        evidence = self._stamp(level, reply, question.value)
        return self._side_problems.answer(question, program, reply, evidence, self._incumbent.best)

    @np.errstate(all="ignore")
    def _refutation(self, setting: LevelRows, formulation: Formulation) -> Evidence:
        program = level_program(setting, formulation)
        reply = self._solvers.solve(program, self._solvers.accuracy(SIDE_SOLVE))
        evidence = self._stamp(setting.level, reply)._replace(is_auxiliary=True)
        if reply.outcome is not Outcome.INFEASIBLE or reply.dual is None:
            return evidence
        proof = self._certificates.of_ray(
            setting, formulation, program, reply.dual, self._incumbent.best
        )
        return _with_proof(evidence, proof)

    def _interior(self, level: float) -> Evidence:
        """Look for a strictly feasible point, or for signs that there is none."""
        poser, incumbent = self._poser, self._incumbent
        # Relaxing the level would lead back to a pole. Without that, a solver ends amid its set.
        is_relaxed = self._brief.pencil.is_exact & (not self._needs_finite_point)
        setting, formulation = interior_question(self._pencil, level, self._goal.unit, is_relaxed)
        program, known = level_program(setting, formulation), incumbent.no_interior.face
        known = known if known and known.level >= level else None
        face = Face.of(program, poser.face & (known is not None))
        reply = face.back(self._solvers.solve(face.program, self._solvers.accuracy(SIDE_SOLVE)))
        evidence = self._stamp(level, reply, "interior?")._replace(is_auxiliary=True)
        self._questions, self._attempt = self._questions + 1, ""
        if reply.primal is None or not reply.has_point:
            return evidence
        if reply.dual is not None and abs(reply.primal[0]) < VANISHED:
            known = known or self._certificates.exposed_face(
                setting, formulation, program, reply.dual
            )
            if incumbent.best is None:  # projections that the verifier refused may pass from now on
                self._for_points.renew()
            highest = max(setting.level, known.level) if known else setting.level
            incumbent.allow_for(NoInterior(highest, known or incumbent.no_interior.face))
            if known:
                poser.move_to_face(vanished_rows(program, reply, len(poser.face)))
        point = self._point(Evaluation.of(setting, formulation, program, reply), setting.level)
        if isinstance(point, Flaw):
            return evidence
        if incumbent.is_pole_near and incumbent.is_finite(point):
            point = point._replace(level=-inf)
        return incumbent.added(evidence, point)

    def _theta(self, level: float, lower: float, upper: float) -> Evidence:
        poser, precision = self._poser, self._precision
        precision.step_to(level)
        if precision.is_closing and self._proofs.needs_digits:
            poser.sharpen()
        setting = LevelRows.at(level, self._pencil, poser.frame)
        formulation, worth = poser.formulation(setting, self._proofs.gap(level, lower))
        solve = solve_level(
            poser, self._solvers, setting, formulation, precision.accuracy(setting, upper - lower)
        )
        is_infeasible = solve.reply.outcome is Outcome.INFEASIBLE
        if is_infeasible and solve.is_altered and len(self._pencil.integers):
            self._recover(Symptoms(self._pencil, is_infeasible=True))
            return self._stamp(level, solve.reply)._replace(is_auxiliary=True)
        evidence, self._attempt = self._stamp(level, solve.reply, self._attempt), ""
        if not solve.reply.has_point:
            return self._without_point(evidence, solve, is_infeasible and upper == inf)
        self.evaluations.append(evaluation := solve.evaluation())
        precision.note(evaluation)
        self._last = self._with_point(evidence, evaluation, worth, lower, upper)
        return self._last

    def _point(self, evaluation: Evaluation, hope: float) -> Point | Flaw:
        effort = Effort.thorough(self._for_points) if self._is_in_trouble else None
        point = self._incumbent.point(evaluation, hope, self._poser.face, effort)
        if isinstance(point, Flaw) or not len(self._pencil.integers):
            return point
        judged = partial(self._incumbent.point, hope=inf, face=self._poser.face, effort=effort)
        return with_best_continuous_part(
            point, evaluation, judged, self._goal, self._solvers.deadline
        )

    def _with_point(
        self, evidence: Evidence, evaluation: Evaluation, worth: float, lower: float, upper: float
    ) -> Evidence:
        """`worth` is the theta that is reported for r = 1."""
        level, incumbent = evidence.level, self._incumbent
        slope = self._clear_slope(evaluation, upper)
        if slope < 0:
            incumbent.price_by(evaluation)
        point = self._point(evaluation, inf if evaluation.is_positive else level)
        flaw = point if isinstance(point, Flaw) else None
        self._is_in_x = flaw is not Flaw.OUTSIDE_X
        if isinstance(point, Point):
            evidence = incumbent.added(evidence, point)
            if (
                evaluation.dual is None and point.level != level
            ):  # Newton's step is then Dinkelbach's
                slope = -evaluation.theta / (point.level - level)
        if pole := incumbent.pole(evaluation):
            return evidence._replace(upper=-inf, point=pole)
        theta, slope, error = (worth * part for part in (evaluation.theta, slope, evaluation.error))
        evidence = evidence._replace(
            theta=theta, slope=slope, error=error, is_linear=bool(evaluation.gain)
        )
        if self._poser.is_adaptive:
            evidence = evidence._replace(better_root=self._better_root(evaluation, evidence))
        if flaw is None and not self._brief.needs_bound:
            return evidence
        if self._precision.is_rough:
            return self._after_rough_solve(
                evaluation, evidence._replace(error=worth * evaluation.gap), flaw
            )
        ends = Ends(lower, upper, incumbent.best)
        evidence = _with_proof(
            evidence, self._proofs.proof(evaluation, evidence, ends, self._effort(evaluation))
        )
        return self._learn(evaluation, evidence, flaw, upper)

    def _better_root(self, evaluation: Evaluation, evidence: Evidence) -> float:
        """Among several matrices, a first tangent from above overshoots to where b is singular."""
        matrices = sum(b.number for b in self._pencil.cones if isinstance(b.geometry, PSDCone))
        is_first_from_above = len(self.evaluations) == 1 and evaluation.is_negative
        if matrices > 1 and is_first_from_above and evidence.root < evidence.upper < inf:
            return evidence.root + RESTRAINT * (evidence.upper - evidence.root)
        return evaluation.better_root

    def _clear_slope(self, evaluation: Evaluation, upper: float) -> float:
        """Zero if it is lost in noise, over the level's size or the rest of the bracket."""
        level = evaluation.setting.level
        size = max(abs(level), self._goal.unit, upper - level if upper < inf else 0.0)
        is_clear = abs(evaluation.slope) * size > CLEAR * evaluation.error or evaluation.gain
        return evaluation.slope if is_clear or not isfinite(evaluation.slope) else 0.0

    def _after_rough_solve(
        self, evaluation: Evaluation, evidence: Evidence, flaw: Flaw | None
    ) -> Evidence:
        """It only steers. At any sign of trouble, the level is solved for again, in earnest."""
        if flaw is Flaw.OUTSIDE_DOMAIN or (flaw and evaluation.is_direction):
            self._precision.end_rough_solves()
            return evidence._replace(is_auxiliary=True)
        self._poser.follow(evaluation)
        return evidence

    def _learn(
        self, evaluation: Evaluation, evidence: Evidence, flaw: Flaw | None, upper: float
    ) -> Evidence:
        """Follow a solve that gave the bound it should, and else make another attempt."""
        form, is_proved = evaluation.formulation.form, self._has_taught(evidence, upper)
        self.has_seen_b_outside |= flaw is Flaw.OUTSIDE_DOMAIN and evaluation.is_outside
        if flaw is Flaw.SINGULAR and evaluation.is_outside:
            flaw = Flaw.OUTSIDE_DOMAIN
        has_left = flaw is Flaw.OUTSIDE_DOMAIN
        is_sound = is_proved or (flaw is None and self._poser.was_off_centre(evaluation))
        if is_sound and not has_left and not (flaw and _is_degenerate(evaluation)):
            self._poser.follow(evaluation)
            return evidence
        symptoms = Symptoms(
            self._pencil,
            flaw,
            is_direction=evaluation.is_direction,
            is_singular=evaluation.is_nearly_singular,
            is_unproved=evaluation.theta > evaluation.error - evaluation.bias,
            is_flat=evidence.slope == 0 and abs(evaluation.theta) < VANISHED,
        )
        has_run_away = not evaluation.is_positive and self._poser.has_run_away(evaluation)
        self._recover(symptoms)
        if not has_left and not has_run_away:
            self._poser.follow(evaluation)
        if self.form is not form and not is_proved:  # that theta had another root
            return evidence._replace(slope=nan, better_root=nan, is_auxiliary=True)
        if is_noise := evaluation.error > max(NOISE, abs(evaluation.theta)):
            self._solvers.note_failure()
        return evidence._replace(failed=is_noise)

    def _has_taught(self, evidence: Evidence, upper: float) -> bool:
        """A bound, a better point, or a clear tangent from far below."""
        level, width = evidence.level, self._goal.width(evidence.level)
        is_better = evidence.upper <= level + width and evidence.upper < upper - GAIN * width
        # A flat theta may only show that the penalty keeps the iterates from the feasible points.
        is_held_back = evidence.slope == 0 and self._poser.penalty() > 0
        is_far_below = self._proofs.is_far_below(evidence, upper) and not is_held_back
        return evidence.lower > level or is_better or is_far_below

    def _without_point(self, evidence: Evidence, solve: Solve, is_infeasible: bool) -> Evidence:
        if is_infeasible and (found := self._side_problems.refuted(solve, evidence)):
            return found
        if is_infeasible and self.has_seen_b_outside and self._brief.may_drop_b:
            return evidence._replace(is_last=True)
        is_unbounded = solve.reply.outcome is Outcome.UNBOUNDED and solve.formulation.floor is None
        symptoms = Symptoms(self._pencil, has_failed=True)
        self._recover(replace(symptoms, is_unbounded=is_unbounded, is_infeasible=is_infeasible))
        if is_unbounded:
            return evidence._replace(theta=-inf)
        if is_infeasible and (self.form is not solve.formulation.form or solve.is_tightened):
            return evidence._replace(is_auxiliary=True)
        self._solvers.note_failure()
        return evidence._replace(failed=True)

    def _recover(self, symptoms: Symptoms) -> None:
        old, symptoms = self._poser.plan, replace(symptoms, has_face=bool(self._poser.face.any()))
        self._attempt, plan = next_attempt(old, symptoms, self._poser.is_adaptive)
        self._poser.adopt(plan)
        self._troubles += 1
        self._solvers.may_stall = False  # on a hard problem, it may yet find the last digits
        if plan.stalls > old.stalls or (plan.is_preconditioned and not old.is_preconditioned):
            self._solvers.vary()

    def _stamp(self, level: float, reply: Reply, attempt: str = "") -> Evidence:
        status, solvers = f"{reply.status} ({attempt})" if attempt else reply.status, self._solvers
        return Evidence(level, status=status, solver=solvers.name, seconds=solvers.seconds)


def _is_degenerate(evaluation: Evaluation) -> bool:
    """A direction or a singular b can meet the normalization, and so flatten theta."""
    is_far_below = evaluation.theta > FAR_BELOW and not evaluation.is_outside
    if evaluation.formulation.form is not Form.MEAN or is_far_below:
        return False
    return evaluation.is_direction or evaluation.is_nearly_singular


def _with_proof(evidence: Evidence, proof: Proof | None) -> Evidence:
    if proof is None:
        return evidence
    return evidence._replace(lower=proof.bound.level, bound=proof.bound, coverage=proof.coverage)
