"""What to try after a solve that proved nothing: an ordered table of named attempts.

Each attempt looks at the trouble, and returns a changed plan or None. The first change is taken.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ..._linalg.pencil import Pencil
from ..._verify import Flaw
from .brief import Brief
from .programs import Form

ROUND_OF_SETTINGS = 3  # tries with other settings, after which the normalization changes too
MAX_QUESTIONS = 3  # each may find a smaller face
INTEGER_MARGIN = 1e-5  # keeps an integer problem's denominators off zero, in their natural units


@dataclass(frozen=True)
class Plan:
    """How the next subproblem is posed."""

    forms: tuple[Form, ...]  # the present one, and then the others in the order to try them
    b_margin: float | None = None  # b is held this far inside its cone; None leaves it free
    has_floor: bool = False  # r is bounded below
    is_preconditioned: bool = False
    has_penalty: bool = True  # on the slacks: it keeps points small, and blurs the dual
    margins: int = 1  # the solver is kept inside no constraint, the matrices, or all of them
    relaxes_all: bool = False  # r also relaxes the matrix rows that hold no level
    has_room: bool = True  # for those margins
    on_face: bool = False  # rows that the constraints force to zero are equations
    questions: int = 0  # side solves for an interior that are due, or done
    is_warm: bool = False  # the frame began at the optimum of an earlier search
    stalls: int = 0  # attempts that were only another try

    @property
    def form(self) -> Form:
        return self.forms[0]

    def in_form(self, form: Form) -> "Plan":
        return replace(self, forms=(form, *(f for f in (*self.forms[1:], self.form) if f != form)))

    def for_good(self, form: Form) -> "Plan":
        """In that form, and never again in the present one."""
        return replace(self, forms=self.in_form(form).forms[:-1])


@dataclass(frozen=True)
class Symptoms:
    """The symptoms of a solve that proved nothing."""

    pencil: Pencil
    flaw: Flaw | None = None  # of its point
    has_failed: bool = False  # the solver returned no point
    is_unbounded: bool = False  # or so the solver says
    is_infeasible: bool = False  # likewise
    is_direction: bool = False  # tau vanishes
    is_singular: bool = False  # b loses rank
    is_flat: bool = False  # theta and its slope are zero to within their error
    has_face: bool = False  # some rows are known to be forced to zero
    is_unproved: bool = False  # theta is positive, but the verifier made no bound of its dual

    @property
    def is_continuous(self) -> bool:
        return not len(self.pencil.integers)


def first_plan(brief: Brief, is_simplex: bool) -> Plan:
    """Integers cannot be scaled by tau, and a b that may leave its cone offers no eta."""
    pencil, is_adaptive = brief.scaled.pencil, brief.xi is None
    if len(pencil.integers):
        return Plan((Form.AFFINE,), margins=0)
    if is_simplex:  # with tau = 1, bounds stay bounds; and a vertex needs no penalty
        return Plan((Form.AFFINE,), has_penalty=False)
    if not (is_adaptive and pencil.support.any()) or pencil.has_constant_b:
        return Plan((Form.AFFINE,))
    if not pencil.holds_b.all():
        has_slacks = brief.has_freed_b and pencil.is_homogeneous
        return Plan((Form.SLACK, Form.AFFINE) if has_slacks else (Form.AFFINE,))
    return Plan((Form.MEAN, *[Form.DEFINITE] * pencil.is_strict, Form.AFFINE))


def _impose_b(plan: Plan, symptoms: Symptoms) -> Plan | None:
    """A lower bound holds without b in K, so b is free until an iterate takes it outside."""
    pencil, flaw = symptoms.pencil, symptoms.flaw
    if pencil.is_strict and len(pencil.integers) and flaw is Flaw.SINGULAR:
        return replace(plan, b_margin=INTEGER_MARGIN)
    may_have_left = pencil.is_strict and symptoms.is_unbounded and not pencil.has_constant_b
    has_left = flaw is Flaw.OUTSIDE_DOMAIN or may_have_left
    return replace(plan, b_margin=0.0) if has_left and plan.b_margin is None else None


def _floor(plan: Plan, symptoms: Symptoms) -> Plan | None:
    """Above the optimum, a floor on r turns a ray into a point."""
    return replace(plan, has_floor=True) if symptoms.is_unbounded else None


def _cold(plan: Plan, symptoms: Symptoms) -> Plan | None:
    """The old optimum may be of quite another size than the new."""
    is_misled = symptoms.has_failed or symptoms.flaw is not None
    return replace(plan, is_warm=False) if is_misled else None


def _definite(plan: Plan, symptoms: Symptoms) -> Plan | None:
    """A singular b can meet levels that no ratio or eigenvalue does."""
    is_due = plan.form is Form.MEAN and symptoms.is_singular and Form.DEFINITE in plan.forms
    return plan.for_good(Form.DEFINITE) if is_due else None


def _affine(plan: Plan, symptoms: Symptoms) -> Plan | None:
    """So can a direction. And only with tau = 1 does infeasibility cover b = 0."""
    is_due = {
        Form.MEAN: symptoms.is_direction or symptoms.is_singular or symptoms.is_infeasible,
        Form.SLACK: not symptoms.is_unproved or plan.is_preconditioned,
    }
    if not is_due.get(plan.form):
        return None
    was_closing = plan.form is Form.MEAN and not plan.has_penalty
    if was_closing:  # on a false root, whose iterate is no centre for a preconditioner
        plan = replace(plan, is_preconditioned=False, has_penalty=True)
    return plan.for_good(Form.AFFINE)


def _face(plan: Plan, symptoms: Symptoms) -> Plan | None:
    """Points are found on the face, but only a dual of the whole cones is a certificate."""
    return replace(plan, on_face=symptoms.has_face and not symptoms.is_unproved)


def _interior(plan: Plan, symptoms: Symptoms) -> Plan | None:
    """A flat theta without a point suggests that there is none. So does failed preconditioning."""
    is_pointless = symptoms.flaw in (Flaw.OUTSIDE_X, Flaw.SHORT) and not symptoms.is_unproved
    is_flat = symptoms.is_flat and plan.form is Form.AFFINE and plan.questions < MAX_QUESTIONS
    is_last_resort = (plan.is_preconditioned or not plan.has_room) and not plan.questions
    is_due = is_flat or ((is_pointless or symptoms.has_failed) and is_last_resort)
    return (
        replace(plan, questions=plan.questions + 1) if is_due and symptoms.is_continuous else None
    )


def _margins(plan: Plan, symptoms: Symptoms) -> Plan | None:
    """A solver ends on either side of an active constraint. But a margin may leave no room."""
    if symptoms.is_infeasible and plan.margins:
        return replace(plan, margins=0, has_room=False)
    if symptoms.is_unproved and not symptoms.is_continuous:
        return replace(plan, margins=0)
    is_outside = symptoms.flaw in (Flaw.OUTSIDE_X, Flaw.OUTSIDE_DOMAIN)
    is_due = plan.has_room and is_outside and not (plan.stalls or symptoms.is_unproved)
    return replace(plan, margins=2) if is_due else None


def _precondition(plan: Plan, symptoms: Symptoms) -> Plan | None:
    """Under a normalization nothing can run away, so a dual need not be blurred by a penalty."""
    if plan.is_preconditioned or not symptoms.is_continuous:
        return None
    is_bounded = plan.form.is_normalized and symptoms.is_unproved
    return replace(plan, is_preconditioned=True, has_penalty=plan.has_penalty and not is_bounded)


def _relax_all(plan: Plan, symptoms: Symptoms) -> Plan | None:
    """The subproblem then has an interior at any level, and above the optimum so has its point."""
    is_due = symptoms.has_failed or (symptoms.flaw is Flaw.OUTSIDE_X and not symptoms.is_unproved)
    is_last_resort = plan.stalls >= ROUND_OF_SETTINGS  # as it can flatten theta
    is_due &= is_last_resort and plan.form is Form.AFFINE and not symptoms.has_face
    return replace(plan, relaxes_all=True) if is_due else None


def _penalty(plan: Plan, symptoms: Symptoms) -> Plan | None:
    """Off for a dual that fell short, and on again for an iterate that may have run away."""
    return replace(plan, has_penalty=not symptoms.is_unproved)


def _again(plan: Plan, symptoms: Symptoms) -> Plan | None:
    """Noise differs with the solver's settings. Every third time, the form changes too."""
    plan = replace(plan, stalls=plan.stalls + 1)
    if plan.stalls % ROUND_OF_SETTINGS:
        return plan
    plan = replace(plan, is_preconditioned=plan.stalls % 2 > 0, margins=(plan.margins + 1) % 3)
    return plan.in_form(plan.forms[1 % len(plan.forms)])


ATTEMPTS: dict[str, Callable[[Plan, Symptoms], Plan | None]] = {
    "b in cone": _impose_b,
    "floor": _floor,
    "cold start": _cold,
    "definite b": _definite,
    "tau = 1": _affine,
    "face": _face,
    "interior?": _interior,
    "margins": _margins,
    "preconditioned": _precondition,
    "relax all": _relax_all,
    "penalty": _penalty,
    "other settings": _again,
}
# The paper's theta must stay one function.
PAPERS_ATTEMPTS = ("b in cone", "interior?", "margins", "other settings")


def next_attempt(plan: Plan, symptoms: Symptoms, is_adaptive: bool) -> tuple[str, Plan]:
    names = ATTEMPTS if is_adaptive else PAPERS_ATTEMPTS
    changes = ((name, ATTEMPTS[name](plan, symptoms)) for name in names)
    return next((name, new) for name, new in changes if new is not None and new != plan)
