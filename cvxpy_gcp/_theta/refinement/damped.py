"""Solves equations in cones by the method of Levenberg and Marquardt.

It is slower than Gauss and Newton's, but tolerates a Jacobian that is singular at the solution. The
residual is allowed to rise before it falls.
"""

import time
from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from ..._linalg.types import Array
from .effort import Effort
from .equations import COARSE, ENOUGH, EXACT, NOISE, Cuts, Equations

DAMPING = 1e-4  # times the residual
PATIENCE = 12  # steps in a row that do not halve the residual
FAST = 0.1  # while each step leaves less than this of the residual, its factors serve again
# For each round: the share of the largest terms down to which equations count by their own, and
# that below which they are then set to zero. 1e-7 is what rounding leaves of a matrix's zero row.
ROUNDS = ((COARSE, NOISE), (NOISE, 1e-7), (NOISE, 0.0))


def damped_solution(equations: Equations, vector: Array, cuts: Cuts, effort: Effort) -> Array:
    """Near `vector`, if one is found."""
    start, _ = equations.on_faces(vector, cuts)
    with effort.budget.turn() as deadline:
        return _Descent(equations, effort.steps, deadline).solution(start)


class _Descent(NamedTuple):
    equations: Equations
    steps: int  # in each round
    deadline: float

    def solution(self, vector: Array) -> Array:
        is_free = np.ones(len(vector), bool)
        for least_counted, vanishing in ROUNDS:
            weights = self.equations.miss(vector).weights(least_counted)
            vector, size = self._round(vector, is_free, weights)
            miss = self.equations.miss(vector)
            if size > 100 * ENOUGH or miss.shares.max() <= ENOUGH:
                break
            cleaned = self.equations.without(vector, miss.unmet_below(vanishing, ENOUGH))
            vector, is_free = cleaned, is_free & ((cleaned != 0) | (vector == 0))
        return vector

    def _round(self, vector: Array, is_free: Array, weights: Array) -> tuple[Array, float]:
        """The best iterate, and its weighted residual."""
        best, least, last, idle = vector, inf, inf, 0
        step: Callable[[Array], Array] | None = None
        for taken in range(self.steps + 1):
            vector, moves = self.equations.on_faces(vector)
            residual = self.equations.miss(vector).weighted(weights)
            size = float(np.abs(residual).max())
            idle = 0 if 2 * size < least else idle + 1
            if size < least:
                best, least = vector, size
            is_done = size <= EXACT or (idle > 0 and least <= ENOUGH)
            is_spent = idle >= PATIENCE or taken == self.steps or time.monotonic() > self.deadline
            if is_done or is_spent:
                break
            if step is None or size > FAST * last:
                damping, free = DAMPING * np.linalg.norm(residual), moves.where(is_free[moves.rows])
                step = self.equations.stepper(free, weights, float(damping), is_hard=taken > 0)
            vector, last = vector + step(residual), size
            if not np.isfinite(vector).all():
                break
        return best, least
