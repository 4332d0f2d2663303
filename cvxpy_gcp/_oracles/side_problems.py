"""Side solves that look for proof that no level is feasible, or that every level is."""

from collections import Counter
from dataclasses import replace
from enum import Enum
from functools import cached_property
from itertools import chain
from math import inf

import numpy as np

from .._linalg.types import Array
from .._refine.equations import Equations
from .._refine.polish import Effort, polished
from .._refine.versions import NOISE
from .._search.evidence import Evidence
from .._solvers.program import Outcome, Program, Reply
from .._solvers.solvers import Solvers
from .._subproblem.evaluation import certificate_of
from .._subproblem.frame import Frame
from .._subproblem.precision import SIDE_SOLVE
from .._subproblem.programs import (
    Formulation,
    LevelRows,
    farkas_dual,
    feasibility_program,
    horizon_program,
    level_program,
    vanishing_program,
)
from .._verify import Bound, DualCertificate, Point, Prices, Ray, is_ray, on_trust, strict_point
from .base import Findings
from .tangents import with_margin

SIGNS = 4  # of a flat theta, before a side solve is worth its cost
FLAT = 1e3  # a tangent whose root is this many times the level's size away
RETRIES = 2  # of a side solve that gave no answer
CLEAR = 1e-4  # far above the tolerances of a solver whose word is taken


class Question(Enum):
    """What a side solve may settle. The value shows in the log."""

    EMPTY = "any point?"  # do the constraints alone admit none?
    VANISHING = "b = 0?"  # does a point with b = 0 meet every level?
    DIRECTION = "ray?"  # does the level fall without bound along a ray?
    HORIZON = "any level?"  # is no level feasible?


class SideProblems:
    """Asks each question once, and only after the solves have given cause."""

    def __init__(self, findings: Findings, solvers: Solvers) -> None:
        self._instance, self._pencil = findings.instance, findings.instance.scaled.pencil
        self._points, self._certificates = findings.points, findings.certificates
        self._versions, self._solvers = findings.points.versions, solvers
        self._flat_above = self._flat_below = 0
        self._infeasible_level = inf
        self._doubted: tuple[LevelRows, Formulation, Program] | None = None  # said to be infeasible
        self._failures: Counter[Question] = Counter()
        self._settled: set[Question] = set()
        self.has_vanishing_b = False

    def note(self, evidence: Evidence, is_normalized: bool) -> None:
        """Count the signs: a tangent that is flat, or that keeps pointing far beyond its level."""
        size = max(abs(evidence.level), float(self._pencil.units.max()))
        if evidence.stride < 0.5 * size or evidence.failed or evidence.is_auxiliary:
            return
        is_only_large = evidence.is_linear and self._pencil.height == 1  # an objective's value
        is_flat = not (evidence.stride < FLAT * size or is_only_large)
        if evidence.theta > evidence.error:
            is_proved_far = evidence.lower > FLAT * size / 10
            self._flat_below += SIGNS if is_proved_far and is_flat else 2 if is_flat else 1
            self._infeasible_level = min(self._infeasible_level, evidence.level)
            return
        if self._flat_below and is_flat:
            self._flat_below += 2
        # With tau = 1, theta is -inf above the optimum of any homogeneous problem.
        is_telling = is_normalized or evidence.upper == inf or self._pencil.has_constant_b
        self._flat_above += 2 if is_flat and is_telling else 1

    def insist(self) -> None:
        self._flat_above = self._flat_below = SIGNS

    def next_question(self, lower: float, upper: float) -> Question | None:
        """Return the side solve that is due, if any. `lower` is a bound on the objective."""
        pencil = self._pencil
        is_flat_above = self._flat_above >= SIGNS and self._infeasible_level == inf
        is_flat_below = self._flat_below >= SIGNS and self._infeasible_level < inf
        is_due = {
            Question.EMPTY: self._doubted is not None,
            Question.VANISHING: is_flat_above and not pencil.is_strict and self._b_may_vanish,
            Question.DIRECTION: is_flat_above and lower == -inf and upper < inf,
            Question.HORIZON: is_flat_below and upper == inf and not pencil.level_maps,
        }
        return next((q for q in Question if is_due[q] and q not in self._settled), None)

    @cached_property
    def _b_may_vanish(self) -> bool:
        return bool(self._instance.implications.least_of_b.max() <= 0)

    def refuted(
        self, evidence: Evidence, setting: LevelRows, formulation: Formulation, reply: Reply
    ) -> Evidence | None:
        """Return evidence of infeasibility, for a subproblem that the solver calls infeasible."""
        if len(self._pencil.integers):
            trusted = with_margin(on_trust(inf, evidence.solver), formulation)
            is_natural = np.abs(formulation.xi)[setting.frame.xi > 0].min(initial=1) > CLEAR
            return _infeasible(evidence, trusted) if is_natural else None
        if reply.dual is not None and (found := self._from_ray(setting, formulation, reply.dual)):
            return _infeasible(evidence, found)
        if formulation.normal is None or self._pencil.is_strict:
            self._doubted = setting, formulation, level_program(setting, formulation)
        return None

    def _program(self, question: Question) -> Program:
        if question is Question.EMPTY:
            assert self._doubted is not None
            setting, _, program = self._doubted
            pencil, is_kept = setting.pencil, np.ones(len(program.offset))
            is_kept[: pencil.height] = ~pencil.support | pencil.is_rigid
            rigid = replace(program, entries=program.entries.scaled(is_kept))
            return feasibility_program(replace(rigid, offset=program.offset * is_kept))
        if question is Question.HORIZON:
            return horizon_program(self._setting(self._infeasible_level))
        return vanishing_program(self._setting(0.0), question is Question.DIRECTION)

    def answer(self, question: Question, level: float) -> Evidence:
        """Make the side solve, and return what it proves."""
        program, solvers = self._program(question), self._solvers
        reply = solvers.solve(program, solvers.accuracy(SIDE_SOLVE))
        evidence = Evidence(
            level,
            is_auxiliary=True,
            failed=reply.outcome is Outcome.FAILED,
            status=f"{reply.status} ({question.value})",
            solver=solvers.name,
            seconds=solvers.seconds,
        )
        self._failures[question] += evidence.failed
        if not evidence.failed or self._failures[question] > RETRIES:
            self._settled.add(question)
        if not reply.has_point or reply.primal is None:
            return evidence
        if question in (Question.EMPTY, Question.HORIZON):
            bound = self._refutation(question, program, reply, evidence.solver)
            return _infeasible(evidence, bound) if bound else evidence
        z = self._setting(0.0).point(reply.primal)
        if question is Question.VANISHING:
            found = self._with_vanishing_b(z)
            self.has_vanishing_b = found is not None
        else:
            z = np.append(reply.primal[1:], 0.0) if len(self._pencil.integers) else z
            found = self._along_a_ray(z, self._points.best)
        return evidence if found is None else evidence._replace(upper=-inf, point=found)

    def _with_vanishing_b(self, z: Array) -> Point | None:
        pencil = self._instance.pencil
        free = Prices(
            np.zeros(pencil.height), np.zeros(pencil.x_height), inf, self._instance.scaled.columns
        )
        for candidate in self._versions.limits(z, True, self._pencil.b):
            if isinstance(found := strict_point(pencil, candidate, [-inf], free), Point):
                return found
        return None

    def _along_a_ray(self, z: Array, best: Point | None) -> Point | None:
        if best is None:
            return None
        pencil, rows = self._instance.pencil, self._instance.scaled.rows
        of_b = np.abs(rows * pencil.b.times(best.z, pencil.height)).max() or 1
        for ray in self._versions.limits(z, False, self._pencil.b):
            speed = np.abs(rows * pencil.a.times(ray, pencil.height)).max() / of_b
            for share in NOISE[::-1]:
                if is_ray(pencil, best.z, ray, share * speed):
                    return best._replace(level=-inf, ray=Ray(best.level, ray, share * speed))
        return None

    def _refutation(
        self, question: Question, program: Program, reply: Reply, solver: str
    ) -> Bound | None:
        assert reply.primal is not None
        if reply.dual is None or len(self._pencil.integers):
            return on_trust(inf, solver) if reply.claim > CLEAR else None
        if not reply.primal[0] > 0:
            return None
        if question is Question.HORIZON:
            return self._beyond_horizon(program, reply.dual)
        assert self._doubted is not None
        setting, formulation, doubted = self._doubted
        return self._from_ray(setting, formulation, farkas_dual(doubted, reply.dual))

    def _from_ray(self, setting: LevelRows, formulation: Formulation, ray: Array) -> Bound | None:
        """Verify Farkas's certificate for a level program, which must do without the level."""
        pencil, scaled = self._instance.pencil, self._instance.scaled
        level, y, w, v = certificate_of(scaled, setting, formulation, ray)
        if formulation.normal is not None:  # its multiplier weighs b
            weight = max(ray[-1 if formulation.floor is None else -2], 0)
            v = v + weight * setting.frame.eta * scaled.rows / setting.frame.sizes
        y, w[-1] = y * (~pencil.support | pencil.is_rigid), 0
        w[-1] = max(
            (
                pencil.a.pull(y, pencil.width)
                - pencil.x.pull(w, pencil.width)
                - pencil.b.pull(v, pencil.width)
            )[-1],
            0,
        )
        raw, units = DualCertificate(level, y, w, v), scaled.columns * setting.frame.columns
        effort = Effort.thorough(self._solvers.deadline)
        for certificate in chain([raw], self._certificates.polished(raw, units, effort)):
            if found := self._certificates.infeasibility(certificate, 0 * w, units):
                return found
        return None

    def _beyond_horizon(self, program: Program, dual: Array) -> Bound | None:
        """Verify the dual of `horizon_program`."""
        pencil, scaled = self._pencil, self._instance.scaled
        setting, raw = self._setting(self._infeasible_level), np.append(dual[:-1], 0)
        equations = Equations(program.entries, program.blocks, program.cost)
        for own in chain([raw], polished(equations, raw, Effort.thorough(self._solvers.deadline))):
            y, of_b, w, _ = np.split(own, np.cumsum([pencil.height, *[pencil.x_height] * 2]))
            y = y * scaled.rows / setting.divisors
            certificate = DualCertificate(setting.level, y, w * scaled.x_rows, 0 * y)
            of_b = of_b * setting.x_weights * scaled.x_rows / setting.units[0]
            if found := self._certificates.infeasibility(certificate, of_b, scaled.columns):
                return found
        return None

    def _setting(self, level: float) -> LevelRows:
        return LevelRows.at(level, self._pencil, Frame.initial(self._pencil))


def _infeasible(evidence: Evidence, bound: Bound) -> Evidence:
    return evidence._replace(theta=inf, lower=inf, bound=bound)
