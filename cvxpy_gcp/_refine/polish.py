"""Refines a dual or a slack from eight digits to rounding, by safeguarded Gauss-Newton steps.

It works on sparse rows and on every cone, so it serves where path following does not.
"""

import time
from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from .._linalg.entries import Entries
from .._linalg.types import Array
from .equations import EXACT, NOISE, Equations, Misfit, RankGuess

PATIENCE = 6  # steps in a row that do not halve the residual
RAPID = 1e-3  # while each step leaves less than this, the normal equations are accurate enough
RANKS = (RankGuess(1e-13, 0.0), RankGuess(1e-11, 1e-6), RankGuess(1e-9, 1e-3))
QUICK_STEPS, THOROUGH_STEPS = 6, 40  # before and after a solve has proved nothing
ON_COURSE = 0.1  # a quick polish ends at a step that leaves more than this share of the residual
ENOUGH = 5e-14  # share of an equation's terms that the verifier accepts, once progress has stopped
COARSE = 1e-3  # at first, equations count by their terms only down to this share of the largest
DAMPING = 1.0  # times the residual, after a step that made it worse
RELEASE = 3.0  # by which the damping falls after a good step
# Without an interior the root is a double one. Newton's step then goes half the way, and leaves
# about a quarter of the residual.
HALFWAY = (0.15, 0.4)


class Effort(NamedTuple):
    """How much work a polish may take. Only the user's `deadline` is a time."""

    ranks: tuple[RankGuess, ...]  # to be tried in turn
    steps: int  # for each
    deadline: float

    @classmethod
    def quick(cls, deadline: float) -> "Effort":
        return cls(RANKS[:1], QUICK_STEPS, deadline)

    @classmethod
    def thorough(cls, deadline: float) -> "Effort":
        return cls(RANKS[::-1], THOROUGH_STEPS, deadline)  # a quick one has failed with the first

    @property
    def is_thorough(self) -> bool:
        return len(self.ranks) > 1


def polished(equations: Equations, vector: Array, effort: Effort) -> Iterator[Array]:
    """Yield, for each guess of its rank, the vector nearby that best solves the equations."""
    for rank in effort.ranks:
        if time.monotonic() < effort.deadline:
            yield _descend(equations, *equations.on_faces(vector, rank), effort)


def _descend(equations: Equations, vector: Array, moves: Entries, effort: Effort) -> Array:
    """Take Gauss-Newton steps until the equations hold to rounding, and return the best vector."""
    misfit = equations.misfit(vector)
    descent, is_coarse = _Descent(misfit.weights(COARSE)), True
    for taken in range(effort.steps):
        solved = equations.if_solved(vector, misfit, ENOUGH if descent.idle else EXACT)
        if solved is not None:
            return solved
        if is_coarse and descent.size < ENOUGH:  # at last, the tiny equations have their turn
            descent, is_coarse = _Descent(misfit.weights(NOISE)), False
        descent.note(vector, moves, misfit)
        is_off_course = not effort.is_thorough and taken > 1 and descent.decline > ON_COURSE
        if descent.is_stuck or is_off_course or time.monotonic() > effort.deadline:
            break
        is_hard = taken > 0 and (effort.is_thorough or descent.is_slow)
        if not np.isfinite(vector := descent.next(equations, is_hard)).all():
            break
        vector, moves = equations.on_faces(vector)
        misfit = equations.misfit(vector)
    return descent.best.vector if descent.best else vector


class _Trial(NamedTuple):
    """An iterate of the descent, with its residual."""

    vector: Array
    moves: Entries
    residual: Array


class _Descent:
    """Safeguarded Gauss-Newton steps, each of which starts from the best iterate so far."""

    def __init__(self, weights: Array) -> None:
        self._weights, self.is_slow = weights, False
        self.best: _Trial | None = None
        self.size = self._mark = inf  # of the best residual, now and when it last halved
        self.idle = 0  # steps since then
        self.decline = 0.0  # the share of the residual that the last step left
        self._damping, self._is_doubled = 0.0, False

    @property
    def is_stuck(self) -> bool:
        return self.idle >= PATIENCE or not EXACT**2 < self.size < inf

    def note(self, vector: Array, moves: Entries, misfit: Misfit) -> None:
        residual = misfit.weighted(self._weights)
        size = float(np.linalg.norm(residual))
        self.decline = decline = size / self.size
        self.is_slow |= decline > RAPID
        if decline < 1:
            self.best, self.size = _Trial(vector, moves, residual), size
            self._damping /= RELEASE
        else:
            self._damping = max(self._damping * RELEASE**2, 0.0 if self._is_doubled else DAMPING)
        self.idle, self._mark = (0, size) if 2 * size < self._mark else (self.idle + 1, self._mark)
        self._is_doubled = not self._is_doubled and HALFWAY[0] < decline < HALFWAY[1]

    def next(self, equations: Equations, is_hard: bool) -> Array:
        assert self.best is not None
        vector, moves, residual = self.best
        step = equations.stepper(moves, self._weights, self._damping * self.size, is_hard)(residual)
        return vector + (2 * step if self._is_doubled else step)
