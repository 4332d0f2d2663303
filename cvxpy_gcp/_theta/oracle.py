"""Answers the search's questions, with one conic solve each."""

from collections.abc import Callable
from dataclasses import replace
from math import inf, isfinite, nan

import numpy as np

from .._base.types import Array
from .._conic.program import Outcome, Reply
from .._conic.solvers import Solvers
from .._data.pencil import Pencil
from .._search.evidence import Evidence, Reason
from .._search.goal import Goal
from . import certificates
from .extremes import Extremes
from .points import FEASIBILITY, Flaw
from .programs import Scheme, Setting, level_program
from .reading import Reading, read
from .strategy import Strategy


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
        self.strategy, self.extremes = Strategy(pencil, xi), Extremes(pencil)
        self.readings: list[Reading] = []
        self.last = Evidence(nan)  # of the last solve with a reading
        self._below: Reading | None = None  # the last solve below the optimum

    def probe(self, level: float, lower: float, upper: float) -> Evidence:
        extremes, form = self.extremes, self.strategy.form
        if question := extremes.next_question(lower, upper, self.strategy.is_bounded):
            program = extremes.program(question)
            reply = self.solvers.solve(program, self.solvers.accuracy(1e-10))
            evidence = extremes.answer(question, program, reply, self._stamp(level, reply))
        else:
            evidence = self.theta(level, lower, upper)
            extremes.note(evidence, form)
        if evidence.failed:
            self.solvers.escalate()
        return evidence

    def theta(self, level: float, lower: float, upper: float) -> Evidence:
        strategy = self.strategy
        setting = Setting.at(level, self.pencil, strategy.frame)
        (xi, worth), scheme = self._direction(setting), strategy.scheme(setting, lower)
        program, accuracy = (
            level_program(setting, xi, scheme),
            self._accuracy(setting, upper - lower),
        )
        reply = self.solvers.solve(program, accuracy)
        evidence = self._stamp(level, reply)
        if reply.outcome not in (Outcome.SOLVED, Outcome.STOPPED):
            is_claimed = reply.outcome is Outcome.INFEASIBLE and upper == inf
            if is_claimed and certificates.proves_infeasibility(program, reply, setting, xi):
                return self._infeasible(evidence)
            return self._without_point(evidence, reply, scheme)
        tolerance = max(FEASIBILITY, 10 * accuracy if accuracy > 1e-8 else 0)
        reading, width = read(setting, program, reply, scheme, tolerance), self.goal.width(level)
        self.last = evidence = self._with_point(evidence, reading, worth, width)
        if _is_spoilt_by_noise(reading, evidence, width):
            self.solvers.vary()
        self.readings.append(reading)
        strategy.learn(reading, evidence, width)
        return replace(evidence, failed=reading.error > max(1e-4, abs(reading.theta)))

    def _direction(self, setting: Setting) -> tuple[Array, float]:
        """The column of r, and the reported theta for r = 1."""
        xi = setting.frame.xi * setting.is_live
        if self.strategy.is_adaptive:
            return xi, float(np.median(setting.units) if self.pencil.bends else setting.units[0])
        xi = xi / setting.units
        largest = np.abs(xi).max() or 1.0
        return xi / largest, 1 / largest

    def _accuracy(self, setting: Setting, gap: float) -> float:
        """What closing the bracket needs; less while it is too wide to close at once."""
        unit = max(abs(setting.level), self.goal.unit * setting.frame.zoom)
        # At level zero the optimum's size is not yet known.
        width = self.goal.width(setting.level or 0.1 * unit)
        is_far = 1e5 * width < gap < inf and not any(seen.is_linear for seen in self.readings)
        if is_far or gap < width:  # or closed around zero, and being searched for digits
            width = 1e-5 * gap
        return self.solvers.accuracy(self.strategy.sharpness * width / unit)

    def _stamp(self, level: float, reply: Reply) -> Evidence:
        return Evidence(
            level,
            status=reply.status,
            solver=self.solvers.name,
            seconds=self.solvers.seconds,
        )

    def _with_point(
        self, evidence: Evidence, reading: Reading, worth: float, width: float
    ) -> Evidence:
        level, upper = evidence.level, reading.verdict.level
        lower, provisional = reading.lower, False
        if reading.is_positive:
            self._below = reading
            lower = max(lower, self.pencil.next_step(level))
        elif upper > level and self.strategy.trusts_tolerance(reading):
            tolerated = level + reading.doubt(self._below)
            if tolerated < upper - 0.2 * width:
                upper, provisional = tolerated, True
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
            next_step=self.pencil.next_step(upper) if self.pencil.is_stepwise else nan,
        )

    def _infeasible(self, evidence: Evidence) -> Evidence:
        if self.strategy.learn_infeasible():
            return replace(evidence, theta=inf, proof=Reason.INFEASIBLE)
        return replace(evidence, aside=True)

    def _without_point(self, evidence: Evidence, reply: Reply, scheme: Scheme) -> Evidence:
        if reply.outcome is Outcome.UNBOUNDED and scheme.floor is None:
            self.strategy.learn_unbounded()
            return replace(evidence, theta=-inf)
        self.strategy.learn_failure()
        return replace(evidence, failed=True)


def _is_spoilt_by_noise(reading: Reading, evidence: Evidence, width: float) -> bool:
    if reading.verdict.flaw is Flaw.OUTSIDE_X:
        return not reading.is_degenerate
    return (
        evidence.slope < -1e-3
        and evidence.stride < 10 * width < -50 * evidence.error / evidence.slope
    )
