"""Answers the search's questions with one conic solve each, and takes the reply to the judge."""

from collections.abc import Callable
from dataclasses import replace
from math import inf, isfinite, nan

import numpy as np

from .._base.types import Array
from .._conic.program import Outcome, Reply
from .._conic.solvers import Solvers
from .._data.pencil import Pencil
from .._search.evidence import Evidence, Oracle
from .._search.goal import Goal
from .._verify import Flaw, Point
from .attempts import Trouble, next_attempt
from .candidates import Candidates
from .certificates import Certificates
from .extremes import Extremes
from .interior import VANISHED, Face, interior_question, vanished_rows
from .poser import Poser
from .precision import SIDE_SOLVE, Precision
from .programs import Form, Setting, level_program
from .proofs import Proofs
from .reading import CLEAR, SINGULAR, Reading
from .records import Records
from .scaling import Scaled
from .views import Solve, solve_level

NOISE = 1e-4  # a solve whose error exceeds this, and theta too, has failed
CONVERGING = 1e-4  # of the level's size: a bracket this narrow has a limit in sight
GAIN = 0.01  # of the closed width: a smaller step of the upper bound is none


class ConicOracle(Oracle):
    """Theta for a pencil. `check` gives a point's level in the user's terms; inf if it has none."""

    def __init__(
        self,
        pencil: Pencil,
        scaled: Scaled,
        solvers: Solvers,
        goal: Goal,
        levels: tuple[float, float],
        check: Callable[[Point], float],
        xi: Array | None = None,
    ) -> None:
        self._pencil, self._scaled, self._solvers, self._goal = scaled.pencil, scaled, solvers, goal
        self.poser, self.certificates = Poser(scaled.pencil, xi), Certificates(pencil, scaled)
        floor, self._ceiling = levels
        self._candidates = Candidates(pencil, scaled, goal, floor)
        self._records = Records(self._candidates, self.certificates, scaled, goal, check)
        self.proofs = Proofs(self.certificates, goal, may_carry=xi is None)
        self.precision = Precision(solvers, goal, xi is None and not pencil.has_constant_b)
        self.extremes = Extremes(scaled.pencil, self._candidates, self.certificates)
        self.readings: list[Reading] = []
        self.left_cone: set[int] = set()  # rows where a point that meets its level has b outside K
        self.may_give_up = False  # once b in K seems to leave no level, as it will then be dropped
        self.needs_no_bound = False  # any point will do
        self._last = Evidence(nan)  # of the last reading
        self._is_in_x = False  # its iterate
        self._questions = 0  # side solves for an interior so far
        self._attempt = ""  # that the next solve makes

    @np.errstate(all="ignore")  # what overflows is no proposal, and the judge refuses it
    def probe(self, level: float, lower: float, upper: float) -> Evidence:
        try:
            return self._probe(level, lower, upper)
        except np.linalg.LinAlgError:
            self._recover(Trouble(self._pencil, has_failed=True))
            return replace(self._stamp(level, Reply(Outcome.FAILED, "overflow")), failed=True)

    def confirm(self, evidence: Evidence) -> float:
        if (level := self._records.check(evidence.point)) == inf:
            self._records.best = None
            self._recover(Trouble(self._pencil, Flaw.OUTSIDE_X))
        return level

    def has_question(self, lower: float, upper: float) -> bool:
        self.extremes.insist()
        question = self.extremes.next_question(self._goal.value(lower), upper)
        return self._needs_finite_point or question is not None

    def upholds(self, proof: Evidence, best: Evidence) -> bool:
        """While the points grow as their level falls, a bound far from them shows only that."""
        if proof.bound is None or proof.bound.doubt is None:
            return True
        near = max(CONVERGING * max(abs(best.upper), self._goal.unit), self._goal.width(best.upper))
        is_running = best.upper - proof.lower > near and self._records.has_run_away(best.point)
        return proof.bound.covers(best.point.z) and not is_running

    @property
    def tangents(self) -> list[Reading]:
        """All that may give the optimum's multipliers."""
        return self.readings + self.proofs.closing

    def papers_point(self, reach: float) -> Array | None:
        """The last iterate, if it is at a root. The paper's tests also hold where theta is flat."""
        last, reach = self._last, reach * self._goal.width(self._last.level)
        if not (self._is_in_x and abs(last.theta) + last.error <= -last.slope * reach):
            return None
        if self._pencil.is_strict and not abs(last.upper - last.level) <= reach:
            return None
        return last.point.z if last.point else self._scaled.columns * self.readings[-1].z

    @property
    def _needs_finite_point(self) -> bool:
        return self._records.is_pole_near and not self._questions

    def _probe(self, level: float, lower: float, upper: float) -> Evidence:
        if self._questions < self.poser.plan.questions or self._needs_finite_point:
            return self._interior(level)
        question = self.extremes.next_question(self._goal.value(lower), upper)
        if question is None:
            form, evidence = self.poser.plan.form, self._theta(level, lower, upper)
            self.extremes.note(evidence, form)
            return evidence
        program = self.extremes.program(question)
        reply = self._solvers.solve(program, self._solvers.accuracy(SIDE_SOLVE))
        evidence = self._stamp(level, reply, question.value)
        return self.extremes.answer(question, program, reply, evidence, self._records.best)

    def _interior(self, level: float) -> Evidence:
        """Look for a strictly feasible point, or for proof that there is none."""
        poser, candidates, records = self.poser, self._candidates, self._records
        # Relaxing the level would lead back to a pole. Without that, a solver ends amid its set.
        is_exact = candidates.judge.is_exact & (not self._needs_finite_point)
        setting, scheme = interior_question(self._pencil, level, self._goal.unit, is_exact)
        program = level_program(setting, scheme)
        is_thin = candidates.thin is not None and candidates.thin.level >= level
        face = Face.of(program, poser.face & is_thin)
        reply = face.back(self._solvers.solve(face.program, self._solvers.accuracy(SIDE_SOLVE)))
        evidence = replace(self._stamp(level, reply, "interior?"), aside=True)
        self._questions, self._attempt = self._questions + 1, ""
        if reply.primal is None or not reply.has_point:
            return evidence
        if reply.dual is not None and abs(reply.primal[0]) < VANISHED:
            if not is_thin:
                thin = self.certificates.thinness(setting, scheme, program, reply.dual)
                candidates.thin, is_thin = thin or candidates.thin, thin is not None
            if is_thin:
                poser.move_to_face(vanished_rows(program, reply, len(poser.face)))
        reading = Reading.of(setting, scheme, program, reply)
        if isinstance(point := records.point(reading, setting.level, poser.face), Flaw):
            return evidence
        if records.is_pole_near and records.is_finite(point):
            point = point._replace(level=-inf)
        return records.added(evidence, point)

    def _theta(self, level: float, lower: float, upper: float) -> Evidence:
        poser, precision = self.poser, self.precision
        precision.step_to(level)
        if precision.is_closing and (precision.was_rough or self.proofs.needs_digits):
            poser.sharpen()
        setting = Setting.at(level, self._pencil, poser.frame)
        scheme, worth = poser.scheme(setting, self.proofs.gap(level, lower))
        accuracy = precision.accuracy(setting, upper - lower)
        solve = solve_level(poser, self._solvers, setting, scheme, accuracy)
        is_infeasible = solve.reply.outcome is Outcome.INFEASIBLE
        if is_infeasible and solve.is_altered and len(self._pencil.integers):
            self._recover(Trouble(self._pencil, is_infeasible=True))
            return replace(self._stamp(level, solve.reply), aside=True)
        evidence, self._attempt = self._stamp(level, solve.reply, self._attempt), ""
        if not solve.reply.has_point:
            return self._without_point(evidence, solve, is_infeasible and upper == inf)
        self.readings.append(reading := solve.reading())
        precision.note(reading)
        self._last = self._with_point(evidence, reading, worth, lower, upper)
        return self._last

    def _with_point(
        self, evidence: Evidence, reading: Reading, worth: float, lower: float, upper: float
    ) -> Evidence:
        """`worth` is the theta that is reported for r = 1."""
        level, slope, records = evidence.level, reading.slope, self._records
        is_clear = abs(slope) * max(abs(level), self._goal.unit) > CLEAR * reading.error
        if isfinite(slope) and not (is_clear or reading.gain):
            slope = 0.0
        records.priced = reading if slope < 0 else records.priced
        point = records.point(reading, inf if reading.is_positive else level, self.poser.face)
        flaw = point if isinstance(point, Flaw) else None
        self._is_in_x = flaw is not Flaw.OUTSIDE_X
        if isinstance(point, Point):
            if point.level <= self._ceiling + self._goal.width(point.level):
                evidence = records.added(evidence, point)
            if reading.dual is None and point.level != level:  # Newton's step is then Dinkelbach's
                slope = -reading.theta / (point.level - level)
        if pole := records.pole(reading):
            return replace(evidence, upper=-inf, point=pole)
        theta, slope, error = (worth * part for part in (reading.theta, slope, reading.error))
        evidence = replace(evidence, theta=theta, slope=slope, error=error)
        evidence = replace(evidence, is_linear=bool(reading.gain))
        if self.needs_no_bound and flaw is None:
            return evidence
        if self.precision.is_rough:
            evidence = replace(evidence, error=worth * reading.gap)  # it only steers
            return self._after_rough_solve(reading, evidence, flaw)
        if bound := self.proofs.bound(reading, evidence, lower, upper, records.best):
            evidence = replace(evidence, lower=bound.level, bound=bound)
        return self._learn(reading, evidence, flaw, upper)

    def _after_rough_solve(
        self, reading: Reading, evidence: Evidence, flaw: Flaw | None
    ) -> Evidence:
        """At any sign of trouble, the level is solved for again, in earnest."""
        if flaw is Flaw.OUTSIDE_DOMAIN or (flaw and reading.is_direction):
            self.precision.end_rough_solves()
            return replace(evidence, aside=True)
        self.poser.follow(reading)
        return evidence

    def _learn(
        self, reading: Reading, evidence: Evidence, flaw: Flaw | None, upper: float
    ) -> Evidence:
        """Follow a solve that gave the bound it should, and else make another attempt."""
        form, is_proved = reading.scheme.form, self._has_taught(evidence, upper)
        if flaw is Flaw.OUTSIDE_DOMAIN and reading.is_outside:
            self.left_cone |= set(np.flatnonzero(reading.b_depths < -SINGULAR).tolist())
        if flaw is Flaw.SINGULAR and reading.is_outside:
            flaw = Flaw.OUTSIDE_DOMAIN
        is_degenerate = form is Form.MEAN and (reading.is_direction or reading.is_nearly_singular)
        if is_proved and flaw is not Flaw.OUTSIDE_DOMAIN and not (flaw and is_degenerate):
            self.poser.follow(reading)
            return evidence
        trouble = Trouble(
            self._pencil,
            flaw,
            is_direction=reading.is_direction,
            is_singular=reading.is_nearly_singular,
            is_unproved=reading.is_positive,
            is_flat=evidence.slope == 0 and abs(reading.theta) < VANISHED,
            is_runaway=not reading.is_positive and self.poser.has_run_away(reading),
        )
        self._recover(trouble)
        if flaw is not Flaw.OUTSIDE_DOMAIN and not trouble.is_runaway:
            self.poser.follow(reading)
        if self.poser.plan.form is not form and not is_proved:  # that theta had another root
            return replace(evidence, slope=nan, aside=True)
        if is_noise := reading.error > max(NOISE, abs(reading.theta)):
            self._solvers.note_failure()
        return replace(evidence, failed=is_noise)

    def _has_taught(self, evidence: Evidence, upper: float) -> bool:
        """A bound, a better point, or a clear tangent from far below."""
        level, width = evidence.level, self._goal.width(evidence.level)
        is_better = evidence.upper <= level + width and evidence.upper < upper - GAIN * width
        return evidence.lower > level or is_better or self.proofs.is_far_below(evidence, upper)

    def _without_point(self, evidence: Evidence, solve: Solve, is_infeasible: bool) -> Evidence:
        if is_infeasible and (found := self.extremes.refuted(solve, evidence)):
            return found
        if is_infeasible and self.left_cone and self.may_give_up:
            return replace(evidence, is_last=True)
        is_unbounded = solve.reply.outcome is Outcome.UNBOUNDED and solve.scheme.floor is None
        trouble = Trouble(self._pencil, has_failed=True)
        self._recover(replace(trouble, is_unbounded=is_unbounded, is_infeasible=is_infeasible))
        if is_unbounded:
            return replace(evidence, theta=-inf)
        if is_infeasible and (self.poser.plan.form is not solve.scheme.form or solve.is_tightened):
            return replace(evidence, aside=True)
        self._solvers.note_failure()
        return replace(evidence, failed=True)

    def _recover(self, trouble: Trouble) -> None:
        old, trouble = self.poser.plan, replace(trouble, has_face=bool(self.poser.face.any()))
        self._attempt, plan = next_attempt(old, trouble, self.poser.is_adaptive)
        self.poser.adopt(plan)
        self.certificates.is_in_trouble = True
        if plan.stalls > old.stalls or plan.has_lens > old.has_lens:
            self._solvers.vary()

    def _stamp(self, level: float, reply: Reply, attempt: str = "") -> Evidence:
        status, solvers = f"{reply.status} ({attempt})" if attempt else reply.status, self._solvers
        return Evidence(level, status=status, solver=solvers.name, seconds=solvers.seconds)
