"""Side solves that prove that no level is feasible, or that every level is."""

from collections import Counter
from dataclasses import replace
from enum import Enum, auto
from math import inf

from .._conic.program import Outcome, Program, Reply
from .._data.pencil import Pencil
from .._search.evidence import Evidence, Reason
from . import certificates
from .frame import Frame
from .points import FEASIBILITY
from .programs import Form, Scheme, Setting, horizon_program, vanishing_program
from .reading import read


class Question(Enum):
    """What a side solve may settle."""

    VANISHING = auto()  # does a point with b = 0 meet every level?
    DIRECTION = auto()  # does the level fall without bound along a ray?
    HORIZON = auto()  # is no level feasible?


class Extremes:
    """Asks each question once, and only after theta has looked flat for a while."""

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil
        self._flat_above = self._flat_below = 0
        self._infeasible_level = inf
        self._failures: Counter[Question] = Counter()
        self._settled: set[Question] = set()
        self.every_level_is_met = False

    def note(self, evidence: Evidence, form: Form) -> None:
        """Count the signs: a tangent that is flat, or that keeps pointing far beyond its level."""
        size = max(abs(evidence.level), float(self._pencil.units.max()))
        if evidence.stride < 0.5 * size or evidence.failed or evidence.aside:
            return
        is_flat = not evidence.stride < 1e3 * size
        if evidence.lower >= evidence.level:
            self._flat_below += 2 if is_flat else 1
            self._infeasible_level = min(self._infeasible_level, evidence.level)
            return
        self._flat_below += 2 * (self._flat_below > 0 and is_flat)
        # With tau = 1, theta is -inf above the optimum of any homogeneous problem.
        self._flat_above += 2 if is_flat and (form is Form.MEAN or evidence.upper == inf) else 1

    def next_question(self, lower: float, upper: float, is_bounded: bool) -> Question | None:
        is_flat_above, pencil = self._flat_above > 3 and not is_bounded, self._pencil
        is_due = {
            Question.VANISHING: is_flat_above and not pencil.is_strict,
            Question.DIRECTION: is_flat_above and lower == -inf and upper < inf,
            Question.HORIZON: self._flat_below > 3 and upper == inf and not pencil.bends,
        }
        return next((q for q in Question if is_due[q] and q not in self._settled), None)

    def program(self, question: Question) -> Program:
        if question is Question.HORIZON:
            return horizon_program(self._setting(self._infeasible_level))
        return vanishing_program(self._setting(0.0), question is Question.DIRECTION)

    def answer(
        self, question: Question, program: Program, reply: Reply, evidence: Evidence
    ) -> Evidence:
        evidence = replace(evidence, aside=True, failed=reply.outcome is Outcome.FAILED)
        self._failures[question] += evidence.failed
        if not evidence.failed or self._failures[question] > 2:
            self._settled.add(question)
        if reply.outcome is not Outcome.SOLVED or reply.primal is None:
            return evidence
        if question is Question.HORIZON:
            is_proved = certificates.dual_bound(program, reply).proven > 1e-7
            return replace(evidence, proof=Reason.INFEASIBLE if is_proved else None)
        primal = reply.primal.copy()
        primal[0] = -0.5 if question is Question.DIRECTION else 0.0
        if certificates.violation(program, primal) > FEASIBILITY / 10:
            return evidence
        if question is Question.DIRECTION:
            return replace(evidence, proof=Reason.UNBOUNDED)
        self.every_level_is_met, scheme = True, Scheme(Form.AFFINE, primal)
        point = read(self._setting(0.0), program, reply._replace(dual=None), scheme, FEASIBILITY)
        return replace(evidence, upper=-inf, point=point, provisional=True)

    def _setting(self, level: float) -> Setting:
        return Setting.at(level, self._pencil, Frame.initial(self._pencil))
