"""How many digits to ask a solver for."""

import time
from math import inf

import cvxpy as cp

from ..._solvers.program import is_slight
from ..._solvers.solvers import Solvers
from .brief import Brief
from .evaluation import Evaluation
from .programs import LevelRows

SHARPNESS = (1e-2, 1e-5)  # the accuracy, as a share of the bracket's: at first, and at the finest
SIDE_SOLVE = 1e-10  # its answer must be polished into a proof
WIDE = 1e5  # closed widths: a bracket that the next solve is unlikely to close
LONG_STEP = 2e-4  # of the level's size: after it, Newton's error is still above the tolerance
ROUGH = (1e-6, 1e-4)  # the finest and the coarsest accuracy of a solve that only shows the way
MAX_ROUGH = 12  # solves


class Precision:
    """With a costly solver, long steps are rough: they give points and tangents, but no proofs."""

    def __init__(self, solvers: Solvers, brief: Brief) -> None:
        self._solvers, self._goal, pencil = solvers, brief.goal, brief.pencil
        # Where iterations are slight, one more digit is cheaper than refining a dual.
        blocks, entries = pencil.cones + pencil.constraints, len(pencil.stacked.rows)
        has_cheap_digits = solvers.name == cp.CLARABEL and is_slight(blocks, entries)
        self._sharpness = SHARPNESS[0] / 10 if has_cheap_digits else SHARPNESS[0]
        may_be_rough = brief.xi is None and not (brief.starts_near or pencil.has_constant_b)
        self._rough_left = MAX_ROUGH if may_be_rough else 0
        self._level = self._stride = inf
        self._half_time = (time.monotonic() + solvers.deadline) / 2  # then each solve must prove
        self._is_linear = False  # theta, so that any solve may be the last
        self.is_rough = False  # the present solve

    def step_to(self, level: float) -> None:
        self._stride = abs(level - self._level) / max(abs(level), self._goal.unit)
        is_long = self._stride > LONG_STEP and self._rough_left > 0
        is_early = time.monotonic() < self._half_time
        self.is_rough = is_long and is_early and self._solvers.is_costly
        if self.is_rough:
            self._rough_left -= 1

    @property
    def is_closing(self) -> bool:
        return self._stride <= LONG_STEP

    def accuracy(self, setting: LevelRows, gap: float) -> float:
        """What closing the bracket needs; less while it is too wide to close at once."""
        if self.is_rough:  # Newton's error is about the square of its last step
            return min(max(self._stride**2 / 3, ROUGH[0]), ROUGH[1])
        unit = max(abs(setting.level), self._goal.unit * setting.frame.zoom)
        width = self._goal.width(setting.level or unit / 10)  # at zero, the size is not yet known
        is_wide = WIDE * width < gap < inf and not self._is_linear
        if is_wide or gap < width:  # or closed around zero, and being searched for digits
            width = gap / WIDE
        return self._solvers.accuracy(self._sharpness * width / unit)

    def note(self, evaluation: Evaluation) -> None:
        self._level, self._is_linear = (
            evaluation.setting.level,
            self._is_linear or bool(evaluation.gain),
        )
        error = evaluation.error * evaluation.setting.units.max()
        if 10 * error > self._goal.width(self._level) and not self.is_rough:
            self._sharpness = max(self._sharpness / 10, SHARPNESS[1])

    def end_rough_solves(self) -> None:
        self._rough_left = 0
