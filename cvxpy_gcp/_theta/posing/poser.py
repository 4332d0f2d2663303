"""Poses the subproblem at a level: the plan says how, and the last iterate gives the frame."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf, sqrt

import numpy as np

from ..._linalg.blocks import Factors, axis_of, by_row, is_of_kind
from ..._linalg.geometry import PSDCone
from ..._linalg.types import Array
from ..._solvers.program import Neighbourhood, Program
from .attempts import Plan, first_plan
from .brief import Brief
from .evaluation import Evaluation
from .frame import CLAMP, PRECONDITIONED_CLAMP, Frame
from .programs import INTEGER_ZOOM, Form, Formulation, LevelRows

TAU_WEIGHT = 1e-3  # in the cone form a point with b = 0 counts, so tau shares the normalization
MARGIN = 3.0  # times the solver's accuracy: how far inside its constraints it is kept
PENALTY = 1e-9  # on each slack, in the frame's units: about the solver's accuracy
PRECONDITIONED_PENALTY = 1e-7  # in a preconditioner's units, which are far smaller
FOCUS = (1e-6, 0.3)  # the least and the most slack that it resolves, in the frame's units
HUGE = 1e100  # an iterate beyond this would overflow a frame
DEEP_FLOOR = 10.0  # in units of the level: only a ray reaches it
LEAST_FLOOR = 1e-8  # which a solver can still tell from zero
RUNAWAY = 1e4  # growth in one solve
CAUTION = 0.1  # of eta stays uniform. Less leaves a dual no margin where its weight is small
WARM_CAUTION = 0.01  # the last optimum is a better guide than an iterate
RIDGE = 1e-8  # keeps a preconditioner definite where xi is singular
MAX_SHRINKAGE = 1e-6  # of the frame, in one solve
SHARE = 0.1  # of r, for the matrix rows that the level does not touch
FOLLOW = 0.3  # the least share of the frame's b that the part which the dual weighs may have


class Poser:
    """With `xi` given, theta is the paper's. Else the frame follows the iterates."""

    def __init__(self, brief: Brief, is_simplex: bool) -> None:
        self.pencil = pencil = brief.scaled.pencil
        self.is_adaptive, self._is_simplex = brief.xi is None, is_simplex
        self._frame = Frame.initial(pencil) if brief.xi is None else Frame.fixed(pencil, brief.xi)
        self._next_frame: Callable[[], Frame] | None = None  # the last solve's is never needed
        self.plan = first_plan(brief, is_simplex)
        self.face = np.zeros(pencil.height + pencil.x_height, bool)  # rows that are forced to zero
        self._last: Evaluation | None = None
        forms = self.plan.forms[:1] if self.plan.form is Form.SLACK else self.plan.forms
        if brief.start and self.is_adaptive and brief.start.form in forms:
            z, dual, form = brief.start
            self.plan = replace(self.plan.in_form(form), is_warm=True)
            self._centre(z, None if dual is None else dual * self.frame.sizes, WARM_CAUTION)

    @property
    def frame(self) -> Frame:
        next_frame, self._next_frame = self._next_frame, None
        if next_frame is not None:
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):  # of an overflow
                self._frame = next_frame()
        return self._frame

    def adopt(self, plan: Plan) -> None:
        if plan.form is not self.plan.form or (self.plan.is_warm and not plan.is_warm):
            self._next_frame, self._last = partial(Frame.initial, self.pencil), None
        self.plan = plan

    def sharpen(self) -> None:
        """For the solve whose dual should close the bracket: a graded b would cost it digits."""
        has_matrices = any(isinstance(block.geometry, PSDCone) for block in self.pencil.cones)
        if (
            has_matrices
            and self.plan.form is Form.MEAN
            and not (self.plan.is_preconditioned or self.plan.stalls)
        ):
            self.plan = replace(self.plan, is_preconditioned=True, has_penalty=False)

    def move_to_face(self, zeros: Array) -> None:
        """These rows have been shown to vanish, so no margin can be kept."""
        self.face |= zeros
        on_face = self.is_adaptive and bool(self.face.any())
        self.plan = replace(self.plan, margins=0, has_room=False, on_face=on_face)

    def follow(self, evaluation: Evaluation) -> None:
        is_usable = (
            evaluation.formulation.form is self.plan.form and np.abs(evaluation.z).max() < HUGE
        )
        if self.is_adaptive and is_usable:
            self._centre(evaluation.z, evaluation.pencil_dual, CAUTION)
            self._last = evaluation

    def was_off_centre(self, evaluation: Evaluation) -> bool:
        """A first solve whose iterate is far larger than its frame only needs a better frame."""
        is_first = self.is_adaptive and self._last is None and not self.plan.form.is_normalized
        return is_first and RUNAWAY < _growth(evaluation) < HUGE

    def has_run_away(self, evaluation: Evaluation) -> bool:
        is_free = (
            self._last is not None
            and evaluation.formulation.form is self.plan.form
            and not self.plan.form.is_normalized
        )
        return is_free and _growth(evaluation) > RUNAWAY

    def formulation(self, setting: LevelRows, gap: float) -> tuple[Formulation, float]:
        """With the theta that is reported for r = 1."""
        xi, plan = setting.frame.xi * setting.is_live, self.plan
        worth = float(np.median(setting.units) if self.pencil.level_maps else setting.units[0])
        if not self.is_adaptive:
            worth = 1 / (np.abs(xi / setting.units).max() or 1.0)
            xi = xi / setting.units * worth
        share = SHARE * plan.relaxes_all
        is_untouched = ~(self.pencil.support | self.pencil.is_rigid) & setting.is_live
        xi = xi + share * self.pencil.axis * is_untouched
        margin = 1.0 if plan.form is Form.DEFINITE else plan.b_margin
        normal, floor = self._normal(setting, plan.form), self._floor(setting, gap)
        return Formulation(plan.form, xi, normal, floor, margin, share), worth

    def feasibility_formulations(self, setting: LevelRows) -> list[Formulation]:
        """Without r in any row: with tau = 1, and under the normalization if there is one."""
        pencil, tau = self.pencil, self.pencil.origin
        is_free = pencil.holds_b.all() and not pencil.has_constant_b
        plain = Formulation(
            Form.AFFINE, np.zeros(pencil.height), tau, 1.0, 0.0 if is_free else None
        )
        if Form.MEAN not in self.plan.forms:
            return [plain]
        return [plain, plain._replace(form=Form.MEAN, normal=self._normal(setting, Form.MEAN))]

    @property
    def is_preconditioned(self) -> bool:
        return self.plan.is_preconditioned and not self.plan.on_face

    @property
    def has_iterate(self) -> bool:
        return self._last is not None

    @property
    def has_grown(self) -> bool:
        """Is the last iterate far larger than the data suggest, as before an unattained optimum?"""
        return self._last is not None and np.abs(self._last.z).max() > RUNAWAY * self._last.z[-1]

    def neighbourhood(
        self, setting: LevelRows, formulation: Formulation, program: Program, is_wide: bool = False
    ) -> Neighbourhood:
        """Of the last iterate. It is the smaller, the less the level has moved."""
        origin, focus, last = np.zeros(program.width), FOCUS[1], self._last
        if last is not None:
            z = last.z / (formulation.normal @ last.z if formulation.form.is_normalized else 1)
            origin[1:] = (z / setting.frame.columns)[: program.width - 1]
            if self.pencil.has_constant_b and last.gain:  # r differs only by the change of level
                value = last.setting.level + last.theta * last.gain * last.setting.units.max()
                origin[0] = (value - setting.level) / (last.gain * setting.units.max())
            moved = abs(setting.level - last.setting.level) / setting.units.max()
            moved += abs(last.theta) + last.error if last.dual is not None else 0
            focus = FOCUS[1] if is_wide else min(max(sqrt(moved), FOCUS[0]), FOCUS[1])
        terms = program.entries.terms(origin, len(program.offset)) + np.abs(program.offset)
        entries = program.entries.where(program.entries.columns > 0)
        np.maximum.at(terms, entries.rows, np.abs(entries.values))
        factors = Factors(program.blocks)
        is_symmetric = by_row(program.blocks, lambda cone: cone.self_dual)
        sizes = np.where(is_symmetric, factors.rows(factors.largest(terms)), terms)
        floor = axis_of(program.blocks) * np.where(sizes > 0, sizes, 1)
        is_matrix = is_of_kind(program.blocks, PSDCone)
        floor *= np.where(is_matrix, focus, 1)
        own = floor[: len(formulation.xi)]
        own[:] = formulation.xi + own * np.where(self.pencil.support & setting.is_live, RIDGE, 1)
        if formulation.floor is not None:
            floor[-1] = 1
        return Neighbourhood(origin, focus * floor, focus)

    def tightened(self, program: Program, formulation: Formulation, accuracy: float) -> Program:
        """Moving only the constants inward leaves every dual as valid as it was."""
        pencil, margins = self.pencil, self.plan.margins
        if margins < 2 and not any(isinstance(cone, PSDCone) for cone, _, _ in program.blocks):
            return program
        is_kept = by_row(program.blocks, lambda cone: margins > (not isinstance(cone, PSDCone)))
        is_kept[: pencil.height] &= formulation.xi == 0
        if margins > 1 and len(pencil.integers):  # integers leave linear rows no room
            is_kept &= by_row(program.blocks, lambda cone: cone.dim > 1)
        if self.plan.on_face:
            is_kept[: len(self.face)] &= ~self.face
        is_kept[pencil.height + pencil.x_height :] &= margins > 1
        is_kept &= np.bincount(program.entries.rows, minlength=len(is_kept)) > 0
        margin = MARGIN * accuracy * axis_of(program.blocks) * is_kept
        return replace(program, offset=program.offset - margin)

    def penalty(self) -> float:
        """A price on every slack, or iterates run away where the solutions are unbounded."""
        pencil = self.pencil
        is_free = self.plan.form.is_normalized or pencil.has_constant_b or len(pencil.integers)
        if not (self.is_adaptive and self.plan.has_penalty) or (
            is_free and not self.plan.is_preconditioned
        ):
            return 0.0
        return PRECONDITIONED_PENALTY if self.plan.is_preconditioned else PENALTY

    def _normal(self, setting: LevelRows, form: Form) -> Array:
        tau = self.pencil.origin
        if form is Form.SLACK:
            normal = self.pencil.x.pull(setting.slack_weights * setting.x_weights, len(tau))
            return np.append(normal[:-1], max(normal[-1], 0) + TAU_WEIGHT / self.frame.columns[-1])
        if form is not Form.MEAN:
            return tau
        normal = setting.b.pull(self.frame.eta, self.pencil.width)
        return normal + tau * TAU_WEIGHT / self.frame.columns[-1] * (not self.pencil.is_strict)

    def _floor(self, setting: LevelRows, gap: float) -> float | None:
        """A bound on -r, so that a level above the optimum yields a point and not a ray."""
        pencil = self.pencil
        if not self.is_adaptive:
            return None
        is_convex = pencil.has_constant_b and not self.plan.relaxes_all
        is_vertex = self._is_simplex and not len(pencil.integers)
        if is_vertex and pencil.height > 1 and gap < inf:  # it is a bound, and comes free
            return DEEP_FLOOR
        if len(pencil.integers) or self.plan.form.is_normalized or is_convex or self._is_simplex:
            zoom = INTEGER_ZOOM if len(pencil.integers) else 1
            return DEEP_FLOOR * zoom if self.plan.has_floor else None
        return min(max(gap / setting.units.max(), LEAST_FLOOR), 1.0)

    def _centre(self, z: Array, dual: Array | None, caution: float) -> None:
        self._next_frame = partial(self._centred, self.frame, self.plan, z, dual, caution)

    def _centred(
        self, old: Frame, plan: Plan, z: Array, dual: Array | None, caution: float
    ) -> Frame:
        pencil, form = self.pencil, plan.form
        z = z / np.abs(z).max() if form.is_normalized else z
        clamp = PRECONDITIONED_CLAMP if plan.is_preconditioned else CLAMP
        units = self._last.setting.units if self._last else pencil.units
        frame = old.centred(pencil, z, dual, caution, clamp, units)
        if self._is_simplex:
            growth = (frame.sizes / old.sizes).max()  # tiny costs would fall below its tolerances
            return replace(frame, sizes=frame.sizes / growth, columns=old.columns)
        if form is Form.DEFINITE:  # b is held above the frame, which must therefore stand still
            return replace(old, columns=frame.columns, zoom=frame.zoom)
        if form is Form.AFFINE and dual is not None:
            # Where the solutions are unbounded, each iterate is larger than its frame. Following
            # them would run away, so the part of b that the dual weighs sets the size.
            weights, b = dual / old.sizes, pencil.b.times(z, pencil.height)
            if 0 < weights @ b < FOLLOW * (whole := weights @ (frame.xi * frame.sizes)):
                shrunk = z * max(weights @ b / whole / FOLLOW, MAX_SHRINKAGE)
                shrunk_frame = old.centred(pencil, shrunk, dual, caution, clamp, units)
                return replace(shrunk_frame, columns=frame.columns, zoom=frame.zoom)
        return frame


def _growth(evaluation: Evaluation) -> float:
    """Of the iterate, beside its frame."""
    return float(np.abs(evaluation.z / evaluation.setting.frame.columns).max())
