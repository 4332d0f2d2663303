"""Chooses the next subproblem's form and frame from how the earlier ones went."""

from enum import Enum, auto
from math import inf

import numpy as np

from .._search.evidence import Evidence
from .._types import Array
from .frame import Frame
from .pencil import Pencil
from .points import Flaw
from .programs import INTEGER_ZOOM, Form, Scheme, Setting
from .reading import Reading

INTEGER_MARGIN = 1e-5  # keeps an integer problem's denominators off zero, in their natural units


class Question(Enum):
    """What a side solve may settle."""

    HORIZON = auto()  # is no level feasible?
    DIRECTION = auto()  # does the level fall without bound along a ray?
    VANISHING = auto()  # does a point with b = 0 meet every level?


class Strategy:
    """Starts in the fastest form that applies, and moves on when a solve proves nothing."""

    def __init__(self, pencil: Pencil, xi: Array | None) -> None:
        self.pencil, self.is_adaptive = pencil, xi is None
        self.frame = Frame.initial(pencil) if xi is None else Frame.fixed(pencil, xi)
        self._forms = self._applicable_forms()
        self.form = self._forms[0]
        self.sharpness = 0.01  # the solver's accuracy, as a share of the bracket's
        self.left_domain = self.every_level_is_met = False
        self._margin: float | None = None
        self._needs_floor = self._is_bounded = False
        self._detours = self._failures = self._flat_above = self._flat_below = 0
        self._wanted: set[Question] = set()
        self._asked: list[Question] = []

    def _applicable_forms(self) -> list[Form]:
        pencil = self.pencil
        can_homogenize = pencil.holds_b_exactly.all() and pencil.support.any()
        if not (self.is_adaptive and can_homogenize) or len(pencil.integers):
            return [Form.AFFINE]
        return (
            [Form.MEAN, Form.DEFINITE, Form.AFFINE]
            if pencil.is_strict
            else [Form.MEAN, Form.AFFINE]
        )

    def scheme(self, setting: Setting, lower: float) -> Scheme:
        """A lower bound holds without b in K, so b is free until an iterate takes it outside."""
        margin = 1.0 if self.form is Form.DEFINITE else self._margin
        return Scheme(self.form, self._normal(setting), self._floor(setting, lower), margin)

    def _normal(self, setting: Setting) -> Array:
        tau = np.eye(1, self.pencil.width, self.pencil.width - 1)[0]
        if self.form is not Form.MEAN:
            return tau
        normal = setting.b.transposed().times(self.frame.eta, self.pencil.width)
        # In the cone form a point with b = 0 counts, until a positive theta has ruled it out.
        return normal if self.pencil.is_strict or self._is_bounded else normal + 1e-3 * tau

    def _floor(self, setting: Setting, lower: float) -> float | None:
        """A bound on -r, so that a level above the optimum yields a point and not a ray."""
        if not self.is_adaptive:
            return None
        if len(self.pencil.integers):
            return 10 * INTEGER_ZOOM if self._needs_floor else None
        if self.form is Form.MEAN:
            return 10.0 if self._needs_floor else None
        return min(max(4 * (setting.level - lower) / setting.units.max(), 1e-6), 1.0)

    def trusts_tolerance(self, reading: Reading) -> bool:
        """May a point count at the level tried, although it has no exact level as good?

        In the cone form that is the only evidence where theta is flat. A step function's value is
        checked later in the user's own terms.
        """
        if reading.verdict.flaw in (Flaw.OUTSIDE_X, Flaw.OUTSIDE_DOMAIN):
            return False
        if self.pencil.is_strict:
            return self.pencil.is_stepwise and reading.verdict.flaw is None
        return self.form is Form.AFFINE

    def next_question(self, lower: float, upper: float) -> Question | None:
        is_open = {
            Question.VANISHING: not (self._is_bounded or self.pencil.is_strict),
            Question.DIRECTION: lower == -inf and upper < inf,
            Question.HORIZON: lower > -inf and upper == inf and not self.pencil.bends,
        }
        for question in is_open:
            if is_open[question] and question in self._wanted and question not in self._asked:
                self._asked.append(question)
                return question
        return None

    def ask_again(self, question: Question) -> None:
        self._failures += 1
        if self._failures < 3:
            self._asked.remove(question)

    def start_from(self, z: Array, dual: Array | None, form: Form) -> None:
        """Begin at an earlier solve's point, with its dual in this pencil's units."""
        if self.is_adaptive and form in self._forms:
            self.form = form
            self._centre(z, None if dual is None else dual * self.frame.sizes, 0.01)

    def learn(self, reading: Reading, evidence: Evidence, width: float) -> None:
        flaw, level = reading.verdict.flaw, evidence.level
        self._is_bounded |= reading.is_positive
        self._note_questions(reading, evidence)
        if flaw is Flaw.OUTSIDE_DOMAIN and self._margin is None:
            self.left_domain, self._margin = True, 0.0
            return
        if not self.is_adaptive:
            return
        if reading.error * reading.setting.units.max() > 0.1 * width:
            self.sharpness = max(self.sharpness / 10, 1e-5)
        is_stuck = not reading.is_positive and evidence.upper > level + width
        if is_stuck and not (reading.is_negative and evidence.stride > 2 * width):
            self._change_form(flaw)
            return
        caution = min(max(abs(reading.theta), 1e-3), 0.1)
        if self.form is Form.MEAN and flaw is not None:
            # Far below the optimum, a singular b or a direction can win. One solve with tau = 1
            # finds a point to start again from.
            self._change_form(Flaw.OUTSIDE_X)
            self._detours += 1
            return
        if self.form is Form.AFFINE and flaw is None and self._detours in (1, 3):
            self.form, self._detours = Form.MEAN, self._detours + 1
        if flaw is not Flaw.OUTSIDE_DOMAIN and (reading.theta > -inf or self.form is Form.MEAN):
            self._centre(reading.iterate.z, reading.dual, caution)

    def learn_unbounded(self) -> None:
        self._needs_floor = True
        self._wanted.add(Question.DIRECTION)

    def learn_infeasible(self) -> bool:
        """Does the subproblem's infeasibility settle the problem's?"""
        if self.form is Form.AFFINE or self.pencil.is_strict:
            return True
        self._change_form(Flaw.OUTSIDE_X)
        return False

    def learn_failure(self) -> None:
        self._failures += 1
        if self.is_adaptive and self._failures % 3 == 0:
            self._change_form(None)

    def _note_questions(self, reading: Reading, evidence: Evidence) -> None:
        size = max(abs(evidence.level), float(self.pencil.units.max()))
        if evidence.stride < 1e3 * size:
            return
        if reading.is_positive:
            self._flat_below += 1
        elif reading.form is Form.MEAN or evidence.upper == inf:
            self._flat_above += 3
        else:
            self._flat_above += 1  # as on any homogeneous problem, so wait for more
        if self._flat_below > 1:
            self._wanted.add(Question.HORIZON)
        if self._flat_above > 3:
            self._wanted |= {Question.DIRECTION, Question.VANISHING}

    def _change_form(self, flaw: Flaw | None) -> None:
        forms = self._forms
        if flaw is Flaw.OUTSIDE_X and self.form is not Form.AFFINE:
            self.form = Form.AFFINE
        else:
            self.form = forms[(forms.index(self.form) + 1) % len(forms)]
        if len(self.pencil.integers) and self.pencil.is_strict and flaw is Flaw.SINGULAR:
            self._margin = INTEGER_MARGIN
        self.frame = Frame.initial(self.pencil)

    def _centre(self, z: Array, dual: Array | None, caution: float) -> None:
        if self.form is not Form.DEFINITE:
            z = z / np.abs(z).max() if self.form is Form.MEAN else z
            self.frame = self.frame.centred(self.pencil, z, dual, caution)
