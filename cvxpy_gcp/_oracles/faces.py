"""Side solves for an interior point. They find a face where there is none, and confirm a pole."""

from math import inf

import numpy as np

from .._linalg.entries import Entries
from .._refine.points import NoInterior
from .._refine.polish import Effort
from .._search.evidence import Evidence
from .._solvers.solvers import Solvers
from .._subproblem.evaluation import Evaluation
from .._subproblem.interior import VANISHED, Face, interior_question, vanished_rows
from .._subproblem.precision import SIDE_SOLVE
from .._subproblem.programs import LevelRows, level_program
from .._verify import Flaw, Point, approaches
from .base import Findings

MAX_REDUCTIONS = 3  # side solves, each of which may find a smaller face


class Faces:
    """Facial reduction: rows that the constraints force to zero become equations."""

    def __init__(self, findings: Findings, solvers: Solvers) -> None:
        self._instance, self._solvers = findings.instance, solvers
        self._points = findings.points
        self._pencil = pencil = findings.instance.scaled.pencil
        self.zeros = np.zeros(pencil.height + pencil.x_height, bool)
        self.is_imposed = False  # points are found on the face, but a certificate needs whole cones
        self._asked = self._answered = 0
        self._is_open = True  # no side solve has been at a feasible level, where alone it can tell
        self._is_pole_near = False

    @property
    def is_due(self) -> bool:
        """Whether the next solve is to be `search`."""
        return self._answered < max(self._asked, self._is_pole_near)

    def ask(self) -> bool:
        """Request a side solve. Return False if another would be of no use."""
        is_new = (self._is_open or self.zeros.any()) and self._asked < MAX_REDUCTIONS
        is_granted = bool(is_new) and not len(self._pencil.integers)
        self._asked += is_granted
        return is_granted

    def impose(self, is_wanted: bool) -> bool:
        """Switch the face on or off for the next solves. Return whether that changes anything."""
        before, self.is_imposed = self.is_imposed, is_wanted and bool(self.zeros.any())
        return before != self.is_imposed

    def search(self, level: float) -> tuple[Evidence, Point | Flaw | None]:
        """Look for a strictly feasible point just above `level`, or for signs of none."""
        instance, solvers, points = self._instance, self._solvers, self._points
        # Relaxing the level would lead back to a pole. Without that, a solver ends amid its set.
        is_relaxed = instance.pencil.is_exact & (not self._is_pole_near)
        setting, formulation = interior_question(
            self._pencil, level, instance.goal.unit, is_relaxed
        )
        program = level_program(setting, formulation)
        face = Face.of(program, self.zeros & (level <= points.no_interior.level))
        reply = face.back(solvers.solve(face.program, solvers.accuracy(SIDE_SOLVE)))
        evidence = Evidence(
            level,
            is_auxiliary=True,
            status=f"{reply.status} (interior?)",
            solver=solvers.name,
            seconds=solvers.seconds,
        )
        self._answered += 1
        self._is_open = reply.primal is not None and reply.has_point and reply.primal[0] > VANISHED
        if reply.primal is None or not reply.has_point:
            return evidence, None

        if reply.dual is not None and abs(reply.primal[0]) < VANISHED:
            self.zeros |= vanished_rows(program, reply, len(self.zeros))
            self.impose(True)
            points.no_interior = NoInterior(
                max(setting.level, points.no_interior.level), self.zeros
            )
        z, effort = setting.point(reply.primal), Effort.thorough(solvers.deadline)
        point = points.corrected(z, setting.frame.columns, setting.level, effort)
        if isinstance(point, Point) and self._is_pole_near and self._is_finite(point):
            point = point._replace(level=-inf)
        return evidence, point

    def pole(self, evaluation: Evaluation) -> Point | None:
        """Return a point of level -inf if the objective tends to a pole, as log(a / b) may."""
        instance, floor, best = self._instance, self._instance.floor, self._points.best
        if not (floor > -inf == instance.goal.value(floor) and evaluation.theta < VANISHED):
            return None
        at_floor = LevelRows.at(floor, self._pencil, evaluation.setting.frame).rows
        self._is_pole_near = self._is_pole_near or any(
            approaches(instance.pencil, end, floor)
            for zeros in (at_floor, Entries.join([]))
            for end in self._points.versions.limits(evaluation.z, False, zeros)
        )
        is_shown = self._is_pole_near and best is not None and self._is_finite(best)
        return best._replace(level=-inf) if best and is_shown else None

    def _is_finite(self, point: Point) -> bool:
        return -inf < self._instance.goal.value(self._instance.check(point)) < inf
