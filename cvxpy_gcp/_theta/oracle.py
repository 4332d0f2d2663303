"""Answers the search's questions with one conic solve each, and takes the reply to the judge."""

from collections.abc import Callable
from dataclasses import replace
from math import inf, isfinite, nan, nextafter

import numpy as np

from .._base.types import Array
from .._conic.program import Outcome, Program, Reply
from .._conic.solvers import Solvers
from .._data.blocks import axis_of, by_row, depths
from .._data.entries import Entries, unit_vector
from .._data.pencil import Pencil
from .._search.evidence import Evidence, Oracle
from .._search.goal import Goal
from .._verify import Bound, Flaw, Point, Prices, on_trust
from .attempts import Trouble, next_attempt
from .candidates import Candidates
from .certificates import SETTLED, Certificates
from .extremes import Extremes, least_b
from .frame import Frame
from .interior import VANISHED, Face, vanished_rows
from .poser import Poser
from .programs import Form, Scheme, Setting, level_program
from .reading import SINGULAR, Reading
from .scaling import Scaled

SHARPNESS = 0.01  # the solver's accuracy, as a share of the bracket's
ALLOWANCE = 0.05  # of the bracket's closed width: the most that a point's tolerances may be worth
CLEAR = 10.0  # times its error: a slope or a theta that is no noise
NOISE = 1e-4  # a solve whose error exceeds this, and theta too, has failed
GENERIC = 0.0037  # of the level's size
RUNAWAY = 10.0  # growth of the points, from the smallest to the best
CONVERGING = 1e-4  # of the level's size: a bracket this narrow has a limit in sight
LONG_STEP = 2e-4  # of the level's size: the root is not yet within one step
ROUGH = 1e-4  # the accuracy that such a step needs
MAX_ROUGH = 12  # solves
FINE = 1e-3  # of the closed width: a step may lie right at the root
CARRY = 0.02  # of the level's size: the farthest that a dual is carried from its own level


class ConicOracle(Oracle):
    """Theta for a pencil. `check` gives a point's level in the user's terms; inf if it has none."""

    def __init__(
        self,
        pencil: Pencil,
        scaled: Scaled,
        solvers: Solvers,
        goal: Goal,
        floor: float,
        check: Callable[[Point], float],
        xi: Array | None = None,
    ) -> None:
        self._pencil, self._scaled = scaled.pencil, scaled
        self._solvers, self._goal, self._check = solvers, goal, check
        self.poser, self.certificates = Poser(scaled.pencil, xi), Certificates(pencil, scaled)
        self._candidates = Candidates(pencil, scaled, goal, floor)
        self.extremes = Extremes(scaled.pencil, self._candidates, self.certificates)
        self.readings: list[Reading] = []
        self.last = Evidence(nan)  # of the last solve with a reading
        self.left_cone: set[int] = set()  # rows where a point that meets its level has b outside K
        self._priced: Reading | None = None  # the last solve whose dual can price a tolerance
        self._below: Reading | None = None  # the last solve below the optimum
        self._questions = 0  # side solves for an interior so far
        self._carried: tuple[Reading, float] | None = None
        self.may_give_up = False  # once b in K seems to leave no level, as it will then be dropped
        self._least_size = inf  # of the points
        self._floor, self._is_pole_near = floor, False
        self._finite: Point | None = None
        self._tangent = nan
        self._is_rough, self._rough_left = False, MAX_ROUGH * (not pencil.has_constant_b and xi is None)
        self._root = nan  # of its tangent
        self._best: Point | None = None
        self._attempt, self._sharpness, self._is_in_x = "", SHARPNESS, False

    @np.errstate(all="ignore")  # what overflows is no proposal, and the judge refuses it
    def probe(self, level: float, lower: float, upper: float) -> Evidence:
        try:
            return self._probe(level, lower, upper)
        except np.linalg.LinAlgError:
            self._recover(Trouble(self._pencil, has_failed=True))
            return replace(self._stamp(level, Reply(Outcome.FAILED, "overflow"), ""), failed=True)

    def _probe(self, level: float, lower: float, upper: float) -> Evidence:
        if self._questions < self.poser.plan.questions or (
            self._is_pole_near and not self._questions
        ):
            return self._interior(level)
        question = self.extremes.next_question(self._goal.value(lower), upper)
        if question is None:
            form, evidence = self.poser.plan.form, self._theta(level, lower, upper)
            self.extremes.note(evidence, form)
            return evidence
        program = self.extremes.program(question)
        reply = self._solvers.solve(program, self._solvers.accuracy(1e-10))
        evidence = self._stamp(level, reply, question.value)
        return self.extremes.answer(question, program, reply, evidence, self._best)

    def confirm(self, evidence: Evidence) -> float:
        level = self._check(evidence.point)
        if level == inf:
            self._best = None
            self._recover(Trouble(self._pencil, Flaw.OUTSIDE_X))
        return level

    def has_question(self, lower: float, upper: float) -> bool:
        self.extremes.insist()
        return (self._is_pole_near and not self._questions) or self.extremes.next_question(
            self._goal.value(lower), upper
        ) is not None

    def upholds(self, proof: Evidence, best: Evidence) -> bool:
        """While the points grow as their level falls, a bound far from them shows only that."""
        if proof.bound is None or proof.bound.doubt is None:
            return True
        is_far = best.upper - proof.lower > CONVERGING * max(abs(best.upper), self._goal.unit)
        is_running = self._size(best.point) > RUNAWAY * self._least_size
        return proof.bound.covers(best.point.z) and not (is_far and is_running)

    def _size(self, point: Point) -> float:
        return float(np.abs(point.z / self._scaled.columns).max())

    @property
    def may_need_free_b(self) -> bool:
        """Could a level be feasible once b is free to leave its cone?"""
        pencil = self._pencil
        if self.left_cone or not pencil.holds_b.any() or self.extremes.is_empty:
            return bool(self.left_cone)
        return not _is_plainly_in_cone(pencil)

    def papers_point(self, reach: float) -> Array | None:
        """The last iterate, if it is at a root. The paper's tests also hold where theta is flat."""
        last, reading = self.last, self.readings[-1]
        reach *= self._goal.width(last.level)
        if not (self._is_in_x and abs(last.theta) + last.error <= -last.slope * reach):
            return None
        if self._pencil.is_strict and not abs(last.upper - last.level) <= reach:
            return None
        return last.point.z if last.point else self._scaled.columns * reading.z

    def _interior(self, level: float) -> Evidence:
        """Look for a strictly feasible point, at a level that is no eigenvalue of the user's."""
        pencil, poser, candidates = self._pencil, self.poser, self._candidates
        above = level + (1 / GENERIC if pencil.has_constant_b else GENERIC) * (
            abs(level) or self._goal.unit
        )
        setting = Setting.at(above, pencil, Frame.initial(pencil))
        is_used = np.bincount(np.append(pencil.a.rows, pencil.b.rows), minlength=pencil.height) > 0
        xi = pencil.axis * is_used * candidates.judge.is_exact * setting.is_live
        scheme = Scheme(Form.AFFINE, xi, unit_vector(-1, pencil.width), floor=1.0, x_share=1.0)
        program, is_known = (
            level_program(setting, scheme),
            candidates.thin and candidates.thin.level >= level,
        )
        face = Face.of(program, poser.face & bool(is_known))
        reply = face.back(self._solvers.solve(face.program, self._solvers.accuracy(1e-10)))
        evidence = replace(self._stamp(level, reply, "interior?"), aside=True)
        self._questions, self._attempt = self._questions + 1, ""
        if reply.primal is None or not reply.has_point:
            return evidence
        if reply.dual is not None and abs(reply.primal[0]) < VANISHED:
            if not is_known:
                thin = self.certificates.thinness(setting, scheme, program, reply.dual)
                candidates.thin, is_known = thin or candidates.thin, thin
            if is_known:
                poser.face |= vanished_rows(program, reply, len(poser.face))
                poser.plan = replace(
                    poser.plan,
                    margins=0,
                    has_room=False,
                    on_face=poser.is_adaptive and poser.face.any(),
                )
        point = self._point(Reading.of(setting, scheme, program, reply), above)
        if isinstance(point, Flaw):
            return evidence
        if self._is_pole_near and -inf < self._goal.value(self._check(point)) < inf:
            point = point._replace(level=-inf)
        return self._with(evidence, point)

    def _point(self, reading: Reading, hope: float) -> Point | Flaw:
        setting, face = reading.setting, None
        if self.poser.face.any():
            rows = Entries.join([setting.rows, setting.pencil.x.shifted(setting.pencil.height)])
            face = rows.where(self.poser.face[rows.rows])
        return self._candidates.best(
            reading.z, setting.frame.columns, hope, self._prices(reading), face
        )

    def _theta(self, level: float, lower: float, upper: float) -> Evidence:
        poser = self.poser
        is_long = self._stride(level) > LONG_STEP * max(abs(level), self._goal.unit)
        was_rough, self._is_rough = self._is_rough, self._solvers.is_costly and is_long and self._rough_left > 0
        self._rough_left -= self._is_rough
        if was_rough and not self._is_rough and poser.plan.form is Form.MEAN:
            poser.adopt(replace(poser.plan, has_lens=True, has_penalty=False))
        setting = Setting.at(level, self._pencil, poser.frame)
        believed = self._below.setting.level if self._below else -inf
        gap = 4 * (level - (believed if lower < believed < level else lower))
        if self._below is not None:  # asking for more than the level can give inflates the point
            gap = min(gap, max(2 * abs(level - self._tangent), self._goal.width(level)))
        scheme, worth = poser.scheme(setting, gap)
        program = level_program(setting, scheme)
        lens, accuracy = (
            poser.lens(setting, scheme, program),
            self._accuracy(setting, upper - lower),
        )
        if lens:
            accuracy = self._solvers.accuracy(max(accuracy / lens.columns.flat[0], 1e-10))
        seen = lens.program if lens else program
        posed = poser.tightened(seen, scheme, accuracy)
        is_tightened = not np.array_equal(posed.offset, seen.offset)
        face = Face.of(posed, poser.face) if poser.plan.on_face else None
        posed = face.program if face else posed
        prices, bias = poser.penalty(posed) * axis_of(posed.blocks), 0.0
        reply = self._solvers.solve(replace(posed, penalty=posed.pull(prices)), accuracy)
        if reply.has_point and reply.dual is not None and reply.primal is not None:
            bias = abs(prices @ posed.rows(reply.primal)) * (lens.columns.flat[0] if lens else 1)
            reply = reply._replace(dual=reply.dual - prices)
        for view in (face, lens):
            reply = view.back(reply) if view else reply
        if is_tightened or face:  # the solver's word is about another problem
            reply = reply._replace(claim=-inf, outcome=reply.outcome)
            if reply.outcome is Outcome.INFEASIBLE and len(self._pencil.integers):
                self._recover(Trouble(self._pencil, is_infeasible=True))
                return replace(self._stamp(level, reply, ""), aside=True)
        evidence, self._attempt = self._stamp(level, reply, self._attempt), ""
        if not reply.has_point:
            return self._without_point(
                evidence, setting, scheme, program, reply, upper, is_tightened
            )
        reading = Reading.of(setting, scheme, program, reply)
        if bias and reading.dual is not None:  # the penalty has moved the dual's value
            assert reply.primal is not None
            reading = replace(reading, theta=float(reply.primal[0]), error=reading.error + bias)
        self.readings.append(reading)
        self.last = self._with_point(evidence, reading, worth, lower, upper)
        return self.last

    def _with_point(
        self, evidence: Evidence, reading: Reading, worth: float, lower: float, upper: float
    ) -> Evidence:
        level, width = evidence.level, self._goal.width(evidence.level)
        slope, before = reading.slope, upper
        if (
            not reading.gain
            and not abs(slope) * max(abs(level), self._goal.unit) > CLEAR * reading.error
        ):
            slope = 0.0 if isfinite(slope) else slope
        self._priced = reading if slope < 0 else self._priced
        hope = inf if reading.is_positive else level
        point = self._point(reading, hope)
        flaw = point if isinstance(point, Flaw) else None
        self._is_in_x = flaw is not Flaw.OUTSIDE_X
        if isinstance(point, Point):
            evidence, upper = self._with(evidence, point), min(upper, point.level)
            if reading.dual is None and point.level != level:  # Newton's step is then Dinkelbach's
                slope = -reading.theta / (point.level - level)
        if self._is_at_pole(reading):
            assert self._finite is not None
            return replace(evidence, upper=-inf, point=self._finite._replace(level=-inf))
        theta, error = reading.theta * worth, reading.error * worth
        evidence = replace(
            evidence, theta=theta, slope=slope * worth, error=error, is_linear=bool(reading.gain)
        )
        if self._is_rough and not flaw is Flaw.OUTSIDE_DOMAIN and not reading.is_direction:
            self.poser.follow(reading)  # it was only to show the way
            return evidence
        if self._is_rough:
            self._rough_left = 0
            return replace(evidence, aside=True)
        if bound := self._bound(reading, evidence, lower, upper):
            evidence = replace(evidence, lower=bound.level, bound=bound)
        return self._learn(reading, evidence, flaw, width, before)

    def _is_at_pole(self, reading: Reading) -> bool:
        """Does the level tend to a floor at which the objective is infinite, as in log(a / b)?"""
        floor, goal = self._floor, self._goal
        if not (floor > -inf == goal.value(floor) and reading.theta < VANISHED):
            return False
        self._is_pole_near = self._is_pole_near or any(
            self._candidates.judge.approaches(end, floor)
            for zeros in (
                Setting.at(floor, self._pencil, reading.setting.frame).rows,
                Entries.join([]),
            )
            for end in self._candidates.limits(reading.z, False, zeros)
        )
        best = self._best
        if self._is_pole_near and best and self._finite is None:  # to start from, in the domain
            self._finite = best if -inf < goal.value(self._check(best)) < inf else None
        return self._is_pole_near and self._finite is not None

    def _with(self, evidence: Evidence, point: Point) -> Evidence:
        self._least_size = min(self._least_size, self._size(point))
        if self._best is None or point.level < self._best.level:
            self._best = point
        step = self._pencil.next_step(point.level) if self._pencil.is_stepwise else nan
        return replace(evidence, upper=point.level, point=point, next_step=step)

    def _bound(
        self, reading: Reading, evidence: Evidence, lower: float, upper: float
    ) -> Bound | None:
        level, found = evidence.level, None
        if reading.claim > -inf and self._pencil.has_constant_b and self._pencil.height == 1:
            rate = reading.setting.units[0] * reading.scheme.xi[0] / (reading.b[0] or nan)
            if rate > 0 and not self._pencil.bends:  # theta is the objective, less the level
                return on_trust(level + rate * reading.claim, self._solvers.name)
        if reading.claim > 0:
            proved = max(nextafter(level, inf), self._pencil.next_step(level))
            return on_trust(proved, self._solvers.name)
        if reading.dual is not None and ((reading.theta > 0 and level < upper) or reading.gain):
            root = evidence.root if isfinite(evidence.root) else level
            width = self._goal.width(
                root, may_be_zero=abs(root * evidence.slope) <= CLEAR * evidence.error
            )
            found = self.certificates.bound(
                reading, width * (FINE if self._goal.stepwise else 1), self._best
            )
        if reading.is_positive and reading.dual is not None and evidence.slope < 0:
            self._tangent = evidence.root
            self._below, self._root = (
                reading,
                evidence.root - CLEAR * evidence.error / evidence.slope,
            )
        if self._below is None or self._best is None or not self.poser.is_adaptive:
            return found
        # A dual from below may close the bracket, if its tangent points at the best point.
        width = self._goal.width(upper)
        closing, start = upper - 0.95 * width, self._below.setting.level
        is_near = abs(closing - start) < CARRY * max(abs(upper), self._goal.unit)
        is_due = max(lower, found.level if found else lower) < closing < self._root and is_near
        if is_due and (self._below, upper) != self._carried:
            self._carried = self._below, upper
            return self.certificates.carried(self._below, closing, width, self._best) or found
        return found

    def _learn(
        self, reading: Reading, evidence: Evidence, flaw: Flaw | None, width: float, upper: float
    ) -> Evidence:
        """Follow a solve that gave the bound it should, and else make another attempt."""
        level, form = evidence.level, reading.scheme.form
        if flaw is Flaw.OUTSIDE_DOMAIN and reading.is_outside:
            self.left_cone |= set(np.flatnonzero(reading.b_depths < -SINGULAR).tolist())
        if reading.error * reading.setting.units.max() > 0.1 * width:
            self._sharpness = max(self._sharpness / 10, 1e-5)
        is_far = not evidence.stride < CLEAR * width and upper - level > SETTLED * width
        is_better = evidence.upper <= level + width and evidence.upper < upper - 0.01 * width
        is_proved = (
            evidence.lower > level
            or is_better
            or (is_far and evidence.theta > CLEAR * evidence.error)
        )
        is_singular = reading.is_nearly_singular
        if flaw is Flaw.SINGULAR and reading.is_outside:
            flaw = Flaw.OUTSIDE_DOMAIN
        is_degenerate = form is Form.MEAN and (reading.is_direction or is_singular)
        if is_proved and flaw is not Flaw.OUTSIDE_DOMAIN and not (flaw and is_degenerate):
            self.poser.follow(reading)
            return evidence
        trouble = Trouble(
            self._pencil,
            flaw,
            is_direction=reading.is_direction,
            is_singular=is_singular,
            is_unproved=reading.is_positive,
            is_flat=evidence.slope == 0 and abs(reading.theta) < VANISHED,
        )
        is_runaway = not reading.is_positive and self.poser.has_run_away(reading)
        self._recover(replace(trouble, is_runaway=is_runaway))
        if flaw is not Flaw.OUTSIDE_DOMAIN and not is_runaway:
            self.poser.follow(reading)
        if self.poser.plan.form is not form and not is_proved:  # that theta had another root
            return replace(evidence, slope=nan, aside=True)
        if is_noise := reading.error > max(NOISE, abs(reading.theta)):
            self._solvers.note_failure()
        return replace(evidence, failed=is_noise)

    def _without_point(
        self,
        evidence: Evidence,
        setting: Setting,
        scheme: Scheme,
        program: Program,
        reply: Reply,
        upper: float,
        is_tightened: bool,
    ) -> Evidence:
        is_infeasible = reply.outcome is Outcome.INFEASIBLE and upper == inf
        if is_infeasible and (
            found := self.extremes.refuted(setting, scheme, program, reply, evidence, is_tightened)
        ):
            return found
        if is_infeasible and self.left_cone and self.may_give_up:
            return replace(evidence, is_last=True)
        is_unbounded = reply.outcome is Outcome.UNBOUNDED and scheme.floor is None
        self._recover(
            Trouble(
                self._pencil,
                has_failed=True,
                is_unbounded=is_unbounded,
                is_infeasible=is_infeasible,
            )
        )
        if is_unbounded:
            return replace(evidence, theta=-inf)
        if is_infeasible and (self.poser.plan.form is not scheme.form or is_tightened):
            return replace(evidence, aside=True)
        self._solvers.note_failure()
        return replace(evidence, failed=True)

    def _recover(self, trouble: Trouble) -> None:
        old = self.poser.plan
        trouble = replace(trouble, has_face=bool(self.poser.face.any()))
        self._attempt, plan = next_attempt(old, trouble, self.poser.is_adaptive)
        self.poser.adopt(plan)
        if plan.stalls > old.stalls or plan.has_lens > old.has_lens:
            self._solvers.vary()

    def _prices(self, reading: Reading) -> Prices:
        pencil, priced = self._pencil, self._priced
        if priced is None or priced.dual is None:
            return Prices(np.zeros(pencil.height), np.zeros(pencil.x_height), inf)
        _, y, w, _ = self.certificates.certificate(priced.setting, priced.scheme, priced.dual)
        rate = -priced.slope / max(priced.z[-1], 1e-300)
        if priced is not reading:  # a larger b makes the same miss worth less
            b = (
                reading.b
                * reading.setting.frame.sizes
                / self._scaled.rows
                / max(reading.z[-1], 1e-300)
            )
            rate = abs(y @ (pencil.rates(pencil.levels(priced.setting.level)) * b)) or rate
        return Prices(np.abs(y) / rate, np.abs(w) / rate, ALLOWANCE)

    def _accuracy(self, setting: Setting, gap: float) -> float:
        """What closing the bracket needs; less while it is too wide to close at once."""
        unit = max(abs(setting.level), self._goal.unit * setting.frame.zoom)
        if self._is_rough:
            return min(max(0.3 * (self._stride(setting.level) / unit) ** 2, 1e-8), ROUGH)
        # At level zero the optimum's size is not yet known.
        width = self._goal.width(setting.level or 0.1 * unit)
        is_far = 1e5 * width < gap < inf and not any(seen.gain for seen in self.readings)
        if is_far or gap < width:  # or closed around zero, and being searched for digits
            width = 1e-5 * gap
        return self._solvers.accuracy(self._sharpness * width / unit)

    def _stride(self, level: float) -> float:
        return abs(level - self.last.level) if self.readings else inf

    def _stamp(self, level: float, reply: Reply, attempt: str) -> Evidence:
        status = f"{reply.status} ({attempt})" if attempt else reply.status
        return Evidence(
            level, status=status, solver=self._solvers.name, seconds=self._solvers.seconds
        )


def _is_plainly_in_cone(pencil: Pencil) -> bool:
    """Do the variables' bounds alone keep b in its cone?"""
    is_scalar = by_row(pencil.cones, lambda cone: cone.dim == 1)
    is_known = is_scalar | pencil.is_rigid | pencil.has_constant_b
    return bool(is_known.all() and depths(pencil.cones, least_b(pencil)).min() >= 0)
