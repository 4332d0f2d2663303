"""Chooses the next subproblem's form and frame from how the earlier ones went."""

from dataclasses import replace

import numpy as np

from .._base.types import Array
from .._conic.program import unit_vector
from .._data.pencil import Pencil
from .._search.evidence import Evidence
from .frame import Frame
from .points import Flaw
from .programs import INTEGER_ZOOM, Form, Scheme, Setting
from .reading import Reading

INTEGER_MARGIN = 1e-5  # keeps an integer problem's denominators off zero, in their natural units
MAX_DETOURS = 2


class Strategy:
    """Starts in the fastest form that applies, and moves on when a solve proves nothing."""

    def __init__(self, pencil: Pencil, xi: Array | None) -> None:
        self.pencil, self.is_adaptive = pencil, xi is None
        self.frame = Frame.initial(pencil) if xi is None else Frame.fixed(pencil, xi)
        self._forms = _applicable_forms(pencil) if self.is_adaptive else [Form.AFFINE]
        self.form = self._forms[0]
        self.sharpness = 0.01  # the solver's accuracy, as a share of the bracket's
        self.left_domain = self.is_bounded = self._needs_floor = self._is_on_detour = False
        self._has_plateau = False
        self._margin: float | None = None
        self._detours = self._stalls = self._failures = 0

    def scheme(self, setting: Setting, lower: float) -> Scheme:
        """A lower bound holds without b in K, so b is free until an iterate takes it outside."""
        margin = 1.0 if self.form is Form.DEFINITE else self._margin
        return Scheme(self.form, self._normal(setting), self._floor(setting, lower), margin)

    def start_from(self, z: Array, dual: Array | None, form: Form) -> None:
        """Begin at an earlier solve's point, with its dual in this pencil's units."""
        if self.is_adaptive and form in self._forms:
            self.form = form
            self._centre(z, None if dual is None else dual * self.frame.sizes, 0.01)

    def trusts_tolerance(self, reading: Reading) -> bool:
        """May a point count at the level tried, although it has no exact level as good?

        In the cone form that is the only evidence where theta is flat. A step function's value is
        checked later in the user's own terms.
        """
        flaw = reading.verdict.flaw
        if self.pencil.is_strict:
            return self.pencil.is_stepwise and flaw is None
        return self.form is Form.AFFINE and flaw in (None, Flaw.SINGULAR)

    def learn(self, reading: Reading, evidence: Evidence, width: float) -> None:
        flaw = reading.verdict.flaw
        self.is_bounded |= reading.is_positive
        is_flat = not evidence.slope < -1e-3 and not (reading.is_positive or reading.is_negative)
        if is_flat and reading.iterate.is_nearly_singular and self.form is Form.MEAN:
            self._has_plateau = True
        if flaw is Flaw.OUTSIDE_DOMAIN and self._margin is None:
            self.left_domain, self._margin = True, 0.0
            return
        if not self.is_adaptive:
            return
        if reading.error * reading.setting.units.max() > 0.1 * width:
            self.sharpness = max(self.sharpness / 10, 1e-5)
        gave_bound = reading.is_positive or evidence.upper <= evidence.level + width
        if not gave_bound and not (reading.is_negative and evidence.stride > 2 * width):
            self._get_unstuck(reading, evidence)
        elif self.form is Form.MEAN and flaw is not None and reading.is_degenerate:
            # Far below the optimum, a singular b or a direction can win. One solve with tau = 1
            # finds a point to start again from.
            self._change_form(Form.AFFINE)
            self._detours += 1
            self._is_on_detour = self._detours <= MAX_DETOURS
        elif flaw is not Flaw.OUTSIDE_DOMAIN:
            if self._is_on_detour and flaw is None:
                self.form, self._is_on_detour = Form.MEAN, False
            if evidence.slope < 0 or self.form is Form.MEAN:
                caution = min(max(abs(reading.theta), 1e-3), 0.1)
                self._centre(reading.iterate.z, reading.dual, caution)

    def learn_unbounded(self) -> None:
        self._needs_floor = True
        if self.pencil.is_strict and self._margin is None:
            self._margin = 0.0

    def learn_infeasible(self) -> bool:
        """Does the subproblem's infeasibility settle the problem's?"""
        if self.form is Form.MEAN and not self.pencil.is_strict:
            self._change_form(Form.AFFINE)
            return False
        return True

    def learn_failure(self) -> None:
        self._failures += 1
        if self._failures % 2 == 0:
            self._change_form()

    def _normal(self, setting: Setting) -> Array:
        tau = unit_vector(-1, self.pencil.width)
        if self.form is not Form.MEAN:
            return tau
        normal = setting.b.transposed().times(self.frame.eta, self.pencil.width)
        # In the cone form a point with b = 0 counts, until a positive theta has ruled it out.
        return normal if self.pencil.is_strict or self.is_bounded else normal + 1e-3 * tau

    def _floor(self, setting: Setting, lower: float) -> float | None:
        """A bound on -r, so that a level above the optimum yields a point and not a ray."""
        if not self.is_adaptive:
            return None
        if len(self.pencil.integers):
            return 10 * INTEGER_ZOOM if self._needs_floor else None
        if self.form is Form.MEAN:
            return 10.0 if self._needs_floor else None
        return min(max(4 * (setting.level - lower) / setting.units.max(), 1e-6), 1.0)

    def _get_unstuck(self, reading: Reading, evidence: Evidence) -> None:
        """The solve gave no bound. Noise gets another try; a degenerate form is given up."""
        self._stalls += 1
        flaw = reading.verdict.flaw
        if len(self.pencil.integers) and self.pencil.is_strict and flaw:
            self._margin = INTEGER_MARGIN
        is_sound = flaw is None or not reading.is_degenerate
        if is_sound and evidence.slope < -1e-3 and self._stalls % 5:
            self._centre(reading.iterate.z, reading.dual, 0.01)
        elif flaw is Flaw.OUTSIDE_X and not reading.iterate.is_nearly_singular:
            self._change_form(Form.AFFINE if self.form is not Form.AFFINE else None)
        else:
            self._change_form()

    def _change_form(self, wanted: Form | None = None) -> None:
        """To the wanted form, or else to the next."""
        forms = self._forms
        wanted = wanted or forms[(forms.index(self.form) + 1) % len(forms)]
        if self._has_plateau and self.is_bounded and self.form is forms[1]:
            wanted = self.form  # the others are flat below the optimum; start its frame afresh
        if len(forms) > 1:
            self.form, self.frame, self._is_on_detour = wanted, Frame.initial(self.pencil), False

    def _centre(self, z: Array, dual: Array | None, caution: float) -> None:
        pencil, old = self.pencil, self.frame
        z = z / np.abs(z).max() if self.form is Form.MEAN else z
        self.frame = frame = old.centred(pencil, z, dual, caution)
        if (
            self.form is Form.DEFINITE
        ):  # b is held above the frame, which must therefore stand still
            self.frame = replace(old, columns=frame.columns, zoom=frame.zoom)
        elif self.form is Form.AFFINE and dual is not None:
            # Where the solutions are unbounded, each iterate is larger than its frame. Following
            # them would run away, so the part of b that the dual weighs sets the size.
            weights = dual / old.sizes
            share = (
                weights @ pencil.b.times(z, pencil.height) / (weights @ (frame.xi * frame.sizes))
            )
            if 0 < share < 0.3:
                shrunk = old.centred(pencil, z * max(share / 0.3, 1e-6), dual, caution)
                self.frame = replace(shrunk, columns=frame.columns, zoom=frame.zoom)


def _applicable_forms(pencil: Pencil) -> list[Form]:
    """Integers cannot be scaled by tau, and a Gram matrix of b offers no eta."""
    if len(pencil.integers) or not (pencil.holds_b_exactly.all() and pencil.support.any()):
        return [Form.AFFINE]
    return [Form.MEAN, Form.DEFINITE, Form.AFFINE] if pencil.is_strict else [Form.MEAN, Form.AFFINE]
