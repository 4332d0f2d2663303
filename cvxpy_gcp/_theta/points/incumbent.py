"""The upper end of the bracket: the points so far, and what they say of the problem."""

from math import inf, isfinite, nan

import numpy as np

from ..._linalg.blocks import depths
from ..._linalg.entries import Entries
from ..._linalg.types import Array
from ..._search.evidence import Evidence
from ..._verify import Flaw, Point, Prices, approaches
from ..posing.brief import Brief
from ..posing.evaluation import Evaluation, certificate_of
from ..posing.interior import VANISHED
from ..posing.programs import Form, LevelRows
from ..refinement.effort import Budget, Effort
from .candidates import Candidates, NoInterior, Offer, least_level

ALLOWANCE = 0.05  # of the bracket's closed width: the most that a point's tolerances may be worth
RUNAWAY = 10.0  # growth of the points, from the smallest to the best
FAR = 1e-4  # a theta, in the level's units, whose iterate is unlikely to be the last
ACCURATE = 1e-6  # of its largest row: a miss that an ordinary solve would leave
LEAST_TAU = 1e-9  # of the largest entry: a larger point would outgrow the radius of any proof
_TINY = np.finfo(float).tiny


class Incumbent:
    def __init__(self, brief: Brief, budget: Budget) -> None:
        self._brief, self._scaled, self._goal = brief, brief.scaled, brief.goal
        self.candidates = Candidates(brief, budget)
        self.best: Point | None = None
        self.is_pole_near = False
        self._no_interior = NoInterior()
        self._priced: Evaluation | None = None  # the last solve whose dual can price a tolerance
        self._least_size = inf
        self._finite: Point | None = None  # a point at which the objective is

    def point(
        self, evaluation: Evaluation, hope: float, face: Array, effort: Effort | None
    ) -> Point | Flaw:
        """The verifier's word on an iterate. `face` marks the rows that are forced to zero."""
        setting, zeros = evaluation.setting, None
        if face.any():
            rows = Entries.join([setting.rows, setting.pencil.x.shifted(setting.pencil.height)])
            zeros = rows.where(face[rows.rows])
        z, least_tau = evaluation.z, LEAST_TAU * np.abs(evaluation.z).max()
        is_direction = evaluation.formulation.form is Form.SLACK and z[-1] < least_tau
        if is_direction or self._scaled.lacks_margin:
            z = np.append(z[:-1], least_tau)
        may_be_last = evaluation.gain or self._goal.stepwise or setting.pencil.is_stepwise
        is_far = evaluation.theta > FAR and not may_be_last
        is_a_bonus = evaluation.theta > 0 and not may_be_last and self.best is not None
        prices, is_in_trouble = self._prices(evaluation), effort is not None
        has_b_outside = not setting.pencil.is_strict and evaluation.is_outside
        effort = None if is_far or is_a_bonus else effort
        return self.candidates.best(
            Offer(
                z,
                setting,
                hope,
                prices,
                zeros,
                self._no_interior,
                is_far,
                effort,
                has_b_outside,
                is_in_trouble,
            )
        )

    def price_by(self, evaluation: Evaluation) -> None:
        self._priced = evaluation

    @property
    def no_interior(self) -> NoInterior:
        return self._no_interior

    def allow_for(self, found: NoInterior) -> None:
        self._no_interior = found

    def added(self, evidence: Evidence, point: Point) -> Evidence:
        """A point that only meets levels above the ceiling is none."""
        if point.level > self._brief.ceiling + self._goal.width(self._brief.ceiling):
            return evidence
        pencil, self._least_size = self._scaled.pencil, min(self._least_size, self._size(point))
        if self.best is None or point.level < self.best.level:
            self.best = point
        step = pencil.next_step(point.level) if pencil.is_stepwise else nan
        return evidence._replace(upper=point.level, point=point, next_step=step)

    def confirmed(self, point: Point) -> float:
        """Its level in the user's terms; inf if it has none."""
        if (level := self._brief.check(point)) == inf:
            self.best = None
        return level

    def has_run_away(self, point: Point) -> bool:
        return self._size(point) > RUNAWAY * self._least_size

    def is_finite(self, point: Point) -> bool:
        return -inf < self._goal.value(self._brief.check(point)) < inf

    def pole(self, evaluation: Evaluation) -> Point | None:
        """If the level tends to a floor at which the objective is infinite, as in log(a / b)."""
        pencil, floor = self._brief.pencil, self._brief.floor
        if not (floor > -inf == self._goal.value(floor) and evaluation.theta < VANISHED):
            return None
        at_floor = LevelRows.at(floor, self._scaled.pencil, evaluation.setting.frame).rows
        self.is_pole_near = self.is_pole_near or any(
            approaches(pencil, end, floor)
            for zeros in (at_floor, Entries.join([]))
            for end in self.candidates.versions.limits(evaluation.z, False, zeros)
        )
        if self.is_pole_near and self._finite is None and self.best and self.is_finite(self.best):
            self._finite = self.best  # to start from, in the domain
        return self._finite._replace(level=-inf) if self._finite else None

    def unverified(self, evaluations: list[Evaluation]) -> Point | None:
        """Of the iterates that a solver took for points, the best of those that miss the least."""
        found = [own for evaluation in evaluations if (own := self._as_claimed(evaluation))]
        least = min((miss for _, miss in found), default=0.0)
        near = (point for point, miss in found if miss <= max(ACCURATE, 10 * least))
        return min(near, key=lambda point: point.level, default=None)

    def _as_claimed(self, evaluation: Evaluation) -> tuple[Point, float] | None:
        """With its miss, as a share of its largest row."""
        brief, pencil, z = self._brief, self._scaled.pencil, evaluation.z
        if not z[-1] > 0 or (evaluation.is_positive and not evaluation.gain):
            return None
        x = self.candidates.versions.in_users_units(z)
        hope = inf if evaluation.is_positive else evaluation.setting.level
        level = max(min(least_level(brief.pencil, x, hope), hope), brief.floor)
        if not (isfinite(level) and level <= brief.ceiling):
            return None
        rows = Entries.join(
            [
                LevelRows.at(level, pencil, evaluation.setting.frame).rows,
                pencil.x.shifted(pencil.height),
            ]
        )
        values = rows.times(z, pencil.height + pencil.x_height)
        own, of_x = np.split(values, [pencil.height])
        depth = min(depths(pencil.cones, own).min(), depths(pencil.constraints, of_x).min())
        return Point(x, level), max(-depth, 0) / np.abs(values).max()

    def _size(self, point: Point) -> float:
        return float(np.abs(point.z / self._scaled.columns).max())

    def _prices(self, evaluation: Evaluation) -> Prices:
        pencil, priced = self._scaled.pencil, self._priced
        if priced is None or priced.dual is None:
            return Prices(np.zeros(pencil.height), np.zeros(pencil.x_height), inf)
        _, y, w, _ = certificate_of(self._scaled, priced.setting, priced.formulation, priced.dual)
        rate = -priced.slope / max(priced.z[-1], _TINY)
        if priced is not evaluation:  # a larger b makes the same miss worth less
            b = evaluation.b * evaluation.setting.frame.sizes / self._scaled.rows
            rates = pencil.rates(pencil.levels(priced.setting.level))
            rate = abs(y @ (rates * b)) / max(evaluation.z[-1], _TINY) or rate
        return Prices(np.abs(y) / rate, np.abs(w) / rate, ALLOWANCE)
