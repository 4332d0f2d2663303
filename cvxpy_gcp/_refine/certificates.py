"""Takes multipliers to the verifier, as they are and then polished. All is in the user's units.

Until the verifier sees them, the multiplier of tau >= 0 holds the certificate's surplus: the
negative constant that its rows add up to.
"""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from .._linalg.blocks import axis_of, is_of_kind
from .._linalg.geometry import PSDCone
from .._linalg.types import Array
from .._model.compile.instance import Instance
from .._verify import (
    Bound,
    Box,
    Boxes,
    DualCertificate,
    Point,
    Residual,
    bound_on_box,
    bound_within_radius,
    infeasibility,
)
from .coverage import FAR, Coverage, Witness, coverage
from .equations import BalancedRows, Equations
from .points import Points
from .polish import Effort, polished

CLOSING = 0.95  # closed widths below the best point: a bound there ends the search
NEXT_TO = 100.0  # closed widths: a bound this near the best point shows that the iterates converge
LIFT = 2e-14  # share of a diagonal: more than the rounding of R R', and still zero to the verifier
CONVERGING = 1e-4  # share of the level's size: a bracket this narrow has a limit in sight
GROWTH = 1e7  # that a far bound must cover, of points that run away. A sound one covers 1e13


class Proof(NamedTuple):
    """A lower bound, and what it covers if it holds only within a radius."""

    bound: Bound
    coverage: Coverage | None = None


class Certificates:
    """The lower end of the bracket."""

    def __init__(self, instance: Instance, points: Points) -> None:
        self._instance, self._pencil, self._points = instance, instance.pencil, points
        self._boxes = Boxes(instance.pencil)
        self._has_bound = False  # which has ruled out b = 0, as that meets every level

    def closing_level(self, upper: float) -> float:
        """Return the lowest level whose bound closes the bracket below `upper`."""
        return upper - CLOSING * self._instance.goal.width(upper)

    def verified(self, certificate: DualCertificate, z: Array | None, units: Array) -> Proof | None:
        """Return the verifier's bound, if it holds on a box or covers points like z."""
        if (residual := self._residual(certificate)) is None:
            return None
        best, level = self._points.best, certificate.level
        box = self._boxes.at(level, best.level if best else inf)
        if best and best.level - level <= NEXT_TO * self._instance.goal.width(best.level):
            return self._proof(residual, box, Witness(best.z, units, is_best=True))
        return self._proof(residual, box, Witness(z, units))

    def polished(
        self, certificate: DualCertificate, units: Array, effort: Effort
    ) -> Iterator[DualCertificate]:
        """Yield multipliers nearby whose rows add up to zero, if such are found."""
        level, y, w, v = certificate
        rows = BalancedRows.at(level, self._pencil, units, with_b=bool(v.any()))
        dual = np.concatenate([y, w, v])[: len(rows.weights)] / rows.weights
        size = np.abs(dual).max() or 1.0
        equations = Equations(rows.matrix, rows.blocks, np.zeros(len(units)))
        for found in polished(equations, dual / size, effort):
            new_y, new_w, new_v = np.split(size * found * rows.weights, [len(y), len(y) + len(w)])
            yield DualCertificate(level, new_y, new_w, new_v if len(new_v) else v)

    def infeasibility(self, certificate: DualCertificate, w: Array, units: Array) -> Bound | None:
        """Return the verifier's bound for all levels. `w` shows that <y, b> is not positive."""
        residual, box = self._residual(certificate), self._instance.implications.boxes.of_x
        found = residual and self._proof(residual, box, Witness(None, units))
        return infeasibility(found.bound, residual, w, box, units) if residual and found else None

    def covers(self, proof: Proof, best: Point, upper: float) -> bool:
        """Whether the proof is worth reporting beside the best point, whose level is `upper`.

        While the points grow as their level falls, a bound far from them shows only that.
        """
        if proof.coverage is None or proof.bound.radius is None:
            return True
        goal = self._instance.goal
        near = max(CONVERGING * max(abs(upper), goal.unit), goal.width(upper))
        is_running = upper - proof.bound.level > near and self._points.has_run_away(best)
        growth = GROWTH if is_running else 1.0
        return proof.coverage.includes(best.z, growth) and proof.bound.radius(best.z) > 0

    def reaches_far(self, proof: Proof) -> bool:
        """Whether the bound's radius is many times the best point's largest entry."""
        radius, best = proof.bound.radius, self._points.best
        return not (radius and best) or radius(best.z) >= FAR * np.abs(best.z[:-1]).max(initial=0)

    def _residual(self, certificate: DualCertificate) -> Residual | None:
        """Return the certificate's residual, after undoing rounding that left its cones."""
        pencil, (level, y, w, v) = self._pencil, certificate
        w = np.append(w[:-1], 0)
        if found := Residual.of(pencil, DualCertificate(level, y, w, v)):
            return found
        own, of_x = (
            1 + LIFT * axis_of(blocks) * is_of_kind(blocks, PSDCone)
            for blocks in (pencil.cones, pencil.constraints)
        )
        return Residual.of(pencil, DualCertificate(level, own * y, of_x * w, own * v))

    def _proof(self, residual: Residual, box: Box, sample: Witness) -> Proof | None:
        implications = self._instance.implications
        if bound := bound_on_box(residual, box):
            found = Proof(bound)
        elif covered := coverage(residual, box, sample, implications, self._has_bound):
            found = Proof(bound_within_radius(residual, box, implications), covered)
        else:
            return None
        self._has_bound = True
        return found
