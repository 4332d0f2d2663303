"""Chooses how many digits to ask a solver for."""

from math import inf

import cvxpy as cp

from .._linalg.pencil import Pencil
from .._search.goal import Goal
from .._solvers.program import is_slight
from .._solvers.solvers import Solvers
from .evaluation import Evaluation
from .programs import LevelRows

SHARPNESS = (1e-2, 1e-5)  # the accuracy, as a share of the bracket's: at first, and at the finest
SIDE_SOLVE = 1e-10  # its answer must be polished into a proof
WIDE = 1e5  # closed widths: a bracket that the next solve is unlikely to close
LONG_STEP = 2e-4  # share of the level's size: after it, Newton's error is above the tolerance
ROUGH = (1e-6, 1e-4)  # the finest and the coarsest accuracy of a solve that only shows the way


class Precision:
    """Chooses each solve's accuracy. A costly solver's long steps are rough, with no proof."""

    def __init__(self, solvers: Solvers, pencil: Pencil, goal: Goal, may_be_rough: bool) -> None:
        self._solvers, self._goal = solvers, goal
        # Where iterations are slight, one more digit is cheaper than polishing a dual.
        blocks, entries = pencil.cones + pencil.constraints, len(pencil.stacked.rows)
        has_cheap_digits = solvers.name == cp.CLARABEL and is_slight(blocks, entries)
        self._sharpness = SHARPNESS[0] / 10 if has_cheap_digits else SHARPNESS[0]
        self.may_be_rough = may_be_rough and pencil.height > 1 and not pencil.has_constant_b
        self._last_level = inf
        self._is_linear = False  # theta, so that any solve may be the last
        self.is_rough = False  # the present solve

    def accuracy(self, setting: LevelRows, gap: float) -> float:
        """Return what closing the bracket needs, or less while its width `gap` is too large."""
        stride = abs(setting.level - self._last_level) / max(abs(setting.level), self._goal.unit)
        self.is_rough = self.may_be_rough and self._solvers.is_costly and stride > LONG_STEP
        if self.is_rough:  # Newton's error is about the square of its last step
            return min(max(stride**2 / 3, ROUGH[0]), ROUGH[1])
        unit = max(abs(setting.level), self._goal.unit * setting.frame.zoom)
        width = self._goal.width(setting.level or unit / 10)  # at zero, the size is not yet known
        is_wide = WIDE * width < gap < inf and not self._is_linear
        if is_wide or gap < width:  # or closed around zero, and being searched for digits
            width = gap / WIDE
        return self._solvers.accuracy(self._sharpness * width / unit)

    def note(self, evaluation: Evaluation) -> None:
        """Ask for one more digit from now on if this solve's error was too large."""
        self._last_level = evaluation.setting.level
        self._is_linear |= evaluation.is_linear
        error = evaluation.error * evaluation.setting.units.max()
        if 10 * error > self._goal.width(self._last_level) and not self.is_rough:
            self._sharpness = max(self._sharpness / 10, SHARPNESS[1])
