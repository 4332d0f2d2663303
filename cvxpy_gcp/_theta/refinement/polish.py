"""Refines a solver's dual from eight digits to rounding, by safeguarded Gauss-Newton steps."""

import time
from math import inf
from typing import NamedTuple

import numpy as np

from ..._linalg.entries import Entries
from ..._linalg.types import Array
from ..._solvers.program import Program
from .effort import Effort
from .equations import COARSE, ENOUGH, EXACT, NOISE, Cuts, Equations, Miss

PATIENCE = 6  # steps in a row that do not halve the residual
RAPID = 1e-3  # while each step leaves less than this, the normal equations are accurate enough
ON_COURSE = 0.1  # a first step that leaves more than this seldom leads to the root
DAMPING = 1.0  # times the residual, after a step that made it worse
RELEASE = 3.0  # by which the damping falls after a good step
# Without an interior the root is a double one. Newton's step then goes half the way, and leaves
# about a quarter of the residual.
HALFWAY = (0.15, 0.4)


def polished(program: Program, dual: Array, cost: Array, cuts: Cuts, effort: Effort) -> Array:
    """A dual near `dual` whose pull is `cost`, if one is found."""
    equations = Equations(program, cost)
    dual, moves = equations.on_faces(dual, cuts)
    miss = equations.miss(dual)
    descent, is_coarse = _Descent(miss.weights(COARSE)), True
    with effort.budget.turn() as deadline:
        for taken in range(effort.steps):
            share = ENOUGH if descent.idle else EXACT
            if (exact := equations.if_exact(dual, miss, share)) is not None:
                return exact
            if is_coarse and descent.size < ENOUGH:  # at last, the tiny equations have their turn
                descent, is_coarse = _Descent(miss.weights(NOISE)), False
            descent.note(dual, moves, miss)
            is_off_course = effort.is_a_bonus and taken == 1 and descent.decline > ON_COURSE
            if descent.is_stuck or is_off_course or time.monotonic() > deadline:
                break
            is_hard = taken > 0 and (effort.is_thorough or descent.is_slow)
            if not np.isfinite(dual := descent.next(equations, is_hard)).all():
                break
            dual, moves = equations.on_faces(dual)
            miss = equations.miss(dual)
    return descent.best.dual if descent.best else dual


class _Iterate(NamedTuple):
    dual: Array
    moves: Entries
    residual: Array


class _Descent:
    """Each step starts from the best iterate so far."""

    def __init__(self, weights: Array) -> None:
        self._weights, self.is_slow = weights, False
        self.best: _Iterate | None = None
        self.size = self._mark = inf  # of the best residual, now and when it last halved
        self.idle = 0  # steps since then
        self.decline = 0.0  # the share of the residual that the last step left
        self._damping, self._is_doubled = 0.0, False

    @property
    def is_stuck(self) -> bool:
        return self.idle >= PATIENCE or not EXACT**2 < self.size < inf

    def note(self, dual: Array, moves: Entries, miss: Miss) -> None:
        residual = miss.weighted(self._weights)
        size = float(np.linalg.norm(residual))
        self.decline = decline = size / self.size
        self.is_slow |= decline > RAPID
        if decline < 1:
            self.best, self.size = _Iterate(dual, moves, residual), size
            self._damping /= RELEASE
        else:
            self._damping = max(self._damping * RELEASE**2, 0.0 if self._is_doubled else DAMPING)
        self.idle, self._mark = (0, size) if 2 * size < self._mark else (self.idle + 1, self._mark)
        self._is_doubled = not self._is_doubled and HALFWAY[0] < decline < HALFWAY[1]

    def next(self, equations: Equations, is_hard: bool) -> Array:
        assert self.best is not None
        dual, moves, residual = self.best
        step = equations.stepper(moves, self._weights, self._damping * self.size, is_hard)(residual)
        return dual + (2 * step if self._is_doubled else step)
