"""The upper end of the bracket: the points so far, and what they say of the problem."""

from collections.abc import Callable
from dataclasses import replace
from math import inf, nan

import numpy as np

from .._base.types import Array
from .._data.entries import Entries
from .._search.evidence import Evidence
from .._search.goal import Goal
from .._verify import Flaw, Point, Prices
from .candidates import Candidates
from .certificates import Certificates
from .interior import VANISHED
from .programs import Setting
from .reading import Reading
from .scaling import Scaled

ALLOWANCE = 0.05  # of the bracket's closed width: the most that a point's tolerances may be worth
RUNAWAY = 10.0  # growth of the points, from the smallest to the best
FAR = 1e-4  # a theta, in the level's units, whose iterate is unlikely to be the last
_TINY = np.finfo(float).tiny


class Records:
    """`check` gives a point's level in the user's terms; inf if it has none."""

    def __init__(
        self,
        candidates: Candidates,
        certificates: Certificates,
        scaled: Scaled,
        goal: Goal,
        check: Callable[[Point], float],
    ) -> None:
        self._candidates, self._certificates = candidates, certificates
        self._scaled, self._goal, self.check = scaled, goal, check
        self.best: Point | None = None
        self.priced: Reading | None = None  # the last solve whose dual can price a tolerance
        self.is_pole_near = False
        self._least_size = inf
        self._finite: Point | None = None  # a point at which the objective is

    def point(self, reading: Reading, hope: float, face: Array) -> Point | Flaw:
        """The judge's word on an iterate. `face` marks the rows that are forced to zero."""
        setting, zeros = reading.setting, None
        if face.any():
            rows = Entries.join([setting.rows, setting.pencil.x.shifted(setting.pencil.height)])
            zeros = rows.where(face[rows.rows])
        prices, units = self._prices(reading), setting.frame.columns
        is_far = reading.theta > FAR and not (
            reading.gain or self._goal.stepwise or setting.pencil.is_stepwise
        )
        return self._candidates.best(reading.z, units, hope, prices, zeros, is_far)

    def added(self, evidence: Evidence, point: Point) -> Evidence:
        pencil, self._least_size = self._scaled.pencil, min(self._least_size, self._size(point))
        if self.best is None or point.level < self.best.level:
            self.best = point
        step = pencil.next_step(point.level) if pencil.is_stepwise else nan
        return replace(evidence, upper=point.level, point=point, next_step=step)

    def has_run_away(self, point: Point) -> bool:
        return self._size(point) > RUNAWAY * self._least_size

    def is_finite(self, point: Point) -> bool:
        return -inf < self._goal.value(self.check(point)) < inf

    def pole(self, reading: Reading) -> Point | None:
        """If the level tends to a floor at which the objective is infinite, as in log(a / b)."""
        candidates, floor = self._candidates, self._candidates.floor
        if not (floor > -inf == self._goal.value(floor) and reading.theta < VANISHED):
            return None
        at_floor = Setting.at(floor, self._scaled.pencil, reading.setting.frame).rows
        self.is_pole_near = self.is_pole_near or any(
            candidates.judge.approaches(end, floor)
            for zeros in (at_floor, Entries.join([]))
            for end in candidates.limits(reading.z, False, zeros)
        )
        if self.is_pole_near and self._finite is None and self.best and self.is_finite(self.best):
            self._finite = self.best  # to start from, in the domain
        return self._finite._replace(level=-inf) if self._finite else None

    def _size(self, point: Point) -> float:
        return float(np.abs(point.z / self._scaled.columns).max())

    def _prices(self, reading: Reading) -> Prices:
        pencil, priced = self._scaled.pencil, self.priced
        if priced is None or priced.dual is None:
            return Prices(np.zeros(pencil.height), np.zeros(pencil.x_height), inf)
        _, y, w, _ = self._certificates.certificate(priced.setting, priced.scheme, priced.dual)
        rate = -priced.slope / max(priced.z[-1], _TINY)
        if priced is not reading:  # a larger b makes the same miss worth less
            b = reading.b * reading.setting.frame.sizes / self._scaled.rows
            rates = pencil.rates(pencil.levels(priced.setting.level))
            rate = abs(y @ (rates * b)) / max(reading.z[-1], _TINY) or rate
        return Prices(np.abs(y) / rate, np.abs(w) / rate, ALLOWANCE)
