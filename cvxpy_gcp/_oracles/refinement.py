"""Finishes a search by path following, where a conic solver lacks the digits or costs more.

It holds a level until its iterate is a point, and descends until the duality gap is within the
tolerance. Then it holds the level that closes the bracket, until its iterate is a certificate. If
that fails, it settles for a lower level. Its budget counts factorizations.
"""

import time
from collections.abc import Callable, Generator, Iterator
from functools import partial
from math import inf, isfinite

import numpy as np

from .._linalg.blocks import Factors, is_of_kind
from .._linalg.geometry import ExponentialCone, PowerCone, ZeroCone
from .._linalg.pencil import Pencil
from .._linalg.types import Array
from .._refine.certificates import Proof
from .._refine.equations import BalancedRows
from .._refine.path.iterate import Iterate
from .._refine.path.scalings import ProductScaling
from .._refine.path.system import ReducedRows
from .._refine.polish import Effort
from .._search.evidence import Evidence
from .._verify import DualCertificate, Point
from .base import Findings, PencilOracle

NAME = "path following"
INSIDE = 0.3  # with p >= INSIDE * lam the iterate is a point, and the level may fall
NEARLY = 0.1  # with q >= -NEARLY * lam the certificate is worth verifying
GAP = 0.3  # closed widths: a duality gap at which to look for the certificate
ASTRAY = 0.1  # with mu below this, from 1, a negative gap shows a dual that leads away: recentre
FACE_WIDENING = 100.0  # on top of that, if the level has points but no interior
STEP_BACK = 1e-3  # share of its level and of its rows' terms: how far from a point to start
LEAST_SIZE = 0.1  # share of a point's largest entry, to expect of any. Less inflates the points
RESERVE = 0.2  # share of a bound's distance that is not claimed, and becomes a margin on b
WIDENING = 10.0  # of the bracket, after each level that gave neither point nor certificate
MAX_HOLDS, MAX_STEPS = 25, 300  # factorizations at one level, and in all
STEPS_PER_ROW = 20  # factorizations to one row of the log
USUAL_STEPS = 25  # for the estimate of its cost
MAX_ENTRIES = 6e7  # of the dense matrix, which is held three times
UPWARD = (1e2, 1e5, 1e8, 1e11, 1e14)  # first levels in the data's unit, if higher ones are easier
AROUND = (0, -1, 1, -0.1, 0.1, -10, 10, -0.01, 0.01, -100, 100)  # and if b may leave its cone

_Steps = Generator[None, None, Iterate | None]  # yields after each factorization


def refinement_seconds(pencil: Pencil) -> float:
    """Estimate the time of a refinement from the problem's shape; inf if it does not apply."""
    blocks = pencil.cones + pencil.constraints
    has_level_in_equation = is_of_kind(pencil.cones, ZeroCone)[pencil.b.rows].any()
    has_other_cones = any(isinstance(b.geometry, ExponentialCone | PowerCone) for b in blocks)
    entries = float(pencil.height + pencil.x_height + pencil.width) * pencil.width
    if has_level_in_equation or has_other_cones or entries > MAX_ENTRIES:
        return inf
    if len(pencil.integers) or pencil.is_stepwise or pencil.is_rigid.all():
        return inf
    return USUAL_STEPS * (1.2e-3 + 2e-8 * entries + 3e-11 * entries * pencil.width)


class Refinement(PencilOracle):
    """An oracle that chooses its own levels. Each probe reports on several factorizations."""

    def __init__(self, findings: Findings, deadline: float) -> None:
        super().__init__(findings)
        self._deadline, self._steps = deadline, self._run()
        self._count, self._level, self._is_on_a_face = 0, inf, False
        self._reserve = RESERVE if findings.instance.pencil.holds_b.all() else 0.0
        self._proof: Proof | None = None
        self._anchor: Iterate | None = None  # at or beside the best point

    @np.errstate(all="ignore")
    def probe(self, level: float, lower: float, upper: float) -> Evidence:
        """Take the steps of one row of the log, and return the best point and bound so far."""
        start, before, is_last = time.monotonic(), self._count, True
        for _ in self._steps:
            if self._count - before >= STEPS_PER_ROW or time.monotonic() >= self._deadline:
                is_last = False
                break
        evidence = Evidence(
            self._level if isfinite(self._level) else level,
            is_auxiliary=True,
            is_last=is_last,
            kind="refinement",
            status=f"{self._count - before} factorizations",
            solver=NAME,
            seconds=time.monotonic() - start,
        )
        return self._with(self._with(evidence, self._points.best), self._proof)

    def _run(self) -> Iterator[None]:
        """Follow the path to ever lower levels, then close the bracket. Yield after each step."""
        floor, widening = self._instance.floor, 1.0
        iterate = yield from self._first_point()
        while self._count < MAX_STEPS:
            if iterate and self._takes_point(iterate):
                self._anchor, widening = iterate, 1.0
            best, anchor = self._points.best, self._anchor
            if best and self._goal.is_met(floor, best.level):
                return
            if iterate and iterate.gap < 0 and best and iterate.mu < ASTRAY:
                iterate = yield from self._settled(partial(self._beside, best))
            if iterate and not 0 < iterate.gap < GAP * self._goal.width(iterate.level):
                iterate = yield from self._settled(partial(iterate.descend, floor))
                continue
            if best is None or anchor is None:
                return
            distance = best.level - self._certificates.closing_level(best.level)
            level, widening = best.level - widening * distance, widening * WIDENING
            if not level > (self._proof.bound.level if self._proof else floor):
                return
            held = level + self._reserve * (best.level - level)
            closing = partial(Iterate, anchor.system, held, anchor.scaling, for_certificate=True)
            iterate = yield from self._settled(closing, claimed=level)
            widening *= FACE_WIDENING if self._is_on_a_face else 1

    def _first_point(self) -> _Steps:
        """Start beside the best point, and else from nothing, until an iterate is a point."""
        instance, best = self._instance, self._points.best
        if best is not None and isfinite(best.level):
            iterate = yield from self._settled(partial(self._beside, best))
            if iterate or best.level <= self._points.no_interior.level:
                return iterate
        system = ReducedRows(instance, instance.scaled.columns)
        multiples = UPWARD if instance.pencil.holds_b.all() else AROUND
        levels = (max(instance.floor, 0) + self._goal.unit * multiple for multiple in multiples)
        for level in dict.fromkeys(min(level, instance.ceiling) for level in levels):
            if self._proof and self._proof.bound.level == inf:
                break
            start = partial(_centred, system, level, system.terms(level))
            if level > instance.floor and (iterate := (yield from self._settled(start))):
                return iterate
        return None

    def _beside(self, point: Point) -> Iterate:
        """Return an iterate a little above a point's level, and a little inside its cones."""
        columns, width = self._instance.scaled.columns, self._goal.width(point.level)
        least = columns * max(LEAST_SIZE * np.abs(point.z / columns).max(), 1)
        system = ReducedRows(self._instance, np.maximum(np.abs(point.z), least))
        level = min(point.level + STEP_BACK * max(abs(point.level), width), self._instance.ceiling)
        slack = system.slack(level, point.z) + STEP_BACK * system.terms(level)
        self._anchor = _centred(system, level, slack)
        return self._anchor

    def _settled(self, make: Callable[[], Iterate | None], claimed: float = inf) -> _Steps:
        """Take steps at the level of a new iterate. Return it once it is a point, or None."""
        try:
            iterate = make()
            for _ in range(MAX_HOLDS):
                self._count += 1
                if iterate is None or self._count > MAX_STEPS:
                    return None
                self._level = iterate.level
                yield
                if iterate.depth_of_p > INSIDE:
                    return iterate
                is_worth_verifying = iterate.depth_of_q > -NEARLY
                self._is_on_a_face = iterate.is_on_a_face
                if (
                    is_worth_verifying and self._takes_bound(iterate, claimed)
                ) or iterate.is_on_a_face:
                    return None
                iterate = iterate.hold()
        except np.linalg.LinAlgError:  # a factorization has met the end of the floats
            pass
        return None

    def _takes_point(self, iterate: Iterate) -> bool:
        columns = self._instance.scaled.columns
        z = columns * self._points.versions.shrunk(iterate.system.point(iterate.u) / columns)
        self._points.price_by(iterate.system.certificate(iterate.level, iterate.dual))
        return self._points.at_level(z / z[-1], iterate.level) is self._points.best

    def _takes_bound(self, iterate: Iterate, claimed: float) -> bool:
        """Verify q, lifted into the cones by as little of lam as will do. On a face, polish it."""
        best, level, certificates = (
            self._points.best,
            min(iterate.level, claimed),
            self._certificates,
        )
        if best and level >= best.level:
            return False
        z, columns = best and best.z, self._instance.scaled.columns
        units = columns if z is None else _units(self._instance.pencil, level, z)
        dual = iterate.scaling.unscale_dual(iterate.q - min(iterate.depth_of_q, 0) * iterate.lam)
        _, y, w, v = iterate.system.certificate(iterate.level, dual)
        fall = self._instance.pencil.levels(iterate.level) - self._instance.pencil.levels(level)
        versions = [raw := DualCertificate(level, y, w, v + fall * y)]
        if iterate.is_on_a_face:
            versions += certificates.polished(
                raw, iterate.system.sizes, Effort.thorough(self._deadline)
            )
        for own in versions if best is None else ():
            pencil = self._instance.pencil
            without_level = own._replace(y=own.y * (~pencil.support | pencil.is_rigid))
            if bound := certificates.infeasibility(without_level, 0 * w, units):
                self._proof = Proof(bound)
                return True
        for proof in filter(None, (certificates.verified(own, z, units) for own in versions)):
            if best is None or certificates.covers(proof, best, best.level):
                self._proof = proof
                return True
        return False


def _centred(system: ReducedRows, level: float, slack: Array) -> Iterate:
    """Return the iterate whose dual is the inverse of that slack."""
    return Iterate(system, level, ProductScaling.centred_at(system.blocks, slack))


def _units(pencil: Pencil, level: float, z: Array) -> Array:
    """Return each entry's size at z, or a tenth of the size at which it would matter to a row."""
    rows, blocks, weights = BalancedRows.at(level, pencil, np.ones(len(z)))
    terms = Factors(blocks).envelope(rows.terms(z, len(weights))).clip(np.finfo(float).tiny)
    effects = np.zeros(len(z))
    np.maximum.at(effects, rows.columns, np.abs(rows.values) / terms[rows.rows])
    return np.maximum(np.abs(z), 0.1 / np.where(effects > 0, effects, 1))
