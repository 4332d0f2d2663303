"""Theta for constraints that are convex at each fixed level, and no more.

At a level t they compile to rows X(t) z in C. Theta is the least r by which their cones must be
relaxed: those that hold the level, or all if an equation holds it. With w the dual, its slope is
-w' X'(t) z, so Newton's method applies to equations too. The verifier checks a point of X(t), and
charges its rounding errors at w over that slope. A positive theta is proved by w, as Farkas's
certificate that X(t) has no point.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import chain
from math import inf, isfinite, nan, nextafter
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from .._linalg.blocks import axis_of, cone_maxima, is_of_kind, lay_out
from .._linalg.entries import Entries
from .._linalg.geometry import NonnegativeCone, ZeroCone
from .._linalg.pencil import Pencil
from .._linalg.types import Array
from .._model.compile.instance import Instance
from .._model.compile.scaling import scale_to
from .._model.lower.dqcp import UnknownAtomError
from .._refine.polish import Effort
from .._search.evidence import Evidence, Oracle
from .._search.goal import Goal
from .._solvers.program import Outcome, Program, Reply
from .._solvers.solvers import Solvers
from .._subproblem.evaluation import CLEAR, error_of
from .._verify import Bound, DualCertificate, Point
from .base import Findings
from .tangents import is_far_below

STEP = 1e-7  # share of the level's size, for the difference that gives X'(t)
DEPTH = 1.0  # the floor under r, in natural units. Without it, r could be unbounded
VISIBLE, MOST_ZOOM = 1e-8, 1e6  # a theta that HiGHS tells from zero; and what floats still allow
ACCURACY = (1e-8, 1e-11)  # of a solve after a long step, and of one that may end the search
LONG_STEP = 1e-2  # share of the level's size


class SlicePoint(NamedTuple):
    """A verified point of the constraints at one level."""

    instance: Instance
    point: Point

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self.point.assumptions


class SliceDual(NamedTuple):
    """The dual of X(t) in the user's units, and the size of theta's slope."""

    level: float
    w: Array
    rate: float


class FixedLevelOracle(Oracle):
    """`rows_at` compiles a level. `settle` decides it by every method, if one solve does not."""

    def __init__(
        self,
        rows_at: Callable[[float], Instance],
        solvers_for: Callable[[Instance], Solvers],
        settle: Callable[[Instance], Point | Bound | None],
        check: Callable[[SlicePoint, float], bool],
        goal: Goal,
    ) -> None:
        self._rows_at, self._solvers_for = rows_at, solvers_for
        self._settle, self._check, self._goal = settle, check, goal
        self._solvers: Solvers | None = None
        self._sizes: Array | None = None  # of z's entries, from the last solve below the optimum
        self._last_level = inf
        self.duals: list[SliceDual] = []

    def confirm(self, evidence: Evidence) -> float:
        return evidence.upper if self._check(evidence.point, evidence.level) else inf

    @np.errstate(all="ignore")
    def probe(self, level: float, lower: float, upper: float) -> Evidence:
        """Solve at one level, and return theta with a verified point or certificate, if any."""
        try:
            instance = self._rows_at(level)
        except FloatingPointError:
            return _ruled_out(Evidence(level, inf, status="undefined"), Bound(level))
        except (cp.error.DQCPError, UnknownAtomError):
            return Evidence(level, failed=True, status="not convex")
        instance.goal = Goal(eps=self._goal.width(level))  # which limits what rounding may be worth
        if self._sizes is not None and len(self._sizes) == instance.pencil.width:
            instance.scaled = scale_to(instance.pencil, self._sizes)
        findings, change = Findings(instance), self._derivative(instance.pencil, level)
        solvers = self._solvers = self._solvers or self._solvers_for(instance)
        program = _theta_program(instance.scaled.pencil, _relaxed_rows(instance.pencil, change))
        reply = self._solve(solvers, program, level)
        evidence = Evidence(
            level, status=reply.status, solver=solvers.name, seconds=solvers.seconds
        )
        evidence, w = self._with_theta(evidence, instance, program, reply, change)

        found: Point | Bound | None = None
        if evidence.theta > evidence.error and w is not None:
            if isfinite(evidence.root) and is_far_below(evidence, upper, self._goal.width(level)):
                return evidence
            found = _refuted(findings, w, solvers.deadline)
        elif reply.has_point and reply.primal is not None:
            found = self._verified(findings, np.append(reply.primal[1:], 1.0), solvers.deadline)
        if found is None:
            found = self._settle(instance)
            if isinstance(found, Point) and not self._is_cheap(findings, found):
                found = None
        if isinstance(found, Bound):
            return _ruled_out(evidence, found)
        if found is None:
            return evidence._replace(failed=not reply.has_point)
        return evidence._replace(upper=level, point=SlicePoint(instance, found))

    def _solve(self, solvers: Solvers, program: Program, level: float) -> Reply:
        """Magnify the variables where the simplex method's absolute tolerance would hide theta."""
        is_near = abs(level - self._last_level) < LONG_STEP * max(abs(level), self._goal.unit)
        zoom, accuracy, self._last_level = 1.0, ACCURACY[int(is_near)], level
        if solvers.is_simplex and self.duals and not len(program.integers):
            zoom = min(max(VISIBLE / (self.duals[-1].rate * self._goal.width(level)), 1), MOST_ZOOM)
        reply = solvers.solve(
            replace(program, offset=zoom * program.offset), solvers.accuracy(accuracy)
        )
        return reply if reply.primal is None else reply._replace(primal=reply.primal / zoom)

    def _derivative(self, pencil: Pencil, level: float) -> Entries | None:
        """Return X'(t), by a difference on whichever side has rows of the same shape."""
        for step in STEP * max(abs(level), self._goal.width(level) / STEP) * np.array([1, -1]):
            try:
                other = self._rows_at(level + step).pencil
            except (FloatingPointError, cp.error.DQCPError, UnknownAtomError):
                continue
            if (other.width, other.x_height) == (pencil.width, pencil.x_height):
                shape = pencil.x_height, pencil.width
                return Entries.of((other.x.csr(shape) - pencil.x.csr(shape)) / step)
        return None

    def _with_theta(
        self,
        evidence: Evidence,
        instance: Instance,
        program: Program,
        reply: Reply,
        change: Entries | None,
    ) -> tuple[Evidence, Array | None]:
        """Add theta and its slope. Also return the dual of X in the user's units."""
        scaled = instance.scaled
        w = None if reply.dual is None else reply.dual[:-1] * scaled.x_rows
        if reply.outcome is Outcome.INFEASIBLE:
            return evidence._replace(theta=inf), w
        if not reply.has_point or reply.primal is None:
            return evidence, None
        theta, z = float(reply.primal[0]), scaled.columns * np.append(reply.primal[1:], 1.0)
        if reply.dual is None or w is None or change is None or theta < -DEPTH / 2:
            return evidence._replace(theta=theta), w
        theta = float(-program.offset @ reply.dual)  # which is the more accurate
        if theta > 0 and not len(program.integers):
            self._sizes = np.maximum(np.abs(z), scaled.columns)
        slope, error = (
            -float(w @ change.times(z, len(w))),
            sum(error_of(program, reply.primal, reply.dual)),
        )
        if abs(slope) * max(abs(evidence.level), self._goal.unit) <= CLEAR * error:
            return evidence._replace(theta=theta, slope=0.0, error=error), w
        is_familiar = self.duals and abs(slope) / 2 < self.duals[-1].rate < 2 * abs(slope)
        if (
            abs(theta) <= CLEAR * error and not is_familiar
        ):  # on a plateau, any dual is optimal, and its slope is none
            return evidence._replace(theta=theta, slope=nan, error=error), w
        self.duals.append(SliceDual(evidence.level, w, abs(slope)))
        return evidence._replace(theta=theta, slope=slope, error=error), w

    def _verified(self, findings: Findings, z: Array, deadline: float) -> Point | None:
        self._set_prices(findings)
        found = findings.points.corrected(z, np.ones(len(z)), 0.0, Effort.quick(deadline))
        return found if isinstance(found, Point) else None

    def _is_cheap(self, findings: Findings, point: Point) -> bool:
        """Whether the errors of a point from another search are worth little level."""
        self._set_prices(findings)
        findings.points.no_interior = findings.points.no_interior._replace(
            level=inf if point.assumptions else -inf
        )
        z = point.z / findings.instance.scaled.columns
        return isinstance(
            findings.points.corrected(z, np.ones(len(z)), 0.0, Effort((), 0, inf)), Point
        )

    def _set_prices(self, findings: Findings) -> None:
        if self.duals and len(self.duals[-1].w) == findings.instance.pencil.x_height:
            _, w, rate = self.duals[-1]
            findings.points.price_by(DualCertificate(0.0, np.full(1, rate), w, np.zeros(1)))


def _ruled_out(evidence: Evidence, bound: Bound) -> Evidence:
    above = nextafter(evidence.level, inf)
    return evidence._replace(lower=above, bound=bound._replace(level=above))


def _relaxed_rows(pencil: Pencil, change: Entries | None) -> Array:
    """Return a mask of the rows of X that r relaxes. The last is tau >= 0."""
    is_relaxed = np.ones(pencil.x_height, bool)
    if change is not None and not is_of_kind(pencil.constraints, ZeroCone)[change.rows].any():
        holds_level = np.bincount(change.rows, minlength=pencil.x_height)
        is_relaxed = cone_maxima(pencil.constraints, holds_level) > 0
    return np.append(is_relaxed[:-1], False)


def _theta_program(pencil: Pencil, is_relaxed: Array) -> Program:
    """Minimize r subject to X z + r * axis in C, on the relaxed rows, and r >= -DEPTH."""
    direction = np.append(axis_of(pencil.constraints) * is_relaxed, 1.0)
    (filled,) = np.nonzero(direction)
    variables = pencil.x.where(pencil.x.columns < pencil.width - 1).shifted(columns=1)
    entries = Entries.join([variables, Entries(filled, 0 * filled, direction[filled])])
    offset = np.append(pencil.x.times(pencil.origin, pencil.x_height), DEPTH)
    blocks = lay_out([*(block[:2] for block in pencil.constraints), (NonnegativeCone(), 1)])
    return Program(entries, pencil.width, offset, blocks, pencil.integers + 1)


def _refuted(findings: Findings, w: Array, deadline: float) -> Bound | None:
    """Return the verifier's proof that X has no point, from its dual w or a polish of that."""
    pencil, units = findings.instance.pencil, findings.instance.scaled.columns
    w = np.append(w[:-1], 0)
    w[-1] = max(-pencil.x.pull(w, pencil.width)[-1], 0)
    raw = DualCertificate(0.0, np.zeros(pencil.height), w, np.zeros(pencil.height))
    versions = chain([raw], findings.certificates.polished(raw, units, Effort.thorough(deadline)))
    return next(
        filter(None, (findings.certificates.infeasibility(own, 0 * w, units) for own in versions)),
        None,
    )
