"""Answers the search's questions, with one conic solve each."""

from collections.abc import Callable
from dataclasses import replace
from math import inf, isfinite, nan

import numpy as np

from .._conic.program import Outcome, Program, Reply
from .._conic.solvers import Solvers
from .._search.evidence import Evidence, Reason
from .._search.goal import Goal
from .._types import Array
from . import certificates
from .frame import Frame
from .pencil import Pencil
from .points import Flaw
from .programs import Form, Scheme, Setting, horizon_program, level_program, vanishing_program
from .reading import Reading, read
from .strategy import Question, Strategy

FEASIBILITY = 2e-8  # of a point, in the natural units of each constraint


class ConicOracle:
    """Theta for a scaled pencil. With `xi` given it is the paper's; else it adapts as it learns."""

    def __init__(
        self,
        pencil: Pencil,
        solvers: Solvers,
        goal: Goal,
        confirm: Callable[[Evidence], float],
        xi: Array | None = None,
    ) -> None:
        self.pencil, self.solvers, self.goal, self.confirm = pencil, solvers, goal, confirm
        self.strategy = Strategy(pencil, xi)
        self.readings: list[Reading] = []
        self.last = Evidence(nan)  # of the last solve with a reading
        self._left_slope = nan  # of the last solve that was clearly below the optimum

    def probe(self, level: float, lower: float, upper: float) -> Evidence:
        strategy = self.strategy
        if question := strategy.next_question(lower, upper):
            return self._certify(question, level, lower)
        setting = Setting.at(level, self.pencil, strategy.frame)
        xi, worth = self._direction(setting)
        scheme = strategy.scheme(setting, lower)
        program = level_program(setting, xi, scheme)
        accuracy = self._accuracy(setting)
        reply = self.solvers.solve(program, accuracy)
        evidence = self._stamp(level, reply)
        if reply.outcome not in (Outcome.SOLVED, Outcome.STOPPED):
            return self._without_point(evidence, program, reply, scheme.floor is not None, upper)
        tolerance = max(FEASIBILITY, 10 * accuracy if accuracy > 1e-8 else 0)
        reading = read(setting, program, reply, scheme, tolerance)
        self.last = evidence = self._with_point(evidence, reading, worth)
        if reply.outcome is Outcome.STOPPED or reading.error > max(1e-4, abs(reading.theta)):
            self.solvers.escalate()
        self.readings.append(reading)
        strategy.learn(reading, evidence, self.goal.width(level))
        return evidence

    def _direction(self, setting: Setting) -> tuple[Array, float]:
        """The column of r, and the reported theta for r = 1."""
        xi = setting.frame.xi * setting.is_live
        if self.strategy.is_adaptive:
            return xi, float(np.median(setting.units)) if self.pencil.bends else setting.units[0]
        xi = xi / setting.units
        largest = np.abs(xi).max() or 1.0
        return xi / largest, 1 / largest

    def _accuracy(self, setting: Setting) -> float:
        unit = max(abs(setting.level), self.goal.unit)
        # At level zero the optimum's size is not yet known.
        width = self.goal.width(setting.level or 0.1 * unit)
        return self.solvers.accuracy(self.strategy.sharpness * width / unit)

    def _stamp(self, level: float, reply: Reply) -> Evidence:
        solvers = self.solvers
        return Evidence(
            level,
            is_stepwise=self.pencil.is_stepwise,
            status=reply.status,
            solver=solvers.name,
            seconds=solvers.seconds,
        )

    def _with_point(self, evidence: Evidence, reading: Reading, worth: float) -> Evidence:
        level, upper = evidence.level, reading.verdict.level
        lower, provisional = reading.lower, False
        if reading.is_positive:
            self._left_slope = reading.slope * float(reading.setting.units.max())
            if self.pencil.bends:
                lower = max(lower, self._next_step(level))
        elif upper > level and self.strategy.trusts_tolerance(reading):
            shortfall = reading.iterate.shortfall()
            if shortfall is not None:
                doubt = 2 * shortfall / -self._left_slope if self._left_slope < 0 else 0.0
                if level + doubt < upper - 0.2 * self.goal.width(level):
                    upper, provisional = level + doubt, True
        is_clear = abs(reading.slope) * max(abs(level), self.goal.unit) > 10 * reading.error
        return replace(
            evidence,
            theta=reading.theta * worth,
            slope=reading.slope * worth if is_clear or not isfinite(reading.slope) else 0.0,
            error=reading.error * worth,
            lower=lower,
            upper=upper,
            point=None if reading.verdict.flaw is Flaw.OUTSIDE_X else reading,
            provisional=provisional,
        )

    def _next_step(self, level: float) -> float:
        """If every branch is a step function, nothing changes before one of them steps."""
        bends = self.pencil.bends
        if sum(rows.stop - rows.start for rows, _ in bends) < self.pencil.height:
            return level
        return min(chain.next_value(level) for _, chain in bends)

    def _without_point(
        self, evidence: Evidence, program: Program, reply: Reply, has_floor: bool, upper: float
    ) -> Evidence:
        strategy = self.strategy
        if reply.outcome is Outcome.UNBOUNDED and not has_floor:
            strategy.learn_unbounded()
            return replace(evidence, theta=-inf)
        is_infeasible = reply.outcome is Outcome.INFEASIBLE and upper == inf
        if is_infeasible and certificates.proves_infeasibility(program, reply):
            proof = Reason.INFEASIBLE if strategy.learn_infeasible() else None
            return replace(evidence, theta=inf, proof=proof)
        self.solvers.escalate()
        strategy.learn_failure()
        return replace(evidence, failed=True)

    def _certify(self, question: Question, level: float, lower: float) -> Evidence:
        """Spend this solve on a proof that no level, or every level, is feasible."""
        at = lower if question is Question.HORIZON else level
        setting = Setting.at(at, self.pencil, Frame.initial(self.pencil))
        if question is Question.HORIZON:
            program = horizon_program(setting)
        else:
            program = vanishing_program(setting, question is Question.DIRECTION)
        reply = self.solvers.solve(program, self.solvers.accuracy(1e-10))
        evidence = replace(self._stamp(level, reply), aside=True)
        if reply.outcome is Outcome.FAILED:
            self.solvers.escalate()
            self.strategy.ask_again(question)
        if reply.outcome is not Outcome.SOLVED or reply.primal is None:
            return evidence
        if question is Question.HORIZON:
            is_proved = certificates.proven_value(program, reply) > 1e-7
            return replace(evidence, proof=Reason.INFEASIBLE if is_proved else None)
        primal = reply.primal.copy()
        primal[0] = -0.5 if question is Question.DIRECTION else 0.0
        if certificates.violation(program, primal) > FEASIBILITY / 10:
            return evidence
        if question is Question.DIRECTION:
            return replace(evidence, proof=Reason.UNBOUNDED)
        without_dual = reply._replace(dual=None)
        reading = read(setting, program, without_dual, Scheme(Form.AFFINE, primal), FEASIBILITY)
        self.strategy.every_level_is_met = True
        return replace(evidence, upper=-inf, point=reading, provisional=True)
