"""Chooses the form of the subproblem at a level, and scales it by the last iterate."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf

import numpy as np

from .._linalg.blocks import axis_of
from .._linalg.pencil import Pencil
from .._linalg.types import Array
from .._solvers.program import Program
from .evaluation import Evaluation
from .frame import Frame
from .programs import INTEGER_ZOOM, Formulation, LevelRows

TAU_WEIGHT = 1e-3  # in the cone form a point with b = 0 counts, so tau shares the normalization
HUGE = 1e100  # an iterate beyond this would overflow a frame
DEEP_FLOOR = 10.0  # in units of the level: only a ray reaches it
LEAST_FLOOR = 1e-8  # which a solver can still tell from zero
PENALTY, WHOLE_PENALTY = 1e-9, 2e-7  # on each slack and on all: more would move the optimum
CAUTION = 0.1  # share of eta that stays uniform. Less leaves a dual no margin where it is small
WARM_CAUTION = 0.01  # the last optimum is a better guide than an iterate
FOLLOW = 0.3  # the least share of the frame's b that the part which the dual weighs may have
MAX_SHRINKAGE = 1e-6  # of the frame in one solve, and of one row against the others


class Poser:
    """Poses the subproblems of one search. With `xi` given, theta is the paper's fixed function.

    Otherwise the frame follows the iterates, and <eta, b> = 1 replaces tau = 1 where it can.
    Integers cannot be divided by tau, the simplex method needs its bounds to stay bounds, and a b
    that may leave its cone has no eta.
    """

    def __init__(self, pencil: Pencil, xi: Array | None, is_simplex: bool) -> None:
        self._pencil, self.is_adaptive = pencil, xi is None
        self._is_simplex = is_simplex and not len(pencil.integers)
        self._frame = Frame.initial(pencil) if xi is None else Frame.fixed(pencil, xi)
        self._next_frame: Callable[[], Frame] | None = None  # the last solve's is never needed
        has_eta = pencil.holds_b.all() and pencil.support.any() and not pencil.has_constant_b
        is_scalable = self.is_adaptive and not (is_simplex or len(pencil.integers))
        self.is_normalized = bool(has_eta and is_scalable)
        self.is_definite = False
        self.b_margin: float | None = None  # b is held this far inside its cone, or else is free
        self.has_penalty = True
        self.has_floor = False  # r is bounded below in any case

    @property
    def frame(self) -> Frame:
        next_frame, self._next_frame = self._next_frame, None
        if next_frame is not None:
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):  # of an overflow
                self._frame = next_frame()
        return self._frame

    def start_at(self, z: Array, dual: Array | None) -> None:
        """Scale by the optimum of an earlier search, which is in natural units."""
        dual = None if dual is None else dual * self.frame.sizes
        self._next_frame = partial(
            self._centred, self.frame, z, dual, WARM_CAUTION, self._pencil.units
        )

    def follow(self, evaluation: Evaluation) -> None:
        """Scale the next subproblem by this solution."""
        if self.is_adaptive and np.abs(evaluation.z).max() < HUGE:
            solution = evaluation.z, evaluation.pencil_dual, CAUTION, evaluation.setting.units
            self._next_frame = partial(self._centred, self.frame, *solution)

    def renormalize(self, is_definite: bool) -> None:
        """Use the paper's tau = 1 from now on, or else b - xi in K, which no singular b meets."""
        self.is_normalized, self.is_definite = False, is_definite
        self._next_frame = partial(Frame.initial, self._pencil)

    def formulation(self, setting: LevelRows, gap: float) -> tuple[Formulation, float]:
        """Return the formulation, and the theta to report for r = 1.

        `gap` is how far the level may be above the optimum.
        """
        pencil, xi, normal = self._pencil, setting.frame.xi * setting.is_live, None
        worth = float(np.median(setting.units) if pencil.level_maps else setting.units[0])
        if not self.is_adaptive:
            worth = 1 / (np.abs(xi / setting.units).max() or 1.0)
            xi = xi / setting.units * worth
        if self.is_normalized:
            normal = setting.b.pull(setting.frame.eta, pencil.width)
            normal[-1] += tau_weight(setting)
        margin = 1.0 if self.is_definite else self.b_margin
        return Formulation(xi, normal, self._floor(setting, gap), margin, self.is_definite), worth

    def slack_prices(self, program: Program) -> Array | None:
        """Return a small price on every slack, if the solutions may be unbounded without one.

        An interior-point method would return a huge one, whose rounding errors swamp its level.
        """
        pencil, is_vertex = self._pencil, self._is_simplex or len(self._pencil.integers)
        is_bounded = self.is_normalized or pencil.has_constant_b or is_vertex
        if is_bounded or not (self.is_adaptive and self.has_penalty):
            return None
        axis = axis_of(program.blocks)
        return min(PENALTY, WHOLE_PENALTY / np.abs(axis).sum()) * axis

    def _floor(self, setting: LevelRows, gap: float) -> float | None:
        """Return a bound on -r, so that a level above the optimum yields a point and not a ray."""
        pencil = self._pencil
        if not self.is_adaptive:
            return None
        if self._is_simplex and pencil.height > 1 and gap < inf:  # it is a bound, and comes free
            return DEEP_FLOOR
        if len(pencil.integers):
            return DEEP_FLOOR * INTEGER_ZOOM if self.has_floor else None
        if self.is_normalized or pencil.has_constant_b or self._is_simplex:
            return DEEP_FLOOR if self.has_floor else None
        return min(max(gap / setting.units.max(), LEAST_FLOOR), 1.0)

    def _centred(
        self, old: Frame, z: Array, dual: Array | None, caution: float, units: Array
    ) -> Frame:
        """Return the frame at z, with the changes that the solver and the normalization need."""
        pencil = self._pencil
        z = z / np.abs(z).max() if self.is_normalized else z
        frame = old.centred(pencil, z, dual, caution, units)
        if self._is_simplex:
            growth = (
                frame.sizes.max() / old.sizes.max()
            )  # tiny costs would fall below its tolerances
            sizes = np.maximum(frame.sizes / growth, MAX_SHRINKAGE * old.sizes.max())
            return replace(frame, sizes=sizes, columns=old.columns)
        if self.is_definite:  # b is held above the frame, which must therefore stand still
            return replace(old, columns=frame.columns, zoom=frame.zoom)
        if not self.is_normalized and dual is not None:
            # Where the solutions are unbounded, each iterate is larger than its frame. Following
            # them would run away, so the part of b that the dual weighs sets the size.
            weights, b = dual / old.sizes, pencil.b.times(z, pencil.height)
            if 0 < weights @ b < FOLLOW * (whole := weights @ (frame.xi * frame.sizes)):
                shrunk = z * max(weights @ b / whole / FOLLOW, MAX_SHRINKAGE)
                shrunk_frame = old.centred(pencil, shrunk, dual, caution, units)
                return replace(shrunk_frame, columns=frame.columns, zoom=frame.zoom)
        return frame


def tau_weight(setting: LevelRows) -> float:
    """Return the weight of tau in the normalization <eta, b> + weight * tau = 1."""
    return 0.0 if setting.pencil.is_strict else TAU_WEIGHT / setting.frame.columns[-1]
